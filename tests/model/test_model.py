"""Checks isolation.pml with Spin, whole and with each of its protections taken away."""

import re
from pathlib import Path

import pytest

from tests.programs import run

MODEL = Path(__file__).with_name("isolation.pml")


def search(folder, *definitions):
    for command in (["spin", *definitions, "-a", MODEL], ["cc", "-w", "-DSAFETY", "-o", "pan", "pan.c"], ["./pan"]):
        outcome = run(command, cwd=folder)
        assert outcome.status == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


def test_protocol_isolates_and_never_deadlocks(tmp_path):
    report = search(tmp_path)
    assert "errors: 0" in report and not re.search("not completed|too small", report), report


@pytest.mark.parametrize("protection", sorted(set(re.findall(r"\bNO_\w+", MODEL.read_text()))))
def test_protocol_needs(protection, tmp_path):
    assert "assertion violated" in search(tmp_path, f"-D{protection}")
