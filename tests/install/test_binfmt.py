"""
The shipped rule and its flags. Since Linux 6.7 a user namespace can mount a binfmt_misc of its own, and earlier
kernels refuse to. The rule is only ever written there.
"""

import pytest

from tests.namespace import run_privately

NO_BINFMT = 77

# Each argument says what to print or do. Its descriptors show whether the kernel's was left open.
PROBE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/utsname.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    struct utsname names;
    setbuf(stdout, NULL);
    for (char **word = argv + 1; *word; word++) {
        if (!strcmp(*word, "name")) puts(argv[0]);
        else if (!strcmp(*word, "path")) puts((char *)getauxval(AT_EXECFN));
        else if (!strcmp(*word, "fd")) printf("%d\n", dup(0));
        else if (!strcmp(*word, "user")) printf("%d/%lu\n", geteuid(), getauxval(AT_SECURE));
        else if (!strcmp(*word, "getenv")) puts(getenv(*++word) ?: "unset");
        else if (!strcmp(*word, "faked")) uname(&names), puts(strcmp(names.release, "fake") ? "no" : "yes");
        else if (!strcmp(*word, "clearenv")) clearenv();
        else if (!strcmp(*word, "crash")) __builtin_trap();
        else if (!strcmp(*word, "run")) return execv(word[1], word + 2);
        else puts(*word);
    }
}
"""

# The files are in a private tmpfs, so that no set-user-ID program is ever seen outside.
PROLOGUE = f"""
mkdir rules files
mount -t binfmt_misc none rules || exit {NO_BINFMT}
mount -t tmpfs none files
sed -n "s|:/[^:]*:POF$|:$PREFIX/bin/tmemu:$FLAGS|p" "$PREFIX/share/tmemu/binfmt.d/tmemu.conf" >rules/register
cd files
cp "$PROBE" probe
"""


@pytest.fixture(scope="module")
def probe(compile_guest):
    return compile_guest(PROBE, "-static")


@pytest.fixture
def registered(installed, probe, tmp_path):
    def words(flags, script, **options):
        outcome = run_privately(PROLOGUE + script, tmp_path, PREFIX=installed, PROBE=probe, FLAGS=flags, **options)
        if outcome.status == NO_BINFMT:
            pytest.skip(f"this kernel has no binfmt_misc for a user namespace: {outcome.stderr.strip()}")
        assert (outcome.status, outcome.stderr) == (0, "")
        return outcome.stdout.split()

    return words


@pytest.mark.parametrize("flags", ["", "P", "O", "C", "F", "POF", "POCF"])
def test_arguments_are_the_guests(registered, flags):
    name, path, *rest = registered(flags, "bash -c 'exec -a zero ./probe name path fd -version'")
    assert path.endswith("/probe") and name == ("zero" if "P" in flags else path)
    assert rest == ["3", "-version"]


@pytest.mark.parametrize("flags", ["", "POF"])
def test_path_is_never_taken_for_an_option(registered, flags):
    assert registered(flags, "mkdir ./-h; cp probe ./-h; env -- -h/probe path") == ["-h/probe"]


def test_script_may_have_a_guest_interpreter(registered):
    script = "echo '#!./probe name' >script; chmod +x script; ./script path"
    assert registered("POF", script) == ["./probe", "./script", "./script"]


def test_options_come_from_the_environment_and_follow_exec(registered):
    script = "TMEMU_OPTIONS='-r fake' ./probe faked clearenv run probe zero name faked"
    assert registered("POF", script) == ["yes", "zero", "yes"]


def test_flag_f_needs_neither_tmemu_nor_proc_in_a_chroot(registered):
    assert registered("POF", "chroot . /probe name run /probe zero name") == ["/probe", "zero"]


def test_flag_o_runs_what_cannot_be_read(registered):
    script = "chmod 711 probe; setpriv --reuid=1 ./probe user run probe zero name run /proc/self/exe again name"
    assert registered("POF", script, has_two_users=True) == ["1/0", "zero", "again"]


SET_USER_ID = "cp probe privileged; chown 1 privileged; chmod u+s privileged; "


@pytest.mark.parametrize("flags, user", [("POF", "0/0"), ("POCF", "1/1")])
def test_only_flag_c_grants_privileges(registered, flags, user):
    script = SET_USER_ID + "./privileged user; ./probe run probe probe run privileged privileged user"
    assert registered(flags, script, has_two_users=True) == [user, user]


@pytest.mark.parametrize("name, value", [("TMEMU_OPTIONS", "-r fake -D log"), ("QEMU_UNAME", "fake")])
def test_privileged_program_takes_no_options_from_its_user(registered, name, value):
    script = SET_USER_ID + f"export {name}='{value}'; ./privileged faked getenv {name}; ls; ./probe faked"
    assert registered("POCF", script, has_two_users=True) == ["no", "unset", "privileged", "probe", "yes"]


def test_privileged_program_keeps_its_registers_to_itself(registered):
    script = SET_USER_ID + "for p in probe privileged; do (exec ./$p crash 2>$p.out) & wait $! || :; done 2>/dev/null; "
    assert registered("POCF", script + "grep -l x30 *.out", has_two_users=True) == ["probe.out"]
