/*
 * What the guest's own threads do for control.c. One that is not followed never takes the lock, which a child of fork()
 * may have inherited held.
 */
#include "debug/gdb/control_internal.h"
#include "debug/gdb/points.h"

#include <sched.h>
#include <unistd.h>

static CpuTraps *traps(const CpuState *cpu)
{
    return traps_of(&control.traps, cpu);
}

/* NULL if the CPU is not followed. */
static Thread *thread_on(const CpuState *cpu)
{
    return traps(cpu)->client;
}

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

    traps(cpu)->stops_next = traps(cpu)->is_stepping = thread->action.steps;
    traps(cpu)->step_pc = cpu->core.registers.pc;
    traps(cpu)->has_watchpoints = points_have_watchpoints();
}

/* The stub's threads could not write the report, having none of the guest's descriptors. */
static _Noreturn void die(Thread *thread)
{
    control.must_die = false;
    control.process = NULL;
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
        tgkill(getpid(), thread->guest->tid, wanted);
    }
    return false;
}

static uint32_t is_watched(CpuState *cpu, uint64_t address, uint32_t size, uint32_t kind)
{
    Thread *thread = thread_on(cpu);
    return thread->has_touched = points_find_watchpoint(untagged(address), size, kind, &thread->touched);
}

static void on_entering_code(CpuState *cpu)
{
    traps_rearm(traps(cpu), cpu->core.registers.pc);
}

/* A step ends before the switch that follows it, which then comes up again. */
static unsigned on_left_code(CpuState *cpu, unsigned reason)
{
    bool is_switch = reason == CPU_EXIT_BUDGET || reason == CPU_EXIT_POINT;
    return is_switch && traps(cpu)->stops_now ? CPU_EXIT_OBSERVER : reason;
}

static void on_transaction_end(CpuState *cpu, HtmStatus status)
{
    Thread *thread = thread_on(cpu);

    if (!thread || !status)
        return;
    thread->has_touched = false;
    if (control.failure_catch != CATCH_NONE) {
        thread->has_failed = true;
        traps(cpu)->stops_next = true;
        traps(cpu)->is_stepping = false;
    }
}

static void on_trap(CpuState *cpu)
{
    Thread *thread = thread_on(cpu);

    if (!thread)
        return;
    HOLD_LOCK();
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

static bool intercepts_signal(GuestThread *guest, const siginfo_t *info)
{
    Thread *thread = thread_on(guest->cpu);

    if (!thread)
        return false;
    HOLD_LOCK();
    if (thread->raised_signal == info->si_signo) {
        thread->raised_signal = 0;
        return false;
    }
    if (!control.is_attached || thread->is_unseen ||
        (control.passed_signals & SIGNAL_BIT(info->si_signo) && !thread->action.steps))
        return false;
    thread->signal = info;
    announce(thread, (GdbStop){ .kind = GDB_STOP_SIGNAL, .value = info->si_signo });
    bool delivers = park(thread);
    thread->signal = NULL;
    return !delivers;
}

static void stop_for(Thread *thread, GdbStopKind kind, int64_t detail)
{
    announce(thread, (GdbStop){ .kind = kind, .value = SIGTRAP, .detail = (int)detail });
    park(thread);
}

static bool is_caught(uint64_t number)
{
    return control.catches.calls[MIN(number, GDB_MOST_CALLS - 1)];
}

static bool on_clone(const GuestThread *parent, uint64_t flags)
{
    Thread *thread = thread_on(parent->cpu);

    if (thread) {
        thread->is_vforking = flags & CLONE_VFORK;
        thread->is_forking = !(flags & (CLONE_VM | CLONE_VFORK));
    }
    return false;
}

static void on_call(const Syscall *call, uint64_t number)
{
    Thread *thread = thread_on(call->thread->cpu);

    if (!thread)
        return;
    HOLD_LOCK();
    if (is_caught(number))
        stop_for(thread, GDB_STOP_CALL, (int64_t)number);
    thread->is_forking = thread->is_vforking = false;
    thread->call_number = number;
    thread->call_argument = cpu_x(call->thread->cpu)[0];
    thread->was_recalled = false;
    set_state(thread, THREAD_IN_CALL);
}

static void on_return(const Syscall *call, int64_t result)
{
    Thread *thread = thread_on(call->thread->cpu);

    if (!thread || result == RESULT_THREAD_ENDED)
        return;
    HOLD_LOCK();
    if (result > 0 && thread->is_forking && control.catches.forks)
        stop_for(thread, GDB_STOP_FORK, result);
    if (result > 0 && thread->is_vforking && control.catches.vforks) {
        stop_for(thread, GDB_STOP_VFORK, result);
        stop_for(thread, GDB_STOP_VFORK_DONE, 0);
    }
    if (result != RESULT_RESTART && is_caught(thread->call_number))
        stop_for(thread, GDB_STOP_RETURN, (int64_t)thread->call_number);
    park(thread);
}

static void on_losing_turn(CpuState *cpu)
{
    Thread *thread = thread_on(cpu);

    if (!thread)
        return;
    HOLD_LOCK();
    if (thread->state == THREAD_RUNNING)
        set_state(thread, THREAD_OUT_OF_TURN);
}

static void on_turn(CpuState *cpu)
{
    Thread *thread = thread_on(cpu);

    if (!thread)
        return;
    HOLD_LOCK();
    if (thread->state == THREAD_OUT_OF_TURN)
        park(thread);
}

static void on_thread_start(GuestThread *guest)
{
    if (guest->process != control.process)
        return;
    HOLD_LOCK();
    Thread *thread = g_new(Thread, 1);

    *thread = (Thread){ .guest = guest, .id = guest->tid, .released = PTHREAD_COND_INITIALIZER };
    traps(guest->cpu)->client = thread;
    prepare_to_run(thread);
    if (control.threads.length == 0)
        control.stop.thread = thread->id;
    g_queue_push_tail(&control.threads, thread);
    thread->is_unseen = runtime_scheduler() && control.holds_new_threads && !control.is_stopping;
    if (control.holds_new_threads && !thread->is_unseen)
        hold(thread);
}

static void on_thread_end(GuestThread *guest)
{
    Thread *thread = thread_on(guest->cpu);

    if (!thread)
        return;
    HOLD_LOCK();
    bool are_all_held = true;

    park(thread);
    g_queue_remove(&control.threads, thread);
    g_free(thread);
    *traps(guest->cpu) = (CpuTraps){ 0 };
    FOR_EACH_THREAD(other)
    are_all_held &= other->is_held || other->is_unseen;
    if (are_all_held)
        control_begin_plain_stop(0);
}

/* GDB cannot be told anything while it looks at a stop. */
static void await_resumption(void)
{
    Thread *thread = current_thread ? thread_on(current_thread->cpu) : NULL;

    while (control.is_stopping && !is_end(&control.stop)) {
        if (thread)
            set_state(thread, THREAD_IN_CALL);
        pthread_cond_wait(&control.changed, &control.lock);
    }
}

static void on_fork(GuestThread *guest, bool is_child)
{
    if (!is_child)
        return;
    control.process = NULL;
    *traps(guest->cpu) = (CpuTraps){ 0 };
}

static void on_stall(Stall stall)
{
    if (stall != STALL_DEADLOCK || current_process() != control.process)
        return;
    HOLD_LOCK();
    await_resumption();
    if (control.is_attached)
        control_begin_plain_stop(0);
    await_resumption();
}

static int on_process_end(Departure how, int value)
{
    if ((how != DEPARTURE_EXIT && how != DEPARTURE_SIGNAL) || current_process() != control.process)
        return value;
    HOLD_LOCK();
    GdbStop event = { .kind = how == DEPARTURE_EXIT ? GDB_STOP_EXITED : GDB_STOP_KILLED, .value = value };

    await_resumption();
    if (!is_end(&control.stop)) {
        control_begin_stop(event);
        control.owes_report = true;
    }
    while (!control.may_end)
        pthread_cond_wait(&control.changed, &control.lock);
    return value;
}

void control_init(Tool *tool, bool waits)
{
    static const IrHelper watches = IR_HELPER(is_watched, 0, IR_I32, IR_I64, IR_I32, IR_I32);
    static CpuListener listener = { .entering_code = on_entering_code,
                                    .left_code = on_left_code,
                                    .trapped = on_trap,
                                    .transaction_ended = on_transaction_end,
                                    .losing_turn = on_losing_turn,
                                    .got_turn = on_turn };

    traps_init(&control.traps, &watches);
    points_init(&control.traps.accesses);
    *tool = (Tool){ .observer = &control.traps.instructions,
                    .cpu_listener = &listener,
                    .program_loaded = tool->program_loaded,
                    .refuses_clone = on_clone,
                    .thread_started = on_thread_start,
                    .thread_ending = on_thread_end,
                    .forked = on_fork,
                    .departing = on_process_end,
                    .sees_every_end = true,
                    .entering_call = on_call,
                    .left_call = on_return,
                    .intercepts_signal = intercepts_signal,
                    .stalled = on_stall };
    control.process = current_process();
    control.is_stopping = control.holds_new_threads = waits;
    control.stop.value = SIGTRAP;
}
