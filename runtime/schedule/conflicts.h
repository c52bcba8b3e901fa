/*
 * Finds accesses of two threads to the same bytes, of which one writes. Locks and other ordering are ignored: this is
 * no race detector. It tells the journal which points are worth aiming at, and the history what a preemption has led
 * to. It never changes the run.
 */
#pragma once

#include "frontend/instrument/points.h"
#include "frontend/instrument/trace.h"
#include "runtime/schedule/history.h"

enum {
    GAP_CONFLICTS = 16,
};

typedef struct SeenAccess {
    uint64_t time; /* It counts accesses. 0 for none. */
    TraceAction action;
    unsigned thread;
    PointId point, call;
    uint8_t bytes; /* A bit for each of its word's. */
    uint64_t callers[EVENT_CALLERS];
} SeenAccess;

typedef struct Conflict {
    uint64_t address;
    SeenAccess first, second;
} Conflict;

typedef struct ConflictList {
    unsigned count;
    Conflict conflicts[GAP_CONFLICTS]; /* The nearest to the gap first. */
} ConflictList;

/* A time for which a thread did not run, and how the others' accesses in it conflict with its own before and after. */
typedef struct Gap {
    unsigned thread;
    uint64_t start, end;
    ConflictList before, after;
} Gap;

/* For each process. */
void conflicts_start(const Scheduler *scheduler);
void conflicts_admit(Task *task, Task *creator);

bool conflicts_want_accesses(const Task *task);
/* In translated code. */
void conflicts_note_access(Task *task, uint64_t address, TraceAction action, uint64_t lr, uint64_t fp);

/* The gap lasts as long as an Event does. NULL if the run is not to be explained. */
const Gap *conflicts_open_gap(const Task *task);
