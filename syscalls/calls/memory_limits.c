#include "syscalls/calls/memory_limits.h"

#include "syscalls/calls/call.h"
#include "syscalls/loader/initial_stack.h"

#include <inttypes.h>

static const int own_resources[] = { RLIMIT_AS, RLIMIT_DATA };

static bool is_own_resource(uint64_t resource)
{
    return resource == RLIMIT_AS || resource == RLIMIT_DATA;
}

static bool is_set(int resource)
{
    return current_process()->limits_set >> resource & 1;
}

static void set(int resource, struct rlimit limit)
{
    current_process()->limits[resource] = limit;
    current_process()->limits_set |= 1U << resource;
}

static bool is_data_mapping(const GuestMapping *mapping)
{
    return (mapping->flags & (PROT_WRITE | MAPPING_SHARED)) == PROT_WRITE;
}

/* The stack is left out: most of its mapping is room to grow. */
static bool fits(int resource, uint64_t length)
{
    uint64_t limit = current_process()->limits[resource].rlim_cur, used = 0;
    if (!is_set(resource) || limit == RLIM_INFINITY)
        return true;
    for (GuestMapping mapping = { 0 }; guest_memory_next(mapping.end, &mapping);)
        if ((mapping.end <= guest_program.stack_floor || mapping.start >= guest_program.stack_top) &&
            (resource == RLIMIT_AS || is_data_mapping(&mapping)))
            used += mapping.end - mapping.start;
    return length <= limit && used <= limit - length;
}

bool limits_allow(uint64_t length, bool is_data)
{
    return fits(RLIMIT_AS, length) && (!is_data || fits(RLIMIT_DATA, length));
}

void limits_save(GString *text)
{
    for (size_t i = 0; i < G_N_ELEMENTS(own_resources); i++) {
        const struct rlimit *limit = &current_process()->limits[own_resources[i]];
        if (is_set(own_resources[i]))
            g_string_append_printf(text, "%" PRIx64 "/%" PRIx64, limit->rlim_cur, limit->rlim_max);
        g_string_append_c(text, ',');
    }
}

const char *limits_restore(const char *text)
{
    for (size_t i = 0; i < G_N_ELEMENTS(own_resources); i++) {
        char *rest;
        uint64_t soft = strtoull(text, &rest, 16);
        if (*rest == '/')
            set(own_resources[i], (struct rlimit){ soft, strtoull(rest + 1, &rest, 16) });
        text = rest + (*rest == ',');
    }
    return text;
}

void limits_expose(bool expose)
{
    for (size_t i = 0; i < G_N_ELEMENTS(own_resources); i++) {
        struct rlimit host;
        if (!is_set(own_resources[i]) || getrlimit(own_resources[i], &host) != 0)
            continue;
        /* A hard limit cannot be taken back, so it stays as it is. */
        host.rlim_cur = expose ? current_process()->limits[own_resources[i]].rlim_cur : host.rlim_max;
        setrlimit(own_resources[i], &host);
    }
}

static int64_t exchange_own_limit(int resource, const struct rlimit *wanted, struct rlimit *old)
{
    struct rlimit host;
    getrlimit(resource, &host);
    *old = is_set(resource) ? current_process()->limits[resource] : host;
    if (!wanted)
        return 0;
    if (wanted->rlim_cur > wanted->rlim_max)
        return -EINVAL;
    if (wanted->rlim_max > old->rlim_max && geteuid() != 0)
        return -EPERM;
    /* A limit that tmemu inherited binds the host too, so raising it must raise the host's. */
    struct rlimit raised = { MAX(host.rlim_cur, wanted->rlim_cur), MAX(host.rlim_max, wanted->rlim_max) };
    if (setrlimit(resource, &raised) != 0)
        return -errno;
    set(resource, *wanted);
    return 0;
}

static int64_t exchange_limit(pid_t pid, uint32_t resource, uint64_t new_address, uint64_t old_address)
{
    struct rlimit wanted, old;
    if (new_address && !COPY_IN(&wanted, new_address))
        return -EFAULT;
    bool is_self = pid == 0 || pid == getpid();
    int64_t result;
    if (is_self && is_own_resource(resource)) {
        process_lock();
        result = exchange_own_limit((int)resource, new_address ? &wanted : NULL, &old);
        process_unlock();
    } else {
        result = host_result(prlimit(pid, resource, new_address ? &wanted : NULL, &old));
    }
    if (result == 0 && is_self && new_address && resource == RLIMIT_STACK)
        stack_grow_to(wanted.rlim_cur);
    return result != 0 || !old_address || COPY_OUT(old_address, &old) ? result : -EFAULT;
}

int64_t sys_prlimit64(Syscall *call)
{
    return exchange_limit((pid_t)call->args[0], call->args[1], call->args[2], call->args[3]);
}

int64_t sys_getrlimit(Syscall *call)
{
    return call->args[1] ? exchange_limit(0, call->args[0], 0, call->args[1]) : -EFAULT;
}

int64_t sys_setrlimit(Syscall *call)
{
    return call->args[1] ? exchange_limit(0, call->args[0], call->args[1], 0) : -EFAULT;
}
