"""What tmemu says of the uses of ptrace that it leaves out, and the real LeakSanitizer. See also guests/ptrace.c."""

import pytest

TRACER = r"""
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>
int main(int argc, char **argv)
{
    int status;
    pid_t child = fork();
    if (!child)
        return ptrace(PTRACE_TRACEME, 0, 0, 0) ? errno : execl("/bin/sh", "sh", "-c", "exit 7", NULL);
    while (waitpid(child, &status, 0) > 0 && WIFSTOPPED(status)) {
        if (argc > 1 && ptrace(atoi(argv[1]), child, 0, 0))
            printf("error %d\n", errno);
        printf("signal %d\n", WSTOPSIG(status));
        ptrace(PTRACE_CONT, child, 0, 0);
    }
    return WEXITSTATUS(status);
}
"""

# One block is lost, and another is known only to a register or the stack of a thread that still runs.
LEAKER = r"""
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>
static volatile int is_ready;
static void *hold(void *unused)
{
    char *volatile kept = malloc(77);
    for (is_ready = 1;; usleep(1000))
        kept[0]++;
}
static void *lose(void *unused)
{
    char *volatile lost = malloc(24);
    return lost = NULL;
}
int main(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, lose, NULL);
    pthread_join(thread, NULL);
    pthread_create(&thread, NULL, hold, NULL);
    while (!is_ready)
        usleep(1000);
}
"""


@pytest.fixture(scope="module")
def tracer(compile_guest):
    return compile_guest(TRACER, "-static")


def test_host_program_is_named_and_runs_on(tmemu, tracer):
    outcome = tmemu(tracer)
    assert (outcome.status, outcome.stdout) == (7, "signal 5\n")
    assert "runs a host program, whose system calls are not traced" in outcome.stderr


@pytest.mark.parametrize("request_number, message", [
    (32, "PTRACE_SYSEMU_SINGLESTEP is not implemented"),
    (0x420c, "PTRACE_SECCOMP_GET_FILTER is not implemented"),
    (9, "a host program cannot be stepped"),
])
def test_request_that_is_left_out_fails_by_name(tmemu, tracer, request_number, message):
    outcome = tmemu(tracer, str(request_number))
    assert (outcome.status, outcome.stdout) == (7, "error 5\nsignal 5\n")
    assert f"tmemu: ptrace: {message}\n" in outcome.stderr


def test_scheduled_run_refuses_a_debugger_with_a_remedy(tmemu, tracer):
    outcome = tmemu("--schedule=1", tracer)
    assert outcome.status == 1
    assert "debug with -g" in outcome.stderr


@pytest.mark.parametrize("options", [[], ["--schedule=1"]], ids=["free", "scheduled"])
def test_leak_sanitizer_finds_only_the_lost_block(tmemu, compile_guest, options):
    outcome = tmemu(*options, compile_guest(LEAKER, "-fsanitize=address"), seconds=120)
    assert outcome.status == 1
    assert "24 byte(s) leaked in 1 allocation(s)" in outcome.stderr
