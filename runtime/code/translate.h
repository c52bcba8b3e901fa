/* Turns guest code into the code cache's translations. Everything here needs the runtime's lock. */
#pragma once

#include "runtime/code/code_cache.h"
#include "runtime/runtime.h"

void translate_init(const RuntimeOptions *given);

/* Both return NULL if the code cache is full. */
Translation *translate_quickly(CodeCache *cache, CpuMode mode, uint64_t address);
Translation *translate_hot(CodeCache *cache, CpuMode mode, Translation *translation);

/* Makes `ir` the block at the address, for the interpreter. Nothing is cached. */
void translate_to_ir(CodeCache *cache, CpuMode mode, uint64_t address, IrRegion *ir);

void translate_forget_unmapped_notes(void);
/* Returns whether that is a change. Translations made from now on know of it. */
bool translate_set_note(uint64_t address, unsigned note, bool has_it);
