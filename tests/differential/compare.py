"""Runs cases under the oracle and under tmemu, and finds where they differ."""

import re
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from tests.differential import a64, machine
from tests.differential.exclusions import Exclusions
from tests.differential.machine import FIELDS, Case, Setting, get, put
from tests.programs import QEMU_LIKE_N2, Word

FIRST_QEMU_WITH_N2 = 9
WITHOUT_LSE2 = "default,sve=on"  # The model of tmemu that has the alignment rules of QEMU_LIKE_N2.
STATUS_CANCELLED, STATUS_ERROR, STATUS_DEBUG = 1 << 16, 1 << 19, 1 << 22
BATCH_SECONDS, CASE_SECONDS = 60, 10


@dataclass(frozen=True)
class Configuration:
    options: tuple[str, ...] = ()
    setting: Setting = Setting.PLAIN


HOT = "--hot-threshold=2"
CONFIGURATIONS = {
    "default": Configuration(),
    "hot": Configuration(("--hot-threshold=1", "--verify-ir")),
    "warm": Configuration(("--hot-threshold=7",)),
    "interpret": Configuration(("--interpret", HOT)),
    **{f"without-{feature}": Configuration((f"--host-without={feature}", HOT))
       for feature in ("all", "avx2", "fma", "aes")},
    "small-cache": Configuration((HOT, "--code-cache=256K")),
    "interrupted": Configuration((HOT,), Setting.INTERRUPTED),
    "guarded": Configuration((HOT, "--verify-ir"), Setting.GUARDED),
    "committed": Configuration((HOT, "--verify-ir"), Setting.COMMITTED),
    "cancelled": Configuration((HOT,), Setting.CANCELLED),
    "logged": Configuration((HOT, "--verify-ir"), Setting.LOGGED),
    "solo": Configuration((HOT, "--verify-ir"), Setting.SOLO),
    "solo-cancelled": Configuration((HOT,), Setting.SOLO_CANCELLED),
    "kept": Configuration((), Setting.KEPT),
    "kept-hot": Configuration((HOT,), Setting.KEPT_INTERRUPTED),
}


class OracleError(Exception):
    """QEMU could not run the cases."""


@dataclass
class Difference:
    case: Case
    configuration: str
    state: int  # The index of the first that differs.
    expected: bytes
    actual: bytes | None  # None if tmemu crashed or hung.
    trouble: str = ""


def in_transaction(before: bytes, result: bytes, setting: Setting) -> bytes:
    """What the oracle's result becomes: a transaction that does not commit leaves only its status."""
    raised = get(result, "signal")
    if not raised and machine.TRANSACTION_ENDS[setting] == a64.TCOMMIT:
        return result
    state = bytearray(before)
    put(state, "x30", STATUS_DEBUG if raised == signal.SIGTRAP else STATUS_ERROR if raised
        else STATUS_CANCELLED | machine.CANCEL_REASON)
    return bytes(state)


def agree(case: Case, expected: bytes, actual: bytes) -> bool:
    """At a fault, tmemu promises the flags only if the program goes on to use them."""
    if expected == actual:
        return True
    following = (get(expected, "pc") - case.address) // 4 + 1
    if get(expected, "signal") not in (signal.SIGSEGV, signal.SIGBUS) or not 0 < following < len(case.words) \
            or case.words[following] in a64.READ_FLAGS:
        return False
    flags = FIELDS["nzcv"]
    return expected[:flags.start] == actual[:flags.start] and expected[flags.stop:] == actual[flags.stop:]


@dataclass
class Emulators:
    qemu: str
    tmemu: str

    @cached_property
    def qemu_version(self) -> int:
        banner = subprocess.run([self.qemu, "--version"], capture_output=True, text=True, check=False).stdout
        version = re.search(r"version (\d+)", banner)
        if not version:
            raise OracleError(f"{self.qemu} does not say which version it is")
        return int(version[1])

    @cached_property
    def excluded(self) -> Exclusions:
        return Exclusions(self.qemu_version)

    def command(self, configuration: str, cpu: str) -> list[Word]:
        if cpu == machine.N2 and self.qemu_version < FIRST_QEMU_WITH_N2:
            cpu = WITHOUT_LSE2
        return [self.tmemu, "-cpu", cpu, "--disk-cache=off", *CONFIGURATIONS[configuration].options]

    def execute(self, cases: Sequence[Case], configuration: str) -> machine.Run:
        """For kept code it is the third run that counts: the first meets the code, and the second keeps it."""
        setting = CONFIGURATIONS[configuration].setting
        command, batch = self.command(configuration, cases[0].cpu), machine.batch_input(cases, setting)
        seconds = BATCH_SECONDS if len(cases) > 1 else CASE_SECONDS
        if setting not in machine.KEPT_SETTINGS:
            return machine.execute(command, batch, seconds)
        with tempfile.TemporaryDirectory() as folder:
            return [machine.execute([*command, f"--disk-cache={folder}"], batch, seconds) for _ in range(3)][-1]

    def oracle(self, cases: Sequence[Case]) -> list[list[bytes]]:
        lacks_cpu = cases[0].cpu == machine.N2 and self.qemu_version < FIRST_QEMU_WITH_N2
        cpu = QEMU_LIKE_N2 if lacks_cpu else cases[0].cpu
        run = machine.execute([self.qemu, "-cpu", cpu], machine.batch_input(cases, Setting.PLAIN), BATCH_SECONDS)
        results = run.results(cases)
        if len(results) < len(cases):
            words = " ".join(f"{word:08x}" for word in cases[len(results)].words)
            raise OracleError(f"{self.qemu} {run.trouble} on {words}\n{run.stderr}")
        for case, states in zip(cases, results):
            if len(case.words) == 1 and self.excluded.result_bits(case.words[0]):
                states[:] = (self.excluded.repair(state, case.words[0]) for state in states)
        return results

    def differences(self, cases: Sequence[Case], oracle: list[list[bytes]], configuration: str) -> Iterator[Difference]:
        """At most one for each case. After a crash, it goes on with the next."""
        setting = CONFIGURATIONS[configuration].setting
        if setting in machine.TRANSACTION_ENDS:
            oracle = [[in_transaction(before, result, setting) for before, result in zip(case.states, results)]
                      for case, results in zip(cases, oracle)]
        while cases:
            run = self.execute(cases, configuration)
            results = run.results(cases)
            for case, expected, actual in zip(cases, oracle, results):
                if expected != actual:
                    wrong = [i for i in range(len(expected)) if not agree(case, expected[i], actual[i])]
                    if wrong:
                        yield Difference(case, configuration, wrong[0], expected[wrong[0]], actual[wrong[0]])
            if len(results) == len(cases) and not run.trouble:
                return
            stuck = min(len(results), len(cases) - 1)
            done = len(run.output) // machine.STATE_SIZE - sum(len(case.states) for case in cases[:stuck])
            state = min(done, len(cases[stuck].states) - 1)
            yield Difference(cases[stuck], configuration, state, oracle[stuck][state], None,
                             f"tmemu {run.trouble or 'ended early'}\n{run.stderr}".strip())
            cases, oracle = cases[stuck + 1:], oracle[stuck + 1:]

    def difference(self, case: Case, configuration: str) -> Difference | None:
        return next(self.differences([case], self.oracle([case]), configuration), None)
