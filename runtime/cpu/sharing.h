/*
 * Has the processes of a tree guard the shared memory that any of them uses in a transaction, or with an exact monitor.
 * A process without shared memory takes no part.
 */
#pragma once

#include "htm/process.h"
#include "runtime/cpu/vcpu_internal.h"
#include "runtime/memory/guest_memory.h"

/* For HtmHost. */
HtmWatch sharing_watch_of(uint64_t address, bool to_write);
bool sharing_write_place(uint64_t place, uint64_t word);

void sharing_catch_up(Vcpu *vcpu);
void sharing_leave_seat(Vcpu *vcpu);

/* Before the CPU runs code, after world_enter(). */
static inline void sharing_enter(Vcpu *vcpu)
{
    if (UNLIKELY(vcpu->seat || vcpu->sharing_version != guest_memory_sharing_version()))
        sharing_catch_up(vcpu);
}

/* At the end of vcpu_run(). */
static inline void sharing_leave(Vcpu *vcpu)
{
    if (UNLIKELY(vcpu->seat))
        sharing_leave_seat(vcpu);
}

/* Outside a transaction. Afterwards sharing_watch_of() no longer gives HTM_MAY_BE_WATCHED. */
void sharing_watch(Vcpu *vcpu, uint64_t address, bool to_write);

/* For the handler of KICK_SIGNAL: whether this is a kick from another process. */
bool sharing_accept_kick(Vcpu *vcpu, const siginfo_t *info);
void sharing_remove_cpu(Vcpu *vcpu);
void sharing_after_fork_in_child(Vcpu *survivor);
/* The tree's file has come to be, so the processes that have shared memory must take seats. */
void sharing_note_tree(void);
