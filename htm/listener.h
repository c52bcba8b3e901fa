/* How tools hear of transactions, and of the writes that may conflict with them. */
#pragma once

#include "htm/thread.h"

/*
 * Any member may be NULL. Each call comes on the thread that acts, and must leave the host's floating-point status as
 * it finds it. Only `failed` may wait for a lock. A listener only listens: it cannot change how a transaction ends.
 */
typedef struct HtmListener {
    /* A buffered transaction has started. Returns whether it may log reads, whose pages are then marked late. */
    bool (*started)(HtmThread *thread);
    /* A buffered transaction has made its stores, and still holds their locks. */
    void (*committed)(HtmThread *thread);
    /* The same for the word-log engine, which needs a function that touches no vector register. */
    void (*committed_word_log)(HtmThread *thread);
    /* A transaction has failed. Its engine, its logs and its failure_address are still in place. */
    void (*failed)(HtmThread *thread, HtmStatus status);
    /* A buffered transaction has been dropped unseen, and will start again. */
    void (*abandoned)(HtmThread *thread);
    /* With eager conflicts: an access has doomed the victim's transaction. `thread` is NULL for htm_note_write(). */
    void (*evicted)(HtmThread *thread, HtmThread *victim, uint64_t address, unsigned size, bool is_write);
    /* A write from outside a transaction, just before the version rises. `thread` is NULL for htm_note_write(). */
    void (*wrote)(HtmThread *thread, uint64_t address, unsigned size);
    /* A store-exclusive fails because a failure was injected. */
    void (*failed_exclusive)(HtmThread *thread);

    /* Unless every listener sets this, all transactions are buffered, so that none goes unheard. */
    bool allows_short;
    struct HtmListener *next;
} HtmListener;

extern HtmListener *htm_listeners;

/* Call it once for each listener, while no other thread runs. */
void htm_add_listener(HtmListener *listener);

/* Calls one member of every listener that has it. */
#define HTM_NOTIFY(event, ...)                                                                 \
    for (const HtmListener *listener_ = htm_listeners; listener_; listener_ = listener_->next) \
    listener_->event ? listener_->event(__VA_ARGS__) : (void)0
