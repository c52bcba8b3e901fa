/* What Linux gained between 6.1 and 6.12. The host kernel runs these cases too; what it lacks is left unchecked. */
#include "tests/guests/linux_test.h"

#include <elf.h>
#include <linux/futex.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/utsname.h>
#include <time.h>

enum {
    CACHESTAT = 451,
    FCHMODAT2 = 452,
    WAKE = 454,
    WAIT = 455,
    REQUEUE = 456,
    STATMOUNT = 457,
    LISTMOUNT = 458,
    LSM_LIST_MODULES = 461,
    MSEAL = 462,
    PRIVATE_WORD = FUTEX_32 | FUTEX_PRIVATE_FLAG,
};

static bool has_linux_6(long least_minor)
{
    struct utsname names;
    char *rest;

    CHECK_OK(uname(&names));
    long major = strtol(names.release, &rest, 10);
    return major > 6 || (major == 6 && strtol(rest + 1, NULL, 10) >= least_minor);
}

TEST(file_calls)
{
    uint64_t whole[2] = { 0 }, pages[5];
    struct stat status;

    if (!has_linux_6(6))
        return;
    create_file("file", 0600, "text");
    CHECK_OK(symlink("file", "link"));
    CHECK_OK(syscall(FCHMODAT2, AT_FDCWD, "link", 0640, 0));
    CHECK_ERRNO(syscall(FCHMODAT2, AT_FDCWD, "link", 0600, AT_SYMLINK_NOFOLLOW), EOPNOTSUPP);
    CHECK_OK(stat("file", &status));
    CHECK_EQ(status.st_mode & 0777, 0640);
    int fd = memfd_create("cached", 0);
    CHECK_EQ(write(fd, "x", 1), 1);
    CHECK_OK(syscall(CACHESTAT, fd, whole, pages, 0));
    CHECK(pages[0] >= 1);
}

TEST(mounts_and_security_modules)
{
    struct {
        uint32_t size, spare;
        uint64_t id, parameter;
    } request = { sizeof request, 0, UINT64_MAX, 0 };
    uint64_t id, details[128];

    if (!has_linux_6(8))
        return;
    CHECK_EQ(syscall(LISTMOUNT, &request, &id, 1, 0), 1);
    request.id = id;
    request.parameter = 2; /* STATMOUNT_MNT_BASIC */
    CHECK_OK(syscall(STATMOUNT, &request, details, sizeof details, 0));
    CHECK_EQ(details[5], id);
    CHECK(syscall(LSM_LIST_MODULES, details, &(uint32_t){ sizeof details }, 0) > 0 || errno == ENOSYS);
}

TEST(sealed_pages_stay)
{
    char *page = new_pages(1, RW, MAP_PRIVATE);

    if (!has_linux_6(10))
        return;
    CHECK_OK(syscall(MSEAL, page, PAGE, 0));
    CHECK_ERRNO(munmap(page, PAGE), EPERM);
    CHECK_ERRNO(mprotect(page, PAGE, RW | PROT_EXEC), EPERM);
    CHECK_ERRNO(mremap(page, PAGE, 2 * (size_t)PAGE, MREMAP_MAYMOVE), EPERM);
    CHECK_ERRNO(mmap(page, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), EPERM);
    CHECK_EQ(read(open("/dev/zero", O_RDONLY), page, PAGE), PAGE);
    CHECK_ERRNO(syscall(MSEAL, PAGE, PAGE, 0), ENOMEM);
}

TEST(prctl_gives_the_auxiliary_vector)
{
    Elf64_auxv_t vector[64], *entry = vector;

    if (!has_linux_6(4))
        return;
    CHECK(prctl(0x41555856, vector, sizeof vector, 0, 0) > 0);
    while (entry->a_type != AT_ENTRY)
        entry++;
    CHECK_EQ(entry->a_un.a_val, getauxval(AT_ENTRY));
}

static uint32_t words[2];

static void wait_or_wake(int index)
{
    struct futex_waitv pair[2] = { { .uaddr = (uintptr_t)&words[0], .flags = PRIVATE_WORD },
                                   { .uaddr = (uintptr_t)&words[1], .flags = PRIVATE_WORD } };

    if (index == 0) {
        CHECK_EQ(syscall(WAIT, &words[0], 0, 1, PRIVATE_WORD, NULL, 0), 0);
        return;
    }
    for (long moved = 0; moved != 1; usleep(100))
        CHECK_OK(moved = syscall(REQUEUE, pair, 0, 0, 1));
    CHECK_EQ(syscall(WAKE, &words[0], 1, 1, PRIVATE_WORD), 0);
    CHECK_EQ(syscall(WAKE, &words[1], 2, 1, PRIVATE_WORD), 0);
    CHECK_EQ(syscall(WAKE, &words[1], 1, 0, PRIVATE_WORD), 0);
    CHECK_EQ(syscall(WAKE, &words[1], 1, 1, PRIVATE_WORD), 1);
}

static void check_futexes(void)
{
    struct timespec now;

    if (!has_linux_6(7))
        return;
    clock_gettime(CLOCK_MONOTONIC, &now);
    CHECK_ERRNO(syscall(WAIT, words, 1, 1, PRIVATE_WORD, NULL, 0), EAGAIN);
    CHECK_ERRNO(syscall(WAIT, words, 0, 1, PRIVATE_WORD, &now, CLOCK_MONOTONIC), ETIMEDOUT);
    CHECK_ERRNO(syscall(WAIT, words, 0, 1, FUTEX_PRIVATE_FLAG, NULL, 0), EINVAL);
    run_threads(2, wait_or_wake);
}

TEST(futex_calls)
{
    check_futexes();
}

TEST_WITH(futex_calls_in_a_scheduled_run, "--schedule=1")
{
    check_futexes();
}
