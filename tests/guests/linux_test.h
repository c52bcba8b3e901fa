/* What the suites about Linux share. Most of them also run on the host kernel, which shows what is right. */
#pragma once

#include "tests/guests/guest_test.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>

enum {
    PAGE = 4096,
    RW = PROT_READ | PROT_WRITE
};

#define CHECK_OK(call) CHECK((call) != -1)
#define CHECK_EXITS(status, code) CHECK_EQ(status, W_EXITCODE(code, 0))
#define CHECK_KILLED(status, signal) (CHECK(WIFSIGNALED(status)), CHECK_EQ(WTERMSIG(status), signal))

static inline char *new_pages(size_t count, int protection, int flags)
{
    char *start = mmap(NULL, count * PAGE, protection, flags | MAP_ANONYMOUS, -1, 0);
    CHECK(start != MAP_FAILED);
    return start;
}

static inline void on_signal(int number, int flags, void (*handler)(int, siginfo_t *, void *))
{
    CHECK_OK(sigaction(number, &(struct sigaction){ .sa_sigaction = handler, .sa_flags = flags | SA_SIGINFO }, NULL));
}

static inline sigset_t only(int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    return set;
}

static inline void change_mask(int how, int number)
{
    sigset_t set = only(number);
    CHECK_OK(sigprocmask(how, &set, NULL));
}

static inline bool is_blocked(int number)
{
    sigset_t set;
    CHECK_OK(sigprocmask(SIG_BLOCK, NULL, &set));
    return sigismember(&set, number);
}

static inline void start_timer(long first_microseconds, long later_microseconds)
{
    struct itimerval timer = { .it_value.tv_usec = first_microseconds, .it_interval.tv_usec = later_microseconds };
    CHECK_OK(setitimer(ITIMER_REAL, &timer, NULL));
}

static inline int status_of(pid_t child)
{
    int status;
    CHECK(child > 0);
    CHECK_EQ(waitpid(child, &status, __WALL), child);
    return status;
}

static inline void create_file(const char *path, mode_t mode, const char *text)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, mode);
    CHECK_EQ(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

/* With a zero after it, in a buffer that the next call reuses. */
static inline char *contents_at(int folder, const char *path, size_t *size)
{
    static char text[1 << 20];
    size_t used = 0;
    int fd = openat(folder, path, O_RDONLY);
    CHECK_OK(fd);
    for (ssize_t got; (got = read(fd, text + used, sizeof text - 1 - used)) > 0;)
        used += got;
    close(fd);
    text[used] = 0;
    if (size)
        *size = used;
    return text;
}

static inline char *contents_of(const char *path)
{
    return contents_at(AT_FDCWD, path, NULL);
}

/* A case that executes its own program again passes one more argument, which the new process finds here. */
static inline const char *role(void)
{
    return test_argv[2];
}

static inline void exec_again(const char *new_role)
{
    CHECK_OK(execl(test_argv[0], test_argv[0], test_argv[1], new_role, NULL));
}
