"""Which short engine a program gets. What each may show is in tests/guests/htm/."""

import pytest

from tests.programs import LOG_CODE, modes_with_commits

COUNTER = r"""
#include <arm_acle.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static volatile long counter;
static int word, ends[2];
static struct timespec hour = { 3600 };

static void *company(void *unused)
{
    COMPANY;
    return unused;
}

int main(void)
{
    pthread_t other;
    unsigned long context = 0;
    pipe(ends);
    pthread_create(&other, NULL, company, NULL);
    usleep(100000);
    BEFORE;
    for (int i = 0; i < 100000; i++)
        if (__tstart() == 0) {
            counter++;
            __tcommit();
        }
    printf("%ld\n", counter);
}
"""
WAIT = "syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &hour)"

ORPHAN = r"""
#include <arm_acle.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static volatile long counter;

static void *count(void *first)
{
    pthread_join((pthread_t)first, NULL);
    usleep(100000);
    for (int i = 0; i < 100000; i++)
        if (__tstart() == 0) {
            counter++;
            __tcommit();
        }
    exit(printf("%ld\n", counter) < 0);
}

int main(void)
{
    pthread_t other;
    pthread_create(&other, NULL, count, (void *)pthread_self());
    pthread_exit(NULL);
}
"""


@pytest.mark.parametrize("company, before, is_solo", [
    ("", "", True),
    (WAIT, "", True),
    ("nanosleep(&hour, NULL)", "", True),
    ("pause()", "", True),
    (WAIT, "word = 1", False),
    ("nanosleep(&hour, &hour)", "", False),
    ("read(ends[0], &word, 1)", "", False),
    ("for (;;)", "", False),
    ("", "mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_ANONYMOUS, -1, 0)", False),
    ("", "syscall(SYS_io_setup, 1, &context)", False),
    ("", "syscall(SYS_vmsplice, ends[1], NULL, 0, 0)", False),
])
def test_thread_is_solo_only_while_nothing_else_can_use_its_memory(tmemu, compile_guest, tmp_path, company, before,
                                                                   is_solo):
    program = compile_guest(COUNTER, f"-DCOMPANY={company}", f"-DBEFORE={before}", "-march=armv8-a+tme", "-pthread",
                            "-w")
    assert tmemu(*LOG_CODE, program).stdout == "100000\n"
    assert ("solo" in modes_with_commits(tmp_path)) == is_solo


def test_thread_is_solo_once_main_has_ended(tmemu, compile_guest, tmp_path):
    program = compile_guest(ORPHAN, "-march=armv8-a+tme", "-pthread", "-w")
    assert tmemu(*LOG_CODE, program).stdout == "100000\n"
    assert "solo" in modes_with_commits(tmp_path)
