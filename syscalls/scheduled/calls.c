/* The way of every system call through a scheduled run, and the life of its threads and processes. */
#include "runtime/schedule/weak_memory.h"
#include "syscalls/scheduled/internal.h"
#include "syscalls/scheduled/leak_check.h"

#include <inttypes.h>
#include <linux/sched.h>
#include <sys/wait.h>

enum {
    CALL_TIME = 500, /* In nanoseconds, as is the next. */
    FIRST_TIME = 1000 * 1000 * 1000,
};

/* What a process gets from the one that forked or executed it. */
typedef struct Legacy {
    uint64_t seed, now, first_process, alarm[2];
} Legacy;

Scheduler *scheduler;

static Legacy legacy;
static Random children;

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

/* Serves the call, and then lets other threads run. */
static int64_t serve(Syscall *call)
{
    Task *task = task_of(call);

    if (!task)
        return serve_with_host_ids(call, serve_in_schedule);
    scheduler_spend(task, CALL_TIME);
    task->wait = (Wait){ .call = call->row->name, .deadline = NO_DEADLINE };
    order_memory(call);
    int64_t result = serve_with_host_ids(call, serve_in_schedule);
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

static void give_up(Stall stall)
{
    TOOLS_NOTIFY(stalled, stall);
    process_exit(stall == STALL_DEADLOCK ? EXIT_DEADLOCK : EXIT_TIME_LIMIT);
}

static const SchedulerHost host = {
    .run_timers = timers_run,
    .call_back = call_back,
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

static void add_thread(GuestThread *thread)
{
    if (thread->own_process)
        return;
    if (!scheduler->tasks) {
        if (!legacy.first_process)
            legacy = (Legacy){ scheduler->options.seed, FIRST_TIME, getpid(), { NO_DEADLINE, 0 } };
        seed_process(legacy.seed, (pid_t)legacy.first_process);
        scheduler_start(scheduler, &host, legacy.seed, legacy.now);
        timers_set_alarm(legacy.alarm);
        choose_focus(legacy.seed);
    }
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
    return value;
}

static void follow_fork(GuestThread *thread, bool is_child)
{
    uint64_t seed = random_next(&children);
    Task *task = thread->task;

    if (!is_child || !task)
        return;
    seed_process(seed, ids_first_process());
    timers_forget();
    clocks_after_fork_in_child();
    blocking_after_fork_in_child();
    scheduler_after_fork_in_child(task, seed);
    ids_name_task(task);
}

static void save_legacy(GString *state)
{
    Legacy left = { random_next(&children), scheduler->now, ids_first_process(), { NO_DEADLINE, 0 } };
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
