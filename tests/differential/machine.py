"""Cases and states, where they lie in the guest's memory, and how a batch of them is run. See runner.c."""

import enum
import os
import signal
import struct
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass

from tests.differential import a64
from tests.programs import BUILD, Word, plain_environment

RUNNER = BUILD / "tests" / "differential" / "runner"
PAGE = 4096

# The layout of everything depends on the vector length, so a process tests one. --sve-bits sets this variable.
BITS_VARIABLE = "TMEMU_TEST_SVE_BITS"
VECTOR_BITS = int(os.environ.get(BITS_VARIABLE, "128"))
VECTOR_BYTES, SEGMENTS = VECTOR_BITS // 8, VECTOR_BITS // 128

# ---- A state is bytes, laid out as State in runner.h. ----

MEMORY_SIZE = 256 * SEGMENTS
P = [f"p{number}" for number in range(16)]
FIELD_SIZES = {
    **{f"x{number}": 8 for number in range(31)}, "sp": 8,
    **dict.fromkeys(("nzcv", "fpcr", "fpsr", "pc", "signal", "si_code", "si_addr", "unused"), 8),
    **{f"v{number}": VECTOR_BYTES for number in range(32)},
    **dict.fromkeys((*P, "ffr"), 2 * SEGMENTS), "padding": 14 * SEGMENTS,
    **{f"memory+{offset:#04x}": 16 for offset in range(0, MEMORY_SIZE, 16)},
}
STATE_SIZE = sum(FIELD_SIZES.values())
FIELDS = {name: slice(start := sum(list(FIELD_SIZES.values())[:index]), start + size)
          for index, (name, size) in enumerate(FIELD_SIZES.items())}
X = list(FIELDS)[:32]
V = [f"v{number}" for number in range(32)]


def get(state: bytes, name: str) -> int:
    return int.from_bytes(state[FIELDS[name]], "little")


def put(state: bytearray, name: str, value: int) -> None:
    size = FIELD_SIZES[name]
    state[FIELDS[name]] = (value & (1 << 8 * size) - 1).to_bytes(size, "little")


# ---- The address space, as offsets from an origin. ----

ORIGINS = (0x3000_0000, 0x3A5A_1000_0000)  # Addresses that fit a host's 32-bit immediate, and ones that do not.
REACH = 129 << 20  # Beyond any direct branch. This much on both sides of the origin is reserved.
WRITABLE, READ_ONLY, INACCESSIBLE = 0, 2 * PAGE, 4 * PAGE  # Two pages each.
MEMORY = WRITABLE + PAGE - MEMORY_SIZE // 2  # The part of the state. It straddles the pages.
CODE = 16 * PAGE
CODE_END = 1 << 20  # A literal load reaches everything.
LONGEST_ACCESS = 4 * VECTOR_BYTES
PROLOGUE_SIZE, EPILOGUE_SIZE = 12, 16
FIRST_CASE = CODE + 8 + PROLOGUE_SIZE

N1, N2 = "neoverse-n1", "neoverse-n2"
LONG_CPU = f"max,sme=off,sve-max-vq={SEGMENTS},sve-default-vector-length=-1"  # Runs every case above 128 bits.


@dataclass
class Case:
    """Instructions, and the states on which they run one after another, so that the later runs find them hot."""

    name: str
    origin: int
    offset: int
    words: list[int]
    states: list[bytes]
    cpu: str = N1

    @property
    def address(self) -> int:
        return self.origin + self.offset

    @property
    def next_offset(self) -> int:
        return self.offset + 4 * len(self.words) + EPILOGUE_SIZE + PROLOGUE_SIZE


def by_cpu(cases: Sequence[Case]) -> list[list[Case]]:
    return [group for cpu in (N1, N2, LONG_CPU) if (group := [case for case in cases if case.cpu == cpu])]


class Setting(enum.Enum):
    """What surrounds the cases. QEMU runs only the first."""

    PLAIN = enum.auto()
    GUARDED = enum.auto()
    INTERRUPTED = enum.auto()
    COMMITTED = enum.auto()
    CANCELLED = enum.auto()
    LOGGED = enum.auto()
    SOLO = enum.auto()
    SOLO_CANCELLED = enum.auto()
    KEPT = enum.auto()
    KEPT_INTERRUPTED = enum.auto()


KEPT_SETTINGS = (Setting.KEPT, Setting.KEPT_INTERRUPTED)
CANCEL_REASON = 0x1234
TRANSACTION_ENDS = {**dict.fromkeys((Setting.COMMITTED, Setting.LOGGED, Setting.SOLO), a64.TCOMMIT),
                    **dict.fromkeys((Setting.CANCELLED, Setting.SOLO_CANCELLED), a64.tcancel(CANCEL_REASON))}


def framed(case: Case, setting: Setting) -> list[int]:
    """The case between its prologue and epilogue. A transaction that fails leaves its status in X30."""
    start, end = [a64.NOP, a64.NOP], a64.NOP
    if setting in TRANSACTION_ENDS:
        start = [a64.tstart(a64.LR), a64.with_relative_offset(a64.cbnz(a64.LR), 4 * (len(case.words) + 3))]
        end = TRANSACTION_ENDS[setting]
    load_exit = a64.with_relative_offset(a64.ldr_literal(a64.LR), CODE - (case.offset + 4 * (len(case.words) + 2)))
    return [*start, a64.TPIDR.read(a64.LR), *case.words, end, a64.TPIDR.write(a64.LR), load_exit, a64.br(a64.LR)]


def batch_input(cases: Sequence[Case], setting: Setting) -> bytes:
    """The cases share an origin and a CPU, and are in the order of their offsets."""
    origin = cases[0].origin
    code = bytearray(-(-(cases[-1].next_offset - CODE) // PAGE) * PAGE)
    states = []
    for case in cases:
        words = framed(case, setting)
        struct.pack_into(f"<{len(words)}I", code, case.offset - PROLOGUE_SIZE - CODE, *words)
        entry = struct.pack("<Q", case.address - PROLOGUE_SIZE)
        for state in case.states:
            states += [state[:FIELDS["pc"].start], entry, state[FIELDS["pc"].stop:]]
    header = struct.pack("<16Q", STATE_SIZE, MEMORY_SIZE, VECTOR_BYTES,
                         origin - REACH, 2 * REACH, origin + WRITABLE, 2 * PAGE,
                         origin + READ_ONLY, 2 * PAGE, origin + CODE, len(code), origin + MEMORY,
                         setting in (Setting.GUARDED, Setting.LOGGED),
                         setting in (Setting.INTERRUPTED, Setting.KEPT_INTERRUPTED),
                         setting in (Setting.LOGGED, Setting.SOLO, Setting.SOLO_CANCELLED), setting in KEPT_SETTINGS)
    return b"".join([header, code, *states])


@dataclass
class Run:
    output: bytes  # One state for each that went in, or fewer if there was trouble.
    trouble: str | None
    stderr: str

    def results(self, cases: Sequence[Case]) -> list[list[bytes]]:
        """The states of each case that ran to its end."""
        results, start = [], 0
        for case in cases:
            end = start + STATE_SIZE * len(case.states)
            if end > len(self.output):
                break
            results.append([self.output[at:at + STATE_SIZE] for at in range(start, end, STATE_SIZE)])
            start = end
        return results


def execute(emulator: Sequence[Word], batch: bytes, seconds: float) -> Run:
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as output:
        given.write(batch)
        given.seek(0)
        try:
            ended = subprocess.run([*emulator, RUNNER], stdin=given, stdout=output, stderr=subprocess.PIPE,
                                   env=plain_environment(), timeout=seconds, check=False)
            stderr, trouble = ended.stderr, None
            if ended.returncode < 0:
                trouble = f"was killed by {signal.Signals(-ended.returncode).name}"
            elif ended.returncode > 0:
                trouble = f"exited with status {ended.returncode}"
        except subprocess.TimeoutExpired as timeout:
            stderr, trouble = timeout.stderr or b"", f"still ran after {seconds:.0f} s"
        output.seek(0)
        return Run(output.read(), trouble, stderr.decode(errors="replace"))
