/*
 * What translated code writes down for a tracer, if there is one. Inside a transaction that is every access, call and
 * return. Outside it is only which instruction is storing, for an HtmObserver that hears of the store.
 */
#pragma once

#include "htm/thread.h"

#include <stdbool.h>

typedef enum TraceKind {
    TRACE_READ,
    TRACE_WRITE,
    TRACE_ATOMIC, /* A read-modify-write, or a store-exclusive. */
    TRACE_CALL,
    TRACE_RETURN,
} TraceKind;

enum {
    TRACE_SIZE_SHIFT = 48,
    TRACE_KIND_SHIFT = 56,
    TRACE_BYTES = 16384,
};

/* An instruction's address, the size of its access and its kind, in one word. */
typedef uint64_t TraceAction;

static inline TraceAction trace_action(TraceKind kind, unsigned bytes, uint64_t pc)
{
    return (uint64_t)kind << TRACE_KIND_SHIFT | (uint64_t)bytes << TRACE_SIZE_SHIFT | pc;
}

static inline TraceKind trace_kind(TraceAction action)
{
    return action >> TRACE_KIND_SHIFT;
}

static inline unsigned trace_bytes(TraceAction action)
{
    return (uint8_t)(action >> TRACE_SIZE_SHIFT);
}

/* The low bits of an action, or an address without its tag and its signature. */
static inline uint64_t trace_address(uint64_t word)
{
    return word % (UINT64_C(1) << TRACE_SIZE_SHIFT);
}

/* It is written before the access is tried. */
typedef struct TraceEntry {
    TraceAction action;
    uint64_t address; /* Of the data, or of where a return leads. */
} TraceEntry;

typedef struct CpuTrace {
    TraceEntry *start, *end; /* The buffer is full when the TRACE_BYTES bit of its end is set. */
    uint64_t instructions;   /* In the blocks that transactions have run to their end. */
    uint32_t block;          /* The low bits of the address of the latest block that one began. */
    TraceAction pieces;      /* Without a size: see trace_pieces(). */

    uint32_t wants_stores; /* See CpuTracer.storing. */
    struct {
        TraceAction action;
        uint64_t sp, fp, lr; /* SP is 0 if they were not noted. */
    } store;

    /* The runtime sets these when it fails a transaction, tracer or not. */
    HtmStatus cause;     /* What it met, which an earlier conflict overrides. */
    unsigned exit;       /* Why translated code left, if that is the cause. */
    bool lost_registers; /* It left in the middle of an instruction. */

    void *client;
} CpuTrace;

struct CpuState;

/* These may be called from translated code, and must leave MXCSR as they find it. */
typedef struct CpuTracer {
    void (*full)(struct CpuState *cpu);
    /*
     * These make the commit of a brief transaction, and return the HtmVerdict. First comes the lean helper for its
     * kind, which may decline by returning anything but HTM_VALID.
     */
    const struct IrHelper *commit_usual[HTM_BRIEF_SOLO + 1];
    uint64_t (*commit_brief)(struct CpuState *cpu);
    /* While `wants_stores`, before each store outside a transaction, unless that is to the function's own frame. */
    void (*storing)(struct CpuState *cpu, uint64_t address, TraceAction action);
    /* Outside a transaction, with exact registers. */
    void (*stopped)(struct CpuState *cpu, unsigned reason);
    /* Perhaps on another thread. */
    void (*removed)(struct CpuState *cpu);
    /* What a commit will write for each granule, by the index of its lock. Both numbers are powers of two. */
    const void *write_records;
    unsigned write_record_count, write_record_size;
} CpuTracer;

/* NULL, or set before anything is translated. */
extern const CpuTracer *cpu_tracer;
