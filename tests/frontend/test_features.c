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
    CpuModel model = cpu_models[0];

    for (size_t i = 0; i < G_N_ELEMENTS(choices); i++) {
        g_autofree char *error = cpu_parse_model(choices[i][0], &model);
        cr_expect(error && strstr(error, choices[i][1]), "-cpu %s", choices[i][0]);
        cr_expect_eq(model.features, cpu_models[0].features);
        cr_expect_str_eq(model.name, "default");
    }
}
