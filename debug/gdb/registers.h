/* The registers as GDB numbers them. */
#pragma once

#include "frontend/cpu.h"

#include <glib.h>

enum {
    GDB_MOST_REGISTER_BYTES = 16
};

/* The target description, for g_free(). */
char *gdb_describe_registers(void);
/* In bytes, or 0 if there is no such register. */
size_t gdb_register_size(uint64_t number);
void gdb_read_register(const CpuState *cpu, unsigned number, void *bytes);
void gdb_write_register(CpuState *cpu, unsigned number, const void *bytes);
