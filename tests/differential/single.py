"""Cases of one instruction, with states aimed at its corners."""

from collections.abc import Iterable

from frontend.decode.table import Row
from tests.differential import a64, machine, sve
from tests.differential.a64 import bits
from tests.differential.exclusions import Exclusions
from tests.differential.machine import FIELDS, V, X, Case, get, put
from tests.differential.rows import cpu_for, row_of
from tests.differential.values import (BFLOAT, DOUBLE, FLOATS, HALF, INTEGERS, LANES, SINGLE, Float, Lane, Values,
                                       random_fpcr)

STATES_PER_WORD = 4
BRANCH_INDEX = 3  # Among the words that aim_branch() returns.


def likely_lanes(word: int, row: Row | None) -> tuple[Lane, ...]:
    """A guess at the type of the operands. A wrong one only wastes a state."""
    size = bits(word, 23, 22)
    if row and row.name.startswith("BF"):
        return (SINGLE,) if "CVT" in row.name else (BFLOAT, BFLOAT, SINGLE)
    if word in a64.SCALAR_FLOAT:
        return (*[(SINGLE, DOUBLE, DOUBLE, HALF)[size]] * 9, *FLOATS)
    if row is None:
        return LANES
    if word in sve.SPACE:
        return sve.likely_lanes(word, row)
    if "CVTF" in row.name.upper():
        return INTEGERS[1:]
    if row.name.startswith(("FCADD", "FCMLA")):
        return (FLOATS[size - 1],)
    if row.name.startswith(("FMLAL", "FMLSL")):
        return (HALF, HALF, SINGLE)
    if row.name.upper().startswith("F"):
        return (*[HALF if "fp16" in row.features else (SINGLE, DOUBLE)[size & 1]] * 6, *FLOATS)
    return (*[INTEGERS[size]] * 4, *[INTEGERS[min(size + 1, 3)]] * 2, *INTEGERS)


def instruction_of(case: Case) -> int:
    return case.words[min(BRANCH_INDEX, len(case.words) - 1)]


class Singles:
    def __init__(self, values: Values, excluded: Exclusions, origin: int, states_per_word: int) -> None:
        self.excluded = excluded
        self.values, self.rng, self.origin, self.states_per_word = values, values.rng, origin, states_per_word

    def cases(self, words: Iterable[int]) -> list[Case]:
        cases, offset = [], machine.FIRST_CASE
        for word in words:
            if word not in self.excluded:
                cases.append(self.case(word, offset))
                offset = cases[-1].next_offset
        return cases

    def case(self, word: int, offset: int) -> Case:
        row, fpcr = row_of(word), random_fpcr(self.rng)
        states = [self.values.state(fpcr if self.rng.random() < 0.8 else random_fpcr(self.rng))
                  for _ in range(self.states_per_word)]
        operands = [bits(word, low + 4, low) for low in (5, 16, 10, 0)]
        lanes = likely_lanes(word, row)
        for state in states:
            self.fill_integers(state, operands)
            if word in sve.SPACE:
                sve.fill_counts(self.rng, state, word)
            if word in a64.SIMD_AND_FLOAT or word in sve.SPACE:
                self.fill_vectors(state, operands, self.rng.choice(lanes))

        words = [word]
        if word in a64.LITERAL:
            words = [a64.with_relative_offset(word, self.target(aligned_to=4) - offset)]
        elif word in sve.ACCESS:
            for state in states:
                sve.aim_access(self.rng, state, word, self.origin, self.target(may_fault=self.excluded.may_fault(word)))
        elif word in a64.LOAD_STORE:
            may_fault = self.excluded.may_fault(word)
            for state in states:
                self.aim_access(state, word, may_fault)
        elif word in a64.SYSTEM_OPERATION:
            for state in states:
                put(state, X[bits(word, 4, 0)], self.origin + self.target(may_fault=False))
        elif word in a64.BRANCH_REGISTER or a64.relative_offset(word) is not None:
            words = self.aim_branch(states, word, offset)
        for mend in self.excluded.mends(word):
            for state in states:
                mend(state, word)
        return Case(row.name if row else f"{word:08x}", self.origin, offset, words, list(map(bytes, states)),
                    cpu_for([word]))

    def fill_integers(self, state: bytearray, operands: list[int]) -> None:
        rng, value = self.rng, 0
        for number in operands:
            related = rng.random() < 0.15
            value = rng.choice((value, value, -value, ~value, value + 1) if related else self.values.integers)
            put(state, X[number], value)

    def fill_vectors(self, state: bytearray, operands: list[int], lane: Lane) -> None:
        rng = self.rng
        n, m, a, d = rng.choices(self.values.vectors[lane], k=4)
        kind = rng.randrange(12)
        if kind == 0:
            m = n
        elif kind == 1:  # Equal but for the sign, or for the last place.
            flip = (1 << rng.choice((0, lane.width - 1))).to_bytes(lane.width // 8, "little")
            flip *= machine.VECTOR_BITS // lane.width
            m = bytes(x ^ y for x, y in zip(n, flip))
        elif kind == 2 and isinstance(lane, Float):
            a = d = lane.products(n, m)
        # The operand of an instruction by element may have only four bits.
        for number, vector in reversed(list(zip([*operands, operands[1] & 15], (n, m, a, d, m)))):
            state[FIELDS[V[number]]] = vector

    def target(self, aligned_to: int = 1, may_fault: bool = True) -> int:
        """An access there succeeds or faults as a whole: what one that faults half-way leaves behind is unknown."""
        rng = self.rng
        offset = rng.randrange(machine.MEMORY_SIZE - machine.LONGEST_ACCESS - 16) & -aligned_to
        if may_fault and rng.random() < 0.08:
            offset += rng.choice((machine.READ_ONLY, machine.INACCESSIBLE))
        return machine.MEMORY + offset

    def aim_access(self, state: bytearray, word: int, may_fault: bool) -> None:
        rng, base, index = self.rng, bits(word, 9, 5), bits(word, 20, 16)
        alignment = rng.choice((16, 16, 16, 8, 4, 2, 1)) if may_fault else 16
        target = self.target(alignment, may_fault)
        if word in a64.REGISTER_OFFSET and index == base != a64.SP:
            put(state, X[base], rng.randrange(200))  # The sum cannot be aimed, so let it fault in the first page.
            return
        distance = a64.access_offset(word, 0 if index == a64.ZR else get(state, X[index]))
        if base == a64.SP:  # Linux checks its alignment, and QEMU does not.
            target += (distance - target) % 16
        address = self.origin + target
        # Unlike Linux, QEMU leaves the tag in the address of an alignment fault on its newer CPUs.
        may_keep_tag = target % 16 if machine.SEGMENTS > 1 else word in a64.ORDERED_OFFSET and target % 8
        if target < machine.READ_ONLY and rng.random() < 0.05 and not may_keep_tag:
            address |= rng.getrandbits(8) << 56
        put(state, X[base], address - distance)
        if target < machine.READ_ONLY and index < a64.LR and base not in (index, index + 1) \
                and word not in a64.REGISTER_OFFSET and rng.getrandbits(1):
            # Let a compare-and-swap find what it expects.
            at = machine.STATE_SIZE - machine.MEMORY_SIZE + target - machine.MEMORY
            put(state, X[index], int.from_bytes(state[at:at + 8], "little"))
            second = at + (8 if bits(word, 30, 30) else 4)
            put(state, X[index + 1], int.from_bytes(state[second:second + 8], "little"))

    def aim_branch(self, states: list[bytearray], word: int, offset: int) -> list[int]:
        """Puts the branch between two landing places. X7 counts which way it went."""
        rng, place = self.rng, offset + 4 * BRANCH_INDEX
        backward, forward = -8, 8
        distance = a64.relative_offset(word)
        if distance is None:
            for state in states:
                landing = self.origin + place + rng.choice((backward, forward))
                put(state, X[bits(word, 9, 5)], rng.choice((
                    *[landing] * 8, landing + rng.randint(1, 3), landing | rng.getrandbits(8) << 56,
                    self.origin + machine.MEMORY, self.origin + machine.INACCESSIBLE)))
        elif machine.CODE <= place + distance < machine.CODE_END or rng.random() < 0.7:
            word = a64.with_relative_offset(word, rng.choice((backward, forward)))
        return [a64.with_relative_offset(a64.B, 12), *a64.add_constant(7, 7, 1), a64.with_relative_offset(a64.B, 12),
                word, *a64.add_constant(7, 7, 2)]
