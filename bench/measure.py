"""Times commands against each other."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from tests.programs import Word, plain_environment


class BenchError(Exception):
    """A figure could not be had, or would be of a wrong result."""


@dataclass
class Command:
    words: Sequence[Word]
    environment: dict[str, str] = field(default_factory=dict)

    def run(self, *prefix: Word) -> "subprocess.CompletedProcess[bytes]":
        ended = subprocess.run([*prefix, *self.words], env={**plain_environment(), **self.environment},
                               stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if ended.returncode != 0:
            raise BenchError(f"{' '.join(map(str, self.words))} ended with status {ended.returncode}\n"
                             + ended.stderr.decode(errors="replace"))
        return ended


@dataclass
class Measurement:
    output: bytes
    remarks: str  # Its standard error.
    peak_mib: float
    seconds: float = float("inf")


def first_run(command: Command) -> Measurement:
    """It also warms the caches. time(1) starts the command because a child of Python inherits Python's peak."""
    with tempfile.NamedTemporaryFile("r") as peak:
        ended = command.run("time", "--format=%M", f"--output={peak.name}")
        return Measurement(ended.stdout, ended.stderr.decode(errors="replace").strip(), int(peak.read()) / 1024)


def measure(commands: Sequence[Command], runs: int) -> list[Measurement]:
    """The commands take turns, so that a noisy spell hits them all, and the best wall time of each counts."""
    measurements = [first_run(command) for command in commands]
    for _ in range(runs):
        for command, measurement in zip(commands, measurements):
            start = time.perf_counter()
            output = command.run().stdout
            measurement.seconds = min(measurement.seconds, time.perf_counter() - start)
            if output != measurement.output:
                raise BenchError(f"the output of {' '.join(map(str, command.words))} varies")
    return measurements


def require_same_output(name: str, *measurements: Measurement) -> None:
    if len({measurement.output for measurement in measurements}) > 1:
        raise BenchError(f"{name}: tmemu's output differs from QEMU's")
