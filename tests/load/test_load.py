"""Small samples of what scripts/load runs, and what tmemu says when memory or the disk runs out."""

import re

import pytest

from tests.namespace import run_privately
from tests.programs import BUILD, TMEMU, run

LOAD = BUILD / "tests" / "load" / "load"


@pytest.mark.parametrize("arguments", [
    [LOAD, "threads", "50"], [LOAD, "exec", "100"], ["--code-cache=512K", LOAD, "jit", "1"]])
def test_load_is_borne(tmemu, arguments):
    outcome = tmemu(*arguments)
    assert (outcome.status, outcome.stderr, outcome.stdout.count("\n")) == (0, "", 10)


def limited(mebibytes, *arguments):
    return run(["sh", "-c", f'ulimit -v {mebibytes << 10} && exec "$@"', "sh", TMEMU, *arguments])


def is_told_of_the_limit(outcome):
    return outcome.status == 126 and re.fullmatch(r"tmemu: .+; .*`ulimit -v`.*\n", outcome.stderr)


def test_any_address_space_limit_gives_a_result_or_a_clear_error():
    outcomes = {size: limited(size, LOAD, "threads", "2") for size in [*range(96, 400, 8), 512]}
    for size, outcome in outcomes.items():
        assert outcome.status == 0 or is_told_of_the_limit(outcome) or "pthread_create" in outcome.stderr, size
    assert outcomes[96].status != 0 and outcomes[512].status == 0
    assert is_told_of_the_limit(limited(512, "--code-cache=1G", LOAD))
    assert is_told_of_the_limit(limited(512, "-s", "1G", LOAD))


GREEDY = r"""
#include <sys/mman.h>
#include <unistd.h>

static char big[128 << 10] = { [0 ... (128 << 10) - 2] = 'x' };

int main(int argc, char **argv)
{
    for (long size = 1 << 30; size >= 4096; size /= 2)
        while (mmap(0, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
            ;
    if (argv[1][0] == 't')
        __asm__ volatile(".inst 0xd5233060; .inst 0xd503307f" ::: "x0");
    return execl(argv[0], big, big, big, big, big, big, big, big, NULL);
}
"""


@pytest.mark.parametrize("then", ["transaction", "exec"])
def test_guest_that_takes_all_the_address_space_gets_a_clear_error(compile_guest, then):
    outcome = limited(512, compile_guest(GREEDY, "-static"), then)
    assert is_told_of_the_limit(outcome), outcome


@pytest.mark.parametrize("command, status, name", [
    ('-strace -D log "$LOAD" exit a', 97, "log"), ('--report=report.json "$LOAD" exit a', 97, "report.json"),
    ('"$CRASH"', 133, ".core"), ("-h >help", 125, "standard output")])
def test_full_disk_is_named_once(compile_guest, tmp_path, command, status, name):
    crash = compile_guest("int main(void) { __builtin_trap(); }") if "CRASH" in command else ""
    outcome = run_privately(f"""
        mount -t tmpfs -o size=4k none "$PWD" && cd "$PWD" && echo >filler
        ulimit -c unlimited || exit 77
        "$TMEMU" {command} || exit""", tmp_path, TMEMU=TMEMU, LOAD=LOAD, CRASH=crash)
    if outcome.status == 77:
        pytest.skip("the hard limit forbids core files")
    [line] = (line for line in outcome.stderr.splitlines() if "No space left on device" in line)
    assert outcome.status == status and line.startswith("tmemu: ") and name in line
