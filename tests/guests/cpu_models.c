/* What depends on the model of the CPU, or is not in QEMU. */
#include "tests/guests/instruction_test.h"

#include <arm_acle.h>
#include <asm/hwcap.h>
#include <sys/auxv.h>

enum {
    ARMV8_0 = HWCAP_FP | HWCAP_ASIMD | HWCAP_AES | HWCAP_PMULL | HWCAP_SHA1 | HWCAP_SHA2 | HWCAP_CRC32 | HWCAP_CPUID,
    ARMV8_2 = ARMV8_0 | HWCAP_ATOMICS | HWCAP_FPHP | HWCAP_ASIMDHP | HWCAP_ASIMDRDM | HWCAP_LRCPC | HWCAP_DCPOP |
              HWCAP_ASIMDDP,
};

static const uint64_t default_hwcap = ARMV8_2 | HWCAP_JSCVT | HWCAP_FCMA | HWCAP_SHA3 | HWCAP_SHA512 | HWCAP_ASIMDFHM |
                                      HWCAP_DIT | HWCAP_ILRCPC | HWCAP_FLAGM | HWCAP_SB | HWCAP_PACA | HWCAP_PACG;
static const uint64_t default_hwcap2 =
    HWCAP2_DCPODP | HWCAP2_FLAGM2 | HWCAP2_FRINT | HWCAP2_I8MM | HWCAP2_DGH | HWCAP2_RNG | HWCAP2_BTI;

/* AT_HWCAP, a field of an ID register and an instruction must all tell the same story. */
#define CHECK_FEATURE_IN(entry, hwcap, id_register, shift, level, code)              \
    do {                                                                             \
        bool announced = getauxval(entry) & (hwcap);                                 \
        CHECK_EQ((READ_REGISTER(id_register) >> (shift)&0xf) >= (level), announced); \
        CHECK_EQ(SIGNAL_OF(code), announced ? 0 : SIGILL);                           \
    } while (0)
#define CHECK_FEATURE(...) CHECK_FEATURE_IN(AT_HWCAP, __VA_ARGS__)
#define CHECK_FEATURE2(...) CHECK_FEATURE_IN(AT_HWCAP2, __VA_ARGS__)

static void check_model(uint64_t hwcap, uint64_t hwcap2, unsigned part)
{
    CHECK_EQ(getauxval(AT_HWCAP), hwcap);
    CHECK_EQ(getauxval(AT_HWCAP2), hwcap2);
    CHECK_EQ(READ_REGISTER("midr_el1") >> 4 & 0xfff, part);

    CHECK_FEATURE(HWCAP_AES, "id_aa64isar0_el1", 4, 1, "aese v0.16b, v0.16b");
    CHECK_FEATURE(HWCAP_PMULL, "id_aa64isar0_el1", 4, 2, "pmull v0.1q, v0.1d, v0.1d");
    CHECK_FEATURE(HWCAP_SHA1, "id_aa64isar0_el1", 8, 1, "sha1h s0, s0");
    CHECK_FEATURE(HWCAP_SHA2, "id_aa64isar0_el1", 12, 1, "sha256su0 v0.4s, v0.4s");
    CHECK_FEATURE(HWCAP_SHA512, "id_aa64isar0_el1", 12, 2, ".inst 0xcec08000");
    CHECK_FEATURE(HWCAP_CRC32, "id_aa64isar0_el1", 16, 1, "crc32b w0, w0, w0");
    CHECK_FEATURE(HWCAP_ATOMICS, "id_aa64isar0_el1", 20, 2, "ldadd x1, x1, [x0]");
    CHECK_FEATURE(HWCAP_ATOMICS, "id_aa64isar0_el1", 20, 2, "cas x1, x1, [x0]");
    CHECK_FEATURE(HWCAP_ASIMDRDM, "id_aa64isar0_el1", 28, 1, "sqrdmlah v0.4s, v0.4s, v0.4s");
    CHECK_FEATURE(HWCAP_ASIMDDP, "id_aa64isar0_el1", 44, 1, "udot v0.4s, v0.16b, v0.16b");
    CHECK_FEATURE(HWCAP_FLAGM, "id_aa64isar0_el1", 52, 1, ".inst 0xd500401f");
    CHECK_FEATURE(HWCAP_DCPOP, "id_aa64isar1_el1", 0, 1, "dc cvap, x0");
    CHECK_FEATURE(HWCAP_PACA, "id_aa64isar1_el1", 8, 1, ".inst 0xdac10020");
    CHECK_FEATURE(HWCAP_JSCVT, "id_aa64isar1_el1", 12, 1, ".inst 0x1e7e0000");
    CHECK_FEATURE(HWCAP_LRCPC, "id_aa64isar1_el1", 20, 1, "ldapr x0, [x0]");
    CHECK_FEATURE(HWCAP_ILRCPC, "id_aa64isar1_el1", 20, 2, ".inst 0xd9400000");
    CHECK_FEATURE(HWCAP_SB, "id_aa64isar1_el1", 36, 1, ".inst 0xd50330ff");
    CHECK_FEATURE(HWCAP_FPHP, "id_aa64pfr0_el1", 16, 1, "fadd h0, h0, h0");
    CHECK_FEATURE(HWCAP_ASIMDHP, "id_aa64pfr0_el1", 20, 1, "fadd v0.8h, v0.8h, v0.8h");
    CHECK_FEATURE(HWCAP_SHA3, "id_aa64isar0_el1", 32, 1, ".inst 0xce000000");
    CHECK_FEATURE(HWCAP_ASIMDFHM, "id_aa64isar0_el1", 48, 1, ".inst 0x0e20ec00");
    CHECK_FEATURE(HWCAP_FCMA, "id_aa64isar1_el1", 16, 1, ".inst 0x6e80c400");
    CHECK_FEATURE(HWCAP_PACG, "id_aa64isar1_el1", 28, 1, ".inst 0x9ac03000");
    CHECK_FEATURE(HWCAP_DIT, "id_aa64pfr0_el1", 48, 1, ".inst 0xd53b42a0");
    CHECK_FEATURE2(HWCAP2_FLAGM2, "id_aa64isar0_el1", 52, 2, ".inst 0xd500405f");
    CHECK_FEATURE2(HWCAP2_RNG, "id_aa64isar0_el1", 60, 1, ".inst 0xd53b2400");
    CHECK_FEATURE2(HWCAP2_DCPODP, "id_aa64isar1_el1", 0, 2, ".inst 0xd50b7d20");
    CHECK_FEATURE2(HWCAP2_FRINT, "id_aa64isar1_el1", 32, 1, ".inst 0x1e284000");
    CHECK_FEATURE2(HWCAP2_I8MM, "id_aa64isar1_el1", 52, 1, ".inst 0x4e80a400");
    /* LOR and SSBS are not announced. The models with the atomics have them. */
    CHECK_EQ(SIGNAL_OF("mrs x0, s3_3_c4_c2_6"), hwcap & HWCAP_ATOMICS ? 0 : SIGILL);
    CHECK_EQ(SIGNAL_OF("ldlar x1, [x0]; stllr x1, [x0]"), hwcap & HWCAP_ATOMICS ? 0 : SIGILL);

    CHECK_EQ(READ_REGISTER("id_aa64isar0_el1") >> 24 & 0xf, 1);
    CHECK_EQ(SIGNAL_OF("ttest x0"), 0);
}

TEST(default_model)
{
    check_model(default_hwcap, default_hwcap2, 0xd0c);
}

TEST_WITH(cortex_a53, "-cpu cortex-a53")
{
    check_model(ARMV8_0, 0, 0xd03);
}

TEST_WITH(cortex_a57, "-cpu cortex-a57")
{
    check_model(ARMV8_0, 0, 0xd07);
}

TEST_WITH(cortex_a72, "-cpu cortex-a72")
{
    check_model(ARMV8_0, 0, 0xd08);
}

TEST_WITH(cortex_a76, "-cpu cortex-a76")
{
    check_model(ARMV8_2, 0, 0xd0b);
}

TEST_WITH(neoverse_n1, "-cpu neoverse-n1,sve=off")
{
    check_model(ARMV8_2, 0, 0xd0c);
}

TEST_WITH(pointer_authentication_can_be_turned_off, "-cpu default,pauth=off")
{
    check_model(default_hwcap & ~(HWCAP_PACA | HWCAP_PACG), default_hwcap2, 0xd0c);
}

TEST_WITH(tme_can_be_turned_off, "-cpu max,tme=off")
{
    CHECK_EQ(READ_REGISTER("id_aa64isar0_el1") >> 24 & 0xf, 0);
    CHECK_EQ(SIGNAL_OF("tstart x0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("ttest x0"), SIGILL);
    CHECK_EQ(SIGNAL_OF("tcancel #0"), SIGILL);
}

TEST(caches_have_64_byte_lines_and_need_ic_ivau)
{
    CHECK_EQ(READ_REGISTER("ctr_el0"), 0x9444c004);
    CHECK_EQ(READ_REGISTER("dczid_el0"), 4);
}

TEST_WITH(the_reservation_granule_follows_the_option, "--granule=256")
{
    CHECK_EQ(4 << (READ_REGISTER("ctr_el0") >> 20 & 0xf), 256);
}

TEST(pointer_authentication_hints_change_nothing)
{
    uint64_t signed_pointer;

    __asm__("mov x30, #0x1234; hint #25; mov %0, x30; hint #29; hint #7" : "=&r"(signed_pointer) : : "x30");
    CHECK_EQ(signed_pointer, 0x1234);
}

TEST(cache_maintenance_faults_where_a_load_would)
{
    char *readable = map_page(PROT_READ), *closed = map_page(PROT_NONE);

    CHECK_EQ(SIGNAL_WITH("dc cvau, x0; dc civac, x0; ic ivau, x0", readable), 0);
    CHECK_EQ(SIGNAL_WITH("dc cvau, x0; ic ivau, x0; dc zva, x0", (uint64_t)scratch_line | 0x5aUL << 56), 0);
    CHECK_EQ(SIGNAL_WITH("dc civac, x0", closed + 5), SIGSEGV);
    CHECK_EQ(last_signal.si_addr, closed + 5);
    CHECK_EQ(last_signal.si_code, SEGV_ACCERR);
    CHECK_EQ(SIGNAL_WITH("ic ivau, x0", 64), SIGSEGV);
    CHECK_EQ(last_signal.si_code, SEGV_MAPERR);
}

TEST(ordered_accesses_must_be_aligned)
{
    CHECK_EQ(SIGNAL_WITH("ldar w1, [x0]", scratch_line + 2), SIGBUS);
    CHECK_EQ(last_signal.si_addr, scratch_line + 2);
    CHECK_EQ(SIGNAL_WITH("stlr x1, [x0]", scratch_line + 4), SIGBUS);
    CHECK_EQ(SIGNAL_WITH("ldaprh w1, [x0]", scratch_line + 1), SIGBUS);
    CHECK_EQ(SIGNAL_WITH("stlrb w1, [x0]; ldr x1, [x0]", scratch_line + 1), 0);
}

TEST(transactions_allow_only_some_system_instructions)
{
    CHECK_EQ(STATUS_OF("dmb ish; isb; dsb #0; dsb #4; yield; sev; wfe; sevl; wfe; hint #25; hint #34"), 0);
    CHECK_EQ(STATUS_OF("mrs x1, nzcv; msr nzcv, x1; mrs x1, fpcr; msr fpcr, x1; mrs x1, fpsr; msr fpsr, x1"), 0);
    CHECK_EQ(STATUS_OF("mov x1, #1 << 24; msr fpcr, x1; msr fpcr, xzr"), 0);
    CHECK_EQ(STATUS_OF("mrs x1, tpidr_el0; mrs x1, ctr_el0; mrs x1, dczid_el0; mrs x1, cntvct_el0"), 0);
    CHECK_EQ(STATUS_OF("dc zva, x0; prfm pldl1keep, [x0]"), 0);

    CHECK_EQ(STATUS_OF("brk #0"), _TMFAILURE_DBG);
    CHECK_EQ(STATUS_OF("svc #0"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("udf #0"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("dsb ishld"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("wfi"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("esb"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("msr tpidr_el0, xzr"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("msr s3_3_c4_c2_6, xzr"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("mrs x1, midr_el1"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("dc cvau, x0"), _TMFAILURE_ERR);
    CHECK_EQ(STATUS_OF("ic ivau, x0"), _TMFAILURE_ERR);
}

TEST_WITH(esb_is_a_plain_hint_without_ras, "-cpu cortex-a57")
{
    CHECK_EQ(STATUS_OF("esb"), 0);
}

TEST_WITH(armv8_0_converts_halves_but_does_not_compute_in_them, "-cpu cortex-a53")
{
    CHECK_EQ(SIGNAL_OF("fcvt h0, s0\n fcvt d0, h0\n fcvtl v0.4s, v0.4h"), 0);
    CHECK_EQ(SIGNAL_OF("fcvtzs w1, h0"), SIGILL);
    WRITE_REGISTER("fpcr", 1 << 19); /* FZ16 */
    CHECK_EQ(READ_REGISTER("fpcr"), 0);
}
