#include "debug/report/writes.h"

#include <glib.h>

enum {
    ATTEMPTS = 8, /* A busy granule's entry is often being rewritten. */
};

WriteEntry *write_entries;

void writes_init(void)
{
    uint8_t *memory = g_malloc0((WRITE_ENTRIES + 1) * sizeof(WriteEntry));
    write_entries = (WriteEntry *)(memory + -(uintptr_t)memory % sizeof(WriteEntry));
}

bool writes_find(uint64_t granule, Write *write)
{
    const WriteEntry *entry = &write_entries[htm_lock_index(granule >> htm_settings.granule_bits) % WRITE_ENTRIES];

    for (unsigned attempt = 0; attempt < ATTEMPTS; attempt++) {
        uint64_t seal = entry->seal, origin = entry->origin, action = entry->action, bytes = entry->bytes;
        if (!bytes || seal != write_seal(granule, bytes, action, origin, seal))
            continue;
        *write = (Write){ .access = { action, granule + (int16_t)origin, origin >> WRITE_CALLERS_SHIFT },
                          .bytes = bytes,
                          .thread = origin >> WRITE_THREAD_SHIFT,
                          .site = origin >> WRITE_SITE_SHIFT,
                          .version = seal };
        return true;
    }
    return false;
}
