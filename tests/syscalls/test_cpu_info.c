/* The expected values of registers are QEMU 10's for the same models, plus TME. */
#include "syscalls/loader/cpu_info.h"

#include <criterion/criterion.h>
#include <glib.h>

static CpuModel model;

static uint64_t id_register(unsigned crm, unsigned op2)
{
    IdRegisters ids = cpu_info_id_registers(&model);

    cr_assert(ids.readable >> (crm << 3 | op2) & 1);
    return ids.values[crm << 3 | op2];
}

Test(cpu_info, a_neoverse_n1_announces_its_features)
{
    cr_assert_null(cpu_parse_model("neoverse-n1", &model));
    cr_expect_eq(cpu_info_hwcap(&model), 0x119ffb);
    cr_expect_eq(cpu_info_hwcap2(&model), 0);
    cr_expect_eq(id_register(0, 0), 0x414fd0c1);
    cr_expect_eq(id_register(4, 0), 0x110011);
    cr_expect_eq(id_register(6, 0), 0x100011211120);
    cr_expect_eq(id_register(6, 1), 0x100001);
}

Test(cpu_info, a_neoverse_n2_announces_its_features)
{
    cr_assert_null(cpu_parse_model("neoverse-n2", &model));
    cr_expect_eq(cpu_info_hwcap(&model), 0xeffffffb);
    cr_expect_eq(id_register(6, 0), 0x1021111111212120);
    cr_expect_eq(id_register(7, 2), 0x100000000);
    /* But pointer authentication is at its first level. */
    cr_expect_eq(id_register(6, 1), 0x11101110211102);
}

Test(cpu_info, cpuinfo_has_a_paragraph_for_each_processor)
{
    cr_assert_null(cpu_parse_model("cortex-a72", &model));
    g_autofree char *text = cpu_info_text(&model, 2);
    g_auto(GStrv) paragraphs = g_strsplit(text, "\n\n", -1);

    cr_assert_eq(g_strv_length(paragraphs), 3);
    cr_expect_str_eq(paragraphs[1], "processor\t: 1\n"
                                    "BogoMIPS\t: 2000.00\n"
                                    "Features\t: fp asimd aes pmull sha1 sha2 crc32 cpuid\n"
                                    "CPU implementer\t: 0x41\n"
                                    "CPU architecture: 8\n"
                                    "CPU variant\t: 0x0\n"
                                    "CPU part\t: 0xd08\n"
                                    "CPU revision\t: 3");
    cr_expect_str_empty(paragraphs[2]);
}

Test(cpu_info, tme_is_on_unless_it_is_turned_off)
{
    cr_assert_null(cpu_parse_model("cortex-a53", &model));
    cr_expect_eq(id_register(6, 0), 0x1011120);
    cr_assert_null(cpu_parse_model("cortex-a53,tme=off", &model));
    cr_expect_eq(id_register(6, 0), 0x11120);
    cr_assert_null(cpu_parse_model("cortex-a53,tme=off,tme", &model));
    cr_expect(cpu_has(&model, FEATURE_TME));
}
