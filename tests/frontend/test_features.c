#include "frontend/features.h"

#include <criterion/criterion.h>
#include <glib.h>

Test(features, the_default_has_every_feature)
{
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++)
        cr_expect(cpu_has(&cpu_models[0], feature));
}

Test(features, harmless_properties_of_qemu_are_accepted)
{
    CpuModel model = cpu_models[0];
    cr_expect_null(
        cpu_parse_model("max,sve=on,sve128=on,sve256=off,sme=false,pauth=on,pauth-impdef=on,neon=on", &model));
    cr_expect_eq(model.features, cpu_models[0].features);
}

/* The lengths are those that QEMU 10 grants. */
Test(features, properties_choose_the_lengths_of_sve)
{
    static const struct {
        const char *choice;
        unsigned lengths, segments;
    } cases[] = {
        { "max,sve128=on", 0x1, 1 },
        { "max,sve384=on", 0x7, 3 },
        { "max,sve512=on", 0xb, 4 },
        { "max,sve2048=on", 0x808b, 4 },
        { "max,sve512=off", 0x7, 3 },
        { "max,sve384=off", 0xfffb, 4 },
        { "max,sve-max-vq=5,sve384=off", 0x1b, 4 },
        { "max,sve-default-vector-length=32", 0xffff, 2 },
        { "max,sve1024=on,sve-default-vector-length=-1", 0x8b, 8 },
        { "a64fx,sve512=off", 0x3, 2 },
        { "neoverse-v1,sve=off", 0x1, 1 },
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        CpuModel model = { 0 };
        cr_expect_null(cpu_parse_model(cases[i].choice, &model));
        cr_expect(model.lengths == cases[i].lengths && model.segments == cases[i].segments, "-cpu %s", cases[i].choice);
    }
}

Test(features, a_bad_choice_is_named_and_changes_nothing)
{
    static const char *const choices[][2] = {
        { "", "model ''" },
        { "cortex-a9", "model 'cortex-a9'" },
        { "cortex-a53,sve=on", "'sve' needs a model with SVE" },
        { "cortex-a53,sve256=on", "'sve256' needs a model with SVE" },
        { "max,sve200=on", "'sve200' must name a multiple of 128" },
        { "max,sve-max-vq=17", "from 1 to 16, not '17'" },
        { "max,sve-default-vector-length=24", "not '24'" },
        { "max,sve512=on,sve256=off", "'sve256' cannot be turned off" },
        { "max,sve-max-vq=2,sve512=on", "'sve512' needs sve-max-vq=4" },
        { "cortex-a53,sme", "'sme' is not implemented" },
        { "cortex-a53,neon=off", "'neon' cannot be turned off" },
        { "cortex-a53,tme=off,turbo=on", "property 'turbo'" },
        { "cortex-a53,tme=maybe", "not 'maybe'" },
        { "cortex-a53,", "property ''" },
    };
    CpuModel model = cpu_models[0];

    for (size_t i = 0; i < G_N_ELEMENTS(choices); i++) {
        g_autofree char *error = cpu_parse_model(choices[i][0], &model);
        cr_expect(error && strstr(error, choices[i][1]), "-cpu %s", choices[i][0]);
        cr_expect_eq(model.features, cpu_models[0].features);
        cr_expect_str_eq(model.name, "default");
    }
}
