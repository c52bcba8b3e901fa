/*
 * A buffered transaction's read and write sets: its lines, which are private copies of granules, and its read log.
 *
 * A client may serve an access from the first line in the slot of its first byte, if that has the tag of its last.
 *
 * If the slot is empty, a client may instead load from memory, and append an HtmRead at tx.log_end. That is far cheaper
 * than a line, until granules are read again and again. The log has room while the HTM_LOG_BYTES bit of its new end's
 * address is clear, and the entry at its end can always be scribbled on. The page need not have been claimed.
 */
#pragma once

#include "htm/thread.h"
#include "support/hints.h"

enum {
    HTM_LINKS_BETWEEN_CUTS = 4 * HTM_SLOTS
};

/* Matches no address. */
extern HtmLine htm_no_line;

static inline uint64_t htm_tag_of(uint64_t address)
{
    return address | (htm_granule_size() - 1);
}

static inline HtmLine **htm_slot_of(HtmTransaction *tx, uint64_t address)
{
    return &tx->slots[(address >> htm_settings.granule_bits) % HTM_SLOTS];
}

static inline uint64_t htm_line_address(const HtmLine *line)
{
    return line->read_tag & -htm_granule_size();
}

static inline void htm_blame(HtmTransaction *tx, uint64_t address)
{
    tx->failure_address = address & -htm_granule_size();
}

#define HTM_FOR_EACH_LINE(line, tx)                                                   \
    for (HtmLine *line = (HtmLine *)(tx)->lines; (uint8_t *)(line) < (tx)->lines_end; \
         (line) = (HtmLine *)((uint8_t *)(line) + (tx)->line_size))

#define HTM_FOR_EACH_READ(read, tx) for (HtmRead *read = (tx)->log; (read) < (tx)->log_end; (read)++)

/* The line that holds the address, or NULL. */
HtmLine *htm_find_line(const HtmTransaction *tx, uint64_t address);
/* At the transaction's end. */
void htm_clear_index(HtmTransaction *tx);

/*
 * Adds the granule of `address` to a set, and returns the place of that byte in its line. Returns NULL if the set is
 * full, the page is not claimed or the lock is held. The copy faults if the page is being unmapped.
 */
uint8_t *htm_try_open(HtmThread *thread, uint64_t address, bool to_write);

/* Its two steps, without their tests. The second leaves the line's write_tag to the caller. */
HtmLine *htm_add_line(HtmTransaction *tx, uint64_t address, HtmLock *lock, HtmVersion version);
void htm_add_to_write_set(HtmTransaction *tx, HtmLine *line);

/* The common cases of htm_open(), or else NULL. These touch no vector register and call no library. */
uint8_t *htm_open_quickly_to_read(HtmThread *thread, uint64_t address, unsigned size);
uint8_t *htm_open_quickly_to_write(HtmThread *thread, uint64_t address, unsigned size);
