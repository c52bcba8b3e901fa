"""A guest that waits under -g, and the two ways to talk to it: gdb-multiarch, and bare packets."""

import re
import socket
import subprocess
import time
from pathlib import Path

import pytest

from tests.programs import TMEMU, Outcome, plain_environment, run

SECONDS = 60


class Client:
    def __init__(self, connection):
        self.connection = connection
        self.received = b""

    def send(self, body):
        self.connection.sendall(b"$%s#%02x" % (body.encode(), sum(body.encode()) % 256))

    def receive(self):
        while not (packet := re.search(rb"\$([^#]*)#..", self.received)):
            more = self.connection.recv(65536)
            assert more, "the stub has closed the connection"
            self.received += more
        self.received = self.received[packet.end():]
        return packet[1].decode()

    def ask(self, body):
        self.send(body)
        return self.receive()

    def register(self, number):
        return int.from_bytes(bytes.fromhex(self.ask(f"p{number:x}")), "little")


class Guest:
    def __init__(self, folder, program, arguments, options, address, env):
        self.folder, self.program, self.address = folder, program, address
        self.process = subprocess.Popen([TMEMU, *options, program, *arguments], cwd=folder, text=True,
                                        env={**plain_environment(), **env}, stdin=subprocess.DEVNULL,
                                        stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def connect(self):
        is_port = isinstance(self.address, int)
        deadline = time.monotonic() + SECONDS
        while True:
            connection = socket.socket(socket.AF_INET if is_port else socket.AF_UNIX)
            connection.settimeout(SECONDS)
            if connection.connect_ex(("127.0.0.1", self.address) if is_port else str(self.address)) == 0:
                return Client(connection)
            connection.close()
            assert self.process.poll() is None and time.monotonic() < deadline, "the stub does not listen"
            time.sleep(0.005)

    def gdb(self, *commands, names_program=True):
        """Returns all that GDB prints. Its process id is in the file gdb.pid."""
        self.connect().connection.close()
        target = f"127.0.0.1:{self.address}" if isinstance(self.address, int) else self.address
        words = [word for command in (f"target remote {target}", *commands) for word in ("-ex", command)]
        return run(["sh", "-c", 'echo $$ >gdb.pid; exec gdb-multiarch -nx -batch "$@" 2>&1', "sh", *words,
                    *([self.program] if names_program else [])], cwd=self.folder, seconds=SECONDS).stdout

    def finish(self):
        stdout, stderr = self.process.communicate(timeout=SECONDS)
        return Outcome(self.process.returncode, stdout, stderr)

    def address_of(self, symbol):
        return int(re.search(rf"^(\w+) . {symbol}$", run(["aarch64-linux-gnu-nm", self.program]).stdout, re.M)[1], 16)


@pytest.fixture(scope="session")
def build_debuggee(compile_guest):
    source = Path(__file__).with_name("debuggee.c").read_text()
    return lambda *options: compile_guest(source, "-D_GNU_SOURCE", "-march=armv8-a+tme", "-pthread", *options)


@pytest.fixture(scope="session")
def debuggee(build_debuggee):
    return build_debuggee("-static")


@pytest.fixture
def start(tmp_path, debuggee):
    """start(SCENARIO, OPTION...) runs debuggee.c under the stub, on a Unix socket unless `address` is a port."""
    guests = []

    def start_guest(scenario, *options, program=debuggee, address=tmp_path / "stub", env=None):
        options = options if env else ("-g", str(address), *options)
        guests.append(Guest(tmp_path, program, [scenario, "gdb.pid"], options, address, env or {}))
        return guests[-1]

    yield start_guest
    for guest in guests:
        guest.process.kill()
        guest.process.wait()


@pytest.fixture
def expect():
    """expect(TEXT, PATTERN...) asserts that the patterns match, one after another."""
    def expect_in_order(text, *patterns):
        position = 0
        for pattern in patterns:
            match = re.compile(pattern).search(text, position)
            assert match, f"no {pattern!r} after the first {position} characters of:\n{text}"
            position = match.end()

    return expect_in_order
