"""Random programs with branches, loops, calls and faults, which always end and stay inside their memory.

Only loops branch backward, and each counts down a register that nothing inside it writes. A program is a list of
items, each in a group; any set of groups can be deleted and leave a program that keeps these promises.
"""

import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from random import Random

from frontend.decode.table import Row
from tests.differential import a64, machine, sve
from tests.differential.a64 import bits, with_bits
from tests.differential.exclusions import Exclusions
from tests.differential.machine import X, put
from tests.differential.rows import row_of, with_field, with_registers
from tests.differential.values import FLOATS, FPSR_FLAGS, LANES, Values, random_fpcr

STATES_PER_PROGRAM = 4
MAX_DEPTH = 3
MAX_TURNS = 3000  # How often any one instruction runs, on one state.
BASE = machine.MEMORY + machine.LONGEST_ACCESS  # Where the base register points.


@dataclass(frozen=True)
class Label:
    number: int


@dataclass(frozen=True)
class Instruction:
    group: int
    word: int
    target: Label | None = None


@dataclass
class Program:
    items: list[Instruction | Label]

    def groups(self) -> list[int]:
        return list(dict.fromkeys(item.group for item in self.items if isinstance(item, Instruction)))

    def without(self, groups: Collection[int]) -> "Program":
        return Program([item for item in self.items if isinstance(item, Label) or item.group not in groups])

    def words(self) -> list[int]:
        places: dict[Label, int] = {}
        instructions: list[Instruction] = []
        for item in self.items:
            if isinstance(item, Label):
                places[item] = len(instructions)
            else:
                instructions.append(item)
        return [a64.with_relative_offset(item.word, 4 * (places[item.target] - place)) if item.target else item.word
                for place, item in enumerate(instructions)]


@dataclass
class Vocabulary:
    """Words that the oracle has shown to be defined."""

    integer: list[tuple[int, Row]] = field(default_factory=list)
    vector: list[tuple[int, Row]] = field(default_factory=list)
    floating: list[tuple[int, Row]] = field(default_factory=list)
    integer_access: list[tuple[int, Row]] = field(default_factory=list)
    vector_access: list[tuple[int, Row]] = field(default_factory=list)
    scalable: list[tuple[int, Row]] = field(default_factory=list)
    scalable_access: list[tuple[int, Row]] = field(default_factory=list)

    def add(self, word: int) -> None:
        row = row_of(word)
        # A transaction forbids some system instructions, and a lone store-exclusive may pass or fail.
        if row is None or word in a64.SYSTEM or a64.is_store_exclusive(word):
            return
        if word in sve.SPACE:
            (self.scalable_access if word in sve.ACCESS else self.scalable).append((word, row))
        elif word in a64.LOAD_STORE:
            kind = self.vector_access if a64.is_vector_access(word) else self.integer_access
            # Compilers use the ordinary addressing modes far more than their share of the rows.
            ordinary = (a64.UNSIGNED_OFFSET, a64.SIGNED_OFFSET, a64.REGISTER_OFFSET, a64.PAIR)
            kind += [(word, row)] * (4 if any(word in mode for mode in ordinary) else 1)
        elif word in a64.SIMD_AND_FLOAT:
            (self.floating if row.name.upper().startswith("F") else self.vector).append((word, row))
        else:
            self.integer.append((word, row))


@dataclass(frozen=True)
class Scope:
    depth: int = 0
    turns: int = 1
    exits: tuple[Label, ...] = ()  # The labels further on in the enclosing blocks.
    may_call: bool = True


class Writer:
    """Writes one program."""

    def __init__(self, values: Values, vocabulary: Vocabulary, excluded: Exclusions) -> None:
        rng: Random = values.rng
        self.values, self.rng, self.vocabulary, self.excluded = values, rng, vocabulary, excluded
        self.items: list[Instruction | Label] = []
        self.numbers = itertools.count()

        # In whole pairs, since CASP writes the register after the one that it names.
        reserved = [2 * pair + half for pair in rng.sample(range(15), 3) for half in (0, 1)]
        rng.shuffle(reserved)
        # `fuse` counts down to a fault. Each level of loop or call has a register of its own.
        self.base, self.checksum, self.fuse, *self.level_registers = reserved
        free = [number for number in range(31) if number not in reserved]
        self.scratch = rng.sample(free, rng.choice((3, 5, 8, 14, len(free))))
        self.operands = self.scratch + [a64.ZR] * (rng.random() < 0.5)

        vector, floating = rng.choice(((0, 0), (0, 0), (0, 0), (30, 0), (0, 30), (10, 10)))
        scalable = rng.choice((0, 0, 0, 30))
        self.uses_vectors = bool(vector or floating or scalable)
        self.weights: dict[Callable[[], None], float] = {
            lambda: self.compute(vocabulary.integer): 20,
            lambda: self.compute(vocabulary.vector): vector,
            lambda: self.compute(vocabulary.floating): floating,
            lambda: self.access(vocabulary.integer_access): rng.choice((0, 4, 12)),
            lambda: self.access(vocabulary.vector_access): rng.choice((1, 6)) * self.uses_vectors,
            lambda: self.compute(vocabulary.scalable): scalable,
            self.scalable_access: scalable / 4,
            self.compare: 4,
            self.select: 3,
            self.constant: rng.choice((1, 6)),
            self.move: 2,
            self.accumulate: rng.choice((0, 3, 6)),
            self.status_register: 1,
            self.oddity: 0.7,
        }
        self.fault_share = rng.choice((0, 0, 0.3))

    def program(self) -> Program:
        size = self.rng.choice((4, 10, 25, 50))
        if self.rng.random() < 0.5:
            self.loop(size, Scope())
        else:
            self.block(size, Scope())
        return Program(self.items)

    def states(self, origin: int) -> list[bytes]:
        rng, states = self.rng, []
        fpcr, lane = random_fpcr(rng), rng.choice((*FLOATS, *LANES))
        for _ in range(STATES_PER_PROGRAM):
            state = self.values.state(fpcr, lane)
            put(state, X[self.base], origin + BASE)
            put(state, X[self.fuse], rng.getrandbits(rng.randint(1, 12)))
            states.append(bytes(state))
        return states

    def label(self) -> Label:
        return Label(next(self.numbers))

    def emit(self, *parts: int | tuple[int, Label] | Label, group: int | None = None) -> int:
        """Adds words, words that refer to a label, and labels, to a group or as a new one."""
        if group is None:
            group = next(self.numbers)
        for part in parts:
            if isinstance(part, Label):
                self.items.append(part)
            else:
                self.items.append(Instruction(group, *part) if isinstance(part, tuple) else Instruction(group, part))
        return group

    def register(self) -> int:
        return self.rng.choice(self.scratch)

    def source(self) -> int:
        return self.rng.choice((*self.scratch, self.checksum, *self.level_registers))

    # ---- Straight-line code ----

    def pick(self, words: list[tuple[int, Row]], fits: Callable[[int], bool] = lambda word: True) -> int | None:
        """One of the words, on this program's registers."""
        for word, row in self.rng.choices(words, k=8) if words else ():
            word = with_registers(self.rng, word, row, self.operands)
            for name in row.fields.keys() & {"pd", "pg", "pm", "pn", "pt"}:
                word = with_field(word, row, name, self.rng.randrange(3))
            only_alone = self.excluded.result_bits(word) or self.excluded.mends(word)
            comparable = word not in self.excluded and not only_alone
            spares_reserved = bits(word, 4, 0) in self.operands or word in sve.SPACE
            if comparable and spares_reserved and row_of(word) is row and fits(word):
                return word
        return None

    def compute(self, words: list[tuple[int, Row]]) -> None:
        word = self.pick(words)
        if word is not None:
            self.emit(word)

    def compare(self) -> None:
        rng = self.rng
        result, a, b = rng.choice((a64.ZR, a64.ZR, self.register())), self.source(), self.source()
        cmp, cmn, tst, ccmp = 0xEB000000, 0xAB000000, 0xEA000000, 0xFA400000
        word = rng.choice((
            a64.subs_constant(result, a, rng.choice((0, 0, 1, 2, 255))),
            rng.choice((cmp, cmp, cmn, tst)) | b << 16 | a << 5 | result,
            ccmp | b << 16 | rng.randrange(16) << 12 | rng.getrandbits(1) << 11 | a << 5 | rng.randrange(16)))
        self.emit(with_bits(word, 31, 31, rng.getrandbits(1)))

    def select(self) -> None:
        sf, invert, increment = 1 << 31, 1 << 30, 1 << 10
        a, b = (self.rng.choice((self.source(), a64.ZR)) for _ in range(2))
        self.emit(a64.csel(self.register(), a, b, self.rng.randrange(16))
                  ^ self.rng.getrandbits(32) & (sf | invert | increment))

    def constant(self) -> None:
        self.emit(*a64.mov_constant(self.register(), self.rng.choice(self.values.integers)))

    def move(self) -> None:
        self.emit(with_bits(a64.mov(self.register(), self.source()), 31, 31, self.rng.getrandbits(1)))

    def accumulate(self) -> None:
        """Keeps a trace of a value that may be overwritten before the end."""
        register = self.register()
        fetch = [a64.umov(register, self.register(), self.rng.getrandbits(1))] * self.uses_vectors
        self.emit(*fetch * self.rng.getrandbits(1), a64.eor_rotated(self.checksum, register, self.checksum, 7))

    def status_register(self) -> None:
        rng, register = self.rng, self.register()
        choices = [[a64.NZCV.read(register)], [a64.NZCV.write(register)]]
        if self.uses_vectors:
            choices += [[a64.FPSR.read(register)], [a64.FPSR.read(register), a64.FPSR.write(a64.ZR)],
                        [*a64.mov_constant(register, rng.getrandbits(32) & FPSR_FLAGS), a64.FPSR.write(register)],
                        [*a64.mov_constant(register, random_fpcr(rng)), a64.FPCR.write(register)]]
        self.emit(*rng.choice(choices))

    def oddity(self) -> None:
        rng, here, after = self.rng, self.label(), self.label()
        a, b, c = rng.sample(self.scratch, 3)
        kind = rng.randrange(5)
        if kind == 0:
            self.emit(rng.choice((a64.ISB, a64.DMB_ISH, a64.NOP)))
        elif kind == 1:
            self.emit((a64.ldr_literal(a), here), (a64.B, after), here, rng.getrandbits(32), rng.getrandbits(32), after)
        elif kind == 2:
            size = rng.randrange(4)
            self.emit(here, a64.ldxr(size, a, self.base), a64.add_shifted(a, a, b), a64.stxr(size, c, a, self.base),
                      (a64.cbnz(c), here))
        elif kind == 3:  # A computed jump into a run of additions.
            self.emit(a64.ubfx(a, self.source(), 0, 2), (a64.adr(b), here), a64.add_shifted(b, b, a, 2), a64.br(b),
                      here, *(a64.add_shifted(c, c, self.source(), shift) for shift in range(3)))
        elif self.fault_share:
            self.emit(*a64.add_constant(self.fuse, self.fuse, -1), (a64.tbz(self.fuse, 63), after),
                      rng.choice((a64.UDF, a64.BRK)), after)

    def access(self, words: list[tuple[int, Row]]) -> None:
        rng = self.rng

        def fits(word: int) -> bool:
            base, index = bits(word, 9, 5), bits(word, 20, 16)
            return not (word in a64.REGISTER_OFFSET and index == base or word in a64.CASP and index not in self.scratch)

        word = self.pick(words, fits)
        if word is None:
            return
        base, index, setup = bits(word, 9, 5), bits(word, 20, 16), []
        movable = any(word in mode for mode in (a64.UNSIGNED_OFFSET, a64.SIGNED_OFFSET, a64.PAIR, a64.REGISTER_OFFSET))
        if word in a64.REGISTER_OFFSET and index != a64.ZR:
            setup = [a64.ubfx(index, self.source(), rng.randrange(8), 2)]
        if movable and not a64.writes_back(word) and rng.random() < 0.6:
            # Straight off the base register, where the optimiser can tell which accesses overlap.
            if word in a64.UNSIGNED_OFFSET:
                word = with_bits(word, 21, 10, rng.randrange(5))
            elif word in a64.SIGNED_OFFSET:
                word = with_bits(word, 20, 12, rng.randint(-16, 32))
            elif word in a64.PAIR:
                word = with_bits(word, 21, 15, rng.randint(-3, 4))
            self.emit(*setup, with_bits(word, 9, 5, self.base))
            return

        distance = rng.randrange(-48, 96) & -rng.choice((16, 8, 1) if movable else (16,))
        distance -= a64.access_offset(word, 0)
        setup += a64.add_constant(base, self.base, distance & -16 if base == a64.SP else distance)
        others = [number for number in self.scratch if number not in (base, index)]
        if base == a64.SP or rng.random() >= self.fault_share or not self.excluded.may_fault(word):
            self.emit(*setup, word)
            return
        # When the fuse runs out, the address moves to a page that faults, or off its alignment. No branch tells.
        sign, step = rng.choice(others), rng.choice((machine.INACCESSIBLE, machine.READ_ONLY, 1))
        use_flags = [a64.NZCV.read(sign), a64.eor_rotated(self.checksum, sign, self.checksum, 7)] * rng.getrandbits(1)
        self.emit(*setup, *a64.add_constant(self.fuse, self.fuse, -1), a64.ubfx(sign, self.fuse, 63, 1),
                  a64.add_shifted(base, base, sign, step.bit_length() - 1), word, *use_flags)

    def scalable_access(self) -> None:
        word = self.pick(self.vocabulary.scalable_access)
        if word is not None:
            self.emit(*sve.near_base(self.rng, word, self.base, self.source()))

    # ---- Control flow ----

    def block(self, size: int, scope: Scope) -> None:
        rng = self.rng
        pending: list[Label] = []
        while size > 0:
            size -= 1
            if pending and rng.random() < 0.3:
                self.emit(pending.pop(rng.randrange(len(pending))))
            kind = rng.random()
            if kind < 0.12:
                if scope.exits and rng.random() < 0.15:
                    self.branch(rng.choice(scope.exits))
                else:
                    pending.append(self.label())
                    self.branch(pending[-1], may_be_certain=len(pending) > 1)
            elif kind < 0.2 and scope.depth < MAX_DEPTH:
                inner = rng.randint(1, size + 1)
                size -= inner // 2
                construct = self.call if scope.may_call and rng.getrandbits(1) else self.loop
                construct(inner, Scope(scope.depth, scope.turns, (*scope.exits, *pending), scope.may_call))
            else:
                rng.choices(list(self.weights), list(self.weights.values()))[0]()
        self.emit(*pending)

    def conditional_branch(self) -> int:
        rng = self.rng
        sf, negate = 1 << 31, 1 << 24
        return rng.choice((*[a64.b_cond(rng.randrange(16))] * 3,
                           a64.cbnz(self.source()) ^ rng.getrandbits(32) & (sf | negate),
                           a64.tbz(self.source(), rng.choice((0, 1, 31, 63, rng.randrange(64))))
                           ^ rng.getrandbits(32) & negate))

    def branch(self, target: Label, may_be_certain: bool = False) -> None:
        rng = self.rng
        if rng.random() < 0.4:
            self.compare()
        kind = rng.random()
        if kind < 0.15 and may_be_certain:
            self.emit((a64.B, target))
        elif kind < 0.85:
            self.emit((self.conditional_branch(), target))
        else:
            (a, b), after = rng.sample(self.scratch, 2), self.label()
            self.emit((a64.adr(a), target), (a64.adr(b), after), a64.csel(a, a, b, rng.randrange(14)), a64.br(a), after)

    def loop(self, size: int, scope: Scope) -> None:
        rng, counter, top, middle = self.rng, self.level_registers[scope.depth], self.label(), self.label()
        turns = max(1, min(rng.choice((2, 3, 5, 9, 20, 70, 600)), MAX_TURNS // scope.turns))
        inner = Scope(scope.depth + 1, scope.turns * turns, scope.exits, scope.may_call)
        second_entry = [(self.conditional_branch(), middle)] * (rng.random() < 0.15)
        group = self.emit(a64.movz(counter, turns), *second_entry, top)
        first = rng.randint(0, size) if second_entry else size
        self.block(first, inner)
        self.emit(middle)
        self.block(size - first, inner)
        if rng.getrandbits(1):
            self.emit(a64.subs_constant(counter, counter, 1), (a64.b_cond(a64.NE), top), group=group)
        else:  # The flags stay live round the loop.
            self.emit(*a64.add_constant(counter, counter, -1), (a64.cbnz(counter), top), group=group)

    def call(self, size: int, scope: Scope) -> None:
        rng, link, function, after = self.rng, self.level_registers[scope.depth], self.label(), self.label()
        group, sites = self.emit(), rng.randint(1, 2)
        is_leaf = a64.LR not in self.operands and rng.random() < 0.5
        returns_late = not is_leaf and rng.random() < 0.15  # So that the predicted return is wrong.
        for _ in range(sites):
            if rng.random() < 0.7:
                self.emit((a64.BL, function), group=group)
            else:
                pointer = self.register()
                self.emit((a64.adr(pointer), function), a64.blr(pointer), group=group)
            self.emit(*[a64.UDF] * returns_late, group=group)
            self.block(rng.randrange(3), Scope(MAX_DEPTH))
        self.emit((a64.B, after), function, *[] if is_leaf else a64.add_constant(link, a64.LR, 4 * returns_late),
                  group=group)
        self.block(size, Scope(scope.depth + 1, scope.turns * sites, scope.exits, may_call=not is_leaf))
        usual = [a64.mov(a64.LR, link), a64.ret(a64.LR)]
        self.emit(*[a64.ret(a64.LR)] if is_leaf else rng.choice((usual, usual, [a64.ret(link)], [a64.br(link)])),
                  after, group=group)
