"""Random words from the decode table."""

import re
from collections.abc import Iterable
from functools import cache
from random import Random

from frontend.decode.table import Row, read_table
from tests.differential import machine
from tests.differential.a64 import MEMORY_TAGGING, with_bits
from tests.programs import ROOT

REGISTER_FIELD = re.compile(r"[rv][adnmst]2?")
N1_FEATURES = set("aes pmull sha1 sha2 crc32 lse fp16 rdm rcpc dotprod lor dpb ssbs cpuid tme".split())


@cache
def all_rows() -> list[Row]:
    return read_table(sorted(ROOT.glob("frontend/decode/*.decode"))).rows


@cache
def rows_with_top_byte(byte: int) -> list[Row]:
    """The most specific first."""
    rows = [row for row in all_rows() if (row.bits >> 24 ^ byte) & row.mask >> 24 == 0]
    return sorted(rows, key=lambda row: -row.mask.bit_count())


def row_of(word: int) -> Row | None:
    return next((row for row in rows_with_top_byte(word >> 24) if word & row.mask == row.bits), None)


def cpu_for(words: Iterable[int]) -> str:
    """Older instructions run on the older CPU, for which every version of QEMU is an exact oracle."""
    def is_newer(word: int) -> bool:
        row = row_of(word)
        if row is None:  # Only the older one lacks MTE, as tmemu does.
            return not any(word in pattern for pattern in MEMORY_TAGGING)
        return not N1_FEATURES.issuperset(row.features)

    if machine.SEGMENTS > 1:
        return machine.LONG_CPU
    return machine.N2 if any(map(is_newer, words)) else machine.N1


def with_field(word: int, row: Row, name: str, value: int) -> int:
    for piece in reversed(row.fields[name].pieces):
        word = with_bits(word, piece.shift + piece.width - 1, piece.shift, value)
        value >>= piece.width
    return word


def with_registers(rng: Random, word: int, row: Row, registers: list[int]) -> int:
    for name, field in row.fields.items():
        if REGISTER_FIELD.fullmatch(name):
            names_a_pair = field.width == 4 and field.pieces[0].shift in (1, 17)
            word = with_field(word, row, name, rng.choice(registers) >> names_a_pair)
    return word


def random_word(rng: Random, row: Row) -> int:
    """Immediates are often at their limits, and registers often the same or number 31."""
    word = row.bits | rng.getrandbits(32) & ~row.mask
    for name, field in row.fields.items():
        if field.width > 3 and rng.random() < 0.3:
            half = 1 << field.width - 1
            limit = rng.choice((0, 0, 1, -1, half, half - 1, 1 << rng.randrange(field.width)))
            word = with_field(word, row, name, limit)
    if rng.random() < 0.3:
        word = with_registers(rng, word, row, [rng.randrange(32), rng.randrange(32)])
    return word


def stray_word(rng: Random, rows: list[Row]) -> int:
    """Most unallocated encodings that a decoder could mistake are one bit away from a row."""
    if rng.random() < 0.25:
        return rng.getrandbits(32)
    row = rng.choice(rows)
    return random_word(rng, row) ^ 1 << rng.choice([bit for bit in range(32) if row.mask >> bit & 1])
