"""Prints a linker script that gives an empty function to each optional call in the static C library.

glibc calls some of its functions only if they have been linked in. The call of one that has not goes to address 0,
which a program at a high address cannot reach, so the link would fail.
"""
import subprocess
import sys


def rows(option: str, path: str) -> list[list[str]]:
    listing = subprocess.run(["readelf", "--wide", option, path], check=True, capture_output=True, text=True)
    return [line.split() for line in listing.stdout.splitlines()]


def main(compiler: list[str]) -> None:
    names = set()
    for file in ("libc.a", "crtbeginS.o"):
        path = subprocess.check_output([*compiler, f"-print-file-name={file}"], text=True).strip()
        optional = {row[-1] for row in rows("--syms", path) if "WEAK" in row and "UND" in row}
        names |= optional & {row[4] for row in rows("--relocs", path) if "R_X86_64_PLT32" in row}
    for name in sorted(names):
        print(f"PROVIDE({name} = absent_function);")


if __name__ == "__main__":
    main(sys.argv[1:])
