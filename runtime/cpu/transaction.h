/*
 * A CPU's side of its transactions: the checkpoint, the choice of engine, and what the dispatcher does about them and
 * about exclusives. htm/transaction/transaction.h owns the rest.
 */
#pragma once

#include "htm/process.h"
#include "htm/transaction/transaction.h"
#include "runtime/runtime_internal.h"

void transaction_init(void);
void transaction_add_cpu(Vcpu *vcpu);

static inline bool transaction_is_buffered(const Vcpu *vcpu)
{
    return vcpu->cpu.htm.engine == HTM_BUFFERED;
}

static inline bool transaction_is_short(const Vcpu *vcpu)
{
    return htm_is_short(vcpu->cpu.htm.engine);
}

/* A short transaction has left translated code. Unless it has failed by a conflict, it goes back to its TSTART. */
void transaction_leave_short(Vcpu *vcpu, unsigned reason);
/* At the start of vcpu_run(), which to the program is a return from an exception. */
void transaction_note_exception_return(Vcpu *vcpu);

/* Whether the next two may be called between stretches of code without going round the dispatcher. */
static inline bool transaction_edges_are_simple(void)
{
    return !runtime.watches_entries && (atomic_load_explicit(&world.guarded, memory_order_relaxed) || htm_is_alone());
}

/* For CPU_EXIT_TSTART and CPU_EXIT_TCOMMIT. They return false if the transaction has failed. */
bool transaction_start(Vcpu *vcpu);
bool transaction_commit(Vcpu *vcpu);

/*
 * Offer this each reason for leaving translated code first. If it returns true, go on at the program counter, in the
 * mode that then applies. It may have taken the runtime's lock, or opened or ended a transaction.
 */
bool transaction_handle_exit(Vcpu *vcpu, unsigned reason);

/* Lets a debugger see and change a buffered transaction. If that is doomed, this fails it and returns false. */
bool transaction_open_to_view(Vcpu *vcpu);

/* Fails a buffered transaction for something that the dispatcher itself meets, and restores the checkpoint. */
void transaction_fail(Vcpu *vcpu, HtmStatus cause);
