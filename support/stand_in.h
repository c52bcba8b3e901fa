/*
 * A child process that shares its parent's memory can be killed at any instruction, and the parent lives on. So the
 * child does not change what the two share. The thread that made it is its stand-in: it takes over the child's stack
 * and registers for each critical section, and so finishes that whatever happens to the child.
 *
 * The two also share their thread-local storage. Only one of them works at a time, while the other waits.
 */
#pragma once

#include "support/hints.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    STAND_IN_STACK_SIZE = 16 << 10
};

typedef struct StandIn {
    _Atomic uint32_t turn; /* Give its address to CLONE_CHILD_CLEARTID, which clears it at an exec or at the end. */
    pid_t pid, tid;        /* The stand-in's. */
    bool can_help;         /* Not if the child would be unable to tell that the stand-in has died, or if it has. */
    bool has_died;
    unsigned depth;        /* Of critical sections. */
    void *child_context;   /* Where the child's work goes on. */
    void *serving_context; /* Where the stand-in's own does. */
    const uint64_t *call;  /* The number and the arguments of a system call that the child is asked to make. */
    int64_t call_result;
    _Alignas(16) uint8_t waiting_stack[STAND_IN_STACK_SIZE];
} StandIn;

/* NULL except for such a child, and for its stand-in. */
extern _Thread_local StandIn *current_stand_in;

/* The stand-in calls the first before clone(), and the second after it. That returns once the child has left. */
void stand_in_init(StandIn *stand_in);
void stand_in_serve(StandIn *stand_in);
/* The child's first step. */
void stand_in_accept(StandIn *stand_in);
/* For the child. */
bool stand_in_has_died(StandIn *stand_in);

void stand_in_take_over(StandIn *stand_in);
void stand_in_hand_back(StandIn *stand_in);

/* These enclose a critical section, and may nest. It must not depend on which process runs it. */
static inline void stand_in_enter(void)
{
    if (UNLIKELY(current_stand_in) && current_stand_in->depth++ == 0)
        stand_in_take_over(current_stand_in);
}

static inline void stand_in_leave(void)
{
    if (UNLIKELY(current_stand_in) && --current_stand_in->depth == 0)
        stand_in_hand_back(current_stand_in);
}

/*
 * Makes a system call in the process for which the caller works, since it needs that one's descriptors or rights.
 * Returns the result, or minus the error number: ESRCH if the child was killed, perhaps after it had made the call.
 */
int64_t stand_in_system_call(long number, const uint64_t args[6]);
