/*
 * The process that has the turn waits here for what the host's kernel does to the others, so that the invariant of
 * processes.c holds.
 */
#include "runtime/schedule/process_table.h"

#include "support/host_state.h"

#include <glib.h>
#include <sched.h>
#include <unistd.h>

enum {
    EAGER_TIME = 2000, /* In microseconds. After this, a wait for another thread no longer uses the processor. */
    END_PERIOD = 2,    /* In milliseconds. */
};

/* One round of waiting for another thread. Returns false once that has taken too long. */
static bool be_patient(ProcessTable *table, int64_t since)
{
    int64_t waited = g_get_monotonic_time() - since;

    table->beats++;
    if (waited < EAGER_TIME)
        sched_yield();
    else
        g_usleep(MIN(waited / 16, EAGER_TIME));
    return waited < BUSY_PATIENCE;
}

/* ---- Sleepers ---- */

Sleeper *processes_add_sleeper(Scheduler *scheduler, uint64_t pipe)
{
    ProcessTable *table = scheduler->processes.table;

    for (unsigned i = 0; scheduler->processes.self && i < MOST_SLEEPERS; i++) {
        Sleeper *sleeper = &table->sleepers[i];
        if (!sleeper->pid &&
            atomic_compare_exchange_strong(&sleeper->pid, &(pid_t){ 0 }, scheduler->processes.self->pid)) {
            sleeper->tid = gettid();
            sleeper->pipe = pipe == NO_PIPE ? ANY_PIPE : pipe;
            raise_limit(&table->sleeper_limit, i);
            return sleeper;
        }
    }
    return NULL;
}

void processes_remove_sleeper(Sleeper *sleeper)
{
    if (sleeper)
        sleeper->pid = 0;
}

void process_forget_sleepers(ProcessTable *table, pid_t pid)
{
    for (unsigned i = 0; i < table->sleeper_limit; i++)
        if (table->sleepers[i].pid == pid)
            table->sleepers[i].pid = 0;
}

bool processes_await_sleepers(Scheduler *scheduler, uint64_t pipe)
{
    ProcessTable *table = scheduler->processes.table;
    bool has_stirred = false;

    for (unsigned i = 0; has_turn(&scheduler->processes) && i < table->sleeper_limit; i++) {
        const Sleeper *sleeper = &table->sleepers[i];
        pid_t pid = sleeper->pid;
        if (!pid || pid == scheduler->processes.self->pid ||
            (pipe != ANY_PIPE && sleeper->pipe != ANY_PIPE && sleeper->pipe != pipe))
            continue;
        for (int64_t since = g_get_monotonic_time();
             sleeper->pid && host_thread_state(pid, sleeper->tid) == HOST_BUSY && be_patient(table, since);)
            has_stirred = true;
        has_stirred |= !sleeper->pid;
    }
    return has_stirred;
}

/* ---- Signals, stops and ends ---- */

static HostState await_rest(ProcessTable *table, const Process *process)
{
    int64_t since = g_get_monotonic_time();
    HostState state;

    while (process->is_ending && g_get_monotonic_time() - since < SLEEPING_PATIENCE) {
        table->beats++;
        if (host_await_end(process->pid, END_PERIOD))
            return HOST_ENDED;
    }
    while ((state = host_process_state(process->pid)) == HOST_BUSY && be_patient(table, since))
        continue;
    return state;
}

void process_forget(ProcessTable *table, Process *process)
{
    process_forget_sleepers(table, process->pid);
    process->is_ready = process->has_news = process->is_absent = process->is_stopped = process->is_ending = false;
    process->is_forking = false;
    process->pid = 0;
    while (table->process_limit > 1 && !table->processes[table->process_limit - 1].pid)
        table->process_limit--;
}

void process_examine(Scheduler *scheduler, Process *process) // NOLINT(misc-no-recursion): each level ends a process.
{
    ProcessTable *table = scheduler->processes.table;
    pid_t pid = process->pid, parent = process->parent;
    HostState state = await_rest(table, process);

    if (state == HOST_ENDED) {
        if (process->is_forking)
            processes_open_run(scheduler);
        process_forget(table, process);
    } else if (process->is_ending) {
        /* Its last words wait for a reader, say. */
        process_forget(table, process);
        processes_open_run(scheduler);
    } else if (process->is_stopped != (state == HOST_STOPPED)) {
        process->is_stopped = state == HOST_STOPPED;
    } else {
        return;
    }
    /* An orphan may have passed to any of them. */
    bool is_orphan = !find_process(table, parent);
    FOR_EACH_PROCESS (other, table)
        if (other != process && (is_orphan || other->pid == parent || other->parent == pid))
            process_notify(scheduler, other);
}

void process_notify(Scheduler *scheduler, Process *process) // NOLINT(misc-no-recursion)
{
    process->has_news = true;
    if (!process->is_absent || process->is_stopped)
        process_examine(scheduler, process);
}

void processes_note_signal(Scheduler *scheduler, pid_t target)
{
    ProcessTable *table = scheduler->processes.table;

    if (!has_turn(&scheduler->processes))
        return;
    /* The target may be a thread that does not lead its process. */
    bool is_known = find_process(table, target);
    FOR_EACH_PROCESS (process, table)
        if (process != scheduler->processes.self && (!is_known || process->pid == target))
            process_notify(scheduler, process);
    scheduler->host->await_woken_calls();
}

void process_survey(Scheduler *scheduler)
{
    ProcessTable *table = scheduler->processes.table;

    if (has_turn(&scheduler->processes)) {
        FOR_EACH_PROCESS (process, table)
            if (process != scheduler->processes.self &&
                (!process->is_absent || host_process_state(process->pid) != HOST_BUSY))
                process_examine(scheduler, process);
        table->next_survey = g_get_monotonic_time() + (int64_t)SURVEY_PERIOD * table->process_limit;
    }
    scheduler->host->await_woken_calls();
}

void processes_ask_all(Scheduler *scheduler)
{
    ProcessTable *table = scheduler->processes.table;

    process_survey(scheduler);
    if (!has_turn(&scheduler->processes) || atomic_exchange(&table->has_asked_all, true))
        return;
    FOR_EACH_PROCESS (process, table)
        process->has_news = true;
}
