"""Translated code saves no vector register around a lean helper, so neither that nor its callees may touch one."""

import re

from tests.programs import ROOT, TMEMU, run

FOLDERS = ["tcg-lite", "htm", "frontend", "runtime", "syscalls", "debug"]
SOURCES = {path: path.read_text() for folder in FOLDERS for path in (ROOT / folder).rglob("*.c")}
HELPERS = [(path, name) for path, text in SOURCES.items()
           for name in re.findall(r"IR_HELPER\((\w+),\s[\w |]*IR_HELPER_LEAN", text)]
LISTENERS = [name for text in SOURCES.values() for name in re.findall(r"\.committed_word_log = (\w+)", text)]


def test_each_is_compiled_without_vector_registers_whatever_the_flags():
    lean_files = {ROOT / folder / name for folder in FOLDERS
                  for names in re.findall(r"static_library\('[\w-]+-lean',(.*)",
                                          (ROOT / folder / "meson.build").read_text())
                  for name in re.findall(r"'(.*?)'", names)}
    assert len(HELPERS) >= 7
    for path, name in HELPERS:
        is_marked = any(re.search(rf"IR_LEAN [^;(]*\b{name}\(", text) for text in SOURCES.values())
        assert path in lean_files or is_marked, name


def test_none_reaches_code_that_uses_a_vector_register():
    listing = run(["objdump", "--disassemble", "--no-show-raw-insn", TMEMU]).stdout
    functions = re.findall(r"^0*(\w+) <(.*)>:\n((?:.+\n)*)", listing, re.MULTILINE)
    bodies = {address: (name, body) for address, name, body in functions}
    roots = {name for _, name in HELPERS} | set(LISTENERS)
    pending = [address for address, (name, _) in bodies.items() if name in roots]
    assert {bodies[address][0] for address in pending} == roots

    reached = set(pending)
    while pending:
        name, body = bodies[pending.pop()]
        assert not re.search(r"%[xyz]mm", body), name
        callees = set(re.findall(r"\t(?:call|j\w+) +(\w+) <[^+>]*>", body)) - reached
        reached |= callees
        pending += callees
