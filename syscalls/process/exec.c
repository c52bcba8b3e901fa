#include "syscalls/process/exec.h"

#include "syscalls/calls/memory_limits.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"
#include "syscalls/calls/tagged_pointers.h"
#include "syscalls/loader/executable.h"
#include "syscalls/process/vector_length.h"
#include "syscalls/tool.h"

#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/wait.h>

enum {
    MOST_ARGUMENTS = (6 << 20) / sizeof(char *), /* Linux's limit, with the largest stack. */
    STATE_SIZE = 3 * PATH_MAX,
    HELPER_STACK_SIZE = 192 << 10,
};

static const char proc_emulator[] = "/proc/self/exe";
static const char *emulator_path; /* For where /proc is not mounted. */

typedef struct ExecRequest {
    int folder, flags;
    char path[PATH_MAX];
    uint64_t arguments, environment;
} ExecRequest;

/* The execveat() that the host is to make. */
typedef struct HostExec {
    const ExecRequest *request;
    int error; /* Why it is not to be made, or 0. */
    int folder, flags;
    const char *path;
    char path_buffer[PATH_MAX];
    char name[PATH_MAX]; /* The program, as the kernel would name it. */
    bool is_host_program;
    bool may_pass_descriptors;
    int program_fd, emulator_fd; /* For the new tmemu to inherit, or -1. */
    Executable executable;
    char state[STATE_SIZE];
} HostExec;

void exec_init(void)
{
    /* Under binfmt_misc that names the guest, and tmemu may lie outside the root. */
    const char *name = linux_options->binfmt.is_by_kernel ? NULL : guest_pointer(getauxval(AT_EXECFN));
    emulator_path = !name || name[0] == '/' ? name : realpath(name, NULL);
}

static const char *find_emulator(void)
{
    return access(proc_emulator, F_OK) == 0 || !emulator_path ? proc_emulator : emulator_path;
}

/* No path may lead to tmemu afterwards. */
static int64_t change_root(Syscall *call)
{
    int fd = own_descriptor(OWN_EMULATOR) < 0 ? open(find_emulator(), O_PATH | O_CLOEXEC) : -1;
    if (fd >= 0)
        own_descriptor_adopt(OWN_EMULATOR, fd);
    return syscall_forward(call);
}

int64_t sys_chroot(Syscall *call)
{
    return change_root(call);
}

int64_t sys_pivot_root(Syscall *call)
{
    return change_root(call);
}

const char *exec_resume(GuestThread *thread, const char *state, int *program_fd)
{
    char *rest;
    *program_fd = (int)strtol(state, &rest, 10);
    int emulator_fd = *rest == ',' ? (int)strtol(rest + 1, &rest, 10) : -1;
    if (emulator_fd >= 0)
        own_descriptor_adopt(OWN_EMULATOR, emulator_fd);
    uint64_t vector_length = *rest == ',' ? strtoul(rest + 1, &rest, 10) : 0;
    if (vector_length)
        vector_length_set(thread, vector_length);
    const char *name = limits_restore(rest + (*rest == ','));
    FOR_TOOLS_WITH (tool, restore_state)
        name = tool->restore_state(name);
    return name;
}

/* Returns how many pointers come before the null one, or minus the error number. */
static int64_t count_pointers(uint64_t address)
{
    int64_t count = 0;

    for (uint64_t pointer; address; count++) {
        if (!COPY_IN(&pointer, address + count * sizeof pointer))
            return -EFAULT;
        if (!pointer)
            break;
        if (count == MOST_ARGUMENTS)
            return -E2BIG;
    }
    return count;
}

/* The texts stay where they are, and the kernel checks them. Returns the place after the null pointer. */
static char **copy_in_pointers(char **to, uint64_t address, size_t count)
{
    memset(to, 0, (count + 1) * sizeof *to);
    guest_read(to, address, count * sizeof *to);
    for (size_t i = 0; i < count; i++)
        to[i] = guest_pointer(pointer_for_host(current_thread, (uintptr_t)to[i]));
    return to + count + 1;
}

/* Opens the file, and names it as the kernel would for a script's interpreter. */
static int open_requested(const ExecRequest *request, char name[PATH_MAX])
{
    if (request->folder == AT_FDCWD || request->path[0] == '/')
        g_strlcpy(name, request->path, PATH_MAX);
    else
        g_snprintf(name, PATH_MAX, request->path[0] ? "/dev/fd/%d/%s" : "/dev/fd/%d%s", request->folder, request->path);
    if (request->path[0] || !(request->flags & AT_EMPTY_PATH))
        return executable_open(request->folder, request->path, request->flags & AT_SYMLINK_NOFOLLOW ? O_NOFOLLOW : 0);

    int mode = fcntl(request->folder, F_GETFL);
    if (mode < 0 || !(mode & O_PATH))
        return fcntl(request->folder, F_DUPFD_CLOEXEC, 0);
    char path[PATH_MAX];
    proc_descriptor_path(request->folder, path);
    return executable_open(AT_FDCWD, path, 0);
}

/* The new tmemu could not report this to the caller. */
static int check_loader(const ElfFile *program)
{
    if (!program->loader[0])
        return 0;
    char buffer[PATH_MAX];
    Executable loader;
    executable_open_loader(&loader, path_of_loader(program->loader, buffer));
    if (!loader.error)
        close(loader.elf.fd);
    return loader.error;
}

/* The start of tmemu's command. The tools may change the inherited options as they depart, so this follows that. */
static char **put_own_arguments(HostExec *exec, char **arguments)
{
    g_autoptr(GString) state = g_string_new(LINUX_RESUME_OPTION);

    g_string_append_printf(state, "%d,%d,%u,", exec->program_fd, exec->emulator_fd,
                           vector_length_on_exec(current_thread));
    limits_save(state);
    TOOLS_NOTIFY(save_state, state);
    g_string_append(state, exec->name);
    g_strlcpy(exec->state, state->str, sizeof exec->state);
    *arguments++ = "tmemu";
    *arguments++ = exec->state;
    for (char **option = linux_options->inherited_options; *option; option++)
        *arguments++ = *option;
    *arguments++ = "--";
    *arguments++ = exec->path_buffer;
    return arguments;
}

/* Fills the thread's `exec_arguments`, and returns the environment that follows them. */
static char **make_lists(GuestThread *thread, HostExec *exec, size_t argument_count, size_t variable_count)
{
    const size_t own_count = g_strv_length(linux_options->inherited_options) + 4 + MOST_SCRIPT_WORDS + 2;
    uint64_t address = exec->request->arguments;

    g_free(thread->exec_arguments);
    char **next = thread->exec_arguments = g_new(char *, own_count + argument_count + variable_count);
    /* The host follows a script for itself, so it must get the arguments as they were. */
    if (!exec->is_host_program) {
        char *first[2] = { "" };
        if (argument_count > 0) {
            copy_in_pointers(first, address, 1);
            address += sizeof *first;
            argument_count--;
        }
        next = executable_put_words(&exec->executable, put_own_arguments(exec, next), first[0]);
    }
    char **environment = copy_in_pointers(next, address, argument_count);
    copy_in_pointers(environment, exec->request->environment, variable_count);
    return environment;
}

/* A path that depends on this process's descriptors, or on its being the guest, may mean nothing afterwards. */
static bool outlives_exec(const char *path)
{
    return !g_str_has_prefix(path, "/dev/") && !g_str_has_prefix(path, "/proc/") && !proc_is_own_exe(AT_FDCWD, path);
}

static void plan_guest_exec(HostExec *exec)
{
    const Executable *executable = &exec->executable;
    char buffer[PATH_MAX];
    int emulator = own_descriptor(OWN_EMULATOR);

    exec->error = check_loader(&executable->elf);
    if (!exec->error && !outlives_exec(executable->path)) {
        exec->program_fd = exec->may_pass_descriptors ? dup(executable->elf.fd) : -1;
        exec->error = exec->program_fd < 0 ? EMFILE : 0;
    }
    close(executable->elf.fd);
    g_strlcpy(exec->path_buffer, path_in_sysroot(executable->path, buffer), sizeof exec->path_buffer);
    exec->emulator_fd = emulator;
    exec->folder = emulator < 0 ? AT_FDCWD : emulator;
    exec->path = emulator < 0 ? find_emulator() : "";
    exec->flags = AT_EMPTY_PATH;
    exec->is_host_program = false;
}

/* Only the kernel can grant privileges, or find tmemu from a chroot without /proc. */
static bool is_for_binfmt(const Executable *executable)
{
    return linux_options->has_binfmt && (binfmt_would_grant_privileges(executable->elf.fd) ||
                                         (own_descriptor(OWN_EMULATOR) < 0 && access(find_emulator(), F_OK) != 0));
}

/* It leaves the heap alone, since a child of vfork() may be killed in it. */
static void plan_exec(HostExec *exec)
{
    const ExecRequest *request = exec->request;
    Executable *executable = &exec->executable;

    exec->folder = request->folder;
    exec->flags = request->flags;
    exec->path = request->path;
    exec->is_host_program = true;
    exec->program_fd = exec->emulator_fd = -1;
    executable_resolve(executable, open_requested(request, exec->name), exec->name);
    if (!executable->error && !is_for_binfmt(executable)) {
        plan_guest_exec(exec);
        return;
    }
    if (!executable->error)
        close(executable->elf.fd);
    /* The host's own file is the better one for the host to run. */
    if (access(request->path, F_OK) != 0 || proc_is_own_exe(request->folder, request->path))
        exec->path = path_for_host(request->folder, request->path, true, exec->path_buffer);
    exec->error = executable->is_for_host ? 0 : executable->error;
}

static int plan_with_room(void *untyped_exec)
{
    HostExec *exec = untyped_exec;

    /* The program and its loader are open at once. */
    for (int fd = 0, closed = 0; closed < 2; fd++)
        if (fd != exec->request->folder && !is_own_descriptor(fd)) {
            close(fd);
            closed++;
        }
    exec->may_pass_descriptors = false;
    plan_exec(exec);
    return 0;
}

/* On Linux execve() needs no free descriptor. So a helper looks at the files, with its own copy of the descriptors. */
static NEVER_INLINE void plan_in_helper(HostExec *exec)
{
    _Alignas(16) char stack[HELPER_STACK_SIZE];
    pid_t helper = clone(plan_with_room, stack + sizeof stack, CLONE_VM | CLONE_VFORK | CLONE_FS, exec);

    if (helper > 0)
        waitpid(helper, NULL, __WCLONE);
}

static int64_t exec_on_host(GuestThread *thread, HostExec *exec, size_t argument_count, size_t variable_count)
{
    tools_announce(exec->is_host_program ? DEPARTURE_HOST_EXEC : DEPARTURE_GUEST_EXEC, 0);
    process_lock();
    stand_in_enter();
    char **environment = make_lists(thread, exec, argument_count, variable_count);
    stand_in_leave();
    process_unlock();

    const uint64_t args[SYSCALL_ARGS] = { exec->folder, (uintptr_t)exec->path, (uintptr_t)thread->exec_arguments,
                                          (uintptr_t)environment, exec->flags };
    signals_expose_ignored(true);
    if (exec->is_host_program)
        limits_expose(true);
    if (exec->emulator_fd >= 0)
        fcntl(exec->emulator_fd, F_SETFD, 0);
    int64_t result =
        signals_expose(thread) ? host_call(&thread->signals.attention, SYS_execveat, args) : RESULT_RESTART;
    if (exec->emulator_fd >= 0)
        fcntl(exec->emulator_fd, F_SETFD, FD_CLOEXEC);
    if (exec->is_host_program)
        limits_expose(false);
    signals_expose_ignored(false);
    signals_resume(thread);
    if (exec->program_fd >= 0)
        close(exec->program_fd);
    return result;
}

static int64_t execute(GuestThread *thread, ExecRequest *request, uint64_t path)
{
    int64_t result = copy_in_text(request->path, sizeof request->path, path);
    if (result < 0)
        return result;
    if (request->flags & ~(AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW))
        return -EINVAL;
    int64_t argument_count = count_pointers(request->arguments);
    int64_t variable_count = argument_count < 0 ? argument_count : count_pointers(request->environment);
    if (variable_count < 0)
        return variable_count;

    HostExec exec;
    exec.request = request;
    exec.may_pass_descriptors = true;
    plan_exec(&exec);
    if (exec.error == EMFILE) {
        if (!signals_pause_all(thread))
            return RESULT_RESTART;
        plan_in_helper(&exec);
        signals_resume(thread);
    }
    if (!exec.error && exec.is_host_program)
        exec.error = seccomp_refuse_host_program(thread, exec.name);
    return exec.error ? -exec.error : exec_on_host(thread, &exec, argument_count, variable_count);
}

int64_t sys_execve(Syscall *call)
{
    ExecRequest request = { .folder = AT_FDCWD, .arguments = call->args[1], .environment = call->args[2] };
    return execute(call->thread, &request, call->args[0]);
}

int64_t sys_execveat(Syscall *call)
{
    ExecRequest request = { .folder = (int)call->args[0],
                            .flags = (int)call->args[4],
                            .arguments = call->args[2],
                            .environment = call->args[3] };
    return execute(call->thread, &request, call->args[1]);
}
