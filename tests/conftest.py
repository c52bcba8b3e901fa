"""Fixtures for every test, and the closing line of a run."""

import itertools
import os
import resource
import shutil
import tempfile

import pytest

from tests.programs import GUEST_CC, TMEMU, run


@pytest.fixture
def tmemu(tmp_path):
    """tmemu(ARG..., env=, stdin=, seconds=) runs tmemu in the test's own folder, and returns an Outcome."""
    return lambda *arguments, **options: run([TMEMU, *arguments], cwd=tmp_path, **options)


@pytest.fixture(scope="session")
def compile_guest(tmp_path_factory):
    """compile_guest(SOURCE, OPTION..., language="c") returns the path of the program."""
    folder = tmp_path_factory.mktemp("guests")
    numbers = itertools.count()

    def compile_source(source, *options, language="c"):
        program = folder / f"guest{next(numbers)}"
        outcome = run([GUEST_CC, "-O1", "-g", "-x", language, "-", "-o", program, *options], stdin=source)
        assert outcome.status == 0, outcome.stderr
        return program

    return compile_source


def pytest_configure(config):
    # The tests share kept translations as a user's runs do, but not with the user.
    os.environ["XDG_CACHE_HOME"] = caches = tempfile.mkdtemp(prefix="tmemu-caches-")
    config.add_cleanup(lambda: shutil.rmtree(caches))
    resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    passed, failed, broken, skipped = (len(reporter.stats.get(kind, []))
                                       for kind in ("passed", "failed", "error", "skipped"))
    print(f"{passed} passed, {failed + broken} failed" + (f", {skipped} skipped" if skipped else ""))
