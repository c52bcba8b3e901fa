/*
 * Turns guest code into the code cache's translations. Call everything here with the runtime's lock. Those functions
 * that take a CPU let go of it while they work, as world_unlock() does, if other threads might want it.
 */
#pragma once

#include "runtime/code/code_cache.h"
#include "runtime/runtime.h"

void translate_init(const RuntimeOptions *given);
unsigned translate_hot_threshold(void);

/* What there is for an address without translating, in the cache or among kept translations. May be NULL. */
Translation *translate_find(CodeCache *cache, CpuMode mode, uint64_t address);
/*
 * Translates the block at an address, or the region that it heads if there is a block already. Returns NULL if the
 * cache is full. The result is good only if no code has died meanwhile.
 */
Translation *translate(CodeCache *cache, Vcpu *vcpu, CpuMode mode, uint64_t address);

/* Makes `ir` the block at the address, for the interpreter. Nothing is cached. */
void translate_to_ir(CodeCache *cache, CpuMode mode, uint64_t address, IrRegion *ir);

/* The threads that were translating are gone. */
void translate_after_fork_in_child(void);

void translate_forget_unmapped_notes(void);
/* Returns whether that is a change. Translations made from now on know of it. */
bool translate_set_note(uint64_t address, unsigned note, bool has_it);
