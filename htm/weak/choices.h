/*
 * The model's random choices among what Arm allows. None of them can make an outcome wrong; they only aim the search.
 * An access's draws depend on the seed, its thread and its number there, and so on no earlier draw.
 */
#pragma once

#include "htm/weak/timeline.h"

void htm_choices_start(uint64_t seed);

/*
 * How many of the `missable` stores a load sees. `first` is the earliest; or NULL if they compete with a store of the
 * thread's own, since then to see one may show as much as to miss it.
 */
unsigned htm_choose_progress(const HtmViews *views, const HtmAccess *access, const HtmStore *first, unsigned missable);
/* A time later than `after`. It advances the present if it must. */
HtmTime htm_choose_store_time(const HtmViews *views, uint64_t pc, HtmTime after);
/* Whether other threads are likely to use the block that this instruction accesses. */
bool htm_guess_contention(const HtmBlock *block, uint64_t pc);
/* Whether a plain load is worth keeping open. */
bool htm_choose_to_open(const HtmViews *views, bool is_contended);
/* Whether the thread should let others run, now that a store has overtaken its open load. */
bool htm_choose_pause(HtmViews *views, bool is_load_contended, bool is_store_contended);
/* How many of the `newer` stores that have come since an open load it sees after all. */
unsigned htm_choose_lateness(const HtmViews *views, const HtmOpenLoad *load, unsigned newer);
