/* The CPUs of the process, and how one of them gets the attention of the others. */
#pragma once

#include "runtime/cpu/vcpu_internal.h"

enum {
    KICK_SIGNAL = VCPU_NUDGE_SIGNAL
};

/* Every dispatch reads these. They change only under the runtime's lock. */
typedef struct World {
    _Alignas(64) atomic_bool stopping;
    atomic_bool guarded; /* Outside transactions, code runs in MEMORY_GUARDED. */
    atomic_uint epoch;   /* Changes when code dies, and so predicted returns may be stale. */
} World;

extern World world;

void world_add(Vcpu *vcpu);
void world_remove(Vcpu *vcpu);
/* The answer may be out of date at once. */
bool world_has_several_cpus(void);

/* Between these, the calling thread may hold pointers into the code cache, and may run its code. */
void world_enter(Vcpu *vcpu);
void world_leave(Vcpu *vcpu);

/* The runtime's lock. A thread that is between world_enter() and world_leave() passes its CPU; any other NULL. */
void world_lock(Vcpu *vcpu);
void world_unlock(Vcpu *vcpu);

/* Under the lock: returns once no CPU runs. None will until world_unlock(). */
void world_stop(void);
/* Under the lock: no other CPU makes another access before it has seen the new epoch. */
void world_announce_dead_code(void);
/* On return no other CPU will make an access on the strength of a guard that it tested before the call. */
void world_restart_guards(void);
/* Sends every other CPU that is running to its dispatcher, and does not wait. */
void world_call_attention(void);
/* The test must wait for nothing. */
bool world_holds_for_others(const Vcpu *vcpu, bool (*test)(Vcpu *other, const Vcpu *vcpu));

/* For the handler of KICK_SIGNAL: whether this is a kick, which is then taken as received. */
bool world_accept_kick(Vcpu *vcpu, const siginfo_t *info);
/* For a CPU that has left, and has a `posted_set`: sends those signals to its own thread. */
void world_raise_posted_signals(Vcpu *vcpu);

/* These bracket fork(), inside world_stop(). The second returns the CPUs that a child has lost, as a list. */
void world_before_fork(void);
Vcpu *world_after_fork(Vcpu *survivor_in_child);
