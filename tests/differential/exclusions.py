"""The words on which QEMU is no oracle. Nothing else is left out of the comparison."""

from collections.abc import Callable
from dataclasses import dataclass

from tests.differential import a64, machine, sve
from tests.differential.a64 import Pattern, bits


@dataclass(frozen=True)
class Exclusion:
    why: str
    pattern: str
    when: Callable[[int], bool] = lambda word: True
    fixed_in_qemu: int | None = None  # The first major version known to be right.
    only_faults: bool = False  # The word is compared all the same, on aligned addresses that do not fault.
    result_bits: int | None = None  # The word is compared when it runs alone, with the rest of QEMU's Vd cleared.
    results: Callable[[int], int] = lambda word: 1  # How many registers from Vd that applies to.
    only_long: bool = False  # It applies only with vectors of more than 128 bits.
    mend: Callable[[bytearray, int], None] | None = None  # The word is compared alone, on states that this changes.


def rt(word: int) -> int:
    return bits(word, 4, 0)


def rn(word: int) -> int:
    return bits(word, 9, 5)


def rt2(word: int) -> int:
    return bits(word, 14, 10)


def rs(word: int) -> int:
    return bits(word, 20, 16)


def transfers_its_base(word: int) -> bool:
    return a64.writes_back(word) and rn(word) != a64.SP and (
        rn(word) == rt(word) or word in a64.PAIR and rn(word) == rt2(word))


def status_overlaps(word: int) -> bool:
    return a64.is_store_exclusive(word) and (
        rs(word) == rt(word) or rs(word) == rn(word) != a64.SP
        or word in a64.STORE_EXCLUSIVE_PAIR and rs(word) == rt2(word))


EXCLUSIONS = [
    # CONSTRAINED UNPREDICTABLE: Arm allows several results.
    Exclusion("write-back to a transferred register", "xx 1x1 0", transfers_its_base),
    Exclusion("a pair loaded into one register", "xx 101 x 0 xx 1", lambda w: rt(w) == rt2(w)),
    Exclusion("an exclusive pair loaded into one register", "1x 001000 0 1 1", lambda w: rt(w) == rt2(w)),
    Exclusion("a store-exclusive's status register is also an operand", "xx 001000 0 0", status_overlaps),
    Exclusion("Rs of a load-exclusive should be ones", "xx 001000 0 1 0", lambda w: rs(w) != 31),
    Exclusion("Rs of LDXP should be ones", "1x 001000 0 1 1", lambda w: rs(w) != 31),
    Exclusion("Rs of an ordered access should be ones", "xx 001000 1 x 0", lambda w: rs(w) != 31),
    Exclusion("Rt2 of an exclusive or ordered access should be ones", "xx 001000 x x 0", lambda w: rt2(w) != 31),
    Exclusion("Rs of LDAPR should be ones", "xx 111000 101 xxxxx 110000", lambda w: rs(w) != 31),
    Exclusion("Ra of SMULH and UMULH should be ones", "1 00 11011 x 10", lambda w: rt2(w) != 31),
    Exclusion("Rm of FCMP with zero should be zeros", "00011110 xx 1 xxxxx 001000 xxxxx x1", lambda w: rs(w) != 0),
    Exclusion("an SVE LDR that faults may have loaded a part", "1000010 110 xxxxxx 010", only_faults=True),
    Exclusion("a store-exclusive that has lost its mark need not fault", "xx 001000 0 0", a64.is_store_exclusive,
              only_faults=True),

    # The result depends on the system, not on the instruction.
    Exclusion("SVC makes a system call", "11010100 000 xxxxxxxxxxxxxxxx 000 01"),
    Exclusion("QEMU takes this HLT as a semihosting call", "11010100 010 1111000000000000 000 00"),
    Exclusion("identification registers", "1101010100 1 11 0xx 0000"),
    Exclusion("random numbers", "1101010100 1 11 011 0010 0100 00x"),
    *(Exclusion("signatures", pattern) for pattern in (
        "1 1 0 11010110 00001 000",  # PACIA to AUTDB
        "1 1 0 11010110 00001 001xxx 11111",  # PACIZA to AUTDZB
        "1 1 0 11010110 00001 01000x 11111",  # XPACI, XPACD
        "1 0 0 11010110 xxxxx 001100",  # PACGA
        "1101011 000x 11111 00001x xxxxx 11111",  # BRAAZ to BLRABZ
        "1101011 0010 11111 00001x 11111 11111",  # RETAA, RETAB
        "1101011 100x 11111 00001x",  # BRAA to BLRAB
        "11 111 0 00 xx 1 xxxxxxxxx x 1")),  # LDRAA, LDRAB
    Exclusion("timers", "1101010100 x 11 011 1110"),
    Exclusion("which bits of FPCR and FPSR exist is up to the CPU", "1101010100 0 11 011 0100 0100 00x"),

    # Where QEMU departs from the architecture.
    Exclusion("QEMU lacks TSTART and TTEST", "1101010100 1 00 011 0011 000x 011"),
    Exclusion("QEMU lacks TCANCEL", "11010100 011 xxxxxxxxxxxxxxxx 000 00"),
    Exclusion("cache maintenance at address 0 need not fault", "1101010100 0 01 011 0111", lambda w: rt(w) == a64.ZR),
    Exclusion("QEMU gives no element if WHILEWR's addresses are less than one apart", "00100101 xx 1 xxxxx 001100",
              mend=sve.part_addresses_by_elements),
    Exclusion("QEMU's LDFF1 misreads a predicate whose first eight bits are inactive", "1010010 xxxx xxxxx 011",
              mend=sve.activate_low_half),
    Exclusion("so does its LDNF1", "1010010 xxxx 1 xxxx 101", mend=sve.activate_low_half),
    *(Exclusion("they clear FFR if the first active element lies in a second page", pattern,
                mend=sve.activate_before_page_end)
      for pattern in ("1010010 xxxx xxxxx 011", "1010010 xxxx 1 xxxx 101")),
    Exclusion("QEMU aborts if an SVE load's element runs into a page that faults", "1010010", fixed_in_qemu=10,
              only_faults=True),
    Exclusion("QEMU's max has LD1RO", "1010010 xx 01 xxxxx 00", fixed_in_qemu=9),
    Exclusion("QEMU's max has FMMLA", "01100100 1x 1 xxxxx 111001", fixed_in_qemu=9),
    Exclusion("QEMU lacks DC CVAP and DC CVADP", "1101010100 0 01 011 0111 110x 001", fixed_in_qemu=10),
    Exclusion("QEMU lets LDAPR be misaligned", "xx 111000 101 xxxxx 110000", fixed_in_qemu=10, only_faults=True),
    Exclusion("QEMU executes FMOV (vector, immediate) with op and o2 both set", "0x1 0111100000 xxx 1111 1 1",
              fixed_in_qemu=10),
    Exclusion("QEMU ignores bit 22 of FMAXV, scalar FADDP and their kin in half precision",
              "0x0 x1110 x1 11000 011xx 10", fixed_in_qemu=10),
    Exclusion("QEMU executes or aborts on FABS and FNEG in the scalar SIMD group", "01x 11110 11 11100 01111 10",
              fixed_in_qemu=10),
    Exclusion("QEMU aborts on FSQRT in the scalar SIMD group", "011 11110 11 11100 11111 10", fixed_in_qemu=10),
    Exclusion("QEMU aborts on what would be a vector FRECPX in half precision", "0x0 01110 11 11100 11111 10",
              fixed_in_qemu=10),
    Exclusion("QEMU sign-extends the result of FCVTZS Hd, Hn, #fbits", "01 0 111110 001x xxx 11111 1",
              fixed_in_qemu=10, result_bits=16),
    Exclusion("QEMU's loads of one lane keep the rest of a Z register", "0x 001101 x 1", result_bits=128,
              results=lambda w: (bits(w, 13, 13) << 1 | bits(w, 21, 21)) + 1, only_long=True),
    Exclusion("so does its SHLL", "0x1 01110 xx 10000 10011 10", result_bits=128, only_long=True),

    # Where QEMU's max, which has the longer vectors, differs from a Neoverse N1.
    Exclusion("hints that sign and authenticate", "1101010100 0 00 011 0010 00x1", only_long=True),
    Exclusion("the block of DC ZVA", "1101010100 0 01 011 0111 0100 001", only_long=True),
]


class Exclusions:
    """`word in exclusions`, for one version of QEMU."""

    def __init__(self, qemu_version: int) -> None:
        self.entries = [(Pattern(entry.pattern), entry) for entry in EXCLUSIONS
                        if (entry.fixed_in_qemu is None or qemu_version < entry.fixed_in_qemu)
                        and (machine.SEGMENTS > 1 or not entry.only_long)]
        self.repairs = [(pattern, entry) for pattern, entry in self.entries if entry.result_bits]

    def matches(self, word: int) -> list[Exclusion]:
        return [entry for pattern, entry in self.entries if word in pattern and entry.when(word)]

    def __contains__(self, word: int) -> bool:
        return any(not (entry.only_faults or entry.result_bits or entry.mend) for entry in self.matches(word))

    def result_bits(self, word: int) -> int | None:
        return next((entry.result_bits for pattern, entry in self.repairs if word in pattern), None)

    def repair(self, result: bytes, word: int) -> bytes:
        """QEMU's state after the word alone, with what it should have cleared of its results cleared."""
        state = bytearray(result)
        for pattern, entry in self.repairs:
            if word in pattern and entry.result_bits and not machine.get(result, "signal"):
                for name in (machine.V[(rt(word) + i) % 32] for i in range(entry.results(word))):
                    machine.put(state, name, bits(machine.get(result, name), entry.result_bits - 1, 0))
        return bytes(state)

    def may_fault(self, word: int) -> bool:
        return all(entry.mend for entry in self.matches(word))

    def mends(self, word: int) -> list[Callable[[bytearray, int], None]]:
        return [entry.mend for entry in self.matches(word) if entry.mend]
