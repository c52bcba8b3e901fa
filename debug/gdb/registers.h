/* The registers as GDB numbers them. */
#pragma once

#include "frontend/cpu.h"

#include <glib.h>

enum {
    GDB_MOST_REGISTER_BYTES = SVE_MOST_SEGMENTS * sizeof(IrVector)
};

/* The target description, for g_free(). */
char *gdb_describe_registers(bool with_sve);
/* In bytes, or 0 if there is no such register. */
size_t gdb_register_size(bool with_sve, uint64_t number);
void gdb_read_register(bool with_sve, const CpuState *cpu, unsigned number, void *bytes);
void gdb_write_register(bool with_sve, CpuState *cpu, unsigned number, const void *bytes);
