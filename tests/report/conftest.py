"""The guest whose reports are examined."""

import json

import pytest

from tests.programs import GUEST_CC, run
from tests.report.sections import OPTIONS, SOURCE


@pytest.fixture(scope="session")
def build_sections(tmp_path_factory):
    def build(*options):
        program = tmp_path_factory.mktemp("sections") / "sections"
        outcome = run([GUEST_CC, *OPTIONS, SOURCE, "-o", program, "-lm", *options])
        assert outcome.status == 0, outcome.stderr
        return program

    return build


@pytest.fixture(scope="session")
def sections(build_sections):
    return build_sections()


@pytest.fixture
def report_of(tmemu, tmp_path, sections):
    """report_of(CASE..., options=, program=, status=) returns the parsed JSON."""
    def report(*cases, options=(), program=sections, status=0):
        outcome = tmemu("--report=report.json", *options, program, *cases)
        assert outcome.status == status, outcome.stderr
        return json.loads((tmp_path / "report.json").read_text())

    return report
