/*
 * What the tracer writes down. Inside a transaction that is every access, call and return. Outside it is only which
 * instruction is storing, for an HtmListener that hears of the store.
 */
#pragma once

#include "frontend/memory/access.h"

typedef enum TraceKind {
    TRACE_READ = ACCESS_READ,
    TRACE_WRITE = ACCESS_WRITE,
    TRACE_ATOMIC = ACCESS_ATOMIC,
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

/* The tracer's state in each CPU. */
typedef struct CpuTrace {
    TraceEntry *start, *end; /* The buffer is full when the TRACE_BYTES bit of its end is set. */
    uint64_t instructions;   /* In the blocks that transactions have run to their end. */
    uint32_t block;          /* The low bits of the address of the latest block that one began. */
    uint32_t piece_count;    /* The entries that the latest masked access has made, */
    uint64_t pieces_pc;      /* and its instruction. */

    struct {
        TraceAction action;
        uint64_t sp, fp, lr; /* SP is 0 if they were not noted. */
    } store;                 /* With Tracer.notes_loads, a load too. */

    void *client;
} CpuTrace;
