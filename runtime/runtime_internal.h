/* What a running CPU may ask of the runtime, between two stretches of translated code. */
#pragma once

#include "runtime/code/code_cache.h"
#include "runtime/cpu/world.h"
#include "runtime/runtime.h"

typedef struct Runtime {
    const TranslatorConfig *_Atomic config;
    struct Scheduler *scheduler;
    uint64_t memory_limit; /* As in RuntimeOptions. */
    bool interprets;
    bool watches_entries; /* Some CpuListener has `entering_code`. */
    CodeCache cache;
} Runtime;

extern Runtime runtime;

/* The instructions in the cache line at this address may have changed. */
void runtime_invalidate_line(Vcpu *vcpu, uint64_t address);
/* Has the instruction translated anew, with one of the NOTE_ bits. */
void runtime_add_note(Vcpu *vcpu, uint64_t address, unsigned note);
/* The same for all that lies in its page. */
void runtime_add_page_notes(Vcpu *vcpu, uint64_t address, unsigned notes);
/* On return no CPU runs code of MEMORY_DIRECT, and none will again. */
void runtime_enter_guarded_mode(Vcpu *vcpu);
