"""Checks that each folder uses only those before it, and mentions nothing that it is not to know of.

The table is the one in docs/architecture.md. Run it from the root: python3 scripts/layers.py FILE...
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

FOLDER_ROW = re.compile(r"^\| `([\w-]+)/` \|.*\|(.*)\|$", re.MULTILINE)
INCLUDE = re.compile(r'\s*#?\s*include "([\w-]+)/')

# What gives away each subject of the column "Knows nothing of".
SIGNS = {
    "Arm": r"\bArm\b|AArch64|\bA64\b|\bNZCV\b|\bFP[CS]R\b",
    "Linux": r"Linux|<(linux|sys)/(?!mman)|<(unistd|signal|time)\.h>",
    "x86": r"(?i)\bx86|\bSSE\d?\b|\bAVX|MXCSR|mmintrin|\b_mm_|\b__m128|ia32",
    "the translator": r"tcg-lite/|\bIr[A-Z]\w+|\bir_\w+\(",
    "the guest's system calls": r"\bSyscall\w*|table\.def|\bGuestThread\b",
}
# Translation reaches its settings only through its TranslatorConfig, so the front end has no variable of its own.
OUTSIDE_THE_KEY = re.compile(
    r"\bhtm_settings\b|\bhtm_granule_size\b|^(\s*static|extern) (?!const |inline |ALWAYS_INLINE )[^(]*[=;]")


def faults_in(path: Path, folders: dict[str, list[str]]) -> Iterator[str]:
    folder, order = path.parts[0], list(folders)
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        used = INCLUDE.match(line)
        if used and used[1] not in order[:order.index(folder) + 1]:
            yield f"{path}:{number}: {folder}/ may not use {used[1]}/"
        for subject in folders[folder]:
            if sign := re.search(SIGNS[subject], line):
                yield f"{path}:{number}: {folder}/ is to know nothing of {subject}, but has '{sign[0]}'"
        if folder == "frontend" and path.suffix in (".c", ".h") and OUTSIDE_THE_KEY.search(line):
            yield f"{path}:{number}: the front end may depend only on its TranslatorConfig"


def main() -> None:
    rows = FOLDER_ROW.findall(Path("docs/architecture.md").read_text(encoding="utf-8"))
    folders = {folder: [subject.strip() for subject in unknown.split(",") if subject.strip()]
               for folder, unknown in rows}
    paths = [path for path in map(Path, sys.argv[1:]) if path.parts[0] in folders]
    sys.exit("\n".join(fault for path in paths for fault in faults_in(path, folders)) or None)


if __name__ == "__main__":
    main()
