/*
 * Kept translations: those of the files that the guest has mapped, shared with other processes through a store.
 * Everything here needs the runtime's lock, and does nothing until there is a store.
 */
#pragma once

#include "runtime/kept/source.h"
#include "runtime/runtime.h"

void kept_configure(CodeCache *cache, const KeptOptions *options);
/* A file has been mapped here. Returns whether code has died, as kept_invalidate() does. */
bool kept_open(uint64_t start, uint64_t length, int fd);
/*
 * If any translation of a file rests on this range, kills all of that file's, and returns true. Its later ones are
 * neither kept nor taken from the store.
 */
bool kept_invalidate(uint64_t start, uint64_t length);
/* The configuration has changed, and all code is about to be dropped. Returns whether some has died. */
bool kept_reconfigure(void);

/* Enters the kept translation for an address in the code cache, which has none. Returns NULL if there is none. */
Translation *kept_find(CpuMode mode, uint64_t address);
/* Gives a block the kept region that it heads, if there is one. */
bool kept_find_region(CpuMode mode, Translation *block);

/* Whether a translation for this address is to be kept. If so, it is compiled for `source`, and goes to kept_add(). */
bool kept_source_of(CpuMode mode, uint64_t address, X86Source *source);
/* Whether a constant looks like an address that holds in this process only. It guards against a careless observer. */
bool kept_may_name_place(const IrRegion *ir);
/* Before it is installed. `lines` holds SourceLines. Without `compiled`, which must have sites, it only notes those. */
void kept_add(CpuMode mode, const Translation *translation, const X86Compiled *compiled, const Buffer *lines);
void kept_save(void);
/* Saves what is worth it already, before a new process is made. */
void kept_share(void);

void kept_before_flush(void);
void kept_after_fork_in_child(void);
