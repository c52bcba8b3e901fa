/* Interleavings of two CPUs, played out on one host thread. */
#include "tests/htm/machine.h"

#include <glib.h>
#include <string.h>
#include <sys/mman.h>

static Cpu *a, *b;
static uint64_t *const x = &memory[1][0], *const y = &memory[1][WORDS_PER_GRANULE];

static void start(void)
{
    machine_start();
    a = cpu_new();
    b = cpu_new();
}

TestSuite(transaction, .init = start, .timeout = 60);

#define EXPECT_COMMIT(cpu, status) cr_expect(eq(u32, htm_commit(&(cpu)->htm), status))

Test(transaction, stores_appear_at_the_commit_and_not_after_a_failure)
{
    tx_begin(a);
    tx_store(a, x, 1);
    cr_expect(eq(u64, tx_load(a, x), 1));
    cr_expect(eq(u64, plain_load(b, x), 0));
    EXPECT_COMMIT(a, 0);
    cr_expect(eq(u64, plain_load(b, x), 1));

    tx_begin(a);
    tx_store(a, x, 2);
    cr_expect(eq(u32, htm_fail(&a->htm, HTM_CNCL), HTM_CNCL));
    cr_expect(eq(u64, *x, 1));
}

Test(transaction, a_store_of_the_same_value_anywhere_in_the_granule_conflicts)
{
    tx_begin(a);
    tx_watch(a, x);
    plain_store(b, x + WORDS_PER_GRANULE - 1, 0);
    EXPECT_COMMIT(a, 0x28000);
    cr_expect(eq(u64, a->htm.tx.failure_address, (uintptr_t)x));
}

Test(transaction, the_next_granule_does_not_conflict)
{
    tx_begin(a);
    tx_begin(b);
    tx_store(a, x, 1);
    tx_store(b, y, 2);
    EXPECT_COMMIT(b, 0);
    EXPECT_COMMIT(a, 0);
}

Test(transaction, of_two_that_read_what_the_other_writes_the_first_to_commit_wins)
{
    tx_begin(a);
    tx_begin(b);
    tx_store(a, x, tx_load(a, y) + 1);
    tx_store(b, y, tx_load(b, x) + 1);
    EXPECT_COMMIT(b, 0);
    EXPECT_COMMIT(a, HTM_CONFLICT);
    cr_expect(eq(u64, *x + *y, 1));
}

Test(transaction, a_doomed_one_reports_the_conflict_and_not_what_it_led_to)
{
    tx_begin(a);
    tx_watch(a, x);
    plain_store(b, x, 1);
    cr_expect(not(htm_poll(&a->htm)));
    cr_expect(eq(u32, htm_fail(&a->htm, HTM_ERR), HTM_CONFLICT));
}

Test(transaction, a_logged_read_is_checked_by_value_until_its_page_is_claimed)
{
    tx_begin(a);
    tx_load(a, x);
    plain_store(b, x, 1);
    cr_expect(eq(uint, handshakes, 0));
    EXPECT_COMMIT(a, HTM_CONFLICT);
}

Test(transaction, a_logged_read_of_shared_memory_fails_it_unless_a_conflict_came_first)
{
    is_shared_page[2] = true;
    for (unsigned conflicts = 0; conflicts < 2; conflicts++) {
        tx_begin(a);
        tx_store(a, y, tx_load(a, x) + tx_load(a, memory[2]) + 1);
        plain_store(b, conflicts ? x : memory[3], 1);
        EXPECT_COMMIT(a, conflicts ? HTM_CONFLICT : HTM_IMP);
    }
    cr_expect(eq(u64, *y, 0));
}

static uint64_t *map_zeros(size_t length)
{
    void *zeros = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    cr_assert(ne(ptr, zeros, MAP_FAILED));
    return zeros;
}

Test(transaction, pages_that_share_a_slot_commit_together)
{
    const size_t distance = (size_t)HTM_MAP_SIZE * HTM_PAGE_SIZE;
    uint64_t *first = map_zeros(distance + HTM_PAGE_SIZE), *twin = first + distance / sizeof *first;

    tx_begin(a);
    uint64_t sum = tx_load(a, first) + tx_load(a, twin);
    tx_store(a, first, sum + 1);
    tx_store(a, twin, sum + 2);
    EXPECT_COMMIT(a, 0);
    cr_expect(all(eq(u64, *first, 1), eq(u64, *twin, 2)));
}

Test(transaction, the_kernels_writes_conflict_by_value_and_then_by_version)
{
    tx_begin(a);
    tx_watch(a, x);
    *x = 1;
    EXPECT_COMMIT(a, HTM_CONFLICT);

    tx_begin(a);
    tx_load(a, y);
    htm_note_write((uintptr_t)y - HTM_PAGE_SIZE, HTM_PAGE_SIZE + 1);
    EXPECT_COMMIT(a, HTM_CONFLICT);

    tx_begin(a);
    tx_load(a, y);
    htm_note_write((uintptr_t)y - HTM_PAGE_SIZE, HTM_PAGE_SIZE);
    EXPECT_COMMIT(a, 0);
}

Test(transaction, random_accesses_match_a_plain_copy)
{
    enum {
        BYTES = 3 * HTM_PAGE_SIZE
    };
    static uint8_t model[BYTES], committed[BYTES];
    uint8_t *real = (uint8_t *)memory;
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (unsigned round = 0; round < 200; round++) {
        tx_begin(a);
        for (unsigned i = 0; i < 200; i++) {
            unsigned size = 1u << g_rand_int_range(random, 0, 5), at = g_rand_int_range(random, 0, BYTES - size);
            uint32_t bytes[] = { g_rand_int(random), g_rand_int(random), g_rand_int(random), g_rand_int(random) };
            if (g_rand_boolean(random)) {
                g_assert_cmphex(tx_write(a, real + at, size, bytes), ==, 0);
                memcpy(model + at, bytes, size);
            } else {
                g_assert_cmphex(tx_read(a, real + at, size, bytes), ==, 0);
                g_assert_cmpmem(bytes, size, model + at, size);
            }
        }
        if (round % 2) {
            EXPECT_COMMIT(a, 0);
            memcpy(committed, model, BYTES);
        } else {
            htm_fail(&a->htm, HTM_CNCL);
            memcpy(model, committed, BYTES);
        }
        cr_assert(eq(int, memcmp(real, committed, BYTES), 0));
    }
}

Test(transaction, each_set_holds_exactly_its_capacity)
{
    htm_settings.read_set = 3 * htm_granule_size();
    htm_settings.write_set = 2 * htm_granule_size();
    uint64_t value = 0;

    for (unsigned overflow_writes = 0; overflow_writes < 2; overflow_writes++) {
        tx_begin(a);
        for (unsigned i = 0; i < 6; i++) {
            tx_load(a, memory[i % 3]);
            tx_store(a, memory[3 + i % 2], 1);
        }
        cr_expect(
            eq(u32, overflow_writes ? tx_write(a, memory[0], 8, &value) : tx_read(a, memory[5], 8, &value), 0x100000));
    }
}

Test(transaction, granules_that_share_a_lock_commit_together)
{
    uint64_t *first = map_zeros(htm_granule_size() << (HTM_LOCK_BITS + 2));
    uint64_t *twin = first + WORDS_PER_GRANULE;
    while (htm_lock_of((uintptr_t)twin) != htm_lock_of((uintptr_t)first))
        twin += WORDS_PER_GRANULE;

    for (unsigned writes_twin = 0; writes_twin < 2; writes_twin++) {
        tx_begin(a);
        tx_store(a, first, tx_load(a, twin) + 1);
        if (writes_twin)
            tx_store(a, twin, 5);
        EXPECT_COMMIT(a, 0);
    }
    cr_expect(eq(u64, plain_load(b, first) + plain_load(b, twin), 6));
}

Test(transaction, the_kind_of_page_decides_what_is_allowed)
{
    static const struct {
        HtmPageKind kind;
        HtmStatus read, write;
    } cases[] = {
        { HTM_PAGE_UNREADABLE, HTM_ERR, HTM_ERR },
        { HTM_PAGE_READ_ONLY, 0, HTM_ERR },
        { HTM_PAGE_WRITABLE, HTM_IMP, HTM_IMP },
    };
    for (unsigned i = 0; i < G_N_ELEMENTS(cases); i++) {
        uint64_t value = 0;
        page_kinds[i] = cases[i].kind;
        is_shared_page[i] = cases[i].read == HTM_IMP;
        tx_begin(a);
        cr_expect(eq(u32, tx_read(a, memory[i], sizeof value, &value), cases[i].read));
        if (cases[i].read)
            tx_begin(a);
        cr_expect(eq(u32, tx_write(a, memory[i], sizeof value, &value), cases[i].write));
    }
}

Test(transaction, a_changed_mapping_fails_only_those_that_touch_it)
{
    uint64_t value = 0;
    tx_begin(a);
    tx_begin(b);
    tx_store(a, memory[1], 1);
    tx_store(b, memory[2], 1);

    htm_begin_change((uintptr_t)memory[1], (uintptr_t)memory[2]);
    EXPECT_COMMIT(a, 0x48000);
    EXPECT_COMMIT(b, 0);
    tx_begin(a);
    cr_expect(eq(u32, tx_read(a, memory[1], sizeof value, &value), 0x48000));
    page_kinds[1] = HTM_PAGE_READ_ONLY;
    htm_end_change();

    tx_begin(a);
    cr_expect(eq(u32, tx_write(a, memory[1], sizeof value, &value), HTM_ERR));
}

Test(transaction, injected_failures_have_their_share_and_strike_anywhere)
{
    enum {
        ROUNDS = 4000,
        LENGTH = 8
    };
    unsigned struck_at[LENGTH + 2] = { 0 }, failures = 0;
    cr_assert(eq(ptr, htm_configure(&(HtmOptions){ .tx_fail = "0.5:size" }), NULL));

    for (unsigned round = 0; round < ROUNDS; round++) {
        unsigned step = 0;
        HtmStatus status = htm_begin(&a->htm) ? 0 : htm_fail(&a->htm, a->htm.tx.failure);
        for (uint64_t value; !status && step++ < LENGTH;)
            status = tx_read(a, memory[step], sizeof value, &value);
        if (status || (status = htm_commit(&a->htm))) {
            g_assert_cmphex(status, ==, HTM_SIZE);
            struck_at[step]++;
            failures++;
        }
    }
    cr_expect(failures > ROUNDS * 0.45 && failures < ROUNDS * 0.55, "%u failures", failures);
    for (unsigned step = 0; step < LENGTH + 2; step++)
        cr_expect(gt(uint, struck_at[step], 0), "none at step %u", step);
}

static unsigned starts;
static HtmStatus last_status;

static bool on_start(HtmThread *thread)
{
    starts += thread == &a->htm;
    return false;
}

static void on_end(HtmThread *thread, HtmStatus status)
{
    last_status = thread == &a->htm ? status : 0;
}

Test(transaction, every_listener_hears_of_starts_and_failures)
{
    static HtmListener first = { .started = on_start }, second = { .started = on_start, .failed = on_end };

    htm_add_listener(&first);
    htm_add_listener(&second);
    tx_begin(a);
    htm_fail(&a->htm, HTM_DBG);
    cr_expect(eq(uint, starts, 2));
    cr_expect(eq(u32, last_status, HTM_DBG));
}
