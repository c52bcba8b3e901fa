/*
 * Calls that may sleep in the host's kernel. The thread makes the call in its turn, and a watcher takes the turn away
 * only once /proc shows the thread asleep. So a call that is merely slow changes nothing. The kernel wakes a sleeper
 * before the waker's own call returns, so the waker can then wait for each sleeper to come back or to sleep again.
 * Threads and processes that talk through pipes or sockets thus do so in the same order each time.
 *
 * Invariant: whichever of the caller and the watcher clears `watched` has the turn.
 * Tested by tests/guests/scheduled.c and tests/cli/test_schedule.py.
 */
#include "syscalls/process/thread.h"
#include "syscalls/scheduled/internal.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>

enum {
    /* In microseconds. */
    LOOK_PERIOD = 20,
    STILLNESS = 5000, /* Without /proc, a thread that uses no processor time for this long counts as asleep. */
    /* A call that the world outside is likely to end keeps the turn this long, until that has timed out a few times. */
    PATIENCE = 250000,
    MOST_TIMEOUTS = 4,

    WATCHER_STACK_SIZE = 4 << 20,
    THREAD_CLOCK = 6, /* The low bits of the clock of a thread's processor time. */
};

static atomic_uint watched; /* The number of the call, or 0. The next four belong to it. */
static Task *watched_task;
static uint64_t watched_pipe;        /* Through which it may have woken others before it fell asleep. */
static _Atomic pid_t watched_thread; /* Whose state OWN_THREAD_STATE shows. */
static atomic_int patience;
static unsigned call_count, timeouts;
static bool has_watcher;

/* ---- Whether a thread is asleep ---- */

static int open_state(pid_t host_id)
{
    char path[sizeof "/proc/self/task/2147483647/stat"];
    snprintf(path, sizeof path, "/proc/self/task/%d/stat", host_id);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static bool is_still(pid_t host_id)
{
    clockid_t clock = (clockid_t)(~(unsigned)host_id << 3 | THREAD_CLOCK);
    struct timespec before = { 0 }, after = { 0 };

    clock_gettime(clock, &before);
    g_usleep(STILLNESS);
    clock_gettime(clock, &after);
    return before.tv_sec == after.tv_sec && before.tv_nsec == after.tv_nsec;
}

static bool is_asleep(pid_t host_id, int state_fd)
{
    char text[64]; /* "ID (NAME) STATE ...", where the name has at most 15 bytes. */
    ssize_t length = pread(state_fd, text, sizeof text, 0);
    const char *name_end = length > 0 ? memrchr(text, ')', length) : NULL;

    return name_end ? name_end[2] == 'S' : is_still(host_id);
}

/* Returns whether it had to wait. */
static bool await_asleep_or_back(const Task *task)
{
    bool has_waited = false;

    if (task->is_back)
        return false;
    int fd = open_state(task->host_id);
    for (; !is_asleep(task->host_id, fd); has_waited = true)
        sched_yield();
    if (fd >= 0)
        close(fd);
    return has_waited || task->is_back;
}

static void await_calls_woken_through(uint64_t pipe)
{
    /* One that was woken may wake another. */
    for (bool has_stirred = true; has_stirred; pipe = ANY_PIPE) {
        has_stirred = processes_await_sleepers(scheduler, pipe);
        for (const Task *task = scheduler->tasks; task; task = task->next)
            has_stirred |= task->state == TASK_AWAY && await_asleep_or_back(task);
    }
}

void await_woken_calls(void)
{
    await_calls_woken_through(ANY_PIPE);
}

/* A thread that waits for its turn is asleep again only once its handler has taken the signal. */
void await_signal_taken(pid_t host_id)
{
    pid_t self = gettid();

    for (const Task *task = scheduler->tasks; task; task = task->next)
        if (task->host_id != self && (!host_id || task->host_id == host_id))
            await_asleep_or_back(task);
}

void call_back(Task *task)
{
    vcpu_nudge(task->vcpu);
    while (!task->is_back)
        sched_yield();
}

/* ---- The watcher ---- */

static void watch_call(unsigned call)
{
    int64_t since = g_get_monotonic_time();

    for (; watched == call; g_usleep(LOOK_PERIOD + (g_get_monotonic_time() - since) / 16)) {
        int wanted = patience;
        if (g_get_monotonic_time() - since < wanted || !is_asleep(watched_thread, own_descriptor(OWN_THREAD_STATE)))
            continue;
        if (!atomic_compare_exchange_strong(&watched, &call, 0))
            return;
        timeouts += wanted > 0;
        watched_task->state = TASK_AWAY;
        await_calls_woken_through(watched_pipe);
        scheduler_send_away(watched_task);
        return;
    }
}

static void *watch(G_GNUC_UNUSED void *nothing)
{
    thread_name_as_helper();
    for (;;) {
        unsigned call = watched;
        if (call)
            watch_call(call);
        else
            syscall(SYS_futex, &watched, FUTEX_WAIT_PRIVATE, 0, NULL);
    }
    return NULL;
}

static void start_watcher(void)
{
    pthread_attr_t attributes;
    pthread_t id;
    sigset_t all;

    memset(&all, 0xff, sizeof all);
    process_lock();
    SignalAction taken = signal_action(SIGNAL_SETXID);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, WATCHER_STACK_SIZE);
    pthread_attr_setsigmask_np(&attributes, &all);
    if (pthread_create(&id, &attributes, watch, NULL) != 0)
        g_error("a scheduled run needs one more host thread: raise `ulimit -u`");
    pthread_attr_destroy(&attributes);
    signal_set_action(SIGNAL_SETXID, &taken);
    process_unlock();
    has_watcher = true;
}

void blocking_after_fork_in_child(void)
{
    has_watcher = false;
    watched_thread = 0;
}

/* ---- The caller ---- */

static bool is_ready(int fd, short events)
{
    return poll(&(struct pollfd){ .fd = fd, .events = events }, 1, 0) > 0;
}

/* Only to spare the watcher: it does no harm to say yes. */
static bool may_sleep(const Syscall *call)
{
    int number = call->row->host_number;
    unsigned traits = call->row->traits;
    const uint64_t *args = call->args;
    int fd = (int)args[0];
    struct stat status;

    if (traits & CALL_WAITS_TO_READ)
        return !is_ready(fd, POLLIN) && !(fcntl(fd, F_GETFL) & O_NONBLOCK);
    if (traits & CALL_WAITS_TO_WRITE)
        return !(number == SYS_write && args[2] <= PIPE_BUF && is_ready(fd, POLLOUT)) && fstat(fd, &status) == 0 &&
               !S_ISREG(status.st_mode) && !(fcntl(fd, F_GETFL) & O_NONBLOCK);
    if (number == SYS_openat)
        return fstatat(fd, guest_pointer(args[1]), &status, 0) == 0 && S_ISFIFO(status.st_mode);
    if (number == SYS_wait4 || number == SYS_waitid)
        return !(args[number == SYS_wait4 ? 2 : 3] & WNOHANG);
    if (number == SYS_futex)
        return (args[1] & FUTEX_CMD_MASK) == FUTEX_WAIT || (args[1] & FUTEX_CMD_MASK) == FUTEX_WAIT_BITSET ||
               (args[1] & FUTEX_CMD_MASK) == FUTEX_WAIT_REQUEUE_PI;
    if (number == SYS_fcntl)
        return (int)args[1] == F_SETLKW || (int)args[1] == F_OFD_SETLKW;
    return traits & CALL_MAY_WAIT;
}

static bool is_for_outside(const Syscall *call)
{
    int number = call->row->host_number;
    bool uses_stream = !(call->row->traits & CALL_MAY_WAIT) && (unsigned)call->args[0] <= STDERR_FILENO;

    /* In an open run, what is awaited may itself be waiting for another process that takes turns. */
    if (!scheduler->tasks->next && (processes_run_is_open(scheduler) || !processes_has_others(scheduler)))
        return false;
    if (number == SYS_wait4 || number == SYS_waitid)
        return processes_run_is_open(scheduler);
    return uses_stream && outside_of_call(call) == OUTSIDE_AWAITED;
}

/* Whether anything could happen while the task sleeps. */
static bool has_others_to_serve(const Task *task)
{
    return scheduler->tasks->next || task->wait.deadline != NO_DEADLINE || timers_are_armed() ||
           scheduler->options.time_limit || processes_has_others(scheduler);
}

/* A thread that is alone is watched only to find a deadlock. */
static bool needs_watch(const Syscall *call)
{
    return may_sleep(call) && (has_others_to_serve(task_of(call)) || outside_of_call(call) == OUTSIDE_NONE);
}

static uint64_t pipe_of(const Syscall *call)
{
    int number = call->row->host_number;
    struct stat status;

    if (!processes_has_others(scheduler) || number == SYS_openat)
        return NO_PIPE;
    if (!(call->row->traits & (CALL_WAITS_TO_READ | CALL_WAITS_TO_WRITE)) && number != SYS_close)
        return call->row->traits & CALL_MAY_WAIT || number == SYS_dup3 ? ANY_PIPE : NO_PIPE;
    if (fstat((int)call->args[0], &status) != 0)
        return NO_PIPE;
    /* A socket may hold descriptors, which are closed with it. */
    return S_ISFIFO(status.st_mode) ? status.st_ino : S_ISSOCK(status.st_mode) ? ANY_PIPE : NO_PIPE;
}

static unsigned begin_watch(const Syscall *call, uint64_t pipe)
{
    Task *task = task_of(call);

    /* The watcher opens nothing, which would race with the call for the lowest free descriptor. */
    if (watched_thread != task->host_id) {
        int fd = open_state(task->host_id);
        if (fd >= 0)
            own_descriptor_adopt(OWN_THREAD_STATE, fd);
        watched_thread = task->host_id;
    }
    if (!has_watcher)
        start_watcher();
    watched_task = task;
    watched_pipe = call->row->traits & CALL_WAITS_TO_READ ? NO_PIPE : pipe;
    task->wait.request = call;
    patience = is_for_outside(call) && timeouts < MOST_TIMEOUTS ? PATIENCE : 0;
    unsigned number = ++call_count % INT_MAX + 1;
    watched = number;
    syscall(SYS_futex, &watched, FUTEX_WAKE_PRIVATE, 1);
    return number;
}

int64_t scheduled_host_call(Syscall *call)
{
    Task *task = task_of(call);
    bool is_watched = needs_watch(call);
    uint64_t pipe = pipe_of(call);
    Sleeper *sleeper = is_watched ? processes_add_sleeper(scheduler, pipe) : NULL;
    unsigned number = is_watched ? begin_watch(call, pipe) : 0;
    int64_t result = host_call(task->attention, call->row->host_number, call->args);

    if (number && !atomic_compare_exchange_strong(&watched, &number, 0))
        scheduler_come_back(task, sleeper);
    else
        processes_remove_sleeper(sleeper);
    await_calls_woken_through(pipe);
    return result;
}
