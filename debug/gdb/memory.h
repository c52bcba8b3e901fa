/* Guest memory for a debugger: whatever its protection, and as a stopped thread sees it. `cpu` may be NULL. */
#pragma once

#include "frontend/cpu.h"

/* On the thread that will make the other calls, while /proc is still within reach. */
void gdb_memory_open(void);
/* Returns how much it could read. */
size_t gdb_memory_read(const CpuState *cpu, uint64_t address, void *bytes, size_t size);
/* In a transaction's write set this changes only its copy. It does not fail the thread's own transaction. */
bool gdb_memory_write(const CpuState *cpu, uint64_t address, const void *bytes, size_t size);
