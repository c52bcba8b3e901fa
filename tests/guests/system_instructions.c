/* System instructions, as far as they are the same on every machine. */
#include "tests/guests/instruction_test.h"

#include <time.h>

TEST(nzcv_holds_four_bits_and_steers_branches)
{
    uint64_t flags, equal;

    __asm__("msr nzcv, %2; mrs %0, nzcv; cset %1, eq" : "=r"(flags), "=r"(equal) : "r"(~0xa0000000UL) : "cc");
    CHECK_EQ(flags, 0x50000000);
    CHECK_EQ(equal, 1);
    __asm__("cmp %1, #2; mrs %0, nzcv" : "=r"(flags) : "r"(1UL) : "cc");
    CHECK_EQ(flags, 0x80000000);
}

/* Halves a number just after FPCR is written, in one straight run of code. */
static uint32_t halve_under(uint64_t fpcr, uint32_t number)
{
    __asm__ volatile("fmov s0, %w0; fmov s1, #0.5; msr fpcr, %1; fmul s0, s0, s1; fmov %w0, s0"
                     : "+r"(number)
                     : "r"(fpcr)
                     : "v0", "v1");
    CHECK_EQ(READ_REGISTER("fpcr"), fpcr);
    return number;
}

TEST(fpcr_applies_to_the_very_next_instruction)
{
    enum {
        UPWARD = 1 << 22,
        TO_ZERO = 3 << 22,
        FLUSH = 1 << 24
    };

    for (int i = 0; i < 20000; i++) {
        CHECK_EQ(halve_under(UPWARD, 5), 3);
        CHECK_EQ(halve_under(TO_ZERO, 7), 3);
        CHECK_EQ(halve_under(FLUSH, 7), 0);
        CHECK_EQ(halve_under(FLUSH | UPWARD, 7), 0);
        CHECK_EQ(halve_under(0, 7), 4);
    }
}

TEST(fpsr_keeps_its_cumulative_flags)
{
    WRITE_REGISTER("fpsr", 0x0800009f);
    CHECK_EQ(READ_REGISTER("fpsr"), 0x0800009f);
    WRITE_REGISTER("fpsr", 0);
    CHECK_EQ(READ_REGISTER("fpsr"), 0);
}

TEST(thread_registers)
{
    uint64_t seen;

    __asm__ volatile("mrs x0, tpidr_el0; msr tpidr_el0, %1; mrs %0, tpidr_el0; msr tpidr_el0, x0"
                     : "=&r"(seen)
                     : "r"(0xfedcba9876543210)
                     : "x0");
    CHECK_EQ(seen, 0xfedcba9876543210);
    CHECK_EQ(READ_REGISTER("tpidrro_el0"), 0);
}

TEST(ssbs_is_one_bit)
{
    WRITE_REGISTER("s3_3_c4_c2_6", ~0UL);
    CHECK_EQ(READ_REGISTER("s3_3_c4_c2_6"), 1 << 12);
    __asm__ volatile(".inst 0xd503403f"); /* msr ssbs, #0 */
    CHECK_EQ(READ_REGISTER("s3_3_c4_c2_6"), 0);
}

TEST(the_counter_runs_at_least_as_long_as_a_sleep)
{
    uint64_t frequency = READ_REGISTER("cntfrq_el0"), before = READ_REGISTER("cntvct_el0");

    CHECK(frequency >= 1000000);
    CHECK_EQ(nanosleep(&(struct timespec){ .tv_nsec = 20000000 }, NULL), 0);
    CHECK(READ_REGISTER("cntvct_el0") - before >= frequency / 100);
}

TEST(dc_zva_clears_exactly_its_block)
{
    uint8_t *page = memset(map_page(PROT_READ | PROT_WRITE), 0xff, 4096);
    size_t block = 4UL << READ_REGISTER("dczid_el0");

    CHECK_EQ(SIGNAL_WITH("dc zva, x0", page + block + 7), 0);
    for (size_t i = 0; i < 4096; i++)
        CHECK_EQ(page[i], i / block == 1 ? 0 : 0xff);
    CHECK_EQ(SIGNAL_WITH("dc zva, x0", map_page(PROT_READ)), SIGSEGV);
}

TEST(rewritten_code_runs_after_cache_maintenance)
{
    uint32_t *code = map_page(PROT_READ | PROT_WRITE | PROT_EXEC);

    for (uint32_t i = 0; i < 100; i++) {
        code[0] = 0x52800000 | i << 5; /* mov w0, #i */
        code[1] = 0xd65f03c0;          /* ret */
        __builtin___clear_cache((char *)code, (char *)(code + 2));
        CHECK_EQ(((uint32_t(*)(void))code)(), i);
    }
}

TEST(hints_barriers_and_prefetches_raise_nothing)
{
    CHECK_EQ(SIGNAL_OF("nop; yield; sev; wfe; sevl; wfe; sevl; nop; hint #16; hint #20; hint #34; hint #127"), 0);
    CHECK_EQ(SIGNAL_OF("dmb ish; dmb ishld; dmb ishst; dmb #0; dsb sy; dsb st; dsb #0; dsb #4; isb"), 0);
    CHECK_EQ(SIGNAL_OF("dc cvau, x0; dc cvac, x0; dc civac, x0; ic ivau, x0"), 0);
    CHECK_EQ(SIGNAL_WITH("prfm pldl1keep, [x0]; prfum pstl2strm, [x0, #-1]; prfm plil3keep, [x0, x0]", 8), 0);
}

TEST(privileged_instructions_are_undefined)
{
    CHECK_EQ(SIGNAL_OF("udf #7"), SIGILL);
    CHECK_EQ(SIGNAL_OF("hvc #0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("smc #0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("hlt #0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("eret"), SIGILL);
    CHECK_EQ(SIGNAL_OF("tlbi vmalle1"), SIGILL);
    CHECK_EQ(SIGNAL_OF("dc ivac, x0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("ic iallu"), SIGILL);
    CHECK_EQ(SIGNAL_OF("msr daifset, #2"), SIGILL);
    CHECK_EQ(SIGNAL_OF("mrs x0, daif"), SIGILL);
    CHECK_EQ(SIGNAL_OF("mrs x0, currentel"), SIGILL);
    CHECK_EQ(SIGNAL_OF("mrs x0, sctlr_el1"), SIGILL);
    CHECK_EQ(SIGNAL_OF("mrs x0, s3_0_c0_c0_1"), SIGILL);
    CHECK_EQ(SIGNAL_OF("msr tpidrro_el0, x0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("msr s3_0_c0_c0_0, x0"), SIGILL);
}

TEST(brk_raises_sigtrap)
{
    CHECK_EQ(SIGNAL_OF("brk #1000"), SIGTRAP);
    CHECK_EQ(*(uint32_t *)last_signal.si_addr, 0xd4207d00);
}
