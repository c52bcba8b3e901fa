/* Loads the program and starts its first thread. */
#include "syscalls/calls/paths.h"
#include "syscalls/calls/proc.h"
#include "syscalls/calls/proc_guests.h"
#include "syscalls/loader/executable.h"
#include "syscalls/loader/initial_stack.h"
#include "syscalls/loader/layout_choice.h"
#include "syscalls/loader/vdso.h"
#include "syscalls/process/exec.h"
#include "syscalls/process/thread.h"
#include "syscalls/tool.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/stat.h>

/* Too large for a stack whose limit is the guest's business. Only their first pages are touched. */
static Executable program, loader;

static int status_for(int error)
{
    return error == ENOENT || error == ENOTDIR ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

static void map_or_refuse(const Executable *file, uint64_t hint, ElfImage *image)
{
    if (file->elf.header.e_type == ET_EXEC && file->elf.end > guest_layout.end)
        linux_refuse(EXIT_CANNOT_RUN, "%s is linked beyond %d address bits; link it lower, or raise --va-bits",
                     file->path, __builtin_ctzll(guest_layout.end));
    int64_t error = elf_file_map(&file->elf, hint, image);
    if (error == -EEXIST)
        linux_refuse(EXIT_CANNOT_RUN, "%s is linked at addresses that tmemu uses; link it with -pie or -static-pie",
                     file->path);
    if (error == -EPERM && file->elf.header.e_type == ET_EXEC)
        linux_refuse(EXIT_CANNOT_RUN, "%s is linked below vm.mmap_min_addr; link it higher", file->path);
    if (error)
        linux_refuse(EXIT_CANNOT_RUN, "%s cannot be mapped (%s); %s", file->path, strerror((int)-error),
                     error == -ENOMEM ? linux_memory_remedy() : "copy it to another file system");
}

static void load_loader(const char *path, ElfImage *image)
{
    executable_open_loader(&loader, path);
    if (status_for(loader.error) == EXIT_NOT_FOUND)
        linux_refuse(EXIT_NOT_FOUND,
                     "%s needs the loader %s; name the folder that holds it with -L, or install libc6-arm64-cross",
                     program.path, program.elf.loader);
    if (loader.error)
        linux_refuse(EXIT_CANNOT_RUN, "the loader %s %s", loader.path, loader.problem);
    map_or_refuse(&loader, 0, image);
    close(loader.elf.fd);
}

/* Takes over the program's descriptor. */
static void note_program_path(void)
{
    char path[PATH_MAX];
    struct stat status;
    if (!proc_descriptor_target(program.elf.fd, path) && !realpath(program.path, path))
        g_strlcpy(path, program.path, sizeof path);
    guest_program.path = g_strdup(path);
    bool is_out_of_reach = linux_options->binfmt.is_by_kernel && access(path, F_OK) != 0;
    if (is_out_of_reach || (fstat(program.elf.fd, &status) == 0 && status.st_nlink == 0))
        own_descriptor_adopt(OWN_PROGRAM, program.elf.fd);
    else
        close(program.elf.fd);
}

static char **open_program(GuestThread *thread, const LinuxOptions *options, const char **name)
{
    int fd = -1;
    *name = options->resumed_state ? exec_resume(thread, options->resumed_state, &fd) : options->program;
    if (options->binfmt.is_by_kernel) {
        *name = options->binfmt.executed_path;
        fd = options->binfmt.fd;
    }
    if (fd < 0)
        fd = executable_open_on_host(options->program);
    executable_resolve(&program, fd, options->program);
    if (program.error)
        linux_refuse(status_for(program.error), "%s %s", program.path, program.problem);

    size_t count = g_strv_length(options->arguments);
    char **arguments = g_new(char *, MOST_SCRIPT_WORDS + count);
    memcpy(executable_put_words(&program, arguments, options->arguments[0]), options->arguments + 1,
           count * sizeof *arguments);
    return arguments;
}

/* Returns the address to start at. */
static uint64_t load(GuestThread *thread, const LinuxOptions *options)
{
    const char *name;
    layout_begin();
    g_autofree char **arguments = open_program(thread, options, &name);
    layout_finish(&program);
    ElfImage image, loader_image = { 0 };
    /* One without a loader may itself be a loader, and so goes among the libraries. */
    bool is_among_libraries = program.elf.header.e_type == ET_DYN && !program.elf.loader[0];
    map_or_refuse(&program, is_among_libraries ? 0 : guest_layout.program_base, &image);
    char buffer[PATH_MAX];
    const char *loader_path = paths_init(program.elf.loader[0] ? program.elf.loader : NULL, buffer);
    if (loader_path)
        load_loader(loader_path, &loader_image);
    note_program_path();

    guest_program.code_start = image.code_start;
    guest_program.code_end = image.code_end;
    guest_program.data_start = image.data_start;
    guest_program.data_end = image.data_end;
    guest_program.heap_start = is_among_libraries ? guest_layout.program_base : image.end;
    StackContents contents = { name, arguments, options->environment, &program.elf, &image, loader_image.bias };
    if (!vdso_map() || stack_create(&contents) != 0)
        linux_refuse(EXIT_CANNOT_RUN, "there is no room for the stack; ask for less with -s, or %s",
                     linux_memory_remedy());

    const char *slash = strrchr(name, '/');
    prctl(PR_SET_NAME, slash ? slash + 1 : name);
    return loader_path ? loader_image.entry : image.entry;
}

static _Noreturn void run_first_thread(GuestThread *thread)
{
    uint64_t entry = load(thread, linux_options);
    proc_publish_program();
    thread->cpu->core.registers.pc = entry;
    cpu_x(thread->cpu)[CPU_SP] = guest_program.initial_sp;
    FOR_TOOLS_WITH (tool, program_loaded) {
        const char *trouble = tool->program_loaded();
        if (trouble)
            linux_refuse(EXIT_USAGE, "%s", trouble);
    }
    thread_attach(thread);
    signals_init(thread);
    thread_run_as_leader(thread);
}

void linux_run(const LinuxOptions *options)
{
    linux_options = options;
    exec_init();
    GuestThread *thread = thread_new(current_process());
    if (!thread)
        linux_refuse(EXIT_CANNOT_RUN, "there is not enough memory to start; %s", linux_memory_remedy());

    /* Leave the kernel's stack, since the guest may lower its limit. */
    __asm__ volatile("mov %0, %%rsp; xor %%ebp, %%ebp; call *%1"
                     :
                     : "a"((char *)thread->host_stack + thread_host_stack_size()), "d"(run_first_thread), "D"(thread)
                     : "memory");
    __builtin_unreachable();
}
