/* Turns guest code into the code cache's translations. Everything here needs the runtime's lock. */
#pragma once

#include "runtime/code_cache.h"
#include "runtime/runtime.h"

void translate_init(const RuntimeOptions *given);

/* Both return NULL if the code cache is full. */
Translation *translate_quickly(CpuMode mode, uint64_t address);
Translation *translate_hot(CpuMode mode, Translation *translation);

/* Makes `ir` the block at the address, for the interpreter. Nothing is cached. */
void translate_to_ir(CpuMode mode, uint64_t address, IrRegion *ir);

void translate_forget_unmapped_sites(void);
/* Returns whether that is a change. Translations made from now on know of it. */
bool translate_set_site_trait(uint64_t address, unsigned trait, bool has_it);
