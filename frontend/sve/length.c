#include "frontend/sve/length.h"

#include <glib.h>

void cpu_read_z(const CpuState *cpu, unsigned number, unsigned segments, void *bytes)
{
    for (size_t i = 0; i < segments; i++) {
        IrVector segment = { 0 };
        if (i < cpu_segments(cpu))
            memcpy(&segment, (const char *)cpu + z_offset(number, i), sizeof segment);
        memcpy((char *)bytes + i * sizeof segment, &segment, sizeof segment);
    }
}

void cpu_write_z(CpuState *cpu, unsigned number, unsigned segments, const void *bytes)
{
    for (size_t i = 0; i < MIN(segments, cpu_segments(cpu)); i++)
        memcpy((char *)cpu + z_offset(number, i), (const char *)bytes + i * sizeof(IrVector), sizeof(IrVector));
}

void cpu_read_p(const CpuState *cpu, unsigned number, unsigned segments, void *bytes)
{
    for (size_t i = 0; i < segments; i++) {
        uint16_t bits = 0;
        if (i < cpu_segments(cpu))
            bits = cpu_predicate(i ? &cpu->long_vectors.upper[i - 1].predicates : &cpu->predicates, number);
        memcpy((char *)bytes + i * sizeof bits, &bits, sizeof bits);
    }
}

void cpu_write_p(CpuState *cpu, unsigned number, unsigned segments, const void *bytes)
{
    for (size_t i = 0; i < MIN(segments, cpu_segments(cpu)); i++) {
        uint16_t bits;
        memcpy(&bits, (const char *)bytes + i * sizeof bits, sizeof bits);
        cpu_set_predicate(i ? &cpu->long_vectors.upper[i - 1].predicates : &cpu->predicates, number, bits);
    }
}

static size_t z_in_image(size_t number, size_t segments)
{
    return number * segments * IR_VECTOR_BYTES;
}

static size_t p_in_image(size_t number, size_t segments)
{
    return z_in_image(IR_CLASS_VARIABLES, segments) + number * segments * SVE_PREDICATE_BYTES;
}

static ALWAYS_INLINE void read_image(const CpuState *cpu, unsigned segments, char *image)
{
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++)
        cpu_read_z(cpu, i, segments, image + z_in_image(i, segments));
    for (unsigned i = 0; i <= CPU_FFR; i++)
        cpu_read_p(cpu, i, segments, image + p_in_image(i, segments));
}

/* Signals are frequent, so 128 bits get a copy without the loops over segments. */
__attribute__((flatten)) void cpu_read_sve_image(const CpuState *cpu, void *image)
{
    if (cpu->upper_segments)
        read_image(cpu, cpu_segments(cpu), image);
    else
        read_image(cpu, 1, image);
}

static ALWAYS_INLINE void write_image(CpuState *cpu, unsigned segments, const char *image)
{
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++)
        cpu_write_z(cpu, i, segments, image + z_in_image(i, segments));
    for (unsigned i = 0; i <= CPU_FFR; i++)
        cpu_write_p(cpu, i, segments, image + p_in_image(i, segments));
}

__attribute__((flatten)) void cpu_write_sve_image(CpuState *cpu, const void *image)
{
    if (cpu->upper_segments)
        write_image(cpu, cpu_segments(cpu), image);
    else
        write_image(cpu, 1, image);
}
