/*
 * Invariant: an entry with PINNED is changed only by its owner, or once the owner's process is dead. Pinning acquires
 * and unpinning releases, so each owner sees all that earlier ones wrote.
 * Tested by tests/guests/rseq.c.
 */
#include "syscalls/calls/rseq_owners.h"

#include "support/tree.h"
#include "syscalls/process/process.h"

#include <sched.h>

enum {
    ENTRY_COUNT = 256, /* CPUs that share an entry merely abort each other. */
    /* An entry is the address of a CpuOwner; or in the tree's table, a member and a thread's id. */
    PINNED = 1,
    MEMBER_SHIFT = 32,
};

typedef struct Entry {
    _Alignas(64) _Atomic uint64_t word;
} Entry;

static Entry own_table[ENTRY_COUNT], *_Atomic tree_table;

static _Atomic uint64_t *entry_in(Entry *table, uint32_t cpu)
{
    return &table[cpu % ENTRY_COUNT].word;
}

bool owner_holds(const CpuOwner *owner, uint32_t cpu)
{
    return *entry_in(own_table, cpu) == (uintptr_t)owner;
}

bool owner_pin(CpuOwner *owner, uint32_t cpu)
{
    uint64_t self = (uintptr_t)owner;

    if (atomic_compare_exchange_strong(entry_in(own_table, cpu), &self, self | PINNED))
        owner->pinned = entry_in(own_table, cpu);
    return owner->pinned;
}

bool owner_pin_in_tree(CpuOwner *owner, uint32_t cpu, pid_t tid)
{
    uint64_t self = (uint64_t)tree_self << MEMBER_SHIFT | (uint64_t)tid << 1;

    if (!tree_self)
        return true; /* There is no other process yet. */
    if (tree_table) {
        _Atomic uint64_t *entry = entry_in(tree_table, cpu);
        uint64_t expected = owner->is_in_tree ? self : *entry & ~(uint64_t)PINNED;
        if (atomic_compare_exchange_strong(entry, &expected, self | PINNED))
            owner->pinned_in_tree = entry;
    }
    owner->is_in_tree = true;
    owner->was_refused_in_tree = !owner->pinned_in_tree;
    return owner->pinned_in_tree;
}

static void unpin(_Atomic uint64_t *entry)
{
    if (entry)
        atomic_store_explicit(entry, *entry & ~(uint64_t)PINNED, memory_order_release);
}

void owner_unpin(CpuOwner *owner)
{
    unpin(owner->pinned_in_tree);
    unpin(owner->pinned);
    owner->pinned = owner->pinned_in_tree = NULL;
}

/* Returns the previous owner. */
static uint64_t hand_over(_Atomic uint64_t *entry, uint64_t new_owner)
{
    for (;; sched_yield()) {
        uint64_t owner = *entry & ~(uint64_t)PINNED;
        if (atomic_compare_exchange_strong(entry, &owner, new_owner))
            return owner;
    }
}

bool owner_take(const CpuOwner *owner, uint32_t cpu)
{
    return hand_over(entry_in(own_table, cpu), (uintptr_t)owner) != (uintptr_t)owner;
}

static void map_tree_table(void)
{
    process_lock();
    if (!tree_table)
        tree_table = tree_map(TREE_RSEQ_OWNERS, sizeof own_table);
    process_unlock();
    if (!tree_table)
        linux_refuse(EXIT_CANNOT_RUN, "there is no room for rseq on shared memory; %s", linux_memory_remedy());
}

void owner_clear_way_in_tree(CpuOwner *owner, uint32_t cpu)
{
    if (!owner->was_refused_in_tree)
        return;
    owner->was_refused_in_tree = false;
    if (!tree_table)
        map_tree_table();
    _Atomic uint64_t *entry = entry_in(tree_table, cpu);
    uint64_t holder = *entry;
    if (holder & PINNED && !tree_is_alive(holder >> MEMBER_SHIFT, NULL))
        atomic_compare_exchange_strong(entry, &holder, 0);
    else
        sched_yield();
}

void owners_evict_all(void)
{
    for (uint32_t cpu = 0; cpu < ENTRY_COUNT; cpu++)
        if (*entry_in(own_table, cpu))
            hand_over(entry_in(own_table, cpu), 0);
}
