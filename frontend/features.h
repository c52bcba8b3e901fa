/* The CPU that is modelled, and all that tells a program about it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef enum Feature {
#define FEATURE(constant, name, hwcap, field, level) FEATURE_##constant,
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
};

/* Those of the chosen model: all, until cpu_select_model() is called. */
extern FeatureSet cpu_features;

static inline bool cpu_has_all(FeatureSet features)
{
    return (cpu_features & features) == features;
}

static inline bool cpu_has(Feature feature)
{
    return cpu_has_all(FEATURE_BIT(feature));
}

/* Whether the model also tells programs that it has the feature. */
bool cpu_announces(Feature feature);

/*
 * Takes the argument of -cpu, NAME[,PROPERTY=VALUE]..., before anything is translated. Returns NULL, or else changes
 * nothing and returns a one-line message. The caller deals with "help". Free every string from here with g_free().
 */
char *cpu_select_model(const char *choice);
/* What `-cpu help` prints. */
char *cpu_model_help(void);
const char *cpu_model_name(void);
const char *cpu_feature_name(Feature feature);

uint64_t cpu_hwcap(void);
uint64_t cpu_hwcap2(void);
/* The text of /proc/cpuinfo. */
char *cpu_info_text(unsigned processors);
/* What Linux answers when EL0 reads S3_0_C0_C<crm>_<op2>. Returns false where it raises SIGILL instead. */
bool cpu_id_register(unsigned crm, unsigned op2, uint64_t *value);
