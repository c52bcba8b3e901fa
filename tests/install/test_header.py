"""tme.h, with both compilers. The encodings come from GNU as, and the constants from GCC's own header."""

import re

import pytest

from tests.install.conftest import checked
from tests.programs import GUEST_CC, QEMU, ROOT, run

CLANG = "clang --target=aarch64-linux-gnu"
STRICT = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Werror", f"-I{ROOT}/include"]

PROGRAM = r"""
#include <tme.h>
#include <arm_acle.h>
#include <stdio.h>

static int cell;

int main(void)
{
    uint64_t depth = 0, status;
    if (!tme_is_available())
        return puts("absent") < 0;
    if (__tstart() == 0) {
        if (__tstart() == 0)
            depth = __ttest();
        cell = 1;
        __tcommit();
        __tcommit();
    }
    if ((status = __tstart()) == 0) {
        cell = 2;
        __tcancel(_TMFAILURE_RTRY | 42);
    }
    return printf("%lu %lu %d %lx\n", depth, __ttest(), cell, status) < 0;
}
"""


@pytest.mark.parametrize("compiler", [
    f"{GUEST_CC} -x c -O0 -std=c99", f"{GUEST_CC} -x c -O2 -march=armv8-a+tme -include arm_acle.h",
    f"{CLANG} -x c -O0 -std=c99", f"{CLANG} -x c -O2 -march=armv8-a+tme -include arm_acle.h", f"{CLANG} -x c++ -O2"])
def test_intrinsics_and_detection(tmemu, tmp_path, compiler):
    checked([*compiler.split(), *STRICT, "-", "-static", "-o", tmp_path / "program"], stdin=PROGRAM)
    assert tmemu("program").stdout == "2 0 1 1802a\n"
    assert tmemu("-cpu", "max,tme=off", "program").stdout == "absent\n"
    assert checked([QEMU, tmp_path / "program"]) == "absent\n"


@pytest.mark.parametrize("compiler", [GUEST_CC, CLANG])
def test_encodings_are_the_assemblers(tmp_path, compiler):
    source = "#include <tme.h>\nvoid f(void) { __tstart(); __ttest(); __tcancel(0xffff); __tcommit(); }\n"
    checked([*compiler.split(), *STRICT, "-O2", "-xc", "-", "-c", "-o", tmp_path / "f.o"], stdin=source)
    listing = checked(["aarch64-linux-gnu-objdump", "-d", tmp_path / "f.o"])
    assert re.search(r"tstart\tx0.*ttest\tx0.*tcancel\t#(65535|0xffff).*tcommit", listing, re.S), listing

    outcome = run([*compiler.split(), *STRICT, "-xc", "-", "-c", "-o", tmp_path / "f.o"],
                  stdin=source.replace("0xffff", "0x10000"))
    assert outcome.status != 0 and "from 0 to 65535" in outcome.stderr


def test_constants_are_the_acles():
    def constants(*options):
        macros = checked([GUEST_CC, *options, "-E", "-dM", "-xc", "/dev/null"])
        return sorted(re.findall(r"_TMFAILURE_\w+ .*", macros))

    ours = constants("-include", ROOT / "include/tme.h")
    assert len(ours) == 11 and ours == constants("-march=armv8-a+tme", "-include", "arm_acle.h")


@pytest.mark.parametrize("compiler", ["aarch64-linux-gnu-g++", CLANG])
def test_intrinsics_are_like_functions(tmemu, tmp_path, compiler):
    source = """#include <tme.h>
    int main() {
        uint64_t (*const test)() = &__ttest, status = ::__tstart();
        if (status == 0)
            test() != 1 ? ::__tcommit() : ::__tcancel(7);
        return int(status & _TMFAILURE_REASON);
    }"""
    checked([*compiler.split(), "-x", "c++", "-O1", *STRICT, "-", "-static", "-o", tmp_path / "program"], stdin=source)
    assert tmemu("program").status == 7
