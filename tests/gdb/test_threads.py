"""Stopping all threads at once, whatever each is doing."""

import re

PC = 32


def test_no_hit_is_lost_or_doubled(start, expect):
    guest = start("crowd")
    text = guest.gdb("break *visited", "continue", "info threads", "print own", "ignore 1 1000", "continue",
                     "info breakpoints")
    assert len(re.findall(r"^[* ] \d +Thread", text, re.M)) == 5, text
    expect(text, r"\$1 = 17", "exited normally", "already hit 100 times")
    assert guest.finish().stdout == "visits 100\n"


def test_nothing_moves_during_a_stop(start):
    guest = start("rival")
    client = guest.connect()
    nested = guest.address_of("nested")
    client.ask(f"Z0,{nested:x},4")
    client.ask("c")
    _, spinner = client.ask("qfThreadInfo")[1:].split(",")
    for _ in range(200):
        client.send(f"vCont;c:{spinner}")
        client.connection.sendall(b"\3")
        assert client.receive().startswith("T02")
        assert client.ask(f"Hg{spinner}") == "OK"
        assert client.ask("P9=0123456789abcdef") == "OK"
        assert client.ask("g") == client.ask("g")


def test_interrupts_a_loop(start, expect):
    guest = start("spin")
    expect(guest.gdb("continue", "thread 1", "backtrace", "set is_done = 1", "continue"), "received signal SIGINT",
           "spin", "exited with code 03")


def test_calls_a_function_in_a_blocked_thread(start, expect):
    guest = start("block")
    text = guest.gdb("continue", "thread apply all backtrace", "thread 1", "print feed('x')", "continue")
    expect(text, "received signal SIGINT", "await_signal", " in block ", r"\$1 = 1", "exited normally")
    assert guest.finish().stdout == "read 1: x\n"
