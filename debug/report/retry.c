#include "debug/report/retry.h"

enum {
    MOST_STORES = 32, /* More than any retry loop makes for its own bookkeeping. */
};

static void stop_watching(RetryWatch *watch, const Attempt *attempt)
{
    watch->culprit = NULL;
    attempt->trace->wants_stores = false;
}

void retry_note_failure(RetryWatch *watch, const Attempt *attempt, const Failure *failure, Culprit *culprit)
{
    /* A program that cancels for a busy lock knows better than the bit when to try again. */
    if (!culprit || failure->status & HTM_RTRY || !(failure->is_lasting || failure->cause == CAUSE_INJECTED))
        return;
    watch->culprit = culprit;
    watch->stores = 0;
    attempt->trace->wants_stores = true;
}

void retry_note_store(RetryWatch *watch, const Attempt *attempt, uint64_t address, TraceAction action)
{
    /* One that was cut short at random, or touched nothing, has not shown what its fallback would store. */
    bool is_blind = watch->culprit->first.cause == CAUSE_INJECTED || attempt->touches.count == 0;
    const Touch *touch = touches_find(&attempt->touches, address);
    ByteMask bytes = trace_kind(action) == TRACE_ATOMIC ? UINT64_MAX : byte_mask(address, trace_bytes(action));

    if (is_blind || (touch && (touch->read | touch->written) & bytes) || ++watch->stores > MOST_STORES)
        stop_watching(watch, attempt);
}

void retry_note_syscall(RetryWatch *watch, const Attempt *attempt, CpuState *cpu, uint64_t pc)
{
    const Failure *failure = watch->culprit ? &watch->culprit->first : NULL;
    if (failure && (failure->cause == CAUSE_INJECTED || stack_nodes[failure->culprit.stack].location.address == pc ||
                    (failure->cause == CAUSE_SYSTEM_CALL && failure->syscall == cpu_x(cpu)[CPU_SYSCALL_NUMBER])))
        stop_watching(watch, attempt);
}

void retry_note_start(RetryWatch *watch, const Attempt *attempt, bool is_same_site)
{
    if (is_same_site)
        tally_add_retry(watch->culprit);
    stop_watching(watch, attempt);
}
