"""The recipes of docs/ci.md for Go and Cargo. Each test passes only under a tmemu that has been given an option."""

import re

import pytest

from bench.debian import root_for
from bench.measure import BenchError
from tests.install.conftest import recipe
from tests.programs import BUILD, run

GO = {
    "go.mod": "module p\n",
    "p_test.go": """package p

import ("os"; "runtime"; "testing")

func TestRelease(t *testing.T) {
    release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
    if runtime.GOARCH != "arm64" || string(release) != "fake\\n" {
        t.Fail()
    }
}
""",
}

CARGO = {
    "Cargo.toml": '[package]\nname = "p"\nversion = "0.1.0"\n',
    "src/main.rs": """fn main() {}

#[test]
fn release() {
    assert_eq!(std::env::consts::ARCH, "aarch64");
    assert_eq!(std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap(), "fake\\n");
}
""",
}


def check_recipe(command, files, folder, env):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    for release, verdict in ("fake", "ok"), ("other", "FAIL"):
        outcome = run(["sh", "-ec", command], cwd=folder, env={**env, "TMEMU_OPTIONS": f"-r {release}"}, seconds=300)
        assert re.search(rf"^(test result: )?{verdict}", outcome.stdout, re.M), outcome.stdout + outcome.stderr
        assert (outcome.status == 0) == (verdict == "ok")


def test_go_recipe(on_path, tmp_path):
    # The standard library for arm64 is compiled once, without optimisation, and kept.
    env = {"GOCACHE": str(BUILD / "go-cache"), "GOPATH": str(tmp_path / "go"), "GOGC": "400",
           "GOFLAGS": "-count=1 -vet=off -ldflags=-w"}
    command = recipe("Go")[0].strip() + " -gcflags='all=-N -l -dwarf=false'"
    check_recipe(command, GO, tmp_path, {**on_path, **env})


def test_cargo_recipe(installed, tmp_path):
    try:
        library = root_for("arm64", ["libstd-rust-dev"])
    except BenchError as error:
        pytest.skip(str(error))
    settings, command = recipe("Cargo")
    # That library suits only Debian's own compiler.
    env = {"PATH": f"{installed}/bin:/usr/bin:/bin", "CARGO_HOME": str(tmp_path / "home"),
           "RUSTFLAGS": f"--sysroot={library}/usr"}
    check_recipe(command, {**CARGO, ".cargo/config.toml": settings}, tmp_path, env)
