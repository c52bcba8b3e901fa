/* The instructions beyond x86-64-v2 that the back end may use. */
#pragma once

#include "tcg-lite/ir.h"

/* X(constant, name) */
#define X86_FEATURES(X)     \
    X(X86_AVX2, "avx2")     \
    X(X86_BMI, "bmi")       \
    X(X86_FMA, "fma")       \
    X(X86_F16C, "f16c")     \
    X(X86_AES, "aes")       \
    X(X86_PCLMUL, "pclmul") \
    X(X86_SHA, "sha")

/* X86_AVX2 stands for all VEX encodings of vector instructions; X86_BMI for BMI1, BMI2 and LZCNT. */
typedef enum X86Feature {
#define X(constant, name) constant,
    X86_FEATURES(X)
#undef X
    X86_FEATURE_COUNT
} X86Feature;

static inline bool x86_has(IrHostFeatures host, X86Feature feature)
{
    return host >> feature & 1;
}

/*
 * Finds the host's features, less those in `without`: NULL, or names with commas between them, or "all".
 * Returns false if a name is unknown.
 */
bool x86_detect_features(const char *without, IrHostFeatures *host);
/* Removes features from a set, and with them those that depend on them. */
IrHostFeatures x86_without(IrHostFeatures host, IrHostFeatures removed);
bool x86_host_is_v2(void);
/* Whether an aligned load or store of 16 bytes is atomic. Intel and AMD promise it for their CPUs with AVX. */
bool x86_host_has_atomic_vectors(void);
