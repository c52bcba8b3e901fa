"""Where translations are kept, whose they may be, and how many."""

import os
import shutil
import time

import pytest

from tests.kept.conftest import tally_of
from tests.kept.test_reuse import WORK
from tests.namespace import run_privately
from tests.programs import TMEMU, run

DAY = 24 * 60 * 60


def files_in(folder):
    return {path.relative_to(folder).parent.as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("caches, options, expected", [
    ("", [], {".cache/tmemu"}), ("relative", [], {".cache/tmemu"}), ("{}/other", [], {"other/tmemu"}),
    ("", ["--disk-cache=a/b"], {"a/b"}), ("", ["--disk-cache=off"], set())])
def test_place_of_the_folder(tmemu, tmp_path, subject, caches, options, expected):
    for _ in range(2):
        outcome = tmemu(*options, subject, "spawn", "answer",
                        env={"HOME": str(tmp_path), "XDG_CACHE_HOME": caches.format(tmp_path)})
        assert (outcome.stdout, outcome.stderr) == ("7\n", "")
    assert files_in(tmp_path) == expected
    assert all(path.stat().st_mode & 0o077 == 0 for path in tmp_path.rglob("*"))


def test_child_follows_its_parent_and_not_its_own_home(tmemu, tmp_path, subject):
    (tmp_path / "inner").mkdir()
    tmemu(subject, "home", tmp_path / "inner", "spawn", "work", "spawn", "work",
          env={"HOME": str(tmp_path), "XDG_CACHE_HOME": ""})
    assert files_in(tmp_path) == {".cache/tmemu"}


def test_process_tree_without_a_folder_shares_memory_that_no_guest_or_host_program_sees(tmemu, tmp_path, subject):
    outcome = tmemu("-d", "cache", "-D", "log", subject, "spawn", "work", "spawn", "work", "spawn", "descriptors",
                    "shell", "ls -l /proc/self/fd | grep -c memfd", env={"HOME": "/proc/none", "XDG_CACHE_HOME": ""})
    assert (outcome.stdout, outcome.stderr) == (2 * WORK + "0 1 2 \n0\n", "")
    assert tally_of((tmp_path / "log").read_text(), "libc.so.6").reused > 1000


def make_arm_root(tmp_path, static_subject):
    for folder in "bin", "root":
        (tmp_path / "image" / folder).mkdir(parents=True)
    shutil.copy(static_subject, tmp_path / "image/bin/sh")
    shutil.copy(TMEMU, tmp_path / "image/bin/tmemu")


@pytest.mark.parametrize("option, expected", [("-seed=1", {"bin"}), ("--disk-cache=/kept", {"bin", "kept"})])
def test_arm_root_gets_no_file_unless_a_folder_is_named(tmp_path, static_subject, option, expected):
    make_arm_root(tmp_path, static_subject)
    outcome = run_privately("""unset XDG_CACHE_HOME; for i in 1 2; do
        HOME=/root chroot image /bin/tmemu $OPTION -d cache /bin/sh spawn work spawn work; done""",
                            tmp_path, OPTION=option)
    assert outcome.stdout == 4 * WORK and files_in(tmp_path / "image") == expected
    assert tally_of(outcome.stderr, "?").reused > 500


def test_process_that_becomes_another_user_leaves_the_shared_memory(tmp_path, static_subject):
    make_arm_root(tmp_path, static_subject)
    outcome = run_privately("chroot image /bin/tmemu -d cache /bin/sh spawn work nobody spawn work", tmp_path,
                            has_two_users=True)
    assert outcome.stdout == 2 * WORK
    assert outcome.stderr.count("kept in memory") == 2


@pytest.mark.parametrize("what, mode", [("folder", 0o770), ("folder", 0o1777), ("archives", 0o666)])
def test_what_others_can_write_is_not_used(cache, subject, what, mode):
    cache.warm(subject, "work")
    for path in [cache.folder] if what == "folder" else cache.archives:
        path.chmod(mode)
    assert cache.run(subject, "work") == WORK and cache.tally("libc.so.6").reused == 0


@pytest.mark.parametrize("what", ["cache", "cache/*.tmemu"])
def test_what_another_user_owns_is_not_used(cache, subject, tmp_path, what):
    cache.warm(subject, "work")
    script = f'chown 1 {what}; "$TMEMU" --disk-cache=cache -d cache -D log "$SUBJECT" work; chown 0 {what}'
    outcome = run_privately(script, tmp_path, has_two_users=True, TMEMU=TMEMU, SUBJECT=subject)
    assert outcome.stdout == WORK and cache.tally("libc.so.6").reused == 0


def test_size_limit_holds_and_the_newest_stay(cache, build_subject):
    limit = 1 << 20
    (cache.folder).mkdir(0o700)
    (cache.folder / "notes.txt").write_text("mine")
    for number in range(8):
        program = build_subject("-static", f"-Wl,--build-id=0x{number:02}")
        cache.warm(f"--disk-cache-size={limit}", program, "work")
        assert sum(path.stat().st_blocks * 512 for path in cache.folder.iterdir()) <= limit
    cache.run(f"--disk-cache-size={limit}", program, "work")
    assert cache.tally(program).reused > 0 and 1 < len(cache.archives) < 8
    assert (cache.folder / "notes.txt").read_text() == "mine"


def test_archives_that_nobody_uses_age_out(cache, subject, static_subject):
    cache.warm(static_subject, "work")
    (unused,) = cache.archives
    cache.warm(subject, "answer")
    used = set(cache.archives) - {unused}
    for path in cache.archives:
        os.utime(path, (time.time() - 31 * DAY,) * 2)
    (cache.folder / "tmemu-ledger").unlink()  # As after a day, the next writer must list the folder.
    cache.run(subject, "work")
    assert set(cache.archives) == used and cache.tally("libc.so.6").reused > 0


@pytest.mark.parametrize("option", ["--disk-cache=", "--disk-cache-size=1", "--disk-cache-size=lots"])
def test_bad_option_is_refused_by_name(subject, option):
    outcome = run([TMEMU, option, subject])
    assert outcome.status == 125 and option.split("=")[0] + " takes" in outcome.stderr
