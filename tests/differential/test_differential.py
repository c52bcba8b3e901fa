"""The quick run of the differential tester, and checks that it would notice a fault."""

import dataclasses
import re
import sys

import pytest

from tests.differential import a64, batch, machine
from tests.differential.batch import Batch, Kind
from tests.differential.compare import Emulators
from tests.differential.rows import all_rows
from tests.programs import BUILD, QEMU, ROOT, run

MADD = a64.Pattern("x 00 11011 000 xxxxx 0")
UMULH = a64.Pattern("1 00 11011 110 xxxxx 0")


@pytest.mark.parametrize("kind", [kind.value for kind in Kind])
def test_tmemu_agrees_with_qemu(kind):
    outcome = run([sys.executable, "-m", "tests.differential", kind, "--qemu", QEMU, "--max-reports=2"], cwd=ROOT,
                  env={"TMEMU_BUILD": str(BUILD)}, seconds=600)
    if outcome.status != 0:
        pytest.fail(outcome.stdout + outcome.stderr, pytrace=False)
    assert re.search(rf"{kind}: [1-9][\d,]+ cases, no difference", outcome.stdout)


@pytest.mark.parametrize("bits, configuration", [(384, "cancelled"), (2048, "hot")])
def test_long_vectors_agree_with_qemu(bits, configuration):
    outcome = run([sys.executable, "-m", "tests.differential", "rows", "--qemu", QEMU, "--max-reports=2", "--jobs=1",
                   f"--sve-bits={bits}", f"--config={configuration}", "--cases=5000",
                   "--rows=^sve_(access|move|predicate)/|^sve_.*/(.*V|FADDA|.UNPK..|MLA)$|^simd_move/"],
                  cwd=ROOT, env={"TMEMU_BUILD": str(BUILD)}, seconds=600)
    if outcome.status != 0:
        pytest.fail(outcome.stdout + outcome.stderr, pytrace=False)
    assert re.search(r"rows: [1-9][\d,]+ cases, no difference", outcome.stdout)


class OracleWhoseMaddSubtracts(Emulators):
    def oracle(self, cases):
        return super().oracle([
            dataclasses.replace(case, words=[word | 1 << 15 if word in MADD else word for word in case.words])
            for case in cases])


@pytest.mark.parametrize("kind", [Kind.ROWS, Kind.SEQUENCES])
def test_planted_fault_is_found_and_shrunk(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "FAILURES", tmp_path)
    rows = [row for row in all_rows() if row.bits in MADD or row.name.startswith("EOR")]
    tally = Batch(OracleWhoseMaddSubtracts(QEMU, str(BUILD / "tmemu")), rows, ["default"], kind, seed=1, number=0,
                  size=200, max_reports=1, with_translations=True).run()

    (report,) = tally.reports.values()
    instructions = re.findall(r"(?m)^  [0-9a-f]+: [0-9a-f]{8} (\w+)", report.partition("before")[0])
    assert {"madd", "mul"} & set(instructions) and len(instructions) < 12
    assert all(part in report for part in ("\n! ", "\nOP:\n", "\nOUT", "--replay"))
    assert len(list(tmp_path.iterdir())) == 1


def test_crash_is_blamed_on_the_case_that_was_running():
    exit_with_7 = [a64.movz(0, 7), a64.movz(8, 94), 0xD4000001]
    emulators = Emulators(QEMU, str(BUILD / "tmemu"))
    cases = [machine.Case(name, machine.ORIGINS[0], machine.FIRST_CASE + 64 * index, [a64.NOP],
                          [bytes(machine.STATE_SIZE)]) for index, name in enumerate(["before", "culprit", "after"])]
    oracle = emulators.oracle(cases)
    cases[1].words = exit_with_7

    (difference,) = emulators.differences(cases, oracle, "default")
    assert (difference.case.name, difference.trouble) == ("culprit", "tmemu exited with status 7")


@pytest.mark.parametrize("configuration, mode", [("logged", "brief"), ("solo", "solo"), ("committed", "transactional")])
def test_configuration_commits_its_cases_in_its_engine(configuration, mode, tmp_path):
    log = tmp_path / "log"

    class Logging(Emulators):
        def command(self, configuration, cpu):
            return [*super().command(configuration, cpu), "-d", "in_asm", "-D", log]

    rows = [row for row in all_rows() if row.bits in UMULH]
    tally = Batch(Logging(QEMU, str(BUILD / "tmemu")), rows, [configuration], Kind.ROWS, seed=1, number=0, size=100,
                  max_reports=1, with_translations=False).run()
    assert not tally.reports
    assert re.search(rf", {mode}\)\nIN:\n(  .*\n)*  .*umulh.*\n(  .*\n)*  .*tcommit", log.read_text())


@pytest.mark.parametrize("configuration", ["kept", "kept-hot"])
def test_configuration_runs_its_cases_from_kept_code(configuration, tmp_path):
    log = tmp_path / "log"

    class Logging(Emulators):
        def command(self, configuration, cpu):
            return [*super().command(configuration, cpu), "-d", "cache", "-D", log]

    rows = [row for row in all_rows() if row.bits in MADD]
    tally = Batch(Logging(QEMU, str(BUILD / "tmemu")), rows, [configuration], Kind.ROWS, seed=1, number=0, size=100,
                  max_reports=1, with_translations=False).run()
    assert not tally.reports
    assert re.search(r"memfd:cases.*: reused \d\d+ in 1 images, refused 0 images, translated \d,", log.read_text())
