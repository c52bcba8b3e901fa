/*
 * The guest's call stacks: by call frame information where there is some, and otherwise by the chain of frame records.
 * Any thread may call these, but no signal handler.
 */
#pragma once

#include "frontend/cpu.h"

enum {
    CALL_STACK_DEPTH = 12,
    CALL_STACK_WORDS = 2 * CALL_STACK_DEPTH + 2,
};

typedef struct StackWord {
    const uint64_t *place;
    uint64_t value;
} StackWord;

typedef struct CallStack {
    unsigned depth;
    uint64_t addresses[CALL_STACK_DEPTH]; /* The instruction, and then each call that led to it. */

    /* All that it depends on, besides the code and the first two arguments of call_stack_walk(). */
    unsigned word_count;
    StackWord words[CALL_STACK_WORDS];
} CallStack;

/* For a CPU that is not running. Inside a transaction it sees that transaction's stores. */
void call_stack_of(CallStack *stack, const CpuState *cpu);
/* Likewise, from these registers. `thread` may be NULL if it is in no transaction. */
void call_stack_walk(CallStack *stack, uint64_t pc, uint64_t sp, const uint64_t *fp, const uint64_t *lr,
                     const HtmThread *thread);
