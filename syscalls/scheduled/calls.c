/* The way of every system call through a scheduled run, and the life of its threads and processes. */
#include "syscalls/debugger.h"
#include "syscalls/scheduled/internal.h"

#include "frontend/counting.h"
#include "runtime/weak_memory.h"

#include <inttypes.h>
#include <sys/wait.h>

enum {
    CALL_TIME = 500, /* In nanoseconds, as is the next. */
    FIRST_TIME = 1000 * 1000 * 1000,
};

static const struct {
    int64_t (*serve)(Syscall *call);
    bool needs_task;
} rows[] = {
#define X(name) [SYS_##name] = { scheduled_##name, false },
    CALLS_FOR_ANY_THREAD(X)
#undef X
#define X(name) [SYS_##name] = { scheduled_##name, true },
        CALLS_FOR_TASKS(X)
#undef X
};

/* What a process gets from the one that forked or executed it. */
typedef struct Legacy {
    uint64_t seed, now, first_process, alarm[2];
} Legacy;

static Legacy legacy;
static Random children;

static int64_t serve_in_schedule(Syscall *call)
{
    size_t number = call->row->host_number;
    bool has_row = number < G_N_ELEMENTS(rows) && rows[number].serve && (task_of(call) || !rows[number].needs_task);

    return has_row ? rows[number].serve(call) : serve_as_usual(call);
}

static KernelOrdering ordering_of_call(const Syscall *call)
{
    switch (call->row->host_number) {
    case SYS_sched_yield:
        return KERNEL_BARRIER;
    /* Run-time systems use changes of protection in place of membarrier(). */
    case SYS_membarrier:
    case SYS_mmap:
    case SYS_mprotect:
    case SYS_mremap:
    case SYS_munmap:
    case SYS_shmat:
    case SYS_shmdt:
        return KERNEL_RENDEZVOUS;
    default:
        return KERNEL_ENCOUNTER;
    }
}

static void order_memory(const Syscall *call)
{
    if (weak_memory_is_on)
        weak_memory_meet_kernel(task_of(call), ordering_of_call(call));
}

int64_t scheduled_serve(Syscall *call)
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

static bool has_company(bool children_only)
{
    siginfo_t child = { 0 };
    bool has_children = waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0;

    return children_only ? has_children && !child.si_pid : has_children || getpid() != ids_first_process();
}

static void give_up(Stall stall)
{
    process_lock();
    linux_options->on_stall(stall);
    process_unlock();
    if (stall == STALL_DEADLOCK && current_process()->debugger)
        current_process()->debugger->deadlocked();
    process_exit(stall == STALL_DEADLOCK ? EXIT_DEADLOCK : EXIT_TIME_LIMIT);
}

static const SchedulerHost host = {
    .run_timers = timers_run,
    .call_back = call_back,
    .has_company = has_company,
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

    if (!random_one_in(&random, 4))
        count_focus_on(guest_program.code_start, guest_program.code_end);
}

void scheduled_add_thread(GuestThread *thread, uint64_t exit_word)
{
    bool is_first = !scheduler_tasks();

    if (is_first) {
        if (!legacy.first_process)
            legacy = (Legacy){ scheduler_options()->seed, FIRST_TIME, getpid(), { NO_DEADLINE, 0 } };
        seed_process(legacy.seed, (pid_t)legacy.first_process);
        scheduler_start(&host, legacy.seed, legacy.now);
        timers_set_alarm(legacy.alarm);
        choose_focus(legacy.seed);
    }
    thread->task = scheduler_add(thread->vcpu, &thread->signals.attention);
    thread->task->exit_word = exit_word;
    ids_name_task(thread->task);
}

void scheduled_end_thread(GuestThread *thread)
{
    clocks_note_ended_thread(thread->task);
    futexes_note_ended_thread(thread->task);
}

void scheduled_depart(Departure how, int value)
{
    bool is_sharing_child = current_thread && !current_thread->task;

    if (is_sharing_child || (how != DEPARTURE_EXIT && how != DEPARTURE_SIGNAL))
        return;
    /* A child's status need not be a failure, and its parent may be checking what it prints. */
    bool is_failure = how == DEPARTURE_SIGNAL ? SIGNAL_BIT(value) & CORE_SIGNALS
                                              : (uint8_t)value != 0 && getpid() == ids_first_process();
    if (is_failure) {
        process_lock();
        linux_options->on_failure();
        process_unlock();
    }
    for (const Task *task = scheduler_tasks(); task; task = task->next)
        futexes_abandon_locks(task);
}

void scheduled_after_fork(GuestThread *thread, bool is_child, uint64_t exit_word)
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
    task->exit_word = exit_word;
    task->robust_list = 0;
    ids_name_task(task);
}

void scheduled_save(GString *state)
{
    Legacy left = { random_next(&children), scheduler_now(), ids_first_process(), { NO_DEADLINE, 0 } };
    uint64_t words[sizeof left / sizeof(uint64_t)];

    if (current_thread->task)
        timers_get_alarm(left.alarm);
    memcpy(words, &left, sizeof left);
    for (size_t i = 0; i < G_N_ELEMENTS(words); i++)
        g_string_append_printf(state, "%" PRIx64 ",", words[i]);
}

const char *scheduled_restore(const char *state)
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
