/* The guest's address space, and its limits. */
#include "tests/guests/linux_test.h"

#include <sys/prctl.h>
#include <sys/shm.h>
#include <sys/socket.h>

static bool is_readable(const void *address)
{
    static int ends[2];
    if (!ends[1])
        CHECK_OK(pipe(ends));
    return write(ends[1], address, 1) == 1;
}

TEST(brk_grows_far_and_gives_back_zeros)
{
    char *start = sbrk(0);
    const long size = 256L << 20;
    CHECK_EQ(sbrk(size), start);
    start[size - 1] = 1;
    CHECK_OK(brk(start));
    CHECK(!is_readable(start + size - 1));
    CHECK_OK(brk(start + size));
    CHECK_EQ(start[size - 1], 0);
    CHECK_EQ(syscall(SYS_brk, 1), start + size);
    CHECK_EQ(syscall(SYS_brk, -1L), start + size);
}

TEST(fixed_mapping_covers_mappings_and_holes_alike)
{
    char *pages = memset(new_pages(4, RW, MAP_PRIVATE), 1, 4 * PAGE);
    CHECK_OK(munmap(pages + PAGE, PAGE));
    CHECK_ERRNO(mmap(pages, 2 * PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), EEXIST);
    CHECK_ERRNO(mmap(pages, 3 * PAGE, RW, MAP_PRIVATE | MAP_FIXED, 99, 0), EBADF);
    CHECK_ERRNO(msync(pages + PAGE, PAGE, MS_ASYNC), ENOMEM);
    CHECK_EQ(mmap(pages + PAGE, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), pages + PAGE);
    CHECK_OK(munmap(pages + PAGE, PAGE));
    CHECK_EQ(mmap(pages, 3 * PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), pages);
    for (int i = 0; i < 4; i++)
        CHECK_EQ(pages[i * PAGE], i == 3);
}

TEST(bad_ranges_get_the_kernels_errors)
{
    char *pages = new_pages(3, RW, MAP_PRIVATE);
    CHECK_OK(munmap(pages + PAGE, PAGE));
    CHECK_ERRNO(mmap(NULL, 0, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), EINVAL);
    CHECK_ERRNO(mmap(NULL, -1UL, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), ENOMEM);
    CHECK_ERRNO(mmap(pages + 1, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), EINVAL);
    CHECK_ERRNO(munmap(pages + 1, PAGE), EINVAL);
    CHECK_ERRNO(munmap(pages, 0), EINVAL);
    CHECK_ERRNO(mprotect(pages, PAGE, 0x20), EINVAL); /* PROT_MTE */
    CHECK_OK(mprotect(pages + PAGE, 0, RW));
    CHECK_ERRNO(mremap(pages + PAGE, PAGE, 2 * PAGE, MREMAP_MAYMOVE), EFAULT);
    CHECK_ERRNO(mremap(pages, PAGE, 3 * PAGE, 0), ENOMEM);
    CHECK_ERRNO(madvise(pages, PAGE, 12345), EINVAL);

    pages[2 * PAGE] = 1;
    CHECK_ERRNO(madvise(pages, 3 * PAGE, MADV_DONTNEED), ENOMEM);
    CHECK_EQ(pages[2 * PAGE], 0);
    CHECK_ERRNO(mprotect(pages, 3 * PAGE, PROT_NONE), ENOMEM);
    CHECK(!is_readable(pages) && is_readable(pages + 2 * PAGE));
}

TEST(mremap_moves_grows_and_shrinks)
{
    char *first = new_pages(2, RW, MAP_PRIVATE), *target = new_pages(8, PROT_NONE, MAP_PRIVATE);
    first[PAGE] = 7;
    CHECK_EQ(mremap(first, 2 * PAGE, 4 * PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, target), target);
    CHECK_ERRNO(mprotect(first, PAGE, RW), ENOMEM);
    CHECK_EQ(target[PAGE] + target[3 * PAGE], 7);
    CHECK_EQ(mremap(target, 4 * PAGE, 2 * PAGE, 0), target);
    CHECK(!is_readable(target + 2 * PAGE));
    CHECK_EQ(mremap(target, 2 * PAGE, 3 * PAGE, 0), target);
    CHECK_OK(mprotect(target, 3 * PAGE, PROT_READ));

    char *shared = new_pages(1, RW, MAP_SHARED), *alias = mremap(shared, 0, PAGE, MREMAP_MAYMOVE);
    *(volatile char *)shared = 3;
    CHECK_EQ(*(volatile char *)alias, 3);
}

static char *uninherited;

static void expect_hole(void)
{
    CHECK_ERRNO(mprotect(uninherited, PAGE, RW), ENOMEM);
    CHECK(!is_readable(uninherited));
}

TEST(dontfork_pages_are_absent_in_the_child)
{
    uninherited = new_pages(1, RW, MAP_PRIVATE);
    CHECK_OK(madvise(uninherited, PAGE, MADV_DONTFORK));
    CHECK_EXITS(status_of_child(expect_hole), 0);
    CHECK(is_readable(uninherited));
}

TEST(system_v_memory_attaches_twice_and_detaches)
{
    struct shmid_ds status;
    int segment = shmget(IPC_PRIVATE, PAGE + 1, 0600);
    volatile char *writable = shmat(segment, NULL, 0), *readable = shmat(segment, NULL, SHM_RDONLY);
    CHECK_OK(shmctl(segment, IPC_RMID, NULL));
    writable[PAGE] = 5;
    CHECK_EQ(readable[PAGE], 5);
    CHECK_OK(shmdt((void *)readable));
    CHECK_ERRNO(shmdt((void *)readable), EINVAL);
    CHECK(!is_readable((void *)readable + PAGE));
    CHECK_OK(shmctl(segment, IPC_STAT, &status));
    CHECK_EQ(status.shm_nattch, 1);
    CHECK_EQ(status.shm_segsz, PAGE + 1);
}

TEST(limit_on_memory_binds_the_guest_alone_and_survives_exec)
{
    const size_t limit = 64 << 20;
    struct rlimit now;
    if (!role()) {
        CHECK_OK(setrlimit(RLIMIT_AS, &(struct rlimit){ limit, RLIM_INFINITY }));
        CHECK_EXITS(system("test $(ulimit -v) = 65536"), 0);
        exec_again("after");
    }
    CHECK_OK(getrlimit(RLIMIT_AS, &now));
    CHECK_EQ(now.rlim_cur, limit);
    CHECK_ERRNO(mmap(NULL, limit, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), ENOMEM);
    CHECK_ERRNO(sbrk(limit), ENOMEM);
    new_pages(limit / 2 / PAGE, RW, MAP_PRIVATE);
}

__attribute__((noinline)) static int use_stack(int kibibytes)
{
    volatile char frame[1024];
    frame[0] = 1;
    return kibibytes ? use_stack(kibibytes - 1) + frame[0] : 0;
}

static void use_20_mebibytes(void)
{
    CHECK_EQ(use_stack(20 << 10), 20 << 10);
}

/* GCC raises its limit as it starts, and relies on it. */
TEST(stack_ends_at_its_limit_and_grows_when_that_is_raised)
{
    struct rlimit limit;
    CHECK_OK(getrlimit(RLIMIT_STACK, &limit));
    limit.rlim_cur = role() ? 64 << 20 : 1 << 20;
    if (role()) {
        int status = status_of_child(use_20_mebibytes);
        CHECK_KILLED(status, SIGSEGV);
    }
    CHECK_OK(setrlimit(RLIMIT_STACK, &limit));
    if (!role())
        exec_again("after");
    use_20_mebibytes();
}

TEST(first_thread_can_find_its_stack)
{
    pthread_attr_t attributes;
    void *start;
    size_t size;
    CHECK_EQ(pthread_getattr_np(pthread_self(), &attributes), 0);
    CHECK_EQ(pthread_attr_getstack(&attributes, &start, &size), 0);
    CHECK((size_t)((char *)&size - (char *)start) < size);
    CHECK(is_readable((char *)start + size - 1));
}

#ifdef __aarch64__
TEST(memory_of_the_emulator_is_out_of_reach)
{
    int regions = 0;
    for (char *line = strtok(contents_of("/proc/self/maps"), "\n"); line; line = strtok(NULL, "\n")) {
        void *start, *end;
        if (!strstr(line, "[tmemu]"))
            continue;
        CHECK_EQ(sscanf(line, "%p-%p", &start, &end), 2);
        CHECK_ERRNO(mmap(start, end - start, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), ENOMEM);
        CHECK_ERRNO(mprotect(start, end - start, PROT_NONE), ENOMEM);
        CHECK_ERRNO(madvise(start, end - start, MADV_DONTNEED), ENOMEM);
        CHECK_ERRNO(mremap(start, PAGE, 2 * PAGE, MREMAP_MAYMOVE), EFAULT);
        CHECK_OK(munmap(start, end - start));
        regions++;
    }
    CHECK(regions > 3);
}

TEST(mapping_calls_ignore_a_tag)
{
    char *page = new_pages(1, RW, MAP_PRIVATE), *tagged = page + (UINT64_C(7) << 56);
    CHECK_OK(mprotect(tagged, PAGE, PROT_NONE));
    CHECK(!is_readable(page));
    CHECK_OK(munmap(tagged, PAGE));
    CHECK_ERRNO(mprotect(page, PAGE, RW), ENOMEM);
}

static void *tag(const void *pointer)
{
    return (void *)((uintptr_t)pointer | UINT64_C(0x42) << 56);
}

/* See Linux's Documentation/arm64/tagged-address-abi.rst. */
TEST(other_calls_take_tagged_pointers_once_that_is_asked_for)
{
    int ends[2];
    char text[4] = "";
    CHECK_EQ(prctl(PR_GET_TAGGED_ADDR_CTRL, 0, 0, 0, 0), 0);
    if (role())
        return;
    CHECK_OK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
    CHECK_ERRNO(write(ends[0], tag("x"), 1), EFAULT);
    CHECK_OK(prctl(PR_SET_TAGGED_ADDR_CTRL, PR_TAGGED_ADDR_ENABLE, 0, 0, 0));

    struct iovec sent = { tag("abcd"), 4 }, received = { tag(text), 3 };
    struct msghdr message = { .msg_iov = tag(&received), .msg_iovlen = 1 };
    CHECK_EQ(syscall(SYS_writev, ends[0], tag(&sent), 1), 4);
    CHECK_EQ(syscall(SYS_recvmsg, ends[1], tag(&message), 0), 3);
    CHECK_STRING(text, "abc");
    CHECK_EQ(message.msg_flags, MSG_TRUNC);
    CHECK_EQ(message.msg_iov, tag(&received));
    CHECK_OK(execv(tag(test_argv[0]), tag((char *[]){ "x", tag(test_argv[1]), "after", NULL })));
}
#endif

TEST(neighbouring_buffers_move_as_one)
{
    const size_t large = 8 << 20, whole = large + PAGE;
    char *start = new_pages(whole / PAGE, PROT_NONE, MAP_PRIVATE);

    CHECK_OK(munmap(start, whole));
    CHECK(mmap(start, large, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == start);
    CHECK(mmap(start + large, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == start + large);
    CHECK(mremap(start, whole, 4 * whole, MREMAP_MAYMOVE) != MAP_FAILED);
}

TEST(limit_on_data_also_binds_mprotect)
{
    char *start = new_pages(16384, PROT_NONE, MAP_PRIVATE);

    CHECK_OK(setrlimit(RLIMIT_DATA, &(struct rlimit){ 32 << 20, 32 << 20 }));
    CHECK_OK(mprotect(start, PAGE, RW));
    CHECK_ERRNO(mprotect(start, 16384L * PAGE, RW), ENOMEM);
}

static bool is_locked(void *page)
{
    return msync(page, PAGE, MS_INVALIDATE) != 0 && errno == EBUSY;
}

TEST(mlockall_counts_only_the_programs_memory)
{
    struct rlimit limit;
    char *earlier = new_pages(1, RW, MAP_PRIVATE);

    CHECK_OK(getrlimit(RLIMIT_MEMLOCK, &limit));
    if (limit.rlim_max < 8 << 20)
        return;
    CHECK_OK(setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){ 8 << 20, 8 << 20 }));
    /* Root is not held to the limit. */
    if (getuid() == 0 && setuid(65534) != 0)
        return;
    CHECK_ERRNO(mlockall(MCL_ONFAULT), EINVAL);
    CHECK_OK(mlockall(MCL_CURRENT | MCL_FUTURE));
    CHECK(is_locked(earlier) && is_locked(new_pages(1, RW, MAP_PRIVATE)));
    CHECK_ERRNO(mmap(NULL, 16 << 20, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), EAGAIN);
    CHECK_OK(munlockall());
    CHECK(!is_locked(earlier) && !is_locked(new_pages(4096, RW, MAP_PRIVATE)));
    CHECK_ERRNO(mlockall(MCL_CURRENT), ENOMEM);
}

#ifdef __aarch64__
TEST(advice_that_is_newer_than_linux_6_1_is_refused)
{
    enum {
        GUARD_INSTALL = 102
    };
    CHECK_ERRNO(madvise(new_pages(1, RW, MAP_PRIVATE), PAGE, GUARD_INSTALL), EINVAL);
}
#endif
