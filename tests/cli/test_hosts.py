"""Limits that tmemu inherits, and hosts that refuse what it asks for."""

import sys

import pytest

from tests.namespace import run_privately
from tests.programs import TMEMU, run

THREADS = r"""
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static pthread_barrier_t barrier;
static long total;

/* With the load in between, this needs the exact monitor, and so guarded code. */
static void *count(void *unused)
{
    long value, other;
    int failed;
    pthread_barrier_wait(&barrier);
    __asm__ volatile("1: ldxr %0, [%3]; ldr %1, [%3]; add %0, %0, #1; stxr %w2, %0, [%3]; cbnz %w2, 1b"
                     : "=&r"(value), "=&r"(other), "=&r"(failed) : "r"(&total) : "memory");
    return unused;
}

static void *sleep_for_ever(void *unused) { pause(); return unused; }

int main(int argc, char **argv)
{
    pthread_t threads[4];
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 128 << 10);
    pthread_barrier_init(&barrier, NULL, 4);
    for (int i = atoi(argv[1]); i > 0; i--)
        if (pthread_create(threads, &small, sleep_for_ever, NULL))
            return 1;
    for (int i = 0; i < 4; i++)
        if (pthread_create(&threads[i], &small, count, NULL))
            return 1;
    for (int i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    return printf("%ld\n", total) < 0;
}
"""

PRIVATE_FILES = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

static int end(void *unused) { return syscall(SYS_exit, 0); }

int main(void)
{
    static _Alignas(16) char stack[65536];
    return clone(end, stack + sizeof stack, CLONE_VM | CLONE_SIGHAND | CLONE_THREAD | CLONE_FS, 0) < 0 ? errno : 0;
}
"""

# Executes its arguments under a seccomp filter that answers unshare() with EPERM, as Docker's profile does.
WITHOUT_UNSHARE = """
import ctypes, os, struct, sys
rules = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *rule) for rule in [
    (0x20, 0, 0, 0), (0x15, 0, 1, 272), (0x06, 0, 0, 0x50001), (0x06, 0, 0, 0x7fff0000)]))
prctl = ctypes.CDLL(None).prctl
assert prctl(38, 1, 0, 0, 0) == 0 and prctl(22, 2, struct.pack("HP", 4, ctypes.addressof(rules)), 0, 0) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""

MAPS_CODE = r"""
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>

int main(int argc, char **argv)
{
    return mmap(0, 4096, PROT_READ | PROT_EXEC, MAP_PRIVATE, open(argv[1], O_RDONLY), 0) == MAP_FAILED ? errno : 0;
}
"""


@pytest.fixture(scope="module")
def threads(compile_guest):
    return compile_guest(THREADS, "-static", "-pthread")


def limited(limit, *arguments):
    return run(["sh", "-c", f'ulimit {limit} && exec "$@"', "sh", TMEMU, *arguments])


@pytest.mark.parametrize("limit, count", [("-v 1000000", 700), ("-d 200000", 50), ("-S -v 100000", 300)])
def test_threads_fit_under_a_limit(threads, limit, count):
    outcome = limited(limit, threads, str(count))
    assert (outcome.status, outcome.stdout) == (0, "4\n"), outcome.stderr


def test_inherited_soft_limit_still_binds_the_guest(threads):
    assert limited("-S -v 100000", threads, "1000").status == 1


@pytest.mark.parametrize("flag, other", [("-v", "-d"), ("-d", "-v")])
def test_refusal_names_the_limit_that_is_set(threads, flag, other):
    outcome = limited(f"{flag} 400000", "--code-cache=1G", threads, "0")
    assert outcome.status == 126 and f"`ulimit {flag}`" in outcome.stderr and f"ulimit {other}" not in outcome.stderr


def test_thread_that_cannot_have_its_own_descriptors_is_refused(compile_guest):
    guest = compile_guest(PRIVATE_FILES, "-static")
    assert run([TMEMU, guest]).status == 0
    assert run([sys.executable, "-c", WITHOUT_UNSHARE, TMEMU, guest]).status == 1


def test_file_on_a_noexec_mount_cannot_be_mapped_as_code(compile_guest, tmp_path):
    script = """mkdir m; mount -t tmpfs -o noexec tmpfs m; echo >m/file; echo >file
                "$TMEMU" "$GUEST" file; "$TMEMU" "$GUEST" m/file || echo $?"""
    assert run_privately(script, tmp_path, TMEMU=TMEMU, GUEST=compile_guest(MAPS_CODE, "-static")).stdout == "1\n"
