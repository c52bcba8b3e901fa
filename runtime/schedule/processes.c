/*
 * Invariant: only the process that `holder` names runs guest code, and before it chooses the next one, the kernel has
 * finished all that the run has set going. A new child has joined, a process that ends is gone, a signal has been
 * taken, and a thread whose call was woken has come back or sleeps again. So each choice follows from the seed.
 *
 * A holder may be killed or stopped, or may sleep in a call that nobody watches. So those that wait look at it from
 * time to time, and take the turn by a compare-and-swap. No lock guards the table, since its holder could be stopped
 * too. A process that has lost the turn so runs on until its next step, which costs the run only its repeatability.
 * Tested by tests/cli/test_processes.py and tests/guests/scheduled_processes.c.
 */
#include "runtime/schedule/process_table.h"

#include "support/host_state.h"
#include "support/tree.h"

#include <glib.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    /* In microseconds. The first is for each process of the run, so that its cost does not grow with that. */
    LOOK_PERIOD = 4000,
    CHILD_PERIOD = 500,
};

static void futex_wait(atomic_uint *word, unsigned value, int64_t microseconds)
{
    struct timespec limit = { microseconds / G_USEC_PER_SEC, microseconds % G_USEC_PER_SEC * 1000 };
    syscall(SYS_futex, word, FUTEX_WAIT, value, &limit);
}

static void futex_raise(atomic_uint *word)
{
    ++*word;
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX);
}

/* ---- Passing the turn ---- */

static void hand_over(Scheduler *scheduler, Process *next)
{
    Processes *own = &scheduler->processes;
    ProcessTable *table = own->table;

    table->now = scheduler->now;
    table->beats++;
    if (atomic_compare_exchange_strong(&table->holder, &(unsigned){ index_of(table, own->self) },
                                       index_of(table, next)))
        futex_raise(&next->calls);
}

/* The last is the likeliest to be a leaf of the tree, and the first is the one whose end ends the run. */
static Process *last_present(ProcessTable *table)
{
    Process *last = NULL;

    FOR_EACH_PROCESS (process, table)
        if (process_is_present(process))
            last = process;
    return last;
}

/* Takes the turn from a holder that cannot pass it on. This one has shown no sign of life for `silence`. */
static void look_at_holder(Processes *own, unsigned index, unsigned beats, int64_t silence)
{
    ProcessTable *table = own->table;
    Process *holder = &table->processes[index];
    pid_t pid = holder->pid;
    HostState state = pid ? host_process_state(pid) : HOST_ENDED;
    bool is_stuck = state == HOST_STOPPED || (state == HOST_ASLEEP && silence > SLEEPING_PATIENCE);

    if ((state != HOST_ENDED && (!is_stuck || holder->is_debugged)) || table->beats != beats ||
        !atomic_compare_exchange_strong(&table->holder, &index, index_of(table, own->self)))
        return;
    table->beats++;
    table->vacated = index + 1;
    holder->is_absent = pid;
}

static bool has_caught_signal(const Scheduler *scheduler)
{
    for (const Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_WAITING && *task->attention)
            return true;
    return false;
}

static void await_turn(Scheduler *scheduler)
{
    Processes *own = &scheduler->processes;
    ProcessTable *table = own->table;
    unsigned beats = table->beats;

    for (int64_t since = g_get_monotonic_time();;) {
        unsigned calls = own->self->calls;
        int64_t period = (int64_t)LOOK_PERIOD * table->process_limit;
        if (has_turn(own))
            break;
        /* It may have been given the turn, and lost it again, while it was stopped. */
        if (atomic_exchange(&own->self->is_absent, false) ||
            (has_caught_signal(scheduler) && !atomic_exchange(&own->self->has_news, true)))
            futex_raise(&table->arrivals);
        futex_wait(&own->self->calls, calls, period);
        int64_t now = g_get_monotonic_time();
        if (beats != table->beats) {
            beats = table->beats;
            since = now;
        } else if (now - since >= period && !has_turn(own)) {
            look_at_holder(own, table->holder, beats, now - since);
        }
    }
    own->self->is_absent = own->self->is_stopped = false;
}

/* Sees to a holder that has gone. Returns the process that is to run, whichever has found that out. */
static Process *clear_up(Scheduler *scheduler)
{
    ProcessTable *table = scheduler->processes.table;
    unsigned vacated = atomic_exchange(&table->vacated, 0);

    if (!vacated)
        return scheduler->processes.self;
    if (table->processes[vacated - 1].pid && &table->processes[vacated - 1] != scheduler->processes.self)
        process_examine(scheduler, &table->processes[vacated - 1]);
    scheduler->host->await_woken_calls();
    uint64_t own_time = scheduler->now;
    scheduler->now = table->now;
    Process *next = table->stall ? NULL : process_plan_choose(scheduler, NULL);
    scheduler->now = own_time;
    return next ? next : last_present(table);
}

/* Gives the turn to `next`, unless that is NULL, and returns once this process is to run again. */
static void let_others_run(Scheduler *scheduler, Process *next)
{
    Processes *own = &scheduler->processes;
    ProcessTable *table = own->table;

    if (next)
        hand_over(scheduler, next);
    if (own->is_new)
        futex_raise(&table->newcomers);
    own->is_new = false;
    for (;;) {
        await_turn(scheduler);
        next = clear_up(scheduler);
        if (!next || next == own->self)
            break;
        uint64_t own_time = scheduler->now;
        scheduler->now = table->now;
        hand_over(scheduler, next);
        scheduler->now = own_time;
    }
    if (!scheduler->options.cores || !own->self->is_ready)
        scheduler->now = MAX(scheduler->now, table->now);
    if (table->stall)
        scheduler->host->give_up(table->stall - 1);
    own->plan = (ProcessPlan){ 0 };
}

/* Wakes the tasks that wait for children, which then ask the kernel again. */
static bool read_news(Scheduler *scheduler)
{
    if (!scheduler->processes.self->has_news || !atomic_exchange(&scheduler->processes.self->has_news, false))
        return false;
    for (Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_WAITING && task->wait.is_for_child)
            scheduler_wake(task);
    return true;
}

static void show_life(Scheduler *scheduler)
{
    enum {
        BEATS_PER_LOOK = 16
    };
    ProcessTable *table = scheduler->processes.table;
    unsigned beats = atomic_load_explicit(&table->beats, memory_order_relaxed) + 1;

    atomic_store_explicit(&table->beats, beats, memory_order_relaxed);
    atomic_store_explicit(&table->now, scheduler->now, memory_order_relaxed);
    if (++scheduler->processes.steps % BEATS_PER_LOOK == 0 && g_get_monotonic_time() > table->next_survey)
        process_survey(scheduler);
}

bool processes_step(Scheduler *scheduler)
{
    Processes *own = &scheduler->processes;
    Process *next = NULL;

    if (has_turn(own) && !own->is_new) {
        show_life(scheduler);
        atomic_store_explicit(&own->table->has_asked_all, false, memory_order_relaxed);
        next = process_plan_step(scheduler);
        if (!next)
            return read_news(scheduler);
    }
    own->self->time = scheduler->now;
    own->self->is_ready = true;
    let_others_run(scheduler, next);
    read_news(scheduler);
    return true;
}

bool processes_idle(Scheduler *scheduler, Prospect *prospect)
{
    Processes *own = &scheduler->processes;
    Process *next = NULL;

    own->self->is_ready = false;
    own->self->time = prospect->deadline;
    own->self->outside = prospect->outside;
    if (has_turn(own)) {
        show_life(scheduler);
        if (read_news(scheduler))
            return true;
        next = process_plan_choose(scheduler, own->self);
    }
    if (next || !has_turn(own)) {
        let_others_run(scheduler, next);
        read_news(scheduler);
        return true;
    }
    FOR_EACH_PROCESS (process, own->table) {
        bool is_present = process_is_present(process);
        prospect->deadline = MIN(prospect->deadline, is_present ? process->time : NO_DEADLINE);
        prospect->outside = MAX(prospect->outside, is_present            ? process->outside
                                                   : process->is_stopped ? OUTSIDE_POSSIBLE
                                                                         : OUTSIDE_AWAITED);
    }
    return false;
}

void processes_give_up(Scheduler *scheduler, Stall stall)
{
    Processes *own = &scheduler->processes;

    if (has_turn(own)) {
        own->table->stall = 1 + (int)stall;
        Process *last = last_present(own->table);
        if (last && last != own->self)
            let_others_run(scheduler, last);
    }
    scheduler->host->give_up(stall);
}

atomic_uint *processes_arrivals(Scheduler *scheduler)
{
    return scheduler->processes.self ? &scheduler->processes.table->arrivals : &scheduler->arrivals;
}

void processes_count_back(Scheduler *scheduler, int change)
{
    Process *self = scheduler->processes.self;

    /* The task may have come back before the process joined. */
    if (self && (change > 0 || self->tasks_back))
        self->tasks_back += change;
}

/* ---- The life of a process ---- */

void processes_open_run(Scheduler *scheduler)
{
    ProcessTable *table = scheduler->processes.table;

    scheduler->processes.is_open = true;
    if (!table || atomic_exchange(&table->is_open, true))
        return;
    FOR_EACH_PROCESS (process, table)
        process->has_news = true;
}

bool processes_run_is_open(const Scheduler *scheduler)
{
    return scheduler->processes.is_open || (scheduler->processes.table && scheduler->processes.table->is_open);
}

bool processes_has_others(const Scheduler *scheduler)
{
    if (!scheduler->processes.self)
        return false;
    FOR_EACH_PROCESS (process, scheduler->processes.table)
        if (process != scheduler->processes.self)
            return true;
    return false;
}

void processes_stay_out(Scheduler *scheduler)
{
    processes_open_run(scheduler);
    if (scheduler->processes.table)
        futex_raise(&scheduler->processes.table->newcomers);
}

static Process *new_entry(ProcessTable *table)
{
    for (unsigned i = 0; i < MOST_PROCESSES; i++) {
        Process *process = &table->processes[i];
        if (!process->pid && atomic_compare_exchange_strong(&process->pid, &(pid_t){ 0 }, getpid())) {
            raise_limit(&table->process_limit, i);
            return process;
        }
    }
    return NULL;
}

static bool map_table(Processes *own)
{
    if (!own->table && tree_exists(false))
        own->table = tree_map(TREE_SCHEDULE, sizeof *own->table);
    return own->table;
}

void processes_join(Scheduler *scheduler)
{
    Processes *own = &scheduler->processes;

    own->self = NULL;
    if (!map_table(own) || !own->table->process_limit)
        return;
    ProcessTable *table = own->table;
    /* After execve() it has its entry still, and the turn. */
    Process *self = find_process(table, getpid());
    own->is_new = !self;
    own->plan = (ProcessPlan){ 0 };
    own->self = self = self ? self : new_entry(table);
    if (!self) {
        processes_stay_out(scheduler);
        return;
    }
    process_forget_sleepers(table, self->pid);
    self->parent = getppid();
    self->tasks_back = 0;
    self->time = scheduler->now;
    self->is_ready = true;
    self->is_debugged = !own->is_new && scheduler->options.is_debugged;
    scheduler->real_limit = table->real_limit;
}

static void start_table(Scheduler *scheduler, uint64_t seed)
{
    Processes *own = &scheduler->processes;

    own->self = new_entry(own->table);
    own->self->parent = getppid();
    own->self->is_debugged = scheduler->options.is_debugged;
    own->table->real_limit = scheduler->real_limit;
    own->table->is_open = own->is_open;
    own->table->next_survey = g_get_monotonic_time() + SURVEY_PERIOD;
    process_plan_start(scheduler, seed);
}

unsigned processes_expect_child(Scheduler *scheduler, uint64_t seed)
{
    Processes *own = &scheduler->processes;

    if (!own->self && map_table(own) && !own->table->process_limit)
        start_table(scheduler, seed);
    if (!own->self) {
        processes_open_run(scheduler);
        return 0;
    }
    own->self->is_forking = true;
    return own->table->newcomers;
}

void processes_await_child(Scheduler *scheduler, pid_t child, unsigned expected)
{
    ProcessTable *table = scheduler->processes.table;

    if (scheduler->processes.self)
        scheduler->processes.self->is_forking = false;
    if (child <= 0 || !has_turn(&scheduler->processes))
        return;
    for (int64_t since = g_get_monotonic_time(); table->newcomers == expected; table->beats++) {
        if (host_await_end(child, 0)) {
            process_notify(scheduler, scheduler->processes.self);
            break;
        }
        if (g_get_monotonic_time() - since > BUSY_PATIENCE) {
            processes_open_run(scheduler);
            break;
        }
        futex_wait(&table->newcomers, expected, CHILD_PERIOD);
    }
    process_plan_note_newcomer(scheduler);
}

void processes_leave(Scheduler *scheduler, bool is_ending)
{
    Processes *own = &scheduler->processes;
    ProcessTable *table = own->table;

    if (!is_ending)
        processes_open_run(scheduler);
    if (!own->self)
        return;
    bool had_turn = has_turn(own);
    own->self->parent = getppid();
    own->self->is_ending = true;
    Process *next = last_present(table);
    if (had_turn)
        table->vacated = index_of(table, own->self) + 1;
    if (!is_ending)
        process_forget(table, own->self);
    if (had_turn && next)
        hand_over(scheduler, next);
    own->self = NULL;
}
