"""The benchmark still runs, and its programs give QEMU's output. No time is judged."""

import sys

from tests.programs import BUILD, QEMU, ROOT, run


def bench(*arguments):
    return run([sys.executable, "-m", "bench", "--qemu", QEMU, "--runs=1", "--scale=0.005", *arguments], cwd=ROOT,
               env={"TMEMU_BUILD": str(BUILD)})


def test_every_section_runs_with_the_right_output():
    outcome = bench()
    assert outcome.status == 0, outcome.stderr
    assert outcome.stdout.count("### ") == 9 and "Geometric mean" in outcome.stdout


def test_wrong_output_gives_no_figure():
    outcome = bench("--only=compress", "--tmemu=true")
    assert outcome.status == 1 and "output differs" in outcome.stderr
    assert "compress" not in outcome.stdout
