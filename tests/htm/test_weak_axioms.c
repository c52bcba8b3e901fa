/*
 * Runs random programs through the model, and judges each outcome by the axioms of the Arm Architecture Reference
 * Manual, section B2.3: it is allowed if some order of each location's stores leaves ordered-before without a cycle.
 */
#include "htm/weak/weak.h"
#include "tests/htm/machine.h"

#include <glib.h>

enum {
    THREADS = 3,
    STEPS = 4,
    LOCATIONS = 3,
    MOST_EVENTS = 2 * THREADS * STEPS,
    PROGRAMS = 60000,
    NONE = -1,
};

typedef enum Kind {
    READ,
    WRITE,
    BARRIER,
} Kind;

typedef enum Dependency {
    ADDRESS,
    DATA,
    CONTROL,
    DEPENDENCIES,
} Dependency;

/* They are numbered as they run, so those of one thread are in program order. A store's value is its number + 1. */
typedef struct Event {
    Kind kind;
    unsigned thread, location, ordering;
    HtmBarrier barrier;
    int on[DEPENDENCIES]; /* The loads that it depends on. */
    int source;           /* The store that a load read. */
    bool is_atomic;       /* A store whose load is the event before. */
    HtmLoadSet opened;    /* A load's bit, while it has it. */
    HtmCopy copy;         /* Of a plain store whose data depends on an open load. */
    HtmTime time;
    unsigned rank; /* Of a store, in its location's order, from 1. */
} Event;

/* Two share a block. */
static uint64_t *const places[LOCATIONS] = { &memory[0][0], &memory[0][1], &memory[1][0] };
static HtmThread *threads[THREADS];
static Event events[MOST_EVENTS];
static int count;
static unsigned late_loads, late_copies;
static GRand *dice;

static int roll(int sides)
{
    return g_rand_int_range(dice, 0, sides);
}

/* ---- Running ---- */

static int pick_earlier_load(unsigned thread)
{
    int pick = count ? roll(count) : NONE;
    return pick != NONE && events[pick].thread == thread && events[pick].kind == READ ? pick : NONE;
}

static HtmTime time_of(int load)
{
    return load == NONE ? 0 : events[load].time;
}

static HtmBytes swap_in_number(G_GNUC_UNUSED HtmBytes old, G_GNUC_UNUSED const void *operand)
{
    return count + 2;
}

static bool is_copy_of(int store, int load)
{
    return events[store].copy.size && events[store].on[DATA] == load;
}

static void finish_late_load(int number)
{
    Event *event = &events[number];

    for (int store = number; store < count; store++)
        if (is_copy_of(store, number) && !htm_weak_can_copy_again(&events[store].copy))
            return;
    const HtmOpenLoad *load = htm_weak_load_again(threads[event->thread], __builtin_ctz(event->opened));
    if (!load)
        return;
    event->source = (int)load->value - 1;
    event->time = load->time;
    late_loads++;
    for (int store = number; store < count; store++) {
        if (is_copy_of(store, number)) {
            htm_weak_copy_again(threads[event->thread], &events[store].copy, store + 1, load->time);
            late_copies++;
        }
    }
}

static void finish_late_loads(unsigned thread)
{
    for (int load = 0; load < count; load++)
        if (events[load].thread == thread && events[load].opened)
            finish_late_load(load);
}

static HtmLoadSet bit_of(int load)
{
    return load == NONE ? 0 : events[load].opened;
}

static int load_openly(Event *event, const HtmAccess *access)
{
    int source = (int)htm_weak_load_openly(threads[event->thread], access, &event->opened) - 1;

    for (int earlier = 0; earlier < count; earlier++)
        if (events[earlier].thread == event->thread)
            events[earlier].opened &= ~event->opened;
    return source;
}

static void run_step(unsigned number)
{
    static const unsigned of_loads[] = { 0, 0, HTM_ACQUIRE, HTM_ACQUIRE | HTM_AFTER_RELEASES };
    HtmThread *thread = threads[number];
    int choice = roll(10);
    bool reads = choice < 4, writes = choice >= 3 && choice < 7;
    Event event = { .kind = reads    ? READ
                            : writes ? WRITE
                                     : BARRIER,
                    .thread = number,
                    .location = roll(LOCATIONS),
                    .ordering = (reads ? of_loads[roll(4)] : 0) | (writes && roll(3) == 0 ? HTM_RELEASE : 0),
                    .barrier = roll(HTM_BARRIER_INSTRUCTIONS + 1),
                    .on = { reads || writes ? pick_earlier_load(number) : NONE,
                            writes ? pick_earlier_load(number) : NONE, pick_earlier_load(number) } };
    HtmAccess access = { .address = (uintptr_t)places[event.location],
                         .pc = count,
                         .size = sizeof(uint64_t),
                         .ordering = event.ordering,
                         .after = MAX(time_of(event.on[ADDRESS]), time_of(event.on[DATA])) };
    bool compares = roll(2);
    uint64_t expected = *places[event.location];

    bool is_plain = reads != writes && !event.ordering;
    htm_weak_close(thread,
                   bit_of(event.on[ADDRESS]) | bit_of(event.on[CONTROL]) | (is_plain ? 0 : bit_of(event.on[DATA])));
    thread->views.control = MAX(thread->views.control, MAX(time_of(event.on[ADDRESS]), time_of(event.on[CONTROL])));
    thread->views.result = 0;
    if (reads && writes && compares)
        event.source = (int)htm_weak_compare_swap(thread, &access, expected, count + 2) - 1;
    else if (reads && writes)
        event.source = (int)htm_weak_update(thread, &access, swap_in_number, NULL) - 1;
    else if (reads && is_plain)
        event.source = load_openly(&event, &access);
    else if (is_plain && bit_of(event.on[DATA]))
        event.copy = htm_weak_store_copy(thread, &access, count + 1, bit_of(event.on[DATA]));
    else if (reads)
        event.source = (int)htm_weak_load(thread, &access) - 1;
    else if (writes)
        htm_weak_store(thread, &access, count + 1);
    else
        htm_weak_barrier(thread, event.barrier);
    event.time = thread->views.result;
    events[count++] = event;
    if (reads && writes)
        events[count - 1].on[DATA] = NONE;
    if (reads && writes && (!compares || event.source == (int)expected - 1)) {
        event.kind = WRITE;
        event.is_atomic = true;
        events[count++] = event;
    }
}

/* The model has to forget something to make room for these. */
static void crowd_the_table(void)
{
    for (uint64_t *word = memory[2]; word < memory[40]; word += 2)
        htm_weak_load(threads[0], &(HtmAccess){ .address = (uintptr_t)word, .size = 1 });
}

static void run_program(void)
{
    unsigned left[THREADS];

    count = 0;
    for (unsigned i = 0; i < LOCATIONS; i++)
        *places[i] = 0;
    htm_weak_synchronise_all();
    for (unsigned i = 0; i < THREADS; i++)
        left[i] = STEPS;
    for (unsigned steps = THREADS * STEPS; steps > 0;) {
        unsigned thread = roll(THREADS);
        finish_late_loads(thread);
        for (int burst = 1 + roll(STEPS); burst > 0 && left[thread] > 0; burst--, left[thread]--, steps--)
            run_step(thread);
        if (roll(1000) == 0)
            crowd_the_table();
    }
    for (unsigned i = 0; i < THREADS; i++)
        finish_late_loads(i);
}

/* ---- Judging ---- */

typedef bool Relation(int a, int b);

static bool in_program_order(int a, int b)
{
    return a < b && events[a].thread == events[b].thread;
}

static bool same_location(int a, int b)
{
    return events[a].kind != BARRIER && events[b].kind != BARRIER && events[a].location == events[b].location;
}

static unsigned rank_of(int access)
{
    int store = events[access].kind == WRITE ? access : events[access].source;
    return store == NONE ? 0 : events[store].rank;
}

/* Reads-from, coherence order and from-reads. */
static bool communicates(int a, int b)
{
    return same_location(a, b) && (events[b].kind == READ ? events[b].source == a : rank_of(a) < rank_of(b));
}

/* The thread's last store to a load's location. */
static int local_source(int load)
{
    int store = load - 1;
    while (store >= 0 && !(events[store].kind == WRITE && in_program_order(store, load) && same_location(store, load)))
        store--;
    return store;
}

static bool barrier_orders(int a, const Event *barrier, int b, bool is_controlled)
{
    switch (barrier->barrier) {
    case HTM_BARRIER_LOADS:
        return events[a].kind == READ;
    case HTM_BARRIER_STORES:
        return events[a].kind == WRITE && events[b].kind == WRITE;
    case HTM_BARRIER_FULL:
        return true;
    default:
        return is_controlled;
    }
}

static bool is_locally_ordered(int a, int b)
{
    const Event *first = &events[a], *second = &events[b];
    bool acquires = first->ordering & HTM_ACQUIRE, releases = first->kind == WRITE && first->ordering & HTM_RELEASE;
    bool is_controlled = false;

    for (int between = a + 1; between <= b; between++) {
        if (!in_program_order(a, between))
            continue;
        is_controlled |= events[between].on[CONTROL] == a || events[between].on[ADDRESS] == a;
        if (events[between].kind == BARRIER && barrier_orders(a, &events[between], b, is_controlled))
            return true;
    }
    if (second->on[ADDRESS] == a || second->on[DATA] == a || (acquires && (first->kind == READ || releases)))
        return true;
    if (second->kind == WRITE)
        return is_controlled || same_location(a, b) || second->ordering & HTM_RELEASE;
    if (releases && second->ordering & HTM_AFTER_RELEASES)
        return true;
    int store = local_source(b);
    return store != NONE && (events[store].on[ADDRESS] == a || events[store].on[DATA] == a ||
                             (events[store].is_atomic && store == a + 1));
}

/* A later load of the same location missed the store, and so this one did. */
static bool is_hazard(int load, int store)
{
    for (int later = load + 1; later < count && events[load].kind == READ && events[store].kind == WRITE; later++)
        if (events[later].kind == READ && in_program_order(load, later) && same_location(load, later) &&
            communicates(later, store))
            return true;
    return false;
}

static bool ordered_before(int a, int b)
{
    if (events[a].thread == events[b].thread)
        return a < b && is_locally_ordered(a, b);
    return communicates(a, b) || is_hazard(a, b);
}

static bool ordered_per_location(int a, int b)
{
    return communicates(a, b) || (in_program_order(a, b) && same_location(a, b));
}

static bool ordered_sequentially(int a, int b)
{
    return communicates(a, b) || in_program_order(a, b);
}

static bool has_cycle(Relation *relation)
{
    uint32_t reaches[MOST_EVENTS] = { 0 };
    bool found = false;

    for (int a = 0; a < count; a++)
        for (int b = 0; b < count; b++)
            if (a != b && events[a].kind != BARRIER && events[b].kind != BARRIER && relation(a, b))
                reaches[a] |= 1u << b;
    for (int via = 0; via < count; via++)
        for (int a = 0; a < count; a++)
            reaches[a] |= reaches[a] >> via & 1 ? reaches[via] : 0;
    for (int a = 0; a < count; a++)
        found |= reaches[a] >> a & 1;
    return found;
}

/* Whether the store can come next in its location's order, straight after `last`. */
static bool can_follow(int store, int last)
{
    for (int earlier = 0; earlier < store; earlier++)
        if (events[earlier].kind == WRITE && !events[earlier].rank && in_program_order(earlier, store) &&
            same_location(earlier, store))
            return false;
    return !events[store].is_atomic || events[store - 1].source == last;
}

/* Tries every way of ranking the stores that are left. */
static bool can_be_ordered(Relation *relation, unsigned location, int last)
{
    bool is_complete = true;

    if (location == LOCATIONS)
        return !has_cycle(ordered_per_location) && !has_cycle(relation);
    for (int store = 0; store < count; store++) {
        if (events[store].kind != WRITE || events[store].location != location || events[store].rank)
            continue;
        is_complete = false;
        if (!can_follow(store, last))
            continue;
        events[store].rank = last == NONE ? 1 : events[last].rank + 1;
        bool found = can_be_ordered(relation, location, store);
        events[store].rank = 0;
        if (found)
            return true;
    }
    return is_complete && *places[location] == (uint64_t)last + 1 && can_be_ordered(relation, location + 1, NONE);
}

static void judge_programs(unsigned programs, HtmConfinement is_confined)
{
    unsigned weak_outcomes = 0;

    dice = g_rand_new_with_seed(1);
    htm_weak_start(1, NULL, is_confined);
    for (unsigned i = 0; i < THREADS; i++)
        htm_weak_join(threads[i] = &cpu_new()->htm, i + 1);
    for (unsigned program = 0; program < programs; program++) {
        run_program();
        if (can_be_ordered(ordered_sequentially, 0, NONE))
            continue;
        weak_outcomes++;
        cr_assert(can_be_ordered(ordered_before, 0, NONE), "program %u has an outcome that Arm forbids", program);
    }
    cr_expect(gt(uint, weak_outcomes, programs / 200), "only %u outcomes were weak", weak_outcomes);
    cr_expect(gt(uint, late_loads, programs / 1000), "only %u loads were late", late_loads);
    cr_expect(gt(uint, late_copies, 0));
    g_rand_free(dice);
}

TestSuite(weak_axioms, .init = machine_start, .timeout = 60);

Test(weak_axioms, random_programs_have_only_allowed_outcomes)
{
    judge_programs(PROGRAMS, NULL);
}

static bool is_in_first_page(uint64_t address)
{
    return address < (uintptr_t)memory[1];
}

Test(weak_axioms, so_have_those_in_confined_and_exposed_memory)
{
    is_shared_page[0] = is_shared_page[1] = true;
    judge_programs(PROGRAMS / 2, is_in_first_page);
}
