"""fill.py OPTIONS.def TEMPLATE VERSION OUTPUT: fills in the man page or the completion from the table of options."""

import ast
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

TEXT = r'(?:\s*"(?:[^"\\]|\\.)*")+|\s*NULL'
ROW = re.compile(rf"SECTION\(({TEXT})\)|OPTION\(\w+,({TEXT}),({TEXT}),({TEXT}),([\w\s|]+),({TEXT})\)")


@dataclass
class Option:
    section: str
    name: str
    argument: str
    variable: str
    help: str  # Empty for one that is not shown.
    is_optional: bool

    @property
    def separator(self) -> str:
        return "=" if self.name.startswith("--") else " "


def text_of(literal: str) -> str:
    return "" if literal.strip() == "NULL" else str(ast.literal_eval(f"({literal})"))


def read_options(path: Path) -> list[Option]:
    table = path.read_text()
    options, section = [], ""
    for start in re.finditer(r"^(SECTION|OPTION)\(", table, re.M):
        row = ROW.match(table, start.start())
        if not row:
            sys.exit(f"{path}: cannot read the row {table[start.start():].splitlines()[0]}")
        title, name, argument, variable, traits, help_text = row.groups()
        if title:
            section = text_of(title)
        else:
            options.append(Option(section, text_of(name), text_of(argument), text_of(variable), text_of(help_text),
                                  "OPTIONAL" in traits))
    return options


def roff(text: str) -> str:
    return text.replace("\\", r"\e").replace("-", r"\-")


def manual_entries(options: list[Option]) -> str:
    lines, section = [], ""
    for option in options:
        if option.section != section:
            section = option.section
            lines.append(f".SS {roff(section)}")
        value = rf"{option.separator}\fI{roff(option.argument)}\fR" if option.argument else ""
        lines += [".TP", rf"\fB{roff(option.name)}\fR" + (f"[{value}]" if option.is_optional else value),
                  r"\&" + roff(option.help[0].upper() + option.help[1:]) + "."]
        if option.variable:
            lines.append(rf"Also \fB{option.variable}\fR.")
    return "\n".join(lines)


def main(table: str, template: str, version: str, output: str) -> None:
    options = read_options(Path(table))
    shown = [option for option in options if option.help]

    def pattern(is_wanted: Callable[[Option], object]) -> str:
        return " | ".join(option.name.lstrip("-") for option in options if is_wanted(option))

    values = {
        "VERSION": version,
        "ENTRIES": manual_entries(shown),
        "NAMES": " ".join(option.name + ("=" if option.argument and option.separator == "=" and not option.is_optional
                                         else "") for option in shown),
        "WITH_VALUE": pattern(lambda option: option.argument and not option.is_optional),
        "WITH_FILE": pattern(lambda option: option.argument == "FILE"),
        "WITH_FOLDER": pattern(lambda option: option.argument in ("FOLDER", "FOLDER|off")),
        "WITH_HELP": pattern(lambda option: f"{option.name} help" in option.help),
    }
    Path(output).write_text(re.sub(r"@([A-Z_]+)@", lambda name: values[name[1]], Path(template).read_text()))


if __name__ == "__main__":
    main(*sys.argv[1:])
