/*
 * The tactic that counts. Each task's next preemption is planned in two stages: first a number of instructions or of
 * anchors, such as atomics, and from there a few accesses or calls. So switches fall where they matter, and most often
 * inside a critical section or between a load and the store that follows it.
 */
#include "runtime/schedule/tactic.h"

enum {
    TARGETED_PREEMPTIONS = 256, /* A run that gets so far repeats itself, and is better served by variety. */
    REPLANNING = 1 << 18,       /* A task without a preemption is looked at again after so many instructions. */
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

static struct {
    const Style *style;
    uint64_t anchors, instructions;
    /* Only the tasks whose numbers leave this remainder are preempted. They run ahead, for the rest to run into. */
    unsigned target_modulus, target_remainder;
    bool gathers; /* Instead, each new task waits its turn, so that all start together. */
} drawn;

static void start(Scheduler *scheduler)
{
    Random *random = &scheduler->strategy.random;
    const Style *style = drawn.style = &styles[random_below(random, G_N_ELEMENTS(styles))];

    scheduler->strategy.name = style->name;
    drawn.gathers = style->penalty == PENALTY_RANDOM || style->is_lockstep;
    drawn.target_modulus = drawn.gathers ? 1 : 2 + random_one_in(random, 4);
    drawn.target_remainder = random_below(random, drawn.target_modulus);
    drawn.anchors = random_scale(random, style->anchors.least, style->anchors.most);
    drawn.instructions = random_scale(random, style->instructions.least, style->instructions.most);
}

static bool is_target(const Task *task)
{
    if (task->scheduler->strategy.preemptions > TARGETED_PREEMPTIONS)
        return true;
    return drawn.style->is_lockstep ? task != task->scheduler->tasks
                                    : task->number % drawn.target_modulus == drawn.target_remainder;
}

static void plan_preemption(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    const Style *style = drawn.style;
    bool has_preemption = !is_alone(task) && is_target(task) && can_afford_preemption(run);

    count_clear_points(task->count);
    task->search.is_closing_in = has_preemption && style->anchor == POINT_STEP;
    task->search.instructions = REPLANNING;
    if (!has_preemption)
        return;
    task->search.instructions =
        drawn.instructions - (task->search.is_closing_in ? 0 : random_below(&run->random, drawn.instructions));
    task->count->points[style->anchor] =
        style->is_lockstep + random_below(&run->random, drawn.anchors + !style->is_lockstep);
}

static void close_in(Task *task)
{
    Random *random = &task->scheduler->strategy.random;
    uint64_t distance = random_below(random, random_scale(random, 1, 3));

    count_clear_points(task->count);
    task->search.is_closing_in = true;
    task->search.instructions = random_one_in(random, 4) ? distance : COUNT_CLOSE_RANGE;
    task->count->points[POINT_STEP] = distance;
}

static void yield(Task *task)
{
    Task *chosen = NULL;
    unsigned count = 0;

    demote(task);
    for (Task *other = task->scheduler->tasks; other && drawn.style->penalty == PENALTY_RANDOM; other = other->next)
        if (is_rival(other, task) && random_one_in(&task->scheduler->strategy.random, ++count))
            chosen = other;
    if (chosen)
        promote(chosen);
}

static const char *preempt(Task *task)
{
    plan_preemption(task);
    task->scheduler->strategy.preemptions++;
    yield(task);
    return drawn.style->penalty == PENALTY_HELD && hold_back_at_random(task) ? "was held back" : "was preempted";
}

static void admit(Task *task)
{
    Task *first = task->scheduler->tasks;

    if (first->next == task)
        plan_preemption(first);
    plan_preemption(task);
    if (drawn.gathers)
        demote(task);
    else if (is_target(task))
        promote(task);
    else if (is_target(first))
        task->search.priority = NEUTRAL_PRIORITY;
    else
        rank_at_random(task);
}

static const char *step(Task *task, Pause pause)
{
    bool is_at_point = pause == PAUSE_POINT;

    if (!is_alone(task) && !is_at_point && task->search.instructions > 0)
        return NULL;
    if (is_alone(task) || !is_target(task) || !can_afford_preemption(&task->scheduler->strategy))
        plan_preemption(task);
    else if (task->search.is_closing_in ||
             (is_at_point && (drawn.style->anchor == POINT_UPDATE || drawn.style->is_lockstep)))
        return preempt(task);
    else
        close_in(task);
    return NULL;
}

static uint64_t grant(Task *task)
{
    uint64_t most = task->search.is_closing_in ? COUNT_CLOSE_RANGE : UINT64_MAX; /* Only there are steps counted. */

    return is_alone(task) ? most : MIN(task->search.instructions, most);
}

const Tactic counted_tactic = {
    .start = start,
    .admit = admit,
    .note_ready = rank_at_random,
    .yield = yield,
    .step = step,
    .grant = grant,
};
