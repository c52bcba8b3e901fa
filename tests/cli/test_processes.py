"""One schedule covers a whole process tree, and a run in which nothing can wake a sleeper ends at once."""

import os
import signal
import subprocess

import pytest

from tests.programs import TMEMU, plain_environment, run

GUEST = r"""
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/select.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define IS(name) !strcmp(argv[1], name)
enum { MEMORY = 20, READ_END, WRITE_END };
static struct { volatile unsigned long hash; sem_t turnstile; } *shared;

static void on_signal(int number) { if (shared) shared->hash = shared->hash * 7 + number; }
static void map(int fd, int flags) { shared = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | flags, fd, 0); }
static long now(void) { struct timespec t; clock_gettime(CLOCK_BOOTTIME, &t); return t.tv_sec * 1e9 + t.tv_nsec; }

static void *mingle(void *id)
{
    for (int i = 0; i < 400; i++) {
        shared->hash = shared->hash * 31 + (long)id;
        if (i % 20 == 0) write(WRITE_END, &id, 1);
        if (i % 50 == 0) { while (sem_wait(&shared->turnstile)); sched_yield(); sem_post(&shared->turnstile); }
        if (i % 90 == 0) kill(getppid(), SIGUSR1);
    }
    return id;
}

/* Children of every kind, which meet in shared memory, a pipe, a futex and signals. */
static void mingle_processes(char *program)
{
    int ends[2], status;
    char bytes[99];
    pthread_t thread;
    dup2(memfd_create("", 0), MEMORY), ftruncate(MEMORY, 4096), map(MEMORY, 0), sem_init(&shared->turnstile, 1, 1);
    pipe(ends), dup2(ends[0], READ_END), dup2(ends[1], WRITE_END), close(ends[1]);
    signal(SIGUSR1, on_signal), signal(SIGCHLD, on_signal);
    if (!fork())
        pthread_create(&thread, 0, mingle, (void *)'a'), mingle((void *)'b'), pthread_join(thread, 0), _exit(1);
    if (!fork()) execl(program, program, "mingler", "c", NULL);
    posix_spawn(&status, program, 0, 0, (char *[]){ program, "mingler", "d", 0 }, environ);
    close(WRITE_END);
    for (int size; (size = read(READ_END, bytes, sizeof bytes)) > 0;) printf("%.*s ", size, bytes);
    while (wait(&status) > 0) printf("%x ", status);
    printf("%lx %ld\n", shared->hash, now());
}

static int wait_on(const char *call, int fd)
{
    struct epoll_event event = { EPOLLIN };
    int inner = epoll_create1(0), outer = epoll_create1(0);
    char bytes[128];
    fd_set set = { 0 };
    epoll_ctl(inner, EPOLL_CTL_ADD, fd, &event), epoll_ctl(outer, EPOLL_CTL_ADD, inner, &event), FD_SET(fd, &set);
    fputs("waiting\n", stderr);
    return (!strcmp(call, "epoll") ? epoll_wait(outer, &event, 1, -1)
            : !strcmp(call, "poll") ? poll(&(struct pollfd){ fd, POLLIN }, 1, -1)
            : !strcmp(call, "select") ? select(fd + 1, &set, 0, 0, 0) : read(fd, bytes, sizeof bytes)) <= 0;
}

int main(int argc, char **argv)
{
    int ends[2], number;
    sigset_t set = { 0 };
    sigaddset(&set, argc > 2 && !strcmp(argv[2], "term") ? SIGTERM : SIGUSR2), sigprocmask(SIG_BLOCK, &set, 0);
    if (IS("mingle")) mingle_processes(argv[0]);
    if (IS("mingler")) map(MEMORY, 0), mingle((void *)(long)*argv[2]), _exit(*argv[2]);
    if (IS("race")) {
        map(-1, MAP_ANONYMOUS);
        pid_t child = fork();
        if (argc > 2) __atomic_fetch_add(&shared->hash, 1, __ATOMIC_RELAXED); else shared->hash++;
        return child && wait(0) && shared->hash != 2;
    }
    if (IS("time")) {
        long before = now();
        pid_t child = fork();
        for (int i = 0; i < 1000000; i++) __asm__ volatile("");
        long own = now() - before;
        if (child) wait(0), printf("%ld %ld\n", own, now() - before);
    }
    if (IS("spin")) { if (fork()) wait(0); else for (volatile long i = 0;; i++); }
    if (IS("victim")) {
        if (!fork()) { dprintf(2, "%d\n", getpid()); for (volatile long i = 0;; i++) if (argc > 2) sleep(1); }
        return waitpid(-1, &number, WUNTRACED) < 0 || (WIFSTOPPED(number) && kill(0, SIGKILL));
    }
    if (IS("pipe")) return pipe(ends), wait_on(argv[2], ends[0]);
    if (IS("socket")) return socketpair(AF_UNIX, SOCK_STREAM, 0, ends), wait_on(argv[2], ends[0]);
    if (IS("eventfd")) return wait_on(argv[2], eventfd(0, 0));
    if (IS("signalfd")) return wait_on(argv[2], signalfd(-1, &set, 0));
    if (IS("sigwait")) return fputs("waiting\n", stderr), sigwait(&set, &number);
    if (IS("pause")) pause();
    if (IS("semaphore")) map(-1, MAP_ANONYMOUS), sem_init(&shared->turnstile, 1, 0), sem_wait(&shared->turnstile);
    if (IS("family")) return pipe(ends), fork() ? !wait(0) : wait_on("read", ends[0]);
    if (IS("inherited")) execl(argv[0], argv[0], "copy", argv[2], argv[3], NULL);
    if (IS("copy")) return wait_on(argv[2], dup(atoi(argv[3])));
    if (IS("timeout")) {
        socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
        setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ 0, 100000 }, sizeof(struct timeval));
        return !wait_on("read", ends[0]);
    }
    if (IS("host")) return pipe(ends), dup2(ends[1], 9), system("(sleep 0.1; echo >&9) &"), wait_on("read", ends[0]);
    return 0;
}
"""


@pytest.fixture(scope="module")
def guest(compile_guest):
    return compile_guest(GUEST, "-pthread", "-w")


def start(guest, *words, **options):
    return subprocess.Popen([TMEMU, "--schedule=1", "--time-limit=30", guest, *words], env=plain_environment(),
                            stderr=subprocess.PIPE, text=True, start_new_session=True, **options)


@pytest.mark.parametrize("options", [["--schedule=1"], ["--schedule=2"], ["--schedule=3"], ["--cores=4"]])
def test_a_seed_gives_one_run_of_a_process_tree(tmemu, guest, options):
    first, *others = (tmemu(*options, f"--hot-threshold={threshold}", guest, "mingle") for threshold in (2, 50, 1000))
    assert first.status == 0 and [first.stdout.split(" 100 ")[0].count(name) >= 20 for name in "abcd"] == [True] * 4
    assert [other.stdout for other in others] == [first.stdout] * len(others)


def test_a_race_between_processes_is_found_and_replayed(tmemu, guest):
    found = tmemu("--explore", guest, "race")
    assert found.status == 1
    assert [run(["sh", "-c", found.stderr.splitlines()[-1]]).status for _ in range(5)] == [1] * 5
    assert tmemu("--explore=40", guest, "race", "atomic").status == 0


def test_on_a_machine_of_cores_processes_run_side_by_side(tmemu, guest):
    own, total = map(int, tmemu("--cores=2", guest, "time").stdout.split())
    assert 2_000_000 <= own <= total < 1.3 * own < 5_000_000


def test_the_time_limit_ends_every_process(tmemu, guest):
    outcome = tmemu("--schedule=1", "--time-limit=0.2", guest, "spin")
    assert outcome.status == 124 and "thread 1 is running" in outcome.stderr and "waits in wait4" in outcome.stderr


@pytest.mark.parametrize("words", [[], ["sleeps"]])
@pytest.mark.parametrize("number, status", [(signal.SIGKILL, 0), (signal.SIGTERM, 0), (signal.SIGSTOP, -9)])
def test_a_process_that_is_killed_or_stopped_from_outside_holds_up_no_other(guest, words, number, status):
    with start(guest, "victim", *words) as parent:
        os.kill(int(parent.stderr.readline()), number)
        assert parent.wait() == status


@pytest.mark.parametrize("words, call", [("pipe read", "read"), ("pipe select", "pselect6"), ("socket poll", "ppoll"),
                                         ("eventfd epoll", "epoll_pwait"), ("signalfd read", "read"),
                                         ("sigwait", "rt_sigtimedwait"), ("pause", "ppoll"), ("semaphore", "futex")])
def test_a_sleeper_that_nothing_can_wake_is_a_deadlock(tmemu, guest, words, call):
    outcome = tmemu("--schedule=1", guest, *words.split())
    assert outcome.status == 123 and f"thread 1 waits in {call}" in outcome.stderr


def test_a_deadlock_between_processes_shows_each(tmemu, guest):
    outcome = tmemu("--schedule=1", guest, "family")
    assert outcome.status == 123 and "waits in read" in outcome.stderr and "waits in wait4" in outcome.stderr


def assert_keeps_waiting(process):
    assert process.stderr.readline() == "waiting\n"
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.1)


@pytest.mark.parametrize("kind, call", [("pipe", "read"), ("pipe", "epoll"), ("pipe", "select"), ("eventfd", "poll")])
def test_an_inherited_descriptor_leads_outside(guest, kind, call):
    ends = os.pipe() if kind == "pipe" else [os.eventfd(0)] * 2
    with start(guest, "inherited", call, str(ends[0]), pass_fds=ends[:1]) as process:
        assert_keeps_waiting(process)
        os.write(ends[1], b"\1\0\0\0\0\0\0\0")
        assert process.wait() == 0
    for fd in set(ends):
        os.close(fd)


def test_a_program_may_wait_to_be_terminated(guest):
    with start(guest, "sigwait", "term") as process:
        assert_keeps_waiting(process)
        process.terminate()
        assert process.wait() == 0


@pytest.mark.parametrize("case", ["timeout", "host"])
def test_the_kernel_or_a_program_of_the_hosts_may_end_a_wait(tmemu, guest, case):
    assert tmemu("--schedule=1", guest, case).status == 0


def test_the_trace_shows_the_ids_that_the_guest_sees(tmemu, guest):
    lines = tmemu("--schedule=1", "-strace", guest, "none").stderr.splitlines()
    assert {line.split()[0] for line in lines} == {line.split()[-1] for line in lines if "set_tid_address" in line}
