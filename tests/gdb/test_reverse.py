"""Reverse execution. The past must look just as it did when it was the present."""

import pytest

SCHEDULED = "--schedule=1"
STACK_POINTER = 31


def run_to(guest, symbol):
    client = guest.connect()
    point = f"0,{guest.address_of(symbol):x},4"
    assert client.ask("QPassSignals:1e;1f;2e") == "OK" and client.ask("Z" + point) == "OK"
    thread = client.ask("vCont;c").removeprefix("T05thread:").split(";")[0]
    assert client.ask("z" + point) == "OK" and client.ask(f"Hc{thread}") == "OK"
    return client, thread


@pytest.mark.parametrize("scenario, symbol, steps, options", [
    ("registers", "registers", 400, []),
    ("scalable", "scalable", 12, []),
    ("transaction", "transaction", 60, ["--tx-fail=0"]),
    ("failures", "failures", 80, ["--tx-fail=0"]),
    ("exclusive", "exclusive", 30, ["--stxr-fail=0"]),
    ("kernel", "kernel_start", 100, []),
    ("kernel", "kernel_start", 100, ["--va-bits=48"]),
    ("races", "racing", 300, []),
    ("races", "racing", 300, ["--weak-memory"]),
])
def test_steps_back_retrace_the_steps_forward(start, scenario, symbol, steps, options):
    guest = start(scenario, SCHEDULED, *options)
    client, thread = run_to(guest, symbol)
    places = [guest.address_of(name) for name in ("first", "source", "total", "received")]
    # Other threads write these between two steps of one thread, and so at no one point of its own.
    places = [client.register(STACK_POINTER) - 256] + (places if scenario != "races" else [])

    def look():
        return [client.ask("g"), *(client.ask(f"m{place:x},100") for place in places)]

    def step(packet):
        assert client.ask(packet).startswith(f"T05thread:{thread};")
        return look()

    states = [look()] + [step("s") for _ in range(steps)]
    back = [states[-1]]
    while back[-1] != states[0] and len(back) <= steps:
        back.append(step("bs"))
    # A step forward can begin an instruction that never ends, such as one that fails its transaction.
    assert len(back) > 0.9 * steps and all(state in states for state in back) and back[-1] == states[0]
    assert [step("s") for _ in back[1:]] == back[-2::-1]


def test_a_watchpoint_leads_back_to_a_store_of_a_thread_that_has_ended(start, tmemu, debuggee, expect):
    guest = start("races", "--schedule=3")
    text = guest.gdb("break printf", "continue", "delete", "watch *(long *)&total", "reverse-continue", "backtrace",
                     "info threads", "delete", "break *raced", "ignore 3 1000", "reverse-continue",
                     "info breakpoints", "delete", "continue")
    expect(text, "Old value", "#0 .* race ", "in the past", "No more reverse-execution history", "already hit 99 times",
           "exited normally")
    assert guest.finish().stdout == tmemu("--schedule=3", debuggee, "races", "gdb.pid").stdout


def test_the_past_of_a_transaction_holds_its_own_stores(start, expect):
    guest = start("transaction", SCHEDULED, "--tx-fail=0")
    text = guest.gdb("break *transaction_end", "continue", "break *nested", "reverse-continue", "info threads",
                     "print (long)first", "print (long)second", "watch *(long *)&first", "reverse-continue",
                     "delete", "continue")
    expect(text, "Breakpoint 2, ", "at depth 2", r"\$1 = 42", r"\$2 = 2", "Old value = 42\nNew value = 1\n",
           "exited normally")
    assert guest.finish().stdout == "status 0 first 42 second 43\n"


def test_what_the_kernel_changed_comes_back_and_output_is_not_repeated(start, expect):
    guest = start("kernel", SCHEDULED)
    look = ["print (char *)&received", "print (char *)mapped", "print/d ((char *)mapped)[4096]"]
    text = guest.gdb("break *kernel_end", "continue", "break *kernel_start", "reverse-continue", *look,
                     "set *(char *)&received = 1", "continue", *look, "continue")
    expect(text, '"old"', '"mapped"', r"\$3 = 0", "Cannot access memory", "Breakpoint 1, ", '"new"',
           "error: Cannot access memory", r"\$6 = 120", "exited normally")
    assert guest.finish().stdout == "said once\n"


def test_a_fault_is_reported_again_on_the_way_forward(start, expect):
    guest = start("fault", SCHEDULED)
    text = guest.gdb("continue", "rwatch *(long *)&first", "reverse-continue", "delete", "continue", "continue")
    expect(text, "received signal SIGSEGV", "Value = 1", "received signal SIGSEGV", "terminated with signal SIGSEGV")


def test_a_signal_handler_can_be_left_backward(start, expect):
    guest = start("signals", SCHEDULED)
    text = guest.gdb("handle SIGUSR1 nostop noprint", "break on_signal", "continue", "reverse-stepi", "x/i $pc",
                     "stepi", "kill")
    expect(text, "Breakpoint 1, ", r"\bsvc\b", "Breakpoint 1, on_signal")


def test_detaching_in_the_past_goes_on_from_the_present(start):
    guest = start("plain", SCHEDULED)
    text = guest.gdb("break *plain_end", "continue", "break triple", "reverse-continue", "detach")
    assert "triple (value=value@entry=4999)" in text
    assert guest.finish().stdout == "first 42\n"


def test_a_short_history_says_where_it_ends(start, tmp_path, expect):
    guest = start("plain", SCHEDULED, env={"QEMU_GDB": f"{tmp_path}/stub,history=1"})
    text = guest.gdb("break *plain_end", "continue", "reverse-continue", "print $pc != &_start", "continue",
                     "print (long)total", "continue")
    expect(text, "history=MIB", "No more reverse-execution history", r"\$1 = 1", "Breakpoint 1, ", r"\$2 = 37492500",
           "exited with code 07")


@pytest.mark.parametrize("options, setting, remedy", [([], "", "--schedule=SEED"),
                                                      ([SCHEDULED], ",history=0", "leave ,history=0 out")])
def test_without_a_recording_it_is_refused_with_the_remedy(start, tmp_path, expect, options, setting, remedy):
    guest = start("plain", *options, env={"QEMU_GDB": f"{tmp_path}/stub{setting}"})
    expect(guest.gdb("break *plain_end", "continue", "reverse-stepi", "continue"), remedy, "exited with code 07")


@pytest.mark.parametrize("options", [["-g", "stub,history=3", SCHEDULED], ["-g", "stub,history=4"]])
def test_a_bad_size_is_refused(tmemu, debuggee, options):
    outcome = tmemu(*options, debuggee)
    assert outcome.status == 125 and "history=" in outcome.stderr
