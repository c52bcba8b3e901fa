/*
 * The policy of --cores. Each task that has a core has a clock, and the one whose clock is earliest runs. Tasks without
 * a core wait in a queue, for one whose task blocks, yields or has had its slice.
 */
#include "runtime/schedule/cores.h"

#include "frontend/instrument/ordering.h"
#include "htm/listener.h"
#include "runtime/runtime_internal.h"
#include "runtime/schedule/scheduler.h"

#include <glib.h>

enum {
    /* In nanoseconds. */
    LEAD = 2048,        /* How far a core may run past the horizon, while nobody can notice. */
    SLICE = 1 << 20,    /* While other tasks wait for its core. */
    WAKING_SPREAD = 64, /* The seed delays each start by less than this, so that threads do not march in step. */
    NO_CORE = MOST_CORES,
};

typedef struct Runner {
    Task *task;
    CpuOrder *order;
    uint64_t clock, turn; /* Of two with one clock, the one that has waited longer runs. */
    uint64_t slice_end, transaction_start;
    unsigned core, last_core;
    unsigned position; /* In the heap, if it has a core. */
    CoreSet affinity;
    GList link; /* In the queue. */
} Runner;

static struct {
    Orderer *orderer;
    Random random;
    CoreSet all, idle;
    Runner *heap[MOST_CORES];
    unsigned heap_size;
    GQueue queue;
    Runner *current; /* The only one that can have blocked since the last choice. */
    uint64_t turns;
} machine;

static bool has_core(const CoreSet *set, unsigned core)
{
    return set->bits[core / 64] >> core % 64 & 1;
}

static void flip_core(CoreSet *set, unsigned core)
{
    set->bits[core / 64] ^= UINT64_C(1) << core % 64;
}

static unsigned first_common_core(const CoreSet *a, const CoreSet *b)
{
    for (unsigned i = 0; i < G_N_ELEMENTS(a->bits); i++)
        if (a->bits[i] & b->bits[i])
            return 64 * i + __builtin_ctzll(a->bits[i] & b->bits[i]);
    return NO_CORE;
}

/* ---- The heap of those that have a core ---- */

static bool is_before(const Runner *a, const Runner *b)
{
    return a->clock != b->clock ? a->clock < b->clock : a->turn < b->turn;
}

static void put(Runner *runner, unsigned position)
{
    machine.heap[position] = runner;
    runner->position = position;
}

/* After its clock has changed. */
static void reposition(Runner *runner)
{
    unsigned position = runner->position;

    for (; position > 0 && is_before(runner, machine.heap[(position - 1) / 2]); position = (position - 1) / 2)
        put(machine.heap[(position - 1) / 2], position);
    for (unsigned child; (child = 2 * position + 1) < machine.heap_size; position = child) {
        child += child + 1 < machine.heap_size && is_before(machine.heap[child + 1], machine.heap[child]);
        if (!is_before(machine.heap[child], runner))
            break;
        put(machine.heap[child], position);
    }
    put(runner, position);
}

static uint64_t horizon_for(const Runner *runner)
{
    uint64_t horizon = UINT64_MAX;

    for (unsigned position = 0; position < MIN(machine.heap_size, 3U); position++)
        if (machine.heap[position] != runner)
            horizon = MIN(horizon, machine.heap[position]->clock);
    return horizon;
}

/* ---- Cores ---- */

static void take_core(Runner *runner, unsigned core, uint64_t time)
{
    flip_core(&machine.idle, core);
    runner->core = runner->last_core = core;
    runner->clock = MAX(runner->clock, time) + random_below(&machine.random, WAKING_SPREAD);
    runner->slice_end = runner->clock + SLICE;
    put(runner, machine.heap_size++);
    reposition(runner);
}

static void find_core(Runner *runner, uint64_t time)
{
    unsigned core = first_common_core(&machine.idle, &runner->affinity);

    runner->clock = MAX(runner->clock, time);
    if (core != NO_CORE)
        take_core(runner, core, time);
    else
        g_queue_push_tail_link(&machine.queue, &runner->link);
}

static Runner *first_waiting_for(unsigned core)
{
    GList *link = machine.queue.head;

    while (link && !has_core(&((Runner *)link->data)->affinity, core))
        link = link->next;
    return link ? link->data : NULL;
}

static void leave_core(Runner *runner)
{
    Runner *last = machine.heap[--machine.heap_size], *successor = first_waiting_for(runner->core);

    if (last != runner) {
        put(last, runner->position);
        reposition(last);
    }
    flip_core(&machine.idle, runner->core);
    if (successor) {
        g_queue_unlink(&machine.queue, &successor->link);
        take_core(successor, runner->core, runner->clock);
    }
    runner->core = NO_CORE;
}

/* As on hardware, a switch of threads fails a transaction. */
static void change_core(Runner *runner)
{
    HtmThread *thread = &runner->task->cpu->htm;

    if (thread->engine != HTM_NO_ENGINE && !thread->tx.refusal)
        thread->tx.refusal = HTM_INTERRUPTED;
    leave_core(runner);
    find_core(runner, runner->clock);
}

unsigned cores_place_of(const Task *task)
{
    return task->runner->last_core;
}

CoreSet cores_affinity_of(const Task *task)
{
    return task->runner->affinity;
}

bool cores_set_affinity(Task *task, CoreSet set)
{
    Runner *runner = task->runner;

    if (first_common_core(&set, &machine.all) == NO_CORE)
        return false;
    for (unsigned i = 0; i < G_N_ELEMENTS(set.bits); i++)
        runner->affinity.bits[i] = set.bits[i] & machine.all.bits[i];
    if (runner->core != NO_CORE && !has_core(&set, runner->core)) {
        change_core(runner);
    } else if (runner->core == NO_CORE && task->state == TASK_READY) {
        g_queue_unlink(&machine.queue, &runner->link);
        find_core(runner, task->scheduler->now);
    }
    return true;
}

/* ---- Eager conflicts ---- */

static Runner *runner_of(HtmThread *thread)
{
    const Task *task = thread ? vcpu_of(cpu_of_thread(thread))->task : NULL;
    return task ? task->runner : NULL;
}

static bool note_start(HtmThread *thread)
{
    Runner *runner = runner_of(thread);

    if (runner)
        runner->transaction_start = runner->task->count->clock_at_zero - runner->task->count->budget;
    return true;
}

/* The victim may have run ahead, but only inside its transaction, so it can still fail at the time of the access. */
static void rewind_victim(HtmThread *thread, HtmThread *victim, G_GNUC_UNUSED uint64_t address,
                          G_GNUC_UNUSED unsigned size, G_GNUC_UNUSED bool is_write)
{
    Runner *intruder = runner_of(thread), *runner = runner_of(victim);

    if (!intruder || !runner || runner->core == NO_CORE)
        return;
    uint64_t time = MAX(intruder->order->time, intruder->clock) + 1;
    runner->clock = MIN(runner->clock, MAX(time, runner->transaction_start));
    reposition(runner);
    intruder->order->horizon = MIN(intruder->order->horizon, runner->clock);
}

/* ---- The policy ---- */

static void prepare(Scheduler *scheduler)
{
    static HtmListener listener = { .started = note_start, .evicted = rewind_victim };

    machine.orderer = g_new0(Orderer, 1);
    orderer_init(machine.orderer, &scheduler->counter);
    runtime_add_observer(&machine.orderer->observer);
    htm_add_listener(&listener);
    for (unsigned core = 0; core < scheduler->options.cores; core++)
        flip_core(&machine.all, core);
}

static void start(G_GNUC_UNUSED Scheduler *scheduler, uint64_t seed)
{
    machine.random = random_stream(seed, STREAM_SWITCHES);
    machine.idle = machine.all;
    machine.heap_size = 0;
    machine.queue = (GQueue)G_QUEUE_INIT;
    memset(machine.orderer->is_alive, false, sizeof machine.orderer->is_alive);
}

static const char *name(G_GNUC_UNUSED const Scheduler *scheduler)
{
    return "cores";
}

/* A new thread, and the survivor of a fork, have the affinity of the task whose turn it is. */
static void admit(Task *task)
{
    Runner *runner = task->runner = g_new(Runner, 1);

    *runner = (Runner){ .task = task,
                        .order = observer_state(&machine.orderer->observer, task->cpu),
                        .core = NO_CORE,
                        .affinity = machine.current ? machine.current->affinity : machine.all,
                        .link.data = runner };
    runner->order->tag = 1 + (task->number - 1) % (ORDER_TAGS - 1);
    machine.orderer->is_alive[runner->order->tag] = true;
    find_core(runner, task->scheduler->now);
    if (task == task->scheduler->tasks)
        machine.current = runner;
}

static void remove_runner(Task *task)
{
    machine.orderer->is_alive[1 + (task->number - 1) % (ORDER_TAGS - 1)] = false;
    leave_core(task->runner);
    machine.current = NULL;
    g_free(task->runner);
}

/* A task can be woken before any choice has found it blocked. */
static void note_ready(Task *task)
{
    if (task->runner->core == NO_CORE)
        find_core(task->runner, task->scheduler->now);
}

static void note_turn(Task *task)
{
    machine.current = task->runner;
}

static void charge(Task *task, G_GNUC_UNUSED uint64_t instructions)
{
    Runner *runner = task->runner;

    runner->clock = task->scheduler->now;
    runner->turn = ++machine.turns;
    reposition(runner);
}

static void yield(Task *task)
{
    if (first_waiting_for(task->runner->core))
        change_core(task->runner);
}

static const char *step(Task *task, G_GNUC_UNUSED bool is_at_point)
{
    Runner *runner = task->runner;

    if (UNLIKELY(runner->clock >= runner->slice_end)) {
        runner->slice_end = runner->clock + SLICE;
        yield(task);
    }
    return NULL;
}

static Task *choose(G_GNUC_UNUSED Scheduler *scheduler)
{
    Runner *current = machine.current;

    if (current && current->task->state != TASK_READY && current->core != NO_CORE)
        leave_core(current);
    return machine.heap_size ? machine.heap[0]->task : NULL;
}

static uint64_t allowance(Task *task)
{
    Runner *runner = task->runner;
    uint64_t horizon = runner->order->horizon = horizon_for(runner);
    uint64_t end = MIN(horizon, MAX(runner->slice_end, runner->clock)) + LEAD;

    task->scheduler->now = runner->clock;
    count_clear_points(task->count);
    return end - MIN(end, runner->clock);
}

const Policy cores_policy = {
    .prepare = prepare,
    .start = start,
    .name = name,
    .admit = admit,
    .remove = remove_runner,
    .note_ready = note_ready,
    .note_turn = note_turn,
    .charge = charge,
    .yield = yield,
    .step = step,
    .choose = choose,
    .allowance = allowance,
};
