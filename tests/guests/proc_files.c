/* What the guest learns about itself from /proc, and that it learns nothing of tmemu's descriptors. */
#include "tests/guests/linux_test.h"

#include <dirent.h>
#include <limits.h>
#include <sys/auxv.h>
#include <sys/utsname.h>

static void check_exe_at(int folder, const char *path)
{
    char target[PATH_MAX] = "";
    struct stat program, followed, link;
    CHECK_OK(readlinkat(folder, path, target, sizeof target - 1));
    CHECK_STRING(target, realpath(test_argv[0], NULL));
    CHECK_OK(stat(test_argv[0], &program));
    CHECK_OK(fstatat(folder, path, &followed, 0));
    CHECK_EQ(followed.st_ino, program.st_ino);
    CHECK_OK(fstat(openat(folder, path, O_RDONLY), &followed));
    CHECK_EQ(followed.st_ino, program.st_ino);
    CHECK_OK(fstatat(folder, path, &link, AT_SYMLINK_NOFOLLOW));
    CHECK(S_ISLNK(link.st_mode));
}

TEST(every_route_to_exe_finds_the_program)
{
    char path[64];
    check_exe_at(AT_FDCWD, "/proc/self/exe");
    check_exe_at(AT_FDCWD, "/proc//thread-self/./exe");
    snprintf(path, sizeof path, "/proc/%d/exe", getpid());
    check_exe_at(AT_FDCWD, path);
    check_exe_at(open("/proc/self", O_PATH), "exe");
    CHECK_EQ(readlink("/proc/self/exe", path, 3), 3);
}

TEST(ordinary_files_with_those_names_are_left_alone)
{
    create_file("maps", 0600, "mine");
    create_file("exe", 0600, "mine too");
    CHECK_STRING(contents_of("maps"), "mine");
    CHECK_STRING(contents_of("./exe"), "mine too");
}

TEST(cmdline_and_environ_are_read_from_the_stack)
{
    size_t size;
    test_argv[0][0] = '!';
    const char *text = contents_at(AT_FDCWD, "/proc/self/cmdline", &size);
    CHECK_EQ(size, strlen(test_argv[0]) + strlen(test_argv[1]) + 2);
    CHECK(memcmp(text, test_argv[0], size) == 0);
    CHECK_STRING(contents_of("/proc/self/environ"), environ[0]);
}

TEST(auxv_is_the_one_on_the_stack)
{
    size_t size;
    char **end = environ;
    while (*end)
        end++;
    const char *text = contents_at(AT_FDCWD, "/proc/self/auxv", &size);
    CHECK(size > 200 && memcmp(text, end + 1, size) == 0);
    CHECK_EQ(getauxval(AT_PAGESZ), PAGE);
}

TEST(stat_locates_the_stack_and_the_code)
{
    uint64_t fields[53] = { 0 };
    char *field = strtok(strrchr(contents_of("/proc/self/stat"), ')') + 1, " ");
    for (int number = 3; number < 53 && field; number++, field = strtok(NULL, " "))
        fields[number] = strtoull(field, NULL, 10);
    CHECK_EQ(fields[4], getppid());
    CHECK(fields[26] <= (uintptr_t)check_exe_at && (uintptr_t)check_exe_at < fields[27]);
    CHECK_EQ(fields[28], test_argv - 1);
    CHECK_EQ(fields[48], test_argv[0]);
}

/* What follows the addresses. */
static char *line_for(const char *file, const void *address)
{
    for (char *line = strtok(contents_of(file), "\n"); line; line = strtok(NULL, "\n")) {
        void *start, *end;
        if (sscanf(line, "%p-%p", &start, &end) == 2 && start <= address && address < end)
            return strchr(line, ' ') + 1;
    }
    FAIL("%p is not in %s", address, file);
}

TEST(maps_shows_permissions_offsets_and_names)
{
    static const char *const files[] = { "/proc/self/maps", "/proc/thread-self/smaps" };
    create_file("data", 0600, "x");
    char *pages = mmap(NULL, 3 * PAGE, PROT_READ, MAP_SHARED, open("data", O_RDONLY), PAGE);
    char *heap = sbrk(PAGE);
    CHECK_OK(mprotect(pages + PAGE, PAGE, PROT_READ | PROT_EXEC));
    for (size_t i = 0; i < sizeof files / sizeof *files; i++) {
        CHECK(strncmp(line_for(files[i], pages), "r--s 00001000", 13) == 0);
        CHECK(strncmp(line_for(files[i], pages + PAGE), "r-xs 00002000", 13) == 0);
        CHECK_STRING(strrchr(line_for(files[i], pages + 2 * PAGE), '/'), "/data");
        CHECK_STRING(strchr(line_for(files[i], line_for), '/'), realpath(test_argv[0], NULL));
        CHECK_STRING(strchr(line_for(files[i], &i), '['), "[stack]");
        CHECK_STRING(strchr(line_for(files[i], heap), '['), "[heap]");
    }
}

static int count_descriptors(void)
{
    int count = 0;
    DIR *folder = opendir("/proc/self/fd");
    for (struct dirent *entry; (entry = readdir(folder));)
        count += entry->d_name[0] != '.';
    closedir(folder);
    return count;
}

TEST_WITH(log_file_can_be_neither_seen_nor_closed, "-strace -D log")
{
    enum {
        MANY = 1024
    };
    CHECK_OK(close_range(3, ~0U, 0));
    CHECK_EQ(count_descriptors(), 4);
    for (int fd = 3; fd < MANY; fd++) {
        CHECK_ERRNO(close(fd), EBADF);
        CHECK_EQ(dup2(STDIN_FILENO, fd), fd);
        CHECK_OK(close(fd));
    }
#ifdef __aarch64__
    CHECK_ERRNO(chdir("marker"), ENOENT);
    CHECK(strstr(contents_of("log"), "chdir(\"marker\") = -1 errno=2"));
#endif
}

#ifdef __aarch64__
TEST_WITH(machine_is_an_arm, "-r 9.8.7")
{
    struct utsname names;
    CHECK_OK(uname(&names));
    CHECK_STRING(names.machine, "aarch64");
    CHECK_STRING(names.release, "9.8.7");
    CHECK_STRING((char *)getauxval(AT_PLATFORM), "aarch64");
    CHECK(strstr(contents_of("/proc/cpuinfo"), "Features\t: fp asimd"));
    if (!role())
        exec_again("the option must follow");
}
#endif

TEST(heap_lies_above_the_program)
{
    extern char end[];
    CHECK((char *)sbrk(0) >= end);
}

TEST(files_are_read_whatever_the_limit_on_file_size)
{
    struct rlimit limit;

    CHECK_OK(getrlimit(RLIMIT_FSIZE, &limit));
    CHECK_OK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 0, limit.rlim_max }));
    bool has_stack = strstr(contents_of("/proc/self/maps"), "[stack]");
    CHECK_OK(setrlimit(RLIMIT_FSIZE, &limit));
    CHECK(has_stack);
}

TEST(fdinfo_has_the_programs_flags)
{
    char path[64];
    int fd = open(".", O_RDONLY | O_DIRECTORY);

    snprintf(path, sizeof path, "/proc/%d/fdinfo/%d", getpid(), fd);
    CHECK_EQ(strtol(strstr(contents_of(path), "flags:") + strlen("flags:"), NULL, 8), fcntl(fd, F_GETFL));
}

#ifdef __aarch64__
TEST_WITH(kernels_own_files_describe_an_arm, "-cpu max -r 9.8.7")
{
    uint64_t midr;

    __asm__ volatile("mrs %0, midr_el1" : "=r"(midr));
    CHECK_EQ(strtoul(contents_of("/sys/devices/system/cpu/cpu0/regs/identification/midr_el1"), NULL, 16), midr);
    CHECK_ERRNO(open("/sys/devices/system/cpu/cpu99999/regs/identification/midr_el1", O_RDONLY), ENOENT);
    CHECK_STRING(contents_of("/proc/sys/kernel/arch"), "aarch64\n");
    CHECK_STRING(contents_of("/proc/sys/kernel/osrelease"), "9.8.7\n");
    CHECK_STRING(contents_of("/proc/sys/abi/sve_default_vector_length"), "16\n");
}
#endif
