/*
 * The tactic that aims at points, after partial-order sampling (Yuan, Yang and Gu, CAV 2018). A task that reaches a
 * point takes a priority from it, and so waits there until all that rank higher have run.
 *
 * The priority follows from the point rather than from the task. So a hundred threads that run the same code stop at
 * the same place, and count as one; and each test's code has its own draws, however many tests have come before it.
 *
 * With a plan, only the points that earlier runs have seen to conflict take part. Some are held: they rank below all
 * the rest, so that the partner that has always come later can arrive first.
 */
#include "runtime/schedule/tactic.h"

#include <stdlib.h>
#include <string.h>

enum {
    RANKS = -LEAST_PRIORITY / 2, /* Held points have the lower half. */
    FREE_STOPS = 32,             /* At each slot, whatever the run has spent elsewhere. */
    GATHERING = 1 << 15,         /* In instructions. */
    SHORTEST_SLICE = 19,         /* In bits of instructions. */
    LONGEST_GAP = 4096,          /* In runs of a point. */
};

typedef struct Target {
    PointId point;
    PointId partner; /* 0 unless the point is held. */
} Target;

typedef enum Order {
    ORDER_BY_RANK, /* A task keeps its rank while it waits, so it may wait for long. */
    ORDER_BY_LOT,  /* All ranks are drawn again at each point. */
    ORDER_BY_AGE,  /* The task that has waited longest is next, so all move in step. */
} Order;

static const Order orders[] = { ORDER_BY_RANK, ORDER_BY_RANK, ORDER_BY_RANK, ORDER_BY_LOT, ORDER_BY_LOT, ORDER_BY_AGE };

static struct {
    Order order;
    uint64_t salt, lot, arrivals;
    unsigned sparseness;     /* One point in so many takes part. */
    unsigned dense_visits;   /* A task stops at each of its first so many runs of a point, and then ever more rarely. */
    bool includes_libraries; /* Their atomics and system calls. */
    bool gathers; /* A task that starts threads is not stopped for a while, so that they all exist before any runs. */
    bool ranks_visits, ranks_threads, ranks_callers; /* What changes a point's priority. */
    bool yields_to_equals, holds_in_time, releases_at_partner;
} drawn;

static GArray *targets; /* By point. Empty without a plan. */
static uint8_t stops[CPU_POINT_SLOTS];
static bool is_held_here;

static int compare_targets(const void *a, const void *b)
{
    return (int)((const Target *)a)->point - (int)((const Target *)b)->point;
}

static void read_targets(const GArray *plan)
{
    g_autoptr(GHashTable) held = g_hash_table_new(NULL, NULL);

    targets = g_array_new(false, false, sizeof(Target));
    PLAN_FOR_EACH (item, plan) {
        Target target = { item->values[0] & POINT_NAME, item->values[1] & POINT_NAME };
        if (item->kind == PLAN_HOLD && g_hash_table_add(held, GUINT_TO_POINTER(target.point)))
            g_array_append_val(targets, target);
    }
    PLAN_FOR_EACH (item, plan) {
        Target target = { .point = item->values[0] & POINT_NAME };
        if (item->kind == PLAN_AIM && g_hash_table_add(held, GUINT_TO_POINTER(target.point)))
            g_array_append_val(targets, target);
    }
    g_array_sort(targets, compare_targets);
}

static void start(Scheduler *scheduler)
{
    Random *random = &scheduler->strategy.random;

    if (targets)
        memset(stops, 0, sizeof stops);
    else
        read_targets(scheduler->options.plan);
    scheduler->strategy.name = targets->len ? "conflicts" : "points";
    /* The end of a slice would release a task that waits at a point. */
    scheduler->strategy.slice_left = scheduler->strategy.slice = random_scale(random, SHORTEST_SLICE, LONGEST_SLICE);
    drawn.order = orders[random_below(random, G_N_ELEMENTS(orders))];
    drawn.salt = drawn.lot = random_next(random);
    drawn.sparseness = random_scale(random, 0, targets->len ? 1 : 2);
    drawn.gathers = !random_one_in(random, 3);
    drawn.dense_visits = random_scale(random, 2, 7);
    drawn.includes_libraries = random_one_in(random, 3);
    drawn.ranks_visits = !random_one_in(random, 3);
    drawn.ranks_threads = random_one_in(random, 4);
    drawn.ranks_callers = random_one_in(random, 4);
    drawn.yields_to_equals = random_one_in(random, 2);
    drawn.holds_in_time = random_one_in(random, 4);
    drawn.releases_at_partner = random_one_in(random, 2);
}

static uint64_t mix(uint64_t hash, uint64_t value)
{
    return random_next(&(Random){ hash + value });
}

/* NULL if the point takes no part. */
static const Target *find_target(PointId point)
{
    static const Target any;

    if (!(point & POINT_IS_IN_FOCUS || drawn.includes_libraries) || mix(~drawn.salt, point) % drawn.sparseness != 0)
        return NULL;
    if (targets->len == 0)
        return &any;
    return bsearch(&(Target){ .point = point & POINT_NAME }, targets->data, targets->len, sizeof any, compare_targets);
}

/* The compiler's outline atomics, and a library's, serve many callers. */
static uint64_t key_of(const Task *task, PointId point, unsigned visits)
{
    uint64_t hash = mix(drawn.salt, point);

    if (drawn.ranks_callers || point & POINT_IS_SYNC || !(point & POINT_IS_IN_FOCUS))
        hash = mix(hash, points_of(task)->last_call);
    if (drawn.ranks_visits || visits > drawn.dense_visits)
        hash = mix(hash, visits);
    if (drawn.ranks_threads)
        hash = mix(hash, task->number);
    return hash;
}

static void rank(Task *task)
{
    uint64_t place = drawn.order == ORDER_BY_AGE ? task->search.key : mix(drawn.lot, task->search.key);

    task->search.priority = (task->search.partner ? -RANKS : 0) - 1 - (int64_t)(place % RANKS);
}

static void draw_lots(Scheduler *scheduler)
{
    drawn.lot = random_next(&scheduler->strategy.random);
    for (Task *task = scheduler->tasks; task; task = task->next)
        if (task->search.priority >= LEAST_PRIORITY && task->search.priority < NEUTRAL_PRIORITY)
            rank(task);
}

/* The task has just passed the partner of these. */
static void release_waiters(Task *task)
{
    for (Task *other = task->scheduler->tasks; other; other = other->next) {
        if (is_rival(other, task) && other->search.partner == task->search.last_point) {
            other->search.partner = 0;
            promote(other);
        }
    }
}

static bool is_outranked(const Task *task)
{
    for (const Task *other = task->scheduler->tasks; other; other = other->next)
        if (is_rival(other, task) && other->search.priority + drawn.yields_to_equals > task->search.priority)
            return true;
    return false;
}

static bool reach_point(Task *task, PointId point, unsigned slot, uint32_t *countdown)
{
    Strategy *run = &task->scheduler->strategy;
    const Target *target = is_alone(task) ? NULL : find_target(point);
    unsigned visits = task->cpu->points[slot].visits, excess = visits - MIN(visits, drawn.dense_visits);

    if (!target)
        return false;
    *countdown = 1 + (excess ? random_below(&run->random, MIN(excess * excess, LONGEST_GAP)) : 0);
    if (task->run_time < task->search.gathers_until)
        return false;
    if (stops[slot] >= FREE_STOPS && !can_afford_preemption(run)) {
        *countdown = 1 + random_below(&run->random, LONGEST_GAP);
        return false;
    }
    if (drawn.releases_at_partner && task->search.last_point)
        release_waiters(task);
    task->search.last_point = target->point;
    task->search.partner = target->partner;
    task->search.key = drawn.order == ORDER_BY_AGE ? drawn.arrivals++ : key_of(task, point, visits);
    rank(task);
    if (drawn.order == ORDER_BY_LOT)
        draw_lots(task->scheduler);
    is_held_here = drawn.holds_in_time && visits == 1 && (target->partner || task->search.priority < RANKS / 8 - RANKS);
    if (!is_held_here && !is_outranked(task))
        return false;
    if (stops[slot] < FREE_STOPS)
        stops[slot]++;
    else
        run->preemptions++;
    return true;
}

static const char *step(Task *task, Pause pause)
{
    if (pause != PAUSE_POINT)
        return NULL;
    return is_held_here && hold_back_at_random(task) ? "was held back" : "was preempted";
}

/* Among equals the running task goes on, unless it has paused to let the one that has waited longest run. */
static Task *break_tie(Scheduler *scheduler, Task *first)
{
    const Strategy *run = &scheduler->strategy;

    for (Task *task = first; task; task = task->next) {
        if (task->state != TASK_READY || task->search.priority != first->search.priority)
            continue;
        if (task == run->current && run->pause != PAUSE_POINT)
            return task;
        first = task->search.last_turn < first->search.last_turn ? task : first;
    }
    return first;
}

static void admit(Task *task)
{
    Task *creator = task->scheduler->strategy.current;

    points_refresh(creator);
    if (!drawn.gathers) {
        rank_at_random(task);
    } else if (task != creator) {
        creator->search.gathers_until = creator->run_time + GATHERING;
        promote(creator);
    }
}

/* A thread of a pool may have been woken for another test. */
static void note_ready(Task *task)
{
    task->search.gathers_until = 0;
    if (!task->search.hold && !is_alone(task) && random_one_in(&task->scheduler->strategy.random, drawn.dense_visits))
        points_refresh(task);
    rank_at_random(task);
}

const Tactic aimed_tactic = {
    .start = start,
    .admit = admit,
    .note_ready = note_ready,
    .yield = demote,
    .step = step,
    .reach_point = reach_point,
    .overrule = break_tie,
};
