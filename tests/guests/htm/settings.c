/* The options that change the machine, or inject failures. */
#include "tests/guests/htm/tme.h"

static _Alignas(PAGE) volatile char area[16 * PAGE];

/* In assembly, so that the sets hold nothing else. */
static uint64_t touch(long read_bytes, long written_bytes)
{
    uint64_t status;
    __asm__ volatile("tstart %0; cbnz %0, 4f\n"
                     "1: cbz %1, 2f; sub %1, %1, #1; ldrb wzr, [%3, %1]; b 1b\n"
                     "2: cbz %2, 3f; sub %2, %2, #1; strb wzr, [%4, %2]; b 2b\n"
                     "3: tcommit; 4:"
                     : "=&r"(status), "+&r"(read_bytes), "+&r"(written_bytes)
                     : "r"(area), "r"(area + 8 * PAGE)
                     : "memory");
    return status;
}

TEST_WITH(the_sets_are_as_large_as_asked, "--tx-read-set=8K --tx-write-set=1024")
{
    CHECK_EQ(touch(8192, 1024), COMMITTED);
    CHECK_EQ(touch(8193, 0), OVERFLOWED);
    CHECK_EQ(touch(0, 1025), OVERFLOWED);
}

static long granule;
static atomic_long finished;

static void conflict_within_granule(int index)
{
    if (index == 0) {
        for (int i = 0; i < 100; i++)
            CHECK_EQ(TRANSACTION(area[granule]; idle(10000)), COMMITTED);
        CHECK_EQ(TRANSACTION(area[0]; for (;;) idle(1)), CONFLICT);
        finished = 1;
    }
    while (!finished)
        area[granule - 1] = 0;
}

static void check_granule(long size)
{
    uint64_t ctr;
    __asm__("mrs %0, ctr_el0" : "=r"(ctr));
    CHECK_EQ(4 << (ctr >> 20 & 15), size);
    granule = size;
    CHECK_EQ(TRANSACTION(RUN("movi v0.16b, #3; stur q0, [%0, #-5]", area + 2 * size)), COMMITTED);
    CHECK(area[2 * size - 5] == 3 && area[2 * size + 10] == 3 && area[2 * size + 11] == 0);
    run_threads(2, conflict_within_granule);
}

TEST_WITH(the_least_granule_works, "--granule=16")
{
    check_granule(16);
}

TEST_WITH(the_greatest_granule_works, "--granule=2048")
{
    check_granule(2048);
}

TEST_WITH(certain_failure_forces_the_fallback_and_leaves_no_trace, "--tx-fail=1")
{
    for (int i = 0; i < 1000; i++)
        CHECK_EQ(TRANSACTION(area[0] = 1; area[PAGE] = 1), UNSUPPORTED);
    CHECK_EQ(TRANSACTION(for (;;) idle(1)), UNSUPPORTED);
    CHECK_EQ(area[0] + area[PAGE], 0);
}

TEST_WITH(trivial_mode_can_be_chosen, "--tx-fail=1:trivial")
{
    CHECK_EQ(TRANSACTION(__tcancel(0)), TRIVIAL);
}

TEST_WITH(the_share_and_the_cause_are_as_asked, "--tx-fail=0.25:mem")
{
    static volatile long commits;
    for (int i = 0; i < 4000; i++) {
        uint64_t status = TRANSACTION(commits++);
        CHECK(status == COMMITTED || status == CONFLICT);
    }
    CHECK(commits > 2800 && commits < 3200);
}

TEST_WITH(store_exclusives_of_both_kinds_fail_as_often_as_asked, "--stxr-fail=0.5")
{
    static long counter;
    long failures = 0;
    for (int i = 0; i < 2000; i++) {
        int paired, exact;
        __asm__ volatile("ldxr x0, [%2]; add x0, x0, #1; stxr %w0, x0, [%2]\n"
                         "ldxr x0, [%2]; ldr xzr, [sp]; add x0, x0, #1; stxr %w1, x0, [%2]"
                         : "=&r"(paired), "=&r"(exact)
                         : "r"(&counter)
                         : "x0", "memory");
        failures += paired + exact;
    }
    CHECK_EQ(counter + failures, 4000);
    CHECK(failures > 1800 && failures < 2200);
}

TEST_WITH(very_large_transaction_finds_its_own_stores_again, "--tx-read-set=8M --tx-write-set=8M")
{
    enum {
        GRANULES = 50000,
        WORDS = 8
    };
    static volatile long words[GRANULES * WORDS];

    for (long round = 1; round <= 2; round++) {
        CHECK_EQ(__tstart(), 0);
        for (long pass = 0; pass < 3; pass++)
            for (long i = 0; i < GRANULES; i++)
                words[i * WORDS] += i;
        __tcommit();
        for (long i = 0; i < GRANULES; i++)
            CHECK_EQ(words[i * WORDS], 3 * round * i);
    }
}

/* ---- Failures of cache-based hardware ---- */

static uint64_t write_at_stride(long count, long stride)
{
    uint64_t status;
    volatile char *next = area;
    __asm__ volatile("tstart %0; cbnz %0, 2f; 1: strb wzr, [%2]; add %2, %2, %3; subs %1, %1, #1; b.ne 1b; tcommit; 2:"
                     : "=&r"(status), "+&r"(count), "+&r"(next)
                     : "r"(stride)
                     : "cc", "memory");
    return status;
}

/* 16 KiB in 4 ways: addresses 4 KiB apart compete. */
TEST_WITH(a_write_set_with_ways_overflows_in_one_cache_set, "--tx-write-set=16K --tx-ways=4")
{
    for (int i = 0; i < 3000; i++) {
        CHECK_EQ(write_at_stride(4, PAGE), COMMITTED);
        CHECK_EQ(write_at_stride(5, PAGE), OVERFLOWED);
        CHECK_EQ(write_at_stride(5, PAGE + GRANULE), COMMITTED);
    }
    CHECK_EQ(write_at_stride(256, GRANULE), COMMITTED);
}

TEST_WITH(a_first_touch_can_fail_until_it_is_made_outside, "--tx-first-touch=fail")
{
    volatile char *pages = private_pages(2);

    CHECK_EQ(TRANSACTION(RUN("ldr x0, [%0]", pages)), FORBIDDEN);
    CHECK_EQ(TRANSACTION(RUN("ldr x0, [%0]", pages)), FORBIDDEN);
    CHECK_EQ(pages[0], 0);
    CHECK_EQ(TRANSACTION(RUN("ldr x0, [%0]", pages)), COMMITTED);
    /* The read has mapped only the page of zeros. */
    CHECK_EQ(TRANSACTION(RUN("str xzr, [%0]", pages)), FORBIDDEN);
    pages[0] = 1;
    CHECK_EQ(TRANSACTION(RUN("str xzr, [%0]", pages)), COMMITTED);
    CHECK_EQ(TRANSACTION(RUN("str xzr, [%0]", pages + PAGE)), FORBIDDEN);
}

static uint64_t status_when_read;

static void write_or_read(int index)
{
    if (index == 0) {
        idle(100000);
        status_when_read = TRANSACTION(area[0] = 1; idle(100000));
        finished = 1;
    }
    while (!finished)
        (void)area[0];
}

TEST_WITH(a_read_fails_the_writer_if_conflicts_are_eager, "--cores=2 --tx-conflicts=eager")
{
    run_threads(2, write_or_read);
    CHECK_EQ(status_when_read, CONFLICT);
}

TEST_WITH(a_read_leaves_the_writer_alone_if_conflicts_are_lazy, "--cores=2 --tx-conflicts=lazy")
{
    run_threads(2, write_or_read);
    CHECK_EQ(status_when_read, COMMITTED);
}
