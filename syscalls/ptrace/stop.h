/*
 * How a tracer and its tracee work together.
 *
 * The tracer really traces the tracee's tmemu, so the host kernel decides who may, and who hears of an exit. But a
 * **host stop** finds a thread anywhere in tmemu, with x86 registers, and most are for tmemu's own signals. So the
 * guest sees only **guest stops**: the tracee writes its state into a TraceStop, and executes INT3. The tracer works on
 * a copy of that, and writes it back with its answer. When a host stop calls for a guest stop, the tracer defers it,
 * and sends a **summons**: a marked SIGTRAP, at which the tracee leaves its code or its system call to make one.
 */
#pragma once

#include "frontend/cpu.h"
#include "syscalls/signals/signals.h"

#include <sys/ptrace.h>

/* At a guest stop, RAX has this, RDI the address of the TraceStop, and RSI the same as RIP. */
#define TRACE_STOP_MARK 0x706f7473756d6574

/* In si_errno of a signal, for the tracer. */
enum {
    TRACE_MARK_SUMMONS = 0x746d0001,
    TRACE_MARK_DELIVERED, /* The guest has had it, and it comes again for the host to take the default action. */
};

/* How the tracee was last resumed. */
typedef enum TraceMode {
    TRACE_CONTINUE,
    TRACE_CALLS,
    TRACE_EMULATED_CALLS,
    TRACE_STEP,
} TraceMode;

typedef enum TraceCause {
    FOR_SUMMONS, /* The tracer knows what to report, if anything. */
    FOR_NOTICE,  /* Never reported. It brings the registers, or changes `follows_clones`. */
    FOR_CALL_ENTRY,
    FOR_CALL_EXIT,
    FOR_SIGNAL,
    FOR_EVENT,
} TraceCause;

enum {
    NO_CALL = -1,
    DEBUG_SLOT_COUNT = 4,

    /* Fields of DBGBCR and DBGWCR. */
    SLOT_ENABLED = 1 << 0,
    SLOT_LOADS = 1 << 3,
    SLOT_STORES = 1 << 4,
    SLOT_BYTES_SHIFT = 5, /* One bit for each of eight bytes from the address. */
};

/* As in struct user_hwdebug_state. */
typedef struct DebugSlot {
    uint64_t address;
    uint32_t control, padding;
} DebugSlot;

typedef struct DebugSlots {
    DebugSlot breakpoints[DEBUG_SLOT_COUNT], watchpoints[DEBUG_SLOT_COUNT];
} DebugSlots;

typedef struct TraceStop {
    TraceCause cause;
    int event; /* PTRACE_EVENT_* */
    uint64_t message;
    bool follows_clones; /* Until the next stop, the host is to trace whatever this thread creates. */
    bool has_sve, has_long_vectors, has_pointer_authentication;

    /* The tracer may change these. */
    ArchState state;
    DebugSlots slots;
    SignalSet mask;
    int32_t call_number;
    bool passes_tags;
    uint32_t options; /* PTRACE_O_* */
    siginfo_t info;   /* On return, the signal to deliver, unless its number is 0. */

    /* The answer. A tracer that has died leaves it all zero. */
    bool is_answered, stays_traced;
    bool is_summoned; /* Another guest stop is due at once. */
    TraceMode mode;
} TraceStop;
