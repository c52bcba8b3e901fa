"""Sanitizers run with no option: they pass a correct program, and report a planted defect."""

import re

import pytest

from tests.programs import GUEST_CC, ROOT, TMEMU, run

# With an argument it has one defect for each sanitizer.
SOURCE = r"""
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int hits, has_counted;

static void *count(void *is_faulty)
{
    if (!is_faulty)
        pthread_mutex_lock(&mutex);
    hits++;
    if (!is_faulty)
        pthread_mutex_unlock(&mutex);
    __atomic_store_n(&has_counted, 1, __ATOMIC_RELAXED);
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t other;
    pthread_create(&other, NULL, count, argv[1]);
    while (!__atomic_load_n(&has_counted, __ATOMIC_RELAXED))
        sched_yield();
    count(argv[1]);
    pthread_join(other, NULL);
    printf("%d %d\n", hits, 64 - __builtin_clzl((long)__builtin_frame_address(0)));
    volatile int sum = INT_MAX - 1;
    sum += argc;
    volatile char *bytes = malloc(24);
    bytes[22 + argc] = 1;
    free((char *)bytes);
}
"""
GO_SOURCE = """
package main

func main() {
    hits, done := 0, make(chan bool)
    go func() { hits++; done <- true }()
    hits++
    <-done
}
"""


@pytest.mark.parametrize("options, bits, report", [
    ("-fsanitize=address", 47, "AddressSanitizer: heap-buffer-overflow"),
    ("-fsanitize=hwaddress", 47, "HWAddressSanitizer: tag-mismatch"),
    ("-fsanitize=undefined -fno-sanitize-recover", 47, "signed integer overflow"),
    ("-fsanitize=thread", 39, "ThreadSanitizer: data race"),
    ("-fsanitize=thread -static-libtsan -s -no-pie", 39, "ThreadSanitizer: data race")])
def test_sanitizer_finds_its_defect_and_no_other(tmemu, compile_guest, options, bits, report):
    program = compile_guest(SOURCE, "-pthread", "-w", *options.split())
    outcome = tmemu(program)
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, f"2 {bits}\n", "")
    assert tmemu("--explore=2", program).status == 0
    for launcher in ([], ["--explore=2"]):
        outcome = tmemu(*launcher, program, "faulty")
        assert outcome.status != 0 and report in outcome.stdout + outcome.stderr


def test_thread_sanitizer_takes_a_width_that_it_can_use(tmemu, compile_guest):
    program = compile_guest(SOURCE, "-pthread", "-w", "-fsanitize=thread")
    assert tmemu("--va-bits=42", program).stdout == "2 42\n"
    outcome = tmemu("--va-bits=48", program)
    assert outcome.status == 126 and "--va-bits" in outcome.stderr


def test_preloaded_thread_sanitizer_is_noticed(tmemu, compile_guest):
    assert tmemu("-E", "LD_PRELOAD=libtsan.so.2", compile_guest(SOURCE, "-pthread", "-w")).stdout == "2 39\n"


def test_go_recipe_finds_a_race(tmp_path):
    recipe = re.search(r"^(.*) go test (-race -exec) tmemu", (ROOT / "docs/ci.md").read_text(), re.M)
    assert GUEST_CC in recipe[1]
    (tmp_path / "racy.go").write_text(GO_SOURCE)
    # `go test` would take three times as long to build its libraries.
    env = {**dict(word.split("=") for word in recipe[1].split()), "GOCACHE": str(tmp_path / "cache")}
    outcome = run(["go", "run", *recipe[2].split(), TMEMU, "racy.go"], cwd=tmp_path, env=env, seconds=240)
    assert "WARNING: DATA RACE" in outcome.stderr and "exit status 66" in outcome.stderr
