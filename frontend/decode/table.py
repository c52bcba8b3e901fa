"""Reads the decode table. docs/instructions.md describes its format."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

WORD_BITS = 32
TRAITS = tuple(
    name.lower()
    for name in re.findall(r"^TRAIT\((\w+)\)", Path(__file__).with_name("traits.def").read_text("utf-8"), re.MULTILINE)
)

NAME = re.compile(r"([A-Za-z]\w*)(?::([A-Za-z]\w*))?")
PATTERN_ITEM = re.compile(r"([01]+)|\[([A-Za-z_]\w*)(?::(s?)([1-9]\d*))?\]")
CONSTANT = re.compile(r"([A-Za-z]\w*)=(-?\w+(?:\|\w+)*)")
INCLUDE = re.compile(r'include\s+"([^"]+)"')
SHARED_TRAITS = re.compile(r"traits((?:\s+!\w+)*)")


class TableError(Exception):
    """A fault in the table, with its place."""


@dataclass(frozen=True)
class Piece:
    """A run of bits in an instruction."""

    shift: int
    width: int


@dataclass
class Field:
    """An operand: its pieces joined, the first highest."""

    is_signed: bool
    pieces: list[Piece] = field(default_factory=list)

    @property
    def width(self) -> int:
        return sum(piece.width for piece in self.pieces)


@dataclass
class Row:
    """The words for which `word & mask == bits`."""

    place: str
    name: str
    function: str
    mask: int = 0
    bits: int = 0
    fields: dict[str, Field] = field(default_factory=dict)
    constants: dict[str, str] = field(default_factory=dict)
    features: list[str] = field(default_factory=list)
    traits: list[str] = field(default_factory=list)

    def overlaps(self, other: "Row") -> bool:
        return (self.bits ^ other.bits) & self.mask & other.mask == 0

    def fixes_more_than(self, other: "Row") -> bool:
        return self.mask != other.mask and self.mask & other.mask == other.mask


@dataclass
class Table:
    rows: list[Row] = field(default_factory=list)
    includes: list[str] = field(default_factory=list)


def parse_pattern(row: Row, pattern: str) -> None:
    position, shift = 0, WORD_BITS
    while position < len(pattern):
        item = PATTERN_ITEM.match(pattern, position)
        if not item:
            raise TableError(f"{row.place}: cannot read the pattern of {row.name} at '{pattern[position:]}'")
        position = item.end()
        fixed, name, sign, digits = item.groups()
        width = len(fixed) if fixed else int(digits or 1)
        shift -= width
        if shift < 0:
            continue  # Only to count the excess.
        if fixed:
            row.mask |= ((1 << width) - 1) << shift
            row.bits |= int(fixed, 2) << shift
        elif name != "_":
            operand = row.fields.setdefault(name, Field(is_signed=False))
            operand.is_signed |= bool(sign)
            operand.pieces.append(Piece(shift, width))
    if shift != 0:
        raise TableError(f"{row.place}: the pattern of {row.name} has {WORD_BITS - shift} bits, not {WORD_BITS}")


def parse_row(place: str, line: str) -> Row:
    head, *words = line.split()
    name = NAME.fullmatch(head)
    if not name:
        raise TableError(f"{place}: '{head}' is not NAME or NAME:FUNCTION")
    row = Row(place, name[1], name[2] or name[1].lower())
    pattern = ""
    for word in words:
        if word.startswith("@"):
            row.features.append(word[1:])
        elif word.startswith("!"):
            if word[1:] not in TRAITS:
                raise TableError(f"{place}: unknown trait '{word}'; the traits are {', '.join(TRAITS)}")
            row.traits.append(word[1:])
        elif constant := CONSTANT.fullmatch(word):
            if constant[1] in row.constants:
                raise TableError(f"{place}: {row.name} gives '{constant[1]}' twice")
            row.constants[constant[1]] = constant[2]
        else:
            pattern += word
    parse_pattern(row, pattern)
    if both := sorted(row.fields.keys() & row.constants.keys()):
        raise TableError(f"{place}: {row.name} has '{both[0]}' both as a field and as a constant")
    return row


def check_overlaps(rows: list[Row]) -> None:
    faults = [
        f"{b.place}: {b.name} overlaps {a.name} ({a.place}), as in {a.bits | b.bits:#010x}, "
        "and neither is more specific"
        for a, b in combinations(rows, 2)
        if a.overlaps(b) and not a.fixes_more_than(b) and not b.fixes_more_than(a)
    ]
    if faults:
        raise TableError("\n".join(faults))


def read_table(sections: Iterable[Path]) -> Table:
    table = Table()
    for section in sections:
        shared_traits = ""
        for number, text in enumerate(section.read_text(encoding="utf-8").splitlines(), start=1):
            line = text.partition("#")[0].strip()
            if include := INCLUDE.fullmatch(line):
                if include[1] not in table.includes:
                    table.includes.append(include[1])
            elif shared := SHARED_TRAITS.fullmatch(line):
                shared_traits = shared[1]
            elif line:
                table.rows.append(parse_row(f"{section}:{number}", line + shared_traits))
    check_overlaps(table.rows)
    return table
