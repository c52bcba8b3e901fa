"""Kept translations are used, and never change what a program does."""

import math
import os
import shutil

import pytest

from tests.programs import TMEMU, run

WORK = "254250 1800\n"  # 3000 times 7.5 + 7.25 + 70, and a fifth of 9000.
LIBRARY = "".join(f"{value:.6f} " for value in (math.cos(.5), math.gamma(.5), .5 ** (1 / 3), math.erf(.5))) + "\n"
MOV_7_RET, MOV_9 = bytes.fromhex("e0008052c0035fd6"), bytes.fromhex("20018052")


@pytest.mark.parametrize("options", [[], ["-static"], ["-static-pie"], ["-no-pie"]], ids=str)
def test_third_run_translates_next_to_nothing(cache, build_subject, options):
    program = build_subject(*options)
    assert cache.run(program, "work") == WORK and not cache.archives
    assert cache.run(program, "work") == WORK
    kept = cache.tally(program).kept
    assert cache.run(program, "work") == WORK
    tally = cache.tally(program)
    assert tally.reused == kept > 20 and tally.translated < kept / 10


def test_block_that_is_warm_in_every_run_earns_a_region(cache, subject):
    """Its 9000 runs are too few for this threshold, but kept code needs only a share of them."""
    words = ["--hot-threshold=20000", subject, "work"]
    cache.warm(*words)
    assert cache.run(*words) == WORK and cache.tally("libc.so.6").kept > 8
    for _ in range(5):
        assert cache.run(*words) == WORK
    assert cache.tally("libc.so.6").kept == 0


def test_programs_share_a_library(cache, subject, build_subject):
    cache.warm(subject, "work")
    assert cache.run(build_subject("-O2"), "work") == WORK
    assert cache.tally("libc.so.6").reused > 500


def test_program_that_changes_in_place_with_the_same_size_dates_and_build_id(cache, subject, tmp_path):
    program = shutil.copy(subject, tmp_path / "program")
    assert cache.warm(program, "answer", "work") == "7\n" + WORK
    before = os.stat(program)
    with open(program, "r+b") as file:
        file.seek(file.read().index(MOV_7_RET))
        file.write(MOV_9)
    os.utime(program, ns=(before.st_atime_ns, before.st_mtime_ns))

    assert cache.run(program, "answer") == "9\n" and cache.tally(program).refused == 1
    assert cache.run(program, "answer") == "9\n" and cache.tally(program).reused > 0


@pytest.mark.parametrize("steps, output", [
    ("answer patch answer", "7 9"), ("patch answer", "9"), ("patch-quietly answer", "9"), ("patch seal answer", "9"),
    ("plain tagged tagged", "5 5 5")])
def test_code_that_is_patched_or_must_be_translated_anew(cache, subject, steps, output):
    cache.warm(subject, "answer", "plain", "work")
    for _ in range(2):
        assert cache.run(subject, *steps.split()).split() == output.split()
    assert cache.run(subject, "answer") == "7\n" and cache.tally(subject).reused > 0


def test_fault_in_kept_code_has_its_exact_state(cache, subject):
    cache.warm(subject, "fault", "work")
    assert cache.run(subject, "fault") == "signal 11 for 0x10 at +8 with 42\n"
    assert cache.tally(subject).translated < 3


@pytest.mark.parametrize("steps", [["library"], ["crowd", "library"]], ids=["near", "far"])
def test_library_at_any_address_is_kept_when_it_is_closed(cache, subject, steps):
    cache.warm(subject, "library")
    assert cache.warm(subject, *steps) == LIBRARY
    assert cache.run(subject, *steps, "library", "library") == 3 * LIBRARY
    tally = cache.tally("libm.so.6")
    assert tally.reused > 100 and tally.translated == 0


@pytest.mark.parametrize("option", ["--host-without=all", "--cpu=neoverse-n1", "--granule=128"])
def test_other_configuration_has_its_own_translations(cache, static_subject, option):
    cache.warm(static_subject, "work")
    assert cache.run(option, static_subject, "work") == WORK and cache.tally(static_subject).reused == 0


def test_model_without_an_instruction_does_not_run_it_from_kept_code(cache, static_subject):
    cache.warm(static_subject, "work")
    cache.run("-cpu", "cortex-a53", static_subject, "work", status=-4)


def test_other_build_has_its_own_translations(cache, static_subject, tmp_path):
    cache.warm(static_subject, "work")
    bytes_ = bytearray(TMEMU.read_bytes())
    bytes_[bytes_.index(b"\3\0\0\0GNU\0") + 8] ^= 1
    other = tmp_path / "other"
    other.write_bytes(bytes_)
    other.chmod(0o755)
    outcome = run([other, *cache.command("-d", "cache", "-D", "log", static_subject, "work")[1:]], cwd=tmp_path)
    assert outcome.stdout == WORK and cache.tally(static_subject).reused == 0


def test_small_code_cache_is_flushed_with_images_in_it(cache, subject):
    words = ["--code-cache=1M", "--hot-threshold=2", subject, *["work", "library"] * 3]
    expected = cache.warm(*words)
    assert [cache.run(*words) for _ in range(3)] == 3 * [expected] and cache.tally("ld-linux-aarch64.so.1").reused > 0


@pytest.mark.parametrize("option", ["--cores=2", "--interpret", "--verify-ir", "--report=report.json"])
def test_run_that_must_see_each_translation_uses_none_that_was_kept(cache, static_subject, option):
    cache.warm(static_subject, "answer")
    assert cache.run(option, static_subject, "answer") == "7\n" and cache.tally(static_subject).reused == 0
