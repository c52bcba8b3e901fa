/* Works out why a transaction has failed, and who is to blame. */
#pragma once

#include "debug/report/heap.h"
#include "debug/report/writes.h"
#include "frontend/cpu.h"

enum {
    CPU_SYSCALL_NUMBER = 8 /* The register. */
};

typedef enum Cause {
#define CAUSE(id, name, deed, remedy) CAUSE_##id,
#include "debug/report/causes.def"
#undef CAUSE
    CAUSE_COUNT
} Cause;

typedef struct CauseInfo {
    const char *name, *deed, *remedy;
} CauseInfo;

extern const CauseInfo cause_info[CAUSE_COUNT];

/* An instruction that had a part in a failure. */
typedef struct Party {
    uint32_t thread; /* From 1, in the order of creation; 0 if there is no such party. */
    StackId site;    /* NO_STACK outside a transaction. */
    StackId stack;
    uint32_t word;
    const char *access; /* "read", "write", "update" for an atomic one, or NULL. */
    unsigned size;      /* 0 for a system call's write. */
    Location data;
    HeapBlock block; /* After party_name_data(). */
} Party;

typedef struct Failure {
    HtmStatus status;
    Cause cause;
    uint64_t syscall;
    Party culprit; /* In the transaction that failed. */
    Party other;   /* The write that it conflicted with, if that is still known. */
    bool is_false_sharing;
    bool is_on_lock; /* Its lock was held, or was taken meanwhile. */
    bool is_lasting; /* The same section would fail again, whatever other threads did. */
    uint64_t instructions;
} Failure;

/* A transaction as its thread has followed it. */
typedef struct Attempt {
    uint32_t thread;
    StackId site;
    uint64_t start; /* The address of its TSTART. */
    StackId callers;
    Touches touches;
    CpuTrace *trace; /* What `touches` does not have yet. */
    Write intrusion; /* With eager conflicts, the access that has doomed it. Its thread is 0 if there is none. */
} Attempt;

/* From HtmListener.failed. It adds the rest of the trace to the touches. */
void failure_diagnose(Failure *failure, const CpuState *cpu, HtmStatus status, Attempt *attempt, StackCache *cache);
/* Without an access. */
Party party_at(uint32_t thread, StackId site, StackId stack);
Party party_of(StackCache *cache, uint32_t thread, StackId site, const Access *access);
/* Looks for the heap block of its data, which is too slow to do for every failure. */
void party_name_data(Party *party, StackCache *cache);
