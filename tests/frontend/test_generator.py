"""The reader of the decode table, and the C that is generated from it."""

import sys

import pytest

from frontend.decode.table import read_table
from tests.programs import ROOT, run

WIDE = "WIDE 1111 [a:28]"


@pytest.fixture
def generate(tmp_path):
    def generate_from(*lines):
        (tmp_path / "t.decode").write_text("\n".join(lines))
        return run([sys.executable, "-B", "-m", "frontend.decode.generate", ".", "t.decode"], cwd=tmp_path,
                   env={"PYTHONPATH": str(ROOT)})

    return generate_from


@pytest.mark.parametrize("lines, message", [
    (["A 1 [x:31]", "B [x:31] 1"], "t.decode:2: B overlaps A (t.decode:1), as in 0x80000001"),
    ([WIDE, "# between", "SAME 1111 [b:28]"], "t.decode:3: SAME overlaps WIDE (t.decode:1)"),
    (["A 1 [x:30]"], "t.decode:1: the pattern of A has 31 bits"),
    (["A 11 [x:32]"], "t.decode:1: the pattern of A has 34 bits"),
    (["A 2 [x:31]"], "cannot read the pattern of A at '2[x:31]'"),
    (["A 1 [x:0] [y:31]"], "cannot read the pattern of A at '[x:0]"),
    (["1111 [x:28]"], "'1111' is not NAME or NAME:FUNCTION"),
    ([WIDE + " !quick"], "unknown trait '!quick'"),
    ([WIDE + " a=1"], "has 'a' both as a field and as a constant"),
    ([WIDE + " b=1 b=2"], "gives 'b' twice"),
])
def test_a_faulty_table_is_refused_with_its_place(generate, tmp_path, lines, message):
    outcome = generate(*lines)
    assert outcome.status == 1
    assert message in outcome.stderr
    assert not (tmp_path / "decode_table.c").exists()


def test_generated_code_passes_each_word_to_its_most_specific_row(generate, tmp_path):
    outcome = generate('include "stdio.h"',
                       "WIDE:show    1111 [a:28]",
                       "NARROW:show  1111 0000 [a:4] [_:8] [b:s8] [a:4]  c=BUFSIZ",
                       "GATED:show   1111 0001 [a:23] 1                  @tme",
                       "EXACT:show   00000000 00000000 00000000 00000001 b=-3")
    assert outcome.status == 0, outcome.stderr
    (tmp_path / "frontend").symlink_to(".")
    (tmp_path / "main.c").write_text(r"""
        #include "frontend/decode_fields.h"
        #include <stdio.h>
        Flow translate_show(Translator *t, const ShowFields *f)
        {
            printf("%x %d %d\n", f->a, f->b, f->c == BUFSIZ);
            return FLOW_CONTINUE;
        }
        int main(void)
        {
            Translator t = { .config = &(TranslatorConfig){ 0 } };
            for (uint32_t word; scanf("%x", &word) == 1;) {
                set_instruction(&t, word);
                if (!t.row || translate_row(&t) == FLOW_UNDEFINED)
                    puts("undefined");
            }
        }""")
    built = run(["cc", "-I.", "-I", ROOT, "main.c", "decode_table.c", "decode_dispatch.c",
                 ROOT / "frontend/decode/decode.c"],
                cwd=tmp_path)
    assert built.status == 0, built.stderr

    shown = run([tmp_path / "a.out"], stdin="f2345678 f0a55feb f1000001 f1000000 1 2").stdout
    assert shown.splitlines() == ["2345678 0 0", "ab -2 1", "undefined", "1000000 0 0", "0 -3 0", "undefined"]


def test_shared_traits_hold_until_the_next_such_line_or_section(tmp_path):
    (tmp_path / "a").write_text("A 00 [x:30]\ntraits !vector !simd\nB 01 [x:30] !load\ntraits !branch\nC 10 [x:30]")
    (tmp_path / "b").write_text("D 11 [x:30]")
    rows = read_table([tmp_path / "a", tmp_path / "b"]).rows
    assert [set(row.traits) for row in rows] == [set(), {"load", "vector", "simd"}, {"branch"}, set()]
