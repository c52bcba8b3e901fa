"""Turns the decode table into C. Run it as a module: python3 -m frontend.decode.generate

decode_fields.h    the operands and the prototype of each translate function
decode_table.c     the rows, and a decision tree over them, as data (see frontend/decode/decode.h)
decode_dispatch.c  translate_row()
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from frontend.decode.table import WORD_BITS, Field, Piece, Row, Table, TableError, read_table

HEAD = "/* Generated from the decode table by frontend/decode/generate.py. */"
MAX_SWITCH_BITS = 7
MAX_LEAF_ROWS = 2


@dataclass(frozen=True)
class Node:
    """See DecodeNode."""

    shift: int
    mask: int
    first: int


class Tree:
    """A decision tree that narrows a word down to a few rows, the most specific first."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        self.nodes = [Node(0, 0, 0)]
        self.candidates: list[str] = []
        self.leaves: dict[tuple[int, ...], Node] = {}
        by_specificity = sorted(range(len(rows)), key=lambda index: -rows[index].mask.bit_count())
        self.nodes[0] = self.build(by_specificity, tested=0)

    def build(self, indices: list[int], tested: int) -> Node:
        bits = self.choose_bits([self.rows[index] for index in indices], tested)
        if bits is None:
            return self.leaf(tuple(indices))
        count = 1 << bits.width
        mask = (count - 1) << bits.shift
        first = len(self.nodes)
        self.nodes += [Node(0, 0, 0)] * count
        for value in range(count):
            word = value << bits.shift
            left = [i for i in indices if (self.rows[i].bits ^ word) & self.rows[i].mask & mask == 0]
            self.nodes[first + value] = self.build(left, tested | mask)
        return Node(bits.shift, count - 1, first)

    def leaf(self, indices: tuple[int, ...]) -> Node:
        if indices not in self.leaves:
            self.leaves[indices] = Node(0, 0, len(self.candidates))
            self.candidates += [*map(str, indices), "DECODE_NO_ROW"]
        return self.leaves[indices]

    @staticmethod
    def choose_bits(rows: list[Row], tested: int) -> Piece | None:
        """The run that best tells the rows apart among the bits that all fix, or else the bit that most fix."""
        if len(rows) <= MAX_LEAF_ROWS:
            return None
        common, ones, zeros = ~tested, 0, 0
        for row in rows:
            common &= row.mask
            ones |= row.bits
            zeros |= row.mask & ~row.bits
        telling = [bit for bit in range(WORD_BITS) if (ones & zeros & ~tested) >> bit & 1]
        runs = {
            Piece(low, high - low + 1): mask
            for low in telling
            for high in telling
            if 0 <= high - low < MAX_SWITCH_BITS and (mask := (2 << high) - (1 << low)) & ~common == 0
        }
        if runs:
            return max(runs, key=lambda run: (len({row.bits & runs[run] for row in rows}), -run.width))
        if telling:
            return Piece(max(telling, key=lambda bit: sum(row.mask >> bit & 1 for row in rows)), 1)
        return None


def struct_name(function: str) -> str:
    return "".join(word.capitalize() for word in function.split("_")) + "Fields"


def fields_header(table: Table) -> Iterator[str]:
    signedness: dict[str, dict[str, bool]] = {}
    for row in table.rows:
        members = signedness.setdefault(row.function, {})
        for name, operand in row.fields.items():
            members[name] = members.get(name, False) or operand.is_signed
        for name, value in row.constants.items():
            members[name] = members.get(name, False) or value.startswith("-")

    yield '#pragma once\n\n#include "frontend/translator.h"'
    for function, members in signedness.items():
        yield f"\ntypedef struct {struct_name(function)} {{"
        for name, is_signed in (members or {"none": False}).items():
            yield f"    {'int32_t' if is_signed else 'uint32_t'} {name};"
        yield f"}} {struct_name(function)};"
        yield f"Flow translate_{function}(Translator *t, const {struct_name(function)} *f);"


def flag_set(names: list[str], template: str) -> str:
    return " | ".join(template.format(name.upper()) for name in names) or "0"


def table_source(table: Table) -> Iterator[str]:
    yield '#include "frontend/decode/decode.h"\n'
    fields: list[str] = []
    yield "const DecodeRow decode_rows[] = {"
    for row in table.rows:
        features, traits = flag_set(row.features, "FEATURE_BIT(FEATURE_{})"), flag_set(row.traits, "DECODE_{}")
        yield (f'    {{ {row.mask:#010x}, {row.bits:#010x}, {features}, {len(fields)}, {len(row.fields)}, {traits}, '
               f'"{row.name}" }},')
        for name, operand in row.fields.items():
            mask = sum(((1 << piece.width) - 1) << piece.shift for piece in operand.pieces)
            fields.append(f'    {{ {mask:#010x}, {str(operand.is_signed).lower()}, "{name}" }},')
    yield f"}};\nconst unsigned decode_row_count = {len(table.rows)};\n"
    longest_row = max(len(row.name) for row in table.rows)
    longest_field = max((len(name) for row in table.rows for name in row.fields), default=0)
    yield f'_Static_assert({longest_row} < sizeof decode_rows->name, "the name of a row is too long");'
    yield f'_Static_assert({longest_field} < sizeof decode_fields->name, "the name of a field is too long");\n'
    yield "const DecodeField decode_fields[] = {"
    yield from fields
    yield "};\n"

    tree = Tree(table.rows)
    yield f'_Static_assert({max(len(tree.nodes), len(tree.candidates))} < UINT16_MAX, "the tree is too large");'
    yield "const DecodeNode decode_tree[] = {"
    yield from (f"    {{ {node.shift}, {node.mask:#x}, {node.first} }}," for node in tree.nodes)
    yield "};\n\nconst uint16_t decode_candidates[] = {"
    yield from (f"    {candidate}," for candidate in tree.candidates)
    yield "};"


def extraction(operand: Field) -> str:
    parts, below = [], operand.width
    for piece in operand.pieces:
        below -= piece.width
        parts.append(f"(word >> {piece.shift} & {(1 << piece.width) - 1:#x}) << {below}")
    value, spare = " | ".join(parts), WORD_BITS - operand.width
    return f"(int32_t)(({value}) << {spare}) >> {spare}" if operand.is_signed else value


def dispatch_source(table: Table) -> Iterator[str]:
    for header in ["frontend/decode/decode.h", "frontend/decode_fields.h", *table.includes]:
        yield f'#include "{header}"'
    # A function for each row: compilers take far longer over one switch of them all.
    for index, row in enumerate(table.rows):
        values = {name: extraction(operand) for name, operand in row.fields.items()} | row.constants
        members = ", ".join(f".{name} = {value}" for name, value in values.items()) or "0"
        yield f"\nstatic Flow row_{index}(Translator *t, __attribute__((unused)) uint32_t word) /* {row.name} */\n{{"
        yield f"    return translate_{row.function}(t, &({struct_name(row.function)}){{ {members} }});\n}}"
    yield "\nstatic Flow (*const rows[])(Translator *, uint32_t) = {"
    yield from (f"    row_{index}," for index in range(len(table.rows)))
    yield "};\n\nFlow translate_row(Translator *t)\n{\n    return rows[t->row - decode_rows](t, t->word);\n}"


OUTPUTS = {"decode_fields.h": fields_header, "decode_table.c": table_source, "decode_dispatch.c": dispatch_source}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where to write")
    parser.add_argument("sections", type=Path, nargs="+", help="the table's files")
    arguments = parser.parse_args()
    try:
        table = read_table(arguments.sections)
    except (TableError, OSError) as error:
        sys.exit(str(error))
    for name, generate in OUTPUTS.items():
        path, text = arguments.folder / name, "\n".join([HEAD, *generate(table), ""])
        # An untouched file spares its readers a rebuild.
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
