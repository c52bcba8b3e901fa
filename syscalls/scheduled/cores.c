/* What a program learns of its cores. Under --cores they are the modelled machine's. */
#include "runtime/schedule/cores.h"
#include "syscalls/scheduled/internal.h"

unsigned scheduled_core_count(void)
{
    return scheduler ? scheduler->options.cores : 0;
}

int64_t scheduled_getcpu(Syscall *call)
{
    const unsigned answers[] = { scheduled_core_count() && task_of(call) ? cores_place_of(task_of(call)) : 0, 0 };

    for (unsigned i = 0; i < G_N_ELEMENTS(answers); i++)
        if (call->args[i] && !COPY_OUT(call->args[i], &answers[i]))
            return -EFAULT;
    return 0;
}

/* NULL if the host is to answer. The id is already the host's. */
static Task *task_asked_about(const Syscall *call)
{
    Task *task = call->args[0] ? scheduler->tasks : task_of(call);

    while (call->args[0] && task && task->host_id != (pid_t)call->args[0])
        task = task->next;
    return scheduled_core_count() ? task : NULL;
}

int64_t scheduled_sched_getaffinity(Syscall *call)
{
    const Task *task = task_asked_about(call);
    unsigned size = call->args[1], needed = (scheduled_core_count() + 63) / 64 * sizeof(uint64_t);

    if (!task)
        return serve_as_usual(call);
    if (size < needed || size % sizeof(uint64_t))
        return -EINVAL;
    CoreSet set = cores_affinity_of(task);
    return guest_write(call->args[2], &set, needed) ? (int64_t)needed : -EFAULT;
}

int64_t scheduled_sched_setaffinity(Syscall *call)
{
    Task *task = task_asked_about(call);
    CoreSet set = { 0 };

    if (!task)
        return serve_as_usual(call);
    if (!guest_read(&set, call->args[2], MIN((unsigned)call->args[1], sizeof set)))
        return -EFAULT;
    return cores_set_affinity(task, set) ? 0 : -EINVAL;
}
