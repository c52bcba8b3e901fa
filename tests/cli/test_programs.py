"""Which files run, what is said about those that do not, and about a guest that dies."""

import os
import re
import shutil
import signal
import struct

import pytest

from tests.programs import TMEMU, run

HELLO = '#include <stdio.h>\nstatic char big[1 << 20];\nint main(int n, char **v) { printf("%s%s\\n", v[n - 1], big); }'


@pytest.fixture(scope="module")
def hello(compile_guest):
    return compile_guest(HELLO)


@pytest.mark.parametrize("options", [
    "-static", "-static-pie", "-no-pie", "-s -Wl,-z,max-page-size=4096", "-Wl,-z,max-page-size=0x200000",
    "-z execstack", "-static -s -z max-page-size=65536", "-fuse-ld=gold",
    "-fuse-ld=gold -static -z max-page-size=4096"])
def test_program_runs_however_it_is_linked(tmemu, compile_guest, options):
    outcome = tmemu(compile_guest(HELLO, *options.split()), "ran")
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, "ran\n", "")


@pytest.mark.parametrize("options", ["-pie", "-static", "-no-pie -s -Wl,-z,max-page-size=4096"])
def test_program_from_clang_and_lld_runs(tmemu, tmp_path, options):
    linking = run(["clang", "--target=aarch64-linux-gnu", "-fuse-ld=lld", *options.split(), "-xc", "-", "-o", "hello"],
                  cwd=tmp_path, stdin=HELLO)
    assert linking.status == 0, linking.stderr
    assert tmemu("hello", "ran").stdout == "ran\n"


@pytest.mark.parametrize("name", ["two words", "программа/程序 برنامج", "line\nfeed", "latin-\udce9", "%s%n", "-dash"])
def test_program_runs_whatever_it_is_called(tmemu, hello, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copy(hello, tmp_path / name)
    assert tmemu("--", name, "ran").stdout == "ran\n"


def test_program_may_have_any_addresses_but_tmemus_own(tmemu, compile_guest):
    source = "static char big[3 << 20][1000]; int main(int n) { return ++big[(3 << 20) - n][0]; }"
    assert tmemu(compile_guest(source, "-w", "-no-pie")).status == 1

    def with_data_at(address):
        source = f'__attribute__((section(".far"))) char far = 7; int main() {{ return *(char *){address}; }}'
        return compile_guest(source, "-static", f"-Wl,--section-start=.far={address}")

    assert tmemu(with_data_at("0x6f0000000000")).status == 7
    outcome = tmemu(with_data_at("0x6e0000000000"))
    assert outcome.status == 126 and "-pie" in outcome.stderr
    high = with_data_at("0x900000000000")
    assert tmemu("--va-bits=48", high).status == 7
    outcome = tmemu(high)
    assert outcome.status == 126 and "--va-bits" in outcome.stderr


@pytest.mark.parametrize("link", ["-static", "-pie"])
def test_program_for_small_pages_is_told_the_remedy(tmemu, compile_guest, link):
    source = "int main(void) { return 7; }"
    assert tmemu("-p", "65536", compile_guest(source, link)).status == 7
    outcome = tmemu("-p", "65536", compile_guest(source, link, "-Wl,-z,max-page-size=4096"))
    assert outcome.status == 126 and "max-page-size" in outcome.stderr


def test_script_with_a_guest_interpreter_runs(tmemu, hello, tmp_path):
    (tmp_path / "a script").write_text(f"#!{hello}\n")
    (tmp_path / "a script").chmod(0o755)
    assert tmemu("a script").stdout == "a script\n"


def test_loader_can_be_run_as_a_program(tmemu, hello):
    libraries = "/usr/aarch64-linux-gnu/lib"
    assert tmemu(f"{libraries}/ld-linux-aarch64.so.1", "--library-path", libraries, hello, "ran").stdout == "ran\n"


def patched(offset, replacement):
    return lambda image: image[:offset] + replacement + image[offset + len(replacement):]


@pytest.mark.parametrize("change, status, cause", [
    (lambda image: b"", 126, "empty"),
    (lambda image: b"plain text\n", 126, "not an ELF"),
    (lambda image: image[:30], 126, "truncated"),
    (lambda image: image[:2000], 126, "truncated"),
    (patched(4, b"\1"), 126, "32-bit"),
    (patched(5, b"\2"), 126, "big-endian"),
    (patched(16, b"\1"), 126, "link it"),
    (patched(18, b"\x3e"), 126, "x86-64"),
    (patched(18, b"\xf3"), 126, "another processor"),
    (lambda image: image.replace(b"/lib/ld-linux", b"/lib/no-linux"), 127, "/lib/no-linux-aarch64.so.1"),
    (patched(56, b"\xff\xff"), 126, "more than 64 KiB of program headers"),
    (lambda image: b"#!/absent\n", 127, "/absent"),
    (lambda image: b"#!/bin/sh\r\n", 127, r"/bin/sh\x0d does not exist; save the script with Unix line endings"),
    (lambda image: b"\xef\xbb\xbf#!/bin/sh\n", 126, "byte-order mark"),
    (lambda image: b"#!file\n", 126, "one script too many"),
    (lambda image: b"#!" + b"x" * 1000000, 126, "too long")])
def test_bad_file_gets_one_line_with_cause_and_remedy(tmemu, hello, tmp_path, change, status, cause):
    (tmp_path / "file").write_bytes(change(hello.read_bytes()))
    (tmp_path / "file").chmod(0o755)
    outcome = tmemu("file")
    assert outcome.status == status
    assert re.fullmatch(r"tmemu: .+; .+\n", outcome.stderr) and cause in outcome.stderr


def test_missing_unexecutable_or_folder(tmemu, hello, tmp_path):
    (tmp_path / "data").write_bytes(hello.read_bytes())
    os.mkfifo(tmp_path / "pipe")
    for name, status, cause in [("absent", 127, "does not exist"), (".", 126, "folder"), ("data", 126, "chmod"),
                                ("pipe", 126, "not a regular file"), ("a\nb", 127, r"a\x0ab"), ("", 127, "not exist"),
                                ("x" * 100000, 126, "check its path")]:
        outcome = tmemu(name)
        assert outcome.status == status
        assert re.fullmatch(r"tmemu: .{,1000}; .+\n", outcome.stderr) and cause in outcome.stderr


CRASHES = r"""
#include <signal.h>
#include <stdlib.h>
__attribute__((noinline)) void victim(int how)
{
    if (how == 'w') __asm__ volatile("mov x19, #0x1230; str xzr, [x19]" ::: "x19");
    if (how == 'u') __asm__ volatile(".inst 0xffffffff");
    if (how == 'b') __builtin_trap();
    if (how == 'a') abort();
    if (how == 't') raise(SIGTERM);
}
int main(int count, char **words) { victim(words[1][0]); return 0; }
"""


@pytest.fixture(scope="module")
def crashes(compile_guest):
    return compile_guest(CRASHES)


@pytest.mark.parametrize("how, number, patterns", [
    ("w", signal.SIGSEGV, ["write to 0x1230, which is not mapped", r"in victim at <stdin>:\d+", r"str +xzr, \[x19\]",
                           "x19 0000000000001230", "by main at"]),
    ("u", signal.SIGILL, [r"undefined instruction 0xffffffff at 0x\w+", "in victim"]),
    ("b", signal.SIGTRAP, ["breakpoint", "brk"]),
    ("a", signal.SIGABRT, ["sent by itself", r"by abort\+0x\w+ \(libc\.so\.6\)", "by victim"])])
def test_fatal_signal_is_explained_and_kills_tmemu_too(tmemu, crashes, how, number, patterns):
    outcome = tmemu(crashes, how)
    assert outcome.status == -number
    assert outcome.stderr.startswith(f"tmemu: guest killed by {number.name}")
    for pattern in patterns:
        assert re.search(pattern, outcome.stderr)


def test_signal_that_dumps_no_core_needs_no_explanation(tmemu, crashes):
    outcome = tmemu(crashes, "t")
    assert (outcome.status, outcome.stderr) == (-signal.SIGTERM, "")


def test_core_file_is_the_guests(crashes, tmp_path):
    if run(["sh", "-c", "ulimit -c unlimited"]).status != 0:
        pytest.skip("the hard limit forbids core files")
    outcome = run(["sh", "-c", 'ulimit -c unlimited && exec "$@"', "sh", TMEMU, crashes, "w"], cwd=tmp_path)
    [core] = tmp_path.iterdir()
    assert outcome.status == -signal.SIGSEGV and core.name in outcome.stderr
    headers = run(["aarch64-linux-gnu-readelf", "-hlnW", core]).stdout
    assert "AArch64" in headers and "NT_PRSTATUS" in headers and "NT_AUXV" in headers

    pc = int(re.search(r"pc +(\w+)", outcome.stderr)[1], 16)
    segments = ([int(field, 16) for field in row] for row in re.findall(r"LOAD +(\w+) (\w+) \w+ (\w+)", headers))
    [place] = (offset + pc - start for offset, start, size in segments if start <= pc < start + size)
    assert struct.unpack_from("<I", core.read_bytes(), place) == (0xF900027F,)  # str xzr, [x19]
