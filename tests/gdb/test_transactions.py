"""What hardware cannot do: stopping inside a transaction or an exclusive pair, and going on."""

PC = 32


def test_stops_inside_and_commits(start, expect):
    guest = start("transaction")
    text = guest.gdb("break *nested", "continue", "print first", "monitor transaction", "info threads", "stepi 2",
                     "monitor transaction", "set first = 60", "set source = 41", "watch second", "continue",
                     "continue", "monitor nonsense")
    expect(text, r"\$1 = 42", "at depth 2", "Read set: 1 of", "source", "Write set: 1 of", "first|second",
           "in a transaction at depth 2", "at depth 1", "Old value = 2\nNew value = 61", "exited normally")
    assert guest.finish().stdout == "status 0 first 60 second 61\n"


def test_steps_from_start_to_commit(start):
    guest = start("transaction")
    client = guest.connect()
    begin, nested, end = (guest.address_of(name) for name in ("transaction", "nested", "transaction_end"))
    assert [client.ask(packet)[:2] for packet in (f"Z0,{begin:x},4", "c", f"z0,{begin:x},4")] == ["OK", "T0", "OK"]
    trail = [begin]
    while trail[-1] != end:
        assert client.ask("s").startswith("T05")
        trail.append(client.register(PC))
    assert nested in trail and len(set(trail)) == len(trail)
    assert client.ask("c") == "W00"
    assert guest.finish().stdout == "status 0 first 42 second 43\n"


def test_other_threads_see_memory_and_can_conflict(start, expect):
    guest = start("rival")
    text = guest.gdb("break *nested", "continue", "set $v9.d.u[0] = 99", "thread 2", "print first",
                     "set scheduler-locking on", "set is_done = 1", "tbreak *overwritten", "continue", "thread 1",
                     "print first", "monitor catch", "continue", "print first", "print $v9.d.u[0]",
                     "set scheduler-locking off", "continue")
    expect(text, r"\$1 = 1\n", r"\$2 = 42\n", "failed with status 0x28000", "overwrite_source", "stopped", r"\$3 = 1\n",
           r"\$4 = 0\n", "exited normally")
    assert guest.finish().stdout == "status 0x28000 first 1 second 2\n"


def test_catches_and_explains_failures(start, expect):
    guest = start("failures")
    text = guest.gdb("monitor failure", "monitor catch all", "continue", "x/i $pc - 4", "print first", "monitor catch",
                     "continue", "monitor transaction", "monitor failure", "monitor nonsense", "continue")
    expect(text, "No transaction", "status 0x400000", "brk", "stopped", r"\ststart\s", r"\$1 = 1\n", "status 0x80000",
           "No thread is in a transaction", "status 0x80000", "getppid", "no such command", "exited normally")
    assert "0x10005" not in text
    assert guest.finish().stdout == "statuses 0x400000 0x80000 0x10005\n"


def test_an_exclusive_pair_survives_single_steps(start):
    guest = start("exclusive")
    client = guest.connect()
    pair = guest.address_of("pair")
    for packet in (f"Z0,{pair:x},4", "c", f"z0,{pair:x},4"):
        client.ask(packet)
    for step in (1, 2, 3):
        client.ask("s")
        assert client.register(PC) == pair + 4 * step
    assert client.ask("c") == "W00"
    assert guest.finish().stdout == "failed 0 first 2\n"


def test_an_exclusive_pair_survives_a_breakpoint_and_a_watchpoint(start, expect):
    guest = start("exclusive")
    text = guest.gdb("break *((char *)pair + 4)", "watch first", "continue", "continue", "continue")
    expect(text, "Breakpoint 1,", "New value = 2", "exited normally")
    assert guest.finish().stdout == "failed 0 first 2\n"
