/*
 * Invariant: a filter never changes, and lives while a thread or a newer filter refers to it. A thread's `filter` only
 * ever moves to a descendant, under the process's lock. So a thread runs its filters without a lock, even while
 * another's TSYNC adds to them.
 * Tested by tests/guests/seccomp.c.
 */
#include "syscalls/calls/seccomp.h"

#include "syscalls/calls/bpf.h"
#include "syscalls/tool.h"

#include <fcntl.h>
#include <linux/audit.h>
#include <linux/capability.h>
#include <stdio.h>
#include <sys/prctl.h>

enum {
    /* Linux limits a thread's instructions, and counts a few more for each filter. */
    MOST_INSTRUCTIONS = 32768,
    FILTER_PENALTY = 4,
    MOST_ERROR = 4095,
    SIGNAL_FROM_SECCOMP = 1, /* SYS_SECCOMP */
};

typedef struct SeccompFilter {
    struct SeccompFilter *older;
    unsigned references;
    uint32_t length; /* 0 stands for the strict mode. */
    struct sock_filter program[];
} SeccompFilter;

static GQueue threads;

/* ---- Lists of filters, under the process's lock ---- */

static SeccompFilter *hold(SeccompFilter *filter)
{
    if (filter)
        filter->references++;
    return filter;
}

static void release(SeccompFilter *filter)
{
    for (SeccompFilter *older; filter && --filter->references == 0; filter = older) {
        older = filter->older;
        g_free(filter);
    }
}

/* The new filter takes over a reference to `older`. */
static SeccompFilter *new_filter(SeccompFilter *older, const struct sock_filter *program, uint32_t length)
{
    stand_in_enter();
    SeccompFilter *filter = g_malloc(sizeof *filter + length * sizeof *program);
    stand_in_leave();
    *filter = (SeccompFilter){ .older = older, .references = 1, .length = length };
    if (length)
        memcpy(filter->program, program, length * sizeof *program);
    return filter;
}

static bool is_ancestor(const SeccompFilter *ancestor, const SeccompFilter *filter)
{
    while (filter && filter != ancestor)
        filter = filter->older;
    return filter == ancestor;
}

static void enlist(GuestThread *thread)
{
    thread->seccomp.link = (GList){ .data = thread };
    g_queue_push_tail_link(&threads, &thread->seccomp.link);
}

void seccomp_inherit(GuestThread *child, const GuestThread *parent)
{
    child->seccomp.filter = hold(parent->seccomp.filter);
    child->seccomp.owes_no_new_privs = parent->seccomp.owes_no_new_privs;
    enlist(child);
}

void seccomp_forget(GuestThread *thread)
{
    if (thread->seccomp.link.data)
        g_queue_unlink(&threads, &thread->seccomp.link);
    release(thread->seccomp.filter);
}

static bool is_live_sibling(const GuestThread *other, const GuestThread *thread)
{
    return other != thread && other->process == thread->process && other->vcpu;
}

/* A thread that has a filter which this one lacks, or NULL. */
static const GuestThread *find_diverged(const GuestThread *thread)
{
    for (const GList *link = threads.head; link; link = link->next) {
        const GuestThread *other = link->data;
        if (is_live_sibling(other, thread) && !is_ancestor(other->seccomp.filter, thread->seccomp.filter))
            return other;
    }
    return NULL;
}

static void synchronise(const GuestThread *thread, bool has_no_new_privs)
{
    for (const GList *link = threads.head; link; link = link->next) {
        GuestThread *other = link->data;
        if (!is_live_sibling(other, thread))
            continue;
        if (has_no_new_privs)
            other->seccomp.owes_no_new_privs = true;
        release(atomic_exchange(&other->seccomp.filter, hold(thread->seccomp.filter)));
    }
}

/* ---- Installing ---- */

int seccomp_mode(const GuestThread *thread)
{
    const SeccompFilter *filter = thread->seccomp.filter;
    return !filter ? SECCOMP_MODE_DISABLED : filter->length ? SECCOMP_MODE_FILTER : SECCOMP_MODE_STRICT;
}

static int64_t set_strict_mode(GuestThread *thread)
{
    process_lock();
    bool is_free = !thread->seccomp.filter;
    if (is_free)
        thread->seccomp.filter = new_filter(NULL, NULL, 0);
    process_unlock();
    return is_free ? 0 : -EINVAL;
}

static bool is_administrator(void)
{
    struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = { 0 };

    return syscall(SYS_capget, &header, sets) == 0 && sets[0].effective & CAP_TO_MASK(CAP_SYS_ADMIN);
}

static bool has_room_for(const SeccompFilter *filter, size_t length)
{
    for (; filter; filter = filter->older)
        length += filter->length + FILTER_PENALTY;
    return length <= MOST_INSTRUCTIONS;
}

static int64_t add_filter(GuestThread *thread, unsigned flags, uint64_t address)
{
    const unsigned known_flags = SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH | SECCOMP_FILTER_FLAG_LOG |
                                 SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    struct sock_filter program[BPF_MAXINSNS];
    struct sock_fprog given;

    if (flags & ~known_flags)
        return -EINVAL;
    if (!COPY_IN(&given, address))
        return -EFAULT;
    if (given.len == 0 || given.len > BPF_MAXINSNS)
        return -EINVAL;
    bool has_no_new_privs = prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) == 1;
    if (!has_no_new_privs && !is_administrator())
        return -EACCES;
    if (!given.filter)
        return -EINVAL;
    uint64_t program_address = (uintptr_t)given.filter;
    if (!guest_read(program, thread->passes_tags ? untagged(program_address) : program_address,
                    given.len * sizeof *program))
        return -EFAULT;
    if (!bpf_is_valid(program, given.len))
        return -EINVAL;

    int64_t result = 0;
    process_lock();
    const GuestThread *diverged = flags & SECCOMP_FILTER_FLAG_TSYNC ? find_diverged(thread) : NULL;
    if (!has_room_for(thread->seccomp.filter, given.len))
        result = -ENOMEM;
    else if (diverged)
        result = flags & SECCOMP_FILTER_FLAG_TSYNC_ESRCH ? -ESRCH : diverged->id;
    else
        thread->seccomp.filter = new_filter(thread->seccomp.filter, program, given.len);
    if (result == 0 && flags & SECCOMP_FILTER_FLAG_TSYNC)
        synchronise(thread, has_no_new_privs);
    process_unlock();
    return result;
}

static int64_t check_action(uint64_t address)
{
    uint32_t action;

    if (!COPY_IN(&action, address))
        return -EFAULT;
    switch (action) {
    case SECCOMP_RET_KILL_PROCESS:
    case SECCOMP_RET_KILL_THREAD:
    case SECCOMP_RET_TRAP:
    case SECCOMP_RET_ERRNO:
    case SECCOMP_RET_TRACE:
    case SECCOMP_RET_LOG:
    case SECCOMP_RET_ALLOW:
        return 0;
    default:
        return -EOPNOTSUPP;
    }
}

int64_t sys_seccomp(Syscall *call)
{
    unsigned flags = call->args[1];

    switch ((unsigned)call->args[0]) {
    case SECCOMP_SET_MODE_STRICT:
        return flags || call->args[2] ? -EINVAL : set_strict_mode(call->thread);
    case SECCOMP_SET_MODE_FILTER:
        return add_filter(call->thread, flags, call->args[2]);
    case SECCOMP_GET_ACTION_AVAIL:
        return flags ? -EINVAL : check_action(call->args[2]);
    default:
        return -EINVAL;
    }
}

int64_t seccomp_set_mode(GuestThread *thread, uint64_t mode, uint64_t program_address)
{
    if (mode == SECCOMP_MODE_STRICT)
        return set_strict_mode(thread);
    return mode == SECCOMP_MODE_FILTER ? add_filter(thread, 0, program_address) : -EINVAL;
}

/* ---- Filtering ---- */

/* The lowest action wins, as a signed number, and of equal ones the newest filter's. */
static uint32_t run_filters(const SeccompFilter *filter, const struct seccomp_data *data)
{
    uint32_t verdict = SECCOMP_RET_ALLOW;

    for (; filter; filter = filter->older) {
        uint32_t own = bpf_run(filter->program, data);
        if ((int32_t)(own & SECCOMP_RET_ACTION_FULL) < (int32_t)(verdict & SECCOMP_RET_ACTION_FULL))
            verdict = own;
    }
    return verdict;
}

static void kill_thread(Syscall *call, const siginfo_t *info)
{
    if (call->thread->process->thread_count == 1)
        process_die(&(FatalSignal){ .info = info, .cpu = call->thread->cpu });
    call->row = syscall_row(GUEST_NR_exit);
}

static bool is_allowed_in_strict_mode(uint32_t number)
{
    return number == GUEST_NR_read || number == GUEST_NR_write || number == GUEST_NR_exit ||
           number == GUEST_NR_rt_sigreturn;
}

static siginfo_t describe_refusal(const struct seccomp_data *data, uint32_t verdict)
{
    siginfo_t info;

    memset(&info, 0, sizeof info);
    info.si_signo = SIGSYS;
    info.si_code = SIGNAL_FROM_SECCOMP;
    info.si_errno = (int)(verdict & SECCOMP_RET_DATA);
    memcpy(&info.si_call_addr, &data->instruction_pointer, sizeof info.si_call_addr);
    info.si_syscall = data->nr;
    info.si_arch = data->arch;
    return info;
}

bool seccomp_admits(Syscall *call, uint32_t number, int64_t *result)
{
    GuestThread *thread = call->thread;
    const SeccompFilter *filter = thread->seccomp.filter;

    if (thread->seccomp.owes_no_new_privs && atomic_exchange(&thread->seccomp.owes_no_new_privs, false))
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    if (!filter->length) {
        if (!is_allowed_in_strict_mode(number))
            kill_thread(call, &(siginfo_t){ .si_signo = SIGKILL, .si_code = SI_KERNEL });
        return true;
    }

    struct seccomp_data data = { .nr = (int)number,
                                 .arch = AUDIT_ARCH_AARCH64,
                                 .instruction_pointer = thread->cpu->core.registers.pc };
    memcpy(data.args, call->args, sizeof data.args);
    uint32_t verdict = run_filters(filter, &data), action = verdict & SECCOMP_RET_ACTION_FULL;
    if (action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG)
        return true;

    siginfo_t info = describe_refusal(&data, verdict);
    switch (action) {
    case SECCOMP_RET_ERRNO:
        *result = -(int64_t)MIN(verdict & SECCOMP_RET_DATA, MOST_ERROR);
        return false;
    case SECCOMP_RET_TRACE:
        return tracee_admits_call(call, (int32_t)number, verdict & SECCOMP_RET_DATA, result);
    case SECCOMP_RET_USER_NOTIF:
        *result = -ENOSYS; /* Nobody listens. */
        return false;
    case SECCOMP_RET_TRAP:
        *result = signals_force(thread, &info) ? RESULT_NONE : RESULT_RESTART;
        return false;
    case SECCOMP_RET_KILL_THREAD:
        kill_thread(call, &info);
        return true;
    default:
        process_die(&(FatalSignal){ .info = &info, .cpu = thread->cpu });
    }
}

/* ---- fork() and execve() ---- */

int seccomp_refuse_host_program(const GuestThread *thread, const char *path)
{
    char line[PATH_MAX];

    if (!thread->seccomp.filter)
        return 0;
    g_snprintf(line, sizeof line,
               "tmemu: %s would escape the seccomp filter, since the host would run it; use an AArch64 one, with -L\n",
               path);
    G_GNUC_UNUSED ssize_t ignored = write(STDERR_FILENO, line, strlen(line));
    return EPERM;
}

static void follow_fork(GuestThread *thread, bool is_child)
{
    if (!is_child)
        return;
    g_queue_init(&threads);
    enlist(thread);
}

/* Filters are too long for tmemu's command line, so they go through a file, newest first. */
static bool write_filters(const SeccompFilter *filter)
{
    int fd = memfd_create("tmemu-seccomp", MFD_CLOEXEC);

    if (fd < 0)
        return false;
    own_descriptor_adopt(OWN_SECCOMP, fd);
    fd = own_descriptor(OWN_SECCOMP);
    for (; filter; filter = filter->older) {
        ssize_t size = (ssize_t)(sizeof *filter + filter->length * sizeof *filter->program);
        if (write(fd, filter, size) != size)
            return false;
    }
    return fcntl(fd, F_SETFD, 0) == 0;
}

static int depart(Departure how, int value)
{
    if (how == DEPARTURE_GUEST_EXEC && current_thread->seccomp.filter && !write_filters(current_thread->seccomp.filter))
        linux_refuse(EXIT_CANNOT_RUN, "the seccomp filter cannot follow execve (%s); raise `ulimit -n` and `ulimit -f`",
                     strerror(errno));
    return value;
}

static void save(GString *state)
{
    g_string_append_printf(state, "%d,", own_descriptor(OWN_SECCOMP));
}

static SeccompFilter *inherited;

static void read_filters(int fd)
{
    struct sock_filter program[BPF_MAXINSNS];
    SeccompFilter header, **end = &inherited;
    bool is_whole = lseek(fd, 0, SEEK_SET) == 0;

    while (is_whole && read(fd, &header, sizeof header) == sizeof header) {
        ssize_t size = (ssize_t)(header.length * sizeof *program);
        is_whole = header.length > 0 && header.length <= BPF_MAXINSNS && read(fd, program, size) == size &&
                   bpf_is_valid(program, header.length);
        if (is_whole) {
            *end = new_filter(NULL, program, header.length);
            end = &(*end)->older;
        }
    }
    if (!is_whole || !inherited)
        linux_refuse(EXIT_CANNOT_RUN, "the seccomp filter was lost in execve; please report it");
    close(fd);
}

static const char *restore(const char *state)
{
    char *rest;
    int fd = (int)strtol(state, &rest, 10);

    if (fd > 0)
        read_filters(fd);
    return rest + (*rest == ',');
}

static void note_first_thread(GuestThread *thread)
{
    if (thread->seccomp.link.data)
        return;
    thread->seccomp.filter = inherited;
    enlist(thread);
}

void seccomp_register(void)
{
    static Tool tool = { .thread_started = note_first_thread,
                         .forked = follow_fork,
                         .departing = depart,
                         .save_state = save,
                         .restore_state = restore };

    tool_register(&tool);
}
