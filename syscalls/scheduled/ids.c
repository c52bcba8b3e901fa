/*
 * The seed names the first process, and every thread that does not lead a process. Other processes keep the host's
 * ids, by which programs outside the run must find them.
 */
#include "syscalls/scheduled/internal.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/resource.h>

enum {
    /* Linux has no id this high. All of these have seven digits, and so take no more room in a path than the host's. */
    FIRST_ID = 1 << 22,
    ID_COUNT = 10000000 - FIRST_ID,

    IOPRIO_WHO_USER = 3,
};

static pid_t first_host_id, first_id;
static unsigned last_number; /* Counted from FIRST_ID. */

static unsigned draw_number(uint64_t seed)
{
    Random random = random_stream(seed, STREAM_IDS);
    return random_below(&random, ID_COUNT);
}

void ids_init(uint64_t seed, pid_t first_process)
{
    first_host_id = first_process;
    first_id = FIRST_ID + (pid_t)draw_number(scheduler->options.seed);
    last_number = draw_number(seed);
}

pid_t ids_first_process(void)
{
    return first_host_id;
}

Task *ids_find_task(pid_t id)
{
    Task *task = scheduler->tasks;
    while (task && thread_of(task)->id != id)
        task = task->next;
    return task;
}

void ids_name_task(Task *task)
{
    pid_t id = task->host_id == first_host_id ? first_id : task->host_id;

    if (task->host_id != getpid()) {
        do
            id = FIRST_ID + (pid_t)(++last_number % ID_COUNT);
        while (id == first_id || ids_find_task(id));
    }
    thread_of(task)->id = id;
}

pid_t id_for_guest(pid_t host_id)
{
    for (const Task *task = scheduler->tasks; task; task = task->next)
        if (task->host_id == host_id)
            return thread_of(task)->id;
    return host_id == first_host_id ? first_id : host_id;
}

pid_t id_for_host(pid_t id)
{
    if (id == first_id || id == -first_id)
        return id < 0 ? -first_host_id : first_host_id;
    const Task *task = ids_find_task(id);
    return task ? task->host_id : id;
}

void ids_in_signal_for_guest(siginfo_t *info)
{
    if (info->si_code <= 0 && info->si_code != SI_TIMER && info->si_pid == first_host_id)
        info->si_pid = first_id;
}

void ids_in_path_for_host(char *path)
{
    if (!g_str_has_prefix(path, "/proc/"))
        return;
    for (char *slash = path; slash; slash = strchr(slash + 1, '/')) {
        char *end, digits[sizeof "-2147483648"];
        long id = g_ascii_isdigit(slash[1]) ? strtol(slash + 1, &end, 10) : 0;
        if (id < FIRST_ID || id >= FIRST_ID + ID_COUNT || (*end && *end != '/'))
            continue;
        size_t length = snprintf(digits, sizeof digits, "%d", id_for_host((pid_t)id));
        memmove(slash + 1 + length, end, strlen(end) + 1);
        memcpy(slash + 1, digits, length);
    }
}

/* For a few calls, another argument decides. */
static bool is_id(const Syscall *call, unsigned index)
{
    int number = call->row->host_number, first = (int)call->args[0];

    if (number == SYS_fcntl)
        return index == 2 && (int)call->args[1] == F_SETOWN;
    if (((number == SYS_getpriority || number == SYS_setpriority) && first == PRIO_USER) ||
        ((number == SYS_ioprio_get || number == SYS_ioprio_set) && first == IOPRIO_WHO_USER))
        return false;
    return call->row->arguments[index].kind == ARG_ID;
}

int64_t serve_with_host_ids(Syscall *call, int64_t (*serve)(Syscall *call))
{
    unsigned traits = call->row->traits;

    for (unsigned i = 0; i < SYSCALL_ARGS; i++)
        if (is_id(call, i))
            call->args[i] = id_for_host((pid_t)call->args[i]);
    int64_t result = serve(call);
    /* A second id is that of the one thread that gets the signal. */
    if (traits & CALL_SIGNALS && result == 0 && task_of(call)) {
        pid_t target = is_id(call, 0) ? MAX((pid_t)call->args[0], 0) : 0;
        await_signal_taken(is_id(call, 1) ? (pid_t)call->args[1] : 0);
        if (target != getpid())
            processes_note_signal(scheduler, target);
    }
    return traits & CALL_GIVES_ID && result > 0 ? id_for_guest((pid_t)result) : result;
}
