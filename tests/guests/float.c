/* FPCR and FPSR across what single instructions cannot show: other code, signals, threads and processes. */
#include "tests/guests/instruction_test.h"

enum {
    IOC = 1 << 0,
    DZC = 1 << 1,
    IDC = 1 << 7,
    ROUND_UP = 1 << 22,
    FZ = 1 << 24,
    DN = 1 << 25,
};

static uint32_t divide(float n, float m)
{
    uint32_t bits;

    __asm__ volatile("fdiv s0, %s1, %s2\n fmov %w0, s0" : "=r"(bits) : "w"(n), "w"(m) : "v0");
    return bits;
}

/* 5/6 rounds down to the nearest float. */
static bool rounds_up(void)
{
    return divide(5, 6) == 0x3f555556;
}

TEST(translating_much_code_raises_no_exception)
{
    enum {
        RET = (int)0xd65f03c0,
        WORDS = 1024
    };

    WRITE_REGISTER("fpsr", DZC);
    for (unsigned pages = 0; pages < 8; pages++) {
        int *code = map_page(PROT_READ | PROT_WRITE | PROT_EXEC);
        for (unsigned i = 0; i < WORDS; i++)
            code[i] = RET;
        __builtin___clear_cache((char *)code, (char *)(code + WORDS));
        for (unsigned i = 0; i < WORDS; i++)
            ((void (*)(void))(code + i))();
    }
    CHECK_EQ(READ_REGISTER("fpsr"), DZC);
}

static void disturb(int number)
{
    (void)number;
    WRITE_REGISTER("fpcr", FZ);
    WRITE_REGISTER("fpsr", 0);
    divide(0, 0);
}

TEST(return_from_a_signal_restores_rounding_and_exceptions)
{
    signal(SIGUSR1, disturb);
    WRITE_REGISTER("fpcr", ROUND_UP);
    WRITE_REGISTER("fpsr", 0);
    divide(1, 0);
    raise(SIGUSR1);
    CHECK_EQ(READ_REGISTER("fpsr"), DZC);
    CHECK(rounds_up());
}

TEST(rounding_and_exceptions_survive_a_fault)
{
    WRITE_REGISTER("fpcr", ROUND_UP);
    WRITE_REGISTER("fpsr", 0);
    CHECK_EQ(SIGNAL_WITH("fmov s0, wzr\n fdiv s0, s0, s0\n ldr x1, [x0]", 0), SIGSEGV);
    CHECK_EQ(READ_REGISTER("fpsr"), IOC);
    CHECK(rounds_up());
}

static void check_inherited(void)
{
    CHECK_EQ(READ_REGISTER("fpsr"), DZC);
    CHECK(rounds_up());
    disturb(0);
}

static void check_inherited_by_thread(int index)
{
    (void)index;
    check_inherited();
}

TEST(threads_and_children_start_with_a_copy_of_both_registers)
{
    WRITE_REGISTER("fpcr", ROUND_UP);
    WRITE_REGISTER("fpsr", 0);
    divide(1, 0);
    CHECK_EQ(status_of_child(check_inherited), 0);
    run_threads(2, check_inherited_by_thread);
    check_inherited();
}

TEST(flushing_applies_to_a_result_from_just_before_it_was_switched_on)
{
    uint64_t is_zero, fpsr;

    __asm__ volatile("msr fpcr, %2\n msr fpsr, xzr\n fmov s0, %w4\n fadd s0, s0, s0\n"
                     "msr fpcr, %3\n fcmp s0, #0.0\n cset %0, eq\n mrs %1, fpsr"
                     : "=r"(is_zero), "=r"(fpsr)
                     : "r"((uint64_t)DN), "r"((uint64_t)FZ), "r"(1)
                     : "v0", "cc");
    CHECK_EQ(is_zero, 1);
    CHECK_EQ(fpsr, IDC);
}

TEST(reading_the_flags_of_a_comparison_does_not_raise_its_exception_again)
{
    uint64_t is_unordered, fpsr;

    __asm__ volatile("movi d0, #-1\n fcmpe d0, d0\n msr fpsr, xzr\n cset %0, vs\n mrs %1, fpsr"
                     : "=r"(is_unordered), "=r"(fpsr)
                     :
                     : "v0", "cc");
    CHECK_EQ(is_unordered, 1);
    CHECK_EQ(fpsr, 0);
}
