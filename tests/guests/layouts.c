/* Page sizes and widths of addresses. The cases hold on any kernel, so the host's is their oracle. */
#include "tests/guests/linux_test.h"

#include <linux/aio_abi.h>
#include <linux/filter.h>
#include <net/if.h>
#include <setjmp.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/uio.h>

#define IN_LAYOUT(name, suffix, options) \
    TEST_WITH(name##_##suffix, options)  \
    {                                    \
        page = getpagesize();            \
        name();                          \
    }

#define TEST_EACH_LAYOUT(name)                                                            \
    static void name(void);                                                               \
    IN_LAYOUT(name, with_39_bits_and_16k, "--va-bits=39 -p 16384")                        \
    IN_LAYOUT(name, with_48_bits, "--va-bits=48")                                         \
    IN_LAYOUT(name, with_64k, "-p 65536")                                                 \
    IN_LAYOUT(name, scheduled_with_48_bits_and_64k, "--va-bits=48 -p 65536 --schedule=1") \
    static void name(void)

static size_t page;

static char *map(void *start, size_t length, int protection, int flags, int fd)
{
    char *result = mmap(start, length, protection, flags | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);
    CHECK(result != MAP_FAILED);
    CHECK_EQ((uintptr_t)result % page, 0);
    return result;
}

static sigjmp_buf after_fault;
static void *volatile fault_address;

static void leave_fault(int number, siginfo_t *info, void *context)
{
    (void)context;
    fault_address = info->si_addr;
    siglongjmp(after_fault, number);
}

/* The signal that a read gives, or 0. */
static int signal_of_read(const char *address)
{
    on_signal(SIGSEGV, 0, leave_fault);
    on_signal(SIGBUS, 0, leave_fault);
    int number = sigsetjmp(after_fault, true);
    if (number)
        CHECK_EQ(fault_address, address);
    else
        (void)*(const volatile char *)address;
    return number;
}

TEST_EACH_LAYOUT(calls_act_on_whole_pages)
{
    char *pages = map(NULL, 3 * page - 1, RW, MAP_PRIVATE, -1), *second = pages + page;

    memset(pages, 1, 3 * page);
    CHECK_OK(madvise(second, 1, MADV_DONTNEED));
    CHECK(second[-1] == 1 && second[page - 1] == 0 && second[page] == 1);
    CHECK_OK(mprotect(second, 1, PROT_NONE));
    CHECK_EQ(signal_of_read(second + page - 1), SIGSEGV);
    CHECK_OK(munmap(pages, 1));
    CHECK_EQ(signal_of_read(second - 1), SIGSEGV);
    CHECK_EQ(signal_of_read(second + page), 0);

    char *inside = second + page + page / 2;
    CHECK_ERRNO(munmap(inside, 1), EINVAL);
    CHECK_ERRNO(mprotect(inside, 1, RW), EINVAL);
    CHECK_ERRNO(madvise(inside, 1, MADV_NORMAL), EINVAL);
    CHECK_ERRNO(msync(inside, 1, MS_ASYNC), EINVAL);
    CHECK_ERRNO(mincore(inside, 1, (unsigned char[1]){ 0 }), EINVAL);
    CHECK_ERRNO((long)mremap(inside, 1, page, 0), EINVAL);
    CHECK_ERRNO((long)mmap(inside, 1, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), EINVAL);
    CHECK_OK(mlock(inside, 1));
}

TEST_EACH_LAYOUT(mincore_gives_a_byte_for_each_page)
{
    char *pages = map(NULL, 3 * page, RW, MAP_SHARED, -1);
    unsigned char states[] = { 9, 9, 9, 9 };

    pages[2 * page - 1] = 1;
    CHECK_OK(mincore(pages, 2 * page + 1, states));
    CHECK(memcmp(states, (unsigned char[]){ 0, 1, 0, 9 }, sizeof states) == 0);
}

TEST_EACH_LAYOUT(mapping_grows_in_place_or_moves)
{
    char *pages = map(NULL, 3 * page, RW, MAP_PRIVATE, -1);

    pages[page - 1] = 7;
    CHECK_OK(munmap(pages + page, page));
    CHECK_EQ(mremap(pages, page, 2 * page, 0), pages);
    CHECK_ERRNO((long)mremap(pages, 2 * page, 3 * page, 0), ENOMEM);
    char *moved = mremap(pages, 2 * page, 3 * page, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED && moved != pages && (uintptr_t)moved % page == 0);
    CHECK(moved[page - 1] == 7 && moved[3 * page - 1] == 0);
    CHECK_EQ(signal_of_read(pages), SIGSEGV);
    CHECK_EQ(map(pages, page, RW, MAP_PRIVATE, -1), pages);
}

TEST_EACH_LAYOUT(file_has_its_whole_last_page_even_as_it_grows)
{
    int fd = memfd_create("file", 0);
    CHECK_EQ(write(fd, "x", 1), 1);
    volatile char *shared = map(NULL, 2 * page, RW, MAP_SHARED, fd),
                  *private = map(NULL, 2 * page, RW, MAP_PRIVATE, fd);

    CHECK(shared[page - 1] == 0 && private[page - 1] == 0);
    private[page - 2] = 'p';
    CHECK_EQ(signal_of_read((char *)shared + page), SIGBUS);
    CHECK_EQ(signal_of_read((char *)private + 2 * page - 1), SIGBUS);

    char byte;
    CHECK_EQ(pwrite(fd, "y", 1, page - 1), 1);
    CHECK(shared[page - 1] == 'y' && private[page - 2] == 'p');
    shared[page - 2] = 'z';
    CHECK(pread(fd, &byte, 1, page - 2) == 1 && byte == 'z');
}

TEST_EACH_LAYOUT(segment_is_attached_by_whole_pages)
{
    int segment = shmget(IPC_PRIVATE, 1, 0600);
    char *one = shmat(segment, NULL, 0), *other = shmat(segment, NULL, 0);

    CHECK_OK(shmctl(segment, IPC_RMID, NULL));
    CHECK(((uintptr_t)one | (uintptr_t)other) % page == 0);
    *one = 5;
    CHECK(*other == 5 && other[page - 1] == 0);
    CHECK_ERRNO((long)shmat(segment, one, 0), EINVAL);
    CHECK_OK(shmdt(one));
    CHECK_EQ(shmat(segment, one, 0), one);
}

TEST_EACH_LAYOUT(proc_shows_whole_pages_in_order)
{
    char local = 0, *stack_line = NULL;
    uintptr_t last_end = 0;

    for (char *line = strtok(contents_of("/proc/self/maps"), "\n"); line; line = strtok(NULL, "\n")) {
        char *dash;
        uintptr_t start = strtoul(line, &dash, 16), end = strtoul(dash + 1, NULL, 16);
        CHECK(start >= last_end && end > start && (start | end) % page == 0);
        stack_line = (uintptr_t)&local - start < end - start ? line : stack_line;
        last_end = end;
    }
    CHECK(stack_line && strstr(stack_line, "[stack]"));
    CHECK_EQ(strtol(strstr(contents_of("/proc/self/smaps"), "KernelPageSize:") + 15, NULL, 10) * 1024, page);

    long before = strtol(contents_of("/proc/self/statm"), NULL, 10);
    map(NULL, 100000 * page, PROT_NONE, MAP_PRIVATE | MAP_NORESERVE, -1);
    CHECK_EQ((strtol(contents_of("/proc/self/statm"), NULL, 10) - before + 5000) / 10000, 10);

    int fd = open("/proc/self/mem", O_RDWR);
    CHECK(pwrite(fd, "m", 1, (off_t)&local) == 1 && *(volatile char *)&local == 'm');
    CHECK_EQ(lseek(fd, (off_t)&local, SEEK_SET), &local);
    char byte;
    CHECK(read(fd, &byte, 1) == 1 && byte == 'm');
}

TEST_EACH_LAYOUT(kernel_follows_pointers_in_structures)
{
    char text[] = "abc", got[2][4] = { "", "" };
    struct iovec out = { text, sizeof text }, in[] = { { got[0], 4 }, { got[1], 4 } };
    struct mmsghdr sent[] = { { .msg_hdr = { .msg_iov = &out, .msg_iovlen = 1 } },
                              { .msg_hdr = { .msg_iov = &out, .msg_iovlen = 1 } } };
    struct mmsghdr received[] = { { .msg_hdr = { .msg_iov = in, .msg_iovlen = 1 } },
                                  { .msg_hdr = { .msg_iov = in + 1, .msg_iovlen = 1 } } };
    struct sock_filter keep_two_bytes = BPF_STMT(BPF_RET, 2);
    struct sock_fprog filter = { 1, &keep_two_bytes };
    int ends[2];

    CHECK_OK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends));
    CHECK_OK(setsockopt(ends[1], SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter));
    CHECK(sendmmsg(ends[0], sent, 2, 0) == 2 && sent[1].msg_len > 0);
    CHECK(recvmmsg(ends[1], received, 2, 0, NULL) == 2 && received[1].msg_len == 2);
    CHECK(received[1].msg_hdr.msg_iov == in + 1 && in[1].iov_base == got[1]);
    CHECK_STRING(got[1], "ab");

    CHECK_EQ(process_vm_readv(getpid(), in, 1, &out, 1, 0), sizeof text);
    CHECK_STRING(got[0], "abc");
    sigset_t mask = only(SIGUSR1);
    CHECK_EQ(pselect(0, NULL, NULL, NULL, &(struct timespec){ 0 }, &mask), 0);

    struct ifreq requests[64];
    struct ifconf interfaces = { .ifc_len = sizeof requests, .ifc_req = requests };
    CHECK_OK(ioctl(ends[0], SIOCGIFCONF, &interfaces));
    CHECK(interfaces.ifc_req == requests && interfaces.ifc_len < (int)sizeof requests);
}

TEST_EACH_LAYOUT(completion_names_its_request)
{
    char got[4] = "";
    struct iovec piece = { got, 3 };
    aio_context_t context = 0;
    struct io_event event;

    create_file("file", 0600, "abc");
    struct iocb request = { .aio_lio_opcode = IOCB_CMD_PREADV,
                            .aio_fildes = open("file", O_RDONLY),
                            .aio_buf = (uintptr_t)&piece,
                            .aio_nbytes = 1 };
    CHECK_OK(syscall(SYS_io_setup, 1, &context));
    CHECK_EQ(syscall(SYS_io_submit, context, 1, (struct iocb *[]){ &request }), 1);
    CHECK_EQ(syscall(SYS_io_getevents, context, 1, 1, &event, NULL), 1);
    CHECK(event.obj == (uintptr_t)&request && request.aio_buf == (uintptr_t)&piece);
    CHECK_STRING(got, "abc");
}

static void *lock_and_end(void *mutex)
{
    CHECK_EQ(pthread_mutex_lock(mutex), 0);
    return NULL;
}

TEST_EACH_LAYOUT(robust_mutex_outlives_its_owner)
{
    pthread_mutex_t mutex;
    pthread_mutexattr_t attributes;
    pthread_t owner;

    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex, &attributes);
    CHECK(pthread_create(&owner, NULL, lock_and_end, &mutex) == 0 && pthread_join(owner, NULL) == 0);
    CHECK_EQ(pthread_mutex_trylock(&mutex), EOWNERDEAD);
}

TEST_EACH_LAYOUT(mappings_pass_over_many_small_holes)
{
    enum {
        HOLES = 3000
    };
    char *pages = map(NULL, 2 * page * HOLES, PROT_NONE, MAP_PRIVATE, -1);

    for (size_t i = 0; i < HOLES - 1; i++)
        CHECK_OK(munmap(pages + (2 * i + 1) * page, page));
    for (int i = 0; i < HOLES; i++)
        CHECK((uintptr_t)map(NULL, 2 * page, PROT_NONE, MAP_PRIVATE, -1) - (uintptr_t)pages >= 2 * page * HOLES);
}

TEST(low_four_gibibytes_are_free)
{
    const uintptr_t start = 1 << 16;

    page = getpagesize();
    map((void *)start, (1UL << 32) - start, PROT_NONE, MAP_PRIVATE | MAP_FIXED_NOREPLACE | MAP_NORESERVE, -1);
}

#ifdef __aarch64__
#include <arm_acle.h>

static int width_of(const void *pointer)
{
    return 64 - __builtin_clzl((uintptr_t)pointer);
}

/* arm64 Linux puts a position-independent program two thirds of the way up, and the rest at the top. */
static void check_layout(int bits, size_t page_size)
{
    page = getpagesize();
    CHECK_EQ(page, page_size);
    char *mapped = map(NULL, 1, RW, MAP_PRIVATE, -1), *end = (char *)(1UL << bits);
    CHECK(width_of(&mapped) == bits && width_of(mapped) == bits && width_of(stdout) == bits);
    CHECK_EQ((uintptr_t)check_layout >> (bits - 8), 0xaa);
    CHECK_ERRNO((long)mmap(end, 1, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), ENOMEM);
    CHECK_EQ(width_of(map(end, 1, RW, MAP_PRIVATE, -1)), bits);
    CHECK_EQ(signal_of_read(end), SIGSEGV);
    if (!role())
        exec_again("child");
}

TEST_WITH(layout_of_android_follows_exec, "--va-bits=39 -p 16384")
{
    check_layout(39, 16384);
}

TEST_WITH(layout_of_42_bits_follows_exec, "--va-bits=42 -p 65536")
{
    check_layout(42, 65536);
}

TEST_WITH(layout_of_a_server_follows_exec, "--va-bits=48")
{
    check_layout(48, 4096);
}

TEST_WITH(pointer_that_is_cut_to_47_bits_faults, "--va-bits=48")
{
    static char global;
    char local = 0;

    CHECK_EQ(signal_of_read((char *)((uintptr_t)&global << 17 >> 17)), SIGSEGV);
    CHECK_EQ(signal_of_read((char *)((uintptr_t)malloc(1 << 20) << 17 >> 17)), SIGSEGV);
    CHECK_EQ(signal_of_read((char *)((uintptr_t)&local | 0x5aUL << 56)), 0);
}

TEST_WITH(addresses_that_fold_together_are_not_both_mapped, "--va-bits=48")
{
    page = getpagesize();
    char *high = map(NULL, page, RW, MAP_PRIVATE, -1), *low = (char *)((uintptr_t)high ^ 3UL << 46);

    *high = 1;
    CHECK_ERRNO((long)mmap(low, page, RW, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), ENOMEM);
    CHECK_OK(munmap(low, page));
    CHECK(*high == 1 && munmap(high, page) == 0);
    *map(low, page, RW, MAP_PRIVATE | MAP_FIXED, -1) = 2;
    CHECK(map(high, page, RW, MAP_PRIVATE, -1) != high && *low == 2);
}

enum {
    ROUNDS = 20000
};

static long counters[2];

static bool try_transaction(void)
{
    if (__tstart() != 0)
        return false;
    counters[0]++;
    counters[1]++;
    __tcommit();
    return true;
}

static bool try_exclusives(void)
{
    long value;
    int status;

    __asm__ volatile("ldxr %0, %2; add %0, %0, #1; stxr %w1, %0, %2" : "=&r"(value), "=&r"(status), "+Q"(counters[0]));
    return status == 0;
}

static void count(int index)
{
    for (int done = 0; done < ROUNDS;)
        done += index == 0 ? try_transaction() : try_exclusives();
}

TEST_EACH_LAYOUT(transactions_and_exclusives_lose_no_update)
{
    run_threads(2, count);
    CHECK(counters[0] == 2 * ROUNDS && counters[1] == ROUNDS);
}
#endif
