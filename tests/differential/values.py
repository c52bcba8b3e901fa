"""Random values that favour the corners, and states made of them."""

import struct
from dataclasses import dataclass
from functools import cached_property
from random import Random

from tests.differential.machine import (FIELDS, MEMORY_SIZE, SEGMENTS, STATE_SIZE, VECTOR_BITS, VECTOR_BYTES, P, V, X,
                                        put)

FPCR_ROUNDING_SHIFT = 22
FPCR_SWITCHES = (1 << 19, 1 << 24, 1 << 25, 1 << 26)  # FZ16, FZ, DN, AHP
FPSR_FLAGS = 0x0800009F


@dataclass(frozen=True)
class Integer:
    width: int

    def ordinary(self, rng: Random) -> int:
        return rng.getrandbits(self.width)

    def corner(self, rng: Random) -> int:
        width, kind = self.width, rng.randrange(8)
        if kind < 2:
            value = rng.choice((0, 0, 1, -1, 1 << width - 1, 1 << width - 1, (1 << width - 1) - 1))
        elif kind == 2:  # The limits of narrower types.
            value = rng.choice((1, -1)) * (1 << rng.choice((7, 8, 15, 16, 31, 32, 63)) % width) + rng.randint(-2, 1)
        elif kind == 3:  # Shift counts and table indices.
            value = rng.choice((rng.randint(-width - 2, width + 2), rng.randrange(66 * SEGMENTS), width, -width))
        elif kind == 4:  # Runs of ones, and ties for rounding.
            value = (1 << rng.randint(0, width)) - (1 << rng.randrange(width)) + rng.choice((0, 0, 1, -1))
        elif kind == 5:
            value = rng.choice((1, -1)) * rng.getrandbits(rng.randint(1, width))
        elif kind == 6 and width > 8:
            value = Integer(width // 2).corner(rng) | rng.getrandbits(width // 2) << width // 2
        else:
            value = self.ordinary(rng)
        return value & (1 << width) - 1


@dataclass(frozen=True)
class Float:
    width: int
    fraction_bits: int
    struct_code: str

    @cached_property
    def bias(self) -> int:
        return (1 << self.width - self.fraction_bits - 2) - 1

    @cached_property
    def specials(self) -> list[int]:
        """Zero, the ends of the subnormal and normal ranges, infinity, NaNs, and the neighbours of 0.5, 1 and 2."""
        unit = 1 << self.fraction_bits
        one, infinity = self.bias * unit, (2 * self.bias + 1) * unit
        return [0, 0, 0, 1, unit // 2, unit - 1, unit, unit, unit + 1, 2 * unit - 1, infinity - 1, infinity, infinity,
                infinity + 1, infinity + unit // 2 - 1, infinity + unit // 2, infinity + unit // 2 + 5,
                infinity + unit - 1, one - unit - 1, one - unit, one - 2, one - 1, one, one + 1, one + unit // 2,
                one + unit, one + unit + unit // 4, one + unit + unit // 2]

    @cached_property
    def exponents(self) -> list[int]:
        """Where results, products and conversions to integers and narrower formats overflow, underflow or round."""
        bias, precision = self.bias, self.fraction_bits
        edges = [-bias, -bias, precision - bias, -bias // 2, -precision, 0, 0, precision, bias // 2, bias,
                 15, 16, 31, 32, 63, 64, -14, -24, 127, -126, -149]
        return [edge + bias for edge in edges if -bias <= edge <= bias]

    def compose(self, rng: Random, exponent: int, fraction: int) -> int:
        return rng.getrandbits(1) << self.width - 1 | exponent << self.fraction_bits | fraction

    def ordinary(self, rng: Random) -> int:
        kept = rng.choice((2, 5, self.fraction_bits))
        return self.compose(rng, self.bias + rng.randint(-3, 6), rng.getrandbits(kept) << self.fraction_bits - kept)

    def corner(self, rng: Random) -> int:
        kind = rng.randrange(8)
        if kind < 3:
            return self.compose(rng, 0, rng.choice(self.specials))
        if kind == 3:
            return rng.choice((self.ordinary(rng), rng.getrandbits(self.width)))
        exponent = min(max(rng.choice(self.exponents) + rng.randint(-2, 1), 0), 2 * self.bias)
        # Ones or noise down to some bit, which often is the one that a narrower result rounds at.
        kept = min(rng.choice((0, 11, 24, 31, 32, 52, rng.randint(1, 52), max(exponent - self.bias + 1, 0))),
                   self.fraction_bits)
        leading = rng.choice(((1 << kept) - 1, rng.getrandbits(kept)))
        fraction = (leading << self.fraction_bits - kept) + rng.choice((0, 0, 0, 1, -1))
        return self.compose(rng, exponent, fraction % (1 << self.fraction_bits))

    def products(self, left: bytes, right: bytes) -> bytes:
        """Lane by lane and rounded: the addend with which a fused multiply-add cancels."""
        layout = f"<{VECTOR_BITS // self.width}{self.struct_code}"
        try:
            return struct.pack(layout, *(a * b for a, b in zip(struct.unpack(layout, left),
                                                               struct.unpack(layout, right))))
        except OverflowError:
            return left


class BFloat(Float):
    def products(self, left: bytes, right: bytes) -> bytes:
        """Those of the odd lanes, as singles."""
        return SINGLE.products(left, right)


Lane = Integer | Float
INTEGERS = (Integer(8), Integer(16), Integer(32), Integer(64))
HALF, SINGLE, DOUBLE = FLOATS = (Float(16, 10, "e"), Float(32, 23, "f"), Float(64, 52, "d"))
BFLOAT = BFloat(16, 7, "")
LANES: tuple[Lane, ...] = (*INTEGERS, *FLOATS)


def joined(lane: Lane, values: list[int]) -> bytes:
    return b"".join(value.to_bytes(lane.width // 8, "little") for value in values)


def random_vector(rng: Random, lane: Lane) -> bytes:
    """One odd lane sends a whole vector down the slow path, and its flags hide the others'. So not all are odd."""
    count, kind = VECTOR_BITS // lane.width, rng.randrange(8)
    if kind < 3:
        return joined(lane, [lane.corner(rng) for _ in range(count)])
    if kind < 6:
        return joined(lane, [lane.corner(rng)] * count)
    values = [lane.ordinary(rng) for _ in range(count)]
    if kind == 6:
        values[rng.randrange(count)] = lane.corner(rng)
    return joined(lane, values)


def random_predicate(rng: Random) -> int:
    """Often full, as a loop's is, or with only its first or last few elements, or one."""
    width = VECTOR_BYTES
    full = (1 << width) - 1
    elements = full // 0xFFFF * rng.choice((0xFFFF, 0xFFFF, 0x5555, 0x1111, 0x0101))
    below = (1 << rng.randrange(width + 1)) - 1
    return rng.choice((elements, elements, full, elements & below, elements & ~below, 1 << rng.randrange(width), 0,
                       rng.getrandbits(width), rng.getrandbits(width), rng.getrandbits(width) | rng.getrandbits(width)))


def random_ffr(rng: Random) -> int:
    """No bit may be set above one that is clear."""
    return (1 << rng.choice((VECTOR_BYTES, rng.randrange(VECTOR_BYTES + 1)))) - 1


def random_fpcr(rng: Random) -> int:
    kind = rng.randrange(4)
    if kind < 2:
        return 0
    rounding = rng.randrange(4) << FPCR_ROUNDING_SHIFT
    return rounding if kind == 2 else rounding | sum(switch for switch in FPCR_SWITCHES if rng.getrandbits(1))


class Values:
    """Pools to draw from, since making each value afresh would take longer than running the cases."""

    def __init__(self, rng: Random) -> None:
        self.rng = rng
        self.vectors = {lane: [random_vector(rng, lane) for _ in range(600 // SEGMENTS)]
                        for lane in (*LANES, BFLOAT)}
        self.integers = [rng.choice(INTEGERS[2:]).corner(rng) for _ in range(2000)]
        self.backgrounds = [self.fresh_state(rng.choice(LANES)) for _ in range(50)]

    def fresh_state(self, lane: Lane) -> bytes:
        rng, state = self.rng, bytearray(STATE_SIZE)
        for x, v in zip(X, V):
            put(state, x, rng.choice(self.integers))
            state[FIELDS[v]] = rng.choice(self.vectors[lane])
        for name in P:
            put(state, name, random_predicate(rng))
        put(state, "ffr", random_ffr(rng))
        state[-MEMORY_SIZE:] = rng.randbytes(MEMORY_SIZE)
        return bytes(state)

    def state(self, fpcr: int, lane: Lane | None = None) -> bytearray:
        """With all vectors of one kind of lane, if one is given."""
        rng = self.rng
        state = bytearray(self.fresh_state(lane) if lane else rng.choice(self.backgrounds))
        put(state, "nzcv", rng.getrandbits(4) << 28)
        put(state, "fpcr", fpcr)
        if rng.random() < 0.1:
            put(state, "fpsr", rng.getrandbits(32) & FPSR_FLAGS)
        return state
