"""Compares tmemu with QEMU, bit for bit, on random instructions and states. See docs/testing.md."""

import argparse
import multiprocessing
import os
import re
import shutil
import sys
from pathlib import Path

from frontend.decode.table import Row
from tests.differential import machine, report
from tests.differential.batch import CASES_PER_BATCH, Batch, Kind, Tally
from tests.differential.compare import CONFIGURATIONS, Emulators, OracleError
from tests.differential.rows import all_rows
from tests.programs import QEMU, TMEMU

# By default: cases for each selected row, and the least in all.
QUICK_CASES = {Kind.ROWS: (80, 5000), Kind.WORDS: (15, 2000), Kind.SEQUENCES: (0, 2400)}
LONG_CASES = {Kind.ROWS: 1_000_000, Kind.WORDS: 200_000, Kind.SEQUENCES: 60_000}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/difftest", description=__doc__)
    add = parser.add_argument
    add("kinds", nargs="*", type=Kind, metavar="KIND",
        help="rows (single instructions), words (unallocated encodings) or sequences; by default all three")
    add("--rows", default="", metavar="REGEX",
        help="use only rows in whose 'SECTION/NAME' this is found, such as '^integer/' or '/FCVT'")
    add("--long", action="store_true", help=f"run {sum(LONG_CASES.values()):,} cases")
    add("--cases", type=int, metavar="N", help="run this many cases of each kind")
    add("--sve-bits", type=int, choices=range(128, 2049, 128), default=machine.VECTOR_BITS, metavar="N",
        help="the vector length, a multiple of 128 up to 2048; above 128 there are no cases of the kind words")
    add("--seed", type=int, default=1)
    add("--config", action="append", choices=CONFIGURATIONS, metavar="NAME",
        help=f"run tmemu only so; may be repeated: {', '.join(CONFIGURATIONS)}")
    add("--qemu", default=QEMU, metavar="PATH")
    add("--tmemu", default=str(TMEMU), metavar="PATH")
    add("--jobs", type=int, default=len(os.sched_getaffinity(0)), metavar="N")
    add("--max-reports", type=int, default=5, metavar="N", help="stop once this many rows or sequences differ")
    add("--brief", action="store_true", help="leave the IR and the host code out of reports")
    add("--replay", type=Path, metavar="FILE", help="run a saved difference again")
    options = parser.parse_args()
    for program in (options.qemu, options.tmemu):
        if not shutil.which(program):
            parser.error(f"cannot run {program}")
    if min(options.jobs, options.max_reports, 1 if options.cases is None else options.cases) < 1:
        parser.error("counts must be at least 1")
    if options.sve_bits > 128:
        if Kind.WORDS in options.kinds:
            parser.error("words needs --sve-bits 128, since QEMU's CPUs with longer vectors have more instructions")
        options.kinds = options.kinds or [Kind.ROWS, Kind.SEQUENCES]
    try:
        options.rows = re.compile(options.rows)
    except re.error as error:
        parser.error(f"--rows: {error}")
    return options


def full_name(row: Row) -> str:
    return f"{Path(row.place).stem}/{row.name}"


def replay(emulators: Emulators, options: argparse.Namespace) -> bool:
    cases, saved = report.load(options.replay)
    oracle, agreed = emulators.oracle(cases), True
    for configuration in options.config or [saved]:
        for difference in emulators.differences(cases, oracle, configuration):
            print(report.explain(emulators, difference, not options.brief))
            agreed = False
    if agreed:
        print("no difference")
    return agreed


def run_cases(emulators: Emulators, rows: list[Row], kind: Kind, count: int, options: argparse.Namespace,
              total: Tally) -> None:
    step = CASES_PER_BATCH[kind]
    batches = [Batch(emulators, rows, options.config or list(CONFIGURATIONS), kind, options.seed, number,
                     min(step, count - start), options.max_reports, not options.brief)
               for number, start in enumerate(range(0, count, step))]
    with multiprocessing.Pool(options.jobs) as pool:
        for tally in pool.imap(Batch.run, batches):
            total.cases += tally.cases
            total.executed += tally.executed
            for name, text in tally.reports.items():
                if name not in total.reports and len(total.reports) < options.max_reports:
                    total.reports[name] = text
                    print(text, flush=True)
            if len(total.reports) >= options.max_reports:
                return


def run_kind(emulators: Emulators, rows: list[Row], kind: Kind, options: argparse.Namespace) -> bool:
    per_row, least = QUICK_CASES[kind]
    count = options.cases or (LONG_CASES[kind] if options.long else max(per_row * len(rows), least))
    total, required = Tally(), [row for row in rows if kind is Kind.ROWS and "system" not in row.traits]
    run_cases(emulators, rows, kind, count, options, total)
    # Rows with many reserved encodings get a second, larger helping.
    scarce = [row for row in required if total.executed[row.place] < max(min(count // len(rows), per_row) // 5, 1)]
    if scarce and not total.reports:
        run_cases(emulators, scarce, kind, 5 * per_row * len(scarce), options, total)

    verdict = f"differences in {' '.join(total.reports)}" if total.reports else "no difference"
    print(f"{kind.value}: {total.cases:,} cases, {verdict}", flush=True)
    return not total.reports and (not required or covers(total, required))


def covers(total: Tally, required: list[Row]) -> bool:
    missed = [full_name(row) for row in required if not total.executed[row.place]]
    print(f"rows: {len(required) - len(missed)} of {len(required)} were executed"
          + (f"; not {' '.join(missed)}" if missed else ""))
    return not missed


def main() -> int:
    options = parse_arguments()
    if options.sve_bits != machine.VECTOR_BITS:
        os.execve(sys.executable, sys.orig_argv, {**os.environ, machine.BITS_VARIABLE: str(options.sve_bits)})
    emulators = Emulators(options.qemu, options.tmemu)
    rows = [row for row in all_rows() if options.rows.search(full_name(row))]
    if not rows:
        sys.exit(f"difftest: no row matches '{options.rows.pattern}'")
    try:
        if options.replay:
            return 0 if replay(emulators, options) else 1
        return 0 if all([run_kind(emulators, rows, kind, options) for kind in options.kinds or Kind]) else 1
    except (OracleError, OSError) as error:
        sys.exit(f"difftest: {error}")


if __name__ == "__main__":
    sys.exit(main())
