"""The socket: where it listens, how it ends, and what a guest or a confused client can do to it."""

import json
import signal
import socket
import stat
from pathlib import Path

import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def test_a_port_is_on_loopback_only(start, expect):
    port = free_port()
    guest = start("plain", address=port, env={"QEMU_GDB": str(port)})
    guest.connect().connection.close()
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    assert [row[1] for row in rows if row[1].endswith(f":{port:04X}") and row[3] == "0A"] == [f"0100007F:{port:04X}"]
    expect(guest.gdb("break main", "continue", "detach"), "Breakpoint 1, main", "detached")
    assert guest.finish().status == 7


def test_a_socket_is_private_and_is_removed(start, tmp_path):
    with socket.socket(socket.AF_UNIX) as abandoned:
        abandoned.bind(str(tmp_path / "stub"))
    guest = start("plain")
    client = guest.connect()
    assert stat.S_IMODE(guest.address.stat().st_mode) == 0o600
    client.send("k")
    assert guest.finish().status == -signal.SIGKILL
    assert not guest.address.exists()


def test_leaving_gdb_still_gives_the_report(start, tmp_path):
    guest = start("failures", "--report=report.json")
    guest.gdb("break printf", "continue")
    assert guest.finish().status == -signal.SIGKILL
    assert len(json.loads((tmp_path / "report.json").read_text())["sites"]) > 0


def test_what_is_in_use_is_refused_and_left_alone(tmemu, debuggee, tmp_path):
    (tmp_path / "file").write_text("precious")
    with socket.create_server(("127.0.0.1", 0)) as port, socket.socket(socket.AF_UNIX) as live:
        live.bind(str(tmp_path / "live"))
        live.listen()
        for address in (str(port.getsockname()[1]), "live", "file"):
            outcome = tmemu("-g", address, debuggee, "plain")
            assert (outcome.status, outcome.stdout) == (125, "")
            assert address in outcome.stderr and "in use" in outcome.stderr
    assert (tmp_path / "file").read_text() == "precious" and (tmp_path / "live").exists()


@pytest.mark.parametrize("address", ["", "0", "65536", "localhost:1234", "x" * 200, "no/folder"])
def test_bad_addresses(tmemu, debuggee, address):
    outcome = tmemu("-g", address, debuggee, "plain")
    assert outcome.status == 125 and "-g" in outcome.stderr and outcome.stderr.count("\n") == 1


def test_malformed_packets_get_errors(start):
    guest = start("plain")
    client = guest.connect()
    client.connection.sendall(b"\0\xff#$g#00$m0,1$}#zz\3-")
    for packet in ("m", "m0,1", "mffffffffffffffff,ffffffffffffffff", "m" + "f" * 17 + ",1", "M400000,2:0", "X0,9:a",
                   "G00", "P999=00", "P0=1", "pffffffffffffffff", "Hg7fffffff", "vCont;x", "vCont;c:7fffffff", "Z0,1,4",
                   "Z2,8,0", "qXfer:auxv:read", "qRcmd,6", "Cff", "m" * 1_000_000):
        assert client.ask(packet) == "E01", packet[:40]
    assert client.ask("vFile:close:3") == "F-1,9"
    assert client.ask("qUnknown") == ""
    assert client.ask("c") == "W07"


@pytest.mark.parametrize("last_words", [b"", b"$m4000", b"$c#63"])
def test_a_dropped_connection_lets_the_guest_finish(start, last_words):
    guest = start("transaction")
    client = guest.connect()
    assert client.ask(f"Z0,{guest.address_of('nested'):x},4") == "OK"
    assert client.ask(f"Z2,{guest.address_of('second'):x},8") == "OK"
    assert client.ask("c").startswith("T05")
    client.connection.sendall(last_words)
    client.connection.close()
    assert guest.finish().stdout == "status 0 first 42 second 43\n"


def test_attaches_to_a_running_guest_again_and_again(start, tmp_path):
    guest = start("rival", env={"QEMU_GDB": f"{tmp_path / 'stub'},suspend=n"})
    for _ in range(3):
        client = guest.connect()
        assert client.ask("?").startswith("T05")
        client.connection.close()
    client = guest.connect()
    assert client.ask(f"M{guest.address_of('is_done'):x},1:01") == "OK"
    assert client.ask("D") == "OK"
    assert guest.finish().status == 0


def test_the_guest_can_neither_see_nor_close_the_socket(start, tmemu, debuggee):
    guest = start("descriptors")
    client = guest.connect()
    client.ask(f"Z0,{guest.address_of('all_closed'):x},4")
    assert client.ask("c").startswith("T05")
    # This ends only if the stub has kept no copy of the pipe.
    assert guest.process.stdout.read() == tmemu(debuggee, "descriptors").stdout
    client.ask(f"z0,{guest.address_of('all_closed'):x},4")
    assert client.ask("c") == "W04"
