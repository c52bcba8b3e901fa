/*
 * A thread that is held parks at its next instruction. One in a system call is left there, so that a stop does not
 * disturb its timeout, until the debugger asks for its registers.
 *
 * Invariant: once a stop is complete, no thread runs guest code or ends until it is resumed. Each is held, and is
 * not THREAD_RUNNING, and it passes through park() before it is again. All of this is under `lock`, whose
 * holder takes no other.
 *
 * Several threads may find a reason to stop at once, and only the first is reported. The others will meet their
 * breakpoints again; what would not happen again stays in `event` until its thread is resumed, and is reported then.
 *
 * A scheduled run must go as it would without a debugger, so there no thread can be held while others run. Those that
 * should have been run on unseen.
 * Tested by tests/gdb/test_threads.py.
 */
#include "debug/gdb/control.h"

#include "debug/gdb/points.h"
#include "runtime/scheduler.h"

#include <pthread.h>
#include <unistd.h>

enum {
    CALL_NUMBER_REGISTER = 8,
    RECALL_SECONDS = 1, /* A call that no signal interrupts is given up after this. */
};

typedef enum ThreadState {
    THREAD_RUNNING,
    THREAD_IN_CALL,
    THREAD_OUT_OF_TURN,
    THREAD_PARKED,
} ThreadState;

typedef struct Thread {
    GuestThread *guest;
    int id;
    ThreadState state;
    bool is_held, is_unseen;
    bool has_new_action;
    GdbAction action;
    pthread_cond_t released;
    bool has_event;
    GdbStop event;
    const siginfo_t *signal; /* While it is parked before delivering one. */
    uint64_t call_number, call_argument;
    bool was_recalled;

    /* Only the thread itself uses these. */
    int raised_signal; /* The debugger has asked for it, and need not hear of it. */
    bool has_failed, has_touched;
    GdbPoint touched;
} Thread;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static GQueue threads = G_QUEUE_INIT;

static bool is_attached;
static bool is_stopping; /* Or stopped. */
static GdbStop stop;     /* Why. */
static bool owes_report, holds_new_threads, may_end, must_die;
static SignalSet passed_signals;
static _Atomic FailureCatch failure_catch;

#define FOR_EACH_THREAD(thread)                               \
    for (GList *link = threads.head; link; link = link->next) \
        for (Thread *thread = link->data; thread; (thread) = NULL)

static void unlock(pthread_mutex_t **mutex)
{
    pthread_mutex_unlock(*mutex);
}

/* To the end of the scope. */
#define HOLD_LOCK() __attribute__((cleanup(unlock), unused)) pthread_mutex_t *held = (pthread_mutex_lock(&lock), &lock)

static Thread *find(int id)
{
    FOR_EACH_THREAD(thread)
    if (thread->id == id)
        return thread;
    return NULL;
}

static bool is_end(const GdbStop *event)
{
    return event->kind == GDB_STOP_EXITED || event->kind == GDB_STOP_KILLED;
}

static void hold(Thread *thread)
{
    thread->is_held = true;
    thread->guest->cpu->debug.stops_next = true;
}

static void begin_stop(GdbStop reason)
{
    is_stopping = holds_new_threads = true;
    stop = reason;
    FOR_EACH_THREAD(thread)
    hold(thread);
    pthread_cond_broadcast(&changed);
}

/* For no reason of any thread's. GDB is left with the one that it last heard of. */
static void begin_plain_stop(int signal)
{
    const Thread *first = g_queue_peek_head(&threads);

    if (!is_stopping)
        begin_stop((GdbStop){ .thread = find(stop.thread) || !first ? stop.thread : first->id, .value = signal });
}

static bool is_stop_complete(void)
{
    FOR_EACH_THREAD(thread)
    if (thread->state == THREAD_RUNNING && !is_end(&stop))
        return false;
    return is_stopping && threads.length > 0;
}

/* ---- On the guest's threads ---- */

static void announce(Thread *thread, GdbStop event)
{
    event.thread = thread->id;
    if (!is_attached || thread->is_unseen)
        return;
    if (!is_stopping) {
        begin_stop(event);
    } else if (event.kind != GDB_STOP_PLAIN && event.kind != GDB_STOP_POINT) {
        thread->event = event;
        thread->has_event = true;
    }
}

static void set_state(Thread *thread, ThreadState state)
{
    thread->state = state;
    if (is_stopping)
        pthread_cond_broadcast(&changed);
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
    must_die = false;
    thread->guest->process->debugger = NULL;
    pthread_mutex_unlock(&lock);
    process_die(&(FatalSignal){ .info = &(siginfo_t){ .si_signo = SIGKILL }, .cpu = thread->guest->cpu });
}

/* Waits for as long as the thread is held. Returns whether it is to have the signal that it stopped for. */
static bool park(Thread *thread)
{
    CpuState *cpu = thread->guest->cpu;

    while (thread->is_held) {
        set_state(thread, THREAD_PARKED);
        pthread_cond_wait(&thread->released, &lock);
        if (must_die)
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
    if (failure_catch != CATCH_NONE) {
        thread->has_failed = cpu->debug.stops_next = true;
        cpu->debug.is_stepping = false;
    }
}

static void on_trap(CpuState *cpu)
{
    HOLD_LOCK();
    Thread *thread = cpu->debug.client;
    uint64_t pc = cpu->core.registers.pc;
    GdbStop event = { .kind = GDB_STOP_POINT, .value = SIGTRAP, .point = thread->touched };

    if (thread->has_failed && failure_catch != CATCH_NONE) {
        failure_catch = failure_catch == CATCH_ALL ? CATCH_ALL : CATCH_NONE;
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
    if (!is_attached || thread->is_unseen || (passed_signals & SIGNAL_BIT(info->si_signo) && !thread->action.steps))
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
    if (threads.length == 0)
        stop.thread = thread->id;
    g_queue_push_tail(&threads, thread);
    thread->is_unseen = scheduler_is_on && holds_new_threads && !is_stopping;
    if (holds_new_threads && !thread->is_unseen)
        hold(thread);
}

static void on_thread_end(GuestThread *guest)
{
    HOLD_LOCK();
    Thread *thread = guest->cpu->debug.client;
    bool are_all_held = true;

    park(thread);
    g_queue_remove(&threads, thread);
    g_free(thread);
    guest->cpu->debug = (CpuDebug){ 0 };
    FOR_EACH_THREAD(other)
    are_all_held &= other->is_held || other->is_unseen;
    if (are_all_held)
        begin_plain_stop(0);
}

/* GDB cannot be told anything while it looks at a stop. */
static void await_resumption(void)
{
    Thread *thread = current_thread ? current_thread->cpu->debug.client : NULL;

    while (is_stopping && !is_end(&stop)) {
        if (thread)
            set_state(thread, THREAD_IN_CALL);
        pthread_cond_wait(&changed, &lock);
    }
}

static void on_deadlock(void)
{
    HOLD_LOCK();
    await_resumption();
    if (is_attached)
        begin_plain_stop(0);
    await_resumption();
}

static void on_process_end(Departure how, int value)
{
    HOLD_LOCK();
    GdbStop event = { .kind = how == DEPARTURE_EXIT ? GDB_STOP_EXITED : GDB_STOP_KILLED, .value = value };

    await_resumption();
    if (!is_end(&stop)) {
        begin_stop(event);
        owes_report = true;
    }
    while (!may_end)
        pthread_cond_wait(&changed, &lock);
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
    is_stopping = holds_new_threads = waits;
    stop.value = SIGTRAP;
}

/* ---- On the stub's threads ---- */

static void release(Thread *thread, GdbAction action)
{
    thread->action = action;
    thread->is_held = thread->is_unseen = false;
    thread->has_new_action = true;
    pthread_cond_signal(&thread->released);
    /* It is as good as running, and the next stop must wait for it. */
    if (thread->state == THREAD_PARKED)
        thread->state = THREAD_RUNNING;
}

static const GdbAction *action_for(const Thread *thread, const GdbAction *actions, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (actions[i].thread == GDB_ALL_THREADS || (thread && actions[i].thread == thread->id))
            return &actions[i];
    return NULL;
}

bool control_resume(const GdbAction *actions, size_t count)
{
    HOLD_LOCK();
    Thread *waiting = NULL;
    bool moves = false;

    FOR_EACH_THREAD(thread)
    {
        const GdbAction *action = action_for(thread, actions, count);
        /* GDB asks for a signal only once, and the thread may not get to run this time. */
        if (action && action->signal)
            thread->action.signal = action->signal;
        if (action && thread->has_event && !waiting)
            waiting = thread;
        moves |= action != NULL;
    }
    if (!moves)
        return false;
    owes_report = true;
    pthread_cond_broadcast(&changed);
    if (waiting) {
        waiting->has_event = false;
        stop = waiting->event;
        return true;
    }
    is_stopping = false;
    holds_new_threads = !action_for(NULL, actions, count);
    FOR_EACH_THREAD(thread)
    {
        const GdbAction *given = action_for(thread, actions, count);
        if (given) {
            GdbAction action = *given;
            action.signal = thread->action.signal;
            release(thread, action);
        } else if (scheduler_is_on) {
            release(thread, (GdbAction){ .signal = thread->signal ? thread->signal->si_signo : 0 });
            thread->is_unseen = true;
        }
    }
    return true;
}

void control_interrupt(void)
{
    HOLD_LOCK();
    begin_plain_stop(SIGINT);
}

void control_kill(void)
{
    HOLD_LOCK();
    FOR_EACH_THREAD(thread)
    {
        if (thread->state == THREAD_PARKED) {
            must_die = true;
            pthread_cond_signal(&thread->released);
            return;
        }
    }
    process_die_quietly(SIGKILL);
}

static void stop_quietly(void)
{
    begin_plain_stop(SIGTRAP);
    while (!is_stop_complete())
        pthread_cond_wait(&changed, &lock);
}

GdbStop control_attach(void)
{
    HOLD_LOCK();
    is_attached = true;
    stop_quietly();
    return stop;
}

void control_detach(void)
{
    pthread_mutex_lock(&lock);
    stop_quietly();
    bool is_ending = is_end(&stop);
    owes_report &= is_ending;
    pthread_mutex_unlock(&lock);
    if (is_ending)
        return;
    points_clear();

    HOLD_LOCK();
    is_attached = is_stopping = holds_new_threads = false;
    passed_signals = 0;
    failure_catch = CATCH_NONE;
    FOR_EACH_THREAD(thread)
    {
        /* As GDB does by default, take these two for the debugger's own. */
        int signal = thread->signal ? thread->signal->si_signo : 0;
        thread->has_event = false;
        release(thread, (GdbAction){ .signal = signal == SIGINT || signal == SIGTRAP ? 0 : signal });
    }
    pthread_cond_broadcast(&changed);
}

GdbStop control_wait_for_stop(void)
{
    HOLD_LOCK();
    while (!owes_report || !is_stop_complete())
        pthread_cond_wait(&changed, &lock);
    owes_report = false;
    return stop;
}

void control_allow_end(void)
{
    HOLD_LOCK();
    may_end = true;
    pthread_cond_broadcast(&changed);
}

void control_pass_signals(SignalSet signals)
{
    HOLD_LOCK();
    passed_signals = signals;
}

void control_catch_failures(FailureCatch which)
{
    failure_catch = which;
}

void control_list_threads(GArray *ids)
{
    HOLD_LOCK();
    FOR_EACH_THREAD(thread)
    g_array_append_val(ids, thread->id);
}

/* Otherwise the call could end after GDB has read the registers, and be made again when GDB puts them back. */
static void recall(Thread *thread)
{
    struct timespec deadline;

    thread->was_recalled = true;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += RECALL_SECONDS;
    if (debugger_recall(thread->guest, thread->call_number, thread->call_argument))
        while (thread->state == THREAD_IN_CALL && pthread_cond_timedwait(&changed, &lock, &deadline) == 0)
            continue;
}

CpuState *control_cpu(int id, bool to_write)
{
    HOLD_LOCK();
    Thread *thread = find(id);

    if (thread && thread->state == THREAD_IN_CALL && !thread->was_recalled)
        recall(thread);
    return thread && (!to_write || thread->state == THREAD_PARKED) ? thread->guest->cpu : NULL;
}

const GuestThread *control_peek(int id)
{
    HOLD_LOCK();
    const Thread *thread = find(id);
    return thread ? thread->guest : NULL;
}

const siginfo_t *control_signal_info(int id)
{
    HOLD_LOCK();
    const Thread *thread = find(id);
    return thread ? thread->signal : NULL;
}
