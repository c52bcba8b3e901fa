"""A page is translated anew when its usual code keeps meeting a slow case, and computes the same afterwards."""

from tests.programs import QEMU, run

FLOATS = r"""
#include <math.h>
#include <stdio.h>
#include <string.h>

float in[8] = { 1.5f, NAN, -NAN, 1e-15f, 1e-30f, 1e-42f, INFINITY, 0 }, out[8];

int main(int argc, char **argv)
{
    unsigned long digest = 0;
    __builtin_aarch64_set_fpcr(argc > 1 ? 1 << 24 : 0);
    for (unsigned i = 0; i < 40000; i++) {
        unsigned bits;
        float value = fmaxf(fmaf(in[i % 8], in[i / 8 % 8], in[i / 64 % 8]), in[i / 512 % 8] / 3);
        memcpy(&bits, &value, sizeof bits);
        digest = digest * 31 + bits;
    }
    printf("%lx %x\n", digest, __builtin_aarch64_get_fpsr());
}
"""

REGISTERS = r"""
#include <signal.h>
#include <stdio.h>
#include <sys/time.h>

static volatile int ticks;
static void tick(int number) { ticks++; }

int main(void)
{
    unsigned long a = 0, b = 1, rounds = 0;
    signal(SIGALRM, tick);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 2000 }, { 0, 2000 } }, NULL);
    for (; ticks < 100; rounds++)
        __asm__ volatile(".rept 35; add %0, %0, %1; mul %1, %1, %1; .endr" : "+r"(a), "+r"(b));
    return a != 35 * rounds;
}
"""


def test_floats_that_keep_falling_back_get_longer_code(tmemu, tmp_path, compile_guest):
    guest = compile_guest(FLOATS, "-O2", "-static")
    for arguments in [], ["flush"]:
        outcome = tmemu("--verify-ir", "-d", "op", "-D", "log", guest, *arguments)
        assert outcome.stdout == run([QEMU, guest, *arguments]).stdout
        # The usual code blends once, for the maximum.
        assert max(record.count("fblend") for record in (tmp_path / "log").read_text().split("---- ")) > 8


def test_code_that_signals_must_step_through_gets_safepoints(tmemu, tmp_path, compile_guest):
    assert tmemu("--verify-ir", "-d", "op", "-D", "log", compile_guest(REGISTERS, "-static")).status == 0
    assert "safepoint" in (tmp_path / "log").read_text()
