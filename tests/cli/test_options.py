"""The options, their variables, and how they follow the guest."""

import os
import re
from pathlib import Path

import pytest

# Each argument is a command: the words after it say what to print or do.
PROBE = r"""
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

static int deep(int kib) { volatile char frame[1024] = { 1 }; return kib ? deep(kib - 1) + frame[0] : 0; }

int main(int argc, char **argv)
{
    struct utsname names;
    char line[99];
    setbuf(stdout, NULL);
    for (char **word = argv + 1; *word; word++) {
        if (!strcmp(*word, "name")) puts(argv[0]);
        else if (!strcmp(*word, "pid")) printf("%d\n", getpid());
        else if (!strcmp(*word, "getenv")) puts(getenv(*++word) ?: "unset");
        else if (!strcmp(*word, "release")) uname(&names), puts(names.release);
        else if (!strcmp(*word, "random")) printf("%lx\n", *(long *)getauxval(AT_RANDOM));
        else if (!strcmp(*word, "cat")) { FILE *f = fopen(*++word, "r"); puts(f ? fgets(line, 99, f) : "absent"); }
        else if (!strcmp(*word, "chdir")) chdir(*++word);
        else if (!strcmp(*word, "stack")) printf("%d\n", deep(atoi(*++word)));
        else if (!strcmp(*word, "fork")) { if (fork()) return wait(NULL) < 0; }
        else if (!strcmp(*word, "exec")) execv("/proc/self/exe", word);
        else if (!strcmp(*word, "run")) execv(word[1], word + 1);
        else if (!strcmp(*word, "exit")) return atoi(*++word);
        else puts(*word);
    }
}
"""


@pytest.fixture(scope="module")
def probe(compile_guest):
    return compile_guest(PROBE, "-w")


@pytest.fixture
def printed(tmemu, probe):
    def lines(options, *commands, **settings):
        outcome = tmemu(*options, probe, *commands, **settings)
        assert (outcome.status, outcome.stderr) == (0, "")
        return outcome.stdout.splitlines()

    return lines


def test_status_is_the_guests(tmemu, probe):
    assert tmemu(probe, "exit", "37").status == 37


def test_options_end_at_the_program(printed):
    assert printed(["--"], "-h", "--version") == ["-h", "--version"]


@pytest.mark.parametrize("option, text", [
    (["-h"], "usage: tmemu"), (["--help"], "--tx-fail=P"), (["-version"], "tmemu version"),
    (["--version"], "tmemu version"), (["-cpu", "help"], "max"), (["-d", "help"], "in_asm")])
def test_questions_are_answered_on_standard_output(tmemu, option, text):
    outcome = tmemu(*option)
    assert (outcome.status, outcome.stderr) == (0, "")
    assert text in outcome.stdout


@pytest.mark.parametrize("options, named", [
    (["--stace"], "--stace"), (["-strace=1"], "-strace"), (["-s", "lots"], "lots"), (["-s", "-1"], "-s"),
    (["-s", "99999999999G"], "-s"), (["-E", "novalue"], "novalue"), (["-cpu", "z80"], "z80"), (["-d", "all!"], "all!"),
    (["-D", "no/folder"], "no/folder"), (["-p", "8192"], "-p"), (["--va-bits=52"], "--va-bits"),
    (["--host-without=mmx"], "--host-without"),
    (["--code-cache=1"], "--code-cache"), (["--granule=3"], "--granule"), (["-plugin", "x"], "-plugin"),
    (["--two\nlines"], r"--two\x0alines"), (["-" + "x" * 100000], "x; see tmemu -h")])
def test_bad_option_gets_one_line_that_names_it(tmemu, probe, options, named):
    outcome = tmemu(*options, probe, "ran")
    assert (outcome.status, outcome.stdout) == (125, "")
    assert re.fullmatch(r"tmemu: .*\n", outcome.stderr) and named in outcome.stderr


@pytest.mark.parametrize("arguments, env", [
    ([], {}), (["-L"], {}), (["x"], {"TMEMU_OPTIONS": "'open"}), (["x"], {"TMEMU_OPTIONS": "word"}),
    (["x"], {"QEMU_PLUGIN": "x"})])
def test_incomplete_command_is_a_usage_error(tmemu, arguments, env):
    outcome = tmemu(*arguments, env=env)
    assert outcome.status == 125 and outcome.stderr.count("\n") == 1


def test_options_that_only_tune_qemu_are_accepted(printed):
    assert printed(["-B", "0x10000", "-R", "4G", "-singlestep", "-tb-size", "8", "-p", "4096"], "ran") == ["ran"]


@pytest.mark.parametrize("option", ["--interpret", "--verify-ir", "--host-without=all", "--hot-threshold=1"])
def test_translator_options_leave_the_result_alone(printed, option):
    assert printed([option], "stack", "100") == ["100"]


def test_environment_is_edited_in_order(printed):
    options = ["-E", "A=1,B=x,y", "-U", "C,A", "-E", "D=d=d"]
    assert printed(options, *"getenv A getenv B getenv C getenv D getenv E".split(),
                   env={"C": "c", "QEMU_SET_ENV": "E=e"}) == ["unset", "x,y", "unset", "d=d", "e"]


def test_command_line_beats_tmemu_options_which_beats_qemu_variables(printed):
    env = {"QEMU_UNAME": "1"}
    assert printed([], "release", env=env) == ["1"]
    env["TMEMU_OPTIONS"] = "-r '2 2'"
    assert printed([], "release", env=env) == ["2 2"]
    assert printed(["--r=3"], "release", env=env) == ["3"]


def test_machine_follows_exec_but_argv0_does_not(printed):
    assert printed([], "name", "fork", "exec", "name", "release",
                   env={"QEMU_ARGV0": "zero", "TMEMU_OPTIONS": "-r 7"}) == ["zero", "exec", "7"]


def test_seed_decides_the_random_bytes(printed):
    first, again, other, *unseeded = (printed(options, "random")
                                      for options in (["-seed", "1"], ["-seed", "1"], ["-seed", "2"], [], []))
    assert first == again != other and unseeded[0] != unseeded[1]


def test_stack_size(tmemu, printed, probe):
    assert printed(["-s", "40M"], "stack", "30000") == ["30000"]
    assert "stack overflow" in tmemu("-s", "1M", probe, "stack", "2000").stderr


def test_sysroot_comes_first_and_outlives_chdir_and_exec(tmemu, compile_guest, tmp_path):
    inside = tmp_path / "root" / tmp_path.relative_to("/")
    inside.mkdir(parents=True)
    for path, text in {inside / "both": "inside", tmp_path / "both": "outside", tmp_path / "host": "host"}.items():
        path.write_text(text)
    program = compile_guest(PROBE, "-w", "-static")
    (inside / "program").symlink_to(program)
    (tmp_path / "program").symlink_to("/bin/false")
    (inside / "script").write_text("#!/bin/sh\necho script\n")
    (inside / "script").chmod(0o755)
    outcome = tmemu("-L", "root", program, "cat", "both", "chdir", "/", "run", tmp_path / "program",
                    "cat", tmp_path / "both", "cat", tmp_path / "host", "run", tmp_path / "script")
    assert outcome.stdout.split() == ["outside", "inside", "host", "script"]


def test_strace_shows_arguments_and_results(tmemu, probe):
    log = tmemu("-strace", probe, "cat", "absent", "exit", "3").stderr
    assert ' openat(AT_FDCWD,"absent",O_RDONLY,0) = -1 errno=2 (No such file or directory)\n' in log
    assert 'write(1,"absent",6) = 6\n' in log
    assert log.endswith(" exit_group(3)\n")


def test_log_file_is_shared_or_named_after_each_process(printed, tmp_path):
    (tmp_path / "log").write_text("stale")
    printed(["-strace", "-D", "log"], "chdir", "/", "fork", "exec", "cat", "after")
    log = (tmp_path / "log").read_text()
    assert "stale" not in log and log.index("execve(") < log.index('"after"')

    for pid in printed(["-d", "strace", "-D", "log.%d"], "pid", "fork", "pid"):
        assert f"{pid} getpid() = {pid}\n" in (tmp_path / f"log.{pid}").read_text()


def test_perf_map_names_guest_functions(printed):
    path = Path(f"/tmp/perf-{printed(['-perfmap'], 'pid')[0]}.map")
    text = path.read_text()
    os.unlink(path)
    assert re.search(r"^[0-9a-f]+ [0-9a-f]+ .*\bmain\b", text, re.M)
