"""A scheduled run goes the same way however often it is stopped."""

import pytest


@pytest.fixture
def undisturbed(tmemu, debuggee):
    return lambda *options: tmemu(*options, debuggee, "races", "gdb.pid").stdout


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("memory", [[], ["--weak-memory"]], ids=["strong", "weak"])
def test_stops_and_steps_change_nothing(start, undisturbed, seed, memory):
    guest = start("races", f"--schedule={seed}", *memory)
    client = guest.connect()
    points = [f"0,{guest.address_of('racing'):x},4", f"0,{guest.address_of('raced'):x},4",
              f"2,{guest.address_of('source'):x},8"]
    reply, stops = client.ask("?"), 0
    while reply.startswith("T"):
        thread = reply.removeprefix("T05thread:").split(";")[0]
        for _ in range(1 + stops % 3):
            assert client.ask(f"vCont;s:{thread}").startswith(f"T05thread:{thread};")
        assert [client.ask("Z" + point) for point in points] == ["OK"] * 3
        reply, stops = client.ask("vCont;c"), stops + 1
        if reply.startswith("T"):
            assert [client.ask("z" + point) for point in points] == ["OK"] * 3
    assert reply == "W00" and stops > 50  # How many points the steps pass over depends on the seed.
    assert guest.finish().stdout == undisturbed(f"--schedule={seed}", *memory)


def test_gdb_sees_every_hit(start, undisturbed, expect):
    guest = start("races", "--schedule=3")
    text = guest.gdb("break *raced", "continue", "thread apply all backtrace", "next", "ignore 1 1000", "continue",
                     "info breakpoints")
    expect(text, " in races ", "exited normally", "already hit 100 times")
    assert guest.finish().stdout == undisturbed("--schedule=3")


def test_a_deadlock_stops_in_gdb(start, expect):
    guest = start("deadlock", "--schedule=1")
    expect(guest.gdb("continue", "backtrace", "continue"), "Program stopped", " in deadlock ", "exited with code")
    assert "deadlock" in guest.finish().stderr
