"""Registers, memory, breakpoints, watchpoints and signals, through gdb-multiarch."""

import signal

import pytest


def test_finds_a_pie_and_its_libraries_unaided(start, build_debuggee, expect):
    guest = start("plain", program=build_debuggee("-pie"))
    text = guest.gdb("break triple", "continue", "backtrace", "print own", "delete", "break printf",
                     "continue", "x/s $x0", "info sharedlibrary", "finish", "continue", names_program=False)
    expect(text, r"Breakpoint 1, triple \(value=(value@entry=)?0\)", r"#1 .* plain", r"#2 .* main", r"\$1 = 18",
           r"Breakpoint 2, .*printf.*libc\.so\.6", r'"first %ld\\n"', r"Yes .*libc\.so\.6", "exited with code 07")
    assert guest.finish().status == 7


@pytest.mark.parametrize("options", [[], ["-cpu", "neoverse-n1"], ["--interpret"]], ids=["sve", "n1", "interpreted"])
def test_reads_and_writes_registers(start, expect, options):
    guest = start("registers", "--verify-ir", *options)
    text = guest.gdb("break *registers_set", "continue", "print $x9", "print $cpsr", "print $v10.d.f[0]",
                     "set $x9 = 41", "set $cpsr = 1 << 30", "set $d9.f = 2", "set $fpcr = 1 << 22", "print triple(4)",
                     "stepi 3", "print/x $fpsr", "continue")
    expect(text, r"\$1 = 5", r"\$2 = \[ N \]", r"\$3 = 3", r"\$4 = 12", r"\$5 = 0x10", "exited normally")
    assert guest.finish().stdout == "sum 42 equal 1 quotient 0x1.5555555555556p-1\n"


def test_sve_registers(start, expect):
    guest = start("scalable", "-cpu", "neoverse-n2")
    text = guest.gdb("break *scalable_set", "continue", "print $z9.s.s", "print/x $p3", "print $vg", "set $p3 = 0x1100",
                     "set $z9.s.s[3] = 20", "continue")
    expect(text, r"\$1 = \{1, 3, 5, 7\}", r"\$2 = 0x111\n", r"\$3 = 2\n", "exited with code 031")


def test_long_sve_registers(start, expect):
    guest = start("scalable", "-cpu", "max,sve256=on")
    text = guest.gdb("break *scalable_set", "continue", "print $z9.s.s", "print/x $p3", "print $vg",
                     "set $p3[1] = 0x1000", "set $z9.s.s[7] = 20", "continue")
    expect(text, r"\$1 = \{1, 3, 5, 7, 9, 11, 13, 15\}", r"\$2 = \{0x111, 0x0\}", r"\$3 = 4\n", "exited with code 035")


def test_long_sve_registers_cannot_be_run_backward(start, expect):
    guest = start("scalable", "-cpu", "max,sve256=on", "--schedule=1")
    text = guest.gdb("break *scalable_set", "continue", "reverse-stepi", "continue")
    expect(text, "not implemented for SVE vectors of more than 128 bits", "exited with code 011")


def test_breaks_in_hot_code_and_patches_it(start, expect):
    guest = start("plain", "--hot-threshold=2")
    text = guest.gdb("break plain", "continue", "stepi 100", "hbreak triple", "continue", "x/i $pc", "delete",
                     "print *(int *)0", "set *(int *)triple = 0xd2800000", "set total = 0", "break *plain_end",
                     "continue", "print total", "set first = 5", "next", "next", "continue")
    expect(text, "Breakpoint 2, triple", r"add\s+x0", "Cannot access memory at address 0x0", r"\$1 = 0\n", "code 07")
    assert guest.finish().stdout == "first 5\n"


def test_watchpoints(start, expect):
    guest = start("plain", "--verify-ir")
    text = guest.gdb("watch total", "continue", "continue", "delete", "rwatch source", "awatch first", "watch second",
                     "continue", "x/i $pc - 4", "continue", "x/i $pc - 4", "delete", "continue")
    expect(text, "Old value = 0\nNew value = 3", "Old value = 3\nNew value = 9", "source\n\nValue = 40", r"\sldr\s",
           "Old value = 1\nNew value = 42", r"\sstr\s", "code 07")


def test_a_fault_stops_with_exact_flags(start, expect):
    guest = start("fault")
    text = guest.gdb("continue", "x/i $pc", "print $cpsr", "print $_siginfo._sifields._sigfault.si_addr", "continue")
    expect(text, "received signal SIGSEGV", r"ldr\s+x9", r"\[ C Z \]", "0x8\n", "terminated with signal SIGSEGV")
    assert guest.finish().status == -signal.SIGSEGV


def test_signals_are_passed_dropped_and_replaced(start, expect):
    guest = start("signals")
    text = guest.gdb("continue", "tbreak on_signal", "continue", "backtrace", "continue", "signal 0",
                     "signal SIGUSR2", "continue", "continue")
    expect(text, "received signal SIGUSR1", "<signal handler called>", " in signals ", "received signal SIGUSR1",
           "received signal SIGUSR1", "received signal SIG36", "received signal SIGTERM",
           "terminated with signal SIGTERM")
    outcome = guest.finish()
    assert (outcome.status, outcome.stdout) == (-signal.SIGTERM, f"total {signal.SIGUSR1 + signal.SIGUSR2 + 36}\n")


def test_children_and_executed_programs_run_free(start, expect):
    guest = start("children")
    expect(guest.gdb("break triple", "continue", "continue"), r"triple \(value=(value@entry=)?3\)",
           "Remote connection closed")
    outcome = guest.finish()
    assert (outcome.status, outcome.stdout) == (7, "children 0x300 0x600 parent 9\nfirst 42\n")
