/*
 * The child is like one of vfork() that starts late: it runs in its parent's turn, from the parent's next call that
 * waits or yields until it ends. No other thread runs meanwhile, so attaching has nothing to stop.
 *
 * Invariant: the child runs only while its parent waits for `has_left`. Tested by tests/cli/test_tracing.py.
 */
#include "syscalls/scheduled/leak_check.h"

#include "syscalls/calls/proc.h"
#include "syscalls/process/thread.h"
#include "syscalls/ptrace/register_sets.h"
#include "syscalls/scheduled/internal.h"

#include <dirent.h>
#include <linux/sched.h>
#include <semaphore.h>
#include <stdio.h>

enum {
    LOOK_PERIOD = 10000000, /* In nanoseconds. */
};

static const GuestThread *parent; /* From its clone() until the child has left. */
static bool is_cloning;
static GuestThread *_Atomic child;
static sem_t has_started, may_run, has_left;

/* ---- The child's life ---- */

bool leak_check_admits(const GuestThread *thread, uint64_t flags)
{
    if (!(flags & CLONE_UNTRACED) || !thread->task || parent)
        return false;
    parent = thread;
    is_cloning = true;
    sem_init(&has_started, 0, 0);
    sem_init(&may_run, 0, 0);
    sem_init(&has_left, 0, 0);
    return true;
}

static void await(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void hold_child(GuestThread *thread)
{
    if (!is_cloning || !thread->own_process)
        return;
    child = thread;
    scheduler_stop_counting(thread->vcpu); /* It runs billions of instructions, and nothing can preempt it. */
    sem_post(&has_started);
    for (struct timespec limit;;) {
        clock_gettime(CLOCK_MONOTONIC, &limit);
        limit = timespec_of(limit.tv_sec * NANOSECONDS + limit.tv_nsec + LOOK_PERIOD);
        if (sem_clockwait(&may_run, CLOCK_MONOTONIC, &limit) == 0)
            return;
        if (stand_in_has_died(current_stand_in))
            _exit(EXIT_FAILURE);
    }
}

static void finish_clone(const Syscall *call, int64_t result)
{
    if (!is_cloning || call->thread != parent)
        return;
    if (result > 0)
        await(&has_started);
    else
        parent = NULL;
    is_cloning = false;
}

static void note_leaving(CpuState *cpu)
{
    if (child && child->cpu == cpu)
        sem_post(&has_left);
}

static void forget_child(void)
{
    parent = NULL;
    child = NULL;
}

static void lend_turn(const Syscall *call, G_GNUC_UNUSED uint64_t number)
{
    if (call->thread != parent || !call->row ||
        !(call->row->needs_task || call->row->traits & (CALL_WAITS_TO_READ | CALL_MAY_WAIT)))
        return;
    sem_post(&may_run);
    await(&has_left);
    forget_child();
    for (const Task *task = scheduler->tasks; task; task = task->next)
        thread_of(task)->tracee.leak_check = LEAK_CHECK_NONE;
}

static void follow_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    if (is_child)
        forget_child();
}

void leak_check_register(void)
{
    static CpuListener listener = { .removed = note_leaving };
    static Tool tool = { .cpu_listener = &listener,
                         .thread_started = hold_child,
                         .forked = follow_fork,
                         .entering_call = lend_turn,
                         .left_call = finish_clone };

    tool_register(&tool);
}

/* ---- Its calls ---- */

static GuestThread *thread_with(pid_t host_id)
{
    for (const Task *task = scheduler->tasks; task; task = task->next)
        if (task->host_id == host_id)
            return thread_of(task);
    return NULL;
}

int64_t scheduled_ptrace(Syscall *call)
{
    int request = (int)call->args[0];
    GuestThread *thread = thread_with((pid_t)call->args[1]);
    TraceStop stop = { .call_number = NO_CALL };

    if (call->thread != child ||
        (request != PTRACE_ATTACH && request != PTRACE_GETREGSET && request != PTRACE_DETACH)) {
        dprintf(STDERR_FILENO, "tmemu: ptrace: a scheduled run has only LeakSanitizer's use of it; debug with -g, or "
                               "trace with -strace\n");
        return -EPERM;
    }
    if (!thread || (request != PTRACE_ATTACH && !thread->tracee.leak_check))
        return -ESRCH;
    if (request == PTRACE_GETREGSET) {
        tracee_describe(thread, &stop);
        return register_set_transfer(&stop, call->args[2], call->args[3], false);
    }
    if (request == PTRACE_ATTACH && thread->tracee.leak_check)
        return -EPERM;
    thread->tracee.leak_check = request == PTRACE_ATTACH ? LEAK_CHECK_ATTACHED : LEAK_CHECK_NONE;
    return 0;
}

pid_t leak_check_take_stop(const Syscall *call)
{
    pid_t wanted = (pid_t)call->args[0];

    for (const Task *task = call->thread == child ? scheduler->tasks : NULL; task; task = task->next) {
        Tracee *tracee = &thread_of(task)->tracee;
        if ((wanted == -1 || wanted == task->host_id) && tracee->leak_check == LEAK_CHECK_ATTACHED) {
            tracee->leak_check = LEAK_CHECK_REPORTED;
            return thread_of(task)->id;
        }
    }
    return 0;
}

/* ---- /proc/PID/task, by which it finds the threads ---- */

enum {
    NAME_OFFSET = offsetof(struct dirent64, d_name),
    SHORTEST_ENTRY = 24,
    LONGEST_ENTRY = 32, /* With a name of seven digits. */
};

/* A thread that has ended stays in the host's list a little longer. Returns 0 for that. */
static pid_t listed_id(pid_t host_id)
{
    pid_t process = current_stand_in ? current_stand_in->pid : getpid();
    const GuestThread *thread = thread_with(host_id);

    if (thread)
        return thread->id;
    if (host_id == process)
        return id_for_guest(host_id);
    return tgkill(process, host_id, 0) == 0 || (kill(host_id, 0) != 0 && errno == ESRCH) ? 0 : host_id;
}

/* Returns the size of what it has written. */
static int64_t rename_entries(const char *entries, int64_t size, uint64_t to)
{
    int64_t written = 0;
    struct dirent64 entry;

    for (const char *next = entries; next < entries + size;) {
        memcpy(&entry, next, LONGEST_ENTRY);
        next += entry.d_reclen;
        pid_t host_id = (pid_t)strtol(entry.d_name, NULL, 10), id = host_id ? listed_id(host_id) : 0;
        if (host_id && !id)
            continue;
        if (id)
            snprintf(entry.d_name, LONGEST_ENTRY - NAME_OFFSET, "%d", id);
        entry.d_reclen = LONGEST_ENTRY;
        if (!guest_write(to + written, &entry, LONGEST_ENTRY))
            return -EFAULT;
        written += LONGEST_ENTRY;
    }
    return written;
}

int64_t scheduled_getdents64(Syscall *call)
{
    _Alignas(struct dirent64) char entries[BUFSIZ + LONGEST_ENTRY];
    uint64_t to = call->args[1], room = MIN((uint32_t)call->args[2], BUFSIZ);
    Syscall host = *call;

    if (!proc_lists_threads((int)call->args[0]))
        return serve_as_usual(call);
    host.args[1] = (uintptr_t)entries;
    host.args[2] = room < LONGEST_ENTRY ? 0 : MAX(room / LONGEST_ENTRY * SHORTEST_ENTRY, LONGEST_ENTRY);
    for (;;) {
        int64_t size = serve_as_usual(&host), written = size > 0 ? rename_entries(entries, size, to) : size;
        if (size <= 0 || written)
            return written;
    }
}
