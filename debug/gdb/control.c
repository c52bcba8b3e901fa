/* What the stub's threads do. control_internal.h has the invariant. */
#include "debug/gdb/control_internal.h"
#include "debug/gdb/points.h"

enum {
    RECALL_SECONDS = 1 /* A call that no signal interrupts is given up after this. */
};

Control control = { .lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER };

static Thread *find(int id)
{
    FOR_EACH_THREAD(thread)
    if (thread->id == id)
        return thread;
    return NULL;
}

void control_begin_stop(GdbStop reason)
{
    control.is_stopping = control.holds_new_threads = true;
    control.stop = reason;
    FOR_EACH_THREAD(thread)
    hold(thread);
    pthread_cond_broadcast(&control.changed);
}

void control_begin_plain_stop(int signal)
{
    const Thread *first = g_queue_peek_head(&control.threads);

    if (!control.is_stopping)
        control_begin_stop((GdbStop){ .thread = find(control.stop.thread) || !first ? control.stop.thread : first->id,
                                      .value = signal });
}

static bool is_stop_complete(void)
{
    FOR_EACH_THREAD(thread)
    if (thread->state == THREAD_RUNNING && !is_end(&control.stop))
        return false;
    return control.is_stopping && control.threads.length > 0;
}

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
    control.owes_report = true;
    pthread_cond_broadcast(&control.changed);
    if (waiting) {
        waiting->has_event = false;
        control.stop = waiting->event;
        return true;
    }
    control.is_stopping = false;
    control.holds_new_threads = !action_for(NULL, actions, count);
    FOR_EACH_THREAD(thread)
    {
        const GdbAction *given = action_for(thread, actions, count);
        if (given) {
            GdbAction action = *given;
            action.signal = thread->action.signal;
            release(thread, action);
        } else if (runtime_scheduler()) {
            release(thread, (GdbAction){ .signal = thread->signal ? thread->signal->si_signo : 0 });
            thread->is_unseen = true;
        }
    }
    return true;
}

void control_interrupt(void)
{
    HOLD_LOCK();
    control_begin_plain_stop(SIGINT);
}

void control_kill(void)
{
    HOLD_LOCK();
    FOR_EACH_THREAD(thread)
    {
        if (thread->state == THREAD_PARKED) {
            control.must_die = true;
            pthread_cond_signal(&thread->released);
            return;
        }
    }
    process_die_quietly(SIGKILL);
}

static void stop_quietly(void)
{
    control_begin_plain_stop(SIGTRAP);
    while (!is_stop_complete())
        pthread_cond_wait(&control.changed, &control.lock);
}

GdbStop control_attach(void)
{
    HOLD_LOCK();
    control.is_attached = true;
    stop_quietly();
    return control.stop;
}

void control_detach(void)
{
    pthread_mutex_lock(&control.lock);
    stop_quietly();
    bool is_ending = is_end(&control.stop);
    control.owes_report &= is_ending;
    pthread_mutex_unlock(&control.lock);
    if (is_ending)
        return;
    points_clear();

    HOLD_LOCK();
    control.is_attached = control.is_stopping = control.holds_new_threads = false;
    control.passed_signals = 0;
    control.catches = (GdbCatches){ 0 };
    control.failure_catch = CATCH_NONE;
    FOR_EACH_THREAD(thread)
    {
        /* As GDB does by default, take these two for the debugger's own. */
        int signal = thread->signal ? thread->signal->si_signo : 0;
        thread->has_event = false;
        release(thread, (GdbAction){ .signal = signal == SIGINT || signal == SIGTRAP ? 0 : signal });
    }
    pthread_cond_broadcast(&control.changed);
}

GdbStop control_wait_for_stop(void)
{
    HOLD_LOCK();
    while (!control.owes_report || !is_stop_complete())
        pthread_cond_wait(&control.changed, &control.lock);
    control.owes_report = false;
    return control.stop;
}

GdbStop control_last_stop(void)
{
    HOLD_LOCK();
    return control.stop;
}

void control_allow_end(void)
{
    HOLD_LOCK();
    control.may_end = true;
    pthread_cond_broadcast(&control.changed);
}

void control_pass_signals(SignalSet signals)
{
    HOLD_LOCK();
    control.passed_signals = signals;
}

void control_set_catches(const GdbCatches *catches)
{
    HOLD_LOCK();
    control.catches = *catches;
}

void control_catch_failures(FailureCatch which)
{
    control.failure_catch = which;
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
        while (thread->state == THREAD_IN_CALL &&
               pthread_cond_timedwait(&control.changed, &control.lock, &deadline) == 0)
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
