"""The three formats, with the page in a real browser, and the walk through docs/debugging.md."""

import html
import json
import os
import re
import unicodedata

import pytest

from tests.programs import GUEST_CC, ROOT, run
from tests.report.sections import OPTIONS, ROUNDS, SECOND_WALK, SOURCE, kinds_in

MANUAL = (ROOT / "docs" / "debugging.md").read_text()
MARKUP = "</script><img src onerror><!--&amp;\"\\%s@REPORT@"
CONTROLS = "\x1b[31m\n\u202e"
WIDE = "\u6f22" * 60

# Clicks on the page as a user would, and leaves what it sees in the document.
PROBE = """<script>
const all = selector => [...document.querySelectorAll(selector)];
const texts = selector => all(selector).map(each => each.textContent);
const starts = () => texts("tr.site td:nth-child(2)");
const click = title => all("#sites th button").find(each => each.textContent === title)?.click();
const seen = { first: starts(), hiddenAtFirst: all("tr.details").every(each => each.hidden) };
click("Starts"); seen.descending = starts();
click("Starts"); seen.ascending = starts();
all("tr.site").forEach(row => row.click());
Object.assign(seen, {
  title: document.title, images: all("img").length, text: document.body.innerText, findings: texts(".finding h3"),
  culprits: all(".culprit").filter(each => each.offsetHeight).length,
  bars: all("#causes tr").map(row => [row.cells[0].textContent, row.querySelector(".bar div").offsetWidth]),
  matrix: all("#matrix tr").map(row => [...row.cells].map(cell => cell.textContent)),
  lanes: all(".lane").map(lane => lane.querySelectorAll("div div div").length > 0),
  overflows: document.documentElement.scrollWidth > innerWidth });
document.body.replaceChildren(Object.assign(document.createElement("pre"), { textContent: JSON.stringify(seen) }));
</script>"""


def browse(page):
    page.write_text(page.read_text().replace("</body>", PROBE + "</body>"))
    outcome = run(["chromium", "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
                   "--disable-background-networking", "--disable-component-update", "--disable-sync",
                   f"--user-data-dir={page.parent / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0),
                   "--window-size=1200,900", "--dump-dom", page.as_uri()], seconds=120)
    found = re.search(r"<pre>(.*)</pre>", outcome.stdout, re.DOTALL)
    assert found, outcome.stderr
    return json.loads(html.unescape(found[1]))


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """Has awkward characters in the names of a program, a source file and a function."""
    folder = tmp_path_factory.mktemp("hostile")
    source = folder / os.fsdecode(b"<b>\xff\x1b.c")
    source.write_bytes(SOURCE.read_bytes())
    program = folder / "<img src=x>\x1b"
    assert run([GUEST_CC, *OPTIONS, "-g0", source, "-o", folder / "plain", "-lm"]).status == 0
    renames = [f"--redefine-sym={old}={new}" for old, new in [("cancel", MARKUP + CONTROLS),
                                                              ("repeat", WIDE)]]
    assert run(["aarch64-linux-gnu-objcopy", *renames, folder / "plain", program]).status == 0
    assert run([GUEST_CC, *OPTIONS, source, "-o", folder / "lines", "-lm"]).status == 0
    return program


def columns_of(line):
    return sum(2 if unicodedata.east_asian_width(character) == "W" else 1 for character in line)


def test_text_fits_a_terminal_and_has_the_worst_first(tmemu, sections):
    text = tmemu("--report", sections, "two-callers", "other-bytes").stderr
    assert max(map(len, text.splitlines())) <= 80
    assert re.findall(r"^Finding \d: (.*)", text, re.MULTILINE) == ["never-commits", "false-sharing"]
    wasted = [int(count.replace(",", "")) for count in re.findall(r"^  Wasted: ([\d,]+)", text, re.MULTILINE)]
    assert len(wasted) == 2 and wasted[0] > wasted[1]
    assert f"{6 * ROUNDS} starts, {6 * ROUNDS} commits (100.0%), 0 failures" in text


@pytest.mark.parametrize("options", [["--report"], ["-d", "tme"]], ids=" ".join)
def test_names_cannot_control_the_terminal(tmemu, hostile, options):
    text = tmemu(*options, hostile, "cancel").stderr
    assert r"\x1b[31m\x0a\xe2\x80\xae" in re.sub(r"\n *", "", text)
    assert all(character.isprintable() for character in text.replace("\n", ""))
    assert options != ["--report"] or max(map(columns_of, text.splitlines())) <= 80


def test_json_keeps_names_as_they_are(report_of, hostile):
    report = report_of("cancel", program=hostile)
    place = report["findings"][0]["places"][0]
    assert place["function"] == MARKUP + CONTROLS
    assert (report["program"], place["module"], place["callers"][0]["function"]) == (str(hostile), hostile.name, WIDE)
    assert report_of("cancel", program=hostile.parent / "lines")["sites"][0]["file"].endswith(r"<b>\xff\x1b.c")


def test_manual_has_every_name_in_the_json(report_of):
    def keys_in(value):
        children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        return set(value if isinstance(value, dict) else []).union(*map(keys_in, children))

    assert {key for key in keys_in(report_of("cancel", "other-bytes")) if f"`{key}`" not in MANUAL} == set()


def test_page_shows_the_report_and_sorts(tmemu, sections, tmp_path):
    assert tmemu("--report=page.html", sections, "two-callers", "other-bytes").status == 0
    assert not re.search(r"https?:|\b(src|href)=", (tmp_path / "page.html").read_text())
    seen = browse(tmp_path / "page.html")
    assert seen["findings"] == ["never-commits", "false-sharing"]
    assert seen["first"] == seen["ascending"] == ["10", "20", "60"] and seen["descending"] == ["60", "20", "10"]
    assert seen["hiddenAtFirst"] and seen["culprits"] >= 2
    [(first, longer), (second, shorter)] = seen["bars"]
    assert (first, second) == ("system-call", "conflict") and longer == pytest.approx(2 * shorter, abs=2)
    assert seen["matrix"] == [["", "by 2"], ["thread 1 failed", "10"]]
    assert seen["lanes"] == [True] and not seen["overflows"]


def test_page_shows_names_as_text(tmemu, hostile, tmp_path):
    assert tmemu("--report=page.html", hostile, "cancel").status == 0
    seen = browse(tmp_path / "page.html")
    assert MARKUP in seen["text"] and "<img src=x>" in seen["text"]
    assert seen["title"].startswith("<img src=x>") and (seen["images"], seen["overflows"]) == (0, False)


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="a preempted section of the example has true conflicts")
def test_manuals_fixes_remove_the_examples_findings(report_of, compile_guest):
    def findings(source):
        program = compile_guest(source, *OPTIONS, f"-I{ROOT / 'examples'}")
        return set(kinds_in(report_of(program=program)))

    source = (ROOT / "examples" / "page_hits.c").read_text()
    assert findings(source) == {"never-commits", "false-sharing"}
    for patch in re.findall(r"```diff\n(.*?)```", MANUAL.partition(SECOND_WALK)[0], re.DOTALL):
        old, new = ("".join(line[1:] for line in patch.splitlines(True) if line[0] != sign) for sign in "+-")
        assert old in source
        source = source.replace(old, new)
    assert findings(source) == set()
