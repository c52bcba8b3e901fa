/*
 * The in-place engine, for a thread that the client knows to have all memory to itself. The client stores straight to
 * memory, and first appends the old word to the undo log. Its commit cannot fail: the client empties the undo log,
 * refills the steps, counts the commit, opens the monitor and clears `engine`.
 *
 * Nothing here touches a vector register or calls a library.
 */
#pragma once

#include "htm/transaction/short.h"
#include "support/hints.h"

static inline void htm_swap_word(HtmUndo *undo)
{
    uint64_t *place = htm_pointer(undo->address), word = *place;

    *place = undo->word;
    undo->word = word;
}

/* Takes back the stores of the open in-place transaction. In any other engine the undo log is empty. */
static inline void htm_undo_in_place(HtmThread *thread)
{
    for (HtmUndo *undo = thread->shorts.undos_end, *first = thread->shorts.undos; undo > first;)
        htm_swap_word(--undo);
}

/* Whether the open transaction has stored in place to a word that starts in the `length` bytes from `start`. */
static inline bool htm_has_stored_in_place(const HtmThread *thread, uint64_t start, uint64_t length)
{
    for (const HtmUndo *undo = thread->shorts.undos; undo < thread->shorts.undos_end; undo++)
        if (UNLIKELY(undo->address - start < length))
            return true;
    return false;
}

/* For listeners: calls `look` while memory holds none of the open transaction's stores, and returns its result. */
static ALWAYS_INLINE bool htm_look_before_stores(HtmThread *thread, bool (*look)(HtmThread *thread))
{
    htm_undo_in_place(thread);
    bool result = look(thread);
    for (HtmUndo *undo = thread->shorts.undos, *end = thread->shorts.undos_end; undo < end; undo++)
        htm_swap_word(undo);
    return result;
}
