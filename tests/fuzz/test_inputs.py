"""Replays what is kept in inputs/TARGET/: the fuzzers' seeds, and every input with which one found a fault."""

import pytest

from tests.programs import BUILD, ROOT, run


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/fuzz/inputs/*/*")),
                         ids=lambda path: f"{path.parent.name}/{path.name}")
def test_input_does_no_harm(path):
    outcome = run([BUILD / "tests" / "fuzz" / path.parent.name, path])
    assert outcome.status == 0 and f"Executed {path}" in outcome.stderr, outcome.stdout + outcome.stderr
