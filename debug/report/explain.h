/* Failures in words. Every string that is returned is for g_free(), and is safe to print. */
#pragma once

#include "debug/report/failure.h"
#include "debug/symbols.h"

/* Lines about the CPU's latest failure, or NULL if it has had none since recorder_start(). It must not be running. */
char *explain_last_failure(const CpuState *cpu);

/* Each is a record of -d tme. They may be called from inside translated code. */
char *explain_start(const Attempt *attempt);
char *explain_commit(const Attempt *attempt, uint64_t instructions);
char *explain_failure(const Failure *failure);

/* Whether the instruction is in the code that calls main(), or a thread's function. */
bool stack_is_start_up(StackId stack);

/* ---- The parts of these, and of reports. Call them one at a time. ---- */

/* The places of a stack, the innermost first, for g_array_unref(). */
GArray *stack_places(StackId stack);
/* Its first `count` places on one line. */
char *stack_summary(StackId stack, unsigned count);
/* "table+0x40", "heap+0x8 (24 bytes from push at stack.c:12)", or else the address. */
char *data_name(const Party *party);
/* "str x0, [x1]" */
char *instruction_text(const Party *party);
/* "thread 2 writes 8 bytes at table+0x40, outside any transaction" */
char *party_summary(const Party *party);
/* "makes a system call (write)" */
char *failure_summary(const Failure *failure);
/* "12,345" */
char *count_text(uint64_t count);

/* Appends lines that fit a terminal. Those after the first have `indent` spaces and `hang` more. */
G_GNUC_PRINTF(4, 5) void append_wrapped(GString *text, unsigned indent, unsigned hang, const char *format, ...);
void append_stack(GString *text, unsigned indent, StackId stack);
/* Its summary after `label`, its instruction and its stack. */
void append_party(GString *text, unsigned indent, const char *label, const Party *party);
/* Both sides, if there are two. */
void append_parties(GString *text, unsigned indent, const Failure *failure);
