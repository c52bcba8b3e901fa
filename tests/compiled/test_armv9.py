"""What GCC and Clang make of ordinary C for Armv9 gives QEMU's output, with no option."""

import re

import pytest

from tests.programs import GUEST_CC, QEMU, QEMU_LIKE_N2, ROOT, run

OPTIONS = ["-O3", "-march=armv9-a+tme", "-mbranch-protection=standard", "-fwrapv", "-fno-math-errno"]
COMPILERS = {"gcc": [GUEST_CC], "clang": ["clang", "--target=aarch64-linux-gnu"]}


def succeed(*command):
    outcome = run(command)
    assert outcome.status == 0, outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize("compiler", COMPILERS)
def test_vectorised_loops_give_qemus_output(compiler, tmemu, tmp_path):
    unit, program = tmp_path / "loops.o", tmp_path / "loops"
    succeed(*COMPILERS[compiler], *OPTIONS, "-c", ROOT / "tests/compiled/loops.c", "-o", unit)
    succeed(GUEST_CC, "-static", unit, "-o", program, "-lm")
    listing = succeed("aarch64-linux-gnu-objdump", "-d", unit)
    assert len(set(re.findall(r"\t(\w+)\t.*\b[zp]\d+\.", listing))) > 30, "the loops use too little of SVE"

    expected = succeed(QEMU, "-cpu", QEMU_LIKE_N2, program)
    for options in ([], ["-cpu", "neoverse-n2", "--hot-threshold=1"]):
        outcome = tmemu(*options, program)
        assert (outcome.status, outcome.stdout) == (0, expected), outcome.stderr
