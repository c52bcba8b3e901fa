/* What the files of this folder share. */
#pragma once

#include "syscalls/scheduled/scheduled.h"

#include <time.h>

enum {
    NANOSECONDS = 1000000000,
    MOST_INHERITED = 16,
};

extern Scheduler *scheduler;

static inline Task *task_of(const Syscall *call)
{
    return call->thread->task;
}

static inline int64_t serve_as_usual(Syscall *call)
{
    return call->row->handler(call);
}

static inline uint64_t saturated_sum(uint64_t a, uint64_t b)
{
    return a + b < a ? UINT64_MAX : a + b;
}

static inline struct timespec timespec_of(uint64_t time)
{
    return (struct timespec){ (time_t)(time / NANOSECONDS), (long)(time % NANOSECONDS) };
}

static inline uint64_t time_until(uint64_t deadline)
{
    return deadline > scheduler->now ? deadline - scheduler->now : 0;
}

/* ---- clocks.c ---- */

/* Returns 0, -EFAULT or -EINVAL. */
int64_t copy_in_time(uint64_t *time, uint64_t address);
int64_t time_of_timespec(uint64_t *time, struct timespec given);
/* When the clock will show this time, by the scheduler's. */
uint64_t deadline_at(const Task *task, clockid_t clock, uint64_t time);
void clocks_note_ended_thread(const Task *task);
void clocks_after_fork_in_child(void);

/* ---- timers.c ---- */

uint64_t timers_run(bool is_idle);
bool timers_are_armed(void);
void timers_forget(void);
/* The deadline and interval of alarm()'s timer. */
void timers_get_alarm(uint64_t alarm[2]);
void timers_set_alarm(const uint64_t alarm[2]);
/* After a read() of at least 8 bytes. */
void timers_note_read(int fd, uint64_t buffer);

/* ---- futex.c ---- */

/* Those on its robust list. */
void futexes_abandon_locks(const Task *task);
void futexes_note_ended_thread(Task *task);

/* Whether the handler of the signal that the thread has caught asks for that. */
bool signal_restarts_call(const GuestThread *thread);

/* ---- shared_futex.c ---- */

/* `deadline` takes the place of the call's timeout. */
int64_t shared_futex_serve(Syscall *call, uint64_t deadline);

/* ---- outside.c ---- */

/* The pipes and the like that came from outside the run. Until they are listed, all did. */
typedef struct Inherited {
    uint64_t is_listed, inodes[MOST_INHERITED];
} Inherited;

extern Inherited inherited;

/* These enclose each call of a thread that has a task. The second is also for one that has none. */
void outside_before_call(const Syscall *call);
void outside_after_call(const Syscall *call, int64_t result);
/* For a call that sleeps in the host's kernel. */
Outside outside_of_call(const Syscall *call);

/* ---- blocking.c ---- */

/* Returns once each task of the run that is away has either come back or is asleep again. */
void await_woken_calls(void);
/* The same for a signal that was just sent to this thread, or with 0 to any. */
void await_signal_taken(pid_t host_id);
void call_back(Task *task);
void blocking_after_fork_in_child(void);

/* ---- ids.c ---- */

void ids_init(uint64_t seed, pid_t first_process);
pid_t ids_first_process(void);
void ids_name_task(Task *task);
/* NULL if this process has no thread with that id. */
Task *ids_find_task(pid_t id);
/* Ids that the seed has chosen lie above all of the host's. Any other number is left as it is. */
pid_t id_for_host(pid_t id);
pid_t id_for_guest(pid_t host_id);
void ids_in_signal_for_guest(siginfo_t *info);
void ids_in_path_for_host(char *path);
/* Converts the ids in the arguments and the result. */
int64_t serve_with_host_ids(Syscall *call, int64_t (*serve)(Syscall *call));

/* ---- surroundings.c ---- */

void surroundings_init(uint64_t seed);
