#include "syscalls/loader/executable.h"

#include "syscalls/calls/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A named pipe must not make it wait. */
static const int OPEN_FLAGS = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;

int executable_open(int folder, const char *path, int flags)
{
    char buffer[PATH_MAX];
    return openat(folder, path_for_host(folder, path, !(flags & O_NOFOLLOW), buffer), OPEN_FLAGS | flags);
}

int executable_open_on_host(const char *path)
{
    return open(path, OPEN_FLAGS);
}

static bool fail(Executable *executable, int fd, int error, const char *problem)
{
    executable->error = error;
    executable->problem = problem;
    if (fd >= 0)
        close(fd);
    return false;
}

static bool check_file(Executable *executable, int fd)
{
    struct stat status;
    if (fd < 0 && (errno == ENOENT || errno == ENOTDIR))
        return fail(executable, fd, errno,
                    g_str_has_suffix(executable->path, "\r") ? "does not exist; save the script with Unix line endings"
                                                             : "does not exist; check the path");
    executable->is_for_host = fd < 0 && errno == EACCES; /* The host can execute what it cannot read. */
    if (fd < 0 && errno == EMFILE)
        return fail(executable, fd, errno, "cannot be opened, since no descriptor is free; raise `ulimit -n`");
    if (fd < 0 || fstat(fd, &status) != 0)
        return fail(executable, fd, errno, "cannot be read; check its path and permissions");
    if (S_ISDIR(status.st_mode))
        return fail(executable, fd, EACCES, "is a folder; name the program inside it");
    if (!S_ISREG(status.st_mode))
        return fail(executable, fd, EACCES, "is not a regular file; name an AArch64 Linux executable");
    return true;
}

static bool may_execute(int fd)
{
    struct stat status;
    if (syscall(SYS_faccessat2, fd, "", X_OK, AT_EMPTY_PATH | AT_EACCESS) == 0)
        return true;
    /* Old kernels and some containers lack that call. */
    return errno != EACCES && fstat(fd, &status) == 0 && status.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH);
}

static bool check_permission(Executable *executable, int fd)
{
    return may_execute(fd) || fail(executable, fd, EACCES, "is not executable; run chmod +x on it");
}

/* A file that is wrong in both ways has the error of its permissions, and the more telling problem of its format. */
static bool check_elf(Executable *executable, int fd)
{
    ElfVerdict verdict = elf_file_read(&executable->elf, fd);
    if (verdict == ELF_USABLE)
        return check_permission(executable, fd);
    executable->is_for_host = verdict == ELF_NOT_OURS;
    return fail(executable, fd, may_execute(fd) ? ENOEXEC : EACCES, executable->elf.problem);
}

/* Splits the line after "#!" as Linux does: the interpreter, and all the rest as one argument, which may be empty. */
static bool parse_script_line(char *line, char **interpreter, char **argument)
{
    char *end = strchrnul(line, '\n');
    bool is_cut = end == line + SCRIPT_LINE_SIZE - 1 && !*end;
    *end = 0;
    *interpreter = line + strlen("#!") + strspn(line + strlen("#!"), " \t");
    char *separator = *interpreter + strcspn(*interpreter, " \t");
    if (separator == *interpreter || (is_cut && separator == end))
        return false;
    while (end > separator && (end[-1] == ' ' || end[-1] == '\t'))
        *--end = 0;
    *argument = separator + strspn(separator, " \t");
    *separator = 0;
    return true;
}

static void begin(Executable *executable, const char *path)
{
    int saved_errno = errno;
    executable->error = 0;
    executable->is_for_host = false;
    g_strlcpy(executable->path, path, sizeof executable->path);
    errno = saved_errno;
}

void executable_resolve(Executable *executable, int fd, const char *name)
{
    executable->word_count = 0;
    begin(executable, name);
    for (unsigned scripts = 0; check_file(executable, fd); scripts++) {
        char *line = memset(executable->lines[scripts], 0, SCRIPT_LINE_SIZE), *interpreter, *argument;
        if (pread(fd, line, SCRIPT_LINE_SIZE - 1, 0) < 0 || !g_str_has_prefix(line, "#!")) {
            check_elf(executable, fd);
            return;
        }
        if (!check_permission(executable, fd))
            return;
        if (scripts == MOST_SCRIPTS) {
            fail(executable, fd, ELOOP,
                 "is one script too many in a chain of interpreters; name a program on its #! line");
            return;
        }
        if (!parse_script_line(line, &interpreter, &argument)) {
            fail(executable, fd, ENOEXEC, "has a #! line that is empty or too long; name its interpreter in 255 bytes");
            return;
        }
        close(fd);
        if (scripts == 0)
            executable->words[executable->word_count++] = (char *)name;
        if (*argument)
            executable->words[executable->word_count++] = argument;
        executable->words[executable->word_count++] = interpreter;
        begin(executable, interpreter);
        fd = executable_open(AT_FDCWD, interpreter, 0);
    }
}

char **executable_put_words(const Executable *executable, char **arguments, char *first)
{
    if (executable->word_count == 0)
        *arguments++ = first;
    for (unsigned i = executable->word_count; i-- > 0;)
        *arguments++ = executable->words[i];
    return arguments;
}

void executable_open_loader(Executable *loader, const char *path)
{
    begin(loader, path);
    int fd = executable_open_on_host(path);
    if (check_file(loader, fd) && elf_file_read(&loader->elf, fd) != ELF_USABLE)
        fail(loader, fd, ELIBBAD, loader->elf.problem);
}
