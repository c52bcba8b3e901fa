/*
 * Invariant: a deferred report is never left waiting. Each host stop sends the summons again until one is seen to
 * arrive, since it may merge with another SIGTRAP; and the answer to each guest stop asks for one more while any report
 * is left.
 *
 * LeakSanitizer's tracer shares its tracees' memory, and a host stop may find them holding any lock. So nothing here
 * uses the heap or another lock, and such a tracer stays in its request until the guest stop.
 * Tested by tests/guests/ptrace.c.
 */
#include "syscalls/ptrace/tracer.h"

#include "syscalls/calls/call.h"
#include "syscalls/process/peer.h"

#include <stdio.h>
#include <sys/user.h>
#include <sys/wait.h>

enum {
    SIGNAL_MASK = 0x7f,
    INTERRUPT_CODE = SIGTRAP | PTRACE_EVENT_STOP << EVENT_SHIFT,
    CLONE_OPTIONS = PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE,
    /* In microseconds. */
    LOOK_PERIOD = 50,
    ATTACH_PATIENCE = 100000,
    LINGERING = 2000,
};

static const SignalSet STOP_SIGNALS =
    SIGNAL_BIT(SIGSTOP) | SIGNAL_BIT(SIGTSTP) | SIGNAL_BIT(SIGTTIN) | SIGNAL_BIT(SIGTTOU);

int64_t host_ptrace(int request, pid_t tid, uint64_t address, uint64_t data)
{
    return host_result(syscall(SYS_ptrace, request, tid, address, data));
}

/* ---- The list ---- */

Target *tracer_find(const TracerState *tracer, pid_t tid)
{
    Target *target = tracer->targets;
    while (target && target->tid != tid)
        target = target->next;
    return target;
}

Target *tracer_find_or_adopt(TracerState *tracer, pid_t tid)
{
    Target *target = tracer_find(tracer, tid);
    PeerStatus status;

    if (target || !peer_status(tid, &status) || !status.tracer || tgkill(getpid(), status.tracer, 0) != 0)
        return target;
    target = mmap(NULL, sizeof *target, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (target == MAP_FAILED)
        linux_refuse(EXIT_CANNOT_RUN, "there is no memory left to trace thread %d; %s", tid, linux_memory_remedy());
    target->tid = tid;
    target->process = status.process;
    target->owner = status.tracer;
    target->host_options = -1;
    target->is_host_program = !peer_runs_tmemu(tid);
    target->next = tracer->targets;
    tracer->targets = target;
    return target;
}

void tracer_forget(TracerState *tracer, pid_t tid)
{
    for (Target *target = tracer->targets, *previous = NULL; target; previous = target, target = target->next) {
        if (target->tid != tid)
            continue;
        if (previous)
            previous->next = target->next;
        else
            tracer->targets = target->next;
        munmap(target, sizeof *target);
        return;
    }
}

void tracer_clear(TracerState *tracer)
{
    while (tracer->targets)
        tracer_forget(tracer, tracer->targets->tid);
    *tracer = (TracerState){ 0 };
}

/* ---- Reports ---- */

static StopReport report_of(const Target *target, TraceCause cause, int code, uint64_t message)
{
    StopReport report = { code, cause, message, { .si_signo = code & SIGNAL_MASK, .si_code = code } };

    report.info.si_pid = target->tid;
    report.info.si_uid = getuid();
    return report;
}

static StopReport event_report(const Target *target, int event, uint64_t message)
{
    return report_of(target, FOR_EVENT, SIGTRAP | event << EVENT_SHIFT, message);
}

static StopReport call_report(const Target *target, TraceCause cause)
{
    enum {
        MESSAGE_ENTRY = 1,
        MESSAGE_EXIT
    };
    return report_of(target, cause, target->options & PTRACE_O_TRACESYSGOOD ? CALL_CODE : SIGTRAP,
                     cause == FOR_CALL_ENTRY ? MESSAGE_ENTRY : MESSAGE_EXIT);
}

static StopReport signal_report(const siginfo_t *info)
{
    return (StopReport){ info->si_signo, FOR_SIGNAL, 0, *info };
}

static StopReport take_deferred(Target *target, unsigned index)
{
    StopReport report = target->deferred[index];

    memmove(target->deferred + index, target->deferred + index + 1, (--target->deferred_count - index) * sizeof report);
    return report;
}

/* Any stop satisfies PTRACE_INTERRUPT. */
static void drop_interrupt(Target *target)
{
    for (unsigned i = 0; i < target->deferred_count; i++)
        if (target->deferred[i].code == INTERRUPT_CODE)
            take_deferred(target, i);
}

/* Like reports merge, as standard signals do. Returns false if there is no room. */
static bool defer(Target *target, StopReport report)
{
    enum {
        FIRST_REAL_TIME = 32
    };
    target->needs_summons = true;
    for (unsigned i = 0; i < target->deferred_count && (report.code & SIGNAL_MASK) < FIRST_REAL_TIME; i++)
        if (target->deferred[i].code == report.code && target->deferred[i].cause == report.cause)
            return true;
    if (target->deferred_count == MOST_DEFERRED)
        return false;
    target->deferred[target->deferred_count++] = report;
    return true;
}

static void present(Target *target, TargetState state, StopReport report)
{
    target->state = state;
    target->report = report;
    drop_interrupt(target);
}

/* Returns false if there is none. */
static bool present_deferred(Target *target, TargetState state)
{
    while (target->deferred_count) {
        StopReport report = take_deferred(target, 0);
        if (report.cause != FOR_CALL_EXIT || target->mode == TRACE_CALLS) {
            present(target, state, report);
            return true;
        }
    }
    return false;
}

/* ---- Resuming ---- */

/* A guest's own clones are followed only on its notice, since tmemu makes threads of its own too. */
static int64_t host_options_for(const Target *target)
{
    bool follows_all = target->stop.follows_clones && !target->is_host_program;
    uint32_t shared = PTRACE_O_TRACEEXIT | PTRACE_O_EXITKILL;

    if (target->is_host_program)
        shared |= CLONE_OPTIONS | PTRACE_O_TRACEVFORKDONE;
    return PTRACE_O_TRACEEXEC | PTRACE_O_TRACESYSGOOD | (target->options & shared) | (follows_all ? CLONE_OPTIONS : 0);
}

int64_t target_set_options(Target *target, uint32_t options)
{
    target->options = options;
    target->knows_options = true;
    if (target->host_options == host_options_for(target))
        return 0;
    target->host_options = host_options_for(target);
    return host_ptrace(PTRACE_SETOPTIONS, target->tid, 0, target->host_options);
}

/* Linux forgets a stop signal if SIGCONT comes while the tracer is looking at it. */
static bool is_cancelled(const Target *target, int signal)
{
    PeerStatus status;
    return SIGNAL_BIT(signal) & STOP_SIGNALS && signal == target->report.code &&
           (target->was_continued || (peer_status(target->tid, &status) && status.pending & SIGNAL_BIT(SIGCONT)));
}

static void choose_signal(Target *target, int signal)
{
    siginfo_t *info = &target->stop.info;
    TraceCause cause = target->report.cause;

    *info = target->report.info;
    if (signal && (cause == FOR_CALL_ENTRY || cause == FOR_CALL_EXIT))
        tgkill(target->process, target->tid, signal);
    if (!signal || cause != FOR_SIGNAL || is_cancelled(target, signal)) {
        info->si_signo = 0;
    } else if (signal != info->si_signo) {
        *info = (siginfo_t){ .si_signo = signal, .si_code = SI_USER };
        info->si_pid = getpid();
        info->si_uid = getuid();
    }
}

static void answer(Target *target, bool stays_traced)
{
    TraceStop *stop = &target->stop;

    stop->is_answered = true;
    stop->stays_traced = stays_traced;
    stop->is_summoned = stays_traced && target->deferred_count;
    stop->mode = target->mode;
    stop->options = target->options;
    target->needs_summons = false;
    peer_write(target->tid, target->stop_address, stop, sizeof *stop);
    /* A signal may stop it again before its next instruction. */
    host_ptrace(PTRACE_POKEUSER, target->tid, offsetof(struct user_regs_struct, rax), 0);
}

/* Returns the signal for the host's request. */
static int release(Target *target, int signal, bool stays_traced)
{
    bool is_on_host = target->state == TARGET_STOPPED_ON_HOST;

    target->state = TARGET_RUNNING;
    if (is_on_host)
        return signal;
    choose_signal(target, signal);
    answer(target, stays_traced);
    return 0;
}

void target_resume(Target *target, TraceMode mode, int signal)
{
    /* Of a host program's calls, only the end of its execve() is shown. */
    bool ends_exec = target->state == TARGET_STOPPED_ON_HOST && mode == TRACE_CALLS &&
                     target->report.code >> EVENT_SHIFT == PTRACE_EVENT_EXEC;

    target->mode = mode;
    host_ptrace(ends_exec ? PTRACE_SYSCALL : PTRACE_CONT, target->tid, 0, release(target, signal, true));
}

void tracer_detach(TracerState *tracer, Target *target, int signal)
{
    host_ptrace(PTRACE_DETACH, target->tid, 0, release(target, signal, false));
    for (unsigned i = 0; i < target->deferred_count; i++)
        if (target->deferred[i].cause == FOR_SIGNAL)
            tgkill(target->process, target->tid, target->deferred[i].code);
    tracer_forget(tracer, target->tid);
}

/* ---- Host stops ---- */

static void summon(Target *target)
{
    PeerStatus status;

    if (peer_status(target->tid, &status) && status.caught & SIGNAL_BIT(SIGTRAP) &&
        signals_summon(target->process, target->tid))
        return;
    peer_write(target->tid, peer_address(target->tid, &tracee_is_summoned_at_start), &(bool){ true }, sizeof(bool));
}

/* Ends a host stop that the guest is not to see, or not yet. A host program cannot be summoned. */
static void pass(Target *target, int signal)
{
    if (target->is_host_program && present_deferred(target, TARGET_STOPPED_ON_HOST))
        return;
    if (target->needs_summons && !target->is_host_program)
        summon(target);
    host_ptrace(PTRACE_CONT, target->tid, 0, signal);
}

static uint64_t host_message(const Target *target)
{
    uint64_t message = 0;
    host_ptrace(PTRACE_GETEVENTMSG, target->tid, 0, (uintptr_t)&message);
    return message;
}

static void examine_guest_stop(TracerState *tracer, Target *target, uint64_t address)
{
    TraceStop *stop = &target->stop;

    if (!peer_read(target->tid, stop, address, sizeof *stop)) {
        if (errno == ESRCH)
            return;
        dprintf(STDERR_FILENO, "tmemu: ptrace: thread %d is detached, since its memory cannot be read (%s)\n",
                target->tid, strerrordesc_np(errno));
        host_ptrace(PTRACE_DETACH, target->tid, 0, 0);
        tracer_forget(tracer, target->tid);
        return;
    }
    target->stop_address = address;
    target->is_host_program = false;
    target_set_options(target, target->knows_options ? target->options : stop->options);
    if (stop->cause == FOR_SIGNAL) {
        present(target, TARGET_STOPPED, signal_report(&stop->info));
    } else if (stop->cause == FOR_EVENT) {
        present(target, TARGET_STOPPED, event_report(target, stop->event, stop->message));
    } else if (stop->cause == FOR_CALL_ENTRY || stop->cause == FOR_CALL_EXIT) {
        present(target, TARGET_STOPPED, call_report(target, stop->cause));
    } else if (stop->cause == FOR_NOTICE || !present_deferred(target, TARGET_STOPPED)) {
        answer(target, true);
        host_ptrace(PTRACE_CONT, target->tid, 0, 0);
    }
}

static void note_program(Target *target)
{
    static atomic_bool has_warned;

    target->is_host_program = !peer_runs_tmemu(target->tid);
    if (target->is_host_program && !atomic_exchange(&has_warned, true))
        dprintf(STDERR_FILENO, "tmemu: ptrace: process %d runs a host program, whose system calls are not traced\n",
                target->process);
}

/* The tracee reports what its tmemu has a handler for. Any other signal would never reach it. */
static void examine_signal(Target *target, siginfo_t *info)
{
    int signal = info->si_signo;
    PeerStatus status;

    /* When the user's queue of signals is full, the kernel delivers the number alone. */
    if (target->needs_summons && signal == SIGTRAP && info->si_code == SI_USER && !info->si_pid) {
        *info = (siginfo_t){ .si_signo = SIGTRAP, .si_errno = TRACE_MARK_SUMMONS, .si_code = SI_QUEUE };
        host_ptrace(PTRACE_SETSIGINFO, target->tid, 0, (uintptr_t)info);
    }
    if (info->si_errno == TRACE_MARK_SUMMONS)
        target->needs_summons = false;
    if (info->si_errno == TRACE_MARK_SUMMONS || info->si_errno == TRACE_MARK_DELIVERED) {
        pass(target, signal);
        return;
    }
    if (SIGNAL_BIT(signal) & (STOP_SIGNALS | SIGNAL_BIT(SIGCONT)))
        target->was_continued = signal == SIGCONT;
    /* Before its first stop the host has no options, and marks an execve() with this. */
    if (signal == SIGTRAP && info->si_code == SI_USER)
        note_program(target);
    bool is_caught =
        !target->is_host_program && peer_status(target->tid, &status) && status.caught & SIGNAL_BIT(signal);
    pass(target, !is_caught && defer(target, signal_report(info)) ? 0 : signal);
}

static void examine_signal_or_trap(TracerState *tracer, Target *target, int signal)
{
    struct user_regs_struct registers;
    siginfo_t info;

    if (signal == SIGTRAP && host_ptrace(PTRACE_GETREGS, target->tid, 0, (uintptr_t)&registers) == 0 &&
        registers.rax == TRACE_STOP_MARK && registers.rip == registers.rsi) {
        examine_guest_stop(tracer, target, registers.rdi);
        return;
    }
    int64_t error = host_ptrace(PTRACE_GETSIGINFO, target->tid, 0, (uintptr_t)&info);
    if (!error) {
        examine_signal(target, &info);
    } else if (error == -EINVAL) {
        defer(target, (StopReport){ .code = signal, .cause = FOR_EVENT });
        pass(target, 0);
    }
}

static void examine_clone(TracerState *tracer, Target *target, int event)
{
    pid_t tid = (pid_t)host_message(target);
    Target *child = tracer_find_or_adopt(tracer, tid);
    PeerStatus status;

    if (child && !child->knows_options && target->is_host_program) {
        child->options = target->options;
        child->knows_options = true;
    }
    if (target->is_host_program) {
        present(target, TARGET_STOPPED_ON_HOST, event_report(target, event, tid));
    } else if (peer_status(target->tid, &status) && status.is_helper) {
        /* A stand-in is traced only so that its child is. */
        host_ptrace(PTRACE_DETACH, target->tid, 0, 0);
        tracer_forget(tracer, target->tid);
    } else {
        pass(target, 0);
    }
}

static void examine_exec(TracerState *tracer, Target *target)
{
    pid_t tid = target->tid, former = (pid_t)host_message(target);
    Target *caller = tracer_find(tracer, former);

    /* A thread that executes a program takes its leader's id. */
    if (caller && caller != target) {
        tracer_forget(tracer, tid);
        target = caller;
        target->tid = tid;
    }
    note_program(target);
    target_set_options(target, target->options);
    target->stop.state.registers.integer[0] = 0;
    target->needs_summons = true;
    if (target->options & PTRACE_O_TRACEEXEC)
        defer(target, event_report(target, PTRACE_EVENT_EXEC, former));
    if (!target->is_host_program)
        defer(target, call_report(target, FOR_CALL_EXIT));
    if (!(target->options & PTRACE_O_TRACEEXEC) && !target->is_seized) {
        StopReport report = report_of(target, FOR_SIGNAL, SIGTRAP, 0);
        report.info.si_code = SI_USER;
        defer(target, report);
    }
    pass(target, 0);
}

static void examine_trap_of_seized(Target *target, int code, bool is_hidden)
{
    StopReport report = report_of(target, FOR_EVENT, code, 0);

    target->is_seized = true;
    if (target->state == TARGET_LISTENING) {
        present(target, target->is_host_program ? TARGET_STOPPED_ON_HOST : TARGET_STOPPED, report);
        return;
    }
    if (code != INTERRUPT_CODE)
        drop_interrupt(target);
    if (code != INTERRUPT_CODE || !is_hidden)
        defer(target, report);
    pass(target, 0);
}

void tracer_examine(TracerState *tracer, Target *target, int code)
{
    int event = code >> EVENT_SHIFT;
    bool is_hidden = target->hides_interrupt;

    target->hides_interrupt = target->was_overdue = false;
    target->handed_code = 0;
    if (event != PTRACE_EVENT_STOP)
        target->state = TARGET_RUNNING;
    if (code == CALL_CODE)
        present(target, TARGET_STOPPED_ON_HOST, call_report(target, FOR_CALL_EXIT));
    else if (!event)
        examine_signal_or_trap(tracer, target, code);
    else if (event == PTRACE_EVENT_STOP)
        examine_trap_of_seized(target, code, is_hidden);
    else if (event == PTRACE_EVENT_EXEC)
        examine_exec(tracer, target);
    else if (event <= PTRACE_EVENT_CLONE)
        examine_clone(tracer, target, event);
    else
        present(target, TARGET_STOPPED_ON_HOST, event_report(target, event, host_message(target)));
}

/* A stop stays in the kernel until the guest's own wait takes it. */
static int peek_host_stop(pid_t tid, int flags)
{
    siginfo_t info = { 0 };

    while (waitid(P_PID, tid, &info, WSTOPPED | WEXITED | WNOWAIT | __WALL | flags) != 0)
        if (errno != EINTR)
            return -1;
    if (info.si_pid && info.si_code != CLD_TRAPPED)
        return -1;
    return info.si_pid ? info.si_status : 0;
}

int target_peek(const Target *target)
{
    if (target->handed_code || target_is_stopped(target))
        return target->handed_code;
    return peek_host_stop(target->tid, WNOHANG);
}

bool tracer_examine_all(TracerState *tracer)
{
    pid_t self = gettid();
    bool has_found = false;

    for (Target *target = tracer->targets; target;) {
        pid_t next = target->next ? target->next->tid : 0;
        int code = target->owner == self ? target_peek(target) : 0;
        if (code < 0)
            tracer_forget(tracer, target->tid);
        if (code > 0)
            tracer_examine(tracer, target, code);
        has_found |= code > 0;
        target = code ? tracer_find(tracer, next) : target->next;
    }
    return has_found;
}

/* Host stops come in bursts, as when a signal makes the tracee step to a safepoint. */
void tracer_answer_summons(TracerState *tracer)
{
    int64_t start = g_get_monotonic_time(), last = start;

    for (int64_t now = start; tracer->targets && now - last < LINGERING && now - start < ATTACH_PATIENCE;
         now = g_get_monotonic_time()) {
        lock_take_in_person(&tracer->lock);
        if (tracer_examine_all(tracer))
            last = now;
        lock_release_in_person(&tracer->lock);
        g_usleep(LOOK_PERIOD);
    }
}

/* ---- Requests that start a stop ---- */

/* Examines host stops until the thread has made a guest stop, or must not be waited for any longer. */
static void await_guest_stop(TracerState *tracer, pid_t tid, bool must_be_reported)
{
    int64_t deadline = current_stand_in ? INT64_MAX : g_get_monotonic_time() + ATTACH_PATIENCE;

    for (const Target *target; (target = tracer_find(tracer, tid)) && !target_is_stopped(target);) {
        if ((!must_be_reported && (target->stop_address || target->is_host_program)) ||
            g_get_monotonic_time() > deadline)
            return;
        if (!tracer_examine_all(tracer))
            g_usleep(LOOK_PERIOD);
    }
}

int64_t tracer_attach(TracerState *tracer, pid_t tid, bool seizes, uint32_t options)
{
    PeerStatus status;

    if (!peer_status(tid, &status) || status.is_helper)
        return -ESRCH;
    int64_t error = host_ptrace(seizes ? PTRACE_SEIZE : PTRACE_ATTACH, tid, 0,
                                seizes ? PTRACE_O_TRACEEXEC | (options & (PTRACE_O_EXITKILL | PTRACE_O_TRACEEXIT)) : 0);
    if (error)
        return error;
    tracer_forget(tracer, tid);
    Target *target = tracer_find_or_adopt(tracer, tid);
    if (!target)
        return 0;
    target->options = seizes ? options : 0;
    target->knows_options = true;
    /* Even a thread that is seized must learn that it has stops to make. */
    target->is_seized = target->needs_summons = target->hides_interrupt = seizes;
    if (seizes)
        host_ptrace(PTRACE_INTERRUPT, tid, 0, 0);
    await_guest_stop(tracer, tid, !seizes);
    return 0;
}

/* The host would take any host stop as the answer, so the report is deferred from the start. */
int64_t target_interrupt(Target *target)
{
    pid_t tid = target->tid;
    int64_t error = host_ptrace(PTRACE_INTERRUPT, tid, 0, 0);

    if (!error && target->state == TARGET_RUNNING)
        defer(target, report_of(target, FOR_EVENT, INTERRUPT_CODE, 0));
    if (!error && current_stand_in)
        await_guest_stop(&current_process()->tracer, tid, true);
    return error;
}

/* The host listens only from a stop of that kind, and makes one before the thread's next instruction. */
int64_t target_listen(Target *target)
{
    int code = target->report.code;

    if (code >> EVENT_SHIFT != PTRACE_EVENT_STOP)
        return -EIO;
    if (target->state == TARGET_STOPPED) {
        host_ptrace(PTRACE_INTERRUPT, target->tid, 0, 0);
        host_ptrace(PTRACE_CONT, target->tid, 0, 0);
        code = peek_host_stop(target->tid, 0);
    }
    target->state = TARGET_LISTENING;
    /* If SIGCONT has come meanwhile, this stop is the one to report. */
    return code == target->report.code ? host_ptrace(PTRACE_LISTEN, target->tid, 0, 0) : 0;
}
