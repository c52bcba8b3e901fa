/* The threads that share memory, and what htm/ needs from whoever runs them. */
#pragma once

#include "htm/listener.h"
#include "support/lock.h"

typedef enum HtmPageKind {
    HTM_PAGE_UNREADABLE,
    HTM_PAGE_READ_ONLY,
    HTM_PAGE_WRITABLE,
} HtmPageKind;

/* Whether the other processes guard a place in shared memory; see shared/table.h. */
typedef enum HtmWatch {
    HTM_IS_WATCHED,
    HTM_MAY_BE_WATCHED, /* The client can arrange it, outside a transaction. */
    HTM_IS_NOT_WATCHED,
} HtmWatch;

/* These may be called under htm_process.lock, and must not wait for another thread. */
typedef struct HtmHost {
    /*
     * The handshake. On return every other thread has passed a full barrier, and none will make an access on the
     * strength of a test of its guard map that it made before the call.
     */
    void (*restart_guards)(void);
    HtmPageKind (*page_kind)(uint64_t address);

    /* 0 in private memory. Otherwise a number that is the same in every mapping of this byte, in every process. */
    uint64_t (*shared_place)(uint64_t address);
    /* The other two are needed only if there is shared memory. */
    HtmWatch (*watch_of)(uint64_t address, bool to_write);
    /* Stores a word through any mapping of its place. Returns false if this process has none that it can write. */
    bool (*write_place)(uint64_t place, uint64_t word);
} HtmHost;

typedef struct HtmProcess {
    /* Every transaction reads these, so they share no cache line with the lock. */
    const HtmHost *host;
    atomic_uint thread_count;
    atomic_bool has_shared_memory; /* That it can write. The client keeps this up to date. */
    atomic_bool paused;            /* The lock's holder wants no transaction to start or to commit. */

    _Alignas(64) Lock lock; /* For the threads, the marks and the mappings. */
    HtmThread *threads;
    uint64_t joins;
} HtmProcess;

extern HtmProcess htm_process;

/*
 * `thread` and its guard map, of HTM_MAP_SIZE bytes, must be all zero, as the map is again after the thread has left.
 * Any thread may make these two calls for another.
 */
void htm_join(HtmThread *thread, uint8_t *guard_map);
void htm_leave(HtmThread *thread);
/* Lets go of all that a thread of a killed process may hold. It takes no lock. A commit may stay half written. */
void htm_recover(HtmThread *thread);

/*
 * Unless the thread is alone, all plain accesses must be guarded before a transaction starts or a monitor is armed. For
 * a monitor that also holds if the process has shared memory.
 */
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
 * htm_begin_write() and htm_end_write(), or in htm_commit_word_log().
 * The child then calls htm_leave() for the threads that it has lost.
 */
void htm_pause(void);
void htm_resume(void);
