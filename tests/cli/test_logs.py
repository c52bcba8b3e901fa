"""-d, -D, -perfmap and -cpu, as a user gives them."""

import re
from pathlib import Path

import pytest

# Exits with 7, after a loop that gets hot.
PROGRAM = """
    .arch armv8-a+tme
    .globl _start
    .type _start, %function
_start:
    ttest x3
    mov x1, #1 << 20
1:  sub x1, x1, #1
    cbnz x1, 1b
    mov x8, #93
    mov x0, #7
    svc #0
    .size _start, . - _start
"""


@pytest.fixture(scope="module")
def guest(compile_guest):
    return compile_guest(PROGRAM, "-static", "-nostdlib", language="assembler")


@pytest.mark.parametrize("item, heading, line", [
    ("in_asm", "IN:", r"0x[0-9a-f]+:  d5233163  ttest x3"),
    ("op", "OP:", r"%\d+ = add\.i64 .*"),
    ("out_asm", "OUT:", r"0x[0-9a-f]+:  jmp .*"),
])
def test_each_item_shows_its_own_stage(tmemu, guest, item, heading, line):
    outcome = tmemu("-d", item, guest)
    assert outcome.status == 7
    assert set(re.findall(r"^(?:IN|OP|OUT):", outcome.stderr, re.MULTILINE)) == {heading}
    assert re.search(f"^ +{line}$", outcome.stderr, re.MULTILINE)


def test_the_log_can_go_to_a_file_and_shows_both_tiers(tmemu, guest, tmp_path):
    outcome = tmemu("-d", "in_asm,op,out_asm", "-D", "log", guest)
    assert (outcome.status, outcome.stderr) == (7, "")
    log = (tmp_path / "log").read_text()
    assert re.match(r"---- _start\S* at 0x[0-9a-f]+ \(quick, plain\)\nIN:\n", log)
    assert "(optimised, plain)" in log
    assert ".byte" not in log


def test_perfmap_names_generated_code(tmemu, compile_guest):
    outcome = tmemu("-perfmap", compile_guest('#include <stdio.h>\n#include <unistd.h>\n'
                                              'int main(void) { printf("%d", getpid()); }', "-static"))
    path = Path(f"/tmp/perf-{outcome.stdout}.map")
    lines = path.read_text().splitlines()
    path.unlink()
    assert all(re.fullmatch(r"[0-9a-f]+ [0-9a-f]+ \S.*", line) for line in lines)
    assert any(" main" in line for line in lines)


@pytest.mark.parametrize("option, expected", [("-d", "out_asm"), ("-cpu", "neoverse-n1")])
def test_help_lists_the_choices(tmemu, option, expected):
    outcome = tmemu(option, "help")
    assert outcome.status == 0
    assert expected in outcome.stdout


@pytest.mark.parametrize("option, value, named", [("-d", "op,nonsense", "'nonsense'"), ("-cpu", "max,sme=on", "'sme'")])
def test_a_bad_choice_is_refused_by_name(tmemu, guest, option, value, named):
    outcome = tmemu(option, value, guest)
    assert outcome.status == 125
    assert named in outcome.stderr and outcome.stderr.count("\n") == 1


@pytest.mark.parametrize("store, is_in_loop", [("nop", False), ("str x9, [sp, #-8]", True)])
def test_barrier_leaves_a_loop_only_if_that_stores_nothing(tmemu, compile_guest, store, is_in_loop):
    program = compile_guest(f"""
        .globl _start
        _start: mov x9, #0x100000
        1: {store}; dmb ish; ldr x1, [sp]; subs x9, x9, #1; b.ne 1b
        mov x0, #0; mov x8, #93; svc #0
        """, "-static", "-nostdlib", language="assembler")
    region = tmemu("-d", "out_asm", program).stderr.partition("(optimised")[2].partition("cold")[0]
    [fence] = re.findall(r"(0x\w+):  lock or", region)
    loop_head = min(int(target, 16) for place, target in re.findall(r"(0x\w+):  j\w+ (0x\w+)", region)
                    if 0 < int(place, 16) - int(target, 16) < 100)
    assert (int(fence, 16) >= loop_head) == is_in_loop
