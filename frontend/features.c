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
#define NEOVERSE_V1                                                                                                   \
    (ARMV8_2 | HAS(RCPC) | HAS(RCPC2) | HAS(DOTPROD) | HAS(SSBS) | HAS(JSCVT) | HAS(FCMA) | HAS(SHA3) | HAS(SHA512) | \
     HAS(SM3) | HAS(SM4) | HAS(FHM) | HAS(DIT) | HAS(LSE2) | HAS(FLAGM) | HAS(PACA) | HAS(PACG) | HAS(DPB2) |         \
     HAS(I8MM) | HAS(BF16) | HAS(DGH) | HAS(RNG) | HAS(SVE) | HAS(SVEI8MM) | HAS(SVEBF16))

#define LENGTH(segments) (1U << ((segments)-1))
#define UP_TO(segments) ((1U << (segments)) - 1)

enum {
    SEGMENT_BYTES = 16,
    ONLY_128_BITS = LENGTH(1),
    POWERS_OF_TWO = LENGTH(1) | LENGTH(2) | LENGTH(4) | LENGTH(8) | LENGTH(16),
    ALL_LENGTHS = UP_TO(SVE_MOST_SEGMENTS),
    USUAL_START_SEGMENTS = 4, /* Unless told otherwise, QEMU starts a program with at most 512 bits. */
};

enum {
    MIDR_NEOVERSE_N1 = 0x414fd0c1,
    MIDR_NEOVERSE_N2 = 0x410fd493,
};

/*
 * Libraries pick routines by MIDR_EL1, so each model passes for the CPU that it is most like. The
 * default keeps quiet about the features whose routines are slower here than those that they replace.
 */
const CpuModel cpu_models[] = {
    { "default", MIDR_NEOVERSE_N1, ALL_FEATURES, UNANNOUNCED_BY_DEFAULT, ONLY_128_BITS, 1 },
    { "max", MIDR_NEOVERSE_N2, ALL_FEATURES, 0, ALL_LENGTHS, 1 },
    { "cortex-a53", 0x410fd034, ARMV8_0, 0, ONLY_128_BITS, 1 },
    { "cortex-a57", 0x411fd070, ARMV8_0, 0, ONLY_128_BITS, 1 },
    { "cortex-a72", 0x410fd083, ARMV8_0, 0, ONLY_128_BITS, 1 },
    { "cortex-a76", 0x414fd0b1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0, ONLY_128_BITS, 1 },
    { "neoverse-n1", MIDR_NEOVERSE_N1, ARMV8_2 | HAS(RCPC) | HAS(DOTPROD) | HAS(SSBS), 0, ONLY_128_BITS, 1 },
    { "neoverse-n2", MIDR_NEOVERSE_N2, ALL_FEATURES, 0, ONLY_128_BITS, 1 },
    { "neoverse-v1", 0x411fd402, NEOVERSE_V1, 0, LENGTH(1) | LENGTH(2), 2 },
    { "a64fx", 0x461f0010, ARMV8_2 | HAS(FCMA) | HAS(SVE), 0, POWERS_OF_TWO &UP_TO(4), 4 },
    { 0 },
};

typedef enum PropertyKind {
    PROPERTY_TME,
    PROPERTY_SVE,
    PROPERTY_LENGTH, /* Turns one length of SVE on or off. */
    PROPERTY_LONGEST,
    PROPERTY_START_LENGTH,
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
    { "sme-default-vector-length", PROPERTY_IGNORED },
    { "sve-default-vector-length", PROPERTY_START_LENGTH },
    { "sve-max-vq", PROPERTY_LONGEST },
    { "lpa2", PROPERTY_IGNORED },
    { "pmu", PROPERTY_IGNORED },
    { "pauth", PROPERTY_PAUTH },
    { "sve", PROPERTY_SVE },
    { "sve[0-9]*", PROPERTY_LENGTH },
    { "sme*", PROPERTY_OFF },
    { "aarch64", PROPERTY_ON },
    { "neon", PROPERTY_ON },
    { "vfp", PROPERTY_ON },
};

/* What the properties ask of SVE's lengths. All is zero where they say nothing. */
typedef struct LengthRequest {
    SveLengths on, off;
    unsigned longest, start; /* In segments. */
} LengthRequest;

static char *announce_sve(const char *name, CpuModel *chosen)
{
    if (!(chosen->features & HAS(SVE)))
        return g_strdup_printf("CPU property '%s' needs a model with SVE, such as max", name);
    chosen->unannounced &= ~SVE_FEATURES;
    return NULL;
}

static char *switch_length(const char *name, bool on, CpuModel *chosen, LengthRequest *request)
{
    const unsigned segment_bits = 8 * SEGMENT_BYTES, most_bits = SVE_MOST_SEGMENTS * segment_bits;
    guint64 bits;

    if (!g_ascii_string_to_unsigned(name + strlen("sve"), 10, 1, most_bits, &bits, NULL) || bits % segment_bits)
        return g_strdup_printf("CPU property '%s' must name a multiple of 128 bits, up to %u", name, most_bits);
    SveLengths length = LENGTH(bits / segment_bits);
    request->on = on ? request->on | length : request->on & ~length;
    request->off = on ? request->off & ~length : request->off | length;
    return on ? announce_sve(name, chosen) : NULL;
}

static char *set_longest(const char *name, const char *value, CpuModel *chosen, LengthRequest *request)
{
    guint64 segments;

    if (!g_ascii_string_to_unsigned(value, 10, 1, SVE_MOST_SEGMENTS, &segments, NULL))
        return g_strdup_printf("CPU property '%s' must be from 1 to %d, not '%s'", name, SVE_MOST_SEGMENTS, value);
    request->longest = segments;
    return announce_sve(name, chosen);
}

static char *set_start_length(const char *name, const char *value, CpuModel *chosen, LengthRequest *request)
{
    guint64 bytes = SVE_LONGEST_REQUEST;

    if (strcmp(value, "-1") != 0 &&
        (!g_ascii_string_to_unsigned(value, 10, 1, SVE_LONGEST_REQUEST, &bytes, NULL) || bytes % SEGMENT_BYTES))
        return g_strdup_printf("CPU property '%s' must be -1 or a multiple of 16 bytes, up to %d, not '%s'", name,
                               SVE_LONGEST_REQUEST, value);
    request->start = bytes / SEGMENT_BYTES;
    chosen->unannounced &= ~SVE_FEATURES;
    return NULL;
}

/*
 * QEMU's rules. A length that is turned on brings the shorter powers of two with it, since Arm requires those. So one
 * of them that is turned off takes all longer lengths with it.
 */
static char *choose_lengths(const LengthRequest *request, CpuModel *chosen)
{
    bool stands_for_max = chosen->name == cpu_models[0].name; /* Which is QEMU's default. */
    unsigned lengths = stands_for_max ? ALL_LENGTHS : chosen->lengths;
    unsigned longest = request->longest ? request->longest : request->on ? g_bit_storage(request->on) : 0;

    if (longest) {
        unsigned required = (POWERS_OF_TWO & UP_TO(longest)) | LENGTH(longest);
        if (request->on & ~UP_TO(longest))
            return g_strdup_printf("CPU property 'sve%u' needs sve-max-vq=%u or more", 128 * g_bit_storage(request->on),
                                   g_bit_storage(request->on));
        if (request->off & required)
            return g_strdup_printf("CPU property 'sve%u' cannot be turned off with vectors of up to %u bits",
                                   128 * g_bit_storage(request->off & required), 128 * longest);
        lengths = request->longest ? UP_TO(longest) : request->on | required;
    } else if (request->off & POWERS_OF_TWO) {
        lengths &= UP_TO(__builtin_ctz(request->off & POWERS_OF_TWO));
    }
    chosen->lengths = lengths & ~request->off;
    if (!chosen->lengths)
        chosen->features &= ~SVE_FEATURES;
    else
        chosen->segments = cpu_grant_segments(chosen, request->start ? request->start : USUAL_START_SEGMENTS);
    return NULL;
}

static char *apply_switch(PropertyKind kind, const char *name, const char *value, CpuModel *chosen,
                          LengthRequest *request)
{
    bool on = g_strv_contains((const char *[]){ "on", "yes", "true", NULL }, value);
    if (!on && !g_strv_contains((const char *[]){ "off", "no", "false", NULL }, value))
        return g_strdup_printf("CPU property '%s' must be on or off, not '%s'", name, value);
    if (kind == PROPERTY_OFF && on)
        return g_strdup_printf("CPU property '%s' is not implemented; leave it out or use %s=off", name, name);
    if (kind == PROPERTY_ON && !on)
        return g_strdup_printf("CPU property '%s' cannot be turned off; leave it out", name);
    if (kind == PROPERTY_LENGTH)
        return switch_length(name, on, chosen, request);
    if (kind == PROPERTY_SVE && on)
        return announce_sve(name, chosen);
    FeatureSet switched = kind == PROPERTY_TME     ? HAS(TME)
                          : kind == PROPERTY_SVE   ? SVE_FEATURES
                          : kind == PROPERTY_PAUTH ? HAS(PACA) | HAS(PACG)
                                                   : 0;
    chosen->features = on ? chosen->features | switched : chosen->features & ~switched;
    chosen->unannounced &= ~switched;
    return NULL;
}

static char *apply_property(const char *setting, CpuModel *chosen, LengthRequest *request)
{
    const char *equals = strchr(setting, '=');
    g_autofree char *name = equals ? g_strndup(setting, equals - setting) : g_strdup(setting);
    const char *value = equals ? equals + 1 : "on";

    for (size_t i = 0; i < G_N_ELEMENTS(properties); i++) {
        if (fnmatch(properties[i].pattern, name, 0) != 0)
            continue;
        if (properties[i].kind == PROPERTY_IGNORED)
            return NULL;
        if (properties[i].kind == PROPERTY_LONGEST)
            return set_longest(name, value, chosen, request);
        if (properties[i].kind == PROPERTY_START_LENGTH)
            return set_start_length(name, value, chosen, request);
        return apply_switch(properties[i].kind, name, value, chosen, request);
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
    LengthRequest request = { 0 };
    char *error = NULL;
    chosen.features |= HAS(TME);
    for (char **setting = parts + 1; *setting && !error; setting++)
        error = apply_property(*setting, &chosen, &request);
    if (!error && (request.on || request.off || request.longest || request.start))
        error = choose_lengths(&request, &chosen);
    if (error)
        return error;
    if (!cpu_has(&chosen, FEATURE_SVE)) {
        chosen.lengths = ONLY_128_BITS;
        chosen.segments = 1;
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
