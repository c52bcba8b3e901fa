"""vdso.py OUTPUT.c: writes the guest's vDSO, a small AArch64 shared object, as a C array.

It is put together here so that building tmemu needs no cross compiler.
"""

import struct
import sys
from pathlib import Path

VERSION, SONAME = "LINUX_2.6.39", "linux-vdso.so.1"
READ_CLOCK = 0xd4400000 | 0x7c10 << 5  # tmemu's own HLT: see read_clock() in vdso.c.
RET, SVC = 0xd65f03c0, 0xd4000001


def call(number: int) -> list[int]:
    return [0xd2800008 | number << 5, SVC]  # mov x8, #number


def unless_negative(words: list[int]) -> list[int]:
    return [0xb7f80002 | (len(words) + 1) << 5, *words]  # tbnz x2, #63


SPLIT = [0xd2994003, 0xf2a77343,  # mov x3, #1000000000
         0x9ac30844,  # udiv x4, x2, x3
         0x9b038885]  # msub x5, x4, x3, x2
RETURN_ZERO = [0x52800000, RET]
STORE_TIMEVAL = [*SPLIT, 0xd2807d03,  # mov x3, #1000
                 0x9ac308a5,  # udiv x5, x5, x3
                 0xa9001404, *RETURN_ZERO]  # stp x4, x5, [x0]
READ_TIMEVAL = [0x52800002, READ_CLOCK, *unless_negative(STORE_TIMEVAL)]  # mov w2, #CLOCK_REALTIME
READ_RESOLUTION = [0x2a0003e2, 0xb2600042, READ_CLOCK,  # mov w2, w0; orr x2, x2, #1 << 32
                   *unless_negative([0xa900083f, *RETURN_ZERO])]  # stp xzr, x2, [x1]

FUNCTIONS = {
    "__kernel_clock_gettime": [0x2a0003e2, READ_CLOCK,  # mov w2, w0
                               *unless_negative([*SPLIT, 0xa9001424, *RETURN_ZERO]),  # stp x4, x5, [x1]
                               *call(113), RET],
    "__kernel_gettimeofday": [0xb5000001 | (len(READ_TIMEVAL) + 2) << 5,  # cbnz x1
                              0xb4000000 | (len(READ_TIMEVAL) + 1) << 5,  # cbz x0
                              *READ_TIMEVAL, *call(169), RET],
    "__kernel_clock_getres": [0xb4000001 | (len(READ_RESOLUTION) + 1) << 5, *READ_RESOLUTION,  # cbz x1
                              *call(114), RET],
}
# Unwinders know a signal frame by these two instructions, and look before a return address, hence the NOP before them.
SIGNAL_RETURN, NOP = call(139), 0xd503201f

# Where each part lies.
HASH, SYMBOLS, NAMES, VERSIONS, DEFINITIONS = 0x120, 0x148, 0x1c0, 0x248, 0x258
DYNAMIC, FRAME_INDEX, FRAMES, TEXT, SECTION_NAMES, SECTIONS = 0x290, 0x330, 0x350, 0x380, 0x440, 0x4c0


def elf_hash(name: str) -> int:
    value = 0
    for byte in name.encode():
        value = (value << 4) + byte
        value = (value ^ value >> 24 & 0xf0) & 0x0fffffff
    return value


def string_table(strings: list[str]) -> tuple[bytes, dict[str, int]]:
    table = "\0".join(["", *strings, ""])
    return table.encode(), {string: table.index(f"\0{string}\0") + 1 for string in strings}


def frames(size: int) -> tuple[bytes, bytes]:
    """One entry covers the functions, none of which touches SP or LR."""
    common = struct.pack("<IIB3sBBBBB3s", 16, 0, 1, b"zR", 4, 0x78, 30, 1, 0x1b, bytes([0x0c, 31, 0]))
    entry = FRAMES + len(common)
    index = struct.pack("<4BiIii", 1, 0x1b, 0x03, 0x3b, FRAMES - FRAME_INDEX - 4, 1, TEXT - FRAME_INDEX,
                        entry - FRAME_INDEX)
    return index, common + struct.pack("<IIiI4xI", 16, len(common) + 4, TEXT - entry - 8, size, 0)


def build() -> tuple[bytes, int]:
    """Returns the file, and the offset that signal handlers return to."""
    words: list[int] = []
    places = {}
    for name, code in [*FUNCTIONS.items(), ("", [NOP]), ("__kernel_rt_sigreturn", SIGNAL_RETURN)]:
        places[name] = (TEXT + 4 * len(words), 4 * len(code))
        words += code
    frame_index, frame_entries = frames(places.pop("")[0] - TEXT)
    names, name_at = string_table([*places, SONAME, VERSION])
    count = len(places) + 1
    text_section = 9
    symbols = bytes(24) + b"".join(struct.pack("<IBBHQQ", name_at[name], 0x12, 0, text_section, *place)
                                   for name, place in places.items())
    definitions = b"".join(struct.pack("<4H3I2I", 1, number == 1, number, 1, elf_hash(name), 20, 28 * (number == 1),
                                       name_at[name], 0) for number, name in ((1, SONAME), (2, VERSION)))
    dynamic = struct.pack("<20Q", 14, name_at[SONAME], 4, HASH, 5, NAMES, 6, SYMBOLS, 10, len(names), 11, 24,
                          0x6ffffffc, DEFINITIONS, 0x6ffffffd, 2, 0x6ffffff0, VERSIONS, 0, 0)
    # name, type, flags, offset, contents, link, info, size of an entry
    parts = [(".hash", 5, 2, HASH, struct.pack(f"<{3 + count}I", 1, count, count - 1, 0, *range(count - 1)), 2, 0, 4),
             (".dynsym", 11, 2, SYMBOLS, symbols, 3, 1, 24),
             (".dynstr", 3, 2, NAMES, names, 0, 0, 0),
             (".gnu.version", 0x6fffffff, 2, VERSIONS, struct.pack(f"<{count}H", 0, *[2] * len(places)), 2, 0, 2),
             (".gnu.version_d", 0x6ffffffd, 2, DEFINITIONS, definitions, 3, 2, 0),
             (".dynamic", 6, 2, DYNAMIC, dynamic, 3, 0, 16),
             (".eh_frame_hdr", 1, 2, FRAME_INDEX, frame_index, 0, 0, 0),
             (".eh_frame", 1, 2, FRAMES, frame_entries, 0, 0, 0),
             (".text", 1, 6, TEXT, struct.pack(f"<{len(words)}I", *words), 0, 0, 0)]
    section_names, section_at = string_table([*(part[0] for part in parts), ".shstrtab"])
    parts.append((".shstrtab", 3, 0, SECTION_NAMES, section_names, 0, 0, 0))

    size = SECTIONS + 64 * (len(parts) + 1)
    segments = [(1, 5, 0, size, 4096), (2, 4, DYNAMIC, len(dynamic), 8),
                (0x6474e550, 4, FRAME_INDEX, len(frame_index), 4)]
    image = struct.pack("<4s4B8xHHIQQQI6H", b"\x7fELF", 2, 1, 1, 0, 3, 183, 1, 0, 64, SECTIONS, 0, 64, 56,
                        len(segments), 64, len(parts) + 1, len(parts))
    image += b"".join(struct.pack("<II6Q", kind, flags, start, start, start, length, length, alignment)
                      for kind, flags, start, length, alignment in segments)
    headers = bytes(64)
    for name, kind, flags, offset, contents, link, info, entry_size in parts:
        assert len(image) <= offset, f"no room before {name}"
        image = image.ljust(offset, b"\0") + contents
        headers += struct.pack("<II4QII2Q", section_at[name], kind, flags, flags and offset, offset, len(contents),
                               link, info, 4, entry_size)
    assert len(image) <= SECTIONS
    return image.ljust(SECTIONS, b"\0") + headers, places["__kernel_rt_sigreturn"][0]


def main(output: str) -> None:
    image, signal_return = build()
    Path(output).write_text(f"const unsigned char vdso_image[] = {{{','.join(map(str, image))}}};\n"
                            f"const unsigned vdso_size = {len(image)}, vdso_signal_return = {signal_return};\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
