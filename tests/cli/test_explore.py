"""The search of --explore, its verdicts, and what it shows of a failure."""

import re

import pytest

from tests.programs import ROOT, TMEMU, run

GUEST = r"""
#define _GNU_SOURCE
#include <arm_acle.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static _Alignas(64) volatile long total, flag, polls[2];

static void *add(void *id)
{
    long old = total;
    total = old + 1;
    return id;
}

static void *add_or_set(void *id) { return flag = (long)id, add(id); }
static void *spin(void *id) { while (!flag) if (id) sched_yield(); return id; }
static void *sleep_or_spin(void *id) { if (id) sleep(3000), flag = 1; return spin(0); }
static void on_signal(int number) { flag = number; }
static long ticks(void) { long n; __asm__ volatile("mrs %0, cntvct_el0; lsr %0, %0, 24" : "=r"(n)); return n; }

/* The first is never stopped while its flag is up, if its turns are a multiple of its loop. */
static void *blink_or_watch(void *id)
{
    if (id) { while (!flag) continue; total = 1; }
    while (!total) flag = 1, flag = 0;
    return id;
}

static void *take_turns(void *id)
{
    for (long k = (long)id; k < 4000; k += 2, total++)
        while (total != k) polls[(long)id]++;
    return id;
}

static void both(void *(*body)(void *))
{
    pthread_t threads[2];
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], 0, body, (void *)i);
    for (long i = 0; i < 2; i++) pthread_join(threads[i], 0);
}

#define IS(name) !strcmp(argv[1], name)
int main(int argc, char **argv)
{
    if (IS("exec")) execv(argv[0], argv + 1);
    if (IS("print")) both(add), printf("total %ld\n", total);
    if (IS("race")) return both(add), total != 2;
    if (IS("two ways")) return both(add_or_set), total != 2 ? 3 : flag ? 0 : 4;
    if (IS("stuck")) both(spin);
    if (IS("stuck alone")) spin(0);
    if (IS("sleeper")) both(sleep_or_spin);
    if (IS("blink")) both(blink_or_watch);
    if (IS("poll")) both(take_turns);
    if (IS("clock")) for (clock_t end = clock() + CLOCKS_PER_SEC / 20; clock() < end;) continue;
    if (IS("coarse clock")) for (long now = ticks(); ticks() == now;) continue;
    if (IS("timer")) {
        signal(SIGPROF, on_signal);
        setitimer(ITIMER_PROF, &(struct itimerval){ .it_value.tv_usec = 50000 }, 0);
        spin(0);
    }
    if (IS("fourth")) for (int i = 0; i < 8; i++) { if (!__tstart()) __tcommit(); else if (i == 3) return 5; }
    if (IS("file")) {
        if (open("taken.db", O_WRONLY | O_CREAT | O_EXCL, 0600) < 0) return close(creat("collided", 0600)), 1;
        /* The first run keeps the file until another has come upon it. */
        while (access("collided", F_OK)) continue;
        unlink("taken.db");
    }
    if (IS("once")) return open("once", O_WRONLY | O_CREAT | O_EXCL, 0600) >= 0;
    return 0;
}
"""


@pytest.fixture(scope="module")
def guest(compile_guest):
    return compile_guest(GUEST, "-march=armv8-a+tme", "-pthread", "-w")


@pytest.fixture(scope="module")
def defects(compile_guest):
    return compile_guest((ROOT / "bench" / "defects.c").read_text(), "-D_GNU_SOURCE", "-pthread")


def line_of(text):
    return GUEST[:GUEST.index(text)].count("\n") + 1


def replayed(found):
    return run(["sh", "-c", found.stderr.splitlines()[-1]])


def needed_events(outcome):
    return re.findall(r"^  thread \d+ (.*)", outcome.stderr.split("tmemu: to fail, seed")[1], re.MULTILINE)


@pytest.mark.parametrize("name", ["torn_pair_50_threads", "amid_private_work", "never_joined", "spurious_wake_up"])
def test_a_defect_is_found_and_its_cure_passes(tmemu, defects, name):
    found = tmemu("--explore=100", defects, name)
    assert found.status == 1 and replayed(found).status == 1
    assert tmemu("--explore=12", defects, name, "fixed").status == 0


def test_earlier_tests_leave_the_search_its_preemptions(tmemu, defects):
    assert any(tmemu(f"--schedule={seed}", defects, "after_200_tests").status == 1 for seed in range(1, 40))


@pytest.mark.parametrize("words", [["race"], ["exec", "race"]])
def test_a_race_is_shrunk_to_one_preemption_with_its_variable_and_lines(tmemu, guest, words):
    found = tmemu("--explore", guest, *words)
    [event] = needed_events(found)
    assert event.startswith("was preempted in add at")
    assert re.search(rf"read total in add at \S+:{line_of('old = total')}\n +and then thread \d wrote it in add at "
                     rf"\S+:{line_of('total = old')}\n", found.stderr)
    assert replayed(found).stderr in found.stderr


def test_injected_failures_are_shrunk_to_the_one_that_matters(tmemu, guest):
    found = tmemu("--explore", guest, "fourth")
    [event] = needed_events(found)
    assert event.startswith("had an injected failure of a transaction") and replayed(found).status == 5


def test_points_are_counted_under_a_limit_on_memory(guest):
    outcome = run(["sh", "-c", 'ulimit -v 900000; exec "$@"', "sh", TMEMU, "--schedule=1:p0", guest, "print"])
    assert (outcome.status, outcome.stdout) == (0, "total 2\n")


def test_the_log_has_every_switch(tmemu, guest):
    outcome = tmemu("--schedule=1", "-d", "schedule", guest, "sleeper")
    assert re.search(r"^schedule: thread 3 slept .* by sleep_or_spin at", outcome.stderr, re.MULTILINE)
    assert len(re.findall(r"^schedule: thread [23] ended", outcome.stderr, re.MULTILINE)) == 2


def test_keeping_going_counts_each_way_of_failing_however_many_jobs_there_are(tmemu, guest):
    one, three = (tmemu("--explore=40", "--keep-going", "--jobs", jobs, guest, "two ways") for jobs in "13")
    assert (one.status, one.stderr) == (1, three.stderr) and "--jobs" not in one.stderr
    total = int(re.findall(r"(\d+) of 40 seeds failed, in 2 ways", one.stderr)[0])
    ways = {status: int(count) for count, status in re.findall(r"(\d+) like seed \d+: exit status (\d)", one.stderr)}
    assert sorted(ways) == ["3", "4"] and sum(ways.values()) == total < 40


def test_a_lost_update_may_show_only_in_the_output(tmemu, guest):
    assert tmemu("--explore=30", guest, "print").status == 0
    found = tmemu("--explore=30", "--same-output", guest, "print")
    assert found.status == 1 and re.search(r'differs from that of seed 1, with "total \d" for "total \d"', found.stderr)
    assert replayed(found).stdout == "total 1\n"


def test_seeds_that_collide_over_a_file_do_not_fail(tmemu, guest):
    outcome = tmemu("--explore=2", "--jobs=2", guest, "file")
    assert outcome.status == 0 and re.search(r"collided over a file, such as \S+/taken.db", outcome.stderr)


def test_a_failure_that_does_not_repeat_says_so(tmemu, guest):
    outcome = tmemu("--explore=1", guest, "once")
    assert outcome.status == 1 and "A second run of it went otherwise" in outcome.stderr


@pytest.mark.parametrize("case, spinners", [("stuck", 2), ("stuck alone", 1)])
@pytest.mark.parametrize("options", [[], ["--weak-memory"]])
def test_spinning_with_nobody_left_is_a_deadlock(tmemu, guest, case, spinners, options):
    outcome = tmemu("--schedule=2", *options, guest, case)
    assert outcome.status == 123 and outcome.stderr.count("spins in a loop") == spinners


@pytest.mark.parametrize("case", ["sleeper", "blink", "poll", "clock", "coarse clock", "timer"])
def test_a_loop_that_will_be_released_is_not(tmemu, guest, case):
    outcome = tmemu("--explore=3", guest, case)
    assert (outcome.status, outcome.stderr) == (0, "")


@pytest.mark.parametrize("plan", ["p0,t63,s1.ffffffff.7fffffffffffffff.7fffffffffffffff", "p0,i2,c1,t0,w1,d3",
                                  "a1,h2"])
def test_any_plan_gives_a_run(tmemu, guest, plan):
    assert tmemu(f"--schedule=1:{plan}", guest, "print").stdout == "total 2\n"


@pytest.mark.parametrize("words", [["--schedule=1:"], ["--schedule=1:z3"], ["--schedule=1:t2"],
                                   ["--schedule=1:p0,t1.2"], ["--schedule=1:p0,,t1"], ["--keep-going"],
                                   ["--schedule=1:p0", "--cores=2"], ["--explore", "--jobs=0"], ["-d", "schedule"]])
def test_bad_plans_and_options_are_refused(tmemu, guest, words):
    outcome = tmemu(*words, guest, "print")
    assert outcome.status == 125 and len(outcome.stderr.splitlines()) == 1
