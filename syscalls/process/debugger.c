#include "syscalls/process/debugger.h"

#include "syscalls/calls/call.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"
#include "syscalls/process/thread.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>

typedef struct Launch {
    void *(*run)(void *);
    void *argument;
    sem_t started;
} Launch;

static char recall_mark;

static void *launch_thread(void *untyped_launch)
{
    Launch *launch = untyped_launch, copy = { .run = launch->run, .argument = launch->argument };
    SignalSet all = ~(SignalSet)0;

    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &all, NULL, sizeof all);
    thread_name_as_helper();
    sem_post(&launch->started);
    return copy.run(copy.argument);
}

/* With its first thread glibc takes two signals for itself, which the guest must inherit as they were. */
int debugger_start_thread(void *(*run)(void *), void *argument)
{
    Launch launch = { .run = run, .argument = argument };
    SignalAction action;
    SignalSet mask;
    pthread_t id;

    sem_init(&launch.started, 0, 0);
    syscall(SYS_rt_sigaction, SIGNAL_SETXID, NULL, &action, sizeof mask);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, NULL, &mask, sizeof mask);
    int error = pthread_create(&id, NULL, launch_thread, &launch);
    if (!error)
        pthread_detach(id);
    while (!error && sem_wait(&launch.started) != 0)
        continue;
    syscall(SYS_rt_sigaction, SIGNAL_SETXID, &action, NULL, sizeof mask);
    syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, NULL, sizeof mask);
    return error;
}

static bool takes_signals(const GuestThread *thread, uint64_t number, uint64_t fd)
{
    const char *name = linux_syscall_name(number);

    if (!name || !g_str_has_prefix(name, "read"))
        return g_strcmp0(name, "rt_sigtimedwait") == 0;
    g_autofree char *link = g_strdup_printf("/proc/self/task/%d/fd/%d", thread->tid, (int)fd);
    g_autofree char *target = g_file_read_link(link, NULL);
    return g_strcmp0(target, "anon_inode:[signalfd]") == 0;
}

bool debugger_recall(GuestThread *thread, uint64_t number, uint64_t first_argument)
{
    siginfo_t info = { .si_signo = SIGTRAP, .si_code = SI_QUEUE, .si_value.sival_ptr = &recall_mark };

    return !thread->task && !takes_signals(thread, number, first_argument) &&
           syscall(SYS_rt_tgsigqueueinfo, getpid(), thread->tid, info.si_signo, &info) == 0;
}

bool debugger_is_recalling(const siginfo_t *info)
{
    return info->si_code == SI_QUEUE && info->si_value.sival_ptr == &recall_mark;
}

int debugger_open(const char *path)
{
    char buffer[PATH_MAX];
    int64_t result;

    if (proc_open(AT_FDCWD, path, O_RDONLY, &result))
        return (int)result;
    return (int)host_result(open(path_for_host(AT_FDCWD, path, true, buffer), O_RDONLY | O_NONBLOCK | O_NOCTTY));
}

int debugger_read_link(const char *path, char target[PATH_MAX])
{
    char buffer[PATH_MAX];

    if (proc_is_own_exe(AT_FDCWD, path))
        return (int)MIN(g_strlcpy(target, guest_program.path, PATH_MAX), PATH_MAX - 1);
    return (int)host_result(readlink(path_for_host(AT_FDCWD, path, false, buffer), target, PATH_MAX));
}
