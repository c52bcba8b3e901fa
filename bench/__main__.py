"""Measures tmemu beside qemu-aarch64 and native x86-64 code, and prints tables in Markdown."""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench import debian, jobs
from bench.measure import BenchError, Command, Measurement, measure, require_same_output
from tests.programs import BUILD, QEMU, QEMU_LIKE_N2, TMEMU, Word

CROSS_ROOT = Path("/usr/aarch64-linux-gnu")
CPU = "neoverse-n1"  # QEMU's default has SVE and pointer authentication, which slow it down.
CPU_OF = {"loops": QEMU_LIKE_N2 + ",pauth-impdef=on"}  # Its quickest signatures.

# name: kind, and the arguments, of which the first is the amount of work.
WORKLOADS: dict[str, tuple[str, list[int]]] = {
    "compress": ("integer", [80, 1]),
    "index": ("branchy", [100]),
    "bytecode": ("interpreter", [100_000]),
    "orbits": ("float", [100_000]),
    "image": ("SIMD", [600]),
    "loops": ("SVE", [2000]),
    "start": ("start-up", [0]),
}
START_UP_RUNS = 20  # For each run of the others.
TRANSFERS = 3_000_000
ELISION_ATTEMPTS = 4
SCHEDULED: dict[str, list[str]] = {
    "Plain ms": [], "--schedule": ["--schedule=1"], "--weak-memory": ["--schedule=1", "--weak-memory"]}
SCHEDULED_SHARE = 4  # Those runs do this many times less work.
ENDLESS_ATTEMPTS = 1000  # On many cores, one fallback would keep every thread on the lock from then on.
CORE_COUNTS = 2, 8, 32, 256
SEARCH_SEEDS = 400
FUNCTIONS = 2000
LARGE_SETS = ["--tx-read-set=64M", "--tx-write-set=64M"]
CALLS = {"once": 1, "5000 times": 5000}


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(title: str, *columns: str) -> None:
    print(f"\n### {title}\n")
    print_row(*columns)
    print(f"|---|{'--:|' * (len(columns) - 1)}")


def milliseconds(seconds: float) -> str:
    return f"{1000 * seconds:.{1 if seconds < 0.1 else 0}f}"


@dataclass
class Bench:
    qemu: str
    tmemu: str
    runs: int
    scale: float
    only: str
    with_debian: bool

    def scaled(self, amount: int) -> int:
        return max(1, round(amount * self.scale))

    def emulated(self, root: Path, *words: Word, cpu: str = CPU) -> list[Command]:
        return [Command([emulator, "-cpu", cpu, "-L", root, *words], {"PYTHONHOME": f"{root}/usr", "LC_ALL": "C"})
                for emulator in (self.qemu, self.tmemu)]

    def commands(self, name: str, *arguments: int) -> list[Command]:
        """Native, QEMU and tmemu, in the order of every table."""
        program, words = BUILD / "bench" / name, list(map(str, arguments))
        return [Command([f"{program}.amd64", *words]),
                *self.emulated(CROSS_ROOT, f"{program}.arm64", *words, cpu=CPU_OF.get(name, CPU))]

    def workloads(self) -> Iterator[tuple[str, str, list[Command]]]:
        for name, (kind, (amount, *rest)) in WORKLOADS.items():
            yield name, kind, self.commands(name, self.scaled(amount), *rest)
        if self.with_debian:
            packages = [program.package for program in debian.PROGRAMS.values()]
            guest, host = debian.root_for("arm64", packages), debian.root_for("amd64", packages)
            libraries = f"{host}/lib/x86_64-linux-gnu:{host}/usr/lib/x86_64-linux-gnu"
            for name, program in debian.PROGRAMS.items():
                native = Command([host / program.path, *program.arguments],
                                 {"LD_LIBRARY_PATH": libraries, "PYTHONHOME": f"{host}/usr", "LC_ALL": "C"})
                yield name, program.kind, [native, *self.emulated(guest, guest / program.path, *program.arguments)]

    def speed(self) -> None:
        chosen = [workload for workload in self.workloads() if re.search(self.only, " ".join(workload[:2]))]
        if not chosen:
            raise BenchError(f"no workload matches '{self.only}'")
        print_heading("Speed", "Workload", "Native ms", "QEMU ms", "tmemu ms", "Times QEMU's speed",
                      "Times native time", "QEMU MiB", "tmemu MiB")
        ratios = []
        for name, kind, commands in chosen:
            native, qemu, tmemu = all_three = measure(commands, self.runs * (START_UP_RUNS if name == "start" else 1))
            require_same_output(name, qemu, tmemu)
            ratios.append((qemu.seconds / tmemu.seconds, tmemu.seconds / native.seconds))
            print_row(f"{name} ({kind})", *(milliseconds(each.seconds) for each in all_three),
                      *(f"{ratio:.2f}" for ratio in ratios[-1]), f"{qemu.peak_mib:.1f}", f"{tmemu.peak_mib:.1f}")
        means = (f"{statistics.geometric_mean(column):.2f}" for column in zip(*ratios))
        print_row("Geometric mean", "", "", "", *means, "", "")

    def whole_jobs(self) -> None:
        if not self.with_debian:
            print("\nWhole jobs need --debian.")
            return
        guest, host = (debian.root_for(architecture, jobs.PACKAGES) for architecture in ("arm64", "amd64"))
        print_heading("Whole jobs", "Job", "Native ms", "QEMU ms", "Cold ms", "Warm ms", "Cold, times QEMU's speed",
                      "Warm", "Cold, times native time", "Warm")
        ratios = []
        for name in jobs.JOBS:
            with tempfile.TemporaryDirectory() as kept:
                native, qemu, cold, warm = results = measure(
                    [jobs.command_for(name, host, CPU), jobs.command_for(name, guest, CPU, self.qemu),
                     jobs.command_for(name, guest, CPU, self.tmemu),
                     jobs.command_for(name, guest, CPU, self.tmemu, kept)], self.runs)
            require_same_output(name, qemu, cold, warm)
            ratios.append([qemu.seconds / cold.seconds, qemu.seconds / warm.seconds, cold.seconds / native.seconds,
                           warm.seconds / native.seconds])
            print_row(name, *(milliseconds(each.seconds) for each in results), *(f"{each:.1f}" for each in ratios[-1]))
        print_row("Geometric mean", *[""] * 4, *(f"{statistics.geometric_mean(column):.1f}" for column in zip(*ratios)))

    def threads(self) -> None:
        rounds = self.scaled(WORKLOADS["compress"][1][0])
        results = measure(self.commands("compress", rounds, 1) + self.commands("compress", rounds, 2), self.runs)
        require_same_output("two threads", *results[4:])
        print_heading("Threads that share nothing", "", "Native", "QEMU", "tmemu")
        print_row("Throughput of two over one", *(f"{2 * one.seconds / two.seconds:.2f}"
                                                  for one, two in zip(results[:3], results[3:])))

    def elision(self) -> None:
        print_heading("Lock elision, in millions of critical sections a second", "Threads", "Native, locked",
                      "QEMU, locked", "tmemu, locked", "tmemu, elided")
        transfers = self.scaled(TRANSFERS)
        for threads in 1, 2, 4:
            elided = self.commands("elision", transfers, threads, ELISION_ATTEMPTS)[-1]
            results = measure([*self.commands("elision", transfers, threads, 0), elided], self.runs)
            require_same_output("elision", *results)
            *locked, rate = (f"{threads * transfers / each.seconds / 1e6:.1f}" for each in results)
            print_row(str(threads), *locked, f"{rate} ({results[-1].remarks})")

    def schedule(self) -> None:
        print_heading("Scheduled runs on one core, in times a plain run", "Workload", *SCHEDULED)
        core = str(min(os.sched_getaffinity(0)))
        programs = {name: arguments for name, (_, arguments) in WORKLOADS.items() if arguments[0]}
        programs["compress, 2 threads"] = [programs["compress"][0], 2]
        programs["elision, 2 threads"] = [TRANSFERS, 2, ELISION_ATTEMPTS]
        for label, (amount, *rest) in programs.items():
            name = label.split(",")[0]
            _, *words = self.commands(name, self.scaled(amount // SCHEDULED_SHARE), *rest)[-1].words
            plain, *others = measure([Command(["taskset", "-c", core, self.tmemu, *options, *words])
                                      for options in SCHEDULED.values()], self.runs)
            require_same_output(label, plain, *others)
            print_row(label, milliseconds(plain.seconds), *(f"{each.seconds / plain.seconds:.1f}" for each in others))

    def cores(self) -> None:
        transfers = self.scaled(TRANSFERS)
        print_heading("Modelled cores: the same sections of pure elision, on one host core", "Cores", "Plain ms",
                      "--cores ms", "Times a plain run", "ns for each section", "Elided")
        pinned = ["taskset", "-c", str(min(os.sched_getaffinity(0))), self.tmemu]
        for count in CORE_COUNTS:
            _, *words = self.commands("elision", max(1, transfers // count), count, ENDLESS_ATTEMPTS)[-1].words
            plain, modelled = measure([Command([*pinned, *words]), Command([*pinned, f"--cores={count}", *words])],
                                      self.runs)
            require_same_output("cores", plain, modelled)
            print_row(str(count), milliseconds(plain.seconds), milliseconds(modelled.seconds),
                      f"{modelled.seconds / plain.seconds:.1f}", f"{modelled.seconds / transfers * 1e9:.0f}",
                      modelled.remarks.split()[0])

    def preloaded(self) -> None:
        if not self.with_debian:
            print("\nPrograms with elided locks need --debian.")
            return
        guest = debian.root_for("arm64", [program.package for program in debian.PROGRAMS.values()])
        print_heading("Threaded programs, with their pthread locks elided", "Program", "Locked ms", "Elided ms")
        for name, program in debian.THREADED.items():
            qemu, locked = self.emulated(guest, guest / program.path, *program.arguments)
            elided = self.emulated(guest, "-E", f"LD_PRELOAD={BUILD}/examples/elide_pthreads.so", guest / program.path,
                                   *program.arguments)[1]
            results = measure([qemu, locked, elided], self.runs)
            require_same_output(name, *results)
            print_row(name, *(milliseconds(each.seconds) for each in results[1:]))

    def search(self) -> None:
        program, seeds = BUILD / "bench" / "defects.arm64", self.scaled(SEARCH_SEEDS)
        print_heading(f"Seeds to failure, from {seeds} seeds", "Defect", "First seed", "Seeds that fail", "One in")
        for name in self.emulated(CROSS_ROOT, program)[1].run().stdout.decode().split():
            if re.search(self.only, name):
                print_row(name.replace("_", " "), *self.explored(seeds, program, name))

    def explored(self, seeds: int, program: Path, name: str) -> list[str]:
        done = subprocess.run([self.tmemu, f"--explore={seeds}", "--keep-going", "-L", CROSS_ROOT, program, name],
                              stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode == 0:
            return ["none", "0", ""]
        first, count = (re.search(pattern, done.stderr) for pattern in (r"seed (\d+) failed:", r"(\d+) of \d+ seeds"))
        if not first or not count:
            raise BenchError(f"the exploration of {name} gave no verdict: {done.stderr}")
        return [first[1], count[1], f"{seeds / int(count[1]):.1f}"]

    def growth(self) -> None:
        small = self.scaled(FUNCTIONS)
        print_heading("Ten times the code: cost above that of a guest with none", "Each function runs",
                      f"{small} functions, ms", f"{10 * small}, ms", "Ratio", f"{small}, MiB", f"{10 * small}, MiB")
        for label, calls in CALLS.items():
            results = measure([Command(command.words, {"TMEMU_OPTIONS": "--disk-cache=off"})
                               for functions in (0, small, 10 * small)
                               for command in self.commands("growth", functions, calls)[1:]], self.runs)
            require_same_output("growth", *results[4:])
            print_growth(f"{label}, QEMU", *results[0::2])
            print_growth(f"{label}, tmemu", *results[1::2])

    def cliffs(self) -> None:
        program = BUILD / "bench" / "cliffs.arm64"
        listing = self.emulated(CROSS_ROOT, program)[1].run().stdout.decode()
        cases = [(name, self.scaled(int(amount)), against)
                 for name, amount, against in map(str.split, listing.splitlines()) if re.search(self.only, name)]

        print_heading("Ten times the work: cost above that of none", "Case", "ms", "Ten times, ms", "Ratio", "MiB",
                      "Ten times, MiB")
        for name, amount, _ in (case for case in cases if case[2] == "ten"):
            print_growth(f"{amount} {name.replace('_', ' ')}", *measure(
                [Command([self.tmemu, *LARGE_SETS, program, name, str(each)]) for each in (0, amount, 10 * amount)],
                self.runs))

        print_heading("Hard cases", "Case", "QEMU ms", "tmemu ms", "Times QEMU's speed", "QEMU MiB", "tmemu MiB")
        for name, amount, _ in (case for case in cases if case[2] == "qemu"):
            qemu, tmemu = measure(self.emulated(CROSS_ROOT, program, name, str(amount)), self.runs)
            require_same_output(name, qemu, tmemu)
            print_row(name.replace("_", " "), milliseconds(qemu.seconds), milliseconds(tmemu.seconds),
                      f"{qemu.seconds / tmemu.seconds:.2f}", f"{qemu.peak_mib:.1f}", f"{tmemu.peak_mib:.1f}")


def print_growth(label: str, none: Measurement, small: Measurement, large: Measurement) -> None:
    less, more = small.seconds - none.seconds, large.seconds - none.seconds
    print_row(label, milliseconds(less), milliseconds(more), f"{more / less:.1f}" if less > 0 else "",
              *(f"{each.peak_mib - none.peak_mib:.1f}" for each in (small, large)))


SECTIONS = {"jobs": Bench.whole_jobs, "speed": Bench.speed, "threads": Bench.threads, "elision": Bench.elision,
            "growth": Bench.growth, "cliffs": Bench.cliffs, "schedule": Bench.schedule, "cores": Bench.cores,
            "preloaded": Bench.preloaded, "search": Bench.search}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all")
    add("--only", default="", metavar="REGEX", help="time only the workloads with this in their name or kind")
    add("--debian", action="store_true", help="also time real programs, which it fetches with apt")
    add("--runs", type=int, default=3, metavar="N", help="the best of this many counts")
    add("--scale", type=float, default=1, metavar="X", help="multiplies the work of the project's own programs")
    add("--qemu", default=QEMU, metavar="PATH")
    add("--tmemu", default=str(TMEMU), metavar="PATH")
    options = parser.parse_args()
    for section in set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section '{section}'")
    for program in options.qemu, options.tmemu:
        if not shutil.which(program):
            parser.error(f"cannot run {program}")
    if options.runs < 1:
        parser.error("--runs must be at least 1")

    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    version = subprocess.check_output([options.qemu, "--version"], text=True).splitlines()[0]
    print(f"{len(processor)} x {processor[0]}; {version}; best of {options.runs}")
    bench = Bench(options.qemu, options.tmemu, options.runs, options.scale, options.only, options.debian)
    try:
        with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
            for section in options.sections or (["speed"] if options.only else SECTIONS):
                SECTIONS[section](bench)
    except (BenchError, re.error) as error:
        sys.exit(f"bench: {error}")


if __name__ == "__main__":
    main()
