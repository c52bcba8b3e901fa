/* What all CPUs of a process share. Call these from outside vcpu_run(). */
#pragma once

#include "frontend/config.h"
#include "frontend/mode.h"
#include "runtime/cpu/listener.h"
#include "runtime/cpu/vcpu.h"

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
    TranslatorConfig config;
    size_t code_cache_size; /* 0 for the default. */
    uint64_t memory_limit;  /* On the whole process, if the host has one; else 0. */
    unsigned hot_threshold; /* How often a block runs before it is optimised; 0 for the default. */
    bool interpret;         /* Run the IR in its interpreter instead of generating host code. */
    bool verify;            /* Check all IR with the verifier. */
    void (*on_translation)(const TranslationView *view); /* May be NULL. Calls never overlap. */
} RuntimeOptions;

/* Before the guest is mapped. Returns false, with errno set, if memory is short. */
bool runtime_init(const RuntimeOptions *options);

/* What code is being translated with. The object never changes, and lasts for good. */
const TranslatorConfig *runtime_config(void);
/* Puts a copy of this in its place, and forgets all translated code. The CPU model must stay the same. */
void runtime_reconfigure(const TranslatorConfig *config);
/* Reconfigures with one more observer, which must last for good. */
void runtime_add_observer(Observer *observer);

/* NULL unless the run is scheduled; see schedule/scheduler.h. */
struct Scheduler *runtime_scheduler(void);

/* Forgets the code translated from a range, after it was unmapped or replaced. */
void runtime_invalidate(uint64_t start, uint64_t length);
/* After a file has been mapped private and executable. */
void runtime_note_code_file(uint64_t start, uint64_t length, int fd);
/* After executable pages have gained the permission to write. */
void runtime_note_writable_code(uint64_t start, uint64_t length);
/* After pages have lost or gained the permission to execute. */
void runtime_set_executable(uint64_t start, uint64_t length, bool executable);

typedef struct KeptOptions {
    struct Store *store; /* See kept/store.h. NULL to read and write nothing from now on. */
    void (*write_log)(const char *text, size_t length); /* May be NULL. */
} KeptOptions;

/* Has the translations of files that are mapped from now on kept for other processes, and theirs used here. */
void runtime_keep_translations(const KeptOptions *options);
/* Writes what has been translated since the last call, if that is worth it. */
void runtime_save_translations(void);
/* The same for a process that goes on, and is about to make another. */
void runtime_share_translations(void);

/* For the observers of frontend/instrument/traps.h. */
void runtime_set_breakpoint(uint64_t address, bool is_set);

/* Changes whenever translated code dies, as it does when its file is unmapped. Any thread may ask at any time. */
unsigned runtime_code_generation(void);

/* Brackets fork(). In between, no other CPU runs guest code or holds a lock of the runtime's. */
void runtime_before_fork(void);
void runtime_after_fork_in_parent(void);
/* Frees every CPU but the survivor. */
void runtime_after_fork_in_child(Vcpu *survivor);
