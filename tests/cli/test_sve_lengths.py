"""Vectors of more than 128 bits in core files, kept translations and the weak-memory model."""

import struct

import pytest

from tests.programs import TMEMU, run

SVE = ("-static", "-march=armv8-a+sve")

CRASH = """\
int main(void) { __asm__ volatile("index z9.b, #0, #1; ptrue p3.h; udf #0"); }
"""

LENGTH = """\
#include <arm_sve.h>
int main(void) { return svcntd(); }
"""

# The reader's second address depends on the flag only through the last element of a vector.
PUBLISH = """\
#include <pthread.h>
#include <stdio.h>

static _Alignas(64) long flag[8], data[8];

static void *write_both(void *unused)
{
    __asm__ volatile("ptrue p0.d; dup z0.d, #1; st1d z0.d, p0, [%0]; dmb ish; st1d z0.d, p0, [%1]"
                     :: "r"(data), "r"(flag) : "z0", "p0", "memory");
    return unused;
}

int main(int argc, char **argv)
{
    pthread_t writer;
    long seen = 0, value;

    pthread_create(&writer, NULL, write_both, NULL);
    for (int turn = 0; turn < 200 && !seen; turn++)
        __asm__ volatile("ldr %0, %1" : "=r"(seen) : "m"(flag[7]));
    __asm__ volatile("ptrue p0.d; dup z1.d, %1; rev z1.d, z1.d; lastb x9, p0, z1.d; eor x9, x9, x9; add x9, x9, %2\\n"
                     "ldr %0, [x9, 56]" : "=r"(value) : "r"(argc > 1 ? seen : 0), "r"(data)
                     : "x9", "z1", "p0", "memory");
    pthread_join(writer, NULL);
    return seen && !value;
}
"""


def test_core_file_has_whole_registers(compile_guest, tmp_path):
    if run(["sh", "-c", "ulimit -c unlimited"]).status != 0:
        pytest.skip("the hard limit forbids core files")
    program, folder = compile_guest(CRASH, *SVE), tmp_path / "cores"
    folder.mkdir()
    run(["sh", "-c", 'ulimit -c unlimited && exec "$@"', "sh", TMEMU, "-cpu", "max,sve256=on", program], cwd=folder)
    [core] = folder.iterdir()
    note = core.read_bytes().partition(struct.pack("<I", 0x405) + b"LINUX\0\0\0")[2]
    assert struct.unpack_from("<IIHHH", note) == (1136, 1136, 32, 32, 1)  # SVE_PT_SIZE(2, SVE_PT_REGS_SVE)
    assert note[16 + 9 * 32:][:32] == bytes(range(32))
    assert note[16 + 32 * 32 + 3 * 4:][:4] == b"\x55" * 4


def test_kept_translations_serve_only_their_length(tmemu, compile_guest, tmp_path):
    program, cache = compile_guest(LENGTH, *SVE), f"--disk-cache={tmp_path / 'cache'}"
    for quadwords in (2, 3, 1):
        runs = [tmemu(cache, "-d", "cache", "-cpu", f"max,sve-max-vq={quadwords}", program) for _ in range(3)]
        assert [outcome.status for outcome in runs] == [2 * quadwords] * 3
        assert " in 1 images" in runs[-1].stderr


def test_weak_memory_follows_dependencies_through_upper_segments(tmemu, compile_guest):
    program = compile_guest(PUBLISH, *SVE)

    def outcomes(*arguments):
        return {tmemu("-cpu", "max,sve512=on", "--weak-memory", f"--schedule={seed}", program, *arguments).status
                for seed in range(30)}

    assert outcomes() == {0, 1}
    assert outcomes("dependent") == {0}
