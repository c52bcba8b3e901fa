#include "htm/weak/weak.h"
#include "tests/htm/machine.h"

enum {
    TRIALS = 400,
};

static HtmThread *a, *b;
static uint64_t *const x = &memory[0][0], *const y = &memory[1][0];
static HtmWeakEvent last_events[HTM_OVERWRITTEN_STORE + 1];

static void observe(const HtmWeakEvent *event)
{
    last_events[event->kind] = *event;
}

static void start(void)
{
    machine_start();
    htm_weak_start(1, observe);
    htm_weak_join(a = &cpu_new()->htm, 1);
    htm_weak_join(b = &cpu_new()->htm, 2);
}

TestSuite(weak, .init = start, .timeout = 20);

/* Each line stands for an instruction. */
#define ACCESS(place, flags) (&(HtmAccess){ (uintptr_t)(place), __LINE__, sizeof *(place), flags, 0 })
#define LOAD(thread, place, flags) ((uint64_t)htm_weak_load(thread, ACCESS(place, flags)))
#define STORE(thread, place, flags, value) htm_weak_store(thread, ACCESS(place, flags), value)

/* How often the trial comes true, from zeroed memory and threads that have seen it. */
static unsigned count(bool (*trial)(void))
{
    unsigned times = 0;

    for (unsigned i = 0; i < TRIALS; i++) {
        x[0] = x[1] = *y = 0;
        htm_weak_synchronise_all();
        times += trial();
    }
    return times;
}

static bool flag_comes_first(void)
{
    if (!LOAD(b, y, HTM_ACQUIRE))
        return false;
    return !LOAD(b, x, 0);
}

static bool publish_plainly(void)
{
    STORE(a, x, 0, 1);
    STORE(a, y, 0, 1);
    return flag_comes_first();
}

Test(weak, stores_overtake_each_other_and_are_named)
{
    cr_assert(gt(uint, count(publish_plainly), TRIALS / 40));

    const HtmWeakEvent *stale = &last_events[HTM_STALE_LOAD], *overtaken = &last_events[HTM_OVERTAKEN_STORE];
    cr_expect(stale->thread == 2 && stale->other.thread == 1);
    cr_expect(overtaken->thread == 1 && overtaken->address == (uintptr_t)x);
    cr_expect(eq(u64, overtaken->other.pc, overtaken->pc + 1), "the two stores are on consecutive lines");
}

static bool publish_to_a_neighbour(void)
{
    STORE(a, &x[0], 0, 1);
    STORE(a, &x[1], HTM_RELEASE, 1);
    return LOAD(b, &x[1], 0) && !LOAD(b, &x[0], 0);
}

Test(weak, neighbouring_words_are_separate_locations)
{
    cr_expect(gt(uint, count(publish_to_a_neighbour), 0));
}

static bool tear_a_word(void)
{
    STORE(a, (uint8_t *)x + 1, 0, 0x22);
    STORE(a, x, 0, UINT64_MAX);
    uint64_t found = LOAD(b, x, 0);
    return found != 0 && found != 0x2200 && found != UINT64_MAX;
}

Test(weak, an_aligned_word_is_never_torn)
{
    cr_expect(eq(uint, count(tear_a_word), 0));
}

static bool misread_a_straddling_store(void)
{
    uint8_t *place = (uint8_t *)x + 13;

    htm_weak_store(a, &(HtmAccess){ .address = (uintptr_t)place, .size = 8 }, 0x0807060504030201);
    return place[2] != 3 || place[3] != 4 ||
           htm_weak_load(a, &(HtmAccess){ .address = (uintptr_t)place + 1, .size = 4 }) != 0x05040302;
}

Test(weak, a_thread_reads_its_own_stores_across_blocks)
{
    cr_expect(eq(uint, count(misread_a_straddling_store), 0));
}

static bool miss_for_ever(void)
{
    STORE(a, x, 0, 1);
    for (unsigned i = 0; i < 3 * 4096; i++)
        (void)LOAD(b, y, 0);
    return !LOAD(b, x, 0);
}

Test(weak, staleness_is_bounded)
{
    cr_expect(eq(uint, count(miss_for_ever), 0));
}

static bool publish_through_the_kernel(void)
{
    static bool is_known;

    if ((is_known = !is_known))
        (void)LOAD(b, y, 0);
    STORE(a, x, 0, 1);
    htm_weak_meet_kernel(a);
    *y = 1;
    htm_weak_meet_kernel(a);
    return flag_comes_first();
}

Test(weak, what_the_kernel_writes_follows_its_callers_stores)
{
    cr_expect(eq(uint, count(publish_through_the_kernel), 0));
}

/* The kernel has found `y` zero, and put the first thread to sleep. */
static bool lose_a_wake_up(void)
{
    STORE(a, x, 0, 1);
    htm_weak_meet_kernel(a);
    STORE(b, y, 0, 1);
    htm_weak_barrier(b, HTM_BARRIER_FULL);
    return !LOAD(b, x, 0);
}

Test(weak, no_store_slips_in_before_what_the_kernel_has_read)
{
    cr_expect(eq(uint, count(lose_a_wake_up), 0));
}

Test(weak, shared_memory_is_never_stale)
{
    is_shared_page[0] = true;
    cr_expect(eq(uint, count(publish_plainly), 0));
}

static bool miss_a_store_and_its_undoing(void)
{
    htm_weak_load_exclusive(b, ACCESS(x, 0));
    STORE(a, x, 0, 1);
    STORE(a, x, 0, 0);
    return htm_weak_store_exclusive(b, ACCESS(x, 0), 2);
}

static bool increment_exclusively(void)
{
    STORE(a, x, 0, 1);
    while (!htm_weak_store_exclusive(b, ACCESS(x, 0), htm_weak_load_exclusive(b, ACCESS(x, 0)) + 1))
        continue;
    return *x == 2;
}

Test(weak, exclusives_are_exact)
{
    cr_expect(eq(uint, count(miss_a_store_and_its_undoing), 0));
    cr_expect(eq(uint, count(increment_exclusively), TRIALS));
}

static void commit_both(void)
{
    Cpu *cpu = (Cpu *)a;

    tx_begin(cpu);
    tx_store(cpu, x, 1);
    tx_store(cpu, y, 1);
    cr_assert(eq(u64, htm_commit(a), 0));
    htm_weak_end_transaction(a, true, __LINE__);
}

static bool see_half_a_commit(void)
{
    commit_both();
    return flag_comes_first();
}

static bool miss_a_commit(void)
{
    commit_both();
    return !LOAD(b, x, 0);
}

Test(weak, a_commit_can_be_missed_but_not_in_part)
{
    cr_expect(gt(uint, count(miss_a_commit), 0));
    cr_expect(eq(uint, count(see_half_a_commit), 0));
}
