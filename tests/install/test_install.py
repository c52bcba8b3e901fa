"""What `meson install` and the package give."""

import re

import pytest

from tests.install.conftest import checked, recipe
from tests.namespace import run_privately
from tests.programs import GUEST_CC, TMEMU, run


@pytest.mark.parametrize("way", ["installed", "packaged"])
def test_example_runs_in_a_chroot_that_has_nothing_else(way, request, tmp_path):
    prefix = request.getfixturevalue(way)
    checked([GUEST_CC, "-O2", "-pthread", "-include", prefix / "include/tme.h",
             prefix / "share/doc/tmemu/examples/lock_elision.c", "-o", tmp_path / "lock_elision"])
    outcome = run_privately("""
        mkdir lib
        cp "$PREFIX/bin/tmemu" .
        cp /usr/aarch64-linux-gnu/lib/ld-linux-aarch64.so.1 /usr/aarch64-linux-gnu/lib/libc.so.6 lib
        chroot . /tmemu /lock_elision""", tmp_path, PREFIX=prefix)
    assert (outcome.status, outcome.stderr) == (0, "")
    assert re.search(r": [1-9]\d* elided", outcome.stdout) and outcome.stdout.endswith("The accounts balance.\n")


def test_package_has_the_installed_files_and_registers_nothing(installed, packaged):
    def files(prefix):
        return {str(path.relative_to(prefix)).removesuffix(".gz") for path in prefix.rglob("*") if path.is_file()}

    assert files(packaged) == files(installed)
    assert [name for name in files(packaged) if "binfmt" in name] == ["share/tmemu/binfmt.d/tmemu.conf"]
    assert (packaged / "share/tmemu/binfmt.d/tmemu.conf").read_text().endswith(":/usr/bin/tmemu:POF\n")


def options_in_help():
    forms = re.findall(r"^  (-\S*(?: [A-Z]\S*)?)", checked([TMEMU, "-h"]), re.M)
    assert "--tx-fail=P[:CAUSE]" in forms and "-L FOLDER" in forms
    return forms


def test_man_page_has_every_option(installed):
    outcome = run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", installed / "share/man/man1/tmemu.1"])
    assert (outcome.status, outcome.stderr) == (0, "")
    for form in options_in_help():
        assert re.search(rf"^ +{re.escape(form)}\s", outcome.stdout, re.M), form


@pytest.fixture
def complete(installed, on_path):
    script = """source "$1"; COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDS=($2); _tmemu; echo "${COMPREPLY[@]}" """
    completion = installed / "share/bash-completion/completions/tmemu"
    return lambda line: checked(["bash", "-c", script, "bash", completion, line], env=on_path).split()


def test_completion_offers_every_option(complete):
    assert [name.rstrip("=") for name in complete("tmemu -")] == [re.match(r"[-\w]+", form)[0]
                                                                  for form in options_in_help()]


@pytest.mark.parametrize("line, offers", [
    ("tmemu --tx-fa", ["--tx-fail="]), (r"tmemu -L a\ b --tx-fail=1:mem --report -str", ["-strace"]),
    ("tmemu -cpu cortex-a53", ["cortex-a53"]), ("tmemu --cpu=cortex-a53", ["cortex-a53"]),
    ("tmemu -d op,in_", ["op,in_asm"]), ("tmemu ./program -", []), ("tmemu -- -", []), ("tmemu -0 -", [])])
def test_completion_follows_the_command_line(complete, line, offers):
    assert complete(line) == offers


PROJECT = {
    "test.c": "#include <tme.h>\nint main(void) { if (__tstart()) return 3; __tcommit(); return 0; }\n",
    "meson.build": "project('p', 'c')\ntest('t', executable('t', 'test.c'))\n",
    "CMakeLists.txt": "cmake_minimum_required(VERSION 3.21)\nproject(p C)\nenable_testing()\n"
                      "add_executable(t test.c)\nadd_test(NAME t COMMAND t)\n",
}


@pytest.mark.parametrize("tool, success", [("meson", r"Ok: +1"), ("CMake", "0 tests failed out of 1")])
def test_recipe_runs_as_it_is_documented(installed, on_path, tmp_path, tool, success):
    settings, commands = recipe(tool)
    for name, text in {**PROJECT, re.search(r"aarch64\.\w+", commands)[0]: settings}.items():
        (tmp_path / name).write_text(text)
    env = {**on_path, "C_INCLUDE_PATH": str(installed / "include")}
    assert re.search(success, checked(["sh", "-ec", commands], cwd=tmp_path, env=env))

    failing = run(["sh", "-ec", commands.splitlines()[-1]], cwd=tmp_path, env={**env, "TMEMU_OPTIONS": "--tx-fail=1"})
    assert failing.status != 0 and not re.search(success, failing.stdout)
