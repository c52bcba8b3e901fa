/*
 * Timers run on the scheduler's time. The host's own stay disarmed until that says that they are due, and are then made
 * to expire at once, so that the host still sends the signal or makes the descriptor readable.
 */
#include "syscalls/scheduled/internal.h"

#include <poll.h>
#include <sys/time.h>
#include <sys/timerfd.h>

typedef enum TimerKind {
    TIMER_INTERVAL, /* Its id is ITIMER_REAL or the like. */
    TIMER_POSIX,
    TIMER_DESCRIPTOR,
} TimerKind;

typedef struct Timer {
    TimerKind kind;
    int id;
    clockid_t clock;
    uint64_t deadline, interval;
    uint64_t expirations; /* That a descriptor's reader has yet to hear of. */
} Timer;

static GSList *timers;

static Timer *find(TimerKind kind, int id)
{
    for (GSList *link = timers; link; link = link->next) {
        Timer *timer = link->data;
        if (timer->kind == kind && timer->id == id)
            return timer;
    }
    return NULL;
}

static void forget(Timer *timer)
{
    timers = g_slist_remove(timers, timer);
    g_free(timer);
}

static Timer *add(TimerKind kind, int id, clockid_t clock)
{
    Timer *timer = g_new(Timer, 1);

    forget(find(kind, id));
    *timer = (Timer){ .kind = kind, .id = id, .clock = clock, .deadline = NO_DEADLINE };
    timers = g_slist_append(timers, timer);
    return timer;
}

void timers_forget(void)
{
    g_slist_free_full(g_steal_pointer(&timers), g_free);
}

bool timers_are_armed(void)
{
    GSList *link = timers;
    while (link && ((const Timer *)link->data)->deadline == NO_DEADLINE)
        link = link->next;
    return link;
}

static void fire(const Timer *timer)
{
    static const int signals[] = { [ITIMER_REAL] = SIGALRM, [ITIMER_VIRTUAL] = SIGVTALRM, [ITIMER_PROF] = SIGPROF };
    struct itimerspec soon = { .it_value.tv_nsec = 1 };

    if (timer->kind == TIMER_DESCRIPTOR) {
        if (timerfd_settime(timer->id, 0, &soon, NULL) == 0)
            while (poll(&(struct pollfd){ .fd = timer->id, .events = POLLIN }, 1, 1) < 0 && errno == EINTR)
                continue;
        await_woken_calls();
        return;
    }
    if (timer->kind == TIMER_INTERVAL)
        kill(getpid(), signals[timer->id]);
    else if (syscall(SYS_timer_settime, timer->id, 0, &soon, NULL) == 0)
        while (syscall(SYS_timer_gettime, timer->id, &soon) == 0 && soon.it_value.tv_nsec)
            continue;
    await_signal_taken(0);
}

static bool counts_processor_time(const Timer *timer)
{
    return timer->clock < 0 || timer->clock == CLOCK_PROCESS_CPUTIME_ID || timer->clock == CLOCK_THREAD_CPUTIME_ID;
}

uint64_t timers_run(bool is_idle)
{
    uint64_t now = scheduler->now, next = NO_DEADLINE;

    for (GSList *link = timers; link; link = link->next) {
        Timer *timer = link->data;
        if (is_idle && counts_processor_time(timer))
            continue;
        if (timer->deadline <= now) {
            uint64_t count = timer->interval ? (now - timer->deadline) / timer->interval + 1 : 1;
            timer->deadline = timer->interval ? saturated_sum(timer->deadline, count * timer->interval) : NO_DEADLINE;
            timer->expirations += count;
            fire(timer);
        }
        next = MIN(next, timer->deadline);
    }
    return next;
}

static struct itimerspec setting_of(const Timer *timer)
{
    uint64_t left = timer->deadline == NO_DEADLINE ? 0 : MAX(time_until(timer->deadline), 1);
    return (struct itimerspec){ .it_interval = timespec_of(timer->interval), .it_value = timespec_of(left) };
}

static int64_t arm(const Task *task, Timer *timer, struct itimerspec setting, bool is_absolute)
{
    uint64_t time, interval;

    if (time_of_timespec(&time, setting.it_value) || time_of_timespec(&interval, setting.it_interval))
        return -EINVAL;
    timer->deadline = time == 0     ? NO_DEADLINE
                      : is_absolute ? deadline_at(task, timer->clock, time)
                                    : saturated_sum(scheduler->now, time);
    timer->interval = interval;
    timer->expirations = 0;
    return 0;
}

/* ---- setitimer() and alarm() ---- */

static Timer *interval_timer(int which)
{
    Timer *timer = find(TIMER_INTERVAL, which);

    if (timer || which < ITIMER_REAL || which > ITIMER_PROF)
        return timer;
    return add(TIMER_INTERVAL, which, which == ITIMER_REAL ? CLOCK_MONOTONIC : CLOCK_PROCESS_CPUTIME_ID);
}

void timers_get_alarm(uint64_t alarm[2])
{
    alarm[0] = interval_timer(ITIMER_REAL)->deadline;
    alarm[1] = interval_timer(ITIMER_REAL)->interval;
}

void timers_set_alarm(const uint64_t alarm[2])
{
    interval_timer(ITIMER_REAL)->deadline = alarm[0];
    interval_timer(ITIMER_REAL)->interval = alarm[1];
}

static int64_t copy_out_coarsely(uint64_t address, struct itimerspec setting)
{
    struct itimerval coarser;

    TIMESPEC_TO_TIMEVAL(&coarser.it_interval, &setting.it_interval);
    TIMESPEC_TO_TIMEVAL(&coarser.it_value, &setting.it_value);
    return COPY_OUT(address, &coarser) ? 0 : -EFAULT;
}

int64_t scheduled_getitimer(Syscall *call)
{
    const Timer *timer = interval_timer((int)call->args[0]);
    return timer ? copy_out_coarsely(call->args[1], setting_of(timer)) : -EINVAL;
}

int64_t scheduled_setitimer(Syscall *call)
{
    Timer *timer = interval_timer((int)call->args[0]);
    struct itimerval given = { 0 };
    struct itimerspec finer;

    if (call->args[1] && !COPY_IN(&given, call->args[1]))
        return -EFAULT;
    if (!timer || (uint64_t)given.it_value.tv_usec >= G_USEC_PER_SEC ||
        (uint64_t)given.it_interval.tv_usec >= G_USEC_PER_SEC)
        return -EINVAL;
    TIMEVAL_TO_TIMESPEC(&given.it_interval, &finer.it_interval);
    TIMEVAL_TO_TIMESPEC(&given.it_value, &finer.it_value);
    struct itimerspec old = setting_of(timer);
    int64_t error = arm(task_of(call), timer, finer, false);
    return error || !call->args[2] ? error : copy_out_coarsely(call->args[2], old);
}

/* ---- POSIX timers and descriptors, whose calls take the same arguments ---- */

static int64_t get_time(Syscall *call, TimerKind kind)
{
    const Timer *timer = find(kind, (int)call->args[0]);

    if (!timer)
        return serve_as_usual(call);
    struct itimerspec setting = setting_of(timer);
    return COPY_OUT(call->args[1], &setting) ? 0 : -EFAULT;
}

static int64_t set_time(Syscall *call, TimerKind kind)
{
    Timer *timer = find(kind, (int)call->args[0]);
    struct itimerspec given;

    if (!timer)
        return serve_as_usual(call);
    if (!COPY_IN(&given, call->args[2]))
        return -EFAULT;
    if (kind == TIMER_DESCRIPTOR && timerfd_settime(timer->id, 0, &(struct itimerspec){ 0 }, NULL) != 0)
        return -errno;
    struct itimerspec old = setting_of(timer);
    int64_t error = arm(task_of(call), timer, given, call->args[1] & TIMER_ABSTIME);
    return error || !call->args[3] || COPY_OUT(call->args[3], &old) ? error : -EFAULT;
}

int64_t scheduled_timer_create(Syscall *call)
{
    clockid_t clock = (clockid_t)call->args[0];
    struct sigevent event;
    int id;

    if (call->args[1] && COPY_IN(&event, call->args[1]) && event.sigev_notify == SIGEV_THREAD_ID) {
        event._sigev_un._tid = id_for_host(event._sigev_un._tid);
        call->args[1] = (uintptr_t)&event;
    }
    if (counts_processor_time(&(Timer){ .clock = clock }))
        call->args[0] = CLOCK_MONOTONIC;
    int64_t result = serve_as_usual(call);
    if (result == 0 && COPY_IN(&id, call->args[2]))
        add(TIMER_POSIX, id, clock);
    return result;
}

int64_t scheduled_timer_settime(Syscall *call)
{
    return set_time(call, TIMER_POSIX);
}

int64_t scheduled_timer_gettime(Syscall *call)
{
    return get_time(call, TIMER_POSIX);
}

int64_t scheduled_timer_delete(Syscall *call)
{
    forget(find(TIMER_POSIX, (int)call->args[0]));
    return serve_as_usual(call);
}

int64_t scheduled_timerfd_create(Syscall *call)
{
    int64_t fd = serve_as_usual(call);

    if (fd >= 0)
        add(TIMER_DESCRIPTOR, (int)fd, (clockid_t)call->args[0]);
    return fd;
}

int64_t scheduled_timerfd_settime(Syscall *call)
{
    return set_time(call, TIMER_DESCRIPTOR);
}

int64_t scheduled_timerfd_gettime(Syscall *call)
{
    return get_time(call, TIMER_DESCRIPTOR);
}

int64_t scheduled_close(Syscall *call)
{
    forget(find(TIMER_DESCRIPTOR, (int)call->args[0]));
    return serve_as_usual(call);
}

void timers_note_read(int fd, uint64_t buffer)
{
    Timer *timer = find(TIMER_DESCRIPTOR, fd);

    if (timer && timer->expirations) {
        COPY_OUT(buffer, &timer->expirations);
        timer->expirations = 0;
    }
}
