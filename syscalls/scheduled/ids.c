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

    RESULT = 1 << SYSCALL_ARGS,
    SIGNALS = RESULT << 1,
    IOPRIO_WHO_USER = 3,
};

/* A bit for each argument that is an id. */
static const uint8_t uses[] = {
    [SYS_getpid] = RESULT,
    [SYS_getppid] = RESULT,
    [SYS_gettid] = RESULT,
    [SYS_setsid] = RESULT,
    [SYS_getpgid] = 1 | RESULT,
    [SYS_getsid] = 1 | RESULT,
    [SYS_setpgid] = 1 | 2,
    [SYS_kill] = 1 | SIGNALS,
    [SYS_tkill] = 1 | SIGNALS,
    [SYS_tgkill] = 1 | 2 | SIGNALS,
    [SYS_rt_sigqueueinfo] = 1 | SIGNALS,
    [SYS_rt_tgsigqueueinfo] = 1 | 2 | SIGNALS,
    [SYS_pidfd_send_signal] = SIGNALS,
    [SYS_pidfd_open] = 1,
    [SYS_wait4] = 1,
    [SYS_waitid] = 2,
    [SYS_prlimit64] = 1,
    [SYS_getpriority] = 2,
    [SYS_setpriority] = 2,
    [SYS_ioprio_get] = 2,
    [SYS_ioprio_set] = 2,
    [SYS_fcntl] = 4,
    [SYS_sched_setparam] = 1,
    [SYS_sched_getparam] = 1,
    [SYS_sched_setscheduler] = 1,
    [SYS_sched_getscheduler] = 1,
    [SYS_sched_setaffinity] = 1,
    [SYS_sched_getaffinity] = 1,
    [SYS_sched_setattr] = 1,
    [SYS_sched_getattr] = 1,
    [SYS_sched_rr_get_interval] = 1,
    [SYS_process_vm_readv] = 1,
    [SYS_process_vm_writev] = 1,
    [SYS_migrate_pages] = 1,
    [SYS_move_pages] = 1,
    [SYS_kcmp] = 1 | 2,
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
    first_id = FIRST_ID + (pid_t)draw_number(scheduler_options()->seed);
    last_number = draw_number(seed);
}

pid_t ids_first_process(void)
{
    return first_host_id;
}

Task *ids_find_task(pid_t id)
{
    Task *task = scheduler_tasks();
    while (task && task->id != id)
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
    task->id = id;
}

pid_t id_for_guest(pid_t host_id)
{
    for (const Task *task = scheduler_tasks(); task; task = task->next)
        if (task->host_id == host_id)
            return task->id;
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

static unsigned use_of(const Syscall *call)
{
    size_t number = call->row->host_number;
    int first = (int)call->args[0];

    if ((number == SYS_fcntl && (int)call->args[1] != F_SETOWN) ||
        ((number == SYS_getpriority || number == SYS_setpriority) && first == PRIO_USER) ||
        ((number == SYS_ioprio_get || number == SYS_ioprio_set) && first == IOPRIO_WHO_USER))
        return 0;
    return number < G_N_ELEMENTS(uses) ? uses[number] : 0;
}

int64_t serve_with_host_ids(Syscall *call, int64_t (*serve)(Syscall *call))
{
    unsigned use = use_of(call);

    for (unsigned i = 0; i < SYSCALL_ARGS; i++)
        if (use >> i & 1)
            call->args[i] = id_for_host((pid_t)call->args[i]);
    int64_t result = serve(call);
    if (use & SIGNALS && result == 0 && task_of(call))
        settle_signal(use & 2 ? (pid_t)call->args[1] : 0);
    return use & RESULT && result > 0 ? id_for_guest((pid_t)result) : result;
}
