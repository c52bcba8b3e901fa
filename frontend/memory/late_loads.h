/*
 * Follows the values of the weak model's open loads through registers, simple arithmetic and plain stores, so that a
 * load can be made again after a later store, and all that was derived from it brought up to date. Any other use of
 * such a value closes the load.
 */
#pragma once

#include "frontend/memory/access.h"

/*
 * Call it outside translated code, when other threads have run. A load that a store has overtaken may now read what
 * they stored.
 */
void late_loads_finish(CpuState *cpu);

/* ---- At translation time. Sets of variables have a bit for each. ---- */

/* These two take the place of the model's helpers, for an access that CpuState.access describes. */
IrValue late_loads_emit_load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed);
void late_loads_emit_store(Translator *t, unsigned variable, IrValue value);

/* Closes the loads that these variables' values depend on. */
void late_loads_emit_use(Translator *t, uint64_t variables);
/* Call it last for each instruction. The variables of its addresses have been used already. */
void late_loads_end_instruction(Translator *t, Flow flow);
