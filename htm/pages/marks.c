/*
 * Page marks.
 *
 * Invariant: while a thread holds a mark on a page, every other thread's map guards the page and the one before it,
 * where a straddling access starts; and no access to the page that passed its test earlier is still to come. The first
 * half holds because maps change only under htm_process.lock, and guard everything where they are not filled in. The
 * second holds because htm_mark() makes the handshake before that lock is released.
 * Tested by tests/htm/test_isolation.c, and modelled in tests/model/isolation.pml.
 */
#include "htm/pages/marks.h"

#include "support/buffer.h"

enum {
    GUARD_KINDS = 2,
    GUARD_BITS = (1 << GUARD_KINDS) - 1,
    /*
     * A sweep may have to be undone, at about one handshake for each that was made since the last. So it waits until
     * guards have cost several times that, and longer still while sweeps are undone at once.
     */
    ACCESSES_PER_HANDSHAKE = 1 << 13,
    LEAST_PATIENCE = 1 << 11,
    MOST_PATIENCE = 1 << 18,
    WORTHWHILE_MICROSECONDS = 200, /* A sweep has paid if no mark comes back for this long. */
};

static atomic_uint holders[HTM_MAP_SIZE][GUARD_KINDS]; /* By the guard's bit number. */
static uint64_t marked[HTM_MAP_SIZE / 64];             /* A bit for each slot that has a holder. */
static atomic_uint marked_count;
static Buffer fillers[HTM_MAP_PARTS];         /* The threads that have filled in each part. */
static uint64_t handshakes, guarded_accesses; /* Since the last sweep. */
static uint64_t patience = MOST_PATIENCE;     /* In guarded accesses for each thread. */
static int64_t swept_at;                      /* 0 once a mark has come back. */

uint8_t htm_pins[HTM_MAP_SIZE];
unsigned htm_pin_count;

/* The first slot from this one that has a holder, or else `end`. */
static uint32_t next_marked(uint32_t slot, uint32_t end)
{
    for (; slot < end; slot = (slot | 63) + 1) {
        uint64_t bits = marked[slot / 64] >> slot % 64;
        if (bits)
            return MIN(slot + __builtin_ctzll(bits), end);
    }
    return end;
}

#define FOR_EACH_MARKED(slot, start, end) \
    for (uint32_t slot = next_marked(start, end); (slot) < (end); (slot) = next_marked((slot) + 1, end))

#define FOR_EACH_FILLER(link, slot)                                                                   \
    for (HtmThread **link = BUFFER_ITEMS(&fillers[(slot) / HTM_PART_SIZE], HtmThread *),              \
                   **end_ = (HtmThread **)((uintptr_t)(link) + fillers[(slot) / HTM_PART_SIZE].size); \
         (link) != end_; (link)++)

static unsigned own_marks(const HtmThread *thread, uint32_t slot)
{
    return htm_is_filled(thread, slot) ? thread->guard_map[slot] >> HTM_OWN_SHIFT : 0;
}

static unsigned guards_at(const HtmThread *thread, uint32_t slot)
{
    return ~thread->guard_map[slot] & GUARD_BITS;
}

static void set_map(HtmThread *thread, uint32_t slot, unsigned own, unsigned guards)
{
    __atomic_store_n(&thread->guard_map[slot], own << HTM_OWN_SHIFT | (~guards & GUARD_BITS), __ATOMIC_RELAXED);
}

static unsigned others_marks(const HtmThread *thread, uint32_t slot)
{
    unsigned marks = 0;
    for (unsigned kind = 0; kind < GUARD_KINDS; kind++)
        if (holders[slot][kind] > (own_marks(thread, slot) >> kind & 1))
            marks |= 1u << kind;
    return marks;
}

/* Derives a slot's guards from its own marks and the next one's. Returns whether any is new. */
static bool update_guards(HtmThread *thread, uint32_t slot)
{
    unsigned old = guards_at(thread, slot);
    unsigned guards = others_marks(thread, slot) | others_marks(thread, (slot + 1) % HTM_MAP_SIZE);

    if (guards != old)
        set_map(thread, slot, own_marks(thread, slot), guards);
    return guards & ~old;
}

static void fill_part(HtmThread *thread, uint32_t slot)
{
    uint32_t part = slot / HTM_PART_SIZE, start = part * HTM_PART_SIZE, end = start + HTM_PART_SIZE;

    if (htm_is_filled(thread, slot))
        return;
    memset(thread->guard_map + start, GUARD_BITS, HTM_PART_SIZE);
    thread->filled_parts[part / 64] |= UINT64_C(1) << part % 64;
    BUFFER_ADD(&fillers[part], HtmThread *) = thread;
    FOR_EACH_MARKED (each, start, end) {
        update_guards(thread, each);
        update_guards(thread, MAX(each, start + 1) - 1);
    }
    update_guards(thread, end - 1);
}

void htm_fill_map(HtmThread *thread, uint64_t address)
{
    lock_take(&htm_process.lock);
    fill_part(thread, htm_map_slot(address));
    lock_release(&htm_process.lock);
}

/* One holder's marks on the slot have changed. Returns whether some thread has a new guard. */
static bool count_holder(uint32_t slot, unsigned old, unsigned marks)
{
    bool affects_guards = false, any_new = false;

    for (unsigned kind = 0; kind < GUARD_KINDS; kind++) {
        if ((old ^ marks) >> kind & 1) {
            unsigned others = marks >> kind & 1 ? holders[slot][kind]++ : --holders[slot][kind];
            affects_guards |= others < 2; /* Two holders already guard everyone, each other included. */
        }
    }
    if (htm_is_marked((uint64_t)slot * HTM_PAGE_SIZE) != (marked[slot / 64] >> slot % 64 & 1)) {
        marked[slot / 64] ^= UINT64_C(1) << slot % 64;
        marked_count += marks ? 1 : -1;
    }
    for (uint32_t before = 0; affects_guards && before <= 1; before++) {
        uint32_t guarded = (slot - before) % HTM_MAP_SIZE;
        FOR_EACH_FILLER (other, guarded)
            any_new |= update_guards(*other, guarded);
    }
    return any_new;
}

static bool set_own_marks(HtmThread *thread, uint32_t slot, unsigned marks)
{
    unsigned old = own_marks(thread, slot);

    if (marks != old)
        set_map(thread, slot, marks, guards_at(thread, slot));
    return count_holder(slot, old, marks);
}

static void set_pin(uint32_t slot, unsigned mark)
{
    unsigned old = htm_pins[slot];

    htm_pin_count += !!mark - !!old;
    htm_pins[slot] = mark;
    count_holder(slot, old, mark);
}

void htm_pin(uint64_t start, uint64_t end, unsigned mark)
{
    lock_take(&htm_process.lock);
    for (uint64_t page = start; page < end; page += HTM_PAGE_SIZE)
        set_pin(htm_map_slot(page), htm_pins[htm_map_slot(page)] | mark);
    lock_release(&htm_process.lock);
}

void htm_unpin_all(void)
{
    lock_take(&htm_process.lock);
    FOR_EACH_MARKED (slot, 0, HTM_MAP_SIZE)
        set_pin(slot, 0);
    lock_release(&htm_process.lock);
}

/* Returns whether some thread has a new guard. */
static bool mark_slot(HtmThread *thread, uint32_t slot, unsigned mark)
{
    fill_part(thread, slot);
    return set_own_marks(thread, slot, own_marks(thread, slot) | mark);
}

static bool is_crowded(uint32_t group, unsigned mark)
{
    unsigned kind = __builtin_ctz(mark), count = 0;

    for (uint32_t slot = group; slot < group + HTM_GROUP_PAGES; slot++)
        count += holders[slot][kind] > 0;
    return count >= HTM_CROWDED_PAGES;
}

static void judge_last_sweep(void)
{
    if (swept_at)
        patience = g_get_monotonic_time() - swept_at >= WORTHWHILE_MICROSECONDS ? LEAST_PATIENCE
                                                                                : MIN(4 * patience, MOST_PATIENCE);
    swept_at = 0;
}

bool htm_mark(HtmThread *thread, uint64_t address, unsigned mark)
{
    uint32_t slot = htm_map_slot(address), group = slot - slot % HTM_GROUP_PAGES;
    bool any_new = mark_slot(thread, slot, mark), in_crowd = is_crowded(group, mark);

    /* Beyond its second holder, a mark changes no guard. */
    for (slot = group; in_crowd && slot < group + HTM_GROUP_PAGES; slot++)
        if (any_new || holders[slot][__builtin_ctz(mark)] >= 2)
            mark_slot(thread, slot, mark);
    if (any_new) {
        htm_process.host->restart_guards();
        handshakes++;
        judge_last_sweep();
    }
    return in_crowd;
}

static void drop_claim(HtmThread *thread, uint32_t slot)
{
    if (own_marks(thread, slot) && thread->claims)
        thread->claims[slot] = 0;
}

void htm_release_marks(HtmThread *thread)
{
    for (uint32_t start = 0; marked_count && start < HTM_MAP_SIZE; start += HTM_PART_SIZE) {
        uint32_t end = htm_is_filled(thread, start) ? start + HTM_PART_SIZE : start;
        FOR_EACH_MARKED (slot, start, end) {
            drop_claim(thread, slot);
            set_own_marks(thread, slot, 0);
        }
    }
}

static void empty_part(HtmThread *thread, uint32_t start)
{
    Buffer *list = &fillers[start / HTM_PART_SIZE];
    HtmThread **link = BUFFER_ITEMS(list, HtmThread *);

    while (*link != thread)
        link++;
    list->size -= sizeof(HtmThread *);
    *link = BUFFER_ITEMS(list, HtmThread *)[BUFFER_COUNT(list, HtmThread *)];
    memset(thread->guard_map + start, 0, HTM_PART_SIZE);
}

void htm_clear_map(HtmThread *thread)
{
    for (uint32_t start = 0; start < HTM_MAP_SIZE; start += HTM_PART_SIZE)
        if (htm_is_filled(thread, start))
            empty_part(thread, start);
    memset(thread->filled_parts, 0, sizeof thread->filled_parts);
}

bool htm_any_marks(void)
{
    return marked_count > 0;
}

bool htm_is_marked(uint64_t address)
{
    /* Every mark guards stores. */
    return holders[htm_map_slot(address)][__builtin_ctz(HTM_GUARD_STORES)] > 0;
}

static bool drop_claims_in(uint32_t start, uint32_t end)
{
    bool any_marked = false;

    FOR_EACH_MARKED (slot, start, end) {
        any_marked = true;
        FOR_EACH_FILLER (thread, slot)
            drop_claim(*thread, slot);
    }
    return any_marked;
}

bool htm_drop_claims(uint64_t start, uint64_t end)
{
    uint32_t first = htm_map_slot(start), last = first + MIN((end - start) / HTM_PAGE_SIZE, HTM_MAP_SIZE);

    if (!htm_any_marks())
        return false;
    bool any_wrapped = last > HTM_MAP_SIZE && drop_claims_in(0, last - HTM_MAP_SIZE);
    return drop_claims_in(first, MIN(last, HTM_MAP_SIZE)) || any_wrapped;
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
    /* A scheduled run must not depend on the clock. */
    swept_at = htm_settings.is_scheduled ? 0 : g_get_monotonic_time();
    handshakes = guarded_accesses = 0;
}

void htm_charge_guards(unsigned accesses)
{
    if (!htm_any_marks() || htm_is_alone())
        return;
    lock_take(&htm_process.lock);
    guarded_accesses += accesses;
    /* A handshake costs something for each thread, and the sweep itself may visit each marked slot for each. */
    uint64_t cost = MAX(handshakes * MIN(patience, ACCESSES_PER_HANDSHAKE), patience) + marked_count;
    if (guarded_accesses >= cost * htm_process.thread_count)
        sweep();
    lock_release(&htm_process.lock);
}
