"""The elision checker and the accounts by lock, against what locks.c is built to do."""

import os
import re
from pathlib import Path

import pytest

from tests.programs import BUILD, ROOT
from tests.report.sections import SECOND_WALK, kinds_in

SOURCE = Path(__file__).with_name("locks.c")
SECTIONS = 2 * 1500
FALLBACKS = ["--cores=2", "--tx-fail=0.2"]
PRELOAD = ["-E", f"LD_PRELOAD={BUILD}/examples/elide_pthreads.so"]


@pytest.fixture(scope="module")
def locks(compile_guest):
    return compile_guest(SOURCE.read_text(), "-O2", "-march=armv8.1-a+tme", "-pthread", "-Wl,-z,now")


@pytest.fixture
def check(report_of, locks):
    return lambda case, options=FALLBACKS: report_of(case, options=options, program=locks)


def advice_in(report):
    return {advice["kind"]: advice for advice in report["advice"]}


def functions_in(finding):
    return {frame["function"] for place in finding["places"] for frame in (place, *place["callers"])}


@pytest.mark.parametrize("options", [FALLBACKS, ["--tx-fail=0.2"], ["--schedule=3"], ["--tx-fail=1"]], ids=" ".join)
@pytest.mark.parametrize("case", ["correct", "swpal", "casal", "many"])
def test_correct_lock_has_no_finding(check, case, options):
    report = check(case, options)
    assert report["totals"]["starts"] >= SECTIONS
    assert not report["findings"] and not advice_in(report).keys() & {"lock-read-late", "retries-while-locked"}


@pytest.mark.parametrize("options", [FALLBACKS, ["--tx-fail=0.2"]], ids=" ".join)
@pytest.mark.parametrize("case", ["swpa", "casa", "load-barrier", "exclusives"])
def test_acquire_alone_is_no_barrier(check, case, options):
    [finding] = check(case, options)["findings"]
    assert finding["kind"] == "fallback-without-barrier" and "the_lock" in finding["message"]
    assert {case.replace("-", "_"), "section"} <= functions_in(finding)


@pytest.mark.parametrize("case, lock", [("not-read", "the_lock"), ("other-read", "the_lock"),
                                        ("many-not-read", "many_locks")])
def test_lock_that_is_not_read_is_named(check, case, lock):
    [finding] = check(case)["findings"]
    assert finding["kind"] == "lock-not-read" and lock in finding["message"] and "enter" in functions_in(finding)


def test_missing_unlock_is_found(check):
    [finding] = check("forgets", [])["findings"]
    assert finding["kind"] == "missing-unlock" and "the_lock" in finding["message"]


@pytest.mark.parametrize("case, kind, words", [
    ("late", "lock-read-late", "the_lock"), ("hurries", "retries-while-locked", "the_lock"),
    ("calls", "rarely-commits", "getppid"), ("counts", "hot-word", "total.*counter"),
    ("restores", "hot-word", "total.*already has")])
def test_advice_is_no_finding(check, case, kind, words):
    report = check(case, FALLBACKS if case in ("late", "hurries") else ["--cores=2"])
    assert re.search(words, advice_in(report)[kind]["message"]) and not report["findings"]


def test_exploring_fails_on_a_finding(tmemu, locks):
    outcome = tmemu("--explore=5", "--fail-on-finding", locks, "swpa")
    assert outcome.status == 1 and "fallback-without-barrier" in outcome.stderr
    assert tmemu("--explore=3", "--fail-on-finding", locks, "correct").status == 0


def test_accounts_of_a_lock_add_up(check):
    report = check("correct")
    [lock], totals = report["locks"], report["totals"]
    assert (lock["label"], lock["sections"], lock["elided"] + lock["fallbacks"]) == ("the_lock", SECTIONS, SECTIONS)
    assert (lock["attempts"], lock["elided"]) == (totals["starts"], totals["commits"])
    assert lock["lock_word_failures"] + lock["data_failures"] + lock["other_failures"] == totals["failures"]
    assert lock["other_failures"] == totals["causes"]["injected"] and lock["lock_word_failures"] > lock["data_failures"]
    # The section's loop has 30 turns of at least 4 instructions.
    assert 120 <= lock["locked_instructions"] / lock["fallbacks"] <= 400
    assert all(120 <= bucket["to"] and bucket["from"] <= 400 for bucket in lock["histograms"]["instructions"])


def test_pauses_do_not_change_the_length_of_a_transaction(check):
    totals = [check("correct", options)["totals"] for options in ([], ["--cores=2"], ["--schedule=3"])]
    assert len({each["committed_instructions"] / each["commits"] for each in totals}) == 1


def test_heap_data_is_named_by_its_allocation(check):
    data = advice_in(check("heap", ["--cores=2"]))["hot-word"]["places"][0]["data"]
    assert (data["offset"], data["allocation"]["size"], data["allocation"]["function"]) == (128, 256, "allocate_cells")


def test_report_says_when_threads_seldom_overlapped(report_of, locks):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert report_of("contention")["overlap"]["seldom"]
    finally:
        os.sched_setaffinity(0, cores)
    assert not report_of("correct", options=["--cores=2"], program=locks)["overlap"]["seldom"]


LIBRARY = r"""
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <map>
#include <mutex>
#include <shared_mutex>
#include <thread>
#include <vector>

alignas(64) std::mutex queue_lock;
alignas(64) std::shared_mutex table_lock;
alignas(64) std::recursive_mutex sum_lock;
alignas(64) std::condition_variable has_work;
alignas(64) std::deque<int> queue;
alignas(64) std::map<int, long> table;
alignas(64) long sum;

static void consume()
{
    for (;;) {
        std::unique_lock held(queue_lock);
        has_work.wait(held, [] { return !queue.empty(); });
        int job = queue.front();
        queue.pop_front();
        held.unlock();
        if (job < 0)
            return;
        { std::unique_lock writing(table_lock); table[job % 50] += job; table[50] -= job; }
        long balance = 0;
        { std::shared_lock reading(table_lock); for (auto [key, value] : table) balance += value; }
        std::scoped_lock twice(sum_lock);
        std::scoped_lock again(sum_lock);
        sum += job + 1000000 * balance;
    }
}

int main()
{
    std::vector<std::thread> threads;
    for (int i = 0; i < 4; i++)
        threads.emplace_back(consume);
    for (int job = 0; job < 2004; job++) {
        { std::scoped_lock held(queue_lock); queue.push_back(job < 2000 ? job : -1); }
        has_work.notify_one();
    }
    for (auto &thread : threads)
        thread.join();
    std::scoped_lock held(queue_lock);
    std::printf("%ld %d\n", sum, queue_lock.try_lock());
}
"""


@pytest.mark.parametrize("options", [[], ["--cores=4"], ["--schedule=1", "--weak-memory"]], ids=" ".join)
def test_preloaded_library_elides_the_locks_of_the_cxx_library(tmemu, report_of, compile_guest, options):
    program = compile_guest(LIBRARY, "-std=c++17", "-pthread", "-lstdc++", language="c++")
    assert tmemu(*options, *PRELOAD, program).stdout == f"{sum(range(2000))} 0\n"
    report = report_of(options=[*options, *PRELOAD], program=program)
    assert {lock["label"] for lock in report["locks"] if lock["elided"] > 100} >= {"queue_lock", "table_lock"}
    assert set(kinds_in(report)) <= {"never-commits", "false-sharing"}


def test_manuals_fix_makes_elision_pay(tmemu, compile_guest):
    def milliseconds(source, *options):
        outcome = tmemu("--cores=16", *options, compile_guest(source, "-O2", "-pthread", "-DVOTES=4800"))
        return float(re.fullmatch(r"4800 votes on 16 cores in (.*) ms\n", outcome.stdout)[1])

    _, _, walk = (ROOT / "docs" / "debugging.md").read_text().partition(SECOND_WALK)
    source = fixed = (ROOT / "examples" / "votes.c").read_text()
    for patch in re.findall(r"```diff\n(.*?)```", walk, re.DOTALL):
        old, new = ("".join(line[1:] for line in patch.splitlines(True) if line[0] != sign) for sign in "+-")
        assert old in fixed
        fixed = fixed.replace(old, new)
    # These are modelled times, which are the same on every host.
    assert 3 * milliseconds(fixed, *PRELOAD) < min(milliseconds(source, *PRELOAD), milliseconds(fixed))
