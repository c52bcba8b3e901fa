"""Runs each case of each guest suite in meson.build, as a process of its own in an empty folder."""

import re
import shlex

import pytest

from tests.programs import GUESTS, LOG_CODE, QEMU, TMEMU, modes_with_commits, run

MODE = "mode="  # Among a case's options: a transaction must commit in code of this mode.
ORACLES = {".native": [], ".qemu": [QEMU]}


def guest_cases():
    for name in (GUESTS / "programs.txt").read_text().split():
        program = GUESTS / name
        if not program.exists():
            yield pytest.param([program], "", [], id=f"{name}/is_not_built")
            continue
        labels = sorted(set(re.findall(rb"guest-test<(\w+) ([^\0]*)>\0", program.read_bytes())))
        assert labels, f"{name} has no cases"
        for case, options in ((case.decode(), options.decode()) for case, options in labels):
            words = shlex.split(options)
            modes = [word.removeprefix(MODE) for word in words if word.startswith(MODE)]
            words = [word for word in words if not word.startswith(MODE)] + (LOG_CODE if modes else [])
            launcher = ORACLES.get(program.suffix, [TMEMU, *words])
            yield pytest.param([*launcher, program, case], case, modes, id=f"{name}/{case}")


@pytest.mark.parametrize("command, case, modes", list(guest_cases()))
def test_guest(command, case, modes, tmp_path):
    outcome = run(command, cwd=tmp_path)
    if outcome.status != 0 or not outcome.stdout.endswith(f"passed {case}\n"):
        pytest.fail(f"{shlex.join(map(str, command))}\nstatus {outcome.status}\n{outcome.stdout}{outcome.stderr}",
                    pytrace=False)
    for mode in modes:
        assert mode in modes_with_commits(tmp_path)
