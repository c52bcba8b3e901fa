/*
 * A thread's vector length, and its Z and P registers at that length, for the layers above the translator.
 *
 * Only the first 128 bits of a register are in an ArchState. The other segments are in CpuState.long_vectors.
 */
#pragma once

#include "frontend/cpu.h"
#include "tcg-lite/vector.h"

enum {
    SVE_PREDICATE_BYTES = IR_VECTOR_BYTES / 8, /* In each segment. */
    /* An image is Z0 to Z31, P0 to P15 and FFR, each as STR stores it. It has this many bytes for each segment. */
    SVE_IMAGE_BYTES = IR_CLASS_VARIABLES * IR_VECTOR_BYTES + (CPU_FFR + 1) * SVE_PREDICATE_BYTES,
};

static inline unsigned cpu_segments(const CpuState *cpu)
{
    return cpu->upper_segments + 1U;
}

/* Also clears the upper segments. Not for a CPU that is in translated code or in a transaction. */
static inline void cpu_set_segments(CpuState *cpu, unsigned segments)
{
    cpu->upper_segments = segments - 1;
    cpu->other_length = (segments - 1) ^ (cpu->model->segments - 1U);
    if (segments > 1)
        memset(cpu->long_vectors.upper, 0, cpu->upper_segments * sizeof(CpuSegment));
}

static ALWAYS_INLINE void cpu_checkpoint_upper_segments(CpuState *cpu)
{
    if (UNLIKELY(cpu->upper_segments))
        memcpy(cpu->long_vectors.checkpoint, cpu->long_vectors.upper, cpu->upper_segments * sizeof(CpuSegment));
}

static ALWAYS_INLINE void cpu_roll_back_upper_segments(CpuState *cpu)
{
    if (UNLIKELY(cpu->upper_segments) && cpu->transaction.saved_parts)
        memcpy(cpu->long_vectors.upper, cpu->long_vectors.checkpoint, cpu->upper_segments * sizeof(CpuSegment));
}

/* Where one segment of a register is in a CpuState. Translated code must use the IR's variable for a V register. */
static inline size_t z_offset(unsigned number, unsigned segment)
{
    size_t first = segment ? offsetof(CpuState, long_vectors.upper[0].z) + (segment - 1) * sizeof(CpuSegment)
                           : offsetof(CpuState, core.registers.vector);
    return first + number * sizeof(IrVector);
}

/* The Z register that has an upper segment there, or -1. */
static inline int z_at_offset(size_t offset)
{
    size_t distance = offset - z_offset(0, 1), number = distance % sizeof(CpuSegment) / sizeof(IrVector);

    return distance < (SVE_MOST_SEGMENTS - 1) * sizeof(CpuSegment) && number < IR_CLASS_VARIABLES ? (int)number : -1;
}

static inline size_t predicate_offset(unsigned number, unsigned segment)
{
    size_t first = segment ? offsetof(CpuState, long_vectors.upper[0].predicates) + (segment - 1) * sizeof(CpuSegment)
                           : offsetof(CpuState, predicates);
    return first + number * sizeof(IrVector);
}

/* Whether the bit of a predicate that goes with this byte of a vector is set. */
static inline bool cpu_predicate_bit(const CpuState *cpu, unsigned number, unsigned byte)
{
    return ((const uint8_t *)cpu)[predicate_offset(number, byte / IR_VECTOR_BYTES) + byte % IR_VECTOR_BYTES];
}

/* These move the first `segments` of one register. Those beyond the CPU's length read as zero, and are not written. */
void cpu_read_z(const CpuState *cpu, unsigned number, unsigned segments, void *bytes);
void cpu_write_z(CpuState *cpu, unsigned number, unsigned segments, const void *bytes);
void cpu_read_p(const CpuState *cpu, unsigned number, unsigned segments, void *bytes);
void cpu_write_p(CpuState *cpu, unsigned number, unsigned segments, const void *bytes);

/* At the CPU's length. */
void cpu_read_sve_image(const CpuState *cpu, void *image);
void cpu_write_sve_image(CpuState *cpu, const void *image);
