/* Processes that take turns under --schedule. The host kernel runs the same cases, but for one that would take hours.
 */
#define SUITE_OPTIONS "--schedule=1 --time-limit=50"
#include "tests/guests/linux_test.h"

#include <poll.h>
#include <semaphore.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <time.h>

static atomic_int caught;

static void note_signal(int number, siginfo_t *info, void *context)
{
    (void)info;
    (void)context;
    caught = number;
}

static pid_t start_spinner(atomic_int *counter)
{
    pid_t child = fork();
    if (child == 0)
        for (;;)
            ++*counter;
    return child;
}

static void await_change(const atomic_int *counter)
{
    for (int seen = *counter; *counter == seen;)
        continue;
}

TEST(a_spinning_child_is_stopped_continued_and_killed)
{
    atomic_int *counter = (atomic_int *)new_pages(1, RW, MAP_SHARED);
    pid_t child = start_spinner(counter);
    int status;

    await_change(counter);
    CHECK_OK(kill(child, SIGSTOP));
    CHECK_EQ(waitpid(child, &status, WUNTRACED), child);
    CHECK(WIFSTOPPED(status));
    int seen = *counter;
    usleep(2000);
    CHECK_EQ(*counter, seen);
    CHECK_OK(kill(child, SIGCONT));
    await_change(counter);
    CHECK_OK(kill(child, SIGKILL));
    status = status_of(child);
    CHECK_KILLED(status, SIGKILL);
}

TEST(a_child_stops_or_kills_itself_in_its_turn)
{
    pid_t child = fork();
    int status;

    if (child == 0) {
        raise(SIGSTOP);
        raise(SIGKILL);
    }
    CHECK_EQ(waitpid(child, &status, WUNTRACED), child);
    CHECK(WIFSTOPPED(status));
    CHECK_OK(kill(child, SIGCONT));
    status = status_of(child);
    CHECK_KILLED(status, SIGKILL);
}

TEST(a_signal_interrupts_a_wait_for_a_child_unless_it_restarts)
{
    on_signal(SIGALRM, 0, note_signal);
    pid_t child = fork();
    if (child == 0)
        _exit(pause());
    start_timer(2000, 2000);
    CHECK_ERRNO(waitpid(child, NULL, 0), EINTR);
    kill(child, SIGKILL);
    on_signal(SIGALRM, SA_RESTART, note_signal);
    status_of(child);

    child = fork();
    if (child == 0)
        _exit(usleep(20000));
    siginfo_t info;
    CHECK_OK(waitid(P_PID, child, &info, WEXITED));
    CHECK_EQ(info.si_pid, child);
}

TEST(a_wait_gets_the_child_whose_signal_interrupts_it)
{
    on_signal(SIGCHLD, 0, note_signal);
    pid_t child = fork();
    if (child == 0)
        _exit(usleep(20000) + 3);
    CHECK_EXITS(status_of(child), 3);
    CHECK_EQ(caught, SIGCHLD);
}

TEST(a_shared_semaphore_wakes_and_times_out)
{
    sem_t *semaphore = (sem_t *)new_pages(1, RW, MAP_SHARED);
    struct timespec limit;

    CHECK_OK(sem_init(semaphore, true, 0));
    CHECK_OK(clock_gettime(CLOCK_REALTIME, &limit));
    CHECK_ERRNO(sem_timedwait(semaphore, &limit), ETIMEDOUT);
    pid_t child = fork();
    if (child == 0)
        _exit(usleep(2000) + sem_post(semaphore));
    limit.tv_sec += 30;
    CHECK_OK(sem_timedwait(semaphore, &limit));
    CHECK_EXITS(status_of(child), 0);
}

TEST(a_robust_mutex_passes_from_a_killed_process)
{
    pthread_mutex_t *mutex = (pthread_mutex_t *)new_pages(1, RW, MAP_SHARED);
    atomic_int *is_held = (atomic_int *)(mutex + 1);
    pthread_mutexattr_t attributes;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    CHECK_EQ(pthread_mutex_init(mutex, &attributes), 0);
    if (fork() == 0) {
        pthread_mutex_lock(mutex);
        *is_held = true;
        usleep(2000);
        raise(SIGKILL);
    }
    while (!*is_held)
        sched_yield();
    CHECK_EQ(pthread_mutex_lock(mutex), EOWNERDEAD);
}

TEST(a_program_of_the_hosts_runs_between_two_guests)
{
    int in[2], out[2];
    char text[4] = "";

    CHECK_OK(pipe2(in, O_CLOEXEC));
    CHECK_OK(pipe2(out, O_CLOEXEC));
    pid_t copier = fork();
    if (copier == 0) {
        dup2(in[0], STDIN_FILENO);
        dup2(out[1], STDOUT_FILENO);
        CHECK_OK(execl("/bin/cat", "cat", NULL));
    }
    if (fork() == 0)
        _exit(usleep(2000) + write(in[1], "abc", 3) != 3);
    close(in[1]);
    CHECK_EQ(read(out[0], text, 3), 3);
    CHECK_STRING(text, "abc");
    CHECK_EXITS(status_of(copier), 0);
}

TEST(a_process_goes_on_after_the_host_refuses_its_program)
{
    create_file("junk", 0700, "\177ELF junk");
    pid_t child = fork();
    if (child == 0) {
        CHECK_ERRNO(execl("junk", "junk", NULL), ENOEXEC);
        _exit(usleep(2000));
    }
    CHECK_EXITS(status_of(child), 0);
}

TEST(a_child_of_vfork_may_wait_for_another_process)
{
    posix_spawn_file_actions_t actions;
    pid_t reader;

    if (role())
        _exit(getchar());
    CHECK_OK(mkfifo("fifo", 0600));
    if (fork() == 0)
        _exit(usleep(2000) + write(open("fifo", O_WRONLY), "\7", 1) != 1);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "fifo", O_RDONLY, 0);
    CHECK_EQ(posix_spawn(&reader, test_argv[0], &actions, NULL,
                         (char *[]){ test_argv[0], test_argv[1], "reader", NULL }, environ),
             0);
    CHECK_EXITS(status_of(reader), 7);
}

TEST(an_orphan_is_signalled_and_passes_to_its_reaper)
{
    int ready[2], status;
    char byte;

    CHECK_OK(prctl(PR_SET_CHILD_SUBREAPER, 1));
    CHECK_OK(pipe(ready));
    pid_t child = fork();
    if (child == 0) {
        if (fork() != 0)
            _exit(read(ready[0], &byte, 1) != 1);
        prctl(PR_SET_PDEATHSIG, SIGUSR1);
        CHECK_EQ(write(ready[1], "", 1), 1);
        for (;;)
            sleep(10);
    }
    CHECK_EXITS(status_of(child), 0);
    CHECK_OK(wait(&status));
    CHECK_KILLED(status, SIGUSR1);
}

TEST(a_hundred_children_wait_at_once)
{
    int ends[2], status;
    char byte;

    CHECK_OK(pipe(ends));
    for (int i = 0; i < 100; i++)
        if (fork() == 0)
            _exit(close(ends[1]) + (int)read(ends[0], &byte, 1));
    close(ends[1]);
    for (int i = 0; i < 100; i++) {
        CHECK_OK(wait(&status));
        CHECK_EXITS(status, 0);
    }
}

#ifdef __aarch64__
TEST(processes_share_one_clock_and_skip_idle_time)
{
    time_t before = time(NULL);
    int ends[2];

    CHECK_OK(pipe(ends));
    pid_t child = fork();
    if (child == 0)
        _exit((int)sleep(10000));
    close(ends[1]);
    struct pollfd end = { .fd = ends[0], .events = POLLIN };
    CHECK_EQ(poll(&end, 1, 9000 * 1000), 0);
    CHECK_EQ(poll(&end, 1, 9000 * 1000), 1);
    CHECK_EXITS(status_of(child), 0);
    CHECK_EQ((time(NULL) - before) / 10, 1000);
}
#endif
