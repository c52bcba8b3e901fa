/* Records the memory that the host's kernel overwrites or takes away in a system call. To save too much is harmless. */
#include "debug/gdb/recording.h"
#include "runtime/memory/guest_memory.h"
#include "syscalls/calls/kernel_writes.h"

enum {
    /* A call that may change more than this ends the history. */
    MOST_BUFFERED = 64 << 20,
    MOST_UNMAPPED = 1 << 30,

    OPAQUE_SIZE = 256, /* Enough for what ioctl(), fcntl() and the like write where the table gives no size. */
    PAGE_WORDS = RECORDED_PAGE_SIZE / sizeof(uint64_t),
};

/* A copy of some words of one page, from before the call. */
typedef struct Buffer {
    uint64_t address;
    size_t size;
    uint64_t *words;
} Buffer;

static RecordedThread *caller;
static uint64_t buffered;

static void copy_buffer(uint64_t address, uint64_t size)
{
    uint64_t end = untagged(address) + size;

    address = untagged(address) & -sizeof(uint64_t);
    for (size_t piece; address < end && buffered <= MOST_BUFFERED; address += piece) {
        piece = MIN(RECORDED_PAGE_SIZE - address % RECORDED_PAGE_SIZE, (end - address + 7) & -sizeof(uint64_t));
        if (!guest_memory_is_writable(address))
            return;
        Buffer buffer = { address, piece, g_malloc(piece) };
        if (guest_read(buffer.words, address, piece))
            g_array_append_val(caller->buffers, buffer);
        else
            g_free(buffer.words);
        buffered += piece;
    }
}

static void save_page(uint64_t page)
{
    uint64_t words[PAGE_WORDS];

    if (!guest_read(words, page, sizeof words))
        return;
    for (unsigned i = 0; i < PAGE_WORDS; i++)
        if (words[i])
            recording_add(ENTRY_MEMORY, page + i * sizeof *words, words[i]);
    recording_add(ENTRY_PAGE, page, 0);
}

static void save_pages(uint64_t start, uint64_t length)
{
    uint64_t end = guest_page_up(start + MIN(length, UINT64_MAX / 2)), total = 0;
    GuestMapping mapping;

    for (start = guest_page_down(start); guest_memory_next(start, &mapping) && mapping.start < end && start < end;
         start = mapping.end) {
        uint64_t page = MAX(start, mapping.start), last = MIN(end, mapping.end);
        if (!(mapping.flags & MAPPING_PROTECTION))
            continue;
        total += last - page;
        if (total > MOST_UNMAPPED) {
            recording_forget();
            return;
        }
        for (; page < last; page += RECORDED_PAGE_SIZE)
            save_page(page);
    }
}

static void save_rest_of_mapping(uint64_t address)
{
    GuestMapping mapping;

    if (guest_memory_next(address, &mapping) && mapping.start <= address)
        save_pages(address, mapping.end - address);
}

static void save_lost_pages(const Syscall *call)
{
    const uint64_t *args = call->args;
    uint64_t start = untagged(args[0]);
    int number = call->row->host_number, advice = (int)args[2];

    if (number == SYS_munmap || number == SYS_mremap || (number == SYS_mmap && args[3] & MAP_FIXED) ||
        (number == SYS_madvise &&
         (advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED || advice == MADV_FREE || advice == MADV_REMOVE)))
        save_pages(start, args[1]);
    if (number == SYS_mremap && args[3] & MREMAP_FIXED)
        save_pages(args[4], args[2]);
    if (number == SYS_brk || number == SYS_shmdt)
        save_rest_of_mapping(guest_page_up(start));
}

static void clear_buffer(void *buffer)
{
    g_free(((Buffer *)buffer)->words);
}

void recording_before_call(RecordedThread *thread, const Syscall *call)
{
    save_lost_pages(call);
    caller = thread;
    buffered = 0;
    thread->buffers = g_array_new(false, false, sizeof(Buffer));
    g_array_set_clear_func(thread->buffers, clear_buffer);
    visit_kernel_writes(call, ANY_RESULT, copy_buffer);
    for (unsigned i = 0; i < SYSCALL_ARGS; i++)
        if (call->row->arguments[i].kind == ARG_OPAQUE || call->row->arguments[i].kind == ARG_IOCTL)
            copy_buffer(call->args[i], OPAQUE_SIZE);
    thread->has_lost_buffers = buffered > MOST_BUFFERED;
}

void recording_after_call(RecordedThread *thread)
{
    g_autoptr(GArray) buffers = g_steal_pointer(&thread->buffers);
    uint64_t words[PAGE_WORDS];

    for (unsigned number = 0; buffers && number < buffers->len; number++) {
        const Buffer *buffer = &g_array_index(buffers, Buffer, number);
        if (!guest_read(words, buffer->address, buffer->size))
            continue;
        for (size_t i = 0; i < buffer->size / sizeof *words; i++)
            if (words[i] != buffer->words[i])
                recording_add(ENTRY_MEMORY, buffer->address + i * sizeof *words, buffer->words[i]);
    }
    if (buffers && thread->has_lost_buffers)
        recording_forget();
}
