#include "tests/effort.h"
#include "tests/htm/machine.h"

#include <glib.h>

TestSuite(monitor, .init = machine_start, .timeout = 60);

static uint64_t *const x = memory[1];

static void load_exclusive(Cpu *cpu, const uint64_t *word)
{
    g_assert_true(htm_load_exclusive(&cpu->htm, (uintptr_t)word, sizeof *word));
}

static bool store_exclusive(Cpu *cpu, uint64_t *word, uint64_t value)
{
    return htm_store_exclusive(&cpu->htm, (uintptr_t)word, sizeof value, &value) == HTM_STORED;
}

Test(monitor, is_cleared_by_any_other_threads_write_to_the_granule)
{
    Cpu *a = cpu_new(), *b = cpu_new();

    load_exclusive(a, x);
    plain_store(b, x + 1, 0);
    cr_expect(not(store_exclusive(a, x, 1)), "a plain store");

    load_exclusive(a, x);
    load_exclusive(b, x);
    cr_expect(store_exclusive(b, x, 0));
    cr_expect(not(store_exclusive(a, x, 1)), "a store-exclusive");

    load_exclusive(a, x);
    tx_begin(b);
    tx_store(b, x, 0);
    cr_expect(eq(u32, htm_commit(&b->htm), 0));
    cr_expect(not(store_exclusive(a, x, 1)), "a commit");

    load_exclusive(a, x);
    htm_note_write((uintptr_t)x, 1);
    cr_expect(not(store_exclusive(a, x, 1)), "a system call");
    cr_expect(eq(u64, *x, 0));
}

Test(monitor, outlasts_loads_far_stores_failed_swaps_and_its_own_threads_stores)
{
    Cpu *a = cpu_new(), *b = cpu_new();
    uint64_t wrong = 9, value = 1;

    load_exclusive(a, x);
    load_exclusive(b, x);
    plain_load(b, x);
    plain_store(b, x + WORDS_PER_GRANULE, 1);
    cr_expect(not(htm_compare_swap(&b->htm, (uintptr_t)x, sizeof value, &wrong, &value)));
    plain_store(a, x + 1, 1);
    cr_expect(store_exclusive(a, x, 2));
    cr_expect(not(store_exclusive(a, x, 3)));
    cr_expect(eq(u64, *x, 2));
}

Test(monitor, is_cleared_by_a_change_to_its_own_page_alone)
{
    Cpu *a = cpu_new();

    for (unsigned page = 1; page <= 2; page++) {
        load_exclusive(a, memory[2]);
        load_exclusive(a, x);
        htm_begin_change((uintptr_t)memory[page], (uintptr_t)memory[page + 1]);
        htm_end_change();
        cr_expect(eq(int, store_exclusive(a, x, 0), memory[page] != x));
    }
}

Test(monitor, refuses_another_address_or_size)
{
    Cpu *a = cpu_new();
    uint32_t half = 1;

    load_exclusive(a, x);
    cr_expect(not(store_exclusive(a, x + 1, 1)));
    load_exclusive(a, x);
    cr_expect(eq(int, htm_store_exclusive(&a->htm, (uintptr_t)x, sizeof half, &half), HTM_NOT_STORED));
}

enum {
    THREADS = 4,
    ROUNDS = 50000 / TEST_SHORTENING,
};

/* The monitored word never changes, so only its version keeps the count right. */
static void count_under_monitor(Cpu *cpu, unsigned index)
{
    static atomic_uint successes;
    for (unsigned round = 0; round < ROUNDS;) {
        load_exclusive(cpu, x);
        unsigned before = successes;
        linger(50 * index);
        unsigned after = successes;
        if (store_exclusive(cpu, x, 0)) {
            /* Each other thread may have had one success before the load that it had yet to count. */
            g_assert_cmpuint(after - before, <, THREADS);
            successes++;
            round++;
        }
    }
}

Test(monitor, lets_no_other_store_into_a_pair_that_succeeds)
{
    run_cpus(THREADS, count_under_monitor);
    cr_expect(eq(u64, *htm_lock_of((uintptr_t)x), THREADS * ROUNDS));
}
