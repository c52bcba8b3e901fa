/* Descriptors of every kind, above all where arm64 and x86-64 lay out a structure or number a flag differently. */
#include "tests/guests/linux_test.h"

#include <linux/aio_abi.h>
#include <linux/openat2.h>
#include <mqueue.h>
#include <netinet/in.h>
#include <pty.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/msg.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <sys/utsname.h>
#include <time.h>

TEST(stat_agrees_with_statx)
{
    struct stat old;
    struct statx new;
    create_file("file", 0640, "12345");
    CHECK_OK(link("file", "alias"));
    CHECK_OK(utimensat(AT_FDCWD, "file", (struct timespec[]){ { 1, 2 }, { 3, 4 } }, 0));
    CHECK_OK(syscall(SYS_fstat, open("file", O_RDONLY), &old));
    CHECK_OK(statx(AT_FDCWD, "file", 0, STATX_BASIC_STATS, &new));
    const long pairs[][2] = {
        { old.st_ino, new.stx_ino },
        { old.st_mode, new.stx_mode },
        { old.st_nlink, 2 },
        { old.st_uid, new.stx_uid },
        { old.st_gid, new.stx_gid },
        { old.st_size, 5 },
        { old.st_blksize, new.stx_blksize },
        { old.st_blocks, new.stx_blocks },
        { old.st_atim.tv_nsec, 2 },
        { old.st_mtim.tv_sec, 3 },
        { old.st_ctime, new.stx_ctime.tv_sec },
    };
    for (size_t i = 0; i < sizeof pairs / sizeof *pairs; i++)
        CHECK_EQ(pairs[i][0], pairs[i][1]);
}

TEST(open_flags_mean_the_same_in_every_call)
{
    int ends[2];
    char bytes[8];
    create_file("file", 0600, "");
    CHECK_OK(symlink("file", "link"));
    CHECK_ERRNO(open("file", O_DIRECTORY), ENOTDIR);
    CHECK_ERRNO(open("link", O_NOFOLLOW), ELOOP);
    CHECK_ERRNO(syscall(SYS_openat2, AT_FDCWD, "link", &(struct open_how){ .flags = O_NOFOLLOW }, 24), ELOOP);
    CHECK_ERRNO(syscall(SYS_openat2, AT_FDCWD, "file", &(struct open_how){ .flags = O_DIRECTORY }, 24), ENOTDIR);
    CHECK_EQ(fcntl(open(".", O_DIRECTORY), F_GETFL) & (O_DIRECTORY | O_NOFOLLOW | O_DIRECT), O_DIRECTORY);

    /* O_DIRECT makes a pipe carry packets. */
    CHECK_OK(pipe2(ends, O_DIRECT));
    CHECK_EQ(write(ends[1], "a", 1) + write(ends[1], "b", 1), 2);
    CHECK_EQ(read(ends[0], bytes, sizeof bytes), 1);
    CHECK_OK(fcntl(ends[0], F_SETFL, O_DIRECT | O_NONBLOCK));
    CHECK_EQ(fcntl(ends[0], F_GETFL), O_DIRECT | O_NONBLOCK);
}

TEST(epoll_fills_exactly_the_events_that_it_counts)
{
    enum {
        COUNT = 40
    };
    struct epoll_event events[COUNT + 1] = { [COUNT].data.u64 = 1 };
    int poller = epoll_create1(0), fd = -1;
    for (uint64_t i = 0; i < COUNT; i++)
        CHECK_OK(
            epoll_ctl(poller, EPOLL_CTL_ADD, fd = eventfd(0, 0), &(struct epoll_event){ EPOLLOUT, { .u64 = ~i } }));
    CHECK_EQ(epoll_wait(poller, events, COUNT + 1, 0), COUNT);
    for (uint64_t i = 0; i < COUNT; i++)
        CHECK(events[i].events == EPOLLOUT && events[i].data.u64 == ~i);
    CHECK_EQ(events[COUNT].data.u64, 1);
    CHECK_OK(epoll_ctl(poller, EPOLL_CTL_DEL, fd, NULL));
    CHECK_ERRNO(epoll_ctl(poller, EPOLL_CTL_ADD, fd, NULL), EFAULT);
    CHECK_EQ(epoll_pwait2(poller, events, COUNT, &(struct timespec){ 0 }, NULL), COUNT - 1);
}

TEST(terminal_takes_modes_and_a_size)
{
    int master, slave, waiting;
    struct termios modes;
    struct winsize size;
    char line[8];
    CHECK_OK(openpty(&master, &slave, NULL, NULL, &(struct winsize){ .ws_row = 24, .ws_col = 132 }));
    CHECK_OK(ioctl(slave, TIOCGWINSZ, &size));
    CHECK_EQ(size.ws_col, 132);
    CHECK_OK(tcgetattr(slave, &modes));
    modes.c_cc[VERASE] = '#';
    CHECK_OK(tcsetattr(slave, TCSANOW, &modes));
    CHECK_EQ(write(master, "ab#c\n", 5), 5);
    CHECK_EQ(read(slave, line, 1), 1);
    CHECK_OK(ioctl(slave, FIONREAD, &waiting));
    CHECK_EQ(waiting, 2);
}

TEST(loopback_datagrams_go_in_batches_with_a_timeout)
{
    struct sockaddr_in address = { .sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK_OK(bind(fd, (struct sockaddr *)&address, size));
    CHECK_OK(getsockname(fd, (struct sockaddr *)&address, &size));
    CHECK_OK(connect(fd, (struct sockaddr *)&address, size));

    char bytes[] = "abc";
    struct iovec pieces[] = { { bytes, 1 }, { bytes + 1, 2 } };
    struct mmsghdr messages[] = { { .msg_hdr = { .msg_iov = &pieces[0], .msg_iovlen = 1 } },
                                  { .msg_hdr = { .msg_iov = &pieces[1], .msg_iovlen = 1 } } };
    CHECK_EQ(sendmmsg(fd, messages, 2, 0), 2);
    memset(bytes, 0, sizeof bytes);
    CHECK_EQ(recvmmsg(fd, messages, 2, 0, NULL), 2);
    CHECK_STRING(bytes, "abc");
    CHECK_OK(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ .tv_usec = 1000 }, sizeof(struct timeval)));
    CHECK_ERRNO(recv(fd, bytes, 1, 0), EAGAIN);
}

TEST(semaphore_status_has_every_field)
{
    struct semid_ds status;
    int set = semget(IPC_PRIVATE, 3, 0600);
    CHECK_OK(semop(set, &(struct sembuf){ .sem_num = 2, .sem_op = 9 }, 1));
    CHECK_OK(semctl(set, 0, IPC_STAT, &status));
    status.sem_perm.mode = 0640;
    CHECK_OK(semctl(set, 0, IPC_SET, &status));
    CHECK_OK(semctl(set, 0, IPC_STAT, &status));
    int value = semctl(set, 2, GETVAL);
    CHECK_OK(semctl(set, 0, IPC_RMID));
    CHECK_EQ(value, 9);
    CHECK_EQ(status.sem_nsems, 3);
    CHECK_EQ(status.sem_perm.mode, 0640);
    CHECK(status.sem_otime > 0 && status.sem_ctime >= status.sem_otime);
}

TEST(system_v_queue_carries_a_message)
{
    struct {
        long type;
        char text[4];
    } sent = { 5, "abc" }, got;
    struct msqid_ds status;
    int queue = msgget(IPC_PRIVATE, 0600);
    CHECK_OK(msgsnd(queue, &sent, sizeof sent.text, 0));
    CHECK_OK(msgctl(queue, IPC_STAT, &status));
    CHECK_EQ(msgrcv(queue, &got, sizeof got.text, 5, 0), sizeof got.text);
    CHECK_OK(msgctl(queue, IPC_RMID, NULL));
    CHECK_STRING(got.text, "abc");
    CHECK(status.msg_qnum == 1 && status.msg_lspid == getpid());
}

TEST(posix_queue_carries_a_message)
{
    char name[32], text[8];
    unsigned priority;
    snprintf(name, sizeof name, "/tmemu-test-%d", getpid());
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){ .mq_maxmsg = 1, .mq_msgsize = 8 });
    if (queue == -1 && errno == ENOSYS)
        return; /* The host's kernel is built without them. */
    CHECK_OK(mq_unlink(name));
    CHECK_OK(mq_send(queue, "abc", 4, 6));
    CHECK_EQ(mq_receive(queue, text, sizeof text, &priority), 4);
    CHECK_EQ(priority, 6);
}

TEST(asynchronous_read_completes)
{
    aio_context_t context = 0;
    struct io_event event;
    char text[8] = "";
    create_file("file", 0600, "content");
    struct iocb request = {
        .aio_data = 4, .aio_fildes = open("file", O_RDONLY), .aio_buf = (uintptr_t)text, .aio_nbytes = 7
    };
    CHECK_OK(syscall(SYS_io_setup, 1, &context));
    CHECK_EQ(syscall(SYS_io_submit, context, 1, (struct iocb *[]){ &request }), 1);
    CHECK_EQ(syscall(SYS_io_pgetevents, context, 1, 1, &event, NULL, NULL), 1);
    CHECK(event.data == 4 && event.res == 7);
    CHECK_STRING(text, "content");
    CHECK_OK(syscall(SYS_io_destroy, context));
}

TEST(timers_and_watches_are_readable)
{
    uint64_t words[8];
    int timer = timerfd_create(CLOCK_MONOTONIC, 0), watcher = inotify_init1(0);
    CHECK_OK(timerfd_settime(timer, 0, &(struct itimerspec){ .it_value.tv_nsec = 1000 }, NULL));
    CHECK_EQ(read(timer, words, sizeof *words), sizeof *words);
    CHECK_EQ(words[0], 1);
    CHECK_OK(inotify_add_watch(watcher, ".", IN_CREATE));
    create_file("new", 0600, "");
    CHECK_OK(read(watcher, words, sizeof words));
    CHECK_STRING((char *)words + sizeof(struct inotify_event), "new");
}

TEST(clocks_agree)
{
    struct timespec before, after;
    struct timeval between;
    CHECK_OK(syscall(SYS_clock_gettime, CLOCK_REALTIME, &before));
    CHECK_OK(syscall(SYS_gettimeofday, &between, NULL));
    CHECK_OK(syscall(SYS_clock_gettime, CLOCK_REALTIME, &after));
    long microseconds = between.tv_sec * 1000000 + between.tv_usec;
    CHECK(before.tv_sec * 1000000 + before.tv_nsec / 1000 <= microseconds);
    CHECK(microseconds <= after.tv_sec * 1000000 + after.tv_nsec / 1000);
    CHECK_ERRNO(syscall(SYS_clock_gettime, 99, &after), EINVAL);
}

TEST(bad_pointer_gives_efault_wherever_the_emulator_reads_or_writes)
{
    char *readable = new_pages(2, RW, MAP_PRIVATE), *absent = readable + PAGE;
    memset(readable, 'x', PAGE);
    CHECK_OK(mprotect(readable, PAGE, PROT_READ));
    CHECK_OK(mprotect(absent, PAGE, PROT_NONE));
    CHECK_ERRNO(syscall(SYS_openat, AT_FDCWD, absent - 10, O_RDONLY), EFAULT);
    CHECK_ERRNO(syscall(SYS_openat, AT_FDCWD, readable, O_RDONLY), ENAMETOOLONG);
    CHECK_ERRNO(syscall(SYS_openat2, AT_FDCWD, ".", absent, 24), EFAULT);
    CHECK_ERRNO(syscall(SYS_newfstatat, AT_FDCWD, ".", readable, 0), EFAULT);
    CHECK_ERRNO(syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", readable, 10), EFAULT);
    CHECK_ERRNO(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, readable), EFAULT);
    CHECK_ERRNO(syscall(SYS_gettimeofday, readable, NULL), EFAULT);
    CHECK_ERRNO(syscall(SYS_getcpu, readable, NULL, NULL), EFAULT);
    CHECK_ERRNO(syscall(SYS_sigaltstack, absent, NULL), EFAULT);
    CHECK_ERRNO(syscall(SYS_rt_sigaction, SIGHUP, NULL, readable, 8), EFAULT);
    CHECK_ERRNO(syscall(SYS_rt_sigsuspend, absent, 8), EFAULT);
    CHECK_ERRNO(syscall(SYS_pselect6, 0, NULL, NULL, NULL, NULL, absent), EFAULT);
    CHECK_ERRNO(syscall(SYS_prlimit64, 0, RLIMIT_AS, NULL, readable), EFAULT);
    CHECK_ERRNO(syscall(SYS_execve, absent, NULL, NULL), EFAULT);
    CHECK_ERRNO(syscall(SYS_uname, 1L << 55), EFAULT);
}

TEST(unknown_call_gives_enosys)
{
    CHECK_ERRNO(syscall(1000), ENOSYS);
    CHECK_ERRNO(syscall(-1), ENOSYS);
#ifdef __aarch64__
    CHECK_ERRNO(syscall(SYS_userfaultfd, 0), ENOSYS);
    CHECK_ERRNO(prctl(PR_SET_MM, 0), EINVAL);
#endif
}
