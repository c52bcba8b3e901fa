"""--schedule repeats a run, and --explore finds the seed of a failure."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.programs import TMEMU, plain_environment, run

GUEST = r"""
#define _GNU_SOURCE
#include <arm_acle.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

static _Alignas(64) volatile unsigned long shared, atomic;
static pthread_mutex_t locks[2] = { PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER };
static pthread_t threads[5];
static int ends[2];

static void on_signal(int number) { shared = shared * 7 + number; }

static void *mingle(void *id)
{
    unsigned long noise;
    for (int i = 0; i < 3000; i++) {
        shared = shared * 31 + (long)id;
        __atomic_fetch_add(&atomic, shared, __ATOMIC_RELAXED);
        if (i % 8 == 0 && !(noise = __tstart())) { shared += 3; __tcommit(); } else if (i % 8 == 0) shared ^= noise;
        if (i % 500 == 0 && (id ? write(ends[1], &i, 1) : read(ends[0], &noise, 1)) != 1) abort();
        if (i % 700 == 0 && id) pthread_kill(threads[0], SIGUSR1);
    }
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    getrandom(&noise, sizeof noise, 0);
    printf("%d %d %p %p %ld %lx %lx\n", getpid(), gettid(), &now, malloc(1 << 20), now.tv_nsec, noise, atomic);
    return 0;
}

static void *race(void *id) { shared++; return id; }

static void *cross(void *id)
{
    pthread_mutex_lock(&locks[!id]);
    for (__atomic_fetch_add(&atomic, 1, __ATOMIC_SEQ_CST); atomic < 2;) continue;
    pthread_mutex_lock(&locks[!!id]);
    return id;
}

static void *dine(void *id)
{
    static pthread_mutex_t forks[5];
    pthread_mutex_lock(&forks[(long)id]);
    pthread_mutex_lock(&forks[((long)id + 1) % 5]);
    pthread_mutex_unlock(&forks[((long)id + 1) % 5]);
    pthread_mutex_unlock(&forks[(long)id]);
    return id;
}

static void both(void *(*body)(void *))
{
    for (long i = 0; i < 2; i++) pthread_create(&threads[i], 0, body, (void *)i);
    for (long i = 2; i--;) pthread_join(threads[i], 0);
}

int main(int argc, char **argv)
{
    char line[99];
    signal(SIGUSR1, on_signal);
    if (!strcmp(argv[1], "mingle") && !pipe(ends)) both(mingle);
    if (!strcmp(argv[1], "race")) return both(race), printf("sum %lu\n", shared), shared != 2;
    if (!strcmp(argv[1], "cross")) both(cross);
    if (!strcmp(argv[1], "dine")) {
        for (long i = 0; i < 5; i++) pthread_create(&threads[i], 0, dine, (void *)i);
        for (long i = 0; i < 5; i++) pthread_join(threads[i], 0);
    }
    if (!strcmp(argv[1], "elide")) { if (__tstart()) return 3; __tcommit(); }
    if (!strcmp(argv[1], "input")) return !fgets(line, sizeof line, stdin) || strcmp(line, "hello\n");
    if (!strcmp(argv[1], "spin")) for (;;) shared++;
    if (!strcmp(argv[1], "stray")) {
        if (!fork()) setsid(), sprintf(line, "%d.pid", getpid()), fopen(line, "w");
        signal(SIGTERM, on_signal), pause();
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def guest(compile_guest):
    return compile_guest(GUEST, "-march=armv8-a+tme", "-mno-outline-atomics", "-pthread", "-w")


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_seed_gives_one_run_however_it_is_translated(tmemu, guest, seed):
    variants = ["--hot-threshold=1000"], ["--hot-threshold=2"], ["--code-cache=1M", "--report=report.json"]
    first, *others = (tmemu(f"--schedule={seed}", *options, guest, "mingle") for options in variants)
    assert first.status == 0 and len(first.stdout.splitlines()) == 2
    assert [other.stdout for other in others] == [first.stdout] * len(others)


@pytest.mark.parametrize("options", [[], ["--weak-memory"]])
def test_translations_kept_by_other_seeds_change_no_run(tmemu, guest, tmp_path, options):
    def mingle(seed, *words):
        return tmemu(f"--schedule={seed}", "--hot-threshold=50", *options, *words, guest, "mingle")

    for seed in range(1, 7):
        kept = mingle(seed, f"--disk-cache={tmp_path / 'cache'}", "-d", "cache")
        assert kept.stdout == mingle(seed, "--disk-cache=off").stdout and len(kept.stdout.split()) == 14
    assert sum(map(int, re.findall(r"reused (\d+)", kept.stderr))) > 1000


def test_the_runs_of_an_exploration_share_their_translations(tmemu, guest, tmp_path):
    assert tmemu("--explore=100", "-d", "cache", "-D", tmp_path / "log", guest, "nothing").status == 0
    tallies = re.findall(r"reused (\d+) .* translated (\d+)", (tmp_path / "log").read_text())
    reused, translated = (sum(map(int, column)) for column in zip(*tallies))
    assert reused > 4 * translated


def test_another_seed_changes_ids_addresses_time_and_random_bytes(tmemu, guest):
    one, other = (tmemu(f"--schedule={seed}", guest, "mingle").stdout.split() for seed in (1, 2))
    assert len(one) == 14 and not set(one) & set(other)


def test_a_deadlock_names_each_lock_and_its_holder(tmemu, guest):
    outcome = tmemu("--schedule=1", guest, "cross")
    assert outcome.status == 123
    assert "thread 1 waits for thread 3 to end" in outcome.stderr
    assert "thread 2 waits for the mutex locks, held by thread 3" in outcome.stderr
    assert len(re.findall(r"^    by cross at .*:\d+$", outcome.stderr, re.MULTILINE)) == 2


@pytest.mark.parametrize("case, event, status", [("race", r"was .* in race at", 1),
                                                 ("dine", r"thread 6 waits for the mutex", 123),
                                                 ("elide", r"injected failure of a transaction .* in main at", 3)])
def test_the_printed_command_replays_the_failure(tmemu, guest, case, event, status):
    found = tmemu("--explore", guest, case)
    assert found.status == 1 and re.search(event, found.stderr)
    replay = run(["sh", "-c", found.stderr.splitlines()[-1]])
    assert (replay.status, replay.stdout) == (status, found.stdout)


def test_a_chosen_rate_of_failure_replaces_the_seeds(tmemu, guest):
    outcome = tmemu("--explore=40", "--tx-fail=0", guest, "elide")
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, "", "")


@pytest.mark.parametrize("writer, status", [("echo hello", 0), ("sleep 0.3; echo hello", 0), ("echo bye", 1)])
def test_every_run_gets_the_same_input(guest, tmp_path, writer, status):
    command = ["sh", "-c", f'({writer}) | "$@"', "sh", TMEMU, "--explore=5..12", guest, "input"]
    assert run(command, env={"TMPDIR": str(tmp_path)}).status == status


def test_the_time_limit_shows_where_the_run_was(tmemu, guest):
    outcome = tmemu("--explore=7..9", "--time-limit=0.2", guest, "spin")
    assert outcome.status == 1 and "seed 7 failed: it reached the time limit" in outcome.stderr


def test_an_interrupt_leaves_no_process(guest, tmp_path):
    with subprocess.Popen([TMEMU, "--explore", guest, "stray"], cwd=tmp_path, env=plain_environment(),
                          stdin=subprocess.DEVNULL,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as explorer:
        while not list(tmp_path.glob("*.pid")) and explorer.poll() is None:
            time.sleep(0.01)
        os.kill(explorer.pid, signal.SIGINT)
        assert explorer.wait() == -signal.SIGINT
    assert not [file for file in tmp_path.glob("*.pid") if Path("/proc", file.stem).exists()]


@pytest.mark.parametrize("words, status", [(["--explore=0"], 125), (["--explore=9..3"], 125), (["--schedule=x"], 125),
                                           (["--explore", "--schedule=1"], 125), (["--time-limit=1"], 125),
                                           (["--explore"], 127)])
def test_tmemus_own_errors_are_one_line(tmemu, words, status):
    outcome = tmemu(*words, "./missing")
    assert outcome.status == status and len(outcome.stderr.splitlines()) == 1
