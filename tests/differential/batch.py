"""One unit of work: makes a batch of cases from a seed, and compares it in every configuration."""

import enum
import itertools
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from frontend.decode.table import Row
from tests.differential import a64, machine, report
from tests.differential.compare import CONFIGURATIONS, Difference, Emulators
from tests.differential.machine import Case, get
from tests.differential.rows import cpu_for, random_word, row_of, stray_word
from tests.differential.sequence import STATES_PER_PROGRAM, Program, Vocabulary, Writer
from tests.differential.single import STATES_PER_WORD, Singles, instruction_of
from tests.differential.values import Values
from tests.programs import BUILD

FAILURES = BUILD / "differences"
VOCABULARY_SIZE = 3000


class Kind(enum.Enum):
    ROWS = "rows"
    WORDS = "words"
    SEQUENCES = "sequences"


CASES_PER_BATCH = {Kind.ROWS: 10_000, Kind.WORDS: 5000, Kind.SEQUENCES: 600}


@dataclass
class Tally:
    cases: int = 0
    executed: Counter[str] = field(default_factory=Counter)  # By the row's place: cases that raised no signal.
    reports: dict[str, str] = field(default_factory=dict)  # By the name of what differs.


@dataclass
class Batch:
    emulators: Emulators
    rows: list[Row]
    configurations: list[str]
    kind: Kind
    seed: int
    number: int
    size: int
    max_reports: int
    with_translations: bool

    def run(self) -> Tally:
        rng = Random(f"{self.seed} {self.kind.value} {self.number}")
        values, origin = Values(rng), machine.ORIGINS[(self.seed + self.number) % len(machine.ORIGINS)]
        excluded = self.emulators.excluded
        programs: dict[int, Program] = {}
        if self.kind is Kind.SEQUENCES:
            cases = self.sequences(values, origin, programs)
        elif self.kind is Kind.ROWS:
            # The batches take the rows in turn, so that each gets its share.
            first = self.number * CASES_PER_BATCH[self.kind] // STATES_PER_WORD
            rows = (self.rows[(first + i) % len(self.rows)] for i in range(-(-self.size // STATES_PER_WORD)))
            cases = Singles(values, excluded, origin, STATES_PER_WORD).cases(random_word(rng, row) for row in rows)
        else:
            words = (stray_word(rng, self.rows) for _ in range(self.size))
            cases = Singles(values, excluded, origin, states_per_word=1).cases(words)
        tally = Tally(sum(len(case.states) for case in cases))
        for group in machine.by_cpu(cases):
            self.compare(group, programs, tally)
        return tally

    def sequences(self, values: Values, origin: int, programs: dict[int, Program]) -> list[Case]:
        rng, vocabulary = values.rng, Vocabulary()
        if rows := [row for row in self.rows if {"branch", "literal", "system"}.isdisjoint(row.traits)]:
            words = (random_word(rng, row) for row in rng.choices(rows, k=VOCABULARY_SIZE))
            trials = Singles(values, self.emulators.excluded, origin, states_per_word=1).cases(words)
            for group in machine.by_cpu(trials):
                for trial, (result,) in zip(group, self.emulators.oracle(group)):
                    if not get(result, "signal"):
                        vocabulary.add(instruction_of(trial))

        cases, offset = [], machine.FIRST_CASE
        for index in range(-(-self.size // STATES_PER_PROGRAM)):
            writer = Writer(values, vocabulary, self.emulators.excluded)
            programs[offset] = writer.program()
            code = programs[offset].words()
            cases.append(Case(f"sequence-{self.number}-{index}", origin, offset, code, writer.states(origin),
                              cpu_for(code)))
            offset = cases[-1].next_offset
        return cases

    def compare(self, cases: list[Case], programs: dict[int, Program], tally: Tally) -> None:
        oracle = self.emulators.oracle(cases)
        if self.kind is Kind.ROWS:
            for case, results in zip(cases, oracle):
                if row := row_of(instruction_of(case)):
                    tally.executed[row.place] += sum(not get(result, "signal") for result in results)

        for configuration in self.configurations:
            chosen = list(range(len(cases)))
            if CONFIGURATIONS[configuration].setting in machine.TRANSACTION_ENDS and not programs:
                # QEMU cannot say which system instructions a transaction allows.
                chosen = [index for index in chosen if instruction_of(cases[index]) not in a64.SYSTEM]
            batch = [cases[index] for index in chosen]
            differences = self.emulators.differences(batch, [oracle[index] for index in chosen], configuration)
            # With a limit, since a fault that hangs every case would otherwise take hours.
            for difference in itertools.islice(differences, 20 * self.max_reports):
                if difference.case.name not in tally.reports and len(tally.reports) < self.max_reports:
                    tally.reports[difference.case.name] = self.report(difference, batch, programs)
                if len(tally.reports) >= self.max_reports:
                    return

    def report(self, difference: Difference, batch: list[Case], programs: dict[int, Program]) -> str:
        case, configuration = difference.case, difference.configuration
        if alone := self.emulators.difference(case, configuration):
            difference = report.shrink(self.emulators, alone, programs[case.offset]) if programs else alone
            needed, note = [difference.case], ""
        else:
            needed, note = batch[:batch.index(case) + 1], "Alone it agrees, so the replay has earlier cases too.\n"
        path = FAILURES / f"{case.name}-{self.seed}-{self.kind.value}-{self.number}.json"
        report.save(path, needed, configuration)
        return (f"{report.explain(self.emulators, difference, self.with_translations)}\n{note}"
                f"To replay it: scripts/difftest --qemu {self.emulators.qemu} --sve-bits {machine.VECTOR_BITS} "
                f"--replay {path}\n")
