/* How a commit's stores reach memory. */
#pragma once

#include "htm/thread.h"
#include "support/hints.h"

/* Bytes that the kernel has changed since they were checked count as written after the commit, and so they stay. */
static inline void htm_write_word(_Atomic uint64_t *word, uint64_t original, uint64_t value)
{
    uint64_t found = original, merged = value;
    while (UNLIKELY(!atomic_compare_exchange_strong(word, &found, merged))) {
        merged = 0;
        for (uint64_t byte = UINT8_MAX; byte; byte <<= 8)
            merged |= ((found ^ original) & byte ? found : value) & byte;
    }
}

/* Writes the words that the transaction has changed to the granule at `address`. */
static ALWAYS_INLINE void htm_write_line(const HtmLine *line, uint64_t address, size_t granule_size)
{
    _Atomic uint64_t *memory = htm_pointer(address);
    const uint64_t *original = line->original;

#pragma GCC unroll 8
    for (size_t i = 0; i < granule_size / sizeof *memory; i++)
        if (UNLIKELY(line->data[i] != original[i]))
            htm_write_word(&memory[i], original[i], line->data[i]);
}
