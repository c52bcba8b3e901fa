/* What one transaction has done to each granule, worked out from its trace. */
#pragma once

#include "debug/report/stacks.h"
#include "frontend/instrument/trace.h"
#include "htm/settings.h"

/* The bytes of a granule. Above 64 bytes a bit stands for several, so that two masks may seem to overlap. */
typedef uint64_t ByteMask;

typedef struct Access {
    TraceAction action; /* 0 for none. */
    uint64_t address;
    StackId callers;
} Access;

enum {
    REPEATED_ELSEWHERE = 1,
    REPEATED_BY_SAME_CALLERS = 2,
};

typedef struct Touch {
    uint64_t granule; /* Its address. */
    ByteMask read, written;
    Access first_read, first_write;
    uint32_t slot;
    bool follows_write; /* Its first read came after a store to anything but the stack. */
    uint8_t repeats;    /* REPEATED_ bits: how that very read was made again, after a store. */
} Touch;

/* It starts as zeros. */
typedef struct Touches {
    Touch *all; /* In the order of their first accesses. */
    uint32_t count, room;
    uint32_t *slots; /* Twice `room` of them: 1 + an index, or 0. */

    uint32_t granules_read, granules_written; /* As capacity counts them. */
    StackId callers;                          /* Where the trace that has been added ends. */
    Access latest;

    uint64_t sp, tls; /* The client sets these before it adds a trace. */
    bool has_written_data;
    int height, greatest_height; /* Returns less calls. */
    StackId highest_callers;
} Touches;

/* Whether the address is probably on the thread's own stack, or among its thread-local variables. */
static inline bool is_thread_private(uint64_t address, uint64_t sp, uint64_t tls)
{
    const uint64_t stack_reach = 16 << 10, tls_before = 2048, tls_after = 512;
    return address - sp + stack_reach < 2 * stack_reach || address - tls + tls_before < tls_before + tls_after;
}

static inline uint64_t granule_of(uint64_t address)
{
    return address & -htm_granule_size();
}

/* Of the part of an access that is in the granule of its address. */
static inline ByteMask byte_mask(uint64_t address, uint64_t size)
{
    const unsigned granule_bits = htm_settings.granule_bits, scale = granule_bits > 6 ? granule_bits - 6 : 0;
    uint64_t first = address - granule_of(address), last = first + size - 1;
    if (last >> granule_bits)
        last = htm_granule_size() - 1;
    return UINT64_MAX << (first >> scale) & UINT64_MAX >> (63 - (last >> scale));
}

/* Of the part that is in this granule, if any. */
ByteMask access_mask(const Access *access, uint64_t granule);

/* Follows a call or a return, and returns false; or else describes the entry's access. */
static inline bool follow_entry(StackCache *cache, const TraceEntry *entry, Access *access)
{
    TraceKind kind = trace_kind(entry->action);
    if (kind == TRACE_CALL) {
        access->callers = stacks_push(cache, access->callers, trace_address(entry->action));
    } else if (kind == TRACE_RETURN) {
        access->callers = stacks_return(access->callers, trace_address(entry->address));
    } else {
        access->action = entry->action;
        access->address = trace_address(entry->address);
    }
    return kind < TRACE_CALL;
}

void touches_free(Touches *touches);
void touches_reset(Touches *touches, StackId callers);
void touches_add(Touches *touches, StackCache *cache, const TraceEntry *entry, const TraceEntry *end);
/* Or NULL. */
const Touch *touches_find(const Touches *touches, uint64_t address);
