/* The expected values of registers are QEMU 10's for the same models, plus TME. */
#include "frontend/features.h"

#include <criterion/criterion.h>
#include <glib.h>

static uint64_t id_register(unsigned crm, unsigned op2)
{
    uint64_t value;
    cr_assert(cpu_id_register(crm, op2, &value));
    return value;
}

Test(features, a_neoverse_n1_announces_its_features)
{
    cr_assert_null(cpu_select_model("neoverse-n1"));
    cr_expect_eq(cpu_hwcap(), 0x119ffb);
    cr_expect_eq(cpu_hwcap2(), 0);
    cr_expect_eq(id_register(0, 0), 0x414fd0c1);
    cr_expect_eq(id_register(4, 0), 0x110011);
    cr_expect_eq(id_register(6, 0), 0x100011211120);
    cr_expect_eq(id_register(6, 1), 0x100001);
}

Test(features, a_neoverse_n2_announces_its_features)
{
    cr_assert_null(cpu_select_model("neoverse-n2"));
    cr_expect_eq(cpu_hwcap(), 0xeffffffb);
    cr_expect_eq(id_register(6, 0), 0x1021111111212120);
    cr_expect_eq(id_register(7, 2), 0x100000000);
    /* But pointer authentication is at its first level. */
    cr_expect_eq(id_register(6, 1), 0x11101110211102);
}

Test(features, cpuinfo_has_a_paragraph_for_each_processor)
{
    cr_assert_null(cpu_select_model("cortex-a72"));
    g_autofree char *text = cpu_info_text(2);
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

Test(features, the_default_has_every_feature)
{
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++)
        cr_expect(cpu_has(feature));
    cr_expect_str_eq(cpu_model_name(), "default");
}

Test(features, tme_is_on_unless_it_is_turned_off)
{
    cr_assert_null(cpu_select_model("cortex-a53"));
    cr_expect_eq(id_register(6, 0), 0x1011120);
    cr_assert_null(cpu_select_model("cortex-a53,tme=off"));
    cr_expect_eq(id_register(6, 0), 0x11120);
    cr_assert_null(cpu_select_model("cortex-a53,tme=off,tme"));
    cr_expect(cpu_has(FEATURE_TME));
}

Test(features, harmless_properties_of_qemu_are_accepted)
{
    FeatureSet all = cpu_features;
    cr_expect_null(cpu_select_model("max,sve=on,sve128=on,sve256=off,sme=false,pauth=on,pauth-impdef=on,neon=on"));
    cr_expect_eq(cpu_features, all);
}

Test(features, a_bad_choice_is_named_and_changes_nothing)
{
    static const char *const choices[][2] = {
        { "", "model ''" },
        { "cortex-a9", "model 'cortex-a9'" },
        { "cortex-a53,sve=on", "'sve' needs a model with SVE" },
        { "max,sve256=on", "'sve256' is not implemented" },
        { "cortex-a53,sme", "'sme' is not implemented" },
        { "cortex-a53,neon=off", "'neon' cannot be turned off" },
        { "cortex-a53,tme=off,turbo=on", "property 'turbo'" },
        { "cortex-a53,tme=maybe", "not 'maybe'" },
        { "cortex-a53,", "property ''" },
    };
    FeatureSet all = cpu_features;

    for (size_t i = 0; i < G_N_ELEMENTS(choices); i++) {
        g_autofree char *error = cpu_select_model(choices[i][0]);
        cr_expect(error && strstr(error, choices[i][1]), "-cpu %s", choices[i][0]);
        cr_expect_eq(cpu_features, all);
        cr_expect_str_eq(cpu_model_name(), "default");
    }
}
