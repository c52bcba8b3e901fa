/* seccomp. The host kernel runs these cases too. */
#include "tests/guests/linux_test.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <semaphore.h>
#include <spawn.h>
#include <stddef.h>
#include <sys/prctl.h>

#ifdef __aarch64__
#define OWN_ARCHITECTURE AUDIT_ARCH_AARCH64
#define RESULT_IN(context) ((ucontext_t *)(context))->uc_mcontext.regs[0]
#define PC_IN(context) ((ucontext_t *)(context))->uc_mcontext.pc
#else
#define OWN_ARCHITECTURE AUDIT_ARCH_X86_64
#define RESULT_IN(context) ((ucontext_t *)(context))->uc_mcontext.gregs[REG_RAX]
#define PC_IN(context) ((ucontext_t *)(context))->uc_mcontext.gregs[REG_RIP]
#endif

#define LOAD(member) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, member))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define ALLOW RETURN(SECCOMP_RET_ALLOW)
#define ONLY_FOR(call) LOAD(nr), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 1, 0), ALLOW
#define INSTALL(flags, ...)                               \
    install(flags, (struct sock_filter[]){ __VA_ARGS__ }, \
            sizeof((struct sock_filter[]){ __VA_ARGS__ }) / sizeof(struct sock_filter))

static long install(unsigned flags, struct sock_filter *program, size_t length)
{
    CHECK_OK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){ length, program });
}

static long answer_getppid(unsigned flags, uint32_t action)
{
    return INSTALL(flags, ONLY_FOR(SYS_getppid), RETURN(action));
}

TEST(filter_sees_the_architecture_and_whole_arguments)
{
    CHECK_EQ(INSTALL(0, ONLY_FOR(SYS_openat), LOAD(arch), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, OWN_ARCHITECTURE, 0, 4),
                     LOAD(args[2]), BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, O_DIRECTORY, 0, 2),
                     BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[5]) + 4),
                     BPF_STMT(BPF_RET | BPF_A, 0), ALLOW),
             0);
    CHECK_EQ(prctl(PR_GET_SECCOMP), SECCOMP_MODE_FILTER);
    CHECK_OK(open(".", O_RDONLY));
    CHECK_ERRNO(syscall(SYS_openat, AT_FDCWD, ".", O_DIRECTORY, 0, 0, (uint64_t)(SECCOMP_RET_ERRNO | EDOM) << 32),
                EDOM);
}

#define COMPUTE(operation, k) BPF_STMT(BPF_ALU | (operation), k)

TEST(filter_computes)
{
    CHECK_EQ(INSTALL(0, ONLY_FOR(SYS_getppid), LOAD(args[0]), BPF_STMT(BPF_ST, 15), LOAD(args[1]),
                     BPF_STMT(BPF_MISC | BPF_TAX, 0), BPF_STMT(BPF_LD | BPF_MEM, 15), COMPUTE(BPF_DIV | BPF_X, 0),
                     COMPUTE(BPF_MUL, 9), COMPUTE(BPF_LSH | BPF_X, 0), COMPUTE(BPF_NEG, 0), COMPUTE(BPF_XOR, 0x155),
                     BPF_STMT(BPF_LDX | BPF_LEN, 0), COMPUTE(BPF_SUB | BPF_X, 0), COMPUTE(BPF_RSH, 1),
                     BPF_JUMP(BPF_JMP | BPF_JGT | BPF_X, 0, 0, 1), BPF_STMT(BPF_JMP | BPF_JA, 1), ALLOW,
                     COMPUTE(BPF_AND, 0x7ff), COMPUTE(BPF_OR, SECCOMP_RET_ERRNO), COMPUTE(BPF_ADD, 1),
                     BPF_STMT(BPF_RET | BPF_A, 0)),
             0);
    for (uint32_t a = 100; a < 110; a++)
        CHECK_ERRNO(syscall(SYS_getppid, a, 3), ((((-(a / 3 * 9 << 3) ^ 0x155) - 64) >> 1) & 0x7ff) + 1);
}

TEST(bad_programs_are_refused)
{
    CHECK_ERRNO(install(0, NULL, 0), EINVAL);
    CHECK_ERRNO(install(0, (void *)8, 1), EFAULT);
    CHECK_ERRNO(INSTALL(1 << 20, ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, LOAD(nr)), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_STMT(BPF_LD | BPF_ABS, 64), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_STMT(BPF_LD | BPF_ABS, 2), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_STMT(BPF_LD | BPF_B | BPF_ABS, 0), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_STMT(BPF_JMP | BPF_JA, 1), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_JUMP(BPF_JMP | BPF_JEQ, 0, 0, 1), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, COMPUTE(BPF_DIV, 0), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, COMPUTE(BPF_MOD, 3), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, COMPUTE(BPF_LSH, 32), ALLOW), EINVAL);
    CHECK_ERRNO(INSTALL(0, BPF_STMT(BPF_ST, 16), ALLOW), EINVAL);
    CHECK_ERRNO(
        INSTALL(0, BPF_JUMP(BPF_JMP | BPF_JEQ, 0, 0, 1), BPF_STMT(BPF_ST, 1), BPF_STMT(BPF_LD | BPF_MEM, 1), ALLOW),
        EINVAL);
    CHECK_EQ(prctl(PR_GET_SECCOMP), SECCOMP_MODE_DISABLED);
}

TEST(strictest_action_wins_and_then_the_newest)
{
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_LOG), 0);
    CHECK_OK(syscall(SYS_getppid));
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_TRACE), 0);
    CHECK_ERRNO(syscall(SYS_getppid), ENOSYS);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ERRNO | 0xffff), 0);
    CHECK_ERRNO(syscall(SYS_getppid), 4095);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ERRNO), 0);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ALLOW), 0);
    CHECK_EQ(syscall(SYS_getppid), 0);
    CHECK_OK(syscall(SYS_seccomp, SECCOMP_GET_ACTION_AVAIL, 0, &(uint32_t){ SECCOMP_RET_KILL_PROCESS }));
    CHECK_ERRNO(syscall(SYS_seccomp, SECCOMP_GET_ACTION_AVAIL, 0, &(uint32_t){ 0x12340000 }), EOPNOTSUPP);
    CHECK_ERRNO(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT), EINVAL);
}

static void emulate_call(int number, siginfo_t *info, void *context)
{
    CHECK_EQ(number, SIGSYS);
    CHECK_EQ(info->si_code, 1);
    CHECK_EQ(info->si_syscall, SYS_getppid);
    CHECK_EQ(info->si_arch, OWN_ARCHITECTURE);
    CHECK_EQ(info->si_call_addr, PC_IN(context));
    RESULT_IN(context) = info->si_errno;
}

static void call_with_signal_blocked(void)
{
    change_mask(SIG_BLOCK, SIGSYS);
    syscall(SYS_getppid);
}

TEST(trap_lets_a_handler_give_the_result)
{
    on_signal(SIGSYS, 0, emulate_call);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_TRAP | 77), 0);
    CHECK_EQ(syscall(SYS_getppid), 77);
    CHECK_KILLED(status_of_child(call_with_signal_blocked), SIGSYS);
}

static void call_and_fail(int index)
{
    syscall(SYS_getppid);
    FAIL("thread %d lives on", index);
}

static void kill_threads_one_by_one(void)
{
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_KILL_THREAD), 0);
    run_threads(3, call_and_fail);
    create_file("survived", 0600, "");
    call_and_fail(0);
}

static void kill_process_from_a_thread(void)
{
    on_signal(SIGSYS, 0, emulate_call);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_KILL_PROCESS), 0);
    run_threads(1, call_and_fail);
}

static void check_kills(void)
{
    CHECK_KILLED(status_of_child(kill_threads_one_by_one), SIGSYS);
    CHECK_OK(access("survived", F_OK));
    CHECK_KILLED(status_of_child(kill_process_from_a_thread), SIGSYS);
}

TEST(kills_reach_a_thread_or_the_process)
{
    check_kills();
}

TEST_WITH(kills_work_in_a_scheduled_run, "--schedule=1")
{
    check_kills();
}

static void leave_strictly(void)
{
    CHECK_OK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT));
    syscall(SYS_exit, 7 + write(STDOUT_FILENO, "", 0) + read(STDIN_FILENO, NULL, 0));
}

static void break_strict_mode(void)
{
    CHECK_OK(syscall(SYS_seccomp, SECCOMP_SET_MODE_STRICT, 0, NULL));
    syscall(SYS_getppid);
    syscall(SYS_exit, 0);
}

TEST(strict_mode_allows_four_calls)
{
    CHECK_EXITS(status_of_child(leave_strictly), 7);
    CHECK_KILLED(status_of_child(break_strict_mode), SIGKILL);
}

static sem_t is_ready, may_go_on;
static pid_t diverged_id;

static void *diverge(void *nothing)
{
    diverged_id = gettid();
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ERRNO | ERANGE), 0);
    sem_post(&is_ready);
    sem_wait(&may_go_on);
    return nothing;
}

TEST(tsync_names_a_thread_that_has_diverged)
{
    pthread_t thread;

    CHECK_EQ(pthread_create(&thread, NULL, diverge, NULL), 0);
    sem_wait(&is_ready);
    CHECK_EQ(answer_getppid(SECCOMP_FILTER_FLAG_TSYNC, SECCOMP_RET_ERRNO | EDOM), diverged_id);
    CHECK_ERRNO(answer_getppid(SECCOMP_FILTER_FLAG_TSYNC | SECCOMP_FILTER_FLAG_TSYNC_ESRCH, SECCOMP_RET_ERRNO), ESRCH);
    CHECK(syscall(SYS_getppid) > 0);
    sem_post(&may_go_on);
    pthread_join(thread, NULL);
}

enum {
    ROUNDS = 200
};
static atomic_int installed_round;

static void check_round(int index)
{
    int round = installed_round;

    if (round && (syscall(SYS_getppid) != -1 || errno < round || prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0) != 1))
        FAIL("thread %d lacks the filter of round %d", index, round);
}

static void install_or_check(int index)
{
    for (int round = 1; index == 0 && round <= ROUNDS; round++) {
        CHECK_EQ(answer_getppid(SECCOMP_FILTER_FLAG_TSYNC, SECCOMP_RET_ERRNO | round), 0);
        installed_round = round;
        usleep(100);
    }
    while (installed_round < ROUNDS)
        run_threads(2, check_round);
    check_round(index);
}

TEST(tsync_reaches_threads_as_they_come_and_go)
{
    run_threads(3, install_or_check);
}

TEST(long_filters_follow_spawn_and_exec)
{
    static struct sock_filter padding[BPF_MAXINSNS];
    pid_t child;

    if (role()) {
        CHECK_ERRNO(syscall(SYS_getppid), EDOM);
        CHECK_ERRNO(fcntl(3, F_GETFD), EBADF);
        if (strcmp(role(), "spawned") == 0)
            exec_again("executed");
        _exit(9);
    }
    for (size_t i = 0; i < BPF_MAXINSNS; i++)
        padding[i] = i + 1 < BPF_MAXINSNS ? (struct sock_filter)LOAD(nr) : (struct sock_filter)ALLOW;
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ERRNO | ERANGE), 0);
    CHECK_EQ(answer_getppid(0, SECCOMP_RET_ERRNO | EDOM), 0);
    for (int i = 0; i < 7; i++)
        CHECK_EQ(install(0, padding, BPF_MAXINSNS), 0);
    CHECK_ERRNO(install(0, padding, BPF_MAXINSNS), ENOMEM);
    CHECK_EQ(
        posix_spawn(&child, test_argv[0], NULL, NULL, (char *[]){ test_argv[0], test_argv[1], "spawned", NULL }, NULL),
        0);
    CHECK_EXITS(status_of(child), 9);
}

#ifdef __aarch64__
TEST(host_program_cannot_escape_the_filter)
{
    CHECK_EQ(INSTALL(0, ALLOW), 0);
    CHECK_EQ(dup2(creat("errors", 0600), STDERR_FILENO), STDERR_FILENO);
    CHECK_ERRNO(execl("/bin/false", "false", NULL), EPERM);
    CHECK(strstr(contents_of("errors"), "/bin/false would escape the seccomp filter"));
    CHECK_ERRNO(INSTALL(SECCOMP_FILTER_FLAG_NEW_LISTENER, ALLOW), EINVAL);
}
#endif
