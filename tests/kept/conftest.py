import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.programs import ROOT, TMEMU, run

TALLY = re.compile(r"cache: (.*): reused (\d+) in \d+ images, refused (\d+) images, translated (\d+), kept (\d+)")


@dataclass
class Tally:
    """What `-d cache` says of one file, in all processes of a run."""
    reused: int = 0
    refused: int = 0
    translated: int = 0
    kept: int = 0


def tally_of(log: str, name: str) -> Tally:
    rows = [map(int, row[1:]) for row in TALLY.findall(log) if Path(row[0]).name == name]
    return Tally(*map(sum, zip(*rows)))


@dataclass
class Cache:
    """Runs tmemu with a folder of its own, and insists on a quiet success."""
    place: Path

    @property
    def folder(self):
        return self.place / "cache"

    @property
    def archives(self):
        return sorted(self.folder.glob("*.tmemu"))

    def command(self, *words):
        return [TMEMU, f"--disk-cache={self.folder}", *words]

    def run(self, *words, status=0):
        outcome = run(self.command("-d", "cache", "-D", "log", *words), cwd=self.place)
        assert (outcome.status, outcome.stderr if status == 0 else "") == (status, "")
        return outcome.stdout

    def warm(self, *words):
        """The first run meets the files, and the second keeps their translations."""
        outputs = {self.run(*words), self.run(*words)}
        assert len(outputs) == 1
        return outputs.pop()

    def tally(self, file):
        return tally_of((self.place / "log").read_text(), Path(file).name)


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path)


@pytest.fixture(scope="session")
def build_subject(compile_guest):
    source = (ROOT / "tests/kept/subject.c").read_text()
    return lambda *options: compile_guest(source, "-D_GNU_SOURCE", "-pthread", "-march=armv8.2-a", *options)


@pytest.fixture(scope="session")
def subject(build_subject):
    return build_subject()


@pytest.fixture(scope="session")
def static_subject(build_subject):
    return build_subject("-static")
