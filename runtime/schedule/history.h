/* The latest events of a scheduled run, for a failing run to show. Only the thread whose turn it is may call these. */
#pragma once

#include "runtime/schedule/task.h"

/* Each keeps its own latest events, so that a busy one hides no other. */
typedef enum HistoryTopic {
    HISTORY_SWITCHES,
    HISTORY_SCRIPT, /* The switches that a script has asked for. */
    HISTORY_INJECTIONS,
    HISTORY_FAILURES,
    HISTORY_MEMORY,
    HISTORY_TOPICS,
} HistoryTopic;

enum {
    HISTORY_PER_TOPIC = 12,
    HISTORY_SIZE = HISTORY_TOPICS * HISTORY_PER_TOPIC,
    EVENT_CALLERS = 8,
};

/* Any field may be zero, but `what`. */
typedef struct Event {
    const char *what; /* What follows "thread 2". */
    uint64_t pc;
    uint64_t address; /* Of the data. */
    HtmStatus status;
    unsigned other;         /* The thread that ran next; or with these two, one that had a part in it, */
    const char *other_what; /* what it did, */
    uint64_t other_pc;      /* and where. */
    const struct Gap *gap;  /* See conflicts.h. */

    /* history_add() fills in these. */
    uint64_t serial;
    unsigned thread;
    uint64_t repeats;                /* Reorderings at the same places are kept as one event. */
    uint64_t callers[EVENT_CALLERS]; /* By the link register and the frame records, and so only a guess. */
} Event;

/* It starts as zeros. */
typedef struct History {
    struct {
        Event events[HISTORY_PER_TOPIC];
        uint64_t count;
    } topics[HISTORY_TOPICS];
    uint64_t serial;
} History;

/* The callers are found only if `pc` is the CPU's own, or that of its latest atomic access. */
void history_add(History *history, HistoryTopic topic, const Task *task, Event event);
/* `topics` has a bit for each that is wanted. The events come oldest first. Returns their number. */
unsigned history_recall(const History *history, unsigned topics, Event events[HISTORY_SIZE]);
/* In translated code too. */
void history_guess_callers(uint64_t callers[EVENT_CALLERS], uint64_t lr, uint64_t fp);

/* What a higher folder adds. Either may be NULL. */
typedef struct HistoryHooks {
    /* Hears of each event, perhaps inside translated code. */
    void (*log)(const Event *event);
    /* Finds the callers for certain, for HISTORY_SCRIPT. */
    void (*find_callers)(uint64_t callers[EVENT_CALLERS], const CpuState *cpu);
} HistoryHooks;

extern HistoryHooks history_hooks;
