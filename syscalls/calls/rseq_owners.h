/*
 * Which thread owns each number of a CPU, for rseq.c. Any thread may take a CPU from its owner, except during the one
 * access for which that has pinned it. The process has one table. Accesses to shared memory also need the process
 * tree's, so that a stopped process holds up only those that share per-CPU data with it.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* One for each thread, which alone uses it. */
typedef struct CpuOwner {
    _Atomic uint64_t *pinned, *pinned_in_tree; /* Entries of the tables, or NULL. */
    bool is_in_tree;                           /* It has accessed shared memory since it entered its section. */
    bool was_refused_in_tree;
} CpuOwner;

/* ---- These never wait, and so may be called from translated code. The two that pin return false on failure. ---- */

bool owner_holds(const CpuOwner *owner, uint32_t cpu);
bool owner_pin(CpuOwner *owner, uint32_t cpu);
/* A section's first call takes the CPU, and the others need to have kept it. */
bool owner_pin_in_tree(CpuOwner *owner, uint32_t cpu, pid_t tid);
void owner_unpin(CpuOwner *owner);

/* ---- These are for outside translated code. ---- */

/* Returns whether the CPU had another owner, or none. */
bool owner_take(const CpuOwner *owner, uint32_t cpu);
/* After owner_pin_in_tree() has failed, helps the next attempt to succeed. Otherwise it does nothing. */
void owner_clear_way_in_tree(CpuOwner *owner, uint32_t cpu);
/* For membarrier(): no thread of the process goes on with a section that it is in now. */
void owners_evict_all(void);
