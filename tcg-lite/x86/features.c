#include "tcg-lite/x86/features.h"

#include <string.h>
#include <sys/platform/x86.h>

static const char *const names[] = {
#define X(constant, name) name,
    X86_FEATURES(X)
#undef X
};

/* The C library has already asked CPUID, which takes tens of microseconds in a virtual machine. */
static unsigned host_features(void)
{
    bool bmi = CPU_FEATURE_ACTIVE(BMI1) && CPU_FEATURE_ACTIVE(BMI2) && CPU_FEATURE_ACTIVE(LZCNT);
    return CPU_FEATURE_ACTIVE(AVX2) << X86_AVX2 | bmi << X86_BMI | CPU_FEATURE_ACTIVE(FMA) << X86_FMA |
           CPU_FEATURE_ACTIVE(F16C) << X86_F16C | CPU_FEATURE_ACTIVE(AES) << X86_AES |
           CPU_FEATURE_ACTIVE(PCLMULQDQ) << X86_PCLMUL | CPU_FEATURE_ACTIVE(SHA) << X86_SHA;
}

/* Returns 0 for an unknown name. */
static unsigned mask_of(const char *name, size_t length)
{
    if (length == strlen("all") && !strncmp(name, "all", length))
        return ~0U;
    for (unsigned feature = 0; feature < X86_FEATURE_COUNT; feature++)
        if (length == strlen(names[feature]) && !strncmp(name, names[feature], length))
            return 1U << feature;
    return 0;
}

IrHostFeatures x86_without(IrHostFeatures host, IrHostFeatures removed)
{
    host &= ~removed;
    /* FMA and F16C exist only with a VEX prefix. */
    return x86_has(host, X86_AVX2) ? host : host & ~(1U << X86_FMA | 1U << X86_F16C);
}

bool x86_detect_features(const char *without, IrHostFeatures *host)
{
    IrHostFeatures removed = 0;

    for (const char *name = without; name && *name;) {
        size_t length = strcspn(name, ",");
        unsigned mask = mask_of(name, length);
        if (!mask)
            return false;
        removed |= mask;
        name += length + (name[length] == ',');
    }
    *host = x86_without(host_features(), removed);
    return true;
}

bool x86_host_has_atomic_vectors(void)
{
    return CPU_FEATURE_PRESENT(AVX);
}

bool x86_host_is_v2(void)
{
    return CPU_FEATURE_ACTIVE(SSSE3) && CPU_FEATURE_ACTIVE(SSE4_1) && CPU_FEATURE_ACTIVE(SSE4_2) &&
           CPU_FEATURE_ACTIVE(POPCNT) && CPU_FEATURE_ACTIVE(CMPXCHG16B) && CPU_FEATURE_ACTIVE(LAHF64_SAHF64);
}
