#include "frontend/features.h"

#include <fnmatch.h>
#include <glib.h>

enum {
    ID_FIELD_MASK = 0xf,
};

static const struct {
    unsigned id_register, shift;
    uint64_t level;
} fields[FEATURE_COUNT] = {
#define FIELD(id_register, shift) ID_##id_register, shift
#define NO_FIELD ID_REGISTER_COUNT, 0
#define FEATURE(constant, field, level) { field, level },
#include "frontend/features.def"
#undef FEATURE
};

#define HAS(constant) FEATURE_BIT(FEATURE_##constant)
#define ARMV8_0 (HAS(FP) | HAS(ASIMD) | HAS(CPUID) | HAS(AES) | HAS(PMULL) | HAS(SHA1) | HAS(SHA2) | HAS(CRC32))
#define ARMV8_2 (ARMV8_0 | HAS(LSE) | HAS(RDM) | HAS(LOR) | HAS(FP16) | HAS(ASIMD16) | HAS(DPB) | HAS(RAS))
#define ALL_FEATURES (FEATURE_BIT(FEATURE_COUNT) - 1)
#define SVE_FEATURES                                                                                     \
    (HAS(SVE) | HAS(SVE2) | HAS(SVEAES) | HAS(SVEPMULL) | HAS(SVEBITPERM) | HAS(SVESHA3) | HAS(SVESM4) | \
     HAS(SVEI8MM) | HAS(SVEBF16))
#define UNANNOUNCED_BY_DEFAULT (SVE_FEATURES | HAS(LSE2) | HAS(BF16) | HAS(SM3) | HAS(SM4))

enum {
    MIDR_NEOVERSE_N1 = 0x414fd0c1,
    MIDR_NEOVERSE_N2 = 0x410fd493,
};

/*
 * Libraries pick routines by MIDR_EL1, so each model passes for the CPU that it is most like. The
 * default keeps quiet about the features whose routines are slower here than those that they replace.
 */
const CpuModel cpu_models[] = {
    { "default", MIDR_NEOVERSE_N1, ALL_FEATURES, UNANNOUNCED_BY_DEFAULT },
    { "max", MIDR_NEOVERSE_N2, ALL_FEATURES, 0 },
    { "cortex-a53", 0x410fd034, ARMV8_0, 0 },
    { "cortex-a57", 0x411fd070, ARMV8_0, 0 },
    { "cortex-a72", 0x410fd083, ARMV8_0, 0 },
    { "cortex-a76", 0x414fd0b1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0 },
    { "neoverse-n1", MIDR_NEOVERSE_N1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0 },
    { "neoverse-n2", MIDR_NEOVERSE_N2, ALL_FEATURES, 0 },
    { 0 },
};

typedef enum PropertyKind {
    PROPERTY_TME,
    PROPERTY_SVE,
    PROPERTY_PAUTH,
    PROPERTY_OFF,     /* Turns on something that is not implemented. */
    PROPERTY_ON,      /* Turns off something that no model can do without. */
    PROPERTY_IGNORED, /* Tunes something that is not implemented, or that EL0 cannot see. */
} PropertyKind;

/* Ours, then QEMU's. The first pattern that matches applies. */
static const struct {
    const char *pattern;
    PropertyKind kind;
} properties[] = {
    { "tme", PROPERTY_TME },
    { "pauth-*", PROPERTY_IGNORED },
    { "s?e-default-vector-length", PROPERTY_IGNORED },
    { "sve-max-vq", PROPERTY_IGNORED },
    { "lpa2", PROPERTY_IGNORED },
    { "pmu", PROPERTY_IGNORED },
    { "pauth", PROPERTY_PAUTH },
    { "sve", PROPERTY_SVE },
    { "sve128", PROPERTY_SVE },
    { "sve*", PROPERTY_OFF },
    { "sme*", PROPERTY_OFF },
    { "aarch64", PROPERTY_ON },
    { "neon", PROPERTY_ON },
    { "vfp", PROPERTY_ON },
};

static char *apply_switch(PropertyKind kind, const char *name, const char *value, CpuModel *chosen)
{
    bool on = g_strv_contains((const char *[]){ "on", "yes", "true", NULL }, value);
    if (!on && !g_strv_contains((const char *[]){ "off", "no", "false", NULL }, value))
        return g_strdup_printf("CPU property '%s' must be on or off, not '%s'", name, value);
    if (kind == PROPERTY_OFF && on)
        return g_strdup_printf("CPU property '%s' is not implemented; leave it out or use %s=off", name, name);
    if (kind == PROPERTY_ON && !on)
        return g_strdup_printf("CPU property '%s' cannot be turned off; leave it out", name);
    if (kind == PROPERTY_SVE && on && !(chosen->features & HAS(SVE)))
        return g_strdup_printf("CPU property '%s' needs a model with SVE, such as neoverse-n2", name);
    FeatureSet switched = kind == PROPERTY_TME     ? HAS(TME)
                          : kind == PROPERTY_SVE   ? SVE_FEATURES
                          : kind == PROPERTY_PAUTH ? HAS(PACA) | HAS(PACG)
                                                   : 0;
    chosen->features = on ? chosen->features | switched : chosen->features & ~switched;
    chosen->unannounced &= ~switched;
    return NULL;
}

static char *apply_property(const char *setting, CpuModel *chosen)
{
    const char *equals = strchr(setting, '=');
    g_autofree char *name = equals ? g_strndup(setting, equals - setting) : g_strdup(setting);

    for (size_t i = 0; i < G_N_ELEMENTS(properties); i++) {
        if (fnmatch(properties[i].pattern, name, 0) != 0)
            continue;
        if (properties[i].kind == PROPERTY_IGNORED)
            return NULL;
        return apply_switch(properties[i].kind, name, equals ? equals + 1 : "on", chosen);
    }
    return g_strdup_printf("unknown CPU property '%s'; see -cpu help", name);
}

char *cpu_parse_model(const char *choice, CpuModel *model)
{
    g_auto(GStrv) parts = g_strsplit(choice, ",", -1);
    const char *name = parts[0] ? parts[0] : "";
    const CpuModel *found = cpu_models;

    while (found->name && strcmp(found->name, name) != 0)
        found++;
    if (!found->name)
        return g_strdup_printf("unknown CPU model '%s'; see -cpu help", name);

    CpuModel chosen = *found;
    chosen.features |= HAS(TME);
    for (char **setting = parts + 1; *setting; setting++) {
        char *error = apply_property(*setting, &chosen);
        if (error)
            return error;
    }
    *model = chosen;
    return NULL;
}

uint64_t cpu_id_register(const CpuModel *model, unsigned id)
{
    uint64_t value = id == ID_MIDR ? model->midr : 0;

    for (Feature feature = 0; feature < FEATURE_COUNT; feature++) {
        unsigned shift = fields[feature].shift;
        uint64_t level = value >> shift & ID_FIELD_MASK;
        if (fields[feature].id_register == id && cpu_announces(model, feature) && fields[feature].level > level)
            value += (fields[feature].level - level) << shift;
    }
    return value;
}
