/* The part of the translation key that changes as a thread runs. Code is never shared between modes. */
#pragma once

#include "frontend/features.h"

#include <stdbool.h>
#include <stdint.h>

typedef enum MemoryMode {
#define MEMORY_MODEL(constant, table) MEMORY_##constant,
#include "frontend/memory/models.def"
#undef MEMORY_MODEL
    MEMORY_MODE_COUNT
} MemoryMode;

/* How instructions are counted. Only a scheduled run has the last two. */
typedef enum Counting {
    COUNT_NOTHING,
    COUNT_BLOCKS,
    COUNT_INSTRUCTIONS,
    COUNTING_KINDS,
} Counting;

typedef struct CpuMode {
    uint8_t memory;         /* MemoryMode */
    uint8_t counting;       /* Counting */
    bool unusual_fpcr;      /* See cpu_fpcr_is_unusual(). */
    bool commits_to_direct; /* Of a short transaction: the code around it is in MEMORY_DIRECT, not MEMORY_GUARDED. */
    bool is_watched;        /* See CpuState.is_watched. Never inside a transaction. */
    uint8_t other_length;   /* See CpuState.other_length. */
} CpuMode;

enum {
    CPU_MODES_PER_LENGTH = 8 * COUNTING_KINDS * MEMORY_MODE_COUNT,
    CPU_MODE_COUNT = SVE_MOST_SEGMENTS * CPU_MODES_PER_LENGTH,
};

/* Different for each mode, and below CPU_MODE_COUNT. */
static inline unsigned cpu_mode_number(CpuMode mode)
{
    return 8 * (COUNTING_KINDS * mode.memory + mode.counting) + 4 * mode.is_watched + 2 * mode.commits_to_direct +
           mode.unusual_fpcr + CPU_MODES_PER_LENGTH * mode.other_length;
}

static inline bool cpu_mode_is_short(CpuMode mode)
{
    return mode.memory == MEMORY_WORD_LOG || mode.memory == MEMORY_IN_PLACE;
}

/* The mode of a short transaction that starts in the mode `outside`. */
static inline CpuMode cpu_mode_inside(CpuMode outside, MemoryMode memory)
{
    return (CpuMode){ .memory = memory,
                      .unusual_fpcr = outside.unusual_fpcr,
                      .commits_to_direct = outside.memory == MEMORY_DIRECT,
                      .other_length = outside.other_length };
}

/* The mode that a short transaction commits to. Any other mode is returned as it is. */
static inline CpuMode cpu_mode_outside(CpuMode mode)
{
    if (!cpu_mode_is_short(mode))
        return mode;
    return (CpuMode){ .memory = mode.commits_to_direct ? MEMORY_DIRECT : MEMORY_GUARDED,
                      .unusual_fpcr = mode.unusual_fpcr,
                      .other_length = mode.other_length };
}
