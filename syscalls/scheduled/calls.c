/* The way of every system call through a scheduled run, and the life of its threads and processes. */
#include "runtime/schedule/weak_memory.h"
#include "support/tree.h"
#include "syscalls/scheduled/internal.h"
#include "syscalls/scheduled/leak_check.h"

#include <inttypes.h>
#include <linux/sched.h>
#include <stdio.h>
#include <sys/wait.h>

enum {
    CALL_TIME = 500, /* In nanoseconds, as is the next. */
    FIRST_TIME = 1000 * 1000 * 1000,
};

/* What a process gets from the one that forked or executed it. */
typedef struct Legacy {
    uint64_t seed, now, first_process, alarm[2];
    uint64_t is_open, stays_out;
    Inherited inherited;
} Legacy;

Scheduler *scheduler;

static Legacy legacy;
static Random children;

/* ---- Calls ---- */

static int64_t serve_in_schedule(Syscall *call)
{
    const SyscallRow *row = call->row;

    return row->scheduled_handler && (task_of(call) || !row->needs_task) ? row->scheduled_handler(call)
                                                                         : serve_as_usual(call);
}

static void order_memory(const Syscall *call)
{
    unsigned traits = call->row->traits;

    weak_memory_meet_kernel(task_of(call), traits & CALL_ONLY_FENCES  ? KERNEL_BARRIER
                                           : traits & CALL_FENCES_ALL ? KERNEL_RENDEZVOUS
                                                                      : KERNEL_ENCOUNTER);
}

static void order_after_signals(GuestThread *thread)
{
    if (thread->task)
        weak_memory_meet_kernel(thread->task, KERNEL_ENCOUNTER);
}

static uint64_t clone_flags(const Syscall *call)
{
    uint64_t flags = call->args[0];

    if (call->row->host_number == SYS_clone3 && !COPY_IN(&flags, call->args[0]))
        return CLONE_THREAD; /* The call fails. */
    return flags;
}

static int64_t serve_clone(Syscall *call)
{
    uint64_t flags = clone_flags(call);

    if (flags & CLONE_THREAD)
        return serve_as_usual(call);
    /* A child that runs beside its parent in one memory takes no turns. */
    if (flags & CLONE_VM && !(flags & CLONE_VFORK)) {
        processes_open_run(scheduler);
        return serve_as_usual(call);
    }
    tree_exists(true);
    unsigned expected = legacy.stays_out ? 0 : processes_expect_child(scheduler, random_next(&children));
    int64_t result = serve_as_usual(call);
    processes_await_child(scheduler, (pid_t)result, expected);
    if (flags & CLONE_VFORK)
        await_woken_calls();
    return result;
}

/* Serves the call, and then lets other threads run. */
static int64_t serve(Syscall *call)
{
    Task *task = task_of(call);
    int number = call->row->host_number;
    bool is_clone = number == SYS_clone || number == SYS_clone3;

    if (!task) {
        /* Neither a child of vfork() nor its children take turns. A program that the first of these executes does. */
        if (is_clone)
            processes_open_run(scheduler);
        int64_t result = serve_with_host_ids(call, serve_in_schedule);
        outside_after_call(call, result);
        return result;
    }
    bool took_turns = scheduler->processes.self;
    scheduler_spend(task, CALL_TIME);
    task->wait = (Wait){ .call = call->row->name, .deadline = NO_DEADLINE };
    order_memory(call);
    outside_before_call(call);
    int64_t result = is_clone ? serve_clone(call) : serve_with_host_ids(call, serve_in_schedule);
    outside_after_call(call, result);
    /* The host has refused to execute a program. */
    if (took_turns && !scheduler->processes.self && !legacy.stays_out)
        processes_join(scheduler);
    order_memory(call);
    if (result != RESULT_THREAD_ENDED)
        scheduler_go_on(task);
    return result;
}

int64_t scheduled_sched_yield(Syscall *call)
{
    scheduler_yield(task_of(call));
    return 0;
}

/* ---- What the scheduler asks ---- */

static bool has_other_processes(bool children_only)
{
    siginfo_t child = { 0 };
    bool has_children = waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;

    return children_only ? has_children && !child.si_pid : has_children || getpid() != ids_first_process();
}

static Outside outside_of(const Task *task)
{
    return outside_of_call(task->wait.request);
}

static void give_up(Stall stall)
{
    if (getpid() != ids_first_process())
        dprintf(STDERR_FILENO, "tmemu: in the child process %d, which runs %s:\n", getpid(), guest_program.path);
    else if (scheduler->processes.self)
        dprintf(STDERR_FILENO, "tmemu: in the first process:\n");
    TOOLS_NOTIFY(stalled, stall);
    process_exit(stall == STALL_DEADLOCK ? EXIT_DEADLOCK : EXIT_TIME_LIMIT);
}

static const SchedulerHost host = {
    .run_timers = timers_run,
    .call_back = call_back,
    .await_woken_calls = await_woken_calls,
    .outside_of = outside_of,
    .has_other_processes = has_other_processes,
    .give_up = give_up,
};

/* ---- Threads and processes ---- */

static void seed_process(uint64_t seed, pid_t first_process)
{
    children = random_stream(seed, STREAM_CHILDREN);
    ids_init(seed, first_process);
    surroundings_init(seed);
}

/* Most bugs are in the program's own code, and most instructions of a short thread are the C library's. */
static void choose_focus(uint64_t seed)
{
    Random random = random_stream(seed, STREAM_FOCUS);
    TranslatorConfig config = *runtime_config();

    config.focus_start = guest_program.code_start;
    config.focus_end = guest_program.code_end;
    if (!random_one_in(&random, 4))
        runtime_reconfigure(&config);
}

/* A child of vfork() runs in its parent's turn, so it can neither start threads nor run beside its parent. */
static bool refuses_clone(const GuestThread *parent, uint64_t flags)
{
    return flags & CLONE_THREAD ? !parent->task
                                : flags & CLONE_VM && !(flags & CLONE_VFORK) && !leak_check_admits(parent, flags);
}

static void start_process(void)
{
    bool is_resumed = legacy.first_process;

    if (!is_resumed)
        legacy = (Legacy){
            .seed = scheduler->options.seed, .now = FIRST_TIME, .first_process = getpid(), .alarm = { NO_DEADLINE }
        };
    seed_process(legacy.seed, (pid_t)legacy.first_process);
    scheduler_start(scheduler, &host, legacy.seed, legacy.now);
    timers_set_alarm(legacy.alarm);
    choose_focus(legacy.seed);
    inherited = legacy.inherited;
    scheduler->processes.is_open = legacy.is_open;
    if (!is_resumed && waitid(P_ALL, 0, &(siginfo_t){ 0 }, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0)
        processes_open_run(scheduler); /* It has inherited a child. */
    if (is_resumed && !legacy.stays_out) {
        processes_join(scheduler);
        await_woken_calls(); /* By the descriptors that execve() has closed. */
    }
}

static void add_thread(GuestThread *thread)
{
    if (thread->own_process)
        return;
    if (!scheduler->tasks)
        start_process();
    thread->task = scheduler_add(scheduler, thread->vcpu, &thread->signals.attention, thread);
    ids_name_task(thread->task);
}

/* It does the kernel's work at a thread's end. */
int64_t scheduled_exit(Syscall *call)
{
    if (signals_pause(call->thread)) {
        clocks_note_ended_thread(task_of(call));
        futexes_note_ended_thread(task_of(call));
    }
    return serve_as_usual(call);
}

static int depart(Departure how, int value)
{
    bool is_sharing_child = current_thread && !current_thread->task;

    if (how == DEPARTURE_HOST_EXEC && is_sharing_child)
        processes_stay_out(scheduler);
    else if (how == DEPARTURE_HOST_EXEC)
        processes_leave(scheduler, false);
    if (is_sharing_child || (how != DEPARTURE_EXIT && how != DEPARTURE_SIGNAL))
        return value;
    /* A child's status need not be a failure, and its parent may be checking what it prints. */
    bool is_failure = how == DEPARTURE_SIGNAL ? SIGNAL_BIT(value) & CORE_SIGNALS
                                              : (uint8_t)value != 0 && getpid() == ids_first_process();
    if (is_failure) {
        process_lock();
        FOR_TOOLS_WITH (tool, run_failed)
            tool->run_failed();
        process_unlock();
    }
    for (const Task *task = scheduler->tasks; task; task = task->next)
        futexes_abandon_locks(task);
    processes_leave(scheduler, true);
    return value;
}

static void follow_fork(GuestThread *thread, bool is_child)
{
    uint64_t seed = random_next(&children);
    Task *task = thread->task;

    if (!is_child)
        return;
    /* In another PID namespace the ids of the others mean nothing. */
    if (!task || getppid() == 0) {
        legacy.stays_out = true;
        scheduler->processes.self = NULL;
        if (task)
            processes_stay_out(scheduler);
    }
    if (!task)
        return;
    seed_process(seed, ids_first_process());
    timers_forget();
    clocks_after_fork_in_child();
    blocking_after_fork_in_child();
    scheduler_after_fork_in_child(task, seed);
    ids_name_task(task);
    if (scheduler->processes.self)
        processes_join(scheduler);
}

static void save_legacy(GString *state)
{
    Legacy left = { .seed = random_next(&children),
                    .now = scheduler->now,
                    .first_process = ids_first_process(),
                    .alarm = { NO_DEADLINE },
                    .is_open = processes_run_is_open(scheduler),
                    .stays_out = legacy.stays_out,
                    .inherited = inherited };
    uint64_t words[sizeof left / sizeof(uint64_t)];

    if (current_thread->task)
        timers_get_alarm(left.alarm);
    memcpy(words, &left, sizeof left);
    for (size_t i = 0; i < G_N_ELEMENTS(words); i++)
        g_string_append_printf(state, "%" PRIx64 ",", words[i]);
}

static const char *restore_legacy(const char *state)
{
    uint64_t words[sizeof legacy / sizeof(uint64_t)];

    for (size_t i = 0; i < G_N_ELEMENTS(words); i++) {
        char *end;
        words[i] = strtoull(state, &end, 16);
        state = end + (*end == ',');
    }
    memcpy(&legacy, words, sizeof legacy);
    return state;
}

void scheduled_register(const SchedulerOptions *options)
{
    static Tool tool = {
        .refuses_clone = refuses_clone,
        .thread_started = add_thread,
        .forked = follow_fork,
        .save_state = save_legacy,
        .restore_state = restore_legacy,
        .departing = depart,
        .sees_every_end = true, /* A run must end in the same place with a report as without. */
        .adjust_path = ids_in_path_for_host,
        .serve_call = serve,
        .taking_signal = ids_in_signal_for_guest,
        .signals_delivered = order_after_signals,
    };

    scheduler = scheduler_new(options);
    tool_register(&tool);
    leak_check_register();
}
