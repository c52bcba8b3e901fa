"""embed.py NAME FILE OUTPUT.c: defines NAME as the file's bytes and a final zero."""

import sys
from pathlib import Path


def main(name: str, source: str, output: str) -> None:
    numbers = ",".join(str(byte) for byte in Path(source).read_text(encoding="ascii").encode())
    Path(output).write_text(f"const char {name}[] = {{{numbers},0}};\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
