/* io_uring. The host kernel runs these cases too. Each passes at once where io_uring is switched off. */
#include "tests/guests/linux_test.h"

#include <linux/io_uring.h>
#include <linux/openat2.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

enum {
    ENTRIES = 8,
    SETUP_NO_SQARRAY = 1 << 16,
};

static int ring;
static unsigned enter_flags;
static struct io_uring_params parameters;
static char *queues, *entries;

static atomic_uint *word(unsigned offset)
{
    return (atomic_uint *)(queues + offset);
}

static char *map(size_t size, off_t offset)
{
    char *start = mmap(NULL, size, RW, MAP_SHARED, ring, offset);
    CHECK(start != MAP_FAILED);
    return start;
}

static void open_ring(unsigned flags)
{
    parameters = (struct io_uring_params){ .flags = flags | IORING_SETUP_CQSIZE, .cq_entries = 4096 };
    ring = (int)syscall(SYS_io_uring_setup, ENTRIES, &parameters);
    if (ring < 0 && (errno == EPERM || (errno == EINVAL && flags & SETUP_NO_SQARRAY))) {
        printf("passed %s\n", test_argv[1]);
        exit(0);
    }
    CHECK_OK(ring);
    queues =
        map(parameters.cq_off.cqes + 4096 * sizeof(struct io_uring_cqe) + ENTRIES * sizeof(int), IORING_OFF_SQ_RING);
    entries = map(PAGE, IORING_OFF_SQES);
}

static struct io_uring_sqe *queue(struct io_uring_sqe entry)
{
    unsigned position = *word(parameters.sq_off.tail) % ENTRIES;
    unsigned index = parameters.flags & SETUP_NO_SQARRAY ? position : ENTRIES - 1 - position;
    struct io_uring_sqe *place =
        (struct io_uring_sqe *)entries + (parameters.flags & IORING_SETUP_SQE128 ? 2 * index : index);

    *place = entry;
    if (!(parameters.flags & SETUP_NO_SQARRAY))
        word(parameters.sq_off.array)[position] = index;
    ++*word(parameters.sq_off.tail);
    return place;
}

static long enter(unsigned count, unsigned completions)
{
    return syscall(SYS_io_uring_enter, ring, count, completions,
                   enter_flags | (completions ? IORING_ENTER_GETEVENTS : 0), NULL, 0);
}

static int next_result(void)
{
    atomic_uint *head = word(parameters.cq_off.head);

    while (*head == *word(parameters.cq_off.tail))
        CHECK_OK(enter(0, 1));
    int result = ((struct io_uring_cqe *)(queues + parameters.cq_off.cqes))[*head % parameters.cq_entries].res;
    ++*head;
    return result;
}

static int perform(struct io_uring_sqe entry)
{
    const struct io_uring_sqe *place = queue(entry);

    CHECK_EQ(enter(1, 1), 1);
    CHECK(place->opcode == entry.opcode && place->addr == entry.addr && place->addr2 == entry.addr2);
    CHECK_EQ(place->open_flags, entry.open_flags);
    return next_result();
}

static struct io_uring_sqe opening(const char *path, int flags)
{
    return (struct io_uring_sqe){
        .opcode = IORING_OP_OPENAT, .fd = AT_FDCWD, .addr = (uintptr_t)path, .open_flags = flags
    };
}

static void check_open_flags(void)
{
    struct open_how how = { .flags = O_NOFOLLOW };
    struct io_uring_sqe opening2 = {
        .opcode = IORING_OP_OPENAT2, .fd = AT_FDCWD, .addr = (uintptr_t) "link", .len = sizeof how
    };

    create_file("file", 0600, "text");
    CHECK_OK(symlink("file", "link"));
    CHECK(perform(opening(".", O_DIRECTORY)) > 0);
    CHECK_EQ(perform(opening("file", O_DIRECTORY)), -ENOTDIR);
    CHECK_EQ(perform(opening("link", O_NOFOLLOW)), -ELOOP);
    opening2.addr2 = (uintptr_t)&how;
    CHECK_EQ(perform(opening2), -ELOOP);
    CHECK_EQ(how.flags, O_NOFOLLOW);
}

TEST(open_flags_are_the_guests)
{
    open_ring(0);
    check_open_flags();
}

TEST(other_layouts_are_converted)
{
    open_ring(IORING_SETUP_SQE128 | SETUP_NO_SQARRAY);
    check_open_flags();
}

TEST_WITH(registered_ring_is_converted, "--schedule=1")
{
    open_ring(0);
    struct io_uring_rsrc_update update = { .offset = 5, .data = ring };
    CHECK_EQ(syscall(SYS_io_uring_register, ring, IORING_REGISTER_RING_FDS, &update, 1), 1);
    close(ring);
    ring = 5;
    enter_flags = IORING_ENTER_REGISTERED_RING;
    check_open_flags();
}

TEST(entry_that_is_left_behind_is_converted_once)
{
    open_ring(0);
    queue((struct io_uring_sqe){ .opcode = 200 });
    queue(opening(test_argv[0], O_DIRECTORY));
    CHECK_EQ(enter(2, 0), 1);
    CHECK_EQ(next_result(), -EINVAL);
    CHECK_EQ(enter(5, 0), 1);
    CHECK_EQ(next_result(), -ENOTDIR);
}

TEST(polled_ring_takes_entries)
{
    open_ring(IORING_SETUP_SQPOLL);
    for (int i = 0; i < 3 * ENTRIES; i++) {
        queue(opening(test_argv[0], O_DIRECTORY));
        if (*word(parameters.sq_off.flags) & IORING_SQ_NEED_WAKEUP)
            CHECK_OK(syscall(SYS_io_uring_enter, ring, 0, 0, IORING_ENTER_SQ_WAKEUP, NULL, 0));
        CHECK_EQ(next_result(), -ENOTDIR);
    }
}

TEST(epoll_event_keeps_its_data)
{
    struct epoll_event event = { .events = EPOLLIN, .data.u64 = 0x1122334455667788 }, found;
    int poller = epoll_create1(0);

    open_ring(0);
    CHECK_EQ(perform((struct io_uring_sqe){ .opcode = IORING_OP_EPOLL_CTL,
                                            .fd = poller,
                                            .off = eventfd(1, 0),
                                            .len = EPOLL_CTL_ADD,
                                            .addr = (uintptr_t)&event }),
             0);
    CHECK_EQ(epoll_wait(poller, &found, 1, 0), 1);
    CHECK_EQ(found.data.u64, event.data.u64);
}

TEST(proc_files_are_the_guests)
{
    char text[PAGE] = "";
    struct statx status = { 0 };
    struct stat expected;

    open_ring(0);
    CHECK_OK(stat(test_argv[0], &expected));
    CHECK_EQ(perform((struct io_uring_sqe){ .opcode = IORING_OP_STATX,
                                            .addr = (uintptr_t) "/proc/self/exe",
                                            .len = STATX_INO,
                                            .addr2 = (uintptr_t)&status }),
             0);
    CHECK_EQ(status.stx_ino, expected.st_ino);
    int fd = perform(opening("/proc/self/cmdline", O_RDONLY));
    if (fd == -EINVAL) /* The host is older than Linux 6.10. */
        return;
    CHECK(perform((struct io_uring_sqe){
              .opcode = IORING_OP_READ, .fd = fd, .addr = (uintptr_t)text, .len = sizeof text }) > 0);
    CHECK_STRING(text, test_argv[0]);
}

static volatile int handled;

static void count_signal(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info, (void)context;
    handled++;
}

TEST(wait_uses_its_own_signal_mask)
{
    uint64_t none = 0;
    struct io_uring_getevents_arg extended = { .sigmask = (uintptr_t)&none, .sigmask_sz = sizeof none };

    open_ring(0);
    on_signal(SIGUSR1, 0, count_signal);
    change_mask(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    CHECK_ERRNO(syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS, &none, sizeof none), EINTR);
    raise(SIGUSR1);
    CHECK_ERRNO(syscall(SYS_io_uring_enter, ring, 0, 1, IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG, &extended,
                        sizeof extended),
                EINTR);
    CHECK_EQ(handled, 2);
    CHECK(is_blocked(SIGUSR1));
}

TEST(closing_the_ring_releases_its_files)
{
    int ends[2];

    open_ring(0);
    CHECK_OK(pipe(ends));
    CHECK_OK(syscall(SYS_io_uring_register, ring, IORING_REGISTER_FILES, &ends[1], 1));
    close(ends[1]);
    close(ring);
    munmap(queues, 17 * PAGE);
    munmap(entries, PAGE);
    CHECK_EQ(read(ends[0], &(char){ 0 }, 1), 0);
}

enum {
    BATCHES = 4000
};
static atomic_bool is_over;

/* An entry that was converted twice, or not at all, would give another result. */
static void fill_or_submit(int index)
{
    for (int batch = 0; index == 0 && batch < BATCHES; batch++) {
        for (int i = 0; i < ENTRIES; i++)
            queue(opening(test_argv[0], O_DIRECTORY));
        CHECK_OK(enter(ENTRIES, 0));
        for (int i = 0; i < ENTRIES; i++)
            CHECK_EQ(next_result(), -ENOTDIR);
    }
    is_over |= index == 0;
    while (!is_over)
        CHECK_OK(enter(ENTRIES, 0));
}

TEST(threads_may_submit_at_once)
{
    open_ring(0);
    run_threads(3, fill_or_submit);
}
