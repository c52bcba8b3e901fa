"""Runs shell commands as root of a private user and mount namespace, so that nothing they do reaches the machine."""

import functools
import os
import sys
from pathlib import Path

import pytest

from tests.programs import Outcome, run

# Only the real root may give a namespace a second user, which is 1 inside and nobody outside.
ENTER_WITH_TWO_USERS = """
import ctypes, os, sys
CLONE_NEWNS, CLONE_NEWUSER = 0x20000, 0x10000000
parent, (unshared, tell) = os.getpid(), os.pipe()
if os.fork() == 0:
    os.close(tell)
    if os.read(unshared, 1):
        for kind in "uid", "gid":
            with open(f"/proc/{parent}/{kind}_map", "w") as ids:
                ids.write("0 0 1\\n1 65534 1\\n")
    sys.exit()
if ctypes.CDLL(None).unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0:
    sys.exit("unshare failed")
os.write(tell, b".")
if os.wait()[1] != 0:
    sys.exit("the ids cannot be mapped")
os.execvp("unshare", ["unshare", "--mount", *sys.argv[1:]])
"""


def enter(has_two_users: bool) -> list[str]:
    if has_two_users:
        return [sys.executable, "-c", ENTER_WITH_TWO_USERS]
    return ["unshare", "--user", "--map-root-user", "--mount"]


@functools.cache
def obstacle(has_two_users: bool) -> str | None:
    outcome = run([*enter(has_two_users), "mount", "-t", "tmpfs", "tmpfs", "/tmp"])
    return outcome.stderr.strip() if outcome.status != 0 else None


def run_privately(script: str, folder: Path, *, has_two_users: bool = False, **variables: object) -> Outcome:
    """Runs the script in the folder, until a command fails. Skips the test if there is no such namespace."""
    if (reason := obstacle(has_two_users)) is not None:
        pytest.skip(f"no private user and mount namespace{' with two users' * has_two_users} can be made: {reason}")
    env = {name: str(value) for name, value in variables.items()}
    env["PATH"] = os.environ["PATH"] + ":/usr/sbin:/sbin"
    return run([*enter(has_two_users), "sh", "-ec", script], cwd=folder, env=env)
