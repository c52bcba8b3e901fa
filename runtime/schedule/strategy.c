/*
 * The ready task with the highest priority runs. Three things change priorities:
 *
 * - A preemption, which looks for bugs. Each task's next one is planned in two stages: first a number of instructions
 *   or of anchors, such as atomics, and from there a few accesses or calls. So switches fall where they matter,
 *   and most often inside a critical section or between a load and the store that follows it.
 * - The end of a slice, which goes to the task that has waited longest. So every task makes progress.
 * - A task that yields, or is seen to spin.
 */
#include "runtime/schedule/strategy.h"

#include "runtime/schedule/scheduler.h"

#include <glib.h>
#include <string.h>

enum {
    /* A switch takes as long as many thousands of instructions, so after these a run must earn its preemptions. */
    FREE_PREEMPTIONS = 2048,
    INSTRUCTIONS_PER_PREEMPTION = 1 << 18,
    BURST = 16,
    NEUTRAL_PRIORITY = 0,       /* Behind each task that was promoted, and ahead of each that was preempted. */
    TARGETED_PREEMPTIONS = 256, /* A run that gets so far repeats itself, and is better served by variety. */

    LONGEST_SLICE = 1 << 22,
    AGE_PER_SLICE = 16, /* Slices grow with the run. */
    /* A loop of up to ten instructions is in the same place after any multiple of this. */
    SPIN_PERIOD = 2520,
    LONGEST_SPIN_PERIOD = SPIN_PERIOD << 7,

    /* In bits of nanoseconds: from 16 microseconds to 33 milliseconds. */
    SHORTEST_HOLD = 14,
    LONGEST_HOLD = 25,
    FREE_HOLDING = 100000000, /* Beyond this, tasks are held back for at most a part of the time. */
    TIME_PER_HOLDING = 8,
};

typedef enum Penalty {
    PENALTY_RANDOM, /* Any other task runs. */
    PENALTY_LOWEST, /* All others come first, as in PCT (Burckhardt and others, ASPLOS 2010). */
    PENALTY_HELD,   /* It stays away even if the others sleep, as in rr's chaos mode. */
} Penalty;

typedef struct Bits {
    uint8_t least, most;
} Bits;

typedef struct Style {
    const char *name;
    Penalty penalty;
    PointKind anchor; /* What the first stage counts, */
    Bits anchors;     /* and how many at most. A run draws one number from each of these ranges. */
    Bits instructions;
    /* The first task starts the others undisturbed. They then take short turns in a ring, and so meet at one place. */
    bool is_lockstep;
} Style;

static const Style styles[] = {
    { "priorities", PENALTY_LOWEST, POINT_STEP, { 2, 3 }, { 13, 13 }, false },
    { "priorities", PENALTY_LOWEST, POINT_STEP, { 3, 3 }, { 13, 13 }, false },
    { "priorities", PENALTY_LOWEST, POINT_STEP, { 2, 4 }, { 13, 13 }, false },
    { "priorities", PENALTY_LOWEST, POINT_STEP, { 4, 7 }, { 13, 13 }, false },
    { "priorities", PENALTY_LOWEST, POINT_UPDATE, { 0, 0 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_UPDATE, { 0, 2 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_UPDATE, { 0, 10 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_SYNC, { 0, 2 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_SYNC, { 1, 3 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_SYNC, { 3, 12 }, { 16, 22 }, false },
    { "priorities", PENALTY_LOWEST, POINT_CALL, { 1, 3 }, { 10, 20 }, false },
    { "starvation", PENALTY_HELD, POINT_STEP, { 1, 4 }, { 13, 13 }, false },
    { "starvation", PENALTY_HELD, POINT_CALL, { 1, 5 }, { 10, 20 }, false },
    { "random", PENALTY_RANDOM, POINT_STEP, { 1, 2 }, { 13, 13 }, false },
    { "random", PENALTY_RANDOM, POINT_STEP, { 1, 5 }, { 13, 13 }, false },
    { "random", PENALTY_RANDOM, POINT_SYNC, { 0, 3 }, { 10, 16 }, false },
    { "random", PENALTY_RANDOM, POINT_CALL, { 1, 4 }, { 3, 12 }, false },
    { "lockstep", PENALTY_LOWEST, POINT_SYNC, { 0, 0 }, { 20, 20 }, true },
    { "lockstep", PENALTY_LOWEST, POINT_STEP, { 0, 1 }, { 13, 13 }, true },
};

static void start(Scheduler *scheduler, uint64_t seed)
{
    Strategy *run = &scheduler->strategy;

    *run = (Strategy){ .first_time = scheduler->now };
    run->random = random_stream(seed, STREAM_SWITCHES);
    run->style = &styles[random_below(&run->random, G_N_ELEMENTS(styles))];
    run->gathers = run->style->penalty == PENALTY_RANDOM || run->style->is_lockstep;
    run->target_modulus = run->gathers ? 1 : 2 + random_one_in(&run->random, 4);
    run->target_remainder = random_below(&run->random, run->target_modulus);
    run->anchors = random_scale(&run->random, run->style->anchors.least, run->style->anchors.most);
    run->instructions = random_scale(&run->random, run->style->instructions.least, run->style->instructions.most);
    run->slice_left = run->slice = random_scale(&run->random, 15, 21);
    run->spin_left = run->spin_period = SPIN_PERIOD;
}

static const char *strategy_name(const Scheduler *scheduler)
{
    return scheduler->strategy.style->name;
}

/* Nothing is drawn or counted meanwhile, so a change in how the program starts does not change its schedule. */
static bool is_alone(const Task *task)
{
    return !task->scheduler->tasks->next;
}

static bool can_afford_preemption(const Strategy *run)
{
    return run->preemptions < FREE_PREEMPTIONS + run->age / ((uint64_t)BURST * INSTRUCTIONS_PER_PREEMPTION) * BURST;
}

static uint32_t *clear_points(Task *task)
{
    count_clear_points(task->count);
    return task->count->points;
}

static bool is_target(const Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    if (run->preemptions > TARGETED_PREEMPTIONS)
        return true;
    return run->style->is_lockstep ? task != task->scheduler->tasks
                                   : task->number % run->target_modulus == run->target_remainder;
}

static void plan(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint32_t *points = clear_points(task);
    bool has_preemption = !is_alone(task) && is_target(task) && can_afford_preemption(run);

    task->plan.is_closing_in = has_preemption && run->style->anchor == POINT_STEP;
    task->plan.instructions = INSTRUCTIONS_PER_PREEMPTION;
    if (!has_preemption)
        return;
    task->plan.instructions =
        run->instructions - (task->plan.is_closing_in ? 0 : random_below(&run->random, run->instructions));
    points[run->style->anchor] =
        run->style->is_lockstep + random_below(&run->random, run->anchors + !run->style->is_lockstep);
}

static void close_in(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint32_t *points = clear_points(task);
    uint64_t distance = random_below(&run->random, random_scale(&run->random, 1, 3));

    task->plan.is_closing_in = true;
    task->plan.instructions = random_one_in(&run->random, 4) ? distance : COUNT_CLOSE_RANGE;
    points[POINT_STEP] = distance;
}

static void promote(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    task->plan.priority = ++run->highest;
}

static void demote(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    task->plan.priority = --run->lowest;
}

static bool is_rival(const Task *other, const Task *task)
{
    return other != task && other->state == TASK_READY;
}

static Task *longest_waiting_rival(const Task *task)
{
    Task *found = NULL;

    for (Task *other = task->scheduler->tasks; other; other = other->next)
        if (is_rival(other, task) && (!found || other->plan.last_turn < found->plan.last_turn))
            found = other;
    return found;
}

static void strategy_yield(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    Task *chosen = NULL;
    unsigned count = 0;

    demote(task);
    for (Task *other = task->scheduler->tasks; other && run->style->penalty == PENALTY_RANDOM; other = other->next)
        if (is_rival(other, task) && random_one_in(&run->random, ++count))
            chosen = other;
    if (chosen)
        promote(chosen);
}

static bool hold_back(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint64_t time = random_scale(&run->random, SHORTEST_HOLD, LONGEST_HOLD);

    if (run->held_time + time > FREE_HOLDING + (task->scheduler->now - run->first_time) / TIME_PER_HOLDING)
        return false;
    run->held_time += time;
    task->state = TASK_HELD_BACK;
    task->wait = (Wait){ .deadline = task->scheduler->now + time };
    return true;
}

static const char *preempt(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    plan(task);
    run->preemptions++;
    strategy_yield(task);
    return run->style->penalty == PENALTY_HELD && hold_back(task) ? "was held back" : "was preempted";
}

static void strategy_note_ready(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    if (is_alone(task))
        return;
    if (!can_afford_preemption(run)) {
        demote(task);
        return;
    }
    run->preemptions++;
    if (random_one_in(&run->random, 2))
        promote(task);
    else
        task->plan.priority = NEUTRAL_PRIORITY;
}

static void strategy_admit(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    Task *first = task->scheduler->tasks;

    if (first->next == task)
        plan(first);
    plan(task);
    if (run->gathers)
        demote(task);
    else if (is_target(task))
        promote(task);
    else if (is_target(first))
        task->plan.priority = NEUTRAL_PRIORITY;
    else
        strategy_note_ready(task);
}

static void strategy_note_turn(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    task->plan.last_turn = ++run->turns;
    run->spin_left = run->spin_period = SPIN_PERIOD;
    memset(run->spin_sample, 0, sizeof run->spin_sample);
}

static void count_down(uint64_t *left, uint64_t instructions)
{
    *left -= MIN(*left, instructions);
}

static void strategy_charge(Task *task, uint64_t instructions)
{
    Strategy *run = &task->scheduler->strategy;

    if (is_alone(task))
        return;
    run->age += instructions;
    count_down(&task->plan.instructions, instructions);
    count_down(&run->slice_left, instructions);
    count_down(&run->spin_left, instructions);
}

/* Whether the registers are just as they were some thousands of instructions ago. */
static bool is_spinning(const Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    const IrRegisters *registers = &task->cpu->core.registers;
    uint64_t sample[G_N_ELEMENTS(run->spin_sample)] = { registers->pc };

    memcpy(sample + 1, registers->integer, sizeof registers->integer);
    bool is_same = memcmp(sample, run->spin_sample, sizeof sample) == 0;
    memcpy(run->spin_sample, sample, sizeof sample);
    run->spin_left = run->spin_period;
    run->spin_period = MIN(2 * run->spin_period, LONGEST_SPIN_PERIOD);
    return is_same;
}

static const char *strategy_step(Task *task, bool is_at_point)
{
    Strategy *run = &task->scheduler->strategy;

    if (is_alone(task)) {
        plan(task);
    } else if (is_at_point || task->plan.instructions == 0) {
        if (!is_target(task) || !can_afford_preemption(run))
            plan(task);
        else if (task->plan.is_closing_in ||
                 (is_at_point && (run->style->anchor == POINT_UPDATE || run->style->is_lockstep)))
            return preempt(task);
        else
            close_in(task);
    } else if (run->spin_left == 0 && is_spinning(task)) {
        strategy_yield(task);
        return "was spinning";
    } else if (run->slice_left == 0) {
        Task *rival = longest_waiting_rival(task);
        uint64_t slice = CLAMP(run->age / AGE_PER_SLICE, run->slice, LONGEST_SLICE);
        run->slice_left = slice - random_below(&run->random, slice / 2);
        if (rival)
            promote(rival);
        return "used up its slice";
    }
    return "was overtaken";
}

static Task *strategy_choose(Scheduler *scheduler)
{
    Task *best = NULL;

    for (Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_READY && (!best || task->plan.priority > best->plan.priority))
            best = task;
    return best;
}

static uint64_t strategy_allowance(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint64_t most = task->plan.is_closing_in ? COUNT_CLOSE_RANGE : UINT64_MAX; /* Only there are steps counted. */

    if (is_alone(task))
        return most;
    return MIN(MIN(task->plan.instructions, most), MIN(run->slice_left, run->spin_left));
}

const Policy strategy_policy = {
    .start = start,
    .name = strategy_name,
    .admit = strategy_admit,
    .note_ready = strategy_note_ready,
    .note_turn = strategy_note_turn,
    .charge = strategy_charge,
    .yield = strategy_yield,
    .step = strategy_step,
    .choose = strategy_choose,
    .allowance = strategy_allowance,
};
