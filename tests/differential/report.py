"""Makes a difference small, explains it, and saves it to be replayed."""

import dataclasses
import json
import re
import struct
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tests.differential import machine
from tests.differential.compare import CASE_SECONDS, CONFIGURATIONS, Difference, Emulators
from tests.differential.machine import FIELD_SIZES, FIELDS, Case, get
from tests.differential.sequence import Program

OBJDUMP = "aarch64-linux-gnu-objdump"
ALWAYS_SHOWN = ("nzcv", "fpcr", "fpsr")


def shrink(emulators: Emulators, difference: Difference, program: Program) -> Difference:
    """Deletes ever smaller runs of groups, for as long as some difference remains."""
    chunk = len(program.groups()) // 2
    while chunk > 0:
        start, before = 0, len(program.groups())
        while doomed := program.groups()[start:start + chunk]:
            smaller = program.without(doomed)
            case = dataclasses.replace(difference.case, words=smaller.words())
            if found := emulators.difference(case, difference.configuration):
                program, difference = smaller, found
            else:
                start += chunk
        if chunk > 1 or len(program.groups()) == before:
            chunk //= 2
    return difference


def disassembly(case: Case) -> list[str]:
    with tempfile.NamedTemporaryFile() as code:
        code.write(struct.pack(f"<{len(case.words)}I", *case.words))
        code.flush()
        listing = subprocess.run([OBJDUMP, "-Dz", "-bbinary", "-maarch64", f"--adjust-vma={case.address}", code.name],
                                 capture_output=True, text=True, check=False).stdout
    return ["  " + " ".join(line.split()) for line in listing.splitlines() if re.match(r" *[0-9a-f]+:\t", line)]


def state_table(difference: Difference, listing: str) -> list[str]:
    """Leaves out what no instruction names and no emulator changed."""
    before, expected = difference.case.states[difference.state], difference.expected
    named = {("x" if kind in "xw" else "v") + number for kind, number in re.findall(r"\b([xwvzbhsdq])(\d+)\b", listing)}
    named |= set(re.findall(r"\bp\d+\b", listing))
    named |= {"sp"} if re.search(r"\bw?sp\b", listing) else set()
    named |= {name for name in FIELDS if name.startswith("memory") and re.search(r" (ld|cas|swp)", listing)}
    states = [state for state in (before, expected, difference.actual) if state]

    lines = [f"  {'':12} {'before':32} {'QEMU':32} tmemu"]
    for name, size in FIELD_SIZES.items():
        values = [get(state, name) for state in states]
        if name in named or name in ALWAYS_SHOWN or len(set(values)) > 1:
            differs = difference.actual is not None and expected[FIELDS[name]] != difference.actual[FIELDS[name]]
            cells = " ".join(f"{value:0{2 * size}x}".ljust(32) for value in values)
            lines.append(f"{'!' if differs else ' '} {name:12} {cells}".rstrip())
    return lines


def translations(emulators: Emulators, difference: Difference) -> list[str]:
    """The records of tmemu's log that hold any of the case's instructions."""
    case = difference.case
    addresses = {f"{case.address + 4 * index:#x}" for index in range(len(case.words))}
    with tempfile.NamedTemporaryFile("r") as log:
        command = emulators.command(difference.configuration, case.cpu)
        machine.execute([*command, "-d", "in_asm,op,out_asm", "-D", log.name],
                        machine.batch_input([case], CONFIGURATIONS[difference.configuration].setting), CASE_SECONDS)
        records = re.split(r"(?m)^(?=---- )", log.read())
    return [record.rstrip() for record in records if addresses & set(re.findall(r"(?m)^  (0x[0-9a-f]+):", record))]


def explain(emulators: Emulators, difference: Difference, with_translations: bool) -> str:
    case, listing = difference.case, disassembly(difference.case)
    return "\n".join([
        f"==== {case.name} differs in configuration {difference.configuration}, "
        f"on state {difference.state + 1} of {len(case.states)}",
        *listing, *state_table(difference, "\n".join(listing)), *difference.trouble.splitlines(),
        *(translations(emulators, difference) if with_translations else [])])


def save(path: Path, cases: Sequence[Case], configuration: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"configuration": configuration, "cases": list(map(dataclasses.asdict, cases))},
                               default=bytes.hex))


def load(path: Path) -> tuple[list[Case], str]:
    saved = json.loads(path.read_text())
    for case in saved["cases"]:
        case["states"] = list(map(bytes.fromhex, case["states"]))
    return [Case(**case) for case in saved["cases"]], saved["configuration"]
