/* What the guest's own threads do for control.c. */
#include "debug/gdb/control_internal.h"
#include "debug/gdb/points.h"
#include "runtime/scheduler.h"

#include <unistd.h>

enum {
    CALL_NUMBER_REGISTER = 8
};

static void announce(Thread *thread, GdbStop event)
{
    event.thread = thread->id;
    if (!control.is_attached || thread->is_unseen)
        return;
    if (!control.is_stopping) {
        control_begin_stop(event);
    } else if (event.kind != GDB_STOP_PLAIN && event.kind != GDB_STOP_POINT) {
        thread->event = event;
        thread->has_event = true;
    }
}

static void set_state(Thread *thread, ThreadState state)
{
    thread->state = state;
    if (control.is_stopping)
        pthread_cond_broadcast(&control.changed);
}

static void prepare_to_run(Thread *thread)
{
    CpuState *cpu = thread->guest->cpu;

    cpu->debug.stops_next = cpu->debug.is_stepping = thread->action.steps;
    cpu->debug.step_pc = cpu->core.registers.pc;
    cpu->debug.has_watchpoints = points_have_watchpoints();
}

/* The stub's threads could not write the report, having none of the guest's descriptors. */
static _Noreturn void die(Thread *thread)
{
    control.must_die = false;
    thread->guest->process->debugger = NULL;
    pthread_mutex_unlock(&control.lock);
    process_die(&(FatalSignal){ .info = &(siginfo_t){ .si_signo = SIGKILL }, .cpu = thread->guest->cpu });
}

/* Waits for as long as the thread is held. Returns whether it is to have the signal that it stopped for. */
static bool park(Thread *thread)
{
    CpuState *cpu = thread->guest->cpu;

    while (thread->is_held) {
        set_state(thread, THREAD_PARKED);
        pthread_cond_wait(&thread->released, &control.lock);
        if (control.must_die)
            die(thread);
    }
    thread->state = THREAD_RUNNING;
    if (!thread->has_new_action)
        return false;
    thread->has_new_action = false;
    cpu_set_fpcr(cpu, cpu->fpcr);
    prepare_to_run(thread);

    int wanted = thread->action.signal;
    thread->action.signal = 0;
    if (thread->signal && wanted == thread->signal->si_signo)
        return true;
    if (wanted) {
        thread->raised_signal = wanted;
        tgkill(getpid(), gettid(), wanted);
    }
    return false;
}

static bool on_access(CpuState *cpu, uint64_t address, unsigned size, TraceKind kind)
{
    Thread *thread = cpu->debug.client;
    return thread->has_touched = points_find_watchpoint(address, size, kind, &thread->touched);
}

static void on_failure(CpuState *cpu)
{
    Thread *thread = cpu->debug.client;

    thread->has_touched = false;
    if (control.failure_catch != CATCH_NONE) {
        thread->has_failed = true;
        cpu->debug.stops_next = true;
        cpu->debug.is_stepping = false;
    }
}

static void on_trap(CpuState *cpu)
{
    HOLD_LOCK();
    Thread *thread = cpu->debug.client;
    uint64_t pc = cpu->core.registers.pc;
    GdbStop event = { .kind = GDB_STOP_POINT, .value = SIGTRAP, .point = thread->touched };

    if (thread->has_failed && control.failure_catch != CATCH_NONE) {
        control.failure_catch = control.failure_catch == CATCH_ALL ? CATCH_ALL : CATCH_NONE;
        announce(thread, (GdbStop){ .kind = GDB_STOP_FAILURE });
    } else if (!thread->is_held) {
        if (thread->has_touched || points_find_breakpoint(pc, &event.point))
            announce(thread, event);
        else if (thread->action.steps && (pc < thread->action.range_start || pc >= thread->action.range_end))
            announce(thread, (GdbStop){ .value = SIGTRAP });
    }
    thread->has_failed = thread->has_touched = false;
    thread->has_new_action = true;
    park(thread);
}

static bool on_signal(GuestThread *guest, const siginfo_t *info)
{
    HOLD_LOCK();
    Thread *thread = guest->cpu->debug.client;

    if (thread->raised_signal == info->si_signo) {
        thread->raised_signal = 0;
        return true;
    }
    if (!control.is_attached || thread->is_unseen ||
        (control.passed_signals & SIGNAL_BIT(info->si_signo) && !thread->action.steps))
        return true;
    thread->signal = info;
    announce(thread, (GdbStop){ .kind = GDB_STOP_SIGNAL, .value = info->si_signo });
    bool delivers = park(thread);
    thread->signal = NULL;
    return delivers;
}

static void on_call(GuestThread *guest)
{
    HOLD_LOCK();
    Thread *thread = guest->cpu->debug.client;

    thread->call_number = (uint32_t)cpu_x(guest->cpu)[CALL_NUMBER_REGISTER];
    thread->call_argument = cpu_x(guest->cpu)[0];
    thread->was_recalled = false;
    set_state(thread, THREAD_IN_CALL);
}

static void on_return(GuestThread *guest)
{
    HOLD_LOCK();
    park(guest->cpu->debug.client);
}

static void on_losing_turn(CpuState *cpu)
{
    HOLD_LOCK();
    Thread *thread = cpu->debug.client;

    if (thread->state == THREAD_RUNNING)
        set_state(thread, THREAD_OUT_OF_TURN);
}

static void on_turn(CpuState *cpu)
{
    HOLD_LOCK();
    Thread *thread = cpu->debug.client;

    if (thread->state == THREAD_OUT_OF_TURN)
        park(thread);
}

static void on_thread_start(GuestThread *guest)
{
    HOLD_LOCK();
    Thread *thread = g_new(Thread, 1);

    *thread = (Thread){ .guest = guest, .id = guest->tid, .released = PTHREAD_COND_INITIALIZER };
    guest->cpu->debug.client = thread;
    prepare_to_run(thread);
    if (control.threads.length == 0)
        control.stop.thread = thread->id;
    g_queue_push_tail(&control.threads, thread);
    thread->is_unseen = scheduler_is_on && control.holds_new_threads && !control.is_stopping;
    if (control.holds_new_threads && !thread->is_unseen)
        hold(thread);
}

static void on_thread_end(GuestThread *guest)
{
    HOLD_LOCK();
    Thread *thread = guest->cpu->debug.client;
    bool are_all_held = true;

    park(thread);
    g_queue_remove(&control.threads, thread);
    g_free(thread);
    guest->cpu->debug = (CpuDebug){ 0 };
    FOR_EACH_THREAD(other)
    are_all_held &= other->is_held || other->is_unseen;
    if (are_all_held)
        control_begin_plain_stop(0);
}

/* GDB cannot be told anything while it looks at a stop. */
static void await_resumption(void)
{
    Thread *thread = current_thread ? current_thread->cpu->debug.client : NULL;

    while (control.is_stopping && !is_end(&control.stop)) {
        if (thread)
            set_state(thread, THREAD_IN_CALL);
        pthread_cond_wait(&control.changed, &control.lock);
    }
}

static void on_deadlock(void)
{
    HOLD_LOCK();
    await_resumption();
    if (control.is_attached)
        control_begin_plain_stop(0);
    await_resumption();
}

static void on_process_end(Departure how, int value)
{
    HOLD_LOCK();
    GdbStop event = { .kind = how == DEPARTURE_EXIT ? GDB_STOP_EXITED : GDB_STOP_KILLED, .value = value };

    await_resumption();
    if (!is_end(&control.stop)) {
        control_begin_stop(event);
        control.owes_report = true;
    }
    while (!control.may_end)
        pthread_cond_wait(&control.changed, &control.lock);
}

void control_init(LinuxDebugger *hooks, bool waits)
{
    static CpuDebugger debugger = { .is_watched = on_access,
                                    .trapped = on_trap,
                                    .failed = on_failure,
                                    .losing_turn = on_losing_turn,
                                    .got_turn = on_turn };

    cpu_debugger = &debugger;
    hooks->thread_started = on_thread_start;
    hooks->thread_ending = on_thread_end;
    hooks->entering_call = on_call;
    hooks->left_call = on_return;
    hooks->signalled = on_signal;
    hooks->deadlocked = on_deadlock;
    hooks->process_ending = on_process_end;
    control.is_stopping = control.holds_new_threads = waits;
    control.stop.value = SIGTRAP;
}
