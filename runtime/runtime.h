/* What all CPUs of a process share. Call these from outside vcpu_run(). */
#pragma once

#include "runtime/vcpu.h"
#include "tcg-lite/ir.h"

/* One translation, for logs and profilers. */
typedef struct TranslationView {
    uint64_t address;
    bool optimised;
    CpuMode mode;
    const IrRegion *ir; /* Its origins are the guest instructions' addresses. */
    const uint8_t *hot_code, *cold_code;
    size_t hot_size, cold_size;
} TranslationView;

typedef struct RuntimeOptions {
    size_t code_cache_size; /* 0 for the default. */
    unsigned hot_threshold; /* How often a block runs before it is optimised; 0 for the default. */
    bool interpret;         /* Run the IR in its interpreter instead of generating host code. */
    bool verify;            /* Check all IR with the verifier. */
    void (*on_translation)(const TranslationView *view); /* May be NULL. Calls never overlap. */
} RuntimeOptions;

/* After x86_detect_features(), and before the guest is mapped. Returns false, with errno set, if memory is short. */
bool runtime_init(const RuntimeOptions *options);

/* Forgets the code translated from a range, after it was unmapped or replaced. */
void runtime_invalidate(uint64_t start, uint64_t length);
/* After pages have lost or gained the permission to execute. */
void runtime_set_executable(uint64_t start, uint64_t length, bool executable);

/* For cpu_debugger. */
void runtime_set_breakpoint(uint64_t address, bool is_set);

/* Changes whenever translated code dies, as it does when its file is unmapped. Any thread may ask at any time. */
unsigned runtime_code_generation(void);

/* Brackets fork(). In between, no other CPU runs guest code or holds a lock of the runtime's. */
void runtime_before_fork(void);
void runtime_after_fork_in_parent(void);
/* Frees every CPU but the survivor. */
void runtime_after_fork_in_child(Vcpu *survivor);
