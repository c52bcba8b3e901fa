/* The threads that share memory, and what htm/ needs from whoever runs them. */
#pragma once

#include "htm/thread.h"

#include <pthread.h>

typedef enum HtmPageKind {
    HTM_PAGE_UNREADABLE,
    HTM_PAGE_READ_ONLY,
    HTM_PAGE_WRITABLE,
    HTM_PAGE_SHARED, /* With other processes, which know nothing of this one's locks. */
} HtmPageKind;

/* Both are called under htm_process.lock, and must not wait for another thread. */
typedef struct HtmHost {
    /*
     * The handshake. On return every other thread has passed a full barrier, and none will make an access on the
     * strength of a test of its guard map that it made before the call.
     */
    void (*restart_guards)(void);
    HtmPageKind (*page_kind)(uint64_t address);
} HtmHost;

/* Each call comes on the thread that acts. It must leave MXCSR as it finds it. Only `failed` may wait for a lock. */
typedef struct HtmObserver {
    /* Returns whether the transaction may log its reads (see lines.h), and so mark their pages late. */
    bool (*started)(HtmThread *thread);
    /* Its stores are made, and their locks still held. */
    void (*committed)(HtmThread *thread);
    /* With its log, its lines and its failure_address still in place. */
    void (*failed)(HtmThread *thread, HtmStatus status);
    /* A write from outside a transaction, just before the version rises. `thread` is NULL for htm_note_write(). */
    void (*wrote)(HtmThread *thread, uint64_t address, unsigned size);
    /* Then it hears only of the failure of a brief transaction, whose own logs are in place. */
    bool allows_brief;
} HtmObserver;

typedef struct HtmProcess {
    /* Every transaction reads these, so they share no cache line with the lock. */
    const HtmHost *host;
    const HtmObserver *observer;                   /* May be NULL. */
    void (*note_refused_store)(HtmThread *thread); /* May be NULL. For an injected failure of a store-exclusive. */
    atomic_uint thread_count;
    atomic_bool paused; /* The lock's holder wants no transaction to start or to commit. */

    _Alignas(64) pthread_mutex_t lock; /* For the threads, the marks and the mappings. */
    HtmThread *threads;
    uint64_t joins;
} HtmProcess;

extern HtmProcess htm_process;

/* `thread` and its map, of HTM_MAP_SIZE bytes, must be all zero, as the map is again after it has left. Any thread may
 * make these two calls for another. */
void htm_join(HtmThread *thread, uint8_t *guard_map);
void htm_leave(HtmThread *thread);

/* If not, all plain accesses must be guarded before a transaction starts or a monitor is armed. */
static inline bool htm_is_alone(void)
{
    return atomic_load_explicit(&htm_process.thread_count, memory_order_relaxed) <= 1;
}

static inline bool htm_is_paused(void)
{
    return atomic_load_explicit(&htm_process.paused, memory_order_acquire);
}

void htm_wait_for_resume(void);

/*
 * Brackets fork(), so that the child sees no half commit and inherits no lock. No thread may be between
 * htm_begin_write() and htm_end_write(), or in htm_commit_brief().
 * The child then calls htm_leave() for the threads that it has lost.
 */
void htm_pause(void);
void htm_resume(void);
