"""Where the built programs are, and how tests run them."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("TMEMU_BUILD", ROOT / "build")).resolve()
TMEMU = BUILD / "tmemu"
GUESTS = BUILD / "tests" / "guests"
QEMU = os.environ.get("TMEMU_TEST_QEMU", "qemu-aarch64")
QEMU_LIKE_N2 = "max,sve128=on,sme=off"  # A model with 128-bit SVE that every version has.
LOG_CODE = ["-d", "in_asm", "-D", "code.log"]
GUEST_CC = "aarch64-linux-gnu-gcc"

Word = str | Path


@dataclass
class Outcome:
    status: int  # Minus the signal, if one killed the process.
    stdout: str
    stderr: str


def plain_environment() -> dict[str, str]:
    """The caller's environment, less what would change an emulator's behaviour."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("QEMU_", "TMEMU_"))}


def run(command: Sequence[Word], *, cwd: Path | None = None, env: Mapping[str, str] | None = None, stdin: str = "",
        seconds: float = 60) -> Outcome:
    """Runs a command, with `env` added to the environment. Nothing in its process group outlives the call."""
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        given.write(stdin.encode())
        given.seek(0)
        child = subprocess.Popen(command, cwd=cwd, env={**plain_environment(), **(env or {})}, stdin=given,
                                 stdout=out, stderr=err, start_new_session=True)
        status = None
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = child.wait(seconds)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        out.seek(0)
        err.seek(0)
        stdout, stderr = (stream.read().decode(errors="replace") for stream in (out, err))
    if status is None:
        raise TimeoutError(f"{' '.join(map(str, command))} still ran after {seconds} s\n{stdout}{stderr}")
    return Outcome(status, stdout, stderr)


def modes_with_commits(folder: Path) -> set[str]:
    """After a run in the folder with LOG_CODE: the modes, as the log names them, of code that has reached a TCOMMIT."""
    records = (folder / LOG_CODE[-1]).read_text().split("---- ")
    return {mode[1] for record in records if "tcommit" in record and (mode := re.search(r" \(\w+, (\w+)", record))}
