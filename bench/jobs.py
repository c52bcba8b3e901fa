"""Whole jobs of many processes, each in a Debian chroot whose programs binfmt_misc starts, as in a container."""

import shutil
from pathlib import Path

from bench.measure import Command
from tests.programs import ROOT

PACKAGES = ("dash", "coreutils", "sed", "grep", "make", "gcc", "libc6-dev", "python3")

JOBS = {
    "build": """
        for name in bytecode compress elision image index loops orbits start; do
            echo "all: $name.o" >>Makefile
        done
        make -s -j2 CC=gcc VPATH=/source/bench CFLAGS='-O2 -g -D_GNU_SOURCE -I/source'
        ls *.o""",
    "probes": """
        for name in qsort strlcpy getline absent pipe2 mmap reallocarray arc4random dlopen kqueue; do
            echo "char $name(void); int main(void) { return $name(); }" >probe.c
            if gcc -w probe.c -o probe 2>/dev/null; then echo "have $name" | tr a-z A-Z; fi
        done""",
    "shell": """
        for header in $(ls /usr/include/*.h | head -n 100); do
            echo "$(basename $header) $(grep -c define $header) $(sed -n '/^ *#/p' $header | sort -u | wc -l)"
        done""",
    "python": """
        for number in $(seq 15); do
            python3 -c "import decimal, logging, pathlib; print(decimal.Decimal($number).sqrt())"
        done""",
}

# The rule exists only in this private namespace, which needs Linux 6.7.
ENTER = r"""
root=$1 emulator=$2 kept=$3 source=$4 job=$5
mkdir -p "$root/tmp" "$root/dev" "$root/proc" "$root/kept" "$root/source"
mount -t tmpfs none "$root/tmp"
mount --rbind /dev "$root/dev"
mount --rbind /proc "$root/proc"
mount --bind "$source" "$root/source"
[ -z "$kept" ] || mount --bind "$kept" "$root/kept"
if [ -n "$emulator" ]; then
    mkdir "$root/tmp/rules"
    mount -t binfmt_misc none "$root/tmp/rules"
    printf '%s' ":aarch64:M:18:\xb7\x00::$emulator:POF" >"$root/tmp/rules/register"
fi
exec env -i PATH=/usr/bin:/bin QEMU_CPU=$CPU ${kept:+TMEMU_OPTIONS=--disk-cache=/kept} \
    "$(PATH=$PATH:/usr/sbin:/sbin command -v chroot)" "$root" /bin/sh -ec "cd /tmp; $job"
"""


def command_for(job: str, root: Path, cpu: str, emulator: str = "", kept: str = "") -> Command:
    """Without `kept`, a folder, tmemu starts each run with no translations."""
    emulator = emulator and str(Path(shutil.which(emulator) or emulator).resolve())
    return Command(["unshare", "--user", "--map-root-user", "--mount", "sh", "-ec", ENTER, "sh", root, emulator, kept,
                    ROOT, JOBS[job]], {"CPU": cpu})
