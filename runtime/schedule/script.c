/*
 * The tactic that follows the turns of a plan. Any list of turns makes sense, so that shrinking may leave out any of
 * them.
 *
 * Without turns, each task runs until it waits, yields, spins or ends, and then the one that has been ready longest
 * runs. At such a moment the task of the next turn goes first, if it is ready. It is preempted where its turn says. A
 * turn whose task has ended, or has passed that place, is dropped.
 */
#include "runtime/schedule/tactic.h"

#include "runtime/schedule/conflicts.h"

enum {
    SLICE = 2 << LONGEST_SLICE, /* Longer than any turn that a recorded run has while another task is ready. */
};

static const PlanItem *next_item, *end;
static bool has_ended_turn; /* The running task's, since the last grant. */
static bool is_preempted;
static Task *passed_over; /* The task that would have run, but for the turn. */

static Task *find_task(const Scheduler *scheduler, uint64_t number)
{
    Task *task = scheduler->tasks;

    while (task && task->number != number)
        task = task->next;
    return task;
}

static unsigned slot_of(const PlanItem *turn)
{
    return turn->values[TURN_PLACE] % CPU_POINT_SLOTS;
}

static bool is_at_or_past_end(const Task *task, const PlanItem *turn)
{
    if (turn->kind == PLAN_TURN_TO_TIME)
        return task->run_time >= turn->values[TURN_PLACE];
    /* Only the helper knows whether a point has been reached, and not just is next among those of its slot. */
    return turn->kind != PLAN_TURN &&
           point_runs(task, slot_of(turn)) >= turn->values[TURN_COUNT] + (turn->kind == PLAN_TURN_TO_POINT);
}

/* NULL unless the next turn is this task's. */
static const PlanItem *turn_of(const Task *task)
{
    return next_item < end && plan_is_turn(next_item->kind) && next_item->values[TURN_THREAD] == task->number
               ? next_item
               : NULL;
}

/* Returns the task of the next turn, or NULL if there is no such task yet. */
static Task *drop_stale_turns(const Scheduler *scheduler)
{
    for (; next_item < end; next_item++) {
        if (!plan_is_turn(next_item->kind))
            continue;
        uint64_t number = next_item->values[TURN_THREAD];
        Task *task = find_task(scheduler, number);
        if (number > scheduler->task_numbers || (task && !is_at_or_past_end(task, next_item)))
            return task;
    }
    return NULL;
}

static void start(Scheduler *scheduler)
{
    next_item = (const PlanItem *)(void *)scheduler->options.plan->data;
    end = next_item + scheduler->options.plan->len;
    scheduler->strategy.name = "script";
    scheduler->strategy.slice_left = SLICE;
}

/* Its slice starts when it first has a rival. */
static void note_ready(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    bool had_rival = false;

    for (const Task *other = task->scheduler->tasks; other; other = other->next)
        had_rival |= is_rival(other, task) && other != run->current;
    if (!had_rival)
        run->slice_left = SLICE;
    demote(task);
}

static void preempt(Task *task)
{
    if (next_item->values[TURN_HOLD])
        hold_back(task, MIN(next_item->values[TURN_HOLD], INT32_MAX));
    next_item++;
    has_ended_turn = is_preempted = true;
    demote(task);
}

static bool reach_point(Task *task, G_GNUC_UNUSED PointId point, unsigned slot, uint32_t *countdown)
{
    const PlanItem *turn = turn_of(task);

    if (!turn || turn->kind != PLAN_TURN_TO_POINT || slot_of(turn) != slot || is_at_or_past_end(task, turn))
        return false;
    uint32_t left = turn->values[TURN_COUNT] - point_runs(task, slot);
    *countdown = left ? left : NEVER;
    return left == 0;
}

static const char *step(Task *task, Pause pause)
{
    Strategy *run = &task->scheduler->strategy;
    const PlanItem *turn = turn_of(task);

    if (turn && (pause == PAUSE_POINT || is_at_or_past_end(task, turn))) {
        preempt(task);
        return task->search.hold ? "was held back" : "was preempted";
    }
    if (run->slice_left > 0)
        return NULL;
    run->slice_left = SLICE;
    run->pause = PAUSE_NATURAL;
    has_ended_turn = true;
    demote(task);
    return "used up its slice";
}

static void end_turn_if_due(const Strategy *run)
{
    const PlanItem *turn = run->current && !has_ended_turn ? turn_of(run->current) : NULL;

    if (turn && run->pause == PAUSE_NATURAL && turn->kind == PLAN_TURN && !is_alone(run->current))
        next_item++;
    else if (turn && run->pause != PAUSE_NATURAL && is_at_or_past_end(run->current, turn))
        preempt(run->current);
    has_ended_turn |= run->pause == PAUSE_NATURAL;
}

static Task *overrule(Scheduler *scheduler, Task *first)
{
    const Strategy *run = &scheduler->strategy;

    end_turn_if_due(run);
    Task *wanted = drop_stale_turns(scheduler);
    passed_over = NULL;
    if (!has_ended_turn)
        return run->current;
    /* A task that spins on its way to its place must let the others run. */
    bool gives_way = wanted == run->current && run->pause == PAUSE_NATURAL && next_item < end &&
                     next_item->kind != PLAN_TURN && first != wanted && wanted && wanted->search.has_yielded;
    if (!wanted || wanted->state != TASK_READY || gives_way)
        return first;
    passed_over = first != wanted && next_item->kind == PLAN_TURN ? first : NULL;
    return wanted;
}

static void yield(Task *task)
{
    task->search.has_yielded = true;
    demote(task);
}

static void explain(const Task *task, const char *what, uint64_t pc, const Task *next)
{
    history_add(
        &task->scheduler->history, HISTORY_SCRIPT, task,
        (Event){ .what = what, .pc = pc, .other = next != task ? next->number : 0, .gap = conflicts_open_gap(task) });
}

static uint64_t grant(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    const Task *last = run->current;
    const PlanItem *turn = turn_of(task);

    if (is_preempted && (last != task || last->search.hold))
        explain(last, last->search.hold ? "was held back" : "was preempted", last->cpu->core.registers.pc, task);
    else if (passed_over)
        explain(passed_over, "was passed over", 0, task);
    if (has_ended_turn)
        run->slice_left = SLICE;
    has_ended_turn = is_preempted = task->search.has_yielded = false;
    passed_over = NULL;
    if (!turn || is_at_or_past_end(task, turn))
        return UINT64_MAX;
    if (turn->kind == PLAN_TURN_TO_POINT)
        point_set_countdown(task, slot_of(turn), turn->values[TURN_COUNT] - point_runs(task, slot_of(turn)));
    return turn->kind == PLAN_TURN_TO_TIME ? turn->values[TURN_PLACE] - task->run_time : UINT64_MAX;
}

const Tactic script_tactic = {
    .start = start,
    .admit = note_ready,
    .note_ready = note_ready,
    .yield = yield,
    .step = step,
    .reach_point = reach_point,
    .overrule = overrule,
    .grant = grant,
};
