#include "debug/gdb/past.h"

#include "debug/gdb/memory.h"
#include "htm/transaction/lines.h"
#include "htm/transaction/transaction.h"
#include "runtime/memory/layout.h"

typedef struct Page {
    bool is_readable;
    uint64_t words[RECORDED_PAGE_SIZE / sizeof(uint64_t)];
} Page;

typedef struct BufferedWord {
    const RecordedThread *thread;
    uint64_t address, value;
    bool is_present;
} BufferedWord;

static const Page zero_page = { .is_readable = true };

/* Whatever is not in these is as in the present. Both are NULL unless the past has been entered. */
static GHashTable *pages;    /* By address. */
static GHashTable *buffered; /* A set of BufferedWord. */
static uint64_t position;

#define SWAP(a, b)                   \
    do {                             \
        __auto_type kept_ = (a) + 0; \
        (a) = (b);                   \
        (b) = kept_;                 \
    } while (false)

static unsigned hash_word(const void *word)
{
    return ((const BufferedWord *)word)->address / sizeof(uint64_t);
}

static int is_same_word(const void *first, const void *second)
{
    const BufferedWord *a = first, *b = second;
    return a->thread == b->thread && a->address == b->address;
}

static void free_page(void *page)
{
    if (page != &zero_page)
        g_free(page);
}

void past_enter(void)
{
    recording_take();
    recording_catch_up();
    position = recording.end;
    pages = g_hash_table_new_full(NULL, NULL, NULL, free_page);
    buffered = g_hash_table_new_full(hash_word, is_same_word, g_free, NULL);
}

void past_leave(void)
{
    past_move_to(recording.end);
    g_clear_pointer(&pages, g_hash_table_unref);
    g_clear_pointer(&buffered, g_hash_table_unref);
    recording_release();
}

bool past_is_entered(void)
{
    return pages;
}

uint64_t past_position(void)
{
    return position;
}

static void *key_of(uint64_t address)
{
    return GSIZE_TO_POINTER(address & -(uint64_t)RECORDED_PAGE_SIZE);
}

static uint64_t *word_to_change(uint64_t address)
{
    Page *page = g_hash_table_lookup(pages, key_of(address));

    if (!page || page == &zero_page) {
        Page *copy = g_new0(Page, 1);
        copy->is_readable = page || gdb_memory_read(NULL, guest_address((uintptr_t)key_of(address)), copy->words,
                                                    RECORDED_PAGE_SIZE) > 0;
        g_hash_table_insert(pages, key_of(address), page = copy);
    }
    return &page->words[address % RECORDED_PAGE_SIZE / sizeof(uint64_t)];
}

/* While it is undone, the entry keeps the page's later contents, or NULL for those of the present. */
static void swap_page(Entry *entry, bool undoes)
{
    void *key = key_of(entry->address);

    if (undoes) {
        g_hash_table_steal_extended(pages, key, NULL, &entry->page);
        g_hash_table_insert(pages, key, (void *)&zero_page);
    } else if (entry->page) {
        g_hash_table_insert(pages, key, g_steal_pointer(&entry->page));
    } else {
        g_hash_table_remove(pages, key);
    }
}

static BufferedWord *buffered_word(const RecordedThread *thread, uint64_t address)
{
    BufferedWord wanted = { .thread = thread, .address = address }, *word = g_hash_table_lookup(buffered, &wanted);

    if (word)
        return word;
    const HtmThread *htm = thread->cpu ? &thread->cpu->htm : NULL;
    const HtmLine *line = htm && htm_in_transaction(htm) ? htm_find_line(&htm->tx, address) : NULL;
    wanted.is_present = line && line->write_tag;
    if (wanted.is_present)
        wanted.value = line->data[address % htm_granule_size() / sizeof(uint64_t)];
    g_hash_table_add(buffered, word = g_memdup2(&wanted, sizeof wanted));
    return word;
}

static void swap(Entry *entry, bool undoes)
{
    RecordedThread *thread = recording.current;

    if (entry->kind == ENTRY_INSTRUCTION)
        SWAP(thread->now.state.registers.pc, entry->address);
    if (entry->kind <= ENTRY_REGISTER && entry->index != NO_WORD) {
        SWAP(thread->now.words[entry->index], entry->value);
    } else if (entry->kind == ENTRY_MEMORY) {
        uint64_t *word = word_to_change(entry->address);
        SWAP(*word, entry->value);
    } else if (entry->kind == ENTRY_BUFFERED) {
        BufferedWord *word = buffered_word(thread, entry->address);
        SWAP(word->value, entry->value);
        SWAP(word->is_present, entry->index);
    } else if (entry->kind == ENTRY_PAGE) {
        swap_page(entry, undoes);
    } else if (entry->kind == ENTRY_SWITCH) {
        SWAP(recording.current, entry->thread);
    }
}

void past_move_to(uint64_t target)
{
    while (position > target)
        swap(recording_entry(--position), true);
    while (position < target)
        swap(recording_entry(position++), false);
}

static bool read_word(const RecordedThread *thread, uint64_t address, uint64_t *value)
{
    const BufferedWord *own = thread && thread->now.transaction_depth ? buffered_word(thread, address) : NULL;
    const Page *page = g_hash_table_lookup(pages, key_of(address));

    if (own && own->is_present)
        *value = own->value;
    else if (page)
        *value = page->words[address % RECORDED_PAGE_SIZE / sizeof *value];
    else
        return gdb_memory_read(NULL, guest_address(address), value, sizeof *value) == sizeof *value;
    return !page || page->is_readable;
}

size_t past_read(const RecordedThread *thread, uint64_t start, uint8_t *bytes, size_t size)
{
    size_t done = 0;

    for (size_t piece; done < size; done += piece) {
        uint64_t address = host_address(untagged(start) + done), offset = address % sizeof(uint64_t), word;
        if (!read_word(thread, address - offset, &word))
            break;
        piece = MIN(size - done, sizeof word - offset);
        memcpy(bytes + done, (uint8_t *)&word + offset, piece);
    }
    return done;
}

CpuState *past_cpu(const RecordedThread *thread)
{
    static CpuState *cpu;

    if (!cpu)
        cpu = g_aligned_alloc0(1, sizeof *cpu, _Alignof(CpuState));
    cpu->model = &runtime_config()->cpu;
    cpu_restore(cpu, &thread->now.state, ARCH_ALL);
    cpu->core.registers.flags = ir_flags_from_value(thread->now.nzcv);
    return cpu;
}
