/* Takes a system call from the CPU's registers to its handler, and the result back. */
#include "syscalls/calls/call.h"
#include "syscalls/calls/host_pointers.h"
#include "syscalls/calls/kernel_writes.h"
#include "syscalls/calls/large_pages.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/sleep.h"
#include "syscalls/calls/tagged_pointers.h"
#include "syscalls/scheduled/scheduled.h"
#include "syscalls/tool.h"

#include <fcntl.h>

enum {
    NUMBER_REGISTER = 8,
    SVC_SIZE = 4,
    CLOSED_DESCRIPTOR = INT_MAX,
};

static int64_t call_host(Syscall *call)
{
    int64_t result = call->thread->task ? scheduled_host_call(call) : host_call_or_sleep(call);
    if (result >= 0)
        note_kernel_writes(call, result);
    return result;
}

int64_t syscall_forward(Syscall *call)
{
    int64_t error = guest_has_large_pages() ? large_pages_widen(call) : 0;
    if (error)
        return error;
    return needs_host_pointers(call) ? forward_with_host_pointers(call, call_host) : call_host(call);
}

int64_t syscall_not_implemented(Syscall *call)
{
    (void)call;
    return -ENOSYS;
}

int64_t copy_in_text(char *text, size_t capacity, uint64_t address)
{
    enum {
        CHUNK = 128
    }; /* It divides a page, so no chunk reaches into one that the text does not. */
    for (size_t done = 0; done < capacity;) {
        size_t size = MIN(CHUNK - (address + done) % CHUNK, capacity - done);
        if (!guest_read(text + done, address + done, size))
            return -EFAULT;
        const char *end = memchr(text + done, 0, size);
        if (end)
            return end - text;
        done += size;
    }
    return -ENAMETOOLONG;
}

int64_t copy_in_extensible(void *object, size_t size, size_t least_size, uint64_t address, uint64_t guest_size)
{
    uint8_t bytes[HOST_PAGE_SIZE] = { 0 };
    if (guest_size < least_size)
        return -EINVAL;
    if (guest_size > sizeof bytes)
        return -E2BIG;
    if (!guest_read(bytes, address, guest_size))
        return -EFAULT;
    for (size_t i = size; i < guest_size; i++)
        if (bytes[i])
            return -E2BIG;
    memcpy(object, bytes, size);
    return 0;
}

/* Call it once the flags are the host's. */
static bool follows_last_link(const Syscall *call)
{
    for (unsigned i = 0; i < SYSCALL_ARGS; i++) {
        ArgumentKind kind = call->row->arguments[i].kind;
        if (kind == ARG_LINK || (kind == ARG_OPEN_FLAGS && call->args[i] & O_NOFOLLOW) ||
            (kind == ARG_AT_FLAGS && call->args[i] & AT_SYMLINK_NOFOLLOW))
            return false;
    }
    return true;
}

static int64_t handle(Syscall *call)
{
    FOR_TOOLS_WITH (tool, serve_call)
        return tool->serve_call(call);
    return call->row->handler(call);
}

static int64_t handle_with_path(Syscall *call, unsigned index)
{
    char given[PATH_MAX], redirected[PATH_MAX];
    if (copy_in_text(given, sizeof given, call->args[index]) >= 0) {
        TOOLS_NOTIFY(adjust_path, given);
        int folder =
            index > 0 && call->row->arguments[index - 1].kind == ARG_DIRFD ? (int)call->args[index - 1] : AT_FDCWD;
        call->args[index] = (uintptr_t)path_for_host(folder, given, follows_last_link(call), redirected);
        call->path = given;
    }
    int64_t result = handle(call);
    call->path = NULL;
    return result;
}

static int64_t convert_and_handle(Syscall *call)
{
    int path_index = -1;
    if (call->thread->passes_tags)
        strip_argument_tags(call);
    for (int i = 0; i < SYSCALL_ARGS && call->row->arguments[i].kind != ARG_NONE; i++) {
        uint64_t *argument = &call->args[i];
        switch (call->row->arguments[i].kind) {
        case ARG_FD:
        case ARG_DIRFD:
            if (is_own_descriptor((int)*argument))
                *argument = CLOSED_DESCRIPTOR;
            break;
        case ARG_OPEN_FLAGS:
            *argument = open_flags_to_host((int)*argument);
            break;
        case ARG_PAGES:
            *argument = without_tag(*argument);
            break;
        case ARG_MAPPED_PAGES:
            *argument = without_tag(*argument);
            if (!guest_memory_has(*argument, argument[1], 0))
                return -ENOMEM;
            break;
        case ARG_PATH:
        case ARG_LINK:
            path_index = i;
            break;
        default:
            break;
        }
    }
    return path_index < 0 ? handle(call) : handle_with_path(call, path_index);
}

bool syscall_serve(GuestThread *thread)
{
    uint64_t *x = cpu_x(thread->cpu);
    uint32_t number = x[NUMBER_REGISTER];
    Syscall call = { .thread = thread, .row = syscall_row(number) };
    memcpy(call.args, x, sizeof call.args);

    TOOLS_NOTIFY(entering_call, &call, number);
    memcpy(call.args, x, sizeof call.args); /* A debugger may have changed them. */
    int64_t result = -ENOSYS;
    if ((!thread->seccomp.filter || seccomp_admits(&call, number, &result)) && call.row)
        result = convert_and_handle(&call);
    if (result == -EINTR && !signals_interrupt_is_visible(thread)) {
        thread->signals.has_wait_mask = false;
        result = RESULT_RESTART;
    }
    if (result == RESULT_RESTART)
        thread->cpu->core.registers.pc -= SVC_SIZE;
    else if (result != RESULT_NONE && result != RESULT_THREAD_ENDED)
        x[0] = result;
    TOOLS_NOTIFY(left_call, &call, result);
    return result != RESULT_THREAD_ENDED;
}
