"""Catchpoints and `info proc` in GDB, and the basics in LLDB."""

import signal
import socket

import pytest

from tests.programs import run

PROGRAM = r"""
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

__attribute__((noinline)) double half(double x, float y) { return x / 2 + y; }

int main(void)
{
    int statuses[2];
    getppid();
    if (fork() == 0)
        _exit(half(2, 2));
    wait(&statuses[0]);
    if (vfork() == 0)
        _exit(4);
    wait(&statuses[1]);
    printf("%x %x %g\n", statuses[0], statuses[1], half(5, 1.5f));
}
"""


@pytest.fixture(scope="module")
def program(compile_guest):
    return compile_guest(PROGRAM, "-static", "-O0")


def test_stops_before_and_after_a_system_call(start, program, expect):
    guest = start("first", program=program)
    text = guest.gdb("catch syscall getppid", "continue", "info proc", "continue", "print $x0 > 0", "continue")
    expect(text, "call to syscall getppid", f"cmdline = '{program} first", f"exe = '{program}'",
           "returned from syscall getppid", r"\$1 = 1", "exited normally")


def test_stops_at_a_fork_and_keeps_its_breakpoints(start, program, expect):
    guest = start("first", program=program)
    text = guest.gdb("catch fork", "catch vfork", "break half", *["continue"] * 4)
    expect(text, r"\(forked process \d+\)", r"\(vforked process \d+\)", r"half \(x=5, y=1.5\)", "exited normally")
    assert guest.finish().stdout == "300 400 4\n"


def test_lldb_stops_on_connecting_reads_floats_and_kills(start, program, expect):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    guest = start("first", program=program, address=port)
    guest.connect().connection.close()
    commands = [f"gdb-remote 127.0.0.1:{port}", "b half", "continue", "register read d0 s1", "kill"]
    text = run(["lldb", "--no-lldbinit", "-b", *(word for command in commands for word in ("-o", command)), program])
    expect(text.stdout, "stopped", "_start", "breakpoint 1.1", "d0 = 5", "s1 = 1.5", "exited with status = 9")
    assert guest.finish().status == -signal.SIGKILL
