"""tmemu as users get it. It is only ever installed into a folder of the test's own."""

import json
import os
import re

import pytest

from tests.programs import BUILD, ROOT, run


def checked(command, **options):
    outcome = run(command, seconds=300, **options)
    assert outcome.status == 0, outcome.stdout + outcome.stderr
    return outcome.stdout


def recipe(title):
    """The blocks of code in that section of docs/ci.md."""
    section = (ROOT / "docs/ci.md").read_text().split(f"## {title}\n")[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.S)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """The prefix, after `meson install`."""
    folder = tmp_path_factory.mktemp("installed")
    checked(["meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", folder])
    options = json.loads(checked(["meson", "introspect", BUILD, "--buildoptions"]))
    return folder / next(option["value"] for option in options if option["name"] == "prefix").lstrip("/")


@pytest.fixture(scope="session")
def packaged(tmp_path_factory):
    """The prefix, after the package is unpacked."""
    folder = tmp_path_factory.mktemp("packaged")
    package = checked([ROOT / "scripts" / "package", folder], env={"TMEMU_BUILD": str(BUILD)}).strip()
    assert package.startswith(f"{folder}/tmemu_") and checked(["dpkg-deb", "-f", package, "Package"]) == "tmemu\n"
    checked(["dpkg-deb", "-x", package, folder])
    return folder / "usr"


@pytest.fixture
def on_path(installed):
    return {"PATH": f"{installed}/bin:{os.environ['PATH']}"}
