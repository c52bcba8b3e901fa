/* The guest's clocks and sleeps, on the scheduler's time. */
#include "syscalls/scheduled/internal.h"

#include <sys/time.h>
#include <sys/times.h>

enum {
    /* The date is some moment of 2025. */
    FIRST_DATE = 1735689600,
    SECONDS_PER_YEAR = 365 * 24 * 60 * 60,
    NANOSECONDS_PER_TICK = NANOSECONDS / 100,

    /* A negative clock is the processor time of the id in its upper bits. */
    CLOCK_PER_THREAD = 4,
    CLOCK_ID_SHIFT = 3,
};

static uint64_t time_of_ended_threads;

int64_t time_of_timespec(uint64_t *time, struct timespec given)
{
    if (given.tv_sec < 0 || given.tv_nsec < 0 || given.tv_nsec >= NANOSECONDS)
        return -EINVAL;
    *time = (uint64_t)given.tv_sec >= INT64_MAX / NANOSECONDS ? UINT64_MAX
                                                              : (uint64_t)given.tv_sec * NANOSECONDS + given.tv_nsec;
    return 0;
}

int64_t copy_in_time(uint64_t *time, uint64_t address)
{
    struct timespec given;
    return COPY_IN(&given, address) ? time_of_timespec(time, given) : -EFAULT;
}

void clocks_note_ended_thread(const Task *task)
{
    time_of_ended_threads += task->run_time;
}

void clocks_after_fork_in_child(void)
{
    time_of_ended_threads = 0;
}

static uint64_t process_time(void)
{
    uint64_t time = time_of_ended_threads;
    for (const Task *task = scheduler->tasks; task; task = task->next)
        time += task->run_time;
    return time;
}

static uint64_t date(void)
{
    Random random = random_stream(scheduler->options.seed, STREAM_DATE);
    return (FIRST_DATE + random_below(&random, SECONDS_PER_YEAR)) * NANOSECONDS + scheduler->now;
}

/* Returns false for a clock that is not the scheduler's. `task` may be NULL. */
static bool read_clock(const Task *task, clockid_t clock, uint64_t *time)
{
    if (clock < 0) {
        pid_t id = ~(clock >> CLOCK_ID_SHIFT);
        task = id ? ids_find_task(id) : task;
        if (!task)
            return false;
        clock = clock & CLOCK_PER_THREAD ? CLOCK_THREAD_CPUTIME_ID : CLOCK_PROCESS_CPUTIME_ID;
    }
    switch (clock) {
    case CLOCK_REALTIME:
    case CLOCK_REALTIME_COARSE:
    case CLOCK_REALTIME_ALARM:
    case CLOCK_TAI:
        *time = date();
        return true;
    case CLOCK_MONOTONIC:
    case CLOCK_MONOTONIC_RAW:
    case CLOCK_MONOTONIC_COARSE:
    case CLOCK_BOOTTIME:
    case CLOCK_BOOTTIME_ALARM:
        *time = scheduler->now;
        return true;
    case CLOCK_PROCESS_CPUTIME_ID:
        *time = process_time();
        return true;
    case CLOCK_THREAD_CPUTIME_ID:
        *time = task ? task->run_time : 0;
        return true;
    default:
        return false;
    }
}

uint64_t deadline_at(const Task *task, clockid_t clock, uint64_t time)
{
    uint64_t shown = 0;
    read_clock(task, clock, &shown);
    return time == UINT64_MAX ? NO_DEADLINE : saturated_sum(scheduler->now, time > shown ? time - shown : 0);
}

int64_t scheduled_read_clock(uint32_t clock, uint64_t counter)
{
    uint64_t time;
    return read_clock(NULL, (clockid_t)clock, &time) ? (int64_t)(time - scheduler->now + counter) : -1;
}

int64_t scheduled_clock_gettime(Syscall *call)
{
    uint64_t time;
    if (!read_clock(task_of(call), (clockid_t)call->args[0], &time))
        return serve_as_usual(call);
    struct timespec answer = timespec_of(time);
    return COPY_OUT(call->args[1], &answer) ? 0 : -EFAULT;
}

static struct timeval timeval_of(uint64_t time)
{
    struct timespec finer = timespec_of(time);
    struct timeval coarser;
    TIMESPEC_TO_TIMEVAL(&coarser, &finer);
    return coarser;
}

int64_t scheduled_gettimeofday(Syscall *call)
{
    struct timeval answer = timeval_of(date());
    int64_t result = serve_as_usual(call);
    return result || !call->args[0] || COPY_OUT(call->args[0], &answer) ? result : -EFAULT;
}

int64_t scheduled_times(Syscall *call)
{
    struct tms answer = { .tms_utime = (clock_t)(process_time() / NANOSECONDS_PER_TICK) };
    if (call->args[0] && !COPY_OUT(call->args[0], &answer))
        return -EFAULT;
    return (int64_t)(scheduler->now / NANOSECONDS_PER_TICK);
}

int64_t scheduled_getrusage(Syscall *call)
{
    int who = (int)call->args[0];
    uint64_t time = 0;
    if (who != RUSAGE_SELF && who != RUSAGE_THREAD)
        return serve_as_usual(call);
    read_clock(task_of(call), who == RUSAGE_SELF ? CLOCK_PROCESS_CPUTIME_ID : CLOCK_THREAD_CPUTIME_ID, &time);
    struct rusage answer = { .ru_utime = timeval_of(time) };
    return COPY_OUT(call->args[1], &answer) ? 0 : -EFAULT;
}

/* ---- Waiting ---- */

static int64_t sleep_until(Syscall *call, uint64_t deadline, uint64_t remainder_address)
{
    if (call->thread->signals.attention)
        return RESULT_RESTART;
    if (scheduler_wait(task_of(call), (Wait){ .call = call->row->name, .deadline = deadline }) == WAIT_TIMED_OUT)
        return 0;
    struct timespec remainder = timespec_of(time_until(deadline));
    return !remainder_address || COPY_OUT(remainder_address, &remainder) ? -EINTR : -EFAULT;
}

int64_t scheduled_nanosleep(Syscall *call)
{
    uint64_t time;
    int64_t error = copy_in_time(&time, call->args[0]);
    return error ? error : sleep_until(call, saturated_sum(scheduler->now, time), call->args[1]);
}

int64_t scheduled_clock_nanosleep(Syscall *call)
{
    clockid_t clock = (clockid_t)call->args[0];
    uint64_t time;
    if (clock == CLOCK_THREAD_CPUTIME_ID || !read_clock(task_of(call), clock, &time))
        return serve_as_usual(call);
    int64_t error = copy_in_time(&time, call->args[2]);
    if (error)
        return error;
    if (call->args[1] & TIMER_ABSTIME)
        return sleep_until(call, deadline_at(task_of(call), clock, time), 0);
    return sleep_until(call, saturated_sum(scheduler->now, time), call->args[3]);
}

/* For a call that waits until a time on the host's clock, given at args[index]. */
static int64_t serve_with_host_deadline(Syscall *call, unsigned index, clockid_t clock)
{
    Task *task = task_of(call);
    uint64_t time, host_time = 0;
    struct timespec host;

    if (!call->args[index] || copy_in_time(&time, call->args[index]) != 0)
        return serve_as_usual(call);
    uint64_t deadline = deadline_at(task, clock, time);
    clock_gettime(clock, &host);
    time_of_timespec(&host_time, host);
    host = timespec_of(saturated_sum(host_time, time_until(deadline)));
    call->args[index] = (uintptr_t)&host;
    int64_t result = serve_as_usual(call);
    if (result == -ETIMEDOUT)
        scheduler_spend(task, time_until(deadline));
    return result;
}

int64_t scheduled_mq_timedsend(Syscall *call)
{
    return serve_with_host_deadline(call, 4, CLOCK_REALTIME);
}

int64_t scheduled_mq_timedreceive(Syscall *call)
{
    return serve_with_host_deadline(call, 4, CLOCK_REALTIME);
}
