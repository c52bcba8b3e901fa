"""When the report is written, and where."""

import contextlib
import json
import os
import signal
import subprocess

import pytest

from tests.programs import TMEMU, plain_environment
from tests.report.sections import ROUNDS, kinds_in


def reports_in(folder):
    return {path.name: json.loads(path.read_text()) for path in folder.glob("*.json")}


@contextlib.contextmanager
def started(folder, *arguments):
    with subprocess.Popen([TMEMU, *arguments], cwd=folder, env=plain_environment(), stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"ready\n"
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize("cases, status, ending", [
    (["3"], 3, "exited with status 3"), (["abort"], -signal.SIGABRT, "was killed by SIGABRT"),
    (["close-all"], 0, "exited with status 0"), (["exec", "/bin/true"], 0, "executed another program"),
    (["exec", "/nowhere"], 0, "exited with status 0"), (["fork-idle"], 0, "exited with status 0")])
def test_report_is_written_however_the_guest_ends(report_of, tmp_path, cases, status, ending):
    report = report_of("count", *cases, status=status)
    assert (report["format"], report["ending"], report["totals"]["commits"]) == (1, ending, ROUNDS)
    assert list(reports_in(tmp_path)) == ["report.json"]


@pytest.mark.parametrize("case", ["wait", "loop"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_report_is_written_on_a_signal(tmp_path, sections, case, number):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the guest would inherit that this signal is ignored")
    with started(tmp_path, "--report=report.json", sections, "count", "busy-thread", case) as child:
        child.send_signal(number)
        assert child.wait(30) == -number
    report = reports_in(tmp_path)["report.json"]
    assert report["ending"] == f"was killed by {number.name}" and report["totals"]["commits"] == ROUNDS


def test_text_survives_the_closing_of_standard_error(tmemu, sections):
    assert f"{ROUNDS} starts, {ROUNDS} commits" in tmemu("--report", sections, "count", "close-all").stderr


def test_program_without_transactions_has_a_report(report_of):
    report = report_of()
    assert (report["sites"], report["findings"], report["totals"]["starts"]) == ([], [], 0)


def test_each_child_has_its_own_report_even_beside_a_busy_thread(report_of, tmp_path):
    parent = report_of("count", "busy-thread", "fork")
    children = {name: report for name, report in reports_in(tmp_path).items() if name != "report.json"}
    assert parent["totals"]["commits"] == ROUNDS
    assert all(name == f"report.{report['pid']}.json" for name, report in children.items())
    assert sorted(report["totals"]["starts"] for report in children.values()) == list(range(1, ROUNDS + 1))


def test_launcher_leaves_the_file_to_the_program_that_it_executes(report_of, sections, tmp_path):
    assert report_of("exec", sections, "count")["totals"]["commits"] == ROUNDS
    assert list(reports_in(tmp_path)) == ["report.json"]


def test_each_program_of_a_process_has_its_own_report(report_of, sections, tmp_path):
    pid = report_of("count", "exec", sections, "only-once", "exec", sections, "cancel")["pid"]
    counts = {name: (each["totals"]["commits"], each["totals"]["failures"])
              for name, each in reports_in(tmp_path).items()}
    assert counts == {"report.json": (ROUNDS, 0), f"report.{pid}.json": (0, 1), f"report.{pid}-2.json": (0, ROUNDS)}


def test_new_run_replaces_the_file_unless_it_is_in_use(tmemu, sections, tmp_path):
    (tmp_path / "report.json").write_text("stale" * 10000)
    with started(tmp_path, "--report=report.json", sections, "count", "wait") as first:
        assert "another process is writing" in tmemu("--report=report.json", sections, "cancel").stderr
        first.terminate()
        first.wait(30)
    reports = reports_in(tmp_path)
    assert reports.pop("report.json")["pid"] == first.pid
    assert [kinds_in(report) for report in reports.values()] == [["never-commits"]]


def test_runs_that_share_the_variable_keep_all_their_reports(tmemu, sections, tmp_path):
    for _ in range(3):
        assert tmemu(sections, "count", env={"TMEMU_OPTIONS": "--report=report.json"}).status == 0
    assert len({report["pid"] for report in reports_in(tmp_path).values()}) == 3


@pytest.mark.parametrize("path", ["missing/report.json", "."])
def test_unwritable_file_is_refused_before_the_guest_starts(tmemu, sections, path):
    outcome = tmemu(f"--report={path}", sections, "descriptor")
    assert (outcome.status, outcome.stdout, outcome.stderr.count("\n")) == (125, "", 1)
    assert "cannot be written" in outcome.stderr


def test_report_that_does_not_fit_goes_to_standard_error(tmemu, sections):
    said = tmemu("--report=/dev/full", sections, "cancel").stderr
    assert "No space left" in said and "never-commits" in said


@pytest.mark.parametrize("cases, status", [(["count"], 0), (["cancel"], 1), (["cancel", "3"], 3),
                                           (["cancel", "exec", "SELF", "count"], 1)])
def test_finding_fails_a_run_that_would_pass(tmemu, sections, cases, status):
    cases = [sections if case == "SELF" else case for case in cases]
    assert tmemu("--report=report.json", "--fail-on-finding", sections, *cases).status == status
    alone = tmemu("--fail-on-finding", sections, *cases)
    assert (alone.status, "never-commits" in alone.stderr, bool(alone.stderr)) == (status, bool(status), bool(status))


def test_later_threads_share_a_row(report_of):
    threads = report_of("many-threads")["threads"]
    assert (len(threads), threads[-1]["and_later"]) == (127, True)
    assert sum(sum(thread["commits"]) for thread in threads) == 300


def test_memory_does_not_grow_with_the_run(tmp_path, sections):
    def kilobytes(*cases):
        command = [TMEMU, f"--report={tmp_path}/report.json", sections, *cases]
        _, status, usage = os.wait4(os.posix_spawn(TMEMU, command, plain_environment()), 0)
        assert status == 0
        return usage.ru_maxrss

    assert kilobytes(*["flags"] * 10, "count-long") < kilobytes("flags", "count") + 2048
