/*
 * A tracee at a host stop may hold up the other threads of its process. So a tracer that waits examines the host stops
 * of all its tracees, whichever it has asked for. A process that traces nothing makes just the host's call.
 */
#include "syscalls/ptrace/wait.h"

#include "syscalls/calls/call.h"
#include "syscalls/process/debugger.h"
#include "syscalls/scheduled/leak_check.h"

#include <sys/wait.h>

enum {
    /* In microseconds. */
    SHORTEST_NAP = 20,
    LONGEST_NAP = 2000,
    WATCHDOG_PERIOD = 25000,
};

/* What a wait has found. */
typedef struct Change {
    pid_t tid;     /* 0 for nothing. */
    int stop_code; /* 0 unless it has stopped. */
    bool is_gone;
    int status;     /* For wait4(). */
    siginfo_t info; /* For waitid(). */
} Change;

/* ---- Host stops ---- */

/* Only the tracing thread can examine a stop. The lock is released while it does. */
static Target *have_examined(TracerState *tracer, Target *target, int code)
{
    pid_t tid = target->tid;

    if (target->owner == gettid()) {
        tracer_examine(tracer, target, code);
        return tracer_find(tracer, tid);
    }
    target->handed_code = code;
    for (int nap = SHORTEST_NAP; target && target->handed_code; nap = MIN(2 * nap, LONGEST_NAP)) {
        if ((nap == SHORTEST_NAP || nap == LONGEST_NAP) && !signals_summon(getpid(), target->owner))
            tracer_forget(tracer, tid);
        lock_release_in_person(&tracer->lock);
        g_usleep(nap);
        lock_take_in_person(&tracer->lock);
        target = tracer_find(tracer, tid);
    }
    return target;
}

/* A stopped thread makes another stop if it is killed, or if another takes its id by executing a program. */
static bool is_new(const Target *target, int code)
{
    int event = code >> EVENT_SHIFT;
    return !target_is_stopped(target) ||
           (code != target->report.code && (event == PTRACE_EVENT_EXIT || event == PTRACE_EVENT_EXEC));
}

/* Returns whether the guest is to hear of it, and puts the guest's code in place of the host's. */
static bool is_for_guest(TracerState *tracer, Change *change)
{
    if (!change->stop_code && !tracer->targets)
        return true;
    lock_take_in_person(&tracer->lock);
    Target *target = change->stop_code ? tracer_find_or_adopt(tracer, change->tid) : NULL;
    bool is_shown = !target;
    if (target && is_new(target, change->stop_code))
        target = have_examined(tracer, target, change->stop_code);
    if (target && target_is_stopped(target)) {
        change->stop_code = target->report.code;
        is_shown = true;
    }
    if (change->is_gone)
        tracer_forget(tracer, change->tid);
    lock_release_in_person(&tracer->lock);
    return is_shown;
}

/* Finds a change in any child or tracee, and leaves it in the kernel. */
static int64_t look(GuestThread *thread, siginfo_t *info, int flags)
{
    info->si_pid = 0;
    return syscall_forward(
        &(Syscall){ .thread = thread,
                    .row = syscall_row(GUEST_NR_waitid),
                    .args = { P_ALL, 0, (uintptr_t)info, WEXITED | WSTOPPED | WNOWAIT | __WALL | flags } });
}

/* `first` is the first change that the kernel has. Returns whether there was a host stop to examine. */
static bool examine_others(TracerState *tracer, const siginfo_t *first)
{
    lock_take_in_person(&tracer->lock);
    Target *target = first->si_code == CLD_TRAPPED ? tracer_find_or_adopt(tracer, first->si_pid) : NULL;
    bool has_found = target && is_new(target, first->si_status) && target->owner == gettid();
    if (has_found)
        tracer_examine(tracer, target, first->si_status);
    else
        has_found = tracer_examine_all(tracer);
    lock_release_in_person(&tracer->lock);
    return has_found;
}

/* What the kernel would make of a wait that the caught signal interrupts. */
static int64_t interrupted_result(const GuestThread *thread)
{
    int signal = thread->signals.caught.si_signo;

    process_lock();
    bool restarts = signal && signal_action(signal).flags & SA_RESTART;
    process_unlock();
    return restarts ? RESULT_RESTART : -EINTR;
}

/* ---- The calls ---- */

/* `ask` makes the host's call with further flags. */
static int64_t await_change(Syscall *call, int flags, int64_t (*ask)(Syscall *, int, Change *), Change *change)
{
    TracerState *tracer = &call->thread->process->tracer;
    siginfo_t first;

    for (int nap = SHORTEST_NAP;;) {
        bool is_tracing = tracer->targets;
        int64_t result = ask(call, is_tracing ? WNOHANG : 0, change);
        if (result < 0 || (change->tid ? is_for_guest(tracer, change) : !is_tracing))
            return result;
        if (change->tid)
            continue;
        int64_t error = look(call->thread, &first, flags & (WNOHANG | WCONTINUED));
        if (error && error != -ECHILD)
            return error;
        if (first.si_pid && examine_others(tracer, &first)) {
            nap = SHORTEST_NAP;
        } else if (flags & WNOHANG) {
            return 0;
        } else if (call->thread->signals.attention) {
            return interrupted_result(call->thread);
        } else {
            /* A change that the guest has not asked for keeps the kernel from blocking. */
            if (nap > SHORTEST_NAP)
                g_usleep(nap);
            nap = MIN(2 * nap, LONGEST_NAP);
        }
    }
}

static int64_t ask_wait4(Syscall *call, int more_flags, Change *change)
{
    Syscall host = *call;

    host.args[1] = (uintptr_t)&change->status;
    host.args[2] |= more_flags;
    int64_t result = syscall_forward(&host);
    change->tid = (pid_t)MAX(result, 0);
    change->stop_code = change->tid && WIFSTOPPED(change->status) ? change->status >> 8 : 0;
    change->is_gone = change->tid && !change->stop_code && !WIFCONTINUED(change->status);
    return result;
}

int64_t sys_wait4(Syscall *call)
{
    pid_t held = leak_check_take_stop(call);
    Change change = { .stop_code = held ? SIGSTOP : 0 };
    int64_t result = held ? held : await_change(call, (int)call->args[2], ask_wait4, &change);
    int status = change.stop_code ? W_STOPCODE(change.stop_code) : change.status;

    return result <= 0 || !call->args[1] || COPY_OUT(call->args[1], &status) ? result : -EFAULT;
}

static int64_t ask_waitid(Syscall *call, int more_flags, Change *change)
{
    Syscall host = *call;
    const siginfo_t *info = &change->info;

    host.args[2] = (uintptr_t)info;
    host.args[3] |= more_flags;
    int64_t result = syscall_forward(&host);
    change->tid = result == 0 ? info->si_pid : 0;
    change->stop_code = change->tid && info->si_code == CLD_TRAPPED ? info->si_status : 0;
    change->is_gone = change->tid && info->si_code <= CLD_DUMPED && !(host.args[3] & WNOWAIT);
    return result;
}

int64_t sys_waitid(Syscall *call)
{
    Change change = { 0 };
    int64_t result = await_change(call, (int)call->args[3], ask_waitid, &change);

    if (result == RESULT_RESTART)
        return result;
    if (!change.tid)
        memset(&change.info, 0, sizeof change.info);
    else if (change.stop_code)
        change.info.si_status = change.stop_code;
    size_t size = offsetof(siginfo_t, si_status) + sizeof change.info.si_status;
    return !call->args[2] || guest_write(call->args[2], &change.info, size) ? MIN(result, 0) : -EFAULT;
}

/* ---- The watchdog ---- */

static void *watch(void *untyped_tracer)
{
    TracerState *tracer = untyped_tracer;

    for (bool goes_on = true; goes_on;) {
        g_usleep(WATCHDOG_PERIOD);
        lock_take_in_person(&tracer->lock);
        for (Target *target = tracer->targets; target; target = target->next) {
            bool is_due = target_peek(target) > 0;
            if (is_due && target->was_overdue)
                signals_summon(getpid(), target->owner);
            target->was_overdue = is_due;
        }
        goes_on = tracer->has_watchdog = tracer->targets;
        lock_release_in_person(&tracer->lock);
    }
    return NULL;
}

/* A process that shares another's memory can have no thread of tmemu's. */
void watchdog_start(GuestThread *thread)
{
    TracerState *tracer = &thread->process->tracer;

    if (tracer->has_watchdog || !tracer->targets || current_stand_in || !signals_pause_all(thread))
        return;
    process_lock();
    lock_take_in_person(&tracer->lock);
    if (!tracer->has_watchdog)
        tracer->has_watchdog = debugger_start_thread(watch, tracer) == 0;
    lock_release_in_person(&tracer->lock);
    process_unlock();
    signals_resume(thread);
}
