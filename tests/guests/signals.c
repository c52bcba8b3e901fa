/* Signals that are sent: masks, queues, restarts and stacks. */
#include "tests/guests/linux_test.h"

#include <fenv.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unwind.h>

#pragma GCC diagnostic ignored "-Wunused-parameter" /* Every handler has three. */

static atomic_int calls;
static siginfo_t last;
static sigset_t mask_inside;
static int ends[2];

static void count(int number, siginfo_t *info, void *context)
{
    last = *info;
    sigprocmask(SIG_BLOCK, NULL, &mask_inside);
    calls++;
}

TEST(handler_runs_under_its_mask_and_the_old_one_returns)
{
    struct sigaction action = { .sa_sigaction = count, .sa_flags = SA_SIGINFO, .sa_mask = only(SIGSEGV) };
    CHECK_OK(sigaction(SIGUSR1, &action, NULL));
    change_mask(SIG_BLOCK, SIGHUP);
    CHECK_OK(kill(getpid(), SIGUSR1));
    CHECK_EQ(calls, 1);
    CHECK_EQ(last.si_code, SI_USER);
    CHECK_EQ(last.si_pid, getpid());
    CHECK(sigismember(&mask_inside, SIGUSR1) && sigismember(&mask_inside, SIGSEGV) &&
          sigismember(&mask_inside, SIGHUP));
    CHECK(!sigismember(&mask_inside, SIGUSR2));
    CHECK(is_blocked(SIGHUP) && !is_blocked(SIGUSR1) && !is_blocked(SIGSEGV));
}

TEST(nodefer_and_resethand_are_honoured)
{
    struct sigaction now;
    on_signal(SIGUSR1, SA_NODEFER | SA_RESETHAND, count);
    raise(SIGUSR1);
    CHECK(!sigismember(&mask_inside, SIGUSR1));
    CHECK_OK(sigaction(SIGUSR1, NULL, &now));
    CHECK(now.sa_handler == SIG_DFL);
}

TEST(bad_numbers_and_sizes_are_refused)
{
    uint64_t action[4] = { 0 };
    CHECK_ERRNO(syscall(SYS_rt_sigaction, 0, NULL, action, 8), EINVAL);
    CHECK_ERRNO(syscall(SYS_rt_sigaction, 65, NULL, action, 8), EINVAL);
    CHECK_ERRNO(syscall(SYS_rt_sigaction, SIGKILL, action, NULL, 8), EINVAL);
    CHECK_ERRNO(syscall(SYS_rt_sigaction, SIGHUP, action, NULL, 16), EINVAL);
    CHECK_ERRNO(syscall(SYS_rt_sigprocmask, 7, action, NULL, 8), EINVAL);
    CHECK_OK(syscall(SYS_rt_sigaction, SIGKILL, NULL, action, 8));
}

static void do_nothing(int index)
{
}

/* The host's C library wants 32 and 33 for itself, and takes 33 when it starts a thread. */
TEST(every_real_time_signal_can_be_handled)
{
    uint64_t action[4];
    on_signal(SIGUSR1, 0, count);
    CHECK_OK(syscall(SYS_rt_sigaction, SIGUSR1, NULL, action, 8));
    run_threads(1, do_nothing);
    for (int number = 32; number <= 64; number++)
        CHECK_OK(syscall(SYS_rt_sigaction, number, action, NULL, 8));
    run_threads(1, do_nothing);
    for (int number = 32; number <= 64; number++) {
        CHECK_OK(tgkill(getpid(), gettid(), number));
        CHECK_EQ(last.si_signo, number);
    }
}

static void set_own_id(int index)
{
    CHECK_OK(setuid(getuid()));
}

TEST(setuid_reaches_every_thread)
{
    run_threads(4, set_own_id);
}

static void expect_in_order(int number, siginfo_t *info, void *context)
{
    CHECK_EQ(info->si_value.sival_int, calls++);
}

TEST(queued_signals_keep_their_order)
{
    on_signal(SIGRTMAX, 0, expect_in_order);
    change_mask(SIG_BLOCK, SIGRTMAX);
    for (int i = 0; i < 100; i++)
        CHECK_OK(sigqueue(getpid(), SIGRTMAX, (union sigval){ .sival_int = i }));
    change_mask(SIG_UNBLOCK, SIGRTMAX);
    CHECK_EQ(calls, 100);
}

/* tmemu keeps the first three unblocked on the host. */
static const int sample_signals[] = { SIGSEGV, SIGBUS, SIGTRAP, SIGILL, SIGUSR1 };
enum {
    SAMPLE_COUNT = sizeof sample_signals / sizeof *sample_signals
};

TEST(blocked_signal_stays_pending_until_it_is_wanted)
{
    for (int i = 0; i < SAMPLE_COUNT; i++) {
        int number = sample_signals[i];
        sigset_t pending, set = only(number), none = only(SIGHUP);
        calls = 0;
        on_signal(number, 0, count);
        change_mask(SIG_BLOCK, number);

        raise(number);
        CHECK_OK(sigpending(&pending));
        CHECK(sigismember(&pending, number));
        CHECK_EQ(sigwaitinfo(&set, NULL), number);
        CHECK_EQ(calls, 0);

        raise(number);
        CHECK_ERRNO(sigsuspend(&none), EINTR);
        CHECK_EQ(calls, 1);
        CHECK(is_blocked(number) && sigismember(&mask_inside, SIGHUP) && !is_blocked(SIGHUP));

        raise(number);
        raise(number);
        change_mask(SIG_UNBLOCK, number);
        CHECK_EQ(calls, 2);
    }
}

TEST(blocked_or_ignored_sigsegv_does_not_interrupt_a_wait)
{
    signal(SIGBUS, SIG_IGN);
    change_mask(SIG_BLOCK, SIGSEGV);
    CHECK_OK(pipe(ends));
    pid_t child = fork();
    if (child == 0) {
        usleep(20000);
        kill(getppid(), SIGSEGV);
        kill(getppid(), SIGBUS);
        usleep(20000);
        _exit(write(ends[1], "x", 1));
    }
    CHECK_EQ(poll(&(struct pollfd){ ends[0], POLLIN, 0 }, 1, -1), 1);
    CHECK_EXITS(status_of(child), 1);
}

TEST(waits_take_a_mask_of_their_own)
{
    sigset_t none = only(SIGHUP);
    struct epoll_event event;
    on_signal(SIGUSR1, SA_RESTART, count);
    change_mask(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    CHECK_ERRNO(ppoll(NULL, 0, NULL, &none), EINTR);
    raise(SIGUSR1);
    CHECK_ERRNO(pselect(0, NULL, NULL, NULL, NULL, &none), EINTR);
    raise(SIGUSR1);
    CHECK_ERRNO(epoll_pwait(epoll_create1(0), &event, 1, -1, &none), EINTR);
    CHECK_EQ(calls, 3);
    CHECK(is_blocked(SIGUSR1) && sigismember(&mask_inside, SIGHUP) && !is_blocked(SIGHUP));
}

TEST(signalfd_reads_a_blocked_signal)
{
    static const int numbers[] = { SIGUSR2, SIGABRT };
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) {
        sigset_t set = only(numbers[i]);
        struct signalfd_siginfo info;
        change_mask(SIG_BLOCK, numbers[i]);
        raise(numbers[i]);
        CHECK_EQ(read(signalfd(-1, &set, 0), &info, sizeof info), sizeof info);
        CHECK_EQ(info.ssi_signo, numbers[i]);
    }
}

static void feed_pipe(int number, siginfo_t *info, void *context)
{
    CHECK_EQ(write(ends[1], "x", 1), 1);
}

TEST(sa_restart_restarts_read_but_never_a_sleep)
{
    char byte;
    struct timespec left = { 0 };
    CHECK_OK(pipe(ends));
    on_signal(SIGALRM, SA_RESTART, feed_pipe);
    start_timer(5000, 0);
    CHECK_EQ(read(ends[0], &byte, 1), 1);

    on_signal(SIGALRM, SA_RESTART, count);
    start_timer(5000, 5000);
    CHECK_ERRNO(nanosleep(&(struct timespec){ .tv_sec = 100 }, &left), EINTR);
    CHECK(left.tv_sec > 10);
    on_signal(SIGALRM, 0, count);
    CHECK_ERRNO(read(ends[0], &byte, 1), EINTR);
    start_timer(0, 0);
}

/* The timer sweeps across the way from the guest's last instruction into the host kernel. A lost signal hangs it. */
TEST(signal_on_the_way_into_a_blocking_call_is_delivered)
{
    char byte;
    CHECK_OK(pipe(ends));
    on_signal(SIGALRM, SA_RESTART, feed_pipe);
    for (int round = 0; round < 10000; round++) {
        start_timer(1 + round % 13, 0);
        for (volatile int turn = 0; turn < round * 7 % 4001; turn++)
            continue;
        CHECK_EQ(read(ends[0], &byte, 1), 1);
    }
}

static volatile sig_atomic_t is_critical;

static void refuse_in_critical_section(int number, siginfo_t *info, void *context)
{
    CHECK(!is_critical);
    calls++;
}

TEST(no_handler_runs_once_its_signal_is_blocked)
{
    on_signal(SIGALRM, 0, refuse_in_critical_section);
    start_timer(100, 100);
    while (calls < 2000) {
        change_mask(SIG_BLOCK, SIGALRM);
        is_critical = true;
        getppid();
        is_critical = false;
        change_mask(SIG_UNBLOCK, SIGALRM);
    }
    start_timer(0, 0);
}

enum {
    STORM_THREADS = 4,
    STORM_SIGNALS = 1000
};

static void send_and_await_storm(int index)
{
    for (int i = 0; i < STORM_SIGNALS; i++)
        while (sigqueue(getpid(), SIGRTMIN + i % 2, (union sigval){ 0 }) != 0)
            CHECK_EQ(errno, EAGAIN);
    while (calls < STORM_THREADS * STORM_SIGNALS)
        sched_yield();
}

TEST(storm_of_queued_signals_loses_none)
{
    on_signal(SIGRTMIN, SA_RESTART, count);
    on_signal(SIGRTMIN + 1, SA_RESTART, count);
    run_threads(STORM_THREADS, send_and_await_storm);
    CHECK_EQ(calls, STORM_THREADS * STORM_SIGNALS);
}

TEST(signal_reaches_a_loop_that_makes_no_call)
{
    on_signal(SIGALRM, 0, count);
    start_timer(1000, 1000);
    uint64_t turns = 0, sum = 0;
    while (atomic_load_explicit(&calls, memory_order_relaxed) < 50)
        sum += 2 * turns++ + 1;
    start_timer(0, 0);
    CHECK_EQ(sum, turns * turns);
}

static void upset_floating_point(int number, siginfo_t *info, void *context)
{
    fesetround(FE_DOWNWARD);
    feclearexcept(FE_ALL_EXCEPT);
    feraiseexcept(FE_OVERFLOW);
}

TEST(floating_point_environment_comes_back_after_a_handler)
{
    volatile double one = 1, zero = 0;
    on_signal(SIGUSR1, 0, upset_floating_point);
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    one = one / zero;
    raise(SIGUSR1);
    CHECK_EQ(fegetround(), FE_UPWARD);
    CHECK_EQ(fetestexcept(FE_ALL_EXCEPT), FE_DIVBYZERO);
}

static char other_stack[1 << 16];
static stack_t stack_inside;

static void look_at_stack(int number, siginfo_t *info, void *context)
{
    CHECK((size_t)((char *)&number - other_stack) < sizeof other_stack);
    CHECK_EQ(((ucontext_t *)context)->uc_stack.ss_sp, other_stack);
    CHECK_OK(sigaltstack(NULL, &stack_inside));
    if (stack_inside.ss_flags == SS_ONSTACK)
        CHECK_ERRNO(sigaltstack(&(stack_t){ .ss_flags = SS_DISABLE }, NULL), EPERM);
}

TEST(alternate_stack_follows_the_kernels_rules)
{
    const int autodisarm = (int)(1U << 31);
    stack_t stack = { .ss_sp = other_stack, .ss_size = sizeof other_stack };
    CHECK_ERRNO(sigaltstack(&(stack_t){ .ss_sp = other_stack, .ss_size = 100 }, NULL), ENOMEM);
    CHECK_ERRNO(sigaltstack(&(stack_t){ other_stack, 64, sizeof other_stack }, NULL), EINVAL);
    CHECK_OK(sigaltstack(&stack, NULL));
    on_signal(SIGUSR1, SA_ONSTACK, look_at_stack);
    raise(SIGUSR1);
    CHECK_EQ(stack_inside.ss_flags, SS_ONSTACK);

    stack.ss_flags = autodisarm;
    CHECK_OK(sigaltstack(&stack, NULL));
    raise(SIGUSR1);
    CHECK_EQ(stack_inside.ss_flags, SS_DISABLE);
    CHECK_OK(sigaltstack(NULL, &stack));
    CHECK_EQ(stack.ss_flags, autodisarm);
    CHECK_EQ(stack.ss_size, sizeof other_stack);
}

static void raise_from_here(void);

static _Unwind_Reason_Code look_for_raiser(struct _Unwind_Context *frame, void *unused)
{
    calls += _Unwind_GetRegionStart(frame) == (uintptr_t)raise_from_here;
    return _URC_NO_REASON;
}

static void walk_stack(int number, siginfo_t *info, void *context)
{
    _Unwind_Backtrace(look_for_raiser, NULL);
}

__attribute__((noinline)) static void raise_from_here(void)
{
    CHECK_OK(raise(SIGUSR1));
}

TEST(unwinder_passes_through_a_signal_frame)
{
    on_signal(SIGUSR1, 0, walk_stack);
    raise_from_here();
    CHECK_EQ(calls, 1);
}

TEST(default_actions_stop_continue_and_kill)
{
    int status;
    pid_t child = fork();
    if (child == 0) {
        raise(SIGWINCH);
        raise(SIGSTOP);
        for (;;)
            pause();
    }
    CHECK_EQ(waitpid(child, &status, WUNTRACED), child);
    CHECK(WIFSTOPPED(status));
    CHECK_OK(kill(child, SIGCONT));
    CHECK_OK(kill(child, SIGQUIT));
    status = status_of(child);
    CHECK_KILLED(status, SIGQUIT);
}

TEST(nocldwait_leaves_no_zombie)
{
    CHECK_OK(sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL, .sa_flags = SA_NOCLDWAIT }, NULL));
    if (fork() == 0)
        _exit(0);
    CHECK_ERRNO(wait(NULL), ECHILD);
}

TEST(posix_timer_signals_the_chosen_thread)
{
    timer_t timer;
    struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGRTMAX, .sigev_value.sival_int = 77 };
    event._sigev_un._tid = gettid();
    on_signal(SIGRTMAX, 0, count);
    CHECK_OK(timer_create(CLOCK_MONOTONIC, &event, &timer));
    CHECK_OK(timer_settime(timer, 0, &(struct itimerspec){ .it_value.tv_nsec = 1000 }, NULL));
    while (!calls)
        sched_yield();
    CHECK_EQ(last.si_code, SI_TIMER);
    CHECK_EQ(last.si_value.sival_int, 77);
}

/* Crash reporters pass a fault on like this. */
TEST(process_may_send_itself_the_siginfo_of_a_fault)
{
    for (int i = 0; i < SAMPLE_COUNT; i++) {
        siginfo_t info = { .si_signo = sample_signals[i], .si_code = 1 };
        info.si_addr = &info;
        on_signal(sample_signals[i], 0, count);
        CHECK_OK(syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), sample_signals[i], &info));
        CHECK_EQ(calls, i + 1);
        CHECK_EQ(last.si_addr, &info);
    }
}

TEST(exec_keeps_masks_pending_signals_and_ignoring)
{
    sigset_t pending;
    if (!role()) {
        signal(SIGBUS, SIG_IGN);
        signal(SIGQUIT, SIG_IGN);
        signal(SIGPIPE, SIG_IGN);
        on_signal(SIGUSR1, 0, count);
        change_mask(SIG_BLOCK, SIGSEGV);
        change_mask(SIG_BLOCK, SIGTERM);
        raise(SIGSEGV);
        raise(SIGTERM);
        exec_again("after");
    }
    CHECK(signal(SIGBUS, SIG_DFL) == SIG_IGN && signal(SIGQUIT, SIG_DFL) == SIG_IGN);
    CHECK(signal(SIGPIPE, SIG_DFL) == SIG_IGN && signal(SIGUSR1, SIG_DFL) == SIG_DFL);
    CHECK(is_blocked(SIGSEGV) && is_blocked(SIGTERM) && !is_blocked(SIGTRAP));
    CHECK_OK(sigpending(&pending));
    CHECK(sigismember(&pending, SIGSEGV) && sigismember(&pending, SIGTERM));
}

static atomic_int arrivals;

static void count_arrival(int number, siginfo_t *info, void *context)
{
    arrivals += info->si_code == SI_TKILL && info->si_pid == getpid();
}

static void *spin_for_ever(void *counter)
{
    for (;;)
        ++*(volatile long *)counter;
    return NULL;
}

/* Under an emulator, each change of code interrupts the other threads. */
static void *keep_changing_code(void *unused)
{
    for (uint32_t *code = (uint32_t *)new_pages(1, RW | PROT_EXEC, MAP_PRIVATE); code;) {
#ifdef __aarch64__
        *code = 0xd65f03c0; /* ret */
#else
        *code = 0xc3;
#endif
        __builtin___clear_cache((char *)code, (char *)(code + 1));
        ((void (*)(void))code)();
    }
    return unused;
}

TEST(signals_that_an_emulator_needs_too_all_arrive)
{
    static long counter;
    pthread_t target, other;

    on_signal(SIGBUS, 0, count_arrival);
    on_signal(SIGTRAP, 0, count_arrival);
    CHECK_EQ(pthread_create(&target, NULL, spin_for_ever, &counter), 0);
    CHECK_EQ(pthread_create(&other, NULL, keep_changing_code, NULL), 0);
    for (int sent = 0; sent < 600; sent++) {
        CHECK_EQ(pthread_kill(target, sent % 2 ? SIGBUS : SIGTRAP), 0);
        while (arrivals == sent)
            usleep(20);
        CHECK_EQ(arrivals, sent + 1);
    }
}

TEST(full_queue_of_signals_brings_no_stray_one)
{
    static long counter;
    pthread_t thread;

    CHECK_OK(setrlimit(RLIMIT_SIGPENDING, &(struct rlimit){ 0, 0 }));
    CHECK_EQ(pthread_create(&thread, NULL, spin_for_ever, &counter), 0);
    for (int i = 0; i < 20; i++) {
        for (long before = counter; *(volatile long *)&counter == before;)
            sched_yield();
        pid_t child = fork();
        if (child == 0)
            _exit(0);
        CHECK_EXITS(status_of(child), 0);
    }
}
