/* What Armv8.3 to 9.0 add that cannot be compared with QEMU one instruction at a time. */
#include "tests/guests/instruction_test.h"

#include <arm_acle.h>
#include <stdatomic.h>
#include <sys/prctl.h>

#define N2 "-cpu neoverse-n2"

enum {
    DIT = 1 << 24
};

TEST(signatures_are_empty)
{
    uint64_t pointer = (uint64_t)scratch_line, generic;

    __asm__("pacia %0, sp; pacib %0, sp; pacda %0, sp; pacdb %0, sp" : "+r"(pointer));
    __asm__("paciza %0; pacizb %0; pacdza %0; pacdzb %0; pacga %1, %0, sp" : "+r"(pointer), "=r"(generic));
    CHECK_EQ(pointer, scratch_line);
    CHECK_EQ(generic, 0);
}

static void check_only_instruction_keys(int index)
{
    (void)index;
    CHECK_EQ(prctl(PR_PAC_GET_ENABLED_KEYS, 0, 0, 0, 0), PR_PAC_APIAKEY | PR_PAC_APIBKEY);
}

TEST(threads_inherit_which_keys_are_enabled)
{
    CHECK_EQ(prctl(PR_PAC_SET_ENABLED_KEYS, PR_PAC_APDAKEY | PR_PAC_APDBKEY | PR_PAC_APIBKEY, PR_PAC_APIBKEY, 0, 0), 0);
    CHECK_ERRNO(prctl(PR_PAC_SET_ENABLED_KEYS, PR_PAC_APGAKEY, 0, 0, 0), EINVAL);
    CHECK_ERRNO(prctl(PR_PAC_SET_ENABLED_KEYS, PR_PAC_APDAKEY, PR_PAC_APDBKEY, 0, 0), EINVAL);
    run_threads(1, check_only_instruction_keys);
}

static void check_dit_is_set(int index)
{
    (void)index;
    CHECK_EQ(READ_REGISTER("dit"), DIT);
}

static void clear_dit(int number, siginfo_t *info, void *context)
{
    (void)info;
    check_dit_is_set(number);
    CHECK(((ucontext_t *)context)->uc_mcontext.pstate & DIT);
    __asm__ volatile("msr dit, #0");
    CHECK_EQ(READ_REGISTER("dit"), 0);
}

TEST(dit_is_inherited_and_survives_a_handler)
{
    CHECK_EQ(READ_REGISTER("dit"), 0);
    WRITE_REGISTER("dit", UINT64_MAX);
    run_threads(1, check_dit_is_set);
    sigaction(SIGUSR1, &(struct sigaction){ .sa_sigaction = clear_dit, .sa_flags = SA_SIGINFO }, NULL);
    raise(SIGUSR1);
    check_dit_is_set(0);
}

static void check_random_numbers(void)
{
    uint64_t any = 0, all = UINT64_MAX;

    for (unsigned i = 0; i < 100; i++) {
        uint64_t first, second, flags;
        __asm__ volatile("cmp xzr, xzr; mrs %0, rndr; mrs %2, nzcv; mrs %1, rndrrs"
                         : "=r"(first), "=r"(second), "=r"(flags)
                         :
                         : "cc");
        CHECK(first != second);
        CHECK_EQ(flags, 0);
        any |= first;
        all &= first;
    }
    CHECK_EQ(any, UINT64_MAX);
    CHECK_EQ(all, 0);
}

TEST(random_numbers_vary_in_every_bit)
{
    check_random_numbers();
}

TEST_WITH(so_do_seeded_ones, "-seed 7")
{
    check_random_numbers();
}

TEST(transactions_allow_all_but_dit_and_cache_maintenance)
{
    CHECK_EQ(STATUS_OF("sb; hint #6; bti c; mrs x1, dit; mrs x1, rndr; cfinv; axflag; xaflag"), 0);
    CHECK_EQ(STATUS_OF("pacdza x0; ldraa x1, [x0]!; stlur x1, [x0, #8]; ldapur x1, [x0, #8]"), 0);
    CHECK_EQ(STATUS_OF("adr x1, 2f; paciza x1; braaz x1; brk #0; 2: pacga x1, x1, x0"), 0);

    CHECK_EQ(STATUS_OF("msr dit, #1"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("msr dit, xzr"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("dc cvadp, x0"), _TMFAILURE_ERR);
    CHECK_EQ(READ_REGISTER("dit"), 0);
}

TEST_WITH(lse2_relaxes_alignment_inside_16_bytes, N2)
{
    CHECK_EQ(SIGNAL_WITH("ldar x1, [x0]; stlur x1, [x0, #3]; ldadd x1, x1, [x0]", scratch_line + 5), 0);
    CHECK_EQ(SIGNAL_WITH("1: ldxr w1, [x0]; stxr w1, wzr, [x0]; cbnz w1, 1b", scratch_line + 11), 0);
    CHECK_EQ(SIGNAL_WITH("ldapur x1, [x0, #4]", scratch_line + 5), SIGBUS);
    CHECK_EQ(last_signal.si_addr, scratch_line + 9);
    CHECK_EQ(SIGNAL_WITH("swph w1, w1, [x0]", scratch_line + 15), SIGBUS);
}

static _Alignas(16) uint64_t pair[2];
static atomic_bool is_done;

/* One thread stores pairs of equal words, and the other must never load two that differ. */
#define RACE_ON_PAIR(name, barrier)                                                              \
    static void name(int index)                                                                  \
    {                                                                                            \
        for (uint64_t i = 0, first, second; !is_done; i++) {                                     \
            if (index == 0) {                                                                    \
                __asm__ volatile(barrier "stp %1, %1, %0" : "=Q"(pair) : "r"(i));                \
                continue;                                                                        \
            }                                                                                    \
            __asm__ volatile("ldp %0, %1, %2;" barrier : "=r"(first), "=r"(second) : "Q"(pair)); \
            CHECK_EQ(first, second);                                                             \
            if (i == 5000000)                                                                    \
                is_done = true;                                                                  \
        }                                                                                        \
    }

RACE_ON_PAIR(race_relaxed, "")
RACE_ON_PAIR(race_ordered, "dmb ish;")

TEST_WITH(lse2_makes_pairs_atomic, N2)
{
    run_threads(2, race_relaxed);
}

TEST(pairs_beside_a_barrier_are_atomic_by_default)
{
    run_threads(2, race_ordered);
}
