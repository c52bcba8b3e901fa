#include "syscalls/process/exec.h"

#include "syscalls/calls/memory_limits.h"
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"
#include "syscalls/calls/tagged_pointers.h"
#include "syscalls/loader/executable.h"
#include "syscalls/tool.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/auxv.h>

/* Linux's limits on one argument, and on all of them with the largest stack. */
enum {
    MOST_ARGUMENT_SIZE = 32 * GUEST_PAGE_SIZE,
    MOST_ARGUMENTS_SIZE = 6 << 20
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
    int folder, flags;
    const char *path;
    char path_buffer[PATH_MAX];
    GPtrArray *arguments, *environment;
    char name[PATH_MAX]; /* The program, as the kernel would name it. */
    bool is_host_program;
    int program_fd, emulator_fd; /* Copies for the new tmemu to inherit, or -1. */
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

const char *exec_resume(const char *state, int *program_fd)
{
    char *rest;
    *program_fd = (int)strtol(state, &rest, 10);
    int emulator_fd = *rest == ',' ? (int)strtol(rest + 1, &rest, 10) : -1;
    if (emulator_fd >= 0)
        own_descriptor_adopt(OWN_EMULATOR, emulator_fd);
    const char *name = limits_restore(rest + (*rest == ','));
    FOR_TOOLS_WITH (tool, restore_state)
        name = tool->restore_state(name);
    return name;
}

static int64_t copy_in_texts(GPtrArray *texts, uint64_t address)
{
    char text[MOST_ARGUMENT_SIZE];
    uint64_t total = 0;
    for (uint64_t pointer; address; address += sizeof pointer) {
        if (!COPY_IN(&pointer, address))
            return -EFAULT;
        if (!pointer)
            break;
        int64_t length = copy_in_text(text, sizeof text, current_thread->passes_tags ? without_tag(pointer) : pointer);
        if (length == -EFAULT)
            return length;
        total += length + 1 + sizeof pointer;
        if (length < 0 || total > MOST_ARGUMENTS_SIZE)
            return -E2BIG;
        g_ptr_array_add(texts, g_strdup(text));
    }
    g_ptr_array_add(texts, NULL);
    return 0;
}

/* The thread owns it, so that it can be freed after a child of vfork() is gone. */
static GPtrArray *new_texts(void)
{
    GPtrArray *texts = g_ptr_array_new_with_free_func(g_free);
    g_ptr_array_add(current_thread->exec_memory, texts);
    return texts;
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

/* Turns the guest's command into tmemu's. The tools may change the inherited options as they depart, so it follows
 * that. */
static void prefix_own_arguments(const HostExec *exec)
{
    GString *state = g_string_new(LINUX_RESUME_OPTION);
    int count = 0;

    g_string_append_printf(state, "%d,%d,", exec->program_fd, exec->emulator_fd);
    limits_save(state);
    TOOLS_NOTIFY(save_state, state);
    g_string_append(state, exec->name);
    g_ptr_array_insert(exec->arguments, count++, g_strdup("tmemu"));
    g_ptr_array_insert(exec->arguments, count++, g_string_free(state, false));
    for (char **option = linux_options->inherited_options; *option; option++)
        g_ptr_array_insert(exec->arguments, count++, g_strdup(*option));
    g_ptr_array_insert(exec->arguments, count, g_strdup("--"));
}

/* A path that depends on this process's descriptors, or on its being the guest, may mean nothing afterwards. */
static bool outlives_exec(const char *path)
{
    return !g_str_has_prefix(path, "/dev/") && !g_str_has_prefix(path, "/proc/") && !proc_is_own_exe(AT_FDCWD, path);
}

static int64_t plan_guest_exec(HostExec *exec, const Executable *executable, GPtrArray *arguments)
{
    char buffer[PATH_MAX];
    int error = check_loader(&executable->elf);
    int emulator = own_descriptor(OWN_EMULATOR);
    exec->program_fd = error || outlives_exec(executable->path) ? -1 : dup(executable->elf.fd);
    exec->emulator_fd = error || emulator < 0 ? -1 : dup(emulator);
    close(executable->elf.fd);
    g_ptr_array_insert(arguments, 0, g_strdup(path_in_sysroot(executable->path, buffer)));
    exec->folder = emulator < 0 ? AT_FDCWD : emulator;
    exec->path = emulator < 0 ? find_emulator() : "";
    exec->flags = AT_EMPTY_PATH;
    exec->arguments = arguments;
    exec->is_host_program = false;
    return -error;
}

/* Only the kernel can grant privileges, or find tmemu from a chroot without /proc. */
static bool is_for_binfmt(const Executable *executable)
{
    return linux_options->has_binfmt && (binfmt_would_grant_privileges(executable->elf.fd) ||
                                         (own_descriptor(OWN_EMULATOR) < 0 && access(find_emulator(), F_OK) != 0));
}

static int64_t plan_exec(HostExec *exec, const ExecRequest *request)
{
    *exec = (HostExec){ .folder = request->folder,
                        .flags = request->flags,
                        .path = request->path,
                        .arguments = new_texts(),
                        .environment = new_texts(),
                        .is_host_program = true,
                        .program_fd = -1,
                        .emulator_fd = -1 };
    int64_t error = copy_in_texts(exec->arguments, request->arguments);
    if (!error)
        error = copy_in_texts(exec->environment, request->environment);
    if (error)
        return error;

    /* The host follows a script for itself, so it must get the arguments as they were. */
    GPtrArray *arguments = new_texts();
    if (!exec->arguments->pdata[0])
        g_ptr_array_add(arguments, g_strdup(""));
    for (unsigned i = 0; i < exec->arguments->len; i++)
        g_ptr_array_add(arguments, g_strdup(exec->arguments->pdata[i]));
    Executable executable;
    executable_resolve(&executable, open_requested(request, exec->name), exec->name, arguments);
    if (!executable.error && !is_for_binfmt(&executable))
        return plan_guest_exec(exec, &executable, arguments);
    if (!executable.error)
        close(executable.elf.fd);
    /* The host's own file is the better one for the host to run. */
    if (access(request->path, F_OK) != 0 || proc_is_own_exe(request->folder, request->path))
        exec->path = path_for_host(request->folder, request->path, true, exec->path_buffer);
    return executable.is_for_host ? 0 : -executable.error;
}

static int64_t exec_on_host(GuestThread *thread, const HostExec *exec)
{
    tools_announce(exec->is_host_program ? DEPARTURE_HOST_EXEC : DEPARTURE_GUEST_EXEC, 0);
    if (!exec->is_host_program) {
        process_lock();
        prefix_own_arguments(exec);
        process_unlock();
    }
    const uint64_t args[SYSCALL_ARGS] = { exec->folder, (uintptr_t)exec->path, (uintptr_t)exec->arguments->pdata,
                                          (uintptr_t)exec->environment->pdata, exec->flags };
    signals_expose_ignored(true);
    if (exec->is_host_program)
        limits_expose(true);
    int64_t result =
        signals_expose(thread) ? host_call(&thread->signals.attention, SYS_execveat, args) : RESULT_RESTART;
    if (exec->is_host_program)
        limits_expose(false);
    signals_expose_ignored(false);
    signals_resume(thread);
    if (exec->program_fd >= 0)
        close(exec->program_fd);
    if (exec->emulator_fd >= 0)
        close(exec->emulator_fd);
    return result;
}

static int64_t execute(GuestThread *thread, ExecRequest *request, uint64_t path)
{
    int64_t result = copy_in_text(request->path, sizeof request->path, path);
    if (result < 0)
        return result;
    if (request->flags & ~(AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW))
        return -EINVAL;

    HostExec exec;
    process_lock();
    if (thread->exec_memory)
        g_ptr_array_unref(thread->exec_memory);
    thread->exec_memory = g_ptr_array_new_with_free_func((GDestroyNotify)g_ptr_array_unref);
    result = plan_exec(&exec, request);
    process_unlock();
    return result ? result : exec_on_host(thread, &exec);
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
