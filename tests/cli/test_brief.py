"""Which kind of brief transaction a program gets. What each kind may show is in tests/guests/htm/."""

import re

import pytest

from tests.programs import GUESTS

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


def kinds_in(log):
    return set(re.findall(r"\(\w+, (brief|solo)\)", log.read_text()))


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
    assert tmemu("-d", "in_asm", "-D", "log", program).stdout == "100000\n"
    assert ("solo" in kinds_in(tmp_path / "log")) == is_solo


@pytest.mark.parametrize("company, kind", [("alone", "solo"), ("beside_a_sleeper", "solo"),
                                           ("beside_a_reader", "brief")])
def test_each_company_of_the_guest_suite_gets_its_kind(tmemu, tmp_path, company, kind):
    case = f"random_accesses_do_what_they_do_outside_{company}"
    assert tmemu("-d", "in_asm", "-D", "log", GUESTS / "htm_brief.static", case).status == 0
    assert kind in kinds_in(tmp_path / "log")
