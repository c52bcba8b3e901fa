/*
 * Transactions that are first tried as short ones, which takes an earlier commit. Whether they then stay short or start
 * again as full ones must not show. tests/cli/test_short.py checks that each kind of company leads to its kind of code.
 */
#include "tests/guests/htm/tme.h"

enum {
    REPEATS = 3000,
    DIVIDED_BY_ZERO = 2, /* In FPSR. */
};

static _Alignas(64) volatile union {
    uint8_t u8[1 << 15];
    uint32_t u32[1];
    uint64_t u64[1 << 12];
} area;
static _Alignas(64) volatile long counter;
static _Alignas(64) volatile int finished;

static void *sleep_for_ever(void *unused)
{
    for (;;)
        pause();
    return unused;
}

static void *read_for_ever(void *unused)
{
    int ends[2];

    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(read(ends[0], &unused, 1), -1);
    return unused;
}

static void run_beside(void *(*company)(void *), void (*body)(void))
{
    pthread_t other;

    CHECK_EQ(pthread_create(&other, NULL, company, NULL), 0);
    usleep(10000);
    body();
}

/* The first two run in place, among direct and guarded code. The last runs in the word-log engine. */
#define TEST_EACH_KIND(name)                        \
    static void name(void);                         \
    TEST_WITH(name##_alone, "mode=solo")            \
    {                                               \
        name();                                     \
    }                                               \
    TEST_WITH(name##_beside_a_sleeper, "mode=solo") \
    {                                               \
        run_beside(sleep_for_ever, name);           \
    }                                               \
    TEST_WITH(name##_beside_a_reader, "mode=brief") \
    {                                               \
        run_beside(read_for_ever, name);            \
    }                                               \
    static void name(void)

/* Commits often enough to outlast any penalty for earlier attempts. */
static void invite_brief(void)
{
    for (int i = 0; i < 4; i++)
        if (__tstart() == 0) {
            area.u64[0] = area.u64[0];
            counter = counter;
            __tcommit();
        }
}

/*
 * The status of a transaction that adds 1 to the counter and then runs `body`. The addition must count once or
 * never.
 */
#define STATUS_OF(body)                            \
    ({                                             \
        invite_brief();                            \
        long before = counter;                     \
        uint64_t status = __tstart();              \
        if (status == 0) {                         \
            counter++;                             \
            body;                                  \
            __tcommit();                           \
        }                                          \
        CHECK_EQ(counter, before + (status == 0)); \
        status;                                    \
    })

TEST_EACH_KIND(stores_of_every_width_merge_and_are_seen)
{
    for (int i = 0; i < REPEATS; i++) {
        uint64_t word = 0;
        int64_t half = 0, byte = 0;
        area.u64[0] = area.u64[64] = 0x1111111111111111;
        CHECK_EQ(STATUS_OF({
                     area.u32[0] = 0x22222222;
                     area.u8[1] = 0x83;
                     area.u8[7] = 0x44;
                     ((volatile uint16_t *)area.u8)[1] = 0x9555;
                     word = area.u64[0] + area.u64[64];
                     half = ((volatile int16_t *)area.u8)[1];
                     byte = ((volatile int8_t *)area.u8)[1];
                 }),
                 0);
        CHECK_EQ(area.u64[0], 0x4411111195558322);
        CHECK_EQ(word, 0x4411111195558322 + 0x1111111111111111);
        CHECK_EQ(half, (int16_t)0x9555);
        CHECK_EQ(byte, (int8_t)0x83);
    }
}

#define ASM(text) __asm__ volatile(text ::"r"(area.u8) : "x8", "x9", "v0", "memory")

TEST_EACH_KIND(whatever_is_abandoned_ends_as_in_a_buffered_transaction)
{
    uint64_t depth = 0;

    for (int i = 0; i < 50; i++) {
        CHECK_EQ(STATUS_OF(ASM("ldur x9, [%0, #3]; stur x9, [%0, #61]")), 0);
        CHECK_EQ(STATUS_OF(ASM("ldr q0, [%0]; str q0, [%0, #16]")), 0);
        CHECK_EQ(STATUS_OF(ASM("ldadd x9, x9, [%0]; dc zva, %0")), 0);
        CHECK_EQ(STATUS_OF(ASM("orr x9, %0, #1 << 63; str xzr, [x9]")), 0);
        CHECK_EQ(STATUS_OF(ASM("mov x9, #5000; 1: sub x9, x9, #1; cbnz x9, 1b")), 0);
        CHECK_EQ(STATUS_OF(for (int j = 0; j < 1000; j++)(void) area.u64[j]), 0);
        CHECK_EQ(STATUS_OF(for (int j = 0; j < 1000; j++) area.u64[j] = i), 0);
        CHECK_EQ(area.u64[999], i);
        CHECK_EQ(STATUS_OF(depth = __ttest()), 0);
        CHECK_EQ(depth, 1);
        CHECK_EQ(STATUS_OF(depth = __tstart() + __ttest(); __tcommit()), 0);
        CHECK_EQ(depth, 2);
        CHECK_EQ(STATUS_OF(__tcancel(7)), CANCELLED | 7);
        CHECK_EQ(STATUS_OF(ASM("mov x8, #172; svc #0")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("mov x9, #8; ldr x9, [x9]")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("mov x9, #8; str x9, [x9]")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("sub sp, sp, #8; ldr x9, [sp]; add sp, sp, #8")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("add x9, %0, #62; ldar x9, [x9]")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("add x9, %0, #62; stlr w9, [x9]")), FORBIDDEN);
        CHECK_EQ(STATUS_OF(ASM("brk #0")), DEBUG_EVENT);
    }
}

TEST_EACH_KIND(every_length_up_to_a_full_log_commits)
{
    for (uint64_t count = 1; count < 700; count++) {
        uint64_t sum = 0;
        CHECK_EQ(STATUS_OF(for (uint64_t i = 0; i < count; i++) area.u64[i] = count), 0);
        CHECK_EQ(STATUS_OF(for (uint64_t i = 0; i < count; i++) sum += area.u64[i]), 0);
        CHECK_EQ(sum, count * count);
    }
}

typedef uint64_t Quad __attribute__((vector_size(16), aligned(1), may_alias));

/* Each step loads or stores 1 to 16 bytes, through either kind of register. A few are misaligned. */
static uint64_t walk(uint8_t *memory, uint64_t seed)
{
    uint64_t sum = seed;

    for (int step = 0; step < 12; step++) {
        seed = seed * 6364136223846793005 + 1442695040888963407;
        unsigned choice = (seed >> 40) % 18, size = choice < 8 ? 1 << choice / 2 : 1 << (choice - 8) / 2;
        uint8_t *place = memory + ((seed >> 32) % 96 & (seed >> 58 ? -(size > 8 ? 8 : size) : -1U));
        uint64_t word = sum;
        Quad quad = { sum, ~seed };

#define STEP(number, text)                                                                \
    case number:                                                                          \
        __asm__ volatile(text ", [%2]" : "+r"(word), "+w"(quad) : "r"(place) : "memory"); \
        break
        switch (choice) {
            STEP(0, "ldrsb %0");
            STEP(1, "strb %w0");
            STEP(2, "ldrh %w0");
            STEP(3, "strh %w0");
            STEP(4, "ldrsw %0");
            STEP(5, "str %w0");
            STEP(6, "ldr %0");
            STEP(7, "str %0");
            STEP(8, "ldr %b1");
            STEP(9, "str %b1");
            STEP(10, "ldr %h1");
            STEP(11, "str %h1");
            STEP(12, "ldr %s1");
            STEP(13, "str %s1");
            STEP(14, "ldr %d1");
            STEP(15, "str %d1");
            STEP(16, "ldr %q1");
            STEP(17, "str %q1");
        }
        sum = (sum + word + quad[0]) * 0x9e3779b97f4a7c15 + quad[1];
    }
    return sum;
}

TEST_EACH_KIND(random_accesses_do_what_they_do_outside)
{
    static _Alignas(64) uint8_t inside[128], outside[128];

    for (uint64_t seed = 0; seed < 10 * REPEATS; seed++) {
        uint64_t sum = 0;
        bool cancels = seed % 5 == 0;
        CHECK_EQ(STATUS_OF(sum = walk(inside, seed); if (cancels) __tcancel(0)), cancels ? CANCELLED : 0);
        CHECK_EQ(sum, cancels ? 0 : walk(outside, seed));
        CHECK_EQ(memcmp(inside, outside, sizeof inside), 0);
    }
}

/* Adds 1 to some registers and divides by zero, then runs `end`, and checks that all that has counted `count` times. */
#define CHECK_REGISTERS(end, count)                                                                             \
    do {                                                                                                        \
        uint64_t found[6] = { 0 };                                                                              \
        invite_brief();                                                                                         \
        __asm__ volatile("mov x4, #0; mov x9, #0; mov x27, #0; movi d1, #0; movi d30, #0; msr fpsr, xzr\n"      \
                         "mov x10, #1; fmov d2, x10; tstart x10; cbnz x10, 1f\n"                                \
                         "add x4, x4, #1; add x9, x9, #1; add x27, x27, #1; add d1, d1, d2; add d30, d30, d2\n" \
                         "movi d3, #0; fdiv d3, d2, d3;" end "; tcommit\n"                                      \
                         "1: mrs x10, fpsr; stp x4, x9, [%0]; stp x27, x10, [%0, #16]; stp d1, d30, [%0, #32]"  \
                         :                                                                                      \
                         : "r"(found)                                                                           \
                         : "x4", "x9", "x10", "x27", "v1", "v2", "v3", "v30", "memory");                        \
        for (int j = 0; j < 6; j++)                                                                             \
            CHECK_EQ(found[j], j == 3 ? DIVIDED_BY_ZERO * (count) : (count));                                   \
    } while (0)

TEST_EACH_KIND(dropped_attempt_leaves_no_trace_in_the_registers)
{
    for (int i = 0; i < REPEATS; i++) {
        CHECK_REGISTERS("tstart x10; tcommit", 1);
        CHECK_REGISTERS("tcancel #0", 0);
        CHECK_REGISTERS("nop", 1);
    }
}

TEST_EACH_KIND(edges_clear_the_monitor)
{
    for (int i = 0; i < 50; i++) {
        uint32_t failed;
        invite_brief();
        __asm__ volatile("ldxr x9, [%1]; tstart x8; tcommit; stxr %w0, x9, [%1]"
                         : "=&r"(failed)
                         : "r"(area.u8)
                         : "x8", "x9", "memory");
        CHECK_EQ(failed, 1);
    }
}

TEST_WITH(loads_without_a_loop_fill_the_read_set, "--tx-read-set=64K")
{
    uint8_t *memory = private_pages(32);

    for (int i = 0; i < 5; i++) {
        CHECK_EQ(STATUS_OF(RUN("mov x0, %0; .rept 400; ldr x1, [x0], #64; .endr", memory)), 0);
        CHECK_EQ(STATUS_OF(RUN("mov x0, %0; .rept 1100; ldr x1, [x0], #64; .endr", memory)), OVERFLOWED);
    }
}

TEST_EACH_KIND(pages_are_asked_about_again_after_they_change)
{
    volatile long *page = private_pages(1);

    for (int i = 0; i < 3; i++)
        CHECK_EQ(STATUS_OF(++*page), 0);
    CHECK_EQ(mprotect((void *)page, PAGE, PROT_READ), 0);
    CHECK_EQ(STATUS_OF(*page = 0), FORBIDDEN);
    CHECK_EQ(mmap((void *)page, PAGE, PROT_READ, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0), page);
    CHECK_EQ(STATUS_OF(*page = 0), FORBIDDEN);
    CHECK_EQ(STATUS_OF((void)*page), 0);
}

__attribute__((noinline)) static uint64_t enter(bool elides)
{
    return elides ? __tstart() : 1;
}

__attribute__((noinline)) static void leave(bool commits)
{
    if (commits)
        __tcommit();
    __asm__ volatile("");
}

TEST_EACH_KIND(returns_across_the_edges_come_back_to_the_right_kind_of_code)
{
    invite_brief();
    for (int i = 0; i < 10 * REPEATS; i++) {
        long before = counter;
        uint64_t status = enter(i % 3);
        if (status > 1) {
            CHECK_EQ(counter, before);
            continue;
        }
        counter++;
        if (status == 0 && i % 1000 == 1)
            __tcancel(0);
        leave(status == 0);
        CHECK_EQ(__ttest(), 0);
        CHECK_EQ(counter, before + 1);
    }
}

static void conflict_or_disturb(int index)
{
    if (index > 0) {
        while (!finished)
            area.u64[1] = 0;
        return;
    }
    for (long conflicts = 0; conflicts < 200;) {
        uint64_t status, kept, flags;
        __asm__ volatile(
            "mov x26, #5; cmp x26, #5; tstart %0; cbnz %0, 1f\n"
            "ldr x9, [%3]; mov x26, #100; 2: subs x26, x26, #1; b.pl 2b; tcommit; mov x26, #5; cmp x26, #5\n"
            "1: mov %1, x26; mrs %2, nzcv"
            : "=&r"(status), "=&r"(kept), "=&r"(flags)
            : "r"(area.u8)
            : "x9", "x26", "cc", "memory");
        CHECK(status == 0 || status == CONFLICT);
        CHECK_EQ(kept, 5);
        CHECK_EQ(flags, 0x60000000);
        conflicts += status != 0;
    }
    finished = true;
}

TEST(write_of_the_same_value_elsewhere_in_the_granule_conflicts_and_restores_the_state)
{
    run_threads(2, conflict_or_disturb);
}

static void transfer_or_audit(int index)
{
    for (long i = 0; i < 200000;) {
        if (__tstart() != 0)
            continue;
        uint64_t sum = area.u64[0] + area.u64[512];
        area.u64[0] += index + 1;
        area.u64[512] -= index + 1;
        __tcommit();
        CHECK_EQ(sum, 0);
        i++;
    }
}

TEST_WITH(contending_commits_lose_nothing, "mode=brief")
{
    run_threads(3, transfer_or_audit);
    CHECK_EQ(area.u64[0], 6 * 200000);
}

/* Each raises its own flag only while the other's is down. Both commits hold their locks before either writes. */
static void take_turns(int index)
{
    volatile uint64_t *own = &area.u64[8 * index], *other = &area.u64[8 * !index];

    for (long i = 0; i < 1000000;) {
        if (__tstart() != 0)
            continue;
        bool are_both_up = *own && *other;
        *own = !*own && !*other;
        __tcommit();
        CHECK(!are_both_up);
        i++;
    }
}

TEST_WITH(commit_checks_what_it_has_only_read, "mode=brief")
{
    run_threads(2, take_turns);
}

static void watch_or_read(int index)
{
    int ends[2];

    CHECK_EQ(pipe(ends), 0);
    for (long i = 0; index > 0 && i < 100000; i++)
        CHECK(write(ends[1], &i, sizeof i) == sizeof i && read(ends[0], (void *)area.u64, sizeof i) == sizeof i);
    if (index > 0)
        finished = true;
    while (!finished) {
        if (__tstart() != 0)
            continue;
        uint64_t first = area.u64[0];
        ASM("mov x9, #50; 1: sub x9, x9, #1; cbnz x9, 1b");
        uint64_t second = area.u64[0];
        __tcommit();
        CHECK_EQ(first, second);
    }
}

TEST_WITH(system_calls_output_conflicts_before_the_call_returns, "mode=brief")
{
    run_threads(2, watch_or_read);
}
