#include "htm/weak/choices.h"

#include <glib.h>
#include <string.h>

enum {
    MOOD_LENGTH = 32, /* In stores. */

    /* A pause takes as long as hundreds of accesses, so after these a thread must earn them. */
    FREE_PAUSES = 1024,
    ACCESSES_PER_PAUSE = 2048,
    YOUTH = 1024, /* In accesses. So far nothing is known of what a thread shares, and all of it may be. */

    PC_BITS = 12,
};

static uint64_t run_seed;
static HtmWeakFilter allows;
static bool has_contended[1 << PC_BITS]; /* By a hash of the instruction's address. */

/* The finaliser of SplitMix64. */
static uint64_t scramble(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
}

static uint64_t dice_for(const HtmViews *views)
{
    return scramble(run_seed + ((uint64_t)views->number << 40) + views->access_count);
}

static uint64_t draw_below(uint64_t *dice, uint64_t limit)
{
    *dice = *dice * 6364136223846793005u + 1442695040888963407u;
    return (HtmBytes)*dice * limit >> 64;
}

/* All threads share a mood, which changes every so many stores. */
static uint64_t mood_for(unsigned length)
{
    return scramble(run_seed - length * (UINT64_C(1) << 32) - htm_timeline.store_count / length);
}

static bool may_reorder(uint64_t pc)
{
    return !allows || allows(pc);
}

void htm_choices_start(uint64_t seed)
{
    run_seed = scramble(seed);
    memset(has_contended, 0, sizeof has_contended);
}

/* The first thread to come to a block cannot know that others will, but its instruction may have met them before. */
bool htm_guess_contention(const HtmBlock *block, uint64_t pc)
{
    return has_contended[htm_hash(pc, PC_BITS)] |= block->is_contended;
}

void htm_weak_set_filter(HtmWeakFilter filter)
{
    allows = filter;
}

/*
 * To miss a store shows a reordering only if the thread knows of one that ran after it. And to acquire a release
 * makes the thread see all that came before, so that nothing is left to miss; but a thread that asks again is waiting.
 */
static bool is_worth_missing(const HtmViews *views, const HtmAccess *access, const HtmStore *store)
{
    if (store->is_release && access->ordering & HTM_ACQUIRE)
        return views->last_missed != store->name.serial;
    return htm_ran_after(views->latest_known, store->name.serial);
}

/*
 * A load mostly advances by single stores, so that a loop that waits learns no more than it must. Some outcomes need
 * all threads to go against the grain at one instruction, so for a while a few instructions do.
 */
static unsigned draw_progress(const HtmViews *views, const HtmAccess *access, const HtmStore *first, unsigned missable)
{
    uint64_t dice = dice_for(views), mood = mood_for(MOOD_LENGTH) | 1;

    if (draw_below(&dice, 16) == 0 || !first)
        return draw_below(&dice, missable + 1);
    bool is_contrary = (access->pc ^ mood) * mood < UINT64_MAX / 8;
    if (is_worth_missing(views, access, first) != is_contrary)
        return draw_below(&dice, 8) == 0;
    return draw_below(&dice, 4) == 0 ? missable : 1;
}

unsigned htm_choose_progress(const HtmViews *views, const HtmAccess *access, const HtmStore *first, unsigned missable)
{
    unsigned seen = draw_progress(views, access, first, missable);
    return seen < missable && may_reorder(access->pc) ? seen : missable;
}

/* A store is made in the present, as early as it can be, or anywhere between: and so before some that ran earlier. */
HtmTime htm_choose_store_time(const HtmViews *views, uint64_t pc, HtmTime after)
{
    uint64_t dice = dice_for(views);
    unsigned way = draw_below(&dice, 3);

    if (way == 0 || (after < htm_timeline.now && !may_reorder(pc)))
        return htm_timeline_advance();
    HtmTime time = after + 1 + (way == 1 ? 0 : draw_below(&dice, htm_timeline.now - after + 1));
    htm_timeline.now = MAX(htm_timeline.now, time);
    return time;
}

/* To follow a load's value is slow, and few loads of what no other thread has touched will be overwritten soon. */
bool htm_choose_to_open(const HtmViews *views, bool is_contended)
{
    return is_contended || views->access_count < YOUTH || dice_for(views) % 16 == 0;
}

/*
 * A pause is of use only if another thread reads the store and then writes what was loaded. It also upsets the
 * scheduler's own search, so half of the time there are none.
 */
bool htm_choose_pause(HtmViews *views, bool is_load_contended, bool is_store_contended)
{
    static const unsigned odds[2][2] = { { 64, 3 }, { 32, 3 } };
    uint64_t dice = scramble(dice_for(views));
    unsigned one_in = odds[is_load_contended][is_store_contended];

    if (draw_below(&dice, views->access_count < YOUTH ? MIN(one_in, 8) : one_in) != 0 ||
        mood_for(64 * MOOD_LENGTH) % 2 || views->pause_count >= FREE_PAUSES + views->access_count / ACCESSES_PER_PAUSE)
        return false;
    views->pause_count++;
    return true;
}

unsigned htm_choose_lateness(const HtmViews *views, const HtmOpenLoad *load, unsigned newer)
{
    uint64_t dice = scramble(dice_for(views) + load->pc);
    unsigned seen = draw_below(&dice, 4) == 0 ? 0 : 1 + draw_below(&dice, newer);

    return seen && may_reorder(load->pc) ? seen : 0;
}
