/*
 * Arm's weak memory model, for threads that run one at a time. No two of these calls may overlap.
 *
 * Each access is given a time, which may lie in the past, and is no earlier than that of any access which Arm orders
 * before it. A load returns what its bytes held at its time. A store goes only where it changes nothing that has been
 * read. The times are therefore an order of completion such as Arm's model asks for, so the outcome is an allowed one.
 *
 * A load whose value has not been used stays open, and can be made again in the present. That is how a later store
 * overtakes it without speculation.
 *
 * Memory itself always holds the stores that are last in that order, so nothing ever has to be flushed to it.
 */
#pragma once

#include "htm/thread.h"

enum {
    HTM_ACQUIRE = 1 << 0,
    HTM_AFTER_RELEASES = 1 << 1, /* It also follows earlier releases, as every acquiring load does but LDAPR. */
    HTM_RELEASE = 1 << 2,
    HTM_NO_RETURN = 1 << 3, /* An atomic that drops what it read, and so is no load to HTM_BARRIER_LOADS. */
};

typedef struct HtmAccess {
    uint64_t address, pc;
    unsigned size;     /* Up to HTM_MAX_ACCESS. */
    unsigned ordering; /* The flags above. */
    HtmTime after;     /* The loads that its address and data depend on. */
} HtmAccess;

typedef enum HtmBarrier {
    HTM_BARRIER_LOADS,
    HTM_BARRIER_STORES,
    HTM_BARRIER_FULL,
    HTM_BARRIER_INSTRUCTIONS,
} HtmBarrier;

typedef enum HtmWeakEventKind {
    HTM_STALE_LOAD,        /* The access missed `other`. */
    HTM_OVERTAKEN_STORE,   /* A thread saw `other` but missed the access, which came before that in their program. */
    HTM_OVERWRITTEN_STORE, /* The access took effect before `other`, which had run earlier. */
    HTM_LATE_LOAD,         /* The load read a store that ran after `other`, which came after the load in its program. */
    HTM_WEAK_EVENT_KINDS,
} HtmWeakEventKind;

typedef struct HtmWeakEvent {
    HtmWeakEventKind kind;
    uint32_t thread;
    uint64_t pc, address;
    HtmStoreName other;
} HtmWeakEvent;

typedef void (*HtmWeakListener)(const HtmWeakEvent *event);

/* Whether no other process can reach this address of shared memory. When that changes, synchronise all threads. */
typedef bool (*HtmConfinement)(uint64_t address);

/* Forgets all that has gone before. Either function may be NULL. */
void htm_weak_start(uint64_t seed, HtmWeakListener listener, HtmConfinement is_confined);
/*
 * Every choice to reorder the access at `pc` is put to the filter. If it says no, the access is made in the present, as
 * under sequential consistency, and no other access draws differently. NULL allows all. It outlasts htm_weak_start().
 */
typedef bool (*HtmWeakFilter)(uint64_t pc);
void htm_weak_set_filter(HtmWeakFilter filter);
/* `number` is not zero, and no other thread has had it. */
void htm_weak_join(HtmThread *thread, uint32_t number);

/* What an atomic stores in place of the old value. */
typedef HtmBytes (*HtmUpdate)(HtmBytes old, const void *operand);

/* These fault as plain accesses do. Whatever reads raises views.result to its time, for its dependants. */
HtmBytes htm_weak_load(HtmThread *thread, const HtmAccess *access);
void htm_weak_store(HtmThread *thread, const HtmAccess *access, HtmBytes value);
/* These four are aligned. The first two return what they found, which may be stale too. */
HtmBytes htm_weak_compare_swap(HtmThread *thread, const HtmAccess *access, HtmBytes expected, HtmBytes desired);
HtmBytes htm_weak_update(HtmThread *thread, const HtmAccess *access, HtmUpdate update, const void *operand);
HtmBytes htm_weak_load_exclusive(HtmThread *thread, const HtmAccess *access);
bool htm_weak_store_exclusive(HtmThread *thread, const HtmAccess *access, HtmBytes value);

/* ---- Open loads; see open_loads.h. These accesses are plain ones. ---- */

/* Names a store whose value depends on open loads. */
typedef struct HtmCopy {
    uint64_t address;
    uint32_t serial, size;
} HtmCopy;

/* `opened` gets the load's bit, or 0 if it does not stay open. An earlier load that had the bit is closed. */
HtmBytes htm_weak_load_openly(HtmThread *thread, const HtmAccess *access, HtmLoadSet *opened);
HtmCopy htm_weak_store_copy(HtmThread *thread, const HtmAccess *access, HtmBytes value, HtmLoadSet sources);

/* Their values have been used in some other way. */
static inline void htm_weak_close(HtmThread *thread, HtmLoadSet loads)
{
    thread->views.open &= ~loads;
}

/*
 * For a thread that others have run ahead of. If all of a load's copies can be made again, so may the load of that
 * index. It is returned if it has taken a later value and time; then the client must make each copy again.
 */
bool htm_weak_can_copy_again(const HtmCopy *copy);
const HtmOpenLoad *htm_weak_load_again(HtmThread *thread, unsigned index);
void htm_weak_copy_again(HtmThread *thread, const HtmCopy *copy, HtmBytes value, HtmTime after);

/* ---- Barriers ---- */

void htm_weak_barrier(HtmThread *thread, HtmBarrier barrier);
/* Orders all that the thread does next after all that any thread has done. */
void htm_weak_catch_up(HtmThread *thread);
/* The same, before and after the kernel acts for the thread, and so reads and writes memory unseen. */
void htm_weak_meet_kernel(HtmThread *thread);
/* A full barrier for every thread at once. Mappings may have changed. */
void htm_weak_synchronise_all(void);

/* A transaction works on memory itself. Call this as soon as it has ended, with the address of its end. */
void htm_weak_end_transaction(HtmThread *thread, bool committed, uint64_t pc);
