"""What a user sees of --weak-memory. The litmus tests are in tests/guests/htm/litmus.c."""

import re

import pytest

from tests.programs import ROOT

SEEDS = 60

PUBLISH = """\
#include <pthread.h>
#include <sched.h>
volatile int data[64], ready[64];
void *write_all(void *unused) {
    for (int i = 0; i < 64; i++, sched_yield()) {
        data[i] = 1;
        ready[i] = 1;
    }
    return unused;
}
int main(void) {
    pthread_t writer;
    pthread_create(&writer, 0, write_all, 0);
    for (int i = 0; i < 64; i++) {
        while (!__atomic_load_n(&ready[i], __ATOMIC_ACQUIRE)) sched_yield();
        if (!data[i]) return 1;
    }
}
"""

PUBLISH_BY_SVE = """\
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
volatile int data[64], ready[64];
void *write_all(void *unused) {
    for (int i = 0; i < 64; i++, sched_yield()) {
        data[i] = 1;
        /* The link register depends on a load, and the store does not. */
        __asm__ volatile("ldr w30, [%0]; ptrue p0.s, vl1; dup z0.s, #1; st1w z0.s, p0, [%1]"
                         :: "r"(&data[i]), "r"(&ready[i]) : "x30", "v0", "p0", "memory");
    }
    return unused;
}
int main(void) {
    pthread_t writer;
    pthread_create(&writer, 0, write_all, 0);
    for (int i = 0; i < 64; i++) {
        while (!__atomic_load_n(&ready[i], __ATOMIC_ACQUIRE)) sched_yield();
        putchar('0' + data[i]);
    }
}
"""

CORRECT = """\
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
pthread_barrier_t barrier;
long turn, total, *box, faults;
char *sealed;
__thread sigjmp_buf way_back;
void on_fault(int signal, siginfo_t *info, void *context) { siglongjmp(way_back, 1 + (info->si_addr == sealed + 5)); }
void *work(void *id) {
    for (long i = 0; i < 40; i++) {
        long *mine = malloc(sizeof *mine);
        *mine = i;
        long *theirs = __atomic_exchange_n(&box, mine, __ATOMIC_ACQ_REL);
        pthread_rwlock_wrlock(&rwlock);
        total += theirs ? *theirs : 0;
        pthread_rwlock_unlock(&rwlock);
        free(theirs);
        pthread_mutex_lock(&mutex);
        while (turn % 3 != (long)id) pthread_cond_wait(&changed, &mutex);
        turn++;
        pthread_cond_broadcast(&changed);
        pthread_mutex_unlock(&mutex);
        if (i % 8 == 0) pthread_barrier_wait(&barrier);
    }
    switch (sigsetjmp(way_back, 1)) {
    case 0: sealed[5] = 1; break;
    case 2: __atomic_fetch_add(&faults, 1, __ATOMIC_RELAXED);
    }
    return id;
}
int main(void) {
    pthread_t threads[3];
    sealed = mmap(0, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO }, 0);
    pthread_barrier_init(&barrier, 0, 3);
    for (long i = 0; i < 3; i++) pthread_create(&threads[i], 0, work, (void *)i);
    for (long i = 0; i < 3; i++) pthread_join(threads[i], 0);
    printf("%ld %ld %ld", total + *box, turn, faults);
}
"""


RING = """\
#include <pthread.h>
#include <sched.h>
volatile long cell, filled, freed;
__attribute__((noipa)) void pop(long *out, long number) {
    *out = cell + 100;
    freed = number;
}
void *consume(void *unused) {
    for (long i = 1, item; i <= 20; i++) {
        while (__atomic_load_n(&filled, __ATOMIC_ACQUIRE) < i) sched_yield();
        pop(&item, i);
        if (item != i + 100) __builtin_trap();
    }
    return unused;
}
int main(void) {
    pthread_t consumer;
    pthread_create(&consumer, 0, consume, 0);
    for (long i = 1; i <= 20; i++) {
        while (__atomic_load_n(&freed, __ATOMIC_ACQUIRE) < i - 1) sched_yield();
        cell = i;
        __atomic_store_n(&filled, i, __ATOMIC_RELEASE);
    }
    pthread_join(consumer, 0);
}
"""

# PUBLISH in shared memory, whose reader uses a second mapping. An argument makes it fork first, and a second drops the
# reader's barrier and gives the writer one.
PUBLISH_SHARED = """\
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#include <unistd.h>
struct { volatile int data[64], ready[64]; } *writers, *readers;
void *write_all(void *releases) {
    for (int i = 0; i < 64; i++, sched_yield()) {
        writers->data[i] = 1;
        if (releases) __atomic_thread_fence(__ATOMIC_RELEASE);
        writers->ready[i] = 1;
    }
    return 0;
}
int main(int argc, char **argv) {
    pthread_t writer;
    writers = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    readers = mremap(writers, 0, 4096, MREMAP_MAYMOVE);
    if (argc > 1 && fork() == 0) _exit(0);
    pthread_create(&writer, 0, write_all, argc > 2 ? argv : 0);
    for (int i = 0; i < 64; i++) {
        while (!readers->ready[i]) sched_yield();
        if (argc <= 2) __atomic_thread_fence(__ATOMIC_ACQUIRE);
        if (!readers->data[i]) return 1;
    }
}
"""


def first_failure(tmemu, *command):
    for seed in range(SEEDS):
        outcome = tmemu("--weak-memory", f"--schedule={seed}", *command)
        if outcome.status:
            return seed, outcome
    pytest.fail(f"none of {SEEDS} seeds failed")


def test_failure_names_the_stores_and_the_load_and_replays(tmemu, compile_guest):
    program = compile_guest(PUBLISH, "-static")
    seed, outcome = first_failure(tmemu, program)
    assert re.search(r"thread 2 had a delayed store on data.* in write_all at \S+:6; .* at \S+:7\n", outcome.stderr)
    assert re.search(r"thread 1 had a stale load on data.* in main at \S+:16; .* at \S+:6\n", outcome.stderr)
    for options in [], ["--interpret"], ["--hot-threshold=1"], ["--report=report.txt"]:
        assert tmemu("--weak-memory", f"--schedule={seed}", *options, program) == outcome
    assert tmemu(f"--schedule={seed}", program).status == 0


def test_a_store_overtakes_a_load_whose_value_has_been_passed_on(tmemu, compile_guest):
    program = compile_guest(RING, "-static")
    seed, outcome = first_failure(tmemu, program)
    assert re.search(r"thread 2 had a late load on cell in pop at \S+:5; .* at \S+:6\n", outcome.stderr)
    for options in ["--interpret"], ["--hot-threshold=1"]:
        assert tmemu("--weak-memory", f"--schedule={seed}", *options, program).status == outcome.status
    releasing = RING.replace("freed = number", "__atomic_store_n(&freed, number, __ATOMIC_RELEASE)")
    fixed = compile_guest(releasing, "-static")
    assert [tmemu("--weak-memory", f"--schedule={other}", fixed).status for other in range(20)] == [0] * 20


def test_shared_memory_is_reordered_as_far_as_other_processes_allow(tmemu, compile_guest):
    program = compile_guest(PUBLISH_SHARED, "-static")
    assert "had a delayed store" in first_failure(tmemu, program)[1].stderr
    assert "had a stale load" in first_failure(tmemu, program, "fork", "release")[1].stderr
    assert [tmemu("--weak-memory", f"--schedule={seed}", program, "fork").status for seed in range(10)] == [0] * 10


def test_report_does_not_change_a_run_with_sve_stores(tmemu, compile_guest):
    program = compile_guest(PUBLISH_BY_SVE, "-static", "-march=armv8-a+sve")
    seen = [[tmemu("--weak-memory", f"--schedule={seed}", *report, program).stdout for seed in range(20)]
            for report in ([], ["--report=report.txt"])]
    assert any("0" in output for output in seen[0])
    assert seen[0] == seen[1]


@pytest.mark.parametrize("cpu", ["cortex-a72", "max"])
def test_glibc_and_faults_work(tmemu, compile_guest, cpu):
    program = compile_guest(CORRECT, "-static")
    for seed in range(8):
        outcome = tmemu("-cpu", cpu, "--weak-memory", f"--schedule={seed}", program)
        assert (outcome.status, outcome.stdout) == (0, f"{3 * sum(range(40))} 120 3"), outcome.stderr


def test_elided_spinlock_needs_its_barrier(tmemu, compile_guest):
    program = compile_guest((ROOT / "examples/elided_spinlock.c").read_text(), "-static", "-march=armv8-a+tme")
    seed, outcome = first_failure(tmemu, program, "--no-barrier")
    assert re.fullmatch(r"counted 1\d\d of 200\n", outcome.stdout)
    for other in range(seed + 8):
        assert tmemu("--weak-memory", f"--schedule={other}", program).stdout == "counted 200 of 200\n"


def test_option_needs_a_schedule(tmemu):
    outcome = tmemu("--weak-memory", "program")
    assert outcome.status == 125 and "--schedule" in outcome.stderr
