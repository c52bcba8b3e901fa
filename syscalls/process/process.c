#include "syscalls/process/process.h"

#include "support/lock.h"
#include "syscalls/tool.h"

#include <sys/prctl.h>

const LinuxOptions *linux_options;
GuestProgram guest_program;
_Thread_local GuestThread *current_thread;

static GuestProcess first_process = { .actions = &first_process.own_actions, .thread_count = 1 };
static Lock lock; /* Calls are made under it that concern the process itself, so no stand-in can hold it. */

GuestProcess *current_process(void)
{
    return current_thread ? current_thread->process : &first_process;
}

void process_lock(void)
{
    lock_take_in_person(&lock);
}

void process_unlock(void)
{
    lock_release_in_person(&lock);
}

void process_recover_lock(const StandIn *stand_in)
{
    lock_recover(&lock, stand_in);
}

void process_exit(int status)
{
    if (current_thread)
        tracee_prepare_exit(current_thread);
    _exit(tools_announce(DEPARTURE_EXIT, status));
}

void process_die_quietly(int signal)
{
    host_signal_raise_by_default(signal);
    /* The first process of a PID namespace is immune to its own signals. */
    _exit(128 + signal);
}

void process_die(const FatalSignal *fatal)
{
    if (current_thread)
        tracee_prepare_exit(current_thread);
    if (SIGNAL_BIT(fatal->info->si_signo) & CORE_SIGNALS) {
        process_lock();
        TOOLS_NOTIFY(crashed, fatal);
        process_unlock();
    }
    tools_announce(DEPARTURE_SIGNAL, fatal->info->si_signo);
    /* The host's core file would describe tmemu, and mislead a debugger for AArch64. A limit of 1 stops pipes too. */
    struct rlimit core;
    getrlimit(RLIMIT_CORE, &core);
    core.rlim_cur = MIN(1, core.rlim_max);
    setrlimit(RLIMIT_CORE, &core);
    process_die_quietly(fatal->info->si_signo);
}

int64_t sys_exit_group(Syscall *call)
{
    process_exit((int)call->args[0]);
}
