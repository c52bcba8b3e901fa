/*
 * The ready task with the highest priority runs. Three things change priorities:
 *
 * - A preemption, which looks for bugs. See tactic.h.
 * - The end of a slice, which goes to the task that has waited longest. So every task makes progress.
 * - A task that yields, or is seen to spin.
 *
 * Each turn can be written to the journal, so that script.c can repeat the run.
 */
#include "runtime/schedule/tactic.h"

#include "runtime/cpu/vcpu_internal.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "runtime/schedule/conflicts.h"
#include "runtime/schedule/spinning.h"

#include <string.h>
#include <sys/mman.h>

enum {
    /* A switch takes as long as many instructions, so after these a run must earn its preemptions. */
    FREE_PREEMPTIONS = 2048,
    PREEMPTIONS_PER_THREAD = 64,
    INSTRUCTIONS_PER_PREEMPTION = 1 << 18,
    BURST = 16,

    /* In bits of instructions. Long slices let a preempted task stay away, but a task that polls wastes them. */
    SHORTEST_SLICE = 15,
    LONG_SLICES = 64,
    LATER_SLICE = 17,

    /* In bits of nanoseconds: from 16 microseconds to 33 milliseconds. */
    SHORTEST_HOLD = 14,
    LONGEST_HOLD = 25,
    FREE_HOLDING = 100000000, /* Beyond this, tasks are held back for at most a part of the time. */
    TIME_PER_HOLDING = 8,

    AIMED_SHARE = 3, /* One seed in so many is aimed even without a plan. */
};

static PointObservers points;

/* ---- Priorities ---- */

bool can_afford_preemption(const Strategy *run)
{
    return run->preemptions <
           run->allowed_preemptions + run->age / ((uint64_t)BURST * INSTRUCTIONS_PER_PREEMPTION) * BURST;
}

void rank_at_random(Task *task)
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
        task->search.priority = NEUTRAL_PRIORITY;
}

void hold_back(Task *task, uint64_t time)
{
    task->state = TASK_HELD_BACK;
    task->wait = (Wait){ .deadline = task->scheduler->now + time };
    task->search.hold = time;
}

bool hold_back_at_random(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint64_t time = random_scale(&run->random, SHORTEST_HOLD, LONGEST_HOLD);

    if (run->held_time + time > FREE_HOLDING + (task->scheduler->now - run->first_time) / TIME_PER_HOLDING)
        return false;
    run->held_time += time;
    hold_back(task, time);
    return true;
}

/* ---- PointObservers ---- */

CpuPoints *points_of(const Task *task)
{
    return observer_state(&points.counter, task->cpu);
}

uint32_t point_runs(const Task *task, unsigned slot)
{
    return task->cpu->points[slot].runs_at_zero - task->cpu->points[slot].countdown;
}

void point_set_countdown(Task *task, unsigned slot, uint32_t countdown)
{
    task->cpu->points[slot].runs_at_zero = point_runs(task, slot) + countdown;
    task->cpu->points[slot].countdown = countdown;
}

void points_refresh(Task *task)
{
    while (task->search.last_visited) {
        unsigned slot = task->search.last_visited - 1;
        point_set_countdown(task, slot, 0);
        task->cpu->points[slot].visits = 0;
        task->search.last_visited = task->cpu->points[slot].visited_before;
    }
}

/* The CPU may have served another thread. Most of the counters' pages are never touched. */
static void clear_points(Task *task)
{
    uint8_t *start = (uint8_t *)task->cpu->points, *end = start + sizeof task->cpu->points;
    size_t head = -(uintptr_t)start % HOST_PAGE_SIZE, tail = (uintptr_t)end % HOST_PAGE_SIZE;

    vcpu_map_whole(task->vcpu);
    memset(start, 0, head);
    memset(end - tail, 0, tail);
    madvise(start + head, end - tail - start - head, MADV_DONTNEED);
}

/* A signal may come between this and the exit that it asks for, and it is then called again. */
static uint32_t reach_point(CpuState *cpu, PointId point, uint32_t slot)
{
    Task *task = vcpu_of(cpu)->task;
    PointCounter *counter = &cpu->points[slot];
    uint32_t countdown = NEVER;

    if (!task) {
        counter->countdown = NEVER;
        return false;
    }
    Strategy *run = &task->scheduler->strategy;
    if (run->stops_at_point)
        return true;
    if (counter->visits == 0) {
        counter->visited_before = task->search.last_visited;
        task->search.last_visited = slot + 1;
    }
    counter->visits += counter->visits < UINT16_MAX;
    run->stops_at_point = run->tactic->reach_point && run->tactic->reach_point(task, point, slot, &countdown);
    run->stopping_slot = slot;
    run->next_countdown = countdown;
    if (!run->stops_at_point)
        point_set_countdown(task, slot, countdown);
    return run->stops_at_point;
}

static void hear_access(CpuState *cpu, uint64_t address, TraceAction action, uint64_t lr, uint64_t fp)
{
    Task *task = vcpu_of(cpu)->task;

    spinning_note_access(task, untagged(address), action);
    conflicts_note_access(task, untagged(address), action, lr, fp);
    points_of(task)->is_heard = spinning_wants_accesses() || conflicts_want_accesses(task);
}

static void listen_if_wanted(Task *task)
{
    static bool has_listener;

    points_of(task)->is_heard = spinning_wants_accesses() || conflicts_want_accesses(task);
    if (points_of(task)->is_heard && !has_listener) {
        runtime_add_observer(&points.listener);
        has_listener = true;
    }
}

/* ---- The record of turns ---- */

static void record_turn(const Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    if (!is_alone(task))
        run->recorded_turn = journal_add(task->scheduler->options.journal, JOURNAL_SCRIPT, run->process,
                                         (PlanItem){ PLAN_TURN, { task->number } });
}

static unsigned slot_at(uint64_t pc)
{
    uint32_t first_word = 0;

    guest_read(&first_word, pc - pc % POINT_PAGE_SIZE, sizeof first_word);
    return point_slot(pc, first_word);
}

/* A place that is counted in runs of a point stays the same when other turns are left out, and a time does not. */
static PlanItem describe_turn(const Task *task, Pause pause)
{
    uint64_t pc = task->cpu->core.registers.pc;
    unsigned slot = slot_at(pause == PAUSE_CALL ? pc - 4 : pc);
    uint32_t word;

    if (pause == PAUSE_POINT)
        return (PlanItem){ PLAN_TURN_TO_POINT, { task->number, slot, point_runs(task, slot), task->search.hold } };
    if (pause == PAUSE_CALL && guest_read(&word, pc - 4, sizeof word) && decode_traits(word) & DECODE_SYSCALL)
        return (PlanItem){ PLAN_TURN_TO_CALL, { task->number, slot, point_runs(task, slot) } };
    return (PlanItem){ PLAN_TURN_TO_TIME, { task->number, task->run_time, 0, task->search.hold } };
}

static void record_change(Task *next)
{
    Strategy *run = &next->scheduler->strategy;

    if (run->pause != PAUSE_NATURAL && next == run->current && !next->search.hold)
        return;
    if (run->recorded_turn && run->pause != PAUSE_NATURAL)
        *run->recorded_turn = describe_turn(run->current, run->pause);
    run->recorded_turn = NULL;
    record_turn(next);
}

/* ---- The policy ---- */

static void prepare(G_GNUC_UNUSED Scheduler *scheduler)
{
    static const IrHelper reached = IR_HELPER(reach_point, 0, IR_I32, IR_I32, IR_I32);
    static const IrHelper accessed = IR_HELPER(hear_access, 0, IR_VOID, IR_I64, IR_I64, IR_I64, IR_I64);

    point_observers_init(&points, &reached, &accessed);
    runtime_add_observer(&points.counter);
}

static const Tactic *choose_tactic(const GArray *plan, uint64_t seed, uint32_t process)
{
    const PlanItem *scripted = plan_find(plan, PLAN_PROCESS);
    Random random = random_stream(seed, STREAM_TACTIC);

    if (scripted && scripted->values[0] == process)
        return &script_tactic;
    return plan_find(plan, PLAN_AIM) || random_one_in(&random, AIMED_SHARE) ? &aimed_tactic : &counted_tactic;
}

static void start(Scheduler *scheduler, uint64_t seed)
{
    Strategy *run = &scheduler->strategy;

    *run = (Strategy){ .process = (uint32_t)(seed - scheduler->options.seed),
                       .random = random_stream(seed, STREAM_SWITCHES),
                       .lowest = LEAST_PRIORITY,
                       .allowed_preemptions = FREE_PREEMPTIONS,
                       .first_time = scheduler->now };
    run->tactic = choose_tactic(scheduler->options.plan, seed, run->process);
    run->slice_left = run->slice = random_scale(&run->random, SHORTEST_SLICE, LONGEST_SLICE);
    run->tactic->start(scheduler);
    conflicts_start(scheduler);
    spinning_start();
}

bool strategy_is_scripted(const Scheduler *scheduler)
{
    return scheduler->strategy.tactic == &script_tactic;
}

static const char *name(const Scheduler *scheduler)
{
    return scheduler->strategy.name;
}

static void admit(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    task->search = (TaskSearch){ 0 };
    clear_points(task);
    count_clear_points(task->count);
    if (is_alone(task))
        run->current = task;
    else if (!run->recorded_turn)
        record_turn(run->current);
    /* What earlier threads have spent does not count against a new one. */
    run->allowed_preemptions += PREEMPTIONS_PER_THREAD;
    conflicts_admit(task, run->current);
    spinning_note_change(task->scheduler);
    spinning_restart(run->current);
    run->tactic->admit(task);
}

static void forget(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    run->current = NULL;
    run->pause = PAUSE_NATURAL;
    spinning_note_change(task->scheduler);
}

static void note_ready(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    if (task == run->current && !task->search.hold)
        run->pause = PAUSE_NATURAL;
    spinning_note_change(task->scheduler);
    run->tactic->note_ready(task);
}

static void note_turn(Task *task)
{
    task->search.last_turn = ++task->scheduler->strategy.turns;
    spinning_restart(task);
}

static void count_down(uint64_t *left, uint64_t instructions)
{
    *left -= MIN(*left, instructions);
}

static void charge(Task *task, uint64_t instructions)
{
    Strategy *run = &task->scheduler->strategy;

    count_down(&run->spin_left, instructions);
    if (is_alone(task))
        return;
    run->age += instructions;
    count_down(&task->search.instructions, instructions);
    count_down(&run->slice_left, instructions);
}

static void give_way(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    run->pause = PAUSE_NATURAL;
    run->tactic->yield(task);
}

static void yield(Task *task)
{
    spinning_note_yield(task);
    give_way(task);
}

static const char *end_slice(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint64_t slice = ++run->slices > LONG_SLICES ? MIN(run->slice, 1 << LATER_SLICE) : run->slice;
    Task *rival = NULL;

    run->slice_left = slice - random_below(&run->random, slice / 2);
    for (Task *other = task->scheduler->tasks; other; other = other->next)
        if (is_rival(other, task) && (!rival || other->search.last_turn < rival->search.last_turn))
            rival = other;
    if (rival)
        promote(rival);
    return "used up its slice";
}

static const char *step(Task *task, bool is_at_point)
{
    Strategy *run = &task->scheduler->strategy;

    is_at_point |= run->stops_at_point;
    run->pause = is_at_point ? PAUSE_POINT : PAUSE_BUDGET;
    if (run->stops_at_point)
        point_set_countdown(task, run->stopping_slot, run->next_countdown);
    run->stops_at_point = false;
    if (!is_at_point && run->spin_left == 0 && spinning_sample(task)) {
        give_way(task);
        return "was spinning";
    }
    const char *what = run->tactic->step(task, run->pause);
    return what ? what : run->slice_left == 0 ? end_slice(task) : "was overtaken";
}

static Task *choose(Scheduler *scheduler)
{
    Strategy *run = &scheduler->strategy;
    Task *first = NULL;

    if (run->current && (run->current->state == TASK_WAITING || run->current->state == TASK_AWAY))
        run->pause = PAUSE_NATURAL;
    for (Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_READY && (!first || task->search.priority > first->search.priority))
            first = task;
    return run->tactic->overrule ? run->tactic->overrule(scheduler, first) : first;
}

static uint64_t allowance(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    uint64_t most = run->tactic->grant ? run->tactic->grant(task) : UINT64_MAX;

    record_change(task);
    task->search.hold = 0;
    run->current = task;
    run->pause = PAUSE_CALL;
    run->stops_at_point = false;
    listen_if_wanted(task);
    return MIN(MIN(most, run->spin_left), is_alone(task) ? UINT64_MAX : run->slice_left);
}

const Policy strategy_policy = {
    .prepare = prepare,
    .start = start,
    .name = name,
    .admit = admit,
    .remove = forget,
    .note_ready = note_ready,
    .note_turn = note_turn,
    .charge = charge,
    .yield = yield,
    .step = step,
    .choose = choose,
    .allowance = allowance,
};
