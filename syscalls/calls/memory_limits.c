#include "syscalls/calls/memory_limits.h"

#include "syscalls/calls/call.h"
#include "syscalls/loader/initial_stack.h"

#include <inttypes.h>
#include <malloc.h>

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

uint64_t linux_take_over_limits(void)
{
    uint64_t least = RLIM_INFINITY;

    for (size_t i = 0; i < G_N_ELEMENTS(own_resources); i++) {
        struct rlimit host;
        if (getrlimit(own_resources[i], &host) != 0)
            continue;
        if (host.rlim_cur < host.rlim_max) {
            set(own_resources[i], host);
            setrlimit(own_resources[i], &(struct rlimit){ host.rlim_max, host.rlim_max });
        }
        least = MIN(least, host.rlim_max);
    }
    if (least == RLIM_INFINITY)
        return 0;
    /* Each further arena would reserve 64 MiB. */
    mallopt(M_ARENA_MAX, 1);
    return least;
}

/* The stack is left out: most of its mapping is room to grow. */
static uint64_t bytes_used(unsigned with, unsigned without)
{
    uint64_t used = guest_memory_total(with, without), floor = guest_program.stack_floor, top = guest_program.stack_top;

    for (GuestMapping piece = { .end = floor }; guest_memory_next(piece.end, &piece) && piece.start < top;)
        if ((piece.flags & (with | without)) == with)
            used -= MIN(used, MIN(piece.end, top) - MAX(piece.start, floor));
    return used;
}

static bool fits(int resource, uint64_t length)
{
    uint64_t limit = current_process()->limits[resource].rlim_cur;
    if (!is_set(resource) || limit == RLIM_INFINITY)
        return true;
    return length <= limit &&
           (resource == RLIMIT_AS ? bytes_used(0, 0) : bytes_used(PROT_WRITE, MAPPING_SHARED)) <= limit - length;
}

bool limits_allow(uint64_t length, bool is_data)
{
    return fits(RLIMIT_AS, length) && (!is_data || fits(RLIMIT_DATA, length));
}

bool limits_allow_writing(uint64_t start, uint64_t length)
{
    uint64_t end = start + length, added = 0;

    for (GuestMapping piece = { .end = start };
         is_set(RLIMIT_DATA) && piece.end < end && guest_memory_next(piece.end, &piece) && piece.start < end;)
        if (!(piece.flags & (PROT_WRITE | MAPPING_SHARED)))
            added += MIN(piece.end, end) - MAX(piece.start, start);
    return added == 0 || fits(RLIMIT_DATA, added);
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
