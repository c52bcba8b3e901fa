"""When a crash is explained, and by which names."""

import signal

import pytest

from tests.programs import run

CXX = "aarch64-linux-gnu-g++"
OBJCOPY = "aarch64-linux-gnu-objcopy"

LEDGER = """
namespace bank {
namespace {
struct Slot {
    __attribute__((always_inline)) static void put(volatile int *place) { *place = 1; }
};
}
struct Ledger {
    __attribute__((noinline)) void add(volatile int *place) { Slot::put(place); }
};
}
int main() { bank::Ledger().add((int *)16); }
"""

# Its child crashes with standard error in a file, perhaps after an exec.
DEATH_TEST = r"""
#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    if (argc > 1 && fork() == 0) {
        dup2(open("child.txt", O_WRONLY | O_CREAT, 0600), 2);
        if (strcmp(argv[1], "exec") == 0)
            execl(argv[0], argv[0], NULL);
    }
    wait(NULL);
    return *(volatile int *)8;
}
"""


@pytest.mark.parametrize("how", ["fork", "exec"])
@pytest.mark.parametrize("when, in_parent, in_child", [("auto", True, False), ("always", True, True),
                                                       ("never", False, False)])
def test_explanation_goes_only_where_it_is_wanted(tmemu, tmp_path, compile_guest, how, when, in_parent, in_child):
    outcome = tmemu(*([] if when == "auto" else [f"--explain-crashes={when}"]), compile_guest(DEATH_TEST), how)
    assert outcome.status == -signal.SIGSEGV
    assert (bool(outcome.stderr), bool((tmp_path / "child.txt").read_text())) == (in_parent, in_child)


def test_unknown_time_to_explain_is_refused(tmemu):
    outcome = tmemu("--explain-crashes=sometimes", "program")
    assert outcome.status == 125 and "auto, always or never" in outcome.stderr


def build(folder, script):
    (folder / "ledger.cc").write_text(LEDGER)
    outcome = run(["sh", "-ec", script], cwd=folder)
    assert outcome.status == 0, outcome.stderr


SEPARATE = f"mkdir .debug; {OBJCOPY} --only-keep-debug p .debug/d; {OBJCOPY} -S --add-gnu-debuglink=.debug/d p"


@pytest.mark.parametrize("script", [
    f"{CXX} -O1 -g ledger.cc -o p",
    f"{CXX} -O1 -g -gsplit-dwarf -c ledger.cc; {CXX} ledger.o -o p",
    f"{CXX} -O1 -g ledger.cc -o p; {SEPARATE}",
    f"{CXX} -O1 -g ledger.cc -Wl,--build-id=none -o p; {SEPARATE}",
], ids=["plain", "split", "link", "link-without-id"])
def test_functions_have_their_classes_and_lines(tmemu, tmp_path, script):
    build(tmp_path, script)
    assert ("  in bank::(anonymous namespace)::Slot::put at ledger.cc:5\n  by bank::Ledger::add at ledger.cc:9\n"
            in tmemu("p").stderr)


def test_debug_file_of_another_build_is_not_used(tmemu, tmp_path):
    build(tmp_path, f"{CXX} -O1 -g ledger.cc -Wl,--build-id=none -o p; {SEPARATE}; {CXX} -g ledger.cc -o .debug/d")
    assert "ledger.cc" not in tmemu("p").stderr


@pytest.mark.parametrize("symbol, name", [("_ZN4bank6Ledger3addEPVi", "bank::Ledger::add"),
                                          ("_ZN4bank6Ledger3add17h0123456789abcdefE", "bank::Ledger::add"),
                                          ("_RNvNtCs1234_4bank6ledger3add", "bank::ledger::add")])
def test_symbols_alone_are_demangled(tmemu, compile_guest, symbol, name):
    source = f".globl _start; _start: b {symbol}; .type {symbol}, %function; {symbol}: nop; udf #0\n"
    guest = compile_guest(source, "-static", "-nostdlib", "-g0", language="assembler")
    assert f"  in {name}+0x4 " in tmemu(guest).stderr
