/* Restartable sequences. */
#pragma once

#include "syscalls/calls/rseq_owners.h"

typedef struct GuestThread GuestThread;

/* Work that translated code has left for rseq_attend(). */
typedef enum RseqRequest {
    RSEQ_NOTHING,
    RSEQ_ENTER,    /* The thread has just stored `rseq_cs`. */
    RSEQ_DISCOVER, /* It has done so at some time, unseen. */
    RSEQ_PREEMPT,
} RseqRequest;

typedef struct ThreadRseq {
    uint64_t area; /* The guest's struct rseq, or 0. */
    uint32_t length, signature;
    uint32_t cpu;                    /* As the area shows it. */
    uint64_t descriptor, start, end; /* The critical section that the thread has entered last. */
    uint64_t entry_time;             /* In a scheduled run. */
    bool has_lost_turn;
    CpuOwner owner;
    RseqRequest request;
} ThreadRseq;

void rseq_register(void);
/* After STOP_INTERRUPT. */
void rseq_attend(GuestThread *thread);
/* Before a signal's frame is made: aborts the thread's critical section. Returns false if its descriptor is bad. */
bool rseq_preempt(GuestThread *thread);
