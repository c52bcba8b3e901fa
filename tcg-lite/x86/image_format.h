/*
 * The bytes of an image: this header, and then each section in turn.
 *
 * A site in the code holds what it would if the code and everything else that it names began at address 0. Its
 * relocation says which of those to add.
 */
#pragma once

#include "tcg-lite/x86/image.h"

typedef enum ImageSection {
    SECTION_CODE,        /* The quick, the optimised and the cold code, and the stubs of exits that are not linked. */
    SECTION_COUNTERS,    /* By region. */
    SECTION_CONSTANTS,   /* Vectors and register maps. */
    SECTION_STARTS,      /* A RegionStart for each region. */
    SECTION_SAFEPOINTS,  /* PackedSafepoint, in order of address. */
    SECTION_DETAILS,     /* X86Safepoint with no origin or code. Its map is 0 for the convention, or 1 + an offset. */
    SECTION_RELOCATIONS, /* Relocation. */
    SECTION_COUNT,
} ImageSection;

typedef struct ImageHeader {
    uint32_t sizes[SECTION_COUNT];
} ImageHeader;

enum {
    IMAGE_CODE_BITS = 24,
    IMAGE_DETAIL_BITS = 16,
    IMAGE_TARGET_BITS = 4,
    IMAGE_ALIGNMENT = 64, /* A displacement that may be patched lies within so many aligned bytes. */
};

/* What a site names. The builder also uses the numbers of X86AreaKind, for the image's own code. */
typedef enum Target {
    TARGET_COUNTERS = X86_AREA_COUNT,
    TARGET_CONSTANTS,
    TARGET_STUBS, /* From X86Code.base. */
    TARGET_SOURCE,
    TARGET_SOURCE_ABSOLUTE,
    TARGET_COUNT,
} Target;

typedef struct Relocation {
    uint32_t site : IMAGE_CODE_BITS;
    uint32_t target : IMAGE_TARGET_BITS;
    uint32_t area : 4; /* Until the image is finished, `site` is an offset in this one. */
} Relocation;

typedef struct RegionStart {
    uint32_t code : IMAGE_CODE_BITS;
    uint32_t entry_size : 8; /* From the checked entry to `code`, or 0 if it has none. */
} RegionStart;

typedef struct PackedSafepoint {
    uint64_t code : IMAGE_CODE_BITS;
    uint64_t detail : IMAGE_DETAIL_BITS;
    uint64_t origin : 64 - IMAGE_CODE_BITS - IMAGE_DETAIL_BITS; /* In words from the source's base. */
} PackedSafepoint;

_Static_assert(X86_MAX_SOURCE_SIZE == sizeof(uint32_t) << (64 - IMAGE_CODE_BITS - IMAGE_DETAIL_BITS), "origins fit");

static inline void add_to_32(uint8_t *site, uint32_t addend)
{
    typedef uint32_t Unaligned __attribute__((aligned(1), may_alias));
    *(Unaligned *)site += addend;
}

static inline void add_to_64(uint8_t *site, uint64_t addend)
{
    typedef uint64_t Unaligned __attribute__((aligned(1), may_alias));
    *(Unaligned *)site += addend;
}
