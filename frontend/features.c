#include "frontend/features.h"

#include <fnmatch.h>
#include <glib.h>

/* The ID registers, numbered CRm:op2. */
enum {
    ID_MIDR = 0 << 3 | 0,
    ID_MPIDR = 0 << 3 | 5,
    ID_REVIDR = 0 << 3 | 6,
    ID_FIRST_FEATURES = 2 << 3, /* From here on Linux answers every read, with zero if it knows nothing better. */
    ID_PFR0 = 4 << 3 | 0,
    ID_PFR1 = 4 << 3 | 1,
    ID_ZFR0 = 4 << 3 | 4,
    ID_DFR0 = 5 << 3 | 0,
    ID_ISAR0 = 6 << 3 | 0,
    ID_ISAR1 = 6 << 3 | 1,
    ID_MMFR0 = 7 << 3 | 0,
    ID_MMFR2 = 7 << 3 | 2,
    ID_COUNT = 8 << 3,
};

/* What Linux shows in place of the fields that it hides from EL0. */
static const uint64_t hidden_fields[ID_COUNT] = {
    [ID_MPIDR] = 0x80000000,
    [ID_PFR0] = 0x11,
    [ID_DFR0] = 0x6,
    [ID_MMFR0] = 0xff000000,
};

enum {
    NO_HWCAP = -1,
    HWCAP_BITS = 64,
    ID_FIELD_MASK = 0xf,
};

static const struct {
    const char *name;
    int hwcap;
    unsigned id_register, shift;
    uint64_t level;
} features[FEATURE_COUNT] = {
#define FIELD(id_register, shift) ID_##id_register, shift
#define NO_FIELD ID_COUNT, 0
#define FEATURE(constant, name, hwcap, field, level) { name, hwcap, field, level },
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

typedef struct Model {
    const char *name;
    uint32_t midr;
    FeatureSet features;
    FeatureSet unannounced;
} Model;

/*
 * The first is the default. Libraries pick routines by MIDR_EL1, so each passes for the CPU that it is most like. The
 * default keeps quiet about the features whose routines are slower here than those that they replace.
 */
static const Model models[] = {
    { "default", MIDR_NEOVERSE_N1, ALL_FEATURES, UNANNOUNCED_BY_DEFAULT },
    { "max", MIDR_NEOVERSE_N2, ALL_FEATURES, 0 },
    { "cortex-a53", 0x410fd034, ARMV8_0, 0 },
    { "cortex-a57", 0x411fd070, ARMV8_0, 0 },
    { "cortex-a72", 0x410fd083, ARMV8_0, 0 },
    { "cortex-a76", 0x414fd0b1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0 },
    { "neoverse-n1", MIDR_NEOVERSE_N1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0 },
    { "neoverse-n2", MIDR_NEOVERSE_N2, ALL_FEATURES, 0 },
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

static const Model *model = &models[0];
FeatureSet cpu_features = ALL_FEATURES;
static FeatureSet unannounced = UNANNOUNCED_BY_DEFAULT;

bool cpu_announces(Feature feature)
{
    return cpu_has(feature) && !(unannounced & FEATURE_BIT(feature));
}

static char *apply_switch(PropertyKind kind, const char *name, const char *value, Model *chosen)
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

static char *apply_property(const char *setting, Model *chosen)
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

char *cpu_select_model(const char *choice)
{
    g_auto(GStrv) parts = g_strsplit(choice, ",", -1);
    const char *name = parts[0] ? parts[0] : "";
    const Model *found = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(models); i++) {
        if (strcmp(models[i].name, name) == 0)
            found = &models[i];
    }
    if (!found)
        return g_strdup_printf("unknown CPU model '%s'; see -cpu help", name);

    Model chosen = *found;
    chosen.features |= HAS(TME);
    for (char **setting = parts + 1; *setting; setting++) {
        char *error = apply_property(*setting, &chosen);
        if (error)
            return error;
    }
    model = found;
    cpu_features = chosen.features;
    unannounced = chosen.unannounced;
    return NULL;
}

static void append_announced_features(GString *text, FeatureSet set)
{
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++) {
        if (set & FEATURE_BIT(feature) && features[feature].hwcap != NO_HWCAP)
            g_string_append_printf(text, " %s", features[feature].name);
    }
    g_string_append_c(text, '\n');
}

char *cpu_model_help(void)
{
    GString *text = g_string_new("Available CPUs:\n");
    for (size_t i = 0; i < G_N_ELEMENTS(models); i++) {
        g_string_append_printf(text, "  %-12s", models[i].name);
        append_announced_features(text, models[i].features & ~models[i].unannounced);
    }
    g_string_append(text, "Each has TME, unless it is given as NAME,tme=off.\n");
    return g_string_free(text, false);
}

const char *cpu_model_name(void)
{
    return model->name;
}

const char *cpu_feature_name(Feature feature)
{
    return features[feature].name;
}

static uint64_t hwcap_from(int first)
{
    uint64_t bits = 0;
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++) {
        int bit = features[feature].hwcap - first;
        if (cpu_announces(feature) && bit >= 0 && bit < HWCAP_BITS)
            bits |= UINT64_C(1) << bit;
    }
    return bits;
}

uint64_t cpu_hwcap(void)
{
    return hwcap_from(0);
}

uint64_t cpu_hwcap2(void)
{
    return hwcap_from(HWCAP_BITS);
}

char *cpu_info_text(unsigned processors)
{
    enum {
        HZ_PER_BOGOMIPS = 500000
    };
    GString *text = g_string_new(NULL);
    uint32_t midr = model->midr;

    for (unsigned i = 0; i < processors; i++) {
        g_string_append_printf(text, "processor\t: %u\nBogoMIPS\t: %d.00\nFeatures\t:", i,
                               CPU_COUNTER_HZ / HZ_PER_BOGOMIPS);
        append_announced_features(text, cpu_features & ~unannounced);
        g_string_append_printf(text,
                               "CPU implementer\t: 0x%02x\nCPU architecture: 8\nCPU variant\t: 0x%x\n"
                               "CPU part\t: 0x%03x\nCPU revision\t: %u\n\n",
                               midr >> 24, midr >> 20 & 0xf, midr >> 4 & 0xfff, midr & 0xf);
    }
    return g_string_free(text, false);
}

bool cpu_id_register(unsigned crm, unsigned op2, uint64_t *value)
{
    unsigned id = crm << 3 | op2;
    if (id >= ID_COUNT || (id < ID_FIRST_FEATURES && id != ID_MIDR && id != ID_MPIDR && id != ID_REVIDR))
        return false;

    *value = id == ID_MIDR ? model->midr : hidden_fields[id];
    for (Feature feature = 0; feature < FEATURE_COUNT; feature++) {
        unsigned shift = features[feature].shift;
        uint64_t level = *value >> shift & ID_FIELD_MASK;
        if (cpu_announces(feature) && features[feature].id_register == id && features[feature].level > level)
            *value += (features[feature].level - level) << shift;
    }
    return true;
}
