"""--launch. Its rule is only ever written in the namespace that it makes."""

import os
import re
import shutil
from pathlib import Path

import pytest

from tests.install.conftest import recipe
from tests.namespace import run_privately
from tests.programs import ROOT, TMEMU, run

RULES = Path("/proc/sys/fs/binfmt_misc")

# Prints its release and its user, and then runs its argument with the host's shell.
PROBE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    struct utsname names;
    uname(&names);
    dprintf(1, "%s %d\n", names.release, geteuid());
    return argc > 1 ? WEXITSTATUS(system(argv[1])) : 5;
}
"""


@pytest.fixture(scope="module")
def probe(compile_guest):
    return compile_guest(PROBE, "-static")


@pytest.fixture(autouse=True)
def folder(probe, tmp_path):
    if run_privately("mount -t binfmt_misc none .", tmp_path).status != 0:
        pytest.skip("this kernel has no binfmt_misc for a user namespace")
    shutil.copy(probe, tmp_path / "probe")


def test_options_reach_guests_below_host_shells(tmemu, tmp_path):
    before = list(RULES.glob("*"))
    (tmp_path / "inner").mkdir()
    outcome = tmemu("-r", "it's fake", "-D", "log", "--launch", "sh", "-c", "cd inner; ../probe ../probe",
                    env={"TMEMU_OPTIONS": "-strace"})
    assert (outcome.status, outcome.stdout) == (5, f"it's fake {os.geteuid()}\n" * 2)
    assert "uname(" in (tmp_path / "log").read_text()
    assert list(RULES.glob("*")) == before


def test_variable_launches_too(tmemu):
    outcome = tmemu("./probe", "./probe", env={"TMEMU_OPTIONS": "--launch -r fake"})
    assert (outcome.status, outcome.stdout) == (5, f"fake {os.geteuid()}\n" * 2)


def test_user_needs_no_privilege_and_keeps_its_id(tmp_path):
    script = 'unshare --map-user=7 --map-group=8 "$TMEMU" -r fake --launch sh -c "./probe || id -g"'
    outcome = run_privately(script, tmp_path, TMEMU=TMEMU)
    assert (outcome.stdout, outcome.stderr) == ("fake 7\n8\n", "")


def test_root_keeps_other_users(tmp_path):
    script = '"$TMEMU" --launch sh -c "chown 1:1 probe; stat -c %u:%g probe"'
    assert run_privately(script, tmp_path, has_two_users=True, TMEMU=TMEMU).stdout == "1:1\n"


def test_rule_is_the_shipped_one(tmemu):
    shipped = (ROOT / "packaging/tmemu.conf.in").read_text().splitlines()[-1].split(":")
    rule = tmemu("--launch", "cat", RULES / "tmemu").stdout
    for name, text in ("magic", shipped[4]), ("mask", shipped[5]):
        assert f"{name} {text.encode().decode('unicode_escape').encode('latin-1').hex()}\n" in rule
    assert f"flags: {shipped[7]}\n" in rule


def test_refusal_has_a_remedy(tmp_path):
    outcome = run_privately('echo 0 >/proc/sys/user/max_user_namespaces; "$TMEMU" --launch true', tmp_path, TMEMU=TMEMU)
    assert outcome.status == 126
    assert re.fullmatch(r"tmemu: --launch cannot make a user namespace .*user\.max_user_namespaces.*\n", outcome.stderr)


def test_missing_command_is_named(tmemu):
    outcome = tmemu("--launch", "no-such-command")
    assert outcome.status == 127 and outcome.stderr.startswith("tmemu: no-such-command cannot be started")


def test_make_recipe(on_path, tmp_path):
    (tmp_path / "t.c").write_text('#include <stdio.h>\nint main(void) { return __aarch64__ - !!puts("checked"); }\n')
    (tmp_path / "Makefile").write_text("check: t\n\t./t\n")
    outcome = run(["sh", "-ec", recipe("make, scripts and system()")[0]], cwd=tmp_path, env=on_path)
    assert outcome.status == 0 and outcome.stdout.endswith("checked\n")
