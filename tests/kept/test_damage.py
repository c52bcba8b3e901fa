"""Whatever befalls the folder, a run gives the right result and says nothing."""

import os
import random
import signal
import subprocess

import pytest

from tests.kept.test_reuse import WORK
from tests.namespace import run_privately
from tests.programs import TMEMU, plain_environment, run


def scribble(contents, rng):
    for _ in range(rng.choice((1, 3, 100))):
        contents[rng.randrange(rng.choice((40, 1200, len(contents))))] ^= 1 << rng.randrange(8)


def truncate(contents, rng):
    del contents[rng.choice((0, 10, 4096, rng.randrange(len(contents)))):]


def zero_a_block(contents, rng):
    start = rng.randrange(len(contents)) & -4096
    contents[start:start + 4096] = bytes(len(contents[start:start + 4096]))


@pytest.mark.parametrize("damage", [scribble, truncate, zero_a_block])
def test_damaged_files_are_refused_and_then_replaced(cache, subject, damage):
    rng = random.Random(1)
    cache.warm(subject, "work")
    sound = {path: path.read_bytes() for path in cache.folder.iterdir()}
    for _ in range(12):
        for path, contents in sound.items():
            damaged = bytearray(contents.ljust(1200, b"\0"))
            damage(damaged, rng)
            path.write_bytes(damaged)
        assert cache.run(subject, "work") == WORK
    cache.warm(subject, "work")
    assert cache.run(subject, "work") == WORK
    tally = cache.tally("libc.so.6")
    assert tally.refused == 0 and tally.reused > 10 * tally.translated


def test_archive_of_another_file_is_not_taken_for_this_one(cache, subject):
    cache.warm(subject, "work")
    contents = [path.read_bytes() for path in cache.archives]
    for path, others in zip(cache.archives, contents[1:] + contents[:1]):
        path.write_bytes(others)
    assert cache.run(subject, "work") == WORK and cache.tally("libc.so.6").reused == 0


def test_many_writers_and_readers_while_files_vanish_and_writers_die(cache, subject):
    rng = random.Random(2)
    steps = [["work"], ["answer"], ["library"], ["fault"], ["descriptors"]]
    expected = [run([TMEMU, "--disk-cache=off", subject, *words]).stdout for words in steps]
    for _ in range(8):
        children = [subprocess.Popen(cache.command(subject, *words), stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                                     stdin=subprocess.DEVNULL, text=True, env=plain_environment())
                    for words in 2 * steps]
        children[0].wait()
        rng.choice(children).kill()
        for path in cache.archives[::2]:
            os.truncate(path, rng.choice((0, 5000)))
        for child, output in zip(children, 2 * expected):
            assert child.communicate()[0] == output or child.returncode == -signal.SIGKILL


@pytest.mark.parametrize("limit", [0, 1, 100])
def test_limit_on_file_sizes_raises_no_signal(cache, static_subject, limit):
    cache.run(static_subject, "work")
    outcome = run(["sh", "-c", f'(ulimit -f {limit}; "$@"; echo $?) | cat', "sh",
                   *cache.command(static_subject, "work")])
    assert (outcome.stdout, outcome.stderr) == (WORK + "0\n", "")


def test_full_disk(tmp_path, subject):
    outcome = run_privately("""mkdir cache; mount -t tmpfs -o size=96k,mode=700 none cache
        for i in 1 2 3 4; do "$TMEMU" --disk-cache=cache "$SUBJECT" work; done""",
                            tmp_path, TMEMU=TMEMU, SUBJECT=subject)
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, 4 * WORK, "")


def test_read_only_folder_is_still_read(cache, subject, tmp_path):
    cache.warm(subject, "answer")
    outcome = run_privately("""mount --bind cache cache; mount -o remount,bind,ro cache
        "$TMEMU" --disk-cache=cache -d cache -D log "$SUBJECT" work""", tmp_path, TMEMU=TMEMU, SUBJECT=subject)
    assert (outcome.status, outcome.stdout, outcome.stderr) == (0, WORK, "")
    assert cache.tally("libc.so.6").reused > 100 and cache.tally("libc.so.6").kept == 0
