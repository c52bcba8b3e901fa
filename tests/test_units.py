"""Runs each Criterion test of tests/FOLDER/, from build/tests/test_FOLDER."""

import re

import pytest

from tests.programs import BUILD, ROOT, run


def unit_tests():
    for folder in sorted({source.parent.name for source in ROOT.glob("tests/*/test_*.c")}):
        program = BUILD / "tests" / f"test_{folder}"
        listing = run([program, "--list", "--ascii"])
        assert listing.status == 0, listing.stderr
        suite = None
        for line in listing.stdout.splitlines():
            if heading := re.match(r"(\w+): \d+ tests?", line):
                suite = heading[1]
            else:
                name = re.search(r"\w+", line)[0]
                yield pytest.param(program, f"{suite}/{name}", id=f"{folder}/{suite}/{name}")


@pytest.mark.parametrize("program, name", list(unit_tests()))
def test_unit(program, name, tmp_path):
    outcome = run([program, "--ascii", "--verbose", "--filter", name], cwd=tmp_path, seconds=120)
    assert outcome.status == 0, outcome.stdout + outcome.stderr
    if not re.search(r"Passing: [1-9]", outcome.stderr):
        assert "[SKIP]" in outcome.stderr, f"the test did not run\n{outcome.stderr}"
        pytest.skip(outcome.stderr)
