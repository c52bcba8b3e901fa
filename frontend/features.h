/* The CPUs that can be modelled: their features and their ID registers. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum Feature {
#define FEATURE(constant, field, level) FEATURE_##constant,
#include "frontend/features.def"
#undef FEATURE
    FEATURE_COUNT
} Feature;

typedef uint64_t FeatureSet;
#define FEATURE_BIT(feature) ((FeatureSet)1 << (feature))

enum {
    CPU_COUNTER_HZ = 1000000000, /* CNTFRQ_EL0 */
    CPU_LINE_LOG_WORDS = 4,      /* The size of a cache line and of DC ZVA's block, as the registers give it. */
    CPU_LINE_BYTES = 4 << CPU_LINE_LOG_WORDS,
    SVE_LONGEST_REQUEST = 8192, /* The most bytes that a user may ask of a vector, as in QEMU. */
};

/* The ID registers S3_0_C0_C<CRm>_<op2>, numbered CRm:op2. */
enum {
    ID_MIDR = 0 << 3 | 0,
    ID_MPIDR = 0 << 3 | 5,
    ID_REVIDR = 0 << 3 | 6,
    ID_FIRST_FEATURES = 2 << 3,
    ID_PFR0 = 4 << 3 | 0,
    ID_PFR1 = 4 << 3 | 1,
    ID_ZFR0 = 4 << 3 | 4,
    ID_DFR0 = 5 << 3 | 0,
    ID_ISAR0 = 6 << 3 | 0,
    ID_ISAR1 = 6 << 3 | 1,
    ID_MMFR0 = 7 << 3 | 0,
    ID_MMFR2 = 7 << 3 | 2,
    ID_REGISTER_COUNT = 8 << 3,
};

/* SVE's vectors consist of segments of 128 bits, and lengths are counted in those. */
enum {
    SVE_MOST_SEGMENTS = 16
};

/* Bit N - 1 stands for vectors of N segments. */
typedef uint16_t SveLengths;

typedef struct CpuModel {
    const char *name;
    uint32_t midr;
    FeatureSet features;
    FeatureSet unannounced; /* These work, but programs are not told of them. */
    SveLengths lengths;     /* Those that a thread may choose. It always has 128 bits. */
    uint8_t segments;       /* The length that a program starts with. */
} CpuModel;

/* The first is the default, and one without a name ends the list. */
extern const CpuModel cpu_models[];

static inline bool cpu_has_all(const CpuModel *model, FeatureSet features)
{
    return (model->features & features) == features;
}

static inline bool cpu_has(const CpuModel *model, Feature feature)
{
    return cpu_has_all(model, FEATURE_BIT(feature));
}

/* Whether the model has the feature, and tells programs so. */
static inline bool cpu_announces(const CpuModel *model, Feature feature)
{
    return model->features & ~model->unannounced & FEATURE_BIT(feature);
}

/* The longest of the model's lengths that has at most `wanted` segments, which is not zero. */
static inline unsigned cpu_grant_segments(const CpuModel *model, unsigned wanted)
{
    return 32 - __builtin_clz(wanted < SVE_MOST_SEGMENTS ? model->lengths % (1U << wanted) : model->lengths);
}

/*
 * Reads the argument of -cpu, NAME[,PROPERTY=VALUE]... Returns NULL, or else leaves `model` alone and returns a
 * one-line message, for g_free().
 */
char *cpu_parse_model(const char *choice, CpuModel *model);

/* MIDR_EL1, or the fields that the announced features set in another ID register. */
uint64_t cpu_id_register(const CpuModel *model, unsigned id);
