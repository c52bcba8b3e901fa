/* The exclusive accesses and the widest compare-and-swap, for the models that make them through htm/. */
#pragma once

#include "frontend/memory/access.h"

/* A pair becomes a plain load and a compare-and-swap. Any other exclusive access uses the exact monitor. */
WideValue exclusive_load(Translator *t, const MemoryAccess *access);
IrValue exclusive_store(Translator *t, const MemoryAccess *access, WideValue value);
/* The same for guarded code, and quicker. */
WideValue exclusive_load_guarded(Translator *t, const MemoryAccess *access);
IrValue exclusive_store_guarded(Translator *t, const MemoryAccess *access, WideValue value);
/* The same for a process with one thread, which needs no helper. */
WideValue exclusive_load_alone(Translator *t, const MemoryAccess *access);
IrValue exclusive_store_alone(Translator *t, const MemoryAccess *access, WideValue value);

/* The helper takes the address and the value's halves. It finds `expected` in CpuState.pair, and the old value goes
 * there. */
WideValue exclusive_compare_swap_pair(Translator *t, const IrHelper *helper, const MemoryAccess *access,
                                      WideValue value, WideValue expected);

/* For a helper that is about to arm the exact monitor: leaves translated code if that cannot be done yet. */
void exclusive_demand_watch(CpuState *cpu, uint64_t address);
