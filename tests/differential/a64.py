"""The little that the tester must know of A64 itself: how to aim accesses and branches, and to write its own glue.

It comes from the manual and not from the decode table, so it also holds for words that the table gets wrong.
Register operands are X registers.
"""

from dataclasses import dataclass

ZR = SP = 31
LR = 30
MASK64 = (1 << 64) - 1


def bits(word: int, high: int, low: int) -> int:
    return word >> low & (1 << high - low + 1) - 1


def signed(value: int, width: int) -> int:
    return (value & (1 << width) - 1) - (value << 1 & 1 << width)


def with_bits(word: int, high: int, low: int, value: int) -> int:
    mask = (1 << high + 1) - (1 << low)
    return word & ~mask | value << low & mask


class Pattern:
    """The words that start with these bits; `x` is either. Spaces only separate fields."""

    def __init__(self, text: str) -> None:
        text = text.replace(" ", "").ljust(32, "x")
        self.mask = int(text.replace("0", "1").replace("x", "0"), 2)
        self.bits = int(text.replace("x", "0"), 2)

    def __contains__(self, word: int) -> bool:
        return word & self.mask == self.bits


LOAD_STORE = Pattern("xxxx 1x0")
LITERAL = Pattern("xx 011 x 00")
UNSIGNED_OFFSET = Pattern("xx 111 x 01")
SIGNED_OFFSET = Pattern("xx 111 x 00 xx 0")
ORDERED_OFFSET = Pattern("xx 011001 xx 0 xxxxxxxxx 00")
REGISTER_OFFSET = Pattern("xx 111 x 00 xx 1 xxxxx xxx x 10")
PAIR = Pattern("xx 101 x 0")
STORE_EXCLUSIVE = Pattern("xx 001000 0 0 0")
STORE_EXCLUSIVE_PAIR = Pattern("1x 001000 0 0 1")
CASP = Pattern("0x 001000 0 x 1")
SIMD_AND_FLOAT = Pattern("xxxx 111")
SCALAR_FLOAT = Pattern("x0x1 111")
BRANCH_REGISTER = Pattern("1101011")
SYSTEM = Pattern("1101010100")
SYSTEM_OPERATION = Pattern("1101010100 0 01")
READ_FLAGS = Pattern("1101010100 1 11 011 0100 0010 000")
MEMORY_TAGGING = [Pattern(text) for text in (
    "1 x 0 100011 0",  # ADDG, SUBG
    "1 0 x 11010110 xxxxx 000x0x",  # SUBP, SUBPS, IRG, GMI
    "11011001 xx 1",  # STG, LDG and their kin
    "01 101 0 0 xx 0",  # STGP
    "1101010100 0 01 011 0111",  # DC GVA and its kin
    "1101010100 0 00 011 0100 xxxx 100",  # TCO
    "1101010100 x 11 011 0100 0010 111")]

# The highest and lowest bit of the offset, which counts words.
RELATIVE_OFFSETS = [
    (Pattern("x 00101"), 25, 0),  # B, BL
    (Pattern("0101010"), 23, 5),  # B.cond
    (Pattern("x 011010"), 23, 5),  # CBZ, CBNZ
    (Pattern("x 011011"), 18, 5),  # TBZ, TBNZ
    (LITERAL, 23, 5),
]


def relative_offset(word: int) -> int | None:
    """In bytes, for a direct branch or a literal load."""
    for pattern, high, low in RELATIVE_OFFSETS:
        if word in pattern:
            return 4 * signed(bits(word, high, low), high - low + 1)
    return None


def with_relative_offset(word: int, offset: int) -> int:
    """For those, and for ADR."""
    for pattern, high, low in RELATIVE_OFFSETS:
        if word in pattern:
            return with_bits(word, high, low, offset // 4)
    return with_bits(word, 23, 5, offset // 4)


def is_store_exclusive(word: int) -> bool:
    return word in STORE_EXCLUSIVE or word in STORE_EXCLUSIVE_PAIR


def is_vector_access(word: int) -> bool:
    return bool(bits(word, 26, 26))


def writes_back(word: int) -> bool:
    """For single registers and pairs."""
    return word in SIGNED_OFFSET and bool(bits(word, 10, 10)) or word in PAIR and bool(bits(word, 23, 23))


def access_scale(word: int) -> int:
    if word in PAIR:
        return 2 + (bits(word, 31, 30) if is_vector_access(word) else bits(word, 31, 31))
    return 4 if is_vector_access(word) and bits(word, 23, 23) else bits(word, 31, 30)


def access_offset(word: int, index: int) -> int:
    """How far from its base register a load or store starts, if its index register holds `index`."""
    if word in UNSIGNED_OFFSET:
        return bits(word, 21, 10) << access_scale(word)
    if word in ORDERED_OFFSET or word in SIGNED_OFFSET and bits(word, 11, 10) != 1:
        return signed(bits(word, 20, 12), 9)
    if word in PAIR and bits(word, 24, 23) != 1:
        return signed(bits(word, 21, 15), 7) << access_scale(word)
    if word in REGISTER_OFFSET:
        if not bits(word, 13, 13):
            index = signed(index, 32) if bits(word, 15, 15) else bits(index, 31, 0)
        return index << access_scale(word) * bits(word, 12, 12)
    return 0


NOP = 0xD503201F
ISB = 0xD5033FDF
DMB_ISH = 0xD5033BBF
UDF = 0x00000000
BRK = 0xD4200000
B = 0x14000000
BL = 0x94000000
TCOMMIT = 0xD503307F
NE = 1


@dataclass(frozen=True)
class SystemRegister:
    encoding: int

    def read(self, rt: int) -> int:
        return 0xD5300000 | self.encoding | rt

    def write(self, rt: int) -> int:
        return 0xD5100000 | self.encoding | rt


NZCV, FPCR, FPSR, TPIDR = map(SystemRegister, (0xB4200, 0xB4400, 0xB4420, 0xBD040))


def tstart(rt: int) -> int:
    return 0xD5233060 | rt


def tcancel(reason: int) -> int:
    return 0xD4600000 | reason << 5


def adr(rd: int) -> int:
    return 0x10000000 | rd


def ldr_literal(rt: int) -> int:
    return 0x58000000 | rt


def b_cond(condition: int) -> int:
    return 0x54000000 | condition


def cbnz(rt: int) -> int:
    return 0xB5000000 | rt


def tbz(rt: int, bit: int) -> int:
    return 0x36000000 | bit >> 5 << 31 | (bit & 31) << 19 | rt


def br(rn: int) -> int:
    return 0xD61F0000 | rn << 5


def blr(rn: int) -> int:
    return 0xD63F0000 | rn << 5


def ret(rn: int) -> int:
    return 0xD65F0000 | rn << 5


def movz(rd: int, value: int, shift: int = 0) -> int:
    return 0xD2800000 | shift // 16 << 21 | value << 5 | rd


def mov_constant(rd: int, value: int) -> list[int]:
    movk = 1 << 29
    return [movz(rd, value & 0xFFFF)] + [movz(rd, value >> shift & 0xFFFF, shift) | movk
                                         for shift in (16, 32, 48) if value >> shift & 0xFFFF]


def mov(rd: int, rm: int) -> int:
    return 0xAA0003E0 | rm << 16 | rd


def add_constant(rd: int, rn: int, value: int) -> list[int]:
    """Register 31 is SP. The value has at most 24 bits."""
    operation = 0xD1000000 if value < 0 else 0x91000000
    high, low = divmod(abs(value), 1 << 12)
    return [operation | low << 10 | rn << 5 | rd] + [operation | 1 << 22 | high << 10 | rd << 5 | rd] * (high != 0)


def subs_constant(rd: int, rn: int, value: int) -> int:
    return 0xF1000000 | value << 10 | rn << 5 | rd


def add_shifted(rd: int, rn: int, rm: int, left: int = 0) -> int:
    return 0x8B000000 | rm << 16 | left << 10 | rn << 5 | rd


def eor_rotated(rd: int, rn: int, rm: int, right: int) -> int:
    return 0xCAC00000 | rm << 16 | right << 10 | rn << 5 | rd


def ubfx(rd: int, rn: int, low: int, width: int) -> int:
    return 0xD3400000 | low << 16 | low + width - 1 << 10 | rn << 5 | rd


def csel(rd: int, rn: int, rm: int, condition: int) -> int:
    return 0x9A800000 | rm << 16 | condition << 12 | rn << 5 | rd


def umov(rd: int, vn: int, half: int) -> int:
    return 0x4E083C00 | half << 20 | vn << 5 | rd


def ldxr(size: int, rt: int, rn: int) -> int:
    return 0x085F7C00 | size << 30 | rn << 5 | rt


def stxr(size: int, rs: int, rt: int, rn: int) -> int:
    return 0x08007C00 | size << 30 | rs << 16 | rn << 5 | rt
