/*
 * Page marks.
 *
 * Invariant: while a thread holds a mark on a page, every other thread's map has that mark's guards for the page and
 * for the one before it, where a straddling access starts; and no access to the page that passed its test earlier is
 * still to come. The first half holds because maps change only under htm_process.lock, the second because
 * htm_mark() makes the handshake before that lock is released.
 * Tested by tests/htm/test_isolation.c, and modelled in tests/model/isolation.pml.
 */
#include "htm/pages/marks.h"

#include <glib.h>

enum {
    GUARD_KINDS = 2,
    GUARD_BITS = (1 << GUARD_KINDS) - 1,
    /*
     * A sweep may have to be undone, at about one handshake for each that was made since the last. So it waits until
     * guards have cost several times that.
     */
    ACCESSES_PER_HANDSHAKE = 1 << 13,
    LEAST_HANDSHAKES = 32,
};

typedef struct Slot {
    atomic_uint holders[GUARD_KINDS]; /* By the guard's bit number. */
    bool is_listed;
} Slot;

static Slot slots[HTM_MAP_SIZE];
static uint32_t listed[HTM_MAP_SIZE]; /* Every slot that was ever marked. */
static atomic_uint listed_count;
static uint64_t handshakes, guarded_accesses; /* Since the last sweep. */

static unsigned own_marks(const HtmThread *thread, uint32_t slot)
{
    return thread->guard_map[slot] >> HTM_OWN_SHIFT;
}

static void set_map(HtmThread *thread, uint32_t slot, unsigned own, unsigned guards)
{
    __atomic_store_n(&thread->guard_map[slot], own << HTM_OWN_SHIFT | guards, __ATOMIC_RELAXED);
}

static unsigned others_marks(const HtmThread *thread, uint32_t slot)
{
    unsigned marks = 0;
    for (unsigned kind = 0; kind < GUARD_KINDS; kind++)
        if (slots[slot].holders[kind] > (own_marks(thread, slot) >> kind & 1))
            marks |= 1u << kind;
    return marks;
}

/* Derives the guards that depend on a slot's marks. Returns whether any is new. */
static bool update_guards(HtmThread *thread, uint32_t marked_slot)
{
    bool any_new = false;
    for (uint32_t before = 0; before <= 1; before++) {
        uint32_t slot = (marked_slot - before) % HTM_MAP_SIZE;
        unsigned old = thread->guard_map[slot] & GUARD_BITS;
        unsigned guards = others_marks(thread, slot) | others_marks(thread, (slot + 1) % HTM_MAP_SIZE);
        if (guards != old)
            set_map(thread, slot, own_marks(thread, slot), guards);
        any_new |= guards & ~old;
    }
    return any_new;
}

/* Returns whether some thread has a new guard. */
static bool set_own_marks(HtmThread *thread, uint32_t slot, unsigned marks)
{
    unsigned changed = own_marks(thread, slot) ^ marks;
    bool affects_guards = false, any_new = false;

    for (unsigned kind = 0; kind < GUARD_KINDS; kind++) {
        if (changed >> kind & 1) {
            unsigned others = marks >> kind & 1 ? slots[slot].holders[kind]++ : --slots[slot].holders[kind];
            affects_guards |= others < 2; /* Two holders already guard everyone, each other included. */
        }
    }
    if (changed)
        set_map(thread, slot, marks, thread->guard_map[slot] & GUARD_BITS);
    for (HtmThread *other = htm_process.threads; affects_guards && other; other = other->next)
        any_new |= update_guards(other, slot);
    return any_new;
}

/* Returns whether some thread has a new guard. */
static bool mark_slot(HtmThread *thread, uint32_t slot, unsigned mark)
{
    if (!slots[slot].is_listed) {
        slots[slot].is_listed = true;
        listed[listed_count++] = slot;
    }
    return set_own_marks(thread, slot, own_marks(thread, slot) | mark);
}

static bool is_crowded(uint32_t group, unsigned mark)
{
    unsigned kind = __builtin_ctz(mark), count = 0;

    for (uint32_t slot = group; slot < group + HTM_GROUP_PAGES; slot++)
        count += slots[slot].holders[kind] > 0;
    return count >= HTM_CROWDED_PAGES;
}

bool htm_mark(HtmThread *thread, uint64_t address, unsigned mark)
{
    uint32_t slot = htm_map_slot(address), group = slot - slot % HTM_GROUP_PAGES;
    bool any_new = mark_slot(thread, slot, mark), in_crowd = is_crowded(group, mark);

    /* Beyond its second holder, a mark changes no guard. */
    for (slot = group; in_crowd && slot < group + HTM_GROUP_PAGES; slot++)
        if (any_new || slots[slot].holders[__builtin_ctz(mark)] >= 2)
            mark_slot(thread, slot, mark);
    if (any_new) {
        htm_process.host->restart_guards();
        handshakes++;
    }
    return in_crowd;
}

void htm_inherit_guards(HtmThread *thread)
{
    for (unsigned i = 0; i < listed_count; i++)
        update_guards(thread, listed[i]);
}

static void drop_claim(HtmThread *thread, uint32_t slot)
{
    if (own_marks(thread, slot) && thread->claims)
        thread->claims[slot] = 0;
}

void htm_release_marks(HtmThread *thread)
{
    for (unsigned i = 0; i < listed_count; i++) {
        drop_claim(thread, listed[i]);
        set_own_marks(thread, listed[i], 0);
    }
}

void htm_clear_map(HtmThread *thread)
{
    for (unsigned i = 0; i < listed_count; i++)
        for (uint32_t before = 0; before <= 1; before++)
            if (thread->guard_map[(listed[i] - before) % HTM_MAP_SIZE])
                set_map(thread, (listed[i] - before) % HTM_MAP_SIZE, 0, 0);
}

bool htm_any_marks(void)
{
    return listed_count > 0;
}

bool htm_is_marked(uint64_t address)
{
    /* Every mark guards stores. */
    return slots[htm_map_slot(address)].holders[__builtin_ctz(HTM_GUARD_STORES)] > 0;
}

bool htm_drop_claims(uint64_t start, uint64_t end)
{
    uint64_t pages = (end - start) / HTM_PAGE_SIZE;
    bool any_marked = false, goes_by_list = listed_count < pages;

    for (uint32_t i = 0; i < MIN(pages, listed_count); i++) {
        uint32_t slot = goes_by_list ? listed[i] : (htm_map_slot(start) + i) % HTM_MAP_SIZE;
        if ((slot - htm_map_slot(start)) % HTM_MAP_SIZE >= pages || !htm_is_marked((uint64_t)slot * HTM_PAGE_SIZE))
            continue;
        any_marked = true;
        for (HtmThread *thread = htm_process.threads; thread; thread = thread->next)
            drop_claim(thread, slot);
    }
    return any_marked;
}

/* Without this, memory that a transaction once touched would be slow for the rest of the program. */
static void sweep(void)
{
    htm_process.paused = true;
    htm_process.host->restart_guards();
    for (HtmThread *thread = htm_process.threads; thread; thread = thread->next)
        if (!thread->uses_marks && !thread->in_gate)
            htm_release_marks(thread);
    htm_process.paused = false;
    handshakes = guarded_accesses = 0;
}

void htm_charge_guards(unsigned accesses)
{
    if (!htm_any_marks() || htm_is_alone())
        return;
    pthread_mutex_lock(&htm_process.lock);
    guarded_accesses += accesses;
    /* A handshake costs something for each thread, and the sweep itself visits each listed slot for each. */
    uint64_t cost = MAX(handshakes, LEAST_HANDSHAKES) * ACCESSES_PER_HANDSHAKE + listed_count;
    if (guarded_accesses >= cost * htm_process.thread_count)
        sweep();
    pthread_mutex_unlock(&htm_process.lock);
}
