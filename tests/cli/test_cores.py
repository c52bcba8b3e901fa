"""--cores. Every time here is a modelled one, and so the same on every host."""

import os
import re

import pytest

from tests.programs import TMEMU, run

SOURCE = r"""
#define _GNU_SOURCE
#include <arm_acle.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static _Alignas(64) volatile long cells[64][8];
static _Alignas(64) long failures;
static _Alignas(64) char mode;

static void *work(void *id)
{
    unsigned seed = (long)id;
    long failed = 0;
    for (int i = 0; i < 1000; i++) {
        volatile long *cell = cells[rand_r(&seed) % 64];
        if (mode == 'c')
            for (volatile int turn = 0; turn < 500; turn++);
        else if (__tstart() == 0) {
            ++*cell;
            for (volatile int turn = 0; turn < 10; turn++);
            __tcommit();
        } else
            failed++;
    }
    __atomic_fetch_add(&failures, failed, __ATOMIC_RELAXED);
    return id;
}

int main(int count, char **words)
{
    pthread_t threads[256];
    struct timespec start, end;
    cpu_set_t allowed;
    long n = atoi(words[2]), sum = 0;

    mode = words[1][0];
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long i = 0; i < n; i++)
        pthread_create(&threads[i], NULL, work, (void *)i);
    for (long i = 0; i < n; i++)
        pthread_join(threads[i], NULL);
    clock_gettime(CLOCK_MONOTONIC, &end);
    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int i = 0; i < 64; i++)
        sum += cells[i][0];
    printf("online %ld allowed %d sum %ld failures %ld time %ld\n", sysconf(_SC_NPROCESSORS_ONLN), CPU_COUNT(&allowed),
           sum, failures, (end.tv_sec - start.tv_sec) * 1000000000 + end.tv_nsec - start.tv_nsec);
}
"""


@pytest.fixture(scope="module")
def program(compile_guest):
    return compile_guest(SOURCE, "-static", "-march=armv8-a+tme", "-pthread")


@pytest.fixture
def on_cores(tmemu, program):
    def figures(cores, mode, threads, *options):
        outcome = tmemu(f"--cores={cores}", *options, program, mode, str(threads))
        assert outcome.status == 0, outcome.stderr
        return {name: int(number) for name, number in re.findall(r"(\w+) (\d+)", outcome.stdout)}

    return figures


@pytest.mark.parametrize("cores", [1, 7, 256])
def test_guest_sees_the_cores(on_cores, cores):
    seen = on_cores(cores, "transact", 1)
    assert seen["online"] == seen["allowed"] == cores


@pytest.mark.parametrize("cores", ["0", "257", "many"])
def test_bad_count_is_refused(tmemu, program, cores):
    outcome = tmemu(f"--cores={cores}", program, "compute", "1")
    assert outcome.status != 0 and "--cores" in outcome.stderr and not outcome.stdout


def test_independent_work_takes_the_time_of_its_busiest_core(on_cores):
    one, eight, crowded = (on_cores(cores, "compute", threads)["time"] for cores, threads in ((1, 1), (8, 8), (2, 8)))
    assert one <= eight < 1.1 * one and 3.9 * one < crowded < 4.4 * one


def test_conflicts_grow_with_the_cores_and_lose_no_update(on_cores):
    runs = {cores: on_cores(cores, "transact", cores) for cores in (1, 2, 8, 32)}
    assert all(each["sum"] + each["failures"] == 1000 * cores for cores, each in runs.items())
    none, few, more, most = (each["failures"] / cores for cores, each in runs.items())
    assert 0 == none < 2 * few < more < most / 2


def test_run_is_the_same_on_any_host(program):
    outputs = {run([*prefix, TMEMU, "--cores=8", *options, program, "transact", "8"]).stdout
               for prefix, options in (([], []), ([], ["--report=/dev/null"]), ([], ["--hot-threshold=1"]),
                                       (["taskset", "-c", str(min(os.sched_getaffinity(0)))], []))}
    assert len(outputs) == 1 and "online 8" in outputs.pop()
