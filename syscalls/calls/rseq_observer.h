/* What translated code does for rseq.c, once the process has been seen to use a critical section. */
#pragma once

#include "frontend/cpu.h"

/* Has the instructions of this range checked from now on. Call it outside vcpu_run(). */
void rseq_observe_section(uint64_t start, uint64_t end);
/* Any thread may ask at any time. */
bool rseq_observes_section(uint64_t start, uint64_t end);

/* The helpers, in rseq.c. Translated code leaves if one returns true. */
uint32_t rseq_after_store(CpuState *cpu);
uint32_t rseq_before_instruction(CpuState *cpu, uint64_t pc, uint32_t is_access);
uint32_t rseq_before_access(CpuState *cpu, uint64_t address);
void rseq_after_access(CpuState *cpu);
