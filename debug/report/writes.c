#include "debug/report/writes.h"

#include <glib.h>

enum {
    ENTRIES = 1 << 18,
    /* An access's address is kept in the spare bits of its action, as the distance from well before its granule. */
    PC_BITS = 47,
    OFFSET_BIAS = 16,
};

/* Two fill a cache line. */
typedef union Entry {
    struct {
        ByteMask bytes;
        uint64_t pc : PC_BITS - 2, offset : 12, size : 5, kind : 2;
        HtmVersion version;
        uint32_t thread;
        StackId callers, site;
        uint32_t checksum;
    };
    uint64_t words[4];
} Entry;

static _Atomic uint64_t (*entries)[4];

void writes_init(void)
{
    uint8_t *memory = g_malloc0((ENTRIES + 1) * sizeof(Entry));
    entries = (void *)(memory + -(uintptr_t)memory % sizeof(Entry));
}

static uint32_t checksum_of(const Entry *entry, uint64_t granule)
{
    uint64_t sum =
        granule + entry->words[0] * 3 + entry->words[1] * 5 + entry->words[2] * 9 + (uint32_t)entry->words[3];
    return (sum ^ sum >> 32) * UINT64_C(0x9e3779b97f4a7c15) >> 32 | 1;
}

static uint32_t lock_index_of(uint64_t granule)
{
    return htm_lock_index(granule >> htm_settings.granule_bits);
}

void writes_note(uint64_t granule, const Write *write)
{
    const uint32_t index = lock_index_of(granule);
    const Access *access = &write->access;
    Entry entry = { .bytes = write->bytes,
                    .pc = trace_address(access->action) / sizeof(uint32_t),
                    .offset = access->address - granule + OFFSET_BIAS,
                    .size = trace_bytes(access->action),
                    .kind = trace_kind(access->action),
                    .version = atomic_load_explicit(&htm_locks[index], memory_order_relaxed) + 1,
                    .thread = write->thread,
                    .callers = access->callers,
                    .site = write->site };

    entry.checksum = checksum_of(&entry, granule);
#pragma GCC unroll 4
    for (size_t i = 0; i < G_N_ELEMENTS(entry.words); i++)
        atomic_store_explicit(&entries[index % ENTRIES][i], entry.words[i], memory_order_relaxed);
}

bool writes_find(uint64_t granule, Write *write)
{
    enum {
        ATTEMPTS = 4 /* A busy granule's entry is often being rewritten. */
    };
    for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
        Entry entry;
        for (size_t i = 0; i < G_N_ELEMENTS(entry.words); i++)
            entry.words[i] = atomic_load_explicit(&entries[lock_index_of(granule) % ENTRIES][i], memory_order_acquire);
        if (entry.checksum != checksum_of(&entry, granule))
            continue;
        Access access = { trace_action(entry.kind, entry.size, (uint64_t)entry.pc * sizeof(uint32_t)),
                          granule + entry.offset - OFFSET_BIAS, entry.callers };
        *write = (Write){ access, entry.bytes, entry.thread, entry.site, entry.version };
        return true;
    }
    return false;
}
