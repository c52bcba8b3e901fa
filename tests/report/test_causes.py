"""Counts, sites, culprits and findings, against what sections.c is built to do."""

import json
import re
import signal

import pytest

from tests.programs import GUEST_CC, run
from tests.report.sections import ROUNDS, TRIES, kinds_in, line_of, lines_in

TIERS = [[], ["--hot-threshold=1", "--verify-ir"], ["--interpret"]]
STATUSES = {"system-call": 0x80000, "cancel": 0x10007, "fault": 0x80000, "instruction": 0x80000,
            "read-set-full": 0x100000, "write-set-full": 0x100000, "nesting": 0x200000, "breakpoint": 0x400000,
            "shared-memory": 0x40000}


def causes_in(counts):
    return {cause: count for cause, count in counts["causes"].items() if count}


@pytest.mark.parametrize("options", TIERS, ids=["usual", "optimised", "interpreted"])
def test_each_lasting_cause_is_traced_to_its_line(report_of, options):
    report = report_of(*STATUSES, options=[*options, "--tx-read-set=64K", "--tx-write-set=38K"])
    [site] = report["sites"]
    assert (site["starts"], site["commits"]) == (ROUNDS * len(STATUSES), 0)
    assert causes_in(site) == dict.fromkeys(STATUSES, ROUNDS)
    assert lines_in(site)[0] == line_of("start")
    for culprit in site["culprits"]:
        assert culprit["status"] == STATUSES[culprit["cause"]]
        assert lines_in(culprit["place"])[:2] == [line_of(culprit["cause"]), line_of("section")]


@pytest.mark.parametrize("cause", STATUSES)
def test_section_that_always_fails_never_commits(report_of, cause):
    [finding] = report_of(cause)["findings"]
    assert (finding["kind"], finding["count"]) == ("never-commits", ROUNDS) and finding["advice"]
    assert [(place["role"], lines_in(place)[0]) for place in finding["places"]] == [
        ("culprit", line_of(cause)), ("start", line_of("start"))]


def test_system_call_is_named_with_its_library(report_of):
    [culprit] = report_of("system-call")["sites"][0]["culprits"]
    place = culprit["place"]
    assert (culprit["system_call"], place["function"], place["module"]) == ("getppid", "getppid", "libc.so.6")
    assert place["instruction"] == "svc #0"


def test_full_set_names_the_first_byte_that_did_not_fit(report_of):
    [site] = report_of("write-set-full", options=["--tx-write-set=64K"])["sites"]
    data = site["culprits"][0]["place"]["data"]
    assert (data["symbol"], data["offset"]) == ("table", 65536)
    assert site["write_set"] == {"mean": 1025, "largest": 1025, "capacity": 1024}
    # Each turn of the loop has at least a store, an addition and a branch.
    assert 3 * 1024 <= site["wasted_instructions"] / ROUNDS <= 6 * 1024


def test_logged_read_is_blamed_although_it_is_refused_later(report_of):
    [culprit] = report_of("shared-memory-late")["sites"][0]["culprits"]
    assert (culprit["cause"], lines_in(culprit["place"])[0]) == ("shared-memory", line_of("shared-memory"))


def test_signal_is_no_finding(report_of):
    report = report_of("signal")
    assert causes_in(report["totals"]) == {"signal": ROUNDS * TRIES} and not report["findings"]
    assert lines_in(report["sites"][0]["culprits"][0]["place"])[0] == line_of("signal")


def test_sets_are_counted_in_granules(report_of):
    [plain], [sized] = (report_of(case)["sites"] for case in ("count", "sizes"))
    # Both read the lock and the stack. The first also reads and writes its counter.
    assert sized["write_set"]["largest"] == sized["write_set"]["mean"] == plain["write_set"]["largest"] - 1 + 5
    assert sized["read_set"]["largest"] == sized["read_set"]["mean"] == plain["read_set"]["largest"] - 1 + 30


def test_inactive_elements_are_in_no_set(report_of):
    # The names are equally long, so that the stack lies in the same granules.
    [plain], [masked] = (report_of(case, options=["-cpu", "max"])["sites"] for case in ("count", "lanes"))
    assert (masked["commits"], masked["read_set"], masked["write_set"]) == (
        ROUNDS, plain["read_set"], plain["write_set"])


def test_one_large_transaction_among_many_is_the_largest(report_of):
    [site] = report_of("larger-once")["sites"]
    assert site["read_set"]["largest"] > 30 > 10 > site["read_set"]["mean"] and site["write_set"]["largest"] > 5


@pytest.mark.parametrize("options", [["-O0"], ["-fomit-frame-pointer"], ["-static"],
                                     ["-fno-asynchronous-unwind-tables", "-fno-unwind-tables"]], ids=" ".join)
def test_sites_are_told_apart_by_caller(report_of, build_sections, options):
    report = report_of("two-callers", program=build_sections(*options))
    bad, good = report["sites"]
    assert bad["address"] == good["address"]
    assert (bad["starts"], bad["commits"], lines_in(bad)[2]) == (2 * ROUNDS, 0, line_of("bad-caller"))
    assert (good["starts"], good["commits"], lines_in(good)[2]) == (6 * ROUNDS, 6 * ROUNDS, line_of("good-caller"))
    assert kinds_in(report) == ["never-commits"]


def test_stripped_program_has_module_and_offset(report_of, build_sections, sections):
    named = report_of("cancel")["sites"][0]["culprits"][0]["place"]
    place = report_of("cancel", program=build_sections("-s"))["sites"][0]["culprits"][0]["place"]
    assert (place["function"], place["file"], place["label"]) == (None, None, f"sections+{place['module_offset']}")
    outside = run(["aarch64-linux-gnu-addr2line", "-ie", sections, place["module_offset"]]).stdout
    assert f"sections.c:{named['line']}" in outside


def test_separate_debug_file_is_used(report_of, sections, tmp_path):
    for step in (["--only-keep-debug", sections, "it.debug"], ["-S", "--add-gnu-debuglink=it.debug", sections, "it"]):
        assert run(["aarch64-linux-gnu-objcopy", *step], cwd=tmp_path).status == 0
    place = report_of("cancel", program="./it")["sites"][0]["culprits"][0]["place"]
    assert (place["function"], place["line"]) == ("cancel", line_of("cancel"))


def test_unloaded_libraries_keep_their_own_names(report_of, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.c").write_text('void section(void) { __asm__("dsb sy"); }')
        assert run([GUEST_CC, "-g", "-shared", f"{name}.c", "-o", f"{name}.so"], cwd=tmp_path).status == 0
    [site] = report_of("libraries", "./a.so", "./b.so")["sites"]
    places = [(each["count"], each["place"]["module"], each["place"]["label"]) for each in site["culprits"]]
    assert sorted(places) == [(ROUNDS, f"{name}.so", f"section at {name}.c:1") for name in "ab"]


def test_callers_are_right_after_longjmp(report_of):
    [culprit] = report_of("after-jump")["sites"][0]["culprits"]
    assert lines_in(culprit["place"])[:2] == [line_of("after-jump"), line_of("section")]


@pytest.mark.parametrize("options", TIERS, ids=["usual", "optimised", "interpreted"])
@pytest.mark.parametrize("case, mark, offset, is_false, is_committed", [
    ("same-bytes", "store-first", 0, False, False), ("other-bytes", "store-second", 8, True, False),
    ("other-bytes-committed", "store-second", 8, True, True), ("kernel", "read", 0, False, False),
    ("other-bytes-sve", "sve", 8, True, False)])
def test_conflict_has_both_sides(report_of, options, case, mark, offset, is_false, is_committed):
    report = report_of(case, options=["-cpu", "max", *options])
    culprit = report["sites"][0]["culprits"][0]
    ours, theirs = culprit["place"], culprit["other"]
    assert (culprit["cause"], culprit["false_sharing"]) == ("conflict", is_false)
    assert (ours["thread"], ours["access"], ours["size"], ours["line"]) == (1, "read", 8, line_of("victim"))
    assert (theirs["thread"], theirs["access"], theirs["site"] is not None) == (2, "write", is_committed)
    assert lines_in(theirs)[0] == line_of(mark) and line_of("attack") in lines_in(theirs)
    assert [(side["data"]["symbol"], side["data"]["offset"]) for side in (ours, theirs)] == [
        ("neighbours", 0), ("neighbours", offset)]
    assert report["threads"][0]["failed_by"] == [{"thread": 2, "count": culprit["count"]}]
    assert kinds_in(report) == ["false-sharing"] * is_false


@pytest.mark.parametrize("case, granule, is_false", [("both-committed", 64, False), ("across-granules", 64, True),
                                                     ("next-granule", 256, True), ("same-bytes", 256, False)])
def test_false_sharing_goes_by_bytes(report_of, case, granule, is_false):
    report = report_of(case, options=[f"--granule={granule}"])
    assert report["totals"]["causes"]["conflict"] >= ROUNDS and kinds_in(report) == ["false-sharing"] * is_false


@pytest.mark.parametrize("options", [[], ["--tx-fail=1"], ["--tx-fail=0.5:size"], ["--tx-fail=0.5:mem"]], ids=str)
@pytest.mark.parametrize("case", ["contention", "first-time", "only-once"])
def test_correct_program_has_no_finding(report_of, case, options):
    report = report_of(case, options=options)
    totals = report["totals"]
    assert not report["findings"] and totals["starts"] == totals["commits"] + totals["failures"] > 0
    for name in ("commits", "failures"):
        assert sum(sum(thread[name]) for thread in report["threads"]) == totals[name]


def test_retry_without_rtry_is_a_finding(report_of):
    findings = {finding["kind"]: finding for finding in report_of("retrying")["findings"]}
    assert findings["retries-without-rtry"]["count"] == ROUNDS * (TRIES - 1)
    assert [lines_in(place)[0] for place in findings["retries-without-rtry"]["places"]] == [
        line_of("start"), line_of("system-call")]


def test_fallback_without_a_lock_is_no_retry(report_of):
    assert kinds_in(report_of("no-lock")) == ["never-commits"]


@pytest.mark.parametrize("case, status", [("unlocked-twice", -signal.SIGILL),
                                          ("unlocked-twice-handled", signal.SIGILL)])
def test_commit_outside_a_transaction_is_a_finding(report_of, case, status):
    [finding] = report_of(case, status=status)["findings"]
    assert finding["kind"] == "commit-outside-transaction"
    assert lines_in(finding["places"][0])[:2] == [line_of("commit"), line_of("second-unlock")]


def test_commit_outside_a_transaction_is_explained_without_a_report(tmemu, sections):
    outcome = tmemu(sections, "unlocked-twice")
    assert outcome.status == -signal.SIGILL and "TCOMMIT outside a transaction" in outcome.stderr
    assert f"by unlocked_twice at sections.c:{line_of('second-unlock')}" in outcome.stderr


def test_log_has_each_event_in_order(tmemu, sections):
    lines = tmemu("-d", "tme", sections, "first-time").stderr.splitlines()
    assert [line.split()[3] for line in lines] == ["start", "failure"] + ["start", "commit"] * (ROUNDS - 1)
    assert lines[0].startswith(f"tme: thread 1 start in enter at sections.c:{line_of('start')}, from repeat")
    assert re.match(r"tme: thread 1 failure 0x80000 \(system-call\).*getppid.*call_the_first_time", lines[1])


def test_guest_cannot_tell_that_it_is_recorded(tmemu, sections):
    plain, recorded = (tmemu(*options, sections, "flags", "descriptor") for options in ([], ["--report=report.json"]))
    assert recorded.stdout == plain.stdout and plain.stdout.startswith("0\n")


COUNTERS = r"""
#include <arm_acle.h>
#include <pthread.h>
#include <stdio.h>

static _Alignas(64) volatile long counters[8];
static _Alignas(64) long starts, commits, conflicts;

static void *count(void *id)
{
    long own_starts = 0, own_commits = 0;
    while (own_commits < 20000 || __atomic_load_n(&conflicts, __ATOMIC_RELAXED) < 100) {
        own_starts++;
        if (__tstart() == 0) {
            counters[(long)id] STORE own_starts;
            __tcommit();
            own_commits++;
        } else {
            __atomic_fetch_add(&conflicts, 1, __ATOMIC_RELAXED);
        }
    }
    __atomic_fetch_add(&starts, own_starts, __ATOMIC_RELAXED);
    __atomic_fetch_add(&commits, own_commits, __ATOMIC_RELAXED);
    return id;
}

int main(void)
{
    pthread_t other;
    pthread_create(&other, NULL, count, (void *)1);
    count(0);
    pthread_join(other, NULL);
    printf("%ld %ld\n", starts, commits);
}
"""


@pytest.mark.parametrize("store", ["+=", "="])
def test_brief_transactions_are_counted_and_blamed_like_others(tmemu, compile_guest, tmp_path, store):
    program = compile_guest(COUNTERS, f"-DSTORE={store}", "-march=armv8-a+tme", "-pthread")
    outcome = tmemu("--report=report.json", program)
    report = json.loads((tmp_path / "report.json").read_text())
    totals = report["totals"]
    assert outcome.stdout == f"{totals['starts']} {totals['commits']}\n"
    assert causes_in(totals) == {"conflict": totals["starts"] - totals["commits"]}
    # At least a test of the status, the store and the commit.
    assert 3 <= totals["committed_instructions"] / totals["commits"] <= 20
    [finding] = report["findings"]
    assert finding["kind"] == "false-sharing"
    assert {place["data"]["offset"] for place in finding["places"] if place["role"] != "start"} == {0, 8}


SOLO = r"""
#include <arm_acle.h>

static _Alignas(64) volatile long cells[8][8];

__attribute__((noipa)) static void enter(int starts)
{
    __asm__ volatile("cbz %w0, 2f; tstart x9; bl 1f; b 2f; 1: ret; 2:" :: "r"(starts) : "x9", "x30", "memory");
}

int main(void)
{
    for (int round = 0; round < 10000; round++) {
        /* By the time that a transaction from the first call commits, the stack shows the second. */
        enter(round % 100 == 0);
        enter(round % 100 != 0);
        for (int i = 0; i < 4; i++)
            cells[round == 5001 ? i : 0][0] = cells[4 + (round == 7001 ? i : 0)][0];
        __tcommit();
    }
}
"""


def test_solo_transactions_have_their_sites_and_sizes(tmemu, compile_guest, tmp_path):
    assert tmemu("--report=report.json", compile_guest(SOLO, "-march=armv8-a+tme")).status == 0
    rare, usual = sorted(json.loads((tmp_path / "report.json").read_text())["sites"], key=lambda site: site["commits"])
    assert [(site["starts"], site["commits"]) for site in (rare, usual)] == [(100, 100), (9900, 9900)]
    # Beside the cells, both read the frame that they began in, and the rare ones write it.
    assert [(site["read_set"]["largest"], site["write_set"]["largest"]) for site in (rare, usual)] == [(2, 2), (5, 4)]
