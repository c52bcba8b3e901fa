/* What the translator's short cuts must not change: predicted returns, lazy flags, register maps and kicks. */
#include "tests/guests/linux_test.h"

#include <poll.h>
#include <setjmp.h>
#include <sys/time.h>
#include <ucontext.h>

enum {
    TURNS = 20000, /* Enough to be optimised. */
};

static const uint32_t RET = 0xd65f03c0;

__attribute__((noinline)) static long descend(long depth)
{
    long below = depth ? descend(depth - 1) : 0;
    __asm__ volatile("" : "+r"(below));
    return below + depth;
}

TEST(recursion_may_be_deeper_than_the_stack_of_predicted_returns)
{
    for (long depth = 1; depth < 200000; depth *= 3)
        CHECK_EQ(descend(depth), depth * (depth + 1) / 2);
}

static jmp_buf way_out;

__attribute__((noinline)) static void never_return(int depth)
{
    if (depth > 0)
        never_return(depth - 1);
    else if (depth == 0)
        _longjmp(way_out, 1);
    __asm__ volatile("");
}

TEST(calls_that_never_return_do_not_pile_up)
{
    for (volatile int turn = 0; turn < TURNS; turn++) {
        if (!_setjmp(way_out))
            never_return(turn % 50);
        CHECK_EQ(descend(3), 6);
    }
}

TEST(return_goes_where_the_link_register_says)
{
    long skipped = 0, turns = TURNS;

    /* The callee skips the instruction after its call on odd turns. Then a RET with no call at all. */
    __asm__ volatile("1: bl 2f; add %0, %0, #1; adr x30, 3f; ret\n"
                     "2: and x9, %1, #1; add x30, x30, x9, lsl #2; ret\n"
                     "3: subs %1, %1, #1; b.ne 1b"
                     : "+r"(skipped), "+r"(turns)::"x9", "x30", "cc");
    CHECK_EQ(skipped, TURNS / 2);
}

/* Counts the turns on which a carry, set before `way`, is still there after it. */
#define CARRIES_THROUGH(way)                                                         \
    ({                                                                               \
        long count = 0, turns = TURNS;                                               \
        __asm__ volatile("1: and x9, %1, #3; cmp x9, #1; mov x9, #0\n" way "\n"      \
                         "2: adc %0, %0, xzr; sub %1, %1, #1; cbnz %1, 1b"           \
                         : "+r"(count), "+r"(turns)::"x0", "x8", "x9", "x30", "cc"); \
        count;                                                                       \
    })

TEST(flags_survive_every_way_out_of_a_region)
{
    CHECK_EQ(CARRIES_THROUGH("bl 3f; b 2f; 3: ret"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("bl 2f"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("adr x9, 2f; br x9"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("adr x9, 3f; blr x9; b 2f; 3: ret"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("bl 3f; b 2f; 3: adr x9, 4f; br x9; 4: ret"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("mov x8, #172; svc #0"), TURNS * 3 / 4);
    CHECK_EQ(CARRIES_THROUGH("isb"), TURNS * 3 / 4);
}

TEST(indirect_calls_tell_apart_addresses_with_the_same_low_bits)
{
    enum {
        FUNCTIONS = 5,
        STRIDE = 1 << 20
    };
    char *code = new_pages(FUNCTIONS * STRIDE / PAGE, RW | PROT_EXEC, MAP_PRIVATE);

    for (int version = 0; version < 3; version++) {
        for (uint32_t i = version; i < FUNCTIONS; i++) {
            uint32_t *words = (uint32_t *)(code + (size_t)i * STRIDE);
            words[0] = 0x52800000 | (10 * i + version) << 5; /* mov w0, #... */
            words[1] = RET;
            __builtin___clear_cache((char *)words, (char *)(words + 2));
        }
        for (int turn = 0; turn < TURNS; turn++) {
            int i = turn * 7 % FUNCTIONS;
            CHECK_EQ(((int (*)(void))(code + (size_t)i * STRIDE))(), 10 * i + (i < version ? i : version));
        }
    }
}

TEST_WITH(longest_blocks_fit_in_the_smallest_code_cache, "--code-cache=256K --hot-threshold=3")
{
    uint8_t from[64], to[64];

    for (int turn = 0; turn < 20; turn++) {
        memset(from, turn, sizeof from);
        __asm__ volatile(".rept 600; ld4 {v0.16b-v3.16b}, [%0]; st4 {v0.16b-v3.16b}, [%1]; .endr" ::"r"(from), "r"(to)
                         : "v0", "v1", "v2", "v3", "memory");
        CHECK_EQ(memcmp(from, to, sizeof to), 0);
    }
}

TEST(branch_ignores_the_tag_of_its_target)
{
    long (*volatile tagged)(long) = (long (*)(long))((uintptr_t)descend | 0x5aUL << 56);
    CHECK_EQ(tagged(4), 10);
}

__attribute__((visibility("hidden"))) extern const char loop_start[], loop_end[];
static volatile long interruptions, stop;

/* Every register of the loop below is a function of X9 and the program counter. */
static void check_loop_state(int number, siginfo_t *info, void *context)
{
    const mcontext_t *state = &((ucontext_t *)context)->uc_mcontext;
    const struct fpsimd_context *vectors = (const struct fpsimd_context *)state->__reserved;
    long step = (long)(state->pc - (uintptr_t)loop_start) / 4;
    uint64_t turn = state->regs[9] - (step > 0);

    CHECK_EQ(info->si_signo, number);
    if (state->pc < (uintptr_t)loop_start || state->pc >= (uintptr_t)loop_end)
        return;
    CHECK_EQ(state->regs[10], 3 * (turn + (step > 2)));
    CHECK_EQ(state->regs[24], 5 * (turn + (step > 4)));
    CHECK_EQ(vectors->vregs[27], turn + (step > 6));
    if (step > 1 && step <= 8)
        CHECK_EQ(state->pstate >> 30 & 1, (turn + 1) % 2 == 0);
    stop = ++interruptions >= 300;
}

TEST(signal_finds_exact_registers_and_flags_in_an_optimised_loop)
{
    uint64_t turns, odd_turns, cell = 0;

    sigaction(SIGALRM, &(struct sigaction){ .sa_sigaction = check_loop_state, .sa_flags = SA_SIGINFO }, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 400 }, { 0, 400 } }, NULL);
    __asm__ volatile("mov x9, #0; mov x10, #0; mov x24, #0; mov x25, #0; movi d27, #0; mov x11, #1; fmov d28, x11\n"
                     "loop_start: add x9, x9, #1; tst x9, #1; add x10, x10, #3; str x10, [%2]\n"
                     "add x24, x24, #5; ldr x11, [%2]; add d27, d27, d28; ldr x12, [%3]\n"
                     "cinc x25, x25, ne; cbz x12, loop_start\n"
                     "loop_end: mov %0, x9; mov %1, x25"
                     : "=r"(turns), "=r"(odd_turns)
                     : "r"(&cell), "r"(&stop)
                     : "x9", "x10", "x11", "x12", "x24", "x25", "v27", "v28", "cc", "memory");
    CHECK_EQ(odd_turns, (turns + 1) / 2);
    CHECK_EQ(cell, 3 * turns);
}

static void note_signal(int number)
{
    stop = number;
}

TEST(signal_reaches_a_loop_that_lives_in_helpers)
{
    signal(SIGALRM, note_signal);
    ualarm(20000, 0);
    __asm__ volatile("1: frecpe v0.4s, v0.4s; mrs x9, cntvct_el0; ldr x9, [%0]; cbz x9, 1b" ::"r"(&stop)
                     : "x9", "v0", "memory");
    CHECK_EQ(stop, SIGALRM);
}

/* Dead code makes the runtime signal every thread that is running, and these are always just about to stop. */
static void kill_code_or_sleep(int index)
{
    if (index > 0) {
        while (!stop) {
            descend(index * 20L);
            CHECK_EQ(ppoll(NULL, 0, &(struct timespec){ .tv_nsec = 1000 }, NULL), 0);
        }
        return;
    }
    uint32_t *code = (uint32_t *)new_pages(1, RW | PROT_EXEC, MAP_PRIVATE);
    *code = RET;
    for (int turn = 0; turn < 100000; turn++) {
        __builtin___clear_cache((char *)code, (char *)(code + 1));
        ((void (*)(void))code)();
    }
    stop = true;
}

TEST(runtimes_own_signals_interrupt_no_system_call)
{
    run_threads(4, kill_code_or_sleep);
}
