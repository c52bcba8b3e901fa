#include "htm/weak/weak.h"
#include "tests/htm/machine.h"

#include <glib.h>

enum {
    TRIALS = 400,
};

static HtmThread *a, *b;
static uint64_t *const x = &memory[0][0], *const y = &memory[1][0];
static HtmWeakEvent last_events[HTM_WEAK_EVENT_KINDS];

static void observe(const HtmWeakEvent *event)
{
    last_events[event->kind] = *event;
}

static bool are_pages_confined;

static bool is_confined(G_GNUC_UNUSED uint64_t address)
{
    return are_pages_confined;
}

static void start(void)
{
    machine_start();
    htm_weak_start(1, observe, is_confined);
    htm_weak_join(a = &cpu_new()->htm, 1);
    htm_weak_join(b = &cpu_new()->htm, 2);
}

TestSuite(weak, .init = start, .timeout = 20);

/* Each line stands for an instruction. */
#define ACCESS(place, flags) \
    (&(HtmAccess){ .address = (uintptr_t)(place), .pc = __LINE__, .size = sizeof *(place), .ordering = (flags) })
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

/* The first thread's load of `x` is open, and it then stores to `y`. */
static bool buffer_a_load(void (*between)(void), unsigned store_ordering)
{
    HtmLoadSet opened;

    (void)LOAD(b, x, 0);
    htm_weak_load_openly(a, ACCESS(x, 0), &opened);
    if (between)
        between();
    STORE(a, y, store_ordering, 1);
    if (!LOAD(b, y, HTM_ACQUIRE))
        return false;
    STORE(b, x, 0, 1);
    const HtmOpenLoad *load = opened ? htm_weak_load_again(a, __builtin_ctz(opened)) : NULL;
    return load && load->value == 1;
}

static void (*step_between)(void);

static bool buffer_plainly(void)
{
    return buffer_a_load(step_between, 0);
}

static bool buffer_past_a_release(void)
{
    return buffer_a_load(NULL, HTM_RELEASE);
}

Test(weak, a_store_overtakes_a_load_and_both_are_named)
{
    cr_assert(gt(uint, count(buffer_plainly), TRIALS / 10));

    const HtmWeakEvent *late = &last_events[HTM_LATE_LOAD];
    cr_expect(late->thread == 1 && late->other.thread == 1 && late->address == (uintptr_t)x);
    cr_expect(eq(u64, late->other.pc, late->pc + 3), "the store is three lines below the load");
}

static void use_the_value(void)
{
    htm_weak_close(a, a->views.open);
}

static void load_it_again(void)
{
    (void)LOAD(a, (uint8_t *)x + 7, 0);
}

static void order_loads(void)
{
    htm_weak_barrier(a, HTM_BARRIER_LOADS);
}

static void call_the_kernel(void)
{
    htm_weak_meet_kernel(a);
}

Test(weak, whatever_is_ordered_after_a_load_closes_it)
{
    void (*const steps[])(void) = { use_the_value, load_it_again, order_loads, call_the_kernel,
                                    htm_weak_synchronise_all };

    for (size_t i = 0; i < G_N_ELEMENTS(steps); i++) {
        step_between = steps[i];
        cr_expect(eq(uint, count(buffer_plainly), 0), "step %zu", i);
    }
    cr_expect(eq(uint, count(buffer_past_a_release), 0));
}

static bool fail_on_an_old_value(void)
{
    STORE(a, x, 0, 1);
    return htm_weak_compare_swap(b, ACCESS(x, HTM_ACQUIRE), 1, 2) == 0 && *x == 1;
}

static bool succeed_on_an_old_value(void)
{
    STORE(a, x, 0, 1);
    bool has_swapped = htm_weak_compare_swap(b, ACCESS(x, 0), 0, 2) == 0;
    cr_assert(eq(u64, *x, 1), "the store comes last either way");
    return has_swapped;
}

static bool both_succeed(void)
{
    return htm_weak_compare_swap(a, ACCESS(x, 0), 0, 1) == 0 && htm_weak_compare_swap(b, ACCESS(x, 0), 0, 2) == 0;
}

Test(weak, a_compare_and_swap_may_find_an_old_value_but_stays_atomic)
{
    cr_expect(gt(uint, count(fail_on_an_old_value), TRIALS / 40));
    cr_expect(eq(u64, last_events[HTM_STALE_LOAD].address, (uintptr_t)x));
    cr_expect(gt(uint, count(succeed_on_an_old_value), 0));
    cr_expect(eq(uint, count(both_succeed), 0));
}

static bool refuse(G_GNUC_UNUSED uint64_t pc)
{
    return false;
}

Test(weak, a_filter_vetoes_every_kind_of_reordering)
{
    htm_weak_set_filter(refuse);
    cr_expect(eq(uint, count(publish_plainly) + count(buffer_plainly) + count(fail_on_an_old_value), 0));
    for (size_t kind = 0; kind < HTM_WEAK_EVENT_KINDS; kind++)
        cr_expect(eq(u32, last_events[kind].thread, 0));
}

Test(weak, confined_shared_memory_is_as_weak_as_private)
{
    is_shared_page[0] = is_shared_page[1] = are_pages_confined = true;
    cr_expect(gt(uint, count(publish_plainly), TRIALS / 40));
    cr_expect(gt(uint, count(buffer_plainly), TRIALS / 10));
}

static bool read_out_of_order(void)
{
    STORE(a, x, 0, 1);
    STORE(a, y, HTM_RELEASE, 1);
    return LOAD(b, y, 0) && !LOAD(b, x, 0);
}

/* Another process sees `x` set, and then takes and frees the lock `y`. The second thread takes it after that. */
static bool miss_what_another_process_saw(void)
{
    (void)LOAD(b, y, 0);
    STORE(a, x, 0, 1);
    htm_weak_compare_swap(b, ACCESS(y, HTM_ACQUIRE), 0, 1);
    return !LOAD(b, x, 0);
}

Test(weak, in_exposed_memory_only_loads_are_reordered)
{
    is_shared_page[0] = is_shared_page[1] = true;
    cr_expect(gt(uint, count(read_out_of_order), TRIALS / 40));
    cr_expect(eq(uint, count(publish_plainly), 0));
    cr_expect(eq(uint, count(buffer_plainly), 0));
    cr_expect(eq(uint, count(miss_what_another_process_saw), 0));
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
