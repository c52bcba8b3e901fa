/* The operations of the direct model that the guarded one shares, since the back end adds the guards. */
#pragma once

#include "frontend/memory/model.h"

IrValue direct_load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed);
void direct_store(Translator *t, const MemoryAccess *access, IrValue value);
IrValue direct_atomic(Translator *t, const MemoryAccess *access, IrAtomic kind, IrValue value, IrValue expected);
WideValue direct_compare_swap_pair(Translator *t, const MemoryAccess *access, WideValue value, WideValue expected);
IrValue direct_place_if(Translator *t, const MemoryAccess *access);
void direct_barrier(Translator *t, Barrier barrier);
