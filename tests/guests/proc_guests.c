/* What /proc says of other processes, and of signals. The host's kernel is the oracle. */
#include "tests/guests/guest_test.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define BIT(signal) (1L << ((signal)-1))

static char text[1 << 16];

static char *path_of(pid_t pid, const char *name)
{
    static char path[64];
    sprintf(path, "/proc/%d/%s", pid, name);
    return path;
}

static size_t load(pid_t pid, const char *name)
{
    int fd = open(path_of(pid, name), O_RDONLY);
    size_t size = 0;

    CHECK(fd >= 0);
    for (ssize_t more; (more = read(fd, text + size, sizeof text - 1 - size)) > 0;)
        size += more;
    text[size] = 0;
    close(fd);
    return size;
}

static long status_field(pid_t pid, const char *label)
{
    load(pid, "status");
    return strtol(strstr(text, label) + strlen(label), NULL, 16);
}

static void nothing(int signal)
{
    (void)signal;
}

static void set_up_signals(void)
{
    sigset_t blocked;

    for (int number = 1; number < 32; number++)
        signal(number, SIG_DFL);
    signal(SIGUSR1, nothing);
    signal(SIGTRAP, SIG_IGN);
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGSEGV);
    sigaddset(&blocked, SIGHUP);
    sigprocmask(SIG_SETMASK, &blocked, NULL);
    raise(SIGSEGV);
}

static void check_signals(pid_t pid)
{
    CHECK_EQ(status_field(pid, "SigBlk:"), BIT(SIGSEGV) | BIT(SIGHUP));
    CHECK_EQ(status_field(pid, "SigCgt:"), BIT(SIGUSR1));
    CHECK_EQ(status_field(pid, "SigIgn:") & INT_MAX, BIT(SIGTRAP));
    CHECK_EQ(status_field(pid, "SigPnd:"), BIT(SIGSEGV));
}

TEST(status_has_the_guests_signals)
{
    set_up_signals();
    check_signals(getpid());
    if (!test_argv[2])
        return;
    /* As the other process of the cases below. */
    CHECK(mmap((void *)0x30000000, 65536, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
    memcpy(test_argv[2], "done", 4);
    CHECK_EQ(write(STDOUT_FILENO, "x", 1), 1);
    pause();
}

static int ends[2];

static pid_t spawn(void)
{
    char *arguments[] = { "napper", "status_has_the_guests_signals", "wait", NULL }, *variables[] = { "A=b", NULL };
    posix_spawn_file_actions_t actions;
    pid_t child;

    CHECK_EQ(pipe(ends), 0);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    CHECK_EQ(posix_spawn(&child, test_argv[0], &actions, NULL, arguments, variables), 0);
    return child;
}

static pid_t spawn_and_await(void)
{
    pid_t child = spawn();
    CHECK_EQ(read(ends[0], text, 1), 1);
    return child;
}

TEST(other_process_shows_its_own_program)
{
    static const char command[] = "napper\0status_has_the_guests_signals\0done";
    char own[PATH_MAX] = "", other[PATH_MAX] = "";
    struct stat own_file, other_file;
    pid_t child = spawn_and_await();

    CHECK_EQ(load(child, "cmdline"), sizeof command);
    CHECK_EQ(memcmp(text, command, sizeof command), 0);
    CHECK_EQ(load(child, "environ"), sizeof "A=b");
    CHECK_STRING(text, "A=b");
    load(child, "comm");
    CHECK(strncmp(text, "proc_guests.", strlen("proc_guests.")) == 0);
    CHECK(readlink(path_of(child, "exe"), other, sizeof other) > 0);
    CHECK_STRING(other, realpath(test_argv[0], own));
    CHECK(stat(path_of(child, "exe"), &other_file) == 0 && stat(own, &own_file) == 0);
    CHECK_EQ(other_file.st_ino, own_file.st_ino);
    check_signals(child);
    kill(child, SIGKILL);
}

TEST(other_process_shows_its_own_memory)
{
    pid_t child = spawn_and_await();
    unsigned long entry[2] = { 0 };

    load(child, "auxv");
    for (const char *next = text; entry[0] != AT_PHNUM; next += sizeof entry)
        memcpy(entry, next, sizeof entry);
    CHECK_EQ(entry[1], getauxval(AT_PHNUM));
    load(child, "maps");
    CHECK(strstr(text, "30000000-30010000 r-xp"));
    CHECK(strstr(text, "[stack]") && !strstr(text, "[tmemu]"));
    kill(child, SIGKILL);
}

/* The kernel itself may be a moment late with the arguments, which are then empty. */
TEST(process_that_is_still_starting_never_shows_tmemu)
{
    for (int i = 0; i < 20; i++) {
        pid_t child = spawn();
        while (!load(child, "cmdline") || strcmp(text, test_argv[0]) == 0)
            continue;
        CHECK_STRING(text, "napper");
        kill(child, SIGKILL);
    }
}
