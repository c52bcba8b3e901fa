"""Real programs as workloads: Debian's builds for both architectures, unpacked but not installed."""

import getpass
import os
import subprocess
import tempfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from bench.measure import BenchError
from tests.programs import BUILD

HOME = BUILD / "bench" / "debian"
TEXT = HOME / "access.log"


@dataclass(frozen=True)
class Program:
    kind: str
    package: str
    path: str
    arguments: tuple[str, ...]


PROGRAMS = {
    "bzip2": Program("integer", "bzip2", "bin/bzip2", ("-c", str(TEXT))),
    "xz": Program("integer", "xz-utils", "usr/bin/xz", ("-2", "-c", "-T1", str(TEXT))),
    "sort": Program("branchy", "coreutils", "usr/bin/sort", ("--parallel=1", "-k3,3", "-k5n", str(TEXT))),
    "sqlite": Program("branchy", "sqlite3", "usr/bin/sqlite3", (":memory:", """
        create table edge as select value % 20011 a, value * value % 19997 b from generate_series(1, 100000);
        create index edge_a on edge(a, b);
        select count(distinct x.a || '-' || y.b) from edge x join edge y on x.b = y.a""")),
    "mawk": Program("interpreter", "mawk", "usr/bin/mawk", ("""
        { bytes[$1] += $5; n = split($3, part, "/"); for (i = 2; i <= n; i++) hits[toupper(part[i])]++ }
        END { for (h in hits) most = hits[h] > most ? hits[h] : most; print length(bytes), most }""", str(TEXT))),
    "lua": Program("interpreter", "lua5.4", "usr/bin/lua5.4", ("-e", """
        local function queens(n, row, used)
          if row > n then return 1 end
          local count = 0
          for c = 1, n do
            local up, down = 100 + row + c, 200 + row - c
            if not (used[c] or used[up] or used[down]) then
              used[c], used[up], used[down] = true, true, true
              count = count + queens(n, row + 1, used)
              used[c], used[up], used[down] = false, false, false
            end
          end
          return count
        end
        print(queens(11, 1, {}))""")),
    "python": Program("interpreter", "python3-minimal", "usr/bin/python3", ("-S", "-c", """if True:
        def distance(a, b):
            row = list(range(len(b) + 1))
            for i, x in enumerate(a, 1):
                above, row = row, [i]
                for j, y in enumerate(b):
                    row.append(min(row[j] + 1, above[j + 1] + 1, above[j] + (x != y)))
            return row[-1]
        print(distance(str(3 ** 2500), str(7 ** 1400)))""")),
}
THREADED = {
    "xz": Program("integer", "xz-utils", "usr/bin/xz", ("-1", "-c", "-T4", "--block-size=256K", str(TEXT))),
    "sort": Program("branchy", "coreutils", "usr/bin/sort", ("--parallel=4", "-S200M", "-k3,3", "-k5n", str(TEXT))),
}


def write_text() -> None:
    """Seven megabytes like a web server's log."""
    rng = Random(0)
    names = [f"{rng.getrandbits(rng.randint(8, 40)):x}" for _ in range(2000)]
    TEXT.write_text("".join(
        f"host{rng.randrange(5000)} {rng.choice(('GET', 'GET', 'PUT'))} /{'/'.join(rng.choices(names, k=3))} "
        f"{rng.choice((200, 200, 304, 404))} {int(rng.expovariate(1e-4))}\n" for _ in range(160_000)))


def unpack(architecture: str, packages: list[str], root: Path) -> None:
    """apt works on an empty state of its own, so it fetches every dependency and changes nothing on the system."""
    with tempfile.TemporaryDirectory(dir=HOME) as name:
        work = Path(name)
        for folder in "lists/partial", "archives/partial", "tree":
            (work / folder).mkdir(parents=True)
        (work / "status").touch()
        settings = {"Dir::State": work, "Dir::State::status": work / "status", "Dir::Cache": work,
                    "APT::Architecture": architecture, "APT::Architectures": architecture,
                    "APT::Install-Recommends": "false", "APT::Sandbox::User": getpass.getuser()}
        apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
        try:
            subprocess.run([*apt, "update"], check=True)
            subprocess.run([*apt, "--download-only", "install", *packages], check=True)
            for archive in work.glob("archives/*.deb"):
                subprocess.run(["dpkg-deb", "--extract", archive, work / "tree"], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise BenchError(f"cannot fetch Debian's {architecture} packages: {error}") from error
        for link in (work / "tree").rglob("*"):
            if link.is_symlink() and (target := link.readlink()).is_absolute():
                link.unlink()
                link.symlink_to(os.path.relpath(work / "tree" / target.relative_to("/"), link.parent))
        (work / "tree").rename(root)


def root_for(architecture: str, packages: Iterable[str]) -> Path:
    names = sorted(set(packages))
    root = HOME / f"{architecture}-{zlib.crc32(' '.join(names).encode()):08x}"
    if not root.exists():
        HOME.mkdir(parents=True, exist_ok=True)
        write_text()
        unpack(architecture, names, root)
    return root
