/* Joins htm/ to the CPUs: the checkpoint, and what the dispatcher does for transactions and exclusives. */
#pragma once

#include "htm/process.h"
#include "htm/transaction.h"
#include "runtime/scheduler.h"
#include "runtime/weak_memory.h"
#include "runtime/world.h"

void transaction_init(void);
void transaction_add_cpu(Vcpu *vcpu);
void transaction_remove_cpu(Vcpu *vcpu);
/* With the world stopped. */
void transaction_before_fork(void);
void transaction_after_fork(void);

static inline bool transaction_is_open(const Vcpu *vcpu)
{
    return htm_in_transaction(&vcpu->cpu.htm);
}

/* A brief transaction does not count as open. */
static inline bool transaction_is_brief(const Vcpu *vcpu)
{
    return vcpu->cpu.htm.brief.start;
}

/* It has left translated code. Unless that was for a conflict, it goes back to its TSTART, to run as a full one. */
void transaction_leave_brief(Vcpu *vcpu, unsigned reason);
/* At the start of vcpu_run(), which to the program is a return from an exception. */
void transaction_note_exception_return(Vcpu *vcpu);

/* Whether the next two take no lock of the runtime's, and nothing else must see the edge. */
static inline bool transaction_edges_are_simple(const Vcpu *vcpu)
{
    if (scheduler_is_on && (weak_memory_is_on || vcpu->cpu.debug.client))
        return false;
    return atomic_load_explicit(&world.guarded, memory_order_relaxed) || htm_is_alone();
}

/* A short cut for CPU_EXIT_TSTART and CPU_EXIT_TCOMMIT, if so. They return false if the transaction has failed. */
bool transaction_start(Vcpu *vcpu);
bool transaction_commit(Vcpu *vcpu);

/*
 * Offer this each reason for leaving translated code first. If it returns true, go on at the program counter, in the
 * mode that then applies. It may have taken the runtime's lock, or opened or ended a transaction.
 */
bool transaction_handle_exit(Vcpu *vcpu, unsigned reason);

/* Lets a debugger see and change the open transaction, unless that is doomed: then it fails it, and returns false. */
bool transaction_open_to_view(Vcpu *vcpu);

/* For what the dispatcher itself meets in an open transaction. Restores the checkpoint. */
void transaction_fail(Vcpu *vcpu, HtmStatus cause);
