"""Checks each model with Spin, whole and with each of its protections taken away."""

import re
from pathlib import Path

import pytest

from tests.programs import run

MODELS = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.pml"))}
PROTECTIONS = [(model, name) for model, path in MODELS.items()
               for name in sorted(set(re.findall(r"\bNO_\w+", path.read_text())))]


def search(model, folder, *definitions):
    translate = ["spin", *definitions, "-a", MODELS[model]]
    for command in (translate, ["cc", "-w", "-DSAFETY", "-o", "pan", "pan.c"], ["./pan"]):
        outcome = run(command, cwd=folder)
        assert outcome.status == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize("model", MODELS)
def test_protocol_isolates_and_never_deadlocks(model, tmp_path):
    report = search(model, tmp_path)
    assert "errors: 0" in report and not re.search("not completed|too small", report), report


@pytest.mark.parametrize("model, protection", PROTECTIONS)
def test_protocol_needs(model, protection, tmp_path):
    assert "assertion violated" in search(model, tmp_path, f"-D{protection}")
