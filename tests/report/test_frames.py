"""Which frames a text report shows."""

from tests.programs import ROOT

CONFLICT = r"""
#include <pthread.h>
#include <tme.h>

static long cell;
static volatile int is_done;

static void *disturb(void *unused)
{
    while (!is_done)
        __atomic_fetch_add(&cell, 1, __ATOMIC_RELAXED);
    return unused;
}

void section(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, disturb, NULL);
    for (int i = 0; i < 20; i++) {
        if (__tstart() == 0) {
            for (long first = *(volatile long *)&cell; *(volatile long *)&cell == first;)
                continue;
            __tcommit();
        }
    }
    is_done = 1;
    pthread_join(thread, NULL);
}
"""


def test_users_frames_are_shown_even_if_stripped_and_the_compilers_are_not(tmemu, compile_guest):
    library = compile_guest(CONFLICT, f"-I{ROOT}/include", "-shared", "-fPIC", "-moutline-atomics")
    program = compile_guest("void section(void); int main(void) { section(); }", "-s", "-x", "none", library)
    report = tmemu("--report", program).stderr
    assert "in section at " in report and "in disturb at " in report and f"by {program.name}+0x" in report
    assert not any(name in report for name in ("tme.h", "__aarch64_", "__libc_start"))
