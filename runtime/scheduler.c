/*
 * Invariant: at most one thread has the turn, and only that one runs guest code or touches the scheduler's state. The
 * turn passes by a release store to the next task's `turn`, which is the last thing that its old holder does. Others
 * write only their own `is_back` and `attention`, which the holder reads at points that the run itself decides.
 * Tested by tests/cli/test_schedule.py.
 */
#include "runtime/scheduler.h"

#include "frontend/counting.h"
#include "runtime/guest_memory.h"
#include "runtime/history.h"
#include "runtime/injection.h"
#include "runtime/strategy.h"
#include "runtime/transaction.h"
#include "runtime/weak_memory.h"

#include <glib.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    LONGEST_GRANT = 1 << 22,
    NANOSECONDS_PER_MICROSECOND = 1000,
    IDLE_PERIOD = 2000, /* In microseconds. A signal from outside is noticed this late at worst. */
    WFE_TIME = 100,
};

typedef enum Turn {
    TURN_AWAITED,
    TURN_GIVEN,
} Turn;

bool scheduler_is_on;

static SchedulerOptions options;
static const SchedulerHost *host;
static Task *tasks;
static unsigned task_numbers;
static uint64_t now, next_deadline, tickets;
static int64_t real_limit;
static atomic_uint arrivals; /* Of tasks that were away. */

void scheduler_init(const SchedulerOptions *given)
{
    Random addresses = random_stream(given->seed, STREAM_ADDRESSES);

    scheduler_is_on = true;
    options = *given;
    real_limit = options.time_limit ? g_get_monotonic_time() + options.time_limit : 0;
    guest_memory_choose_addresses(random_next(&addresses));
}

const SchedulerOptions *scheduler_options(void)
{
    return &options;
}

void scheduler_start(const SchedulerHost *given, uint64_t seed, uint64_t time)
{
    host = given;
    now = time;
    strategy_init(seed, options.preemption_price);
    injection_init(seed);
    if (options.has_weak_memory)
        weak_memory_init(seed);
}

Task *scheduler_tasks(void)
{
    return tasks;
}

uint64_t scheduler_now(void)
{
    return now;
}

/* ---- Finding a task to run ---- */

void scheduler_wake(Task *task)
{
    task->state = TASK_READY;
    strategy_note_ready(task);
}

static void end_wait(Task *task, WaitEnd end)
{
    task->wait.end = end;
    scheduler_wake(task);
}

/* Ends the waits that are over, and finds the next deadline. */
static void review_waits(bool is_idle)
{
    next_deadline = host->run_timers(is_idle);
    for (Task *task = tasks; task; task = task->next) {
        if (task->state == TASK_READY)
            continue;
        bool is_due = task->wait.deadline <= now;
        if (task->state == TASK_AWAY && is_due && !task->is_back) {
            task->wait.end = WAIT_TIMED_OUT;
            host->call_back(task);
        }
        if (task->state == TASK_AWAY && atomic_exchange(&task->is_back, false))
            scheduler_wake(task);
        else if (task->state == TASK_WAITING && *task->attention)
            end_wait(task, WAIT_INTERRUPTED);
        else if (task->state != TASK_AWAY && is_due)
            end_wait(task, WAIT_TIMED_OUT);
        else
            next_deadline = MIN(next_deadline, task->wait.deadline);
    }
    if (real_limit && g_get_monotonic_time() > real_limit)
        host->give_up(STALL_TIME_LIMIT);
}

static bool depends_on_outside(void)
{
    bool has_deadline = next_deadline != NO_DEADLINE;

    for (const Task *task = tasks; task; task = task->next)
        if (task->state == TASK_AWAY && !(task->wait.is_inward && has_deadline))
            return true;
    return host->has_company(!has_deadline);
}

/*
 * Idle time is skipped, unless the world outside needs it to act in. Even then the clock stands still until the
 * deadline, so that how long the world took leaves no trace.
 */
static Task *idle(void)
{
    for (int64_t since = g_get_monotonic_time();;) {
        unsigned seen = arrivals;
        review_waits(true);
        Task *next = strategy_choose();
        if (next)
            return next;
        int64_t left =
            (int64_t)((next_deadline - now) / NANOSECONDS_PER_MICROSECOND) - (g_get_monotonic_time() - since);
        if (left > 0 && depends_on_outside()) {
            struct timespec limit = { .tv_nsec = MIN(left, IDLE_PERIOD) * NANOSECONDS_PER_MICROSECOND };
            syscall(SYS_futex, &arrivals, FUTEX_WAIT_PRIVATE, seen, &limit);
        } else if (next_deadline != NO_DEADLINE) {
            now = next_deadline;
            since = g_get_monotonic_time();
        } else {
            /* A child that has just ended may have sent a signal. */
            review_waits(true);
            if (!strategy_choose())
                host->give_up(STALL_DEADLOCK);
        }
    }
}

static Task *find_next(void)
{
    review_waits(false);
    Task *next = strategy_choose();
    if (next)
        return next;
    idle();
    review_waits(false);
    return strategy_choose();
}

/* ---- Passing the turn ---- */

static void grant(Task *task)
{
    CpuCount *count = &task->cpu->count;
    uint64_t until_deadline = next_deadline > now ? next_deadline - now : 0;

    task->granted = count->budget = (int64_t)MIN(MIN(strategy_allowance(task), until_deadline), LONGEST_GRANT);
    count->clock_at_zero = now + count->budget;
}

static void release(Task *task)
{
    atomic_store(&task->turn, TURN_GIVEN);
    syscall(SYS_futex, &task->turn, FUTEX_WAKE_PRIVATE, 1);
}

static void give_turn(Task *task)
{
    strategy_note_turn(task);
    grant(task);
    release(task);
}

void scheduler_wait_for_turn(Task *task)
{
    bool is_debugged = task->cpu->debug.client;

    if (is_debugged)
        cpu_debugger->losing_turn(task->cpu);
    while (atomic_exchange(&task->turn, TURN_AWAITED) != TURN_GIVEN)
        syscall(SYS_futex, &task->turn, FUTEX_WAIT_PRIVATE, TURN_AWAITED, NULL);
    if (is_debugged)
        cpu_debugger->got_turn(task->cpu);
}

static void note_switch(const Task *from, const char *what, const Task *to)
{
    Event event = { .what = what, .other = to->number };

    if (from->cpu)
        event.pc = from->cpu->core.registers.pc;
    if (from->state == TASK_WAITING)
        event.address = from->wait.address;
    if (from != to)
        history_add(HISTORY_SWITCHES, from, event);
}

/* `what` is what the history says of the task, if another is to run. */
static void reschedule(Task *task, const char *what)
{
    Task *next = find_next();

    if (next == task) {
        grant(task);
        return;
    }
    note_switch(task, what, next);
    give_turn(next);
    scheduler_wait_for_turn(task);
}

void scheduler_spend(Task *task, uint64_t time)
{
    uint64_t instructions = task->granted - task->cpu->count.budget;

    task->granted = task->cpu->count.budget;
    task->run_time += instructions + time;
    now += instructions + time;
    strategy_charge(task, instructions);
}

void scheduler_go_on(Task *task)
{
    reschedule(task, "was overtaken");
}

void scheduler_yield(Task *task)
{
    strategy_yield(task);
    reschedule(task, "yielded");
}

WaitEnd scheduler_wait(Task *task, Wait wait)
{
    task->wait = wait;
    task->wait.ticket = ++tickets;
    task->state = TASK_WAITING;
    reschedule(task, wait.address ? "waited" : "slept");
    return task->wait.end;
}

void scheduler_send_away(Task *task)
{
    /* It may just as well not have been seen asleep. */
    if (atomic_exchange(&task->is_back, false)) {
        task->state = TASK_READY;
        release(task);
        return;
    }
    Task *next = find_next();
    note_switch(task, "blocked in a system call", next);
    give_turn(next);
}

void scheduler_come_back(Task *task)
{
    task->is_back = true;
    arrivals++;
    syscall(SYS_futex, &arrivals, FUTEX_WAKE_PRIVATE, 1);
    scheduler_wait_for_turn(task);
}

bool scheduler_handle_exit(Vcpu *vcpu, unsigned reason)
{
    Task *task = vcpu->task;
    CpuCount *count = &vcpu->cpu.count;

    count_settle(&vcpu->cpu, reason != LEAVE_UNWOUND && !(reason == LEAVE_FAULT && transaction_is_open(vcpu)));
    if (reason != CPU_EXIT_BUDGET && reason != CPU_EXIT_POINT && reason != CPU_EXIT_WAIT)
        return false;
    /* The next block did not fit, so its instructions now run one by one. */
    if (reason == CPU_EXIT_BUDGET && count->budget > 0)
        return true;
    if (!task) {
        /* A child of vfork() runs in its parent's turn. */
        count->budget = LONGEST_GRANT;
        count->clock_at_zero = MAX(count->clock_at_zero, now) + LONGEST_GRANT;
        count_clear_points(&vcpu->cpu);
        return true;
    }
    world_leave(vcpu);
    scheduler_spend(task, reason == CPU_EXIT_WAIT ? WFE_TIME : 0);
    if (reason == CPU_EXIT_WAIT)
        scheduler_yield(task);
    else
        reschedule(task, strategy_step(task, reason == CPU_EXIT_POINT));
    world_enter(vcpu);
    return true;
}

/* ---- The tasks ---- */

static void admit(Task *task)
{
    strategy_admit(task);
    if (options.has_weak_memory)
        weak_memory_admit(task);
}

Task *scheduler_add(Vcpu *vcpu, const volatile sig_atomic_t *attention)
{
    Task *task = vcpu->task = g_new(Task, 1), **link = &tasks;

    *task = (Task){ .vcpu = vcpu,
                    .cpu = &vcpu->cpu,
                    .number = ++task_numbers,
                    .host_id = gettid(),
                    .attention = attention,
                    .turn = tasks ? TURN_AWAITED : TURN_GIVEN };
    while (*link)
        link = &(*link)->next;
    *link = task;
    admit(task);
    return task;
}

void scheduler_remove(Task *task)
{
    Task **link = &tasks;

    while (*link != task)
        link = &(*link)->next;
    *link = task->next;
    task->cpu = NULL;
    Task *next = find_next();
    note_switch(task, "ended", next);
    g_free(task);
    give_turn(next);
}

void scheduler_after_fork_in_child(Task *survivor, uint64_t seed)
{
    for (Task *task = tasks, *next; task; task = next) {
        next = task->next;
        if (task != survivor)
            g_free(task);
    }
    tasks = survivor;
    survivor->next = NULL;
    survivor->number = task_numbers = 1;
    survivor->host_id = gettid();
    survivor->run_time = 0;
    history_forget();
    scheduler_start(host, seed, now);
    admit(survivor);
}
