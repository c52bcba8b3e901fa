/*
 * Invariant: at most one thread has the turn, and only that one runs guest code or touches the scheduler's state. The
 * turn passes by a release store to the next task's `turn`, which is the last thing that its old holder does. Others
 * write only their own `is_back` and `attention`, which the holder reads at points that the run itself decides.
 *
 * Waking a host thread takes as long as thousands of instructions. So when the turn goes to a task that has stopped
 * between two instructions, the thread that has it runs that task's CPU itself, as a visitor. The turn goes to the
 * task's own thread only for what needs that, such as a system call. Tested by tests/cli/test_schedule.py and
 * test_cores.py.
 *
 * Once the run has several processes, each has such a turn for its threads, and processes.c decides which may use it.
 */
#include "runtime/schedule/scheduler.h"

#include "runtime/cpu/dispatch.h"
#include "runtime/cpu/transaction.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/schedule/weak_memory.h"

#include <glib.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    LONGEST_GRANT = 1 << 22,
    NANOSECONDS_PER_MICROSECOND = 1000,
    IDLE_PERIOD = 2000, /* In microseconds. A signal from outside is noticed this late at worst. */
    WFE_TIME = 100,
    ROUTINE_STEPS_PER_REVIEW = 4096,
};

typedef enum Turn {
    TURN_AWAITED,
    TURN_GIVEN,
} Turn;

Scheduler *scheduler_new(const SchedulerOptions *options)
{
    Scheduler *scheduler = runtime.scheduler = g_new0(Scheduler, 1);
    Random addresses = random_stream(options->seed, STREAM_ADDRESSES);

    scheduler->options = *options;
    scheduler->real_limit = options->time_limit ? g_get_monotonic_time() + options->time_limit : 0;
    scheduler->counter = counting_observer();
    runtime_add_observer(&scheduler->counter);
    scheduler->policy = options->cores ? &cores_policy : &strategy_policy;
    if (scheduler->policy->prepare)
        scheduler->policy->prepare(scheduler);
    /* The first lookup table costs no page faults, so it goes to the usual mode. */
    code_cache_table(&runtime.cache, (CpuMode){ .counting = COUNT_BLOCKS });
    injection_listen();
    if (options->has_weak_memory)
        weak_memory_listen();
    guest_memory_choose_addresses(random_next(&addresses));
    return scheduler;
}

void scheduler_start(Scheduler *scheduler, const SchedulerHost *host, uint64_t seed, uint64_t time)
{
    scheduler->host = host;
    scheduler->now = time;
    scheduler->policy->start(scheduler, seed);
    injection_init(scheduler, seed);
    if (scheduler->options.has_weak_memory)
        weak_memory_init(scheduler, seed);
}

/* ---- Finding a task to run ---- */

void scheduler_wake(Task *task)
{
    task->state = TASK_READY;
    task->scheduler->policy->note_ready(task);
}

static void end_wait(Task *task, WaitEnd end)
{
    task->wait.end = end;
    scheduler_wake(task);
}

static bool has_come_back(Task *task)
{
    if (!atomic_exchange(&task->is_back, false))
        return false;
    processes_count_back(task->scheduler, -1);
    return true;
}

/* Ends the waits that are over, and finds the next deadline. */
static void review_waits(Scheduler *scheduler, bool is_idle)
{
    scheduler->next_deadline = scheduler->host->run_timers(is_idle);
    for (Task *task = scheduler->tasks; task; task = task->next) {
        if (task->state == TASK_READY)
            continue;
        bool is_due = task->wait.deadline <= scheduler->now;
        if (task->state == TASK_AWAY && is_due && !task->is_back) {
            task->wait.end = WAIT_TIMED_OUT;
            scheduler->host->call_back(task);
        }
        if (task->state == TASK_AWAY && has_come_back(task))
            scheduler_wake(task);
        else if (task->state == TASK_WAITING && *task->attention)
            end_wait(task, WAIT_INTERRUPTED);
        else if (task->state != TASK_AWAY && is_due)
            end_wait(task, WAIT_TIMED_OUT);
        else
            scheduler->next_deadline = MIN(scheduler->next_deadline, task->wait.deadline);
    }
    if (scheduler->real_limit && g_get_monotonic_time() > scheduler->real_limit)
        processes_give_up(scheduler, STALL_TIME_LIMIT);
}

static Outside outside_of_tasks(const Scheduler *scheduler)
{
    Outside outside = OUTSIDE_NONE;

    for (const Task *task = scheduler->tasks; task && outside != OUTSIDE_AWAITED; task = task->next) {
        Outside of_one = task->state == TASK_AWAY ? scheduler->host->outside_of(task) : OUTSIDE_NONE;
        outside = MAX(outside, of_one);
    }
    return outside;
}

/* Processes that take turns are accounted for. Others may be at work. */
static Outside outside_of_processes(const Scheduler *scheduler)
{
    bool has_deadline = scheduler->next_deadline != NO_DEADLINE;

    return processes_run_is_open(scheduler) && scheduler->host->has_other_processes(!has_deadline) ? OUTSIDE_AWAITED
                                                                                                   : OUTSIDE_NONE;
}

/*
 * Idle time is skipped, unless the world outside needs it to act in. Even then the clock stands still until the
 * deadline, so that how long the world took leaves no trace.
 */
static Task *idle(Scheduler *scheduler)
{
    atomic_uint *arrivals = processes_arrivals(scheduler);
    bool is_unchanged = false, seems_deadlocked = false;
    Outside of_tasks = OUTSIDE_NONE;

    for (int64_t since = g_get_monotonic_time();;) {
        unsigned seen = *arrivals;
        review_waits(scheduler, true);
        Task *next = scheduler->policy->choose(scheduler);
        if (next)
            return next;
        if (!is_unchanged)
            of_tasks = outside_of_tasks(scheduler);
        Outside of_processes = outside_of_processes(scheduler);
        Prospect prospect = { scheduler->next_deadline, MAX(of_tasks, of_processes) };
        if (scheduler->processes.self && processes_idle(scheduler, &prospect)) {
            is_unchanged = seems_deadlocked = false;
            since = g_get_monotonic_time();
            continue;
        }
        is_unchanged = true;
        bool has_deadline = prospect.deadline != NO_DEADLINE;
        int64_t left = (int64_t)((prospect.deadline - scheduler->now) / NANOSECONDS_PER_MICROSECOND) -
                       (g_get_monotonic_time() - since);
        if (has_deadline && (left <= 0 || prospect.outside != OUTSIDE_AWAITED)) {
            scheduler->now = prospect.deadline;
            since = g_get_monotonic_time();
            continue;
        }
        if (seems_deadlocked && prospect.outside == OUTSIDE_NONE)
            processes_give_up(scheduler, STALL_DEADLOCK);
        struct timespec limit = { .tv_nsec = MIN(left, IDLE_PERIOD) * NANOSECONDS_PER_MICROSECOND };
        syscall(SYS_futex, arrivals, FUTEX_WAIT, seen, &limit);
        /* A child that has just ended may have sent a signal, and a thread that looked asleep may have been waking. */
        seems_deadlocked = prospect.outside == OUTSIDE_NONE;
        if (seems_deadlocked)
            processes_ask_all(scheduler);
    }
}

static Task *find_next(Scheduler *scheduler)
{
    review_waits(scheduler, false);
    Task *next = scheduler->policy->choose(scheduler);
    if (next)
        return next;
    idle(scheduler);
    review_waits(scheduler, false);
    return scheduler->policy->choose(scheduler);
}

/* ---- Passing the turn ---- */

static void grant(Task *task)
{
    Scheduler *scheduler = task->scheduler;
    CpuCount *count = task->count;
    uint64_t allowance = scheduler->policy->allowance(task);
    uint64_t until_deadline = scheduler->next_deadline > scheduler->now ? scheduler->next_deadline - scheduler->now : 0;

    if (scheduler->processes.self) {
        uint64_t of_process = process_plan_arm(task);
        allowance = MIN(allowance, of_process);
    }
    task->granted = count->budget = (int64_t)MIN(MIN(allowance, until_deadline), LONGEST_GRANT);
    count->clock_at_zero = scheduler->now + count->budget;
}

static void release(Task *task)
{
    atomic_store(&task->turn, TURN_GIVEN);
    syscall(SYS_futex, &task->turn, FUTEX_WAKE_PRIVATE, 1);
}

static void begin_turn(Task *task)
{
    task->scheduler->policy->note_turn(task);
    grant(task);
}

static void give_turn(Task *task)
{
    begin_turn(task);
    release(task);
}

void scheduler_wait_for_turn(Task *task)
{
    CPU_NOTIFY(losing_turn, task->cpu);
    while (atomic_exchange(&task->turn, TURN_AWAITED) != TURN_GIVEN)
        syscall(SYS_futex, &task->turn, FUTEX_WAIT_PRIVATE, TURN_AWAITED, NULL);
    CPU_NOTIFY(got_turn, task->cpu);
}

static void note_switch(const Task *from, const char *what, const Task *to)
{
    Event event = { .what = what, .other = to->number };

    if (from->cpu)
        event.pc = from->cpu->core.registers.pc;
    if (from->state == TASK_WAITING)
        event.address = from->wait.address;
    if (from != to)
        history_add(&from->scheduler->history, HISTORY_SWITCHES, from, event);
}

/* Returns whether other processes have run. */
static bool step_among_processes(Task *task)
{
    Scheduler *scheduler = task->scheduler;
    uint64_t before = scheduler->now;

    if (!processes_step(scheduler))
        return false;
    if (scheduler->now != before)
        history_add(&scheduler->history, HISTORY_SWITCHES, task,
                    (Event){ .what = "gave way to another process", .pc = task->cpu->core.registers.pc });
    return true;
}

/* Returns the task whose turn it now is. `what` is what the history says of this one, if that is another. */
static Task *pass_turn(Task *task, const char *what)
{
    Scheduler *scheduler = task->scheduler;
    bool has_paused = scheduler->processes.self && task->state == TASK_READY && step_among_processes(task);
    bool needs_review = what || has_paused || scheduler->now >= scheduler->next_deadline ||
                        ++scheduler->routine_steps % ROUTINE_STEPS_PER_REVIEW == 0;
    Task *next = needs_review ? find_next(scheduler) : scheduler->policy->choose(scheduler);

    if (next == task) {
        grant(task);
        return task;
    }
    if (what)
        note_switch(task, what, next);
    begin_turn(next);
    return next;
}

static void reschedule(Task *task, const char *what)
{
    Task *next = pass_turn(task, what);

    if (next != task) {
        release(next);
        scheduler_wait_for_turn(task);
    }
}

void scheduler_spend(Task *task, uint64_t time)
{
    Scheduler *scheduler = task->scheduler;
    uint64_t instructions = task->granted - task->count->budget;

    task->granted = task->count->budget;
    task->run_time += instructions + time;
    scheduler->now += instructions + time;
    process_plan_disarm(task);
    scheduler->policy->charge(task, instructions);
}

void scheduler_go_on(Task *task)
{
    reschedule(task, "was overtaken");
}

void scheduler_yield(Task *task)
{
    task->scheduler->processes.plan.is_over = true;
    task->scheduler->policy->yield(task);
    reschedule(task, "yielded");
}

WaitEnd scheduler_wait(Task *task, Wait wait)
{
    Scheduler *scheduler = task->scheduler;

    task->wait = wait;
    task->wait.ticket = ++scheduler->tickets;
    task->state = TASK_WAITING;
    reschedule(task, wait.address ? "waited" : "slept");
    return task->wait.end;
}

void scheduler_send_away(Task *task)
{
    Scheduler *scheduler = task->scheduler;

    /* It may just as well not have been seen asleep. */
    if (has_come_back(task)) {
        task->state = TASK_READY;
        release(task);
        return;
    }
    Task *next = find_next(scheduler);
    note_switch(task, "blocked in a system call", next);
    give_turn(next);
}

void scheduler_come_back(Task *task, Sleeper *sleeper)
{
    Scheduler *scheduler = task->scheduler;

    processes_count_back(scheduler, 1);
    task->is_back = true;
    atomic_uint *arrivals = processes_arrivals(scheduler);
    ++*arrivals;
    syscall(SYS_futex, arrivals, FUTEX_WAKE, 1);
    processes_remove_sleeper(sleeper);
    scheduler_wait_for_turn(task);
}

/* A transaction may stop without a program counter, and so cannot be repaid for the rest of a block. */
CpuMode scheduler_choose_mode(const Scheduler *scheduler, const Vcpu *vcpu, CpuMode mode)
{
    const CpuCount *count = observer_state(&scheduler->counter, &vcpu->cpu);
    bool is_inside = mode.memory == MEMORY_BUFFERED;

    if (vcpu->is_uncounted)
        return mode;
    mode.counting = is_inside || count->budget <= COUNT_CLOSE_RANGE ? COUNT_INSTRUCTIONS : COUNT_BLOCKS;
    if (!is_inside && scheduler->orders_weakly && vcpu->task)
        mode.memory = MEMORY_WEAK;
    return mode;
}

void scheduler_stop_counting(Vcpu *vcpu)
{
    vcpu->is_uncounted = true;
}

void scheduler_note_edge(const Scheduler *scheduler, Vcpu *vcpu)
{
    count_refund(observer_state(&scheduler->counter, &vcpu->cpu), vcpu->cpu.core.registers.pc, true);
}

/* Returns whether the CPU has stopped for the scheduler's sake. */
static bool is_step(const Scheduler *scheduler, Vcpu *vcpu, unsigned *reason)
{
    CpuCount *count = observer_state(&scheduler->counter, &vcpu->cpu);
    bool has_lost_pc = *reason == LEAVE_UNWOUND || (*reason == LEAVE_FAULT && transaction_is_buffered(vcpu));

    count_refund(count, vcpu->cpu.core.registers.pc, !has_lost_pc);
    /* The next block did not fit, so its instructions now run one by one. */
    if (*reason == CPU_EXIT_BUDGET && count->budget > 0)
        *reason = IR_LEAVE_LOOKUP;
    return *reason == CPU_EXIT_BUDGET || *reason == CPU_EXIT_POINT || *reason == CPU_EXIT_WAIT;
}

/* Returns the task whose turn it now is. */
static Task *take_step(Task *task, unsigned reason)
{
    const Policy *policy = task->scheduler->policy;
    ProcessPlan *plan = &task->scheduler->processes.plan;
    bool is_point_of_process = reason == CPU_EXIT_POINT && plan->is_armed && task->count->points[plan->kind] == 0;

    plan->is_over |= is_point_of_process || reason == CPU_EXIT_WAIT;
    world_leave(task->vcpu);
    task->is_in_code = true;
    task->exit_reason = IR_LEAVE_LOOKUP;
    scheduler_spend(task, reason == CPU_EXIT_WAIT ? WFE_TIME : 0);
    if (reason != CPU_EXIT_WAIT)
        return pass_turn(task, policy->step(task, reason == CPU_EXIT_POINT && !is_point_of_process));
    policy->yield(task);
    return pass_turn(task, "yielded");
}

/* Another task's access, or the policy, may have doomed its transaction meanwhile. */
static void resume(Task *task)
{
    Vcpu *vcpu = task->vcpu;

    world_enter(vcpu);
    if (task->is_in_code && transaction_is_buffered(vcpu) && vcpu->cpu.htm.tx.refusal)
        transaction_fail(vcpu, vcpu->cpu.htm.tx.refusal);
    task->is_in_code = false;
}

/* Runs the task's CPU on this thread. Returns the task whose turn it then is: the same, if it needs its own thread. */
static Task *visit(Task *task)
{
    unsigned reason = IR_LEAVE_LOOKUP;

    CPU_NOTIFY(got_turn, task->cpu);
    resume(task);
    do {
        reason = dispatch_run_visitor(task->vcpu, reason);
        if (is_step(task->scheduler, task->vcpu, &reason)) {
            Task *next = take_step(task, reason);
            if (next != task)
                CPU_NOTIFY(losing_turn, task->cpu);
            return next;
        }
    } while (dispatch_serve_visitor(task->vcpu, reason));
    task->exit_reason = reason;
    world_leave(task->vcpu);
    return task;
}

/* Returns once it is the turn of `home` again. */
static void lend_thread(Task *home, Task *next)
{
    uint32_t fpcr = home->cpu->fpcr;

    CPU_NOTIFY(losing_turn, home->cpu);
    while (next != home && next->is_in_code) {
        CpuState *cpu = next->cpu;
        if (cpu->fpcr != fpcr)
            cpu_set_fpcr(cpu, cpu->fpcr);
        home->vcpu->visitor = next->vcpu;
        next = visit(next);
        fpcr = cpu->fpcr;
    }
    home->vcpu->visitor = NULL;
    if (next == home) {
        CPU_NOTIFY(got_turn, home->cpu);
    } else {
        release(next);
        scheduler_wait_for_turn(home);
    }
    cpu_set_fpcr(home->cpu, home->cpu->fpcr);
}

unsigned scheduler_handle_exit(Scheduler *scheduler, Vcpu *vcpu, unsigned reason)
{
    Task *task = vcpu->task;

    if (!is_step(scheduler, vcpu, &reason))
        return reason;
    if (!task) {
        /* A child of vfork() runs in its parent's turn. */
        CpuCount *count = observer_state(&scheduler->counter, &vcpu->cpu);
        count->budget = LONGEST_GRANT;
        count->clock_at_zero = MAX(count->clock_at_zero, scheduler->now) + LONGEST_GRANT;
        count_clear_points(count);
        return IR_LEAVE_LOOKUP;
    }
    Task *next = take_step(task, reason);
    if (next != task)
        lend_thread(task, next);
    resume(task);
    return task->exit_reason;
}

/* ---- The tasks ---- */

static void admit(Task *task)
{
    task->scheduler->policy->admit(task);
    if (task->scheduler->options.has_weak_memory)
        weak_memory_admit(task);
}

Task *scheduler_add(Scheduler *scheduler, Vcpu *vcpu, const volatile sig_atomic_t *attention, void *owner)
{
    Task *task = vcpu->task = g_new(Task, 1), **link = &scheduler->tasks;

    *task = (Task){ .scheduler = scheduler,
                    .vcpu = vcpu,
                    .cpu = &vcpu->cpu,
                    .count = observer_state(&scheduler->counter, &vcpu->cpu),
                    .number = ++scheduler->task_numbers,
                    .host_id = gettid(),
                    .owner = owner,
                    .attention = attention,
                    .turn = scheduler->tasks ? TURN_AWAITED : TURN_GIVEN };
    while (*link)
        link = &(*link)->next;
    *link = task;
    admit(task);
    return task;
}

void scheduler_remove(Task *task)
{
    Scheduler *scheduler = task->scheduler;
    Task **link = &scheduler->tasks;

    while (*link != task)
        link = &(*link)->next;
    *link = task->next;
    task->cpu = NULL;
    if (scheduler->policy->remove)
        scheduler->policy->remove(task);
    Task *next = find_next(scheduler);
    note_switch(task, "ended", next);
    g_free(task);
    give_turn(next);
}

void scheduler_after_fork_in_child(Task *survivor, uint64_t seed)
{
    Scheduler *scheduler = survivor->scheduler;

    for (Task *task = scheduler->tasks, *next; task; task = next) {
        next = task->next;
        if (task != survivor)
            g_free(task);
    }
    scheduler->tasks = survivor;
    survivor->next = NULL;
    survivor->number = scheduler->task_numbers = 1;
    survivor->host_id = gettid();
    survivor->run_time = 0;
    scheduler->history = (History){ 0 };
    scheduler_start(scheduler, scheduler->host, seed, scheduler->now);
    admit(survivor);
}
