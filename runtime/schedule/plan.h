/*
 * The PLAN of --schedule=SEED:PLAN, which is what a run takes from earlier ones. It is a list of items with commas
 * between them. Each is a letter and then hexadecimal numbers with dots between them, as in "p0,s2.1f4.0,t3".
 */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum PlanKind {
    /* For aimed.c. A point is named as in frontend/instrument/points.h. */
    PLAN_AIM = 'a',  /* point: it conflicts with another. */
    PLAN_HOLD = 'h', /* point, partner: it has only been seen to come before its partner. */

    /* The rest make a script, in which nothing is left to chance. See script.c. */
    PLAN_PROCESS = 'p', /* process: the one that follows the script. */
    /* These four are turns, in their order. The first number is the thread, and `hold` a time for which it then waits.
     */
    PLAN_TURN = 't', /* thread: it runs until it waits, yields or ends. */
    PLAN_TURN_TO_POINT =
        's', /* thread, slot, count, hold: until it is about to run a point, having done so `count` times. */
    PLAN_TURN_TO_CALL = 'c', /* thread, slot, count: until it has made that system call. */
    PLAN_TURN_TO_TIME = 'i', /* thread, run time, 0, hold */
    /* These two name a thread, and which of its chances is taken. */
    PLAN_FAILURE = 'f', /* Of a transaction or a store-exclusive. */
    PLAN_WAKE = 'w',    /* A spurious one. */
    PLAN_LINGER = 'e',  /* thread: it lets the others run before it ends the process. */
    PLAN_REORDER = 'r', /* The low bits of an instruction's address: its accesses may be reordered. */
    PLAN_DRAWS = 'd',   /* A number that changes which reorderings are drawn. */
} PlanKind;

enum {
    PLAN_VALUES = 4,
};

/* Where a turn has its numbers. */
enum {
    TURN_THREAD,
    TURN_PLACE,
    TURN_COUNT,
    TURN_HOLD,
};

typedef struct PlanItem {
    PlanKind kind;
    uint64_t values[PLAN_VALUES];
} PlanItem;

#define PLAN_FOR_EACH(item, plan)                                                       \
    for (const PlanItem *item = (plan) ? (const PlanItem *)(void *)(plan)->data : NULL; \
         (item) && (item) < (const PlanItem *)(void *)(plan)->data + (plan)->len; (item)++)

static inline bool plan_is_turn(PlanKind kind)
{
    return kind == PLAN_TURN || kind == PLAN_TURN_TO_POINT || kind == PLAN_TURN_TO_CALL || kind == PLAN_TURN_TO_TIME;
}

/* An empty array of PlanItem. */
GArray *plan_new(void);
/* Takes "SEED" or "SEED:PLAN". Returns NULL for anything else. */
GArray *plan_parse(const char *text, uint64_t *seed);
/* The opposite, for g_free(). The plan may be NULL. */
char *plan_format(uint64_t seed, const GArray *plan);
/* The first item of a kind, or NULL. */
const PlanItem *plan_find(const GArray *plan, PlanKind kind);
