"""What the tests know about sections.c."""

from pathlib import Path
from typing import Any

SOURCE = Path(__file__).with_suffix(".c")
OPTIONS = ["-O2", "-g", "-D_GNU_SOURCE", "-march=armv8-a+tme", "-pthread", "-Wl,-z,now"]
ROUNDS, TRIES = 10, 4
SECOND_WALK = "## Does elision pay"  # In the manual. The patches before it are to page_hits.c, and the rest to votes.c.

Json = dict[str, Any]


def line_of(mark: str) -> int:
    [number] = (number for number, line in enumerate(SOURCE.read_text().splitlines(), 1) if f"@{mark} */" in line)
    return number


def lines_in(place: Json) -> list[int]:
    """The lines of sections.c in a place's call stack, the innermost first."""
    return [frame["line"] for frame in (place, *place["callers"]) if (frame["file"] or "").endswith(SOURCE.name)]


def kinds_in(report: Json) -> list[str]:
    return [finding["kind"] for finding in report["findings"]]
