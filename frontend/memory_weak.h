/* The seam of memory.h in MEMORY_WEAK, where every access goes through the model of htm/weak.h. */
#pragma once

#include "frontend/memory.h"

/* Each access is these two: the first fills in CpuState.access, and the second calls the helper that makes it. */
void weak_describe(Translator *t, TraceKind kind, IrSize size, Ordering ordering, bool must_align, IrValue address);
IrValue weak_perform(Translator *t, const IrHelper *helper, IrArguments arguments);
/* For such a helper, to make part of the access. */
void weak_load_piece(CpuState *cpu, uint64_t address, unsigned size, void *to);
void weak_store_piece(CpuState *cpu, uint64_t address, unsigned size, const void *from);

IrValue weak_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address);
void weak_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value);
void weak_barrier(Translator *t, Barrier barrier);
IrValue weak_atomic(Translator *t, IrAtomic kind, IrSize size, Ordering ordering, IrValue address, IrValue value,
                    IrValue expected);
WideValue weak_compare_swap_pair(Translator *t, Ordering ordering, IrValue address, WideValue value,
                                 WideValue expected);
WideValue weak_load_exclusive(Translator *t, IrSize size, Ordering ordering, IrValue address);
IrValue weak_store_exclusive(Translator *t, IrSize size, Ordering ordering, IrValue address, WideValue value);
