"""What the tester must know of SVE. As in a64.py, it comes from the manual."""

import enum
from dataclasses import dataclass
from random import Random

from frontend.decode.table import Row
from tests.differential import a64, machine
from tests.differential.a64 import Pattern, bits, signed, with_bits
from tests.differential.machine import SEGMENTS, VECTOR_BYTES, P, V, X, get, put
from tests.differential.values import FLOATS, INTEGERS, Lane

SPACE = Pattern("xxx 0010")
ACCESS = Pattern("1xx 0010")
STORE = Pattern("111 0010")
FIRST_FAULT_GATHER = Pattern("1x00010 xxxx xxxxx xx1")
NON_FAULT = Pattern("1010010 xxxx 1 xxxx 101")
QUADWORD = Pattern("1010010 xx 00 0 xxxx 001")  # LD1RQ with an immediate
FLOAT = Pattern("011 0010")
TWO_SCALARS = Pattern("00100101 xx 1 xxxxx 00")  # WHILE and CTERM


class Form(enum.Enum):
    WHOLE = enum.auto()  # Xn + imm9 registers
    REPLICATE = enum.auto()  # Xn + imm6 elements
    IMMEDIATE = enum.auto()  # Xn + imm4 times all that is moved
    SCALAR = enum.auto()  # Xn + Xm elements
    OFFSETS = enum.auto()  # Xn + Zm
    BASES = enum.auto()  # Zn + imm5 elements
    BASES_SCALAR = enum.auto()  # Zn + Xm


# The first that matches applies. Prefetches and unallocated words fall where they may.
FORMS = [(Pattern(text), form) for text, form in [
    ("1000010 110 xxxxxx 0", Form.WHOLE), ("1110010 110 xxxxxx 0x0", Form.WHOLE),
    ("1000010 xx 1 xxxxxx 1", Form.REPLICATE),
    ("1x00010 xx 00 xxxxx 1", Form.BASES_SCALAR), ("1x00010 xx 01 xxxxx 1", Form.BASES), ("1x00010", Form.OFFSETS),
    ("1010010 xxxx xxxxx 011", Form.SCALAR), ("1010010 xxxx xxxxx xx0", Form.SCALAR), ("1010010", Form.IMMEDIATE),
    ("1110010 xxxx xxxxx 01", Form.SCALAR), ("1110010 xxxx xxxxx 111", Form.IMMEDIATE),
    ("1110010 xxxx xxxxx 00", Form.BASES_SCALAR), ("1110010 xx 1x xxxxx 101", Form.BASES), ("1110010", Form.OFFSETS),
]]


@dataclass(frozen=True)
class Access:
    form: Form
    size: int  # The logarithm of an element's bytes in the register,
    memory_size: int  # and in memory.
    members: int = 1


def access_of(word: int) -> Access:
    form = next(form for pattern, form in FORMS if word in pattern)
    msz, low, is_store = bits(word, 24, 23), bits(word, 22, 21), word in STORE
    if form in (Form.OFFSETS, Form.BASES, Form.BASES_SCALAR):
        selector = 21 if form is Form.BASES else 22
        has_words = bits(word, selector, selector) if is_store else not bits(word, 30, 30)
        return Access(form, 2 if has_words else 3, msz)
    if form is Form.REPLICATE:
        low = bits(word, 14, 13)
    elif form is not Form.WHOLE:
        op = bits(word, 15, 13)
        if (op == 3 or op == 7 and bits(word, 20, 20)) if is_store else op in (0, 1, 6, 7):
            return Access(form, msz, msz, low + 1)
    return Access(form, low, msz) if low >= msz else Access(form, 3 - low, 3 - msz)


def distance(word: int, access: Access, index: int) -> int:
    """From the base, if Xm or an element of Zm holds `index`."""
    if access.form is Form.WHOLE:
        return signed(bits(word, 21, 16) << 3 | bits(word, 12, 10), 9) * (16 if bits(word, 14, 14) else 2) * SEGMENTS
    if access.form is Form.IMMEDIATE:
        moved = 16 if word in QUADWORD else VECTOR_BYTES
        return signed(bits(word, 19, 16), 4) * access.members * moved >> access.size - access.memory_size
    if access.form in (Form.REPLICATE, Form.BASES):
        index = bits(word, 21 if access.form is Form.REPLICATE else 20, 16)
    is_scaled = access.form is not Form.BASES_SCALAR and (access.form is not Form.OFFSETS or bits(word, 21, 21))
    return index << access.memory_size if is_scaled else index


def vector_of(size: int, elements: list[int]) -> int:
    return sum(bits(element, (8 << size) - 1, 0) << (8 << size) * place for place, element in enumerate(elements))


def aim_access(rng: Random, state: bytearray, word: int, origin: int, target: int) -> None:
    """At the four vectors from `target`. A load is sometimes moved to where only its first elements can be read."""
    access, n, m = access_of(word), bits(word, 9, 5), bits(word, 20, 16)
    count = VECTOR_BYTES >> access.size
    if word not in STORE and target >= machine.READ_ONLY and rng.getrandbits(1):
        target = machine.INACCESSIBLE - rng.randrange(1, 24 * SEGMENTS)
    # At a misaligned element that cannot be read, QEMU's LDFF1 reports an aligned address and its LDNF1 gives up early.
    has_short_bases = access.form is Form.BASES and access.size == 2
    may_fail = target >= machine.READ_ONLY or has_short_bases
    step = 8 if may_fail and (word in FIRST_FAULT_GATHER or word in NON_FAULT) else 1
    address = origin + target & -step
    if target < machine.READ_ONLY and rng.random() < 0.05:
        address |= rng.getrandbits(8) << 56

    if access.form in (Form.BASES, Form.BASES_SCALAR):
        index = 0
        if access.form is Form.BASES_SCALAR and m != a64.ZR:
            put(state, X[m], index := address - rng.getrandbits(31))
        first = address - distance(word, access, index)
        put(state, V[n], vector_of(access.size, [first + rng.randrange(0, 56, step) for _ in range(count)]))
        return
    index = 0 if m == a64.ZR else get(state, X[m])
    if access.form is Form.OFFSETS:
        is_wide = bits(word, 15, 13) == 5 if word in STORE else bits(word, 15, 15)
        is_signed = bits(word, 14, 14) if word in STORE else bits(word, 22, 22)
        index = rng.getrandbits(64) if is_wide else rng.randrange((1 << 32) - 64) - (is_signed << 31)
        index &= -step
        spread, noise = 56 // distance(word, access, 1), 0 if is_wide else rng.getrandbits(32) << 32
        put(state, V[m], vector_of(access.size, [index + rng.randrange(0, spread, step) ^ noise for _ in range(count)]))
    base = address - distance(word, access, index)
    if access.form is Form.SCALAR and n == m != a64.SP:
        base = rng.randrange(200)  # The sum cannot be aimed, so let it fault in the first page.
    put(state, X[n], base + -base % 16 if n == a64.SP else base)


def near_base(rng: Random, word: int, base: int, source: int) -> list[int]:
    """The access and what sets it up, from four vectors below the register `base` to eight above.

    Not for vector bases.
    """
    access, m = access_of(word), bits(word, 20, 16)
    word = with_bits(word, 9, 5, base)
    if access.form is Form.WHOLE:
        return [with_bits(word, 21, 16, 0)]
    if access.form is Form.REPLICATE:
        return [with_bits(word, 21, 16, rng.randrange(8))]
    if access.form is Form.IMMEDIATE:
        return [with_bits(word, 19, 16, rng.randint(-1, 1))]
    if access.form is Form.SCALAR:
        return [a64.ubfx(m, source, rng.randrange(8), 3), word]
    if access.form is Form.OFFSETS:
        and_with_7 = 0x05820040 if access.size == 3 else 0x05800040
        return [and_with_7 | m, word]
    return []


def fill_counts(rng: Random, state: bytearray, word: int) -> None:
    """A loop's counter is usually near its limit."""
    if word in TWO_SCALARS and rng.random() < 0.7:
        put(state, X[bits(word, 9, 5)], get(state, X[bits(word, 20, 16)]) + rng.randint(-18 * SEGMENTS, 18 * SEGMENTS))


def part_addresses_by_elements(state: bytearray, word: int) -> None:
    n, m = bits(word, 9, 5), bits(word, 20, 16)
    first, second = (0 if number == a64.ZR else get(state, X[number]) for number in (n, m))
    if abs(first - second) < 1 << bits(word, 23, 22):
        put(state, X[n], min(first, second) * (m != a64.ZR))
        put(state, X[m], min(first, second) * (n != a64.ZR))


def activate_low_half(state: bytearray, word: int) -> None:
    name, size = P[bits(word, 12, 10)], access_of(word).size
    elements = sum(1 << bit for bit in range(0, VECTOR_BYTES, 1 << size))
    if get(state, name) & elements and not get(state, name) & elements & 0xFF:
        put(state, name, get(state, name) | 1 << 8 - (1 << size))


def activate_before_page_end(state: bytearray, word: int) -> None:
    name, m = P[bits(word, 12, 10)], bits(word, 20, 16)
    start = get(state, X[bits(word, 9, 5)]) + distance(word, access_of(word), 0 if m == a64.ZR else get(state, X[m]))
    if (start ^ start + VECTOR_BYTES - 1) & 0x1000:
        put(state, name, get(state, name) | 1)


def likely_lanes(word: int, row: Row) -> tuple[Lane, ...]:
    size = bits(word, 23, 22)
    if word in FLOAT and "CVTF" not in row.name:
        return (*[FLOATS[max(size, 1) - 1]] * 6, *FLOATS)
    return (*[INTEGERS[size]] * 4, *[INTEGERS[max(size - 1, 0)]] * 2, *INTEGERS)
