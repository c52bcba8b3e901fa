/* ptrace() between guests. The host's kernel is the oracle of all but what concerns arm64's own registers. */
#include "tests/guests/guest_test.h"

#include <dirent.h>
#include <elf.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <time.h>

typedef struct user_regs_struct Registers;

#ifdef __aarch64__
#define PC(r) (r).pc
#define ARGUMENT(r) (r).regs[0]
#define RESULT(r) (r).regs[0]
#define STACK(r) (r).sp
#define BREAK_MASK 0xffffffffL
#define BREAK 0xd4200000L
#define BREAK_ADVANCE 0
#else
#define PC(r) (r).rip
#define ARGUMENT(r) (r).rdi
#define RESULT(r) (r).rax
#define STACK(r) (r).rsp
#define BREAK_MASK 0xffL
#define BREAK 0xccL
#define BREAK_ADVANCE 1
#endif

#define CALL_STOP (SIGTRAP | 0x80)
#define EVENT(name) (SIGTRAP | PTRACE_EVENT_##name << 8)
#define REQUEST(name, tid, address, data) CHECK_EQ(ptrace(PTRACE_##name, tid, address, (long)(data)), 0)
#define AWAIT_STOP(tid, code) CHECK_EQ(next_status(tid), W_STOPCODE(code))
#define RUN_TO(request, tid, code) (REQUEST(request, tid, 0, 0), AWAIT_STOP(tid, code))
#define RUN_TO_EXIT(tid, status) (REQUEST(CONT, tid, 0, 0), CHECK_EQ(next_status(tid), W_EXITCODE(status, 0)))

static volatile long word = 1;
static atomic_long *shared;

static int next_status(pid_t tid)
{
    int status;
    CHECK_EQ(waitpid(tid, &status, __WALL), tid);
    return status;
}

static pid_t start(int (*body)(void))
{
    if (!shared)
        shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t child = fork();
    if (child == 0)
        _exit(body());
    return child;
}

static int (*traced_body)(void);

static int run_traced(void)
{
    REQUEST(TRACEME, 0, 0, 0);
    syscall(SYS_kill, getpid(), SIGSTOP);
    return traced_body();
}

/* Returns the child, stopped before its body. */
static pid_t start_traced(int (*body)(void), long options)
{
    traced_body = body;
    pid_t child = start(run_traced);
    AWAIT_STOP(child, SIGSTOP);
    REQUEST(SETOPTIONS, child, 0, options | PTRACE_O_EXITKILL | PTRACE_O_TRACESYSGOOD);
    return child;
}

static Registers registers_of(pid_t tid)
{
    Registers registers;
    REQUEST(GETREGSET, tid, NT_PRSTATUS, (&(struct iovec){ &registers, sizeof registers }));
    return registers;
}

static void set_registers(pid_t tid, Registers registers)
{
    REQUEST(SETREGSET, tid, NT_PRSTATUS, (&(struct iovec){ &registers, sizeof registers }));
}

static long message_of(pid_t tid)
{
    long message;
    REQUEST(GETEVENTMSG, tid, 0, &message);
    return message;
}

static siginfo_t siginfo_of(pid_t tid)
{
    siginfo_t info;
    REQUEST(GETSIGINFO, tid, 0, &info);
    return info;
}

static struct __ptrace_syscall_info call_of(pid_t tid)
{
    struct __ptrace_syscall_info info;
    CHECK(ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof info, &info) > 0);
    return info;
}

static void run_to_call(pid_t tid, unsigned number)
{
    do
        RUN_TO(SYSCALL, tid, CALL_STOP);
    while (call_of(tid).op != PTRACE_SYSCALL_INFO_ENTRY || call_of(tid).entry.nr != number);
}

static void end(pid_t child)
{
    kill(child, SIGKILL);
    CHECK_EQ(next_status(child), SIGKILL);
}

static void await_progress(void)
{
    for (long seen = *shared; *shared == seen;)
        usleep(1000);
}

static int return_word(void)
{
    return (int)word;
}

static int spin(void)
{
    while (word)
        ++*shared;
    return 9;
}

/* ---- Memory and registers ---- */

TEST(memory_is_read_and_written)
{
    pid_t child = start_traced(return_word, 0);

    CHECK_EQ(ptrace(PTRACE_PEEKDATA, child, &word, 0), 1);
    CHECK_ERRNO(ptrace(PTRACE_PEEKDATA, child, 8, 0), EIO);
    REQUEST(POKEDATA, child, &word, 42);
    RUN_TO_EXIT(child, 42);
}

TEST(bad_requests_are_refused)
{
    pid_t child = start_traced(spin, 0);

    CHECK_ERRNO(ptrace(PTRACE_CONT, getppid(), 0, 0), ESRCH);
    CHECK_ERRNO(ptrace(PTRACE_ATTACH, getpid(), 0, 0), EPERM);
    CHECK_ERRNO(ptrace(PTRACE_ATTACH, child, 0, 0), EPERM);
    CHECK_ERRNO(ptrace(PTRACE_CONT, child, 0, 65), EIO);
    CHECK_ERRNO(ptrace(PTRACE_SETOPTIONS, child, 0, 1 << 15), EINVAL);
    CHECK_ERRNO(ptrace(PTRACE_GETREGSET, child, 12345, &(struct iovec){ 0 }), EINVAL);
    CHECK_ERRNO(ptrace(PTRACE_GETREGSET, child, NT_PRSTATUS, (&(struct iovec){ NULL, 8 })), EFAULT);
    CHECK_ERRNO(ptrace(PTRACE_INTERRUPT, child, 0, 0), EIO);
    CHECK_ERRNO(ptrace(PTRACE_LISTEN, child, 0, 0), EIO);
    CHECK_ERRNO(ptrace(999, child, 0, 0), EIO);
    REQUEST(CONT, child, 0, 0);
    CHECK_ERRNO(ptrace(PTRACE_PEEKDATA, child, &word, 0), ESRCH);
    end(child);
}

__attribute__((noinline, aligned(16))) static long identity(long value)
{
    __asm__ volatile("" : "+r"(value));
    return value;
}

static int call_hot_function(void)
{
    long (*volatile function)(long) = identity;

    for (long i = 0; i < 100000; i++)
        function(i);
    raise(SIGUSR1);
    return (int)(function(5) + function(1));
}

static void poke_text(pid_t child, long text)
{
    REQUEST(POKETEXT, child, identity, text);
}

static void write_text(pid_t child, long text)
{
    char path[64];

    sprintf(path, "/proc/%d/mem", child);
    int fd = open(path, O_RDWR);
    CHECK_EQ(pwrite(fd, &text, sizeof text, (off_t)identity), sizeof text);
    close(fd);
}

static void poke_text_among_many(pid_t child, long text)
{
    poke_text(child, text);
    for (int i = 0; i < 600; i++)
        REQUEST(POKEDATA, child, &word, i);
}

static void check_breakpoint(void (*set_text)(pid_t, long))
{
    pid_t child = start_traced(call_hot_function, 0);

    RUN_TO(CONT, child, SIGUSR1);
    long text = ptrace(PTRACE_PEEKTEXT, child, identity, 0);
    set_text(child, (text & ~BREAK_MASK) | BREAK);
    RUN_TO(CONT, child, SIGTRAP);
    Registers registers = registers_of(child);
    CHECK_EQ(PC(registers) -= BREAK_ADVANCE, identity);
    CHECK_EQ(ARGUMENT(registers), 5);
    ARGUMENT(registers) = 20;
    set_registers(child, registers);
    set_text(child, text);
    RUN_TO_EXIT(child, 21);
}

TEST(breakpoint_takes_effect_in_code_that_has_run)
{
    check_breakpoint(poke_text);
    check_breakpoint(write_text);
    check_breakpoint(poke_text_among_many);
}

/* ---- System calls ---- */

static int close_999(void)
{
    return syscall(SYS_close, 999) == -1 ? errno : 100;
}

TEST(system_call_stops_show_arguments_and_results)
{
    pid_t child = start_traced(close_999, 0);

    run_to_call(child, SYS_close);
    CHECK_EQ(call_of(child).entry.args[0], 999);
    CHECK_EQ(siginfo_of(child).si_code, CALL_STOP);
    RUN_TO(SYSCALL, child, CALL_STOP);
    CHECK_EQ(call_of(child).op, PTRACE_SYSCALL_INFO_EXIT);
    CHECK_EQ(call_of(child).exit.rval, -EBADF);
    CHECK(call_of(child).exit.is_error);
    Registers registers = registers_of(child);
    RESULT(registers) = -ENOSPC;
    set_registers(child, registers);
    RUN_TO_EXIT(child, ENOSPC);
}

static void set_call(pid_t tid, int number)
{
#ifdef __aarch64__
    REQUEST(SETREGSET, tid, NT_ARM_SYSTEM_CALL, (&(struct iovec){ &number, sizeof number }));
#else
    REQUEST(POKEUSER, tid, __builtin_offsetof(Registers, orig_rax), number);
#endif
}

static int close_under_filter(void)
{
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_close, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_TRACE | 77),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };

    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){ sizeof code / sizeof *code, code });
    return close_999();
}

TEST(seccomp_filter_stops_for_the_tracer)
{
    pid_t child = start_traced(close_under_filter, 0);
    RUN_TO_EXIT(child, ENOSYS);

    for (int changes = 0; changes < 2; changes++) {
        child = start_traced(close_under_filter, PTRACE_O_TRACESECCOMP);
        RUN_TO(CONT, child, EVENT(SECCOMP));
        CHECK_EQ(message_of(child), 77);
        CHECK_EQ(call_of(child).op, PTRACE_SYSCALL_INFO_SECCOMP);
        CHECK_EQ(call_of(child).seccomp.nr, SYS_close);
        if (changes)
            set_call(child, SYS_getppid);
        RUN_TO_EXIT(child, changes ? 100 : EBADF);
    }
}

static int exit_3_then_4(void)
{
    syscall(SYS_exit_group, 3);
    return 4;
}

TEST(system_call_is_changed_or_skipped)
{
    const int numbers[] = { -1, SYS_getppid };

    for (int i = 0; i < 2; i++) {
        pid_t child = start_traced(exit_3_then_4, 0);
        run_to_call(child, SYS_exit_group);
        set_call(child, numbers[i]);
        RUN_TO(SYSCALL, child, CALL_STOP);
        CHECK(i == 0 || call_of(child).exit.rval == getpid());
        RUN_TO_EXIT(child, 4);
    }
    pid_t child = start_traced(exit_3_then_4, 0);
    RUN_TO(SYSEMU, child, CALL_STOP);
    RUN_TO_EXIT(child, 4);
}

static int ends[2];

static void note_signal(int number)
{
    word = number;
}

static int read_byte(void)
{
    char byte;

    sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = note_signal }, NULL);
    return read(ends[0], &byte, 1) == 1 ? byte : errno;
}

static pid_t interrupt_read(int signal)
{
    const int restart_code = -512;
    pid_t child = start_traced(read_byte, 0);

    run_to_call(child, SYS_read);
    REQUEST(SYSCALL, child, 0, 0);
    usleep(100000);
    kill(child, signal);
    AWAIT_STOP(child, CALL_STOP);
    CHECK_EQ(call_of(child).exit.rval, restart_code);
    RUN_TO(CONT, child, signal);
    return child;
}

/* ---- Signals ---- */

static int pause_for_signal(void)
{
    sigset_t none, only;

    sigemptyset(&none);
    sigemptyset(&only);
    sigaddset(&only, SIGUSR1);
    sigprocmask(SIG_BLOCK, &only, NULL);
    signal(SIGUSR1, note_signal);
    raise(SIGUSR1);
    return sigsuspend(&none) == -1 && errno == EINTR ? (int)word : 0;
}

TEST(interrupted_call_starts_again_unless_a_handler_runs)
{
    CHECK_EQ(pipe(ends), 0);
    pid_t child = interrupt_read(SIGWINCH);
    CHECK_EQ(write(ends[1], "x", 1), 1);
    RUN_TO_EXIT(child, 'x');

    child = start_traced(pause_for_signal, 0);
    RUN_TO(CONT, child, SIGUSR1);
    REQUEST(CONT, child, 0, 0);
    kill(child, SIGUSR1);
    AWAIT_STOP(child, SIGUSR1);
    REQUEST(CONT, child, 0, SIGUSR1);
    CHECK_EQ(next_status(child), W_EXITCODE(SIGUSR1, 0));
}

static int raise_term(void)
{
    signal(SIGUSR2, note_signal);
    raise(SIGTERM);
    return (int)word;
}

TEST(signal_is_passed_dropped_or_replaced)
{
    const int given[] = { SIGTERM, 0, SIGUSR2, SIGCHLD };
    const int statuses[] = { SIGTERM, W_EXITCODE(1, 0), W_EXITCODE(SIGUSR2, 0), W_EXITCODE(1, 0) };

    for (int i = 0; i < 4; i++) {
        pid_t child = start_traced(raise_term, 0);
        RUN_TO(CONT, child, SIGTERM);
        CHECK_EQ(siginfo_of(child).si_pid, child);
        CHECK_EQ(siginfo_of(child).si_code, SI_TKILL);
        REQUEST(CONT, child, 0, given[i]);
        CHECK_EQ(next_status(child), statuses[i]);
    }
}

static int fault(void)
{
    long *volatile nowhere = (long *)64;
    return (int)*nowhere;
}

TEST(fault_stops_each_time_until_it_is_passed)
{
    pid_t child = start_traced(fault, 0);

    RUN_TO(CONT, child, SIGSEGV);
    RUN_TO(CONT, child, SIGSEGV);
    CHECK_EQ(siginfo_of(child).si_addr, 64);
    REQUEST(CONT, child, 0, SIGSEGV);
    CHECK_EQ(WTERMSIG(next_status(child)), SIGSEGV);
}

static int raise_usr1(void)
{
    raise(SIGUSR1);
    return 6;
}

TEST(mask_is_read_and_written)
{
    pid_t child = start_traced(raise_usr1, 0);
    uint64_t mask = 1 << (SIGUSR1 - 1);

    REQUEST(SETSIGMASK, child, sizeof mask, &mask);
    run_to_call(child, SYS_exit_group);
    mask = 0;
    REQUEST(GETSIGMASK, child, sizeof mask, &mask);
    CHECK_EQ(mask, 1 << (SIGUSR1 - 1));
    RUN_TO_EXIT(child, 6);
}

TEST(group_stop_follows_a_stop_signal)
{
    pid_t child = start_traced(spin, 0);
    siginfo_t info;

    REQUEST(CONT, child, 0, SIGSTOP);
    AWAIT_STOP(child, SIGSTOP);
    CHECK_ERRNO(ptrace(PTRACE_GETSIGINFO, child, 0, &info), EINVAL);
    end(child);
}

TEST(listening_tracee_stays_stopped_until_it_is_continued)
{
    pid_t child = start(spin);

    REQUEST(SEIZE, child, 0, PTRACE_O_EXITKILL);
    kill(child, SIGSTOP);
    AWAIT_STOP(child, SIGSTOP);
    REQUEST(CONT, child, 0, SIGSTOP);
    AWAIT_STOP(child, SIGSTOP | PTRACE_EVENT_STOP << 8);
    REQUEST(LISTEN, child, 0, 0);
    long count = *shared;
    usleep(100000);
    CHECK_EQ(*shared, count);
    kill(child, SIGCONT);
    AWAIT_STOP(child, EVENT(STOP));
    RUN_TO(CONT, child, SIGCONT);
    REQUEST(POKEDATA, child, &word, 0);
    RUN_TO_EXIT(child, 9);
}

/* ---- Steps ---- */

static int handle_usr1(void)
{
    signal(SIGUSR1, note_signal);
    raise(SIGUSR1);
    return (int)identity(word);
}

TEST(steps_go_through_handlers_and_calls)
{
    pid_t child = start_traced(handle_usr1, 0);
    int status, steps = 0;

    RUN_TO(CONT, child, SIGUSR1);
    REQUEST(SINGLESTEP, child, 0, SIGUSR1);
    AWAIT_STOP(child, SIGTRAP);
    CHECK_EQ(PC(registers_of(child)), note_signal);
    do {
        unsigned long before = PC(registers_of(child));
        REQUEST(SINGLESTEP, child, 0, 0);
        status = next_status(child);
        CHECK(status != W_STOPCODE(SIGTRAP) || PC(registers_of(child)) != before);
        steps++;
    } while (status == W_STOPCODE(SIGTRAP));
    CHECK_EQ(status, W_EXITCODE(SIGUSR1, 0));
    CHECK(steps > 10);
}

/* ---- Attaching ---- */

TEST(attached_process_runs_on_after_detaching)
{
    pid_t child = start(spin);

    for (int i = 0; i < 20; i++) {
        await_progress();
        REQUEST(ATTACH, child, 0, 0);
        AWAIT_STOP(child, SIGSTOP);
        CHECK(PC(registers_of(child)) - (uintptr_t)spin < 512);
        REQUEST(DETACH, child, 0, 0);
    }
    await_progress();
    end(child);
}

/* Each interruption makes tmemu step to a safepoint, with a signal of the same number as the summons. */
TEST(no_interruption_is_lost)
{
    pid_t child = start(spin);

    await_progress();
    REQUEST(SEIZE, child, 0, PTRACE_O_EXITKILL);
    for (int i = 0; i < 500; i++) {
        REQUEST(INTERRUPT, child, 0, 0);
        AWAIT_STOP(child, EVENT(STOP));
        REQUEST(CONT, child, 0, 0);
        if (i % 4 == 0)
            usleep(i / 4);
    }
    end(child);
}

static int sleep_briefly(void)
{
    return nanosleep(&(struct timespec){ .tv_nsec = 300000000 }, NULL);
}

/* A sleep that started again in full each time would never end. */
TEST(interrupted_sleep_keeps_its_deadline)
{
    pid_t child = start(sleep_briefly);
    int status;

    REQUEST(SEIZE, child, 0, PTRACE_O_EXITKILL);
    do {
        ptrace(PTRACE_CONT, child, 0, 0);
        usleep(5000);
        ptrace(PTRACE_INTERRUPT, child, 0, 0);
    } while (WIFSTOPPED(status = next_status(child)));
    CHECK_EQ(status, 0);
}

static int trace_and_leave(void)
{
    pid_t child = start_traced(spin, 0);

    REQUEST(SETOPTIONS, child, 0, 0);
    CHECK_EQ(write(ends[1], &child, sizeof child), sizeof child);
    kill(child, SIGWINCH);
    RUN_TO(SYSCALL, child, SIGWINCH);
    return 0;
}

TEST(tracee_outlives_its_tracer)
{
    pid_t orphan;

    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(next_status(start(trace_and_leave)), 0);
    CHECK_EQ(read(ends[0], &orphan, sizeof orphan), sizeof orphan);
    await_progress();
    kill(orphan, SIGKILL);
}

static int write_with_tag(void)
{
    /* The first use of a tag makes tmemu take a fault of its own. */
    volatile long *pointer = &word;
#ifdef __aarch64__
    __asm__("orr %0, %0, #1 << 56" : "+r"(pointer));
#endif
    return (int)write(ends[1], "x", *pointer);
}

TEST(tracee_runs_while_its_tracer_does_not_wait)
{
    char byte;

    CHECK_EQ(pipe(ends), 0);
    pid_t child = start_traced(write_with_tag, 0);
    REQUEST(CONT, child, 0, 0);
    CHECK_EQ(read(ends[0], &byte, 1), 1);
    CHECK_EQ(next_status(child), W_EXITCODE(1, 0));
}

static void await_term(int index)
{
    (void)index;
    AWAIT_STOP((pid_t)word, SIGTERM);
}

TEST(any_thread_of_the_tracer_may_wait)
{
    siginfo_t info;
    pid_t child = start_traced(raise_term, 0);

    word = child;
    REQUEST(CONT, child, 0, 0);
    run_threads(1, await_term);
    REQUEST(SYSCALL, child, 0, 0);
    for (int i = 0; i < 2; i++) {
        CHECK_EQ(waitid(P_PID, child, &info, WSTOPPED | (i ? 0 : WNOWAIT)), 0);
        CHECK_EQ(info.si_code, CLD_TRAPPED);
        CHECK_EQ(info.si_status, CALL_STOP);
    }
    CHECK_EQ(waitpid(child, NULL, WNOHANG), 0);
    end(child);
}

/* ---- Events ---- */

static int status_of(pid_t child)
{
    sigset_t only;

    sigemptyset(&only);
    sigaddset(&only, SIGCHLD);
    sigprocmask(SIG_BLOCK, &only, NULL);
    return child ? WEXITSTATUS(next_status(child)) + 1 : 0;
}

static int fork_child(void)
{
    status_of(0);
    pid_t child = fork();
    return child ? status_of(child) : 7;
}

static int vfork_child(void)
{
    status_of(0);
    pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    if (!child)
        _exit(7);
    return status_of(child);
}

TEST(fork_is_followed_only_on_request)
{
    pid_t child = start_traced(fork_child, PTRACE_O_TRACEFORK);

    RUN_TO(CONT, child, EVENT(FORK));
    pid_t grandchild = (pid_t)message_of(child);
    AWAIT_STOP(grandchild, SIGSTOP);
    CHECK_EQ(RESULT(registers_of(grandchild)), 0);
    RUN_TO(SYSCALL, grandchild, CALL_STOP);
    RUN_TO_EXIT(grandchild, 7);
    RUN_TO_EXIT(child, 8);

    child = start_traced(fork_child, PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE);
    RUN_TO_EXIT(child, 8);
    CHECK_ERRNO(waitpid(-1, NULL, __WALL), ECHILD);
}

TEST(child_of_vfork_runs_while_its_parent_is_stopped)
{
    pid_t child = start_traced(vfork_child, PTRACE_O_TRACEVFORK | PTRACE_O_TRACEVFORKDONE);

    RUN_TO(CONT, child, EVENT(VFORK));
    pid_t grandchild = (pid_t)message_of(child);
    AWAIT_STOP(grandchild, SIGSTOP);
    RUN_TO_EXIT(grandchild, 7);
    RUN_TO(CONT, child, EVENT(VFORK_DONE));
    RUN_TO_EXIT(child, 8);
    CHECK_ERRNO(waitpid(-1, NULL, __WALL), ECHILD);
}

TEST(helper_exits_with_5)
{
    if (test_argv[2])
        _exit(5);
    CHECK_EQ(return_word(), 1);
}

static int execute(void)
{
    return execl(test_argv[0], test_argv[0], "helper_exits_with_5", "now", NULL);
}

static void execute_in_thread(int index)
{
    (void)index;
    execute();
}

static int execute_from_second_thread(void)
{
    run_threads(1, execute_in_thread);
    return 0;
}

static int trace_me_and_execute(void)
{
    REQUEST(TRACEME, 0, 0, 0);
    return execute();
}

TEST(exec_stops_before_the_first_instruction)
{
    pid_t child = start(trace_me_and_execute);

    AWAIT_STOP(child, SIGTRAP);
    RUN_TO_EXIT(child, 5);

    child = start_traced(execute, PTRACE_O_TRACEEXEC | PTRACE_O_TRACEEXIT);
    run_to_call(child, SYS_execve);
    RUN_TO(SYSCALL, child, EVENT(EXEC));
    CHECK_EQ(ptrace(PTRACE_PEEKDATA, child, call_of(child).stack_pointer, 0), 3);
    RUN_TO(SYSCALL, child, CALL_STOP);
    CHECK_EQ(call_of(child).op, PTRACE_SYSCALL_INFO_EXIT);
    CHECK_EQ(call_of(child).exit.rval, 0);
    RUN_TO(CONT, child, EVENT(EXIT));
    CHECK_EQ(message_of(child), W_EXITCODE(5, 0));
    CHECK_EQ(ARGUMENT(registers_of(child)), 5);
    RUN_TO_EXIT(child, 5);
}

TEST(thread_that_executes_takes_the_leaders_id)
{
    pid_t child = start_traced(execute_from_second_thread, PTRACE_O_TRACECLONE | PTRACE_O_TRACEEXEC);

    RUN_TO(CONT, child, EVENT(CLONE));
    pid_t thread = (pid_t)message_of(child);
    AWAIT_STOP(thread, SIGSTOP);
    REQUEST(CONT, child, 0, 0);
    REQUEST(CONT, thread, 0, 0);
    AWAIT_STOP(child, EVENT(EXEC));
    CHECK_EQ(message_of(child), thread);
    RUN_TO_EXIT(child, 5);
}

enum {
    THREADS = 40
};

static void ask_for_parent(int index)
{
    (void)index;
    for (int i = 0; i < 5; i++)
        syscall(SYS_getppid);
}

static int run_many_threads(void)
{
    run_threads(THREADS, ask_for_parent);
    return 0;
}

TEST(every_call_of_every_thread_is_seen_once)
{
    pid_t child = start_traced(run_many_threads, PTRACE_O_TRACECLONE);
    int status, calls = 0, exits = 0;

    REQUEST(SYSCALL, child, 0, 0);
    for (pid_t tid; (tid = waitpid(-1, &status, __WALL)) > 0;) {
        exits += status == 0;
        if (!WIFSTOPPED(status))
            continue;
        struct __ptrace_syscall_info info = { 0 };
        ptrace(PTRACE_GET_SYSCALL_INFO, tid, sizeof info, &info);
        calls += info.op == PTRACE_SYSCALL_INFO_ENTRY && info.entry.nr == SYS_getppid;
        ptrace(PTRACE_SYSCALL, tid, 0, 0);
    }
    CHECK_EQ(calls, 5 * THREADS);
    CHECK_EQ(exits, THREADS + 1);
}

/* ---- Stopping the world, as LeakSanitizer does ---- */

enum {
    SPINNERS = 3
};

static struct {
    atomic_int tid;
    char *stack;
} spinners[SPINNERS + 1];
static atomic_int phase, found;
static char task_folder[64];

static void *spin_until_done(void *index)
{
    spinners[(long)index].stack = __builtin_frame_address(0);
    spinners[(long)index].tid = gettid();
    while (phase < 2)
        usleep(100);
    return NULL;
}

static void examine_thread(pid_t tid)
{
    REQUEST(ATTACH, tid, 0, 0);
    AWAIT_STOP(tid, SIGSTOP);
    for (int i = 0; i <= SPINNERS; i++)
        found += spinners[i].tid == tid && labs((long)STACK(registers_of(tid)) - (long)spinners[i].stack) < 4096;
}

static int stop_the_world(void *nothing)
{
    _Alignas(8) char entries[4096];
    int folder = open(task_folder, O_RDONLY | O_DIRECTORY), listed = 0;

    while (phase < 1)
        sched_yield();
    for (ssize_t size; (size = getdents64(folder, entries, sizeof entries)) > 0;) {
        for (char *next = entries; next < entries + size; next += ((struct dirent64 *)next)->d_reclen) {
            pid_t tid = (pid_t)strtol(((struct dirent64 *)next)->d_name, NULL, 10);
            listed += tid != 0;
            if (tid)
                examine_thread(tid);
        }
    }
    CHECK_EQ(listed, SPINNERS + 1);
    for (int i = 0; i <= SPINNERS; i++)
        REQUEST(DETACH, spinners[i].tid, 0, 0);
    phase = 2;
    return nothing != NULL;
}

static void check_stopping_the_world(void)
{
    static _Alignas(16) char stack[1 << 17];
    pthread_t threads[SPINNERS];

    sprintf(task_folder, "/proc/%d/task", getpid());
    for (long i = 0; i < SPINNERS; i++) {
        CHECK_EQ(pthread_create(&threads[i], NULL, spin_until_done, (void *)i), 0);
        while (!spinners[i].tid)
            sched_yield();
    }
    spinners[SPINNERS].stack = __builtin_frame_address(0);
    spinners[SPINNERS].tid = gettid();
    pid_t tracer = clone(stop_the_world, stack + sizeof stack, CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_UNTRACED, 0);
    CHECK(tracer > 0);
    prctl(PR_SET_PTRACER, tracer);
    phase = 1;
    while (phase < 2)
        sched_yield();
    CHECK_EQ(next_status(tracer), 0);
    CHECK_EQ(found, SPINNERS + 1);
    for (int i = 0; i < SPINNERS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

TEST(child_in_the_same_memory_stops_every_thread)
{
    check_stopping_the_world();
}

TEST_WITH(child_in_the_same_memory_stops_a_scheduled_run, "--schedule=3")
{
    check_stopping_the_world();
}

/* ---- arm64's own registers, by asm/ptrace.h and Documentation/arch/arm64/sve.rst ---- */

#ifdef __aarch64__
static int break_with_vector(void)
{
    long result;

    __asm__ volatile("movi v9.16b, #0x5a\n cmp xzr, xzr\n brk #0\n nop\n 1: umov %w0, v9.b[15]" : "=r"(result)::"v9");
    return (int)result;
}

TEST(arm64_register_sets_are_read_and_written)
{
    pid_t child = start_traced(break_with_vector, 0);
    struct user_fpsimd_struct simd;
    struct iovec vector = { &simd, 4096 };
    uint64_t tls;

    RUN_TO(CONT, child, SIGTRAP);
    Registers registers = registers_of(child);
    CHECK_EQ(siginfo_of(child).si_code, TRAP_BRKPT);
    CHECK_EQ(registers.pstate >> 28, 6);
    REQUEST(GETREGSET, child, NT_ARM_TLS, (&(struct iovec){ &tls, sizeof tls }));
    CHECK_EQ(tls, __builtin_thread_pointer());
    REQUEST(GETREGSET, child, NT_PRFPREG, &vector);
    CHECK_EQ(vector.iov_len, sizeof simd);
    CHECK_EQ(simd.vregs[9] >> 120, 0x5a);
    simd.vregs[9] = (unsigned __int128)33 << 120;
    REQUEST(SETREGSET, child, NT_PRFPREG, &vector);
    registers.pc += 4;
    set_registers(child, registers);
    RUN_TO(SINGLESTEP, child, SIGTRAP);
    CHECK_EQ(siginfo_of(child).si_code, TRAP_TRACE);
    CHECK_EQ(registers_of(child).pc, registers.pc + 4);
    registers.pstate |= 5;
    CHECK_ERRNO(ptrace(PTRACE_SETREGSET, child, NT_PRSTATUS, (&(struct iovec){ &registers, sizeof registers })),
                EINVAL);
    RUN_TO_EXIT(child, 33);
}

static void set_slot(pid_t tid, int type, const volatile void *address, uint32_t control)
{
    uint64_t set[] = { 0, (uintptr_t)address, control };
    REQUEST(SETREGSET, tid, type, (&(struct iovec){ set, sizeof set }));
}

static void call_identity(int index)
{
    long (*volatile function)(long) = identity;
    function(index);
}

static int call_and_store(void)
{
    long seen = word;

    run_threads(1, call_identity);
    call_identity(7);
    word = seen + 4;
    return (int)word;
}

TEST(hardware_points_stop_their_own_thread_before_the_instruction)
{
    const uint32_t at_el0 = 5, on_stores = 2 << 3, bytes_shift = 5;
    pid_t child = start_traced(call_and_store, 0);

    set_slot(child, NT_ARM_HW_BREAK, identity, at_el0 | 0xf << bytes_shift);
    set_slot(child, NT_ARM_HW_WATCH, &word, at_el0 | on_stores | 0x0c << bytes_shift);
    RUN_TO(CONT, child, SIGTRAP);
    CHECK_EQ(siginfo_of(child).si_code, TRAP_HWBKPT);
    CHECK_EQ(registers_of(child).pc, identity);
    CHECK_EQ(registers_of(child).regs[0], 7);
    set_slot(child, NT_ARM_HW_BREAK, NULL, 0);
    RUN_TO(CONT, child, SIGTRAP);
    CHECK_EQ(siginfo_of(child).si_code, TRAP_HWBKPT);
    CHECK((uintptr_t)siginfo_of(child).si_addr - (uintptr_t)&word < sizeof word);
    CHECK_EQ(ptrace(PTRACE_PEEKDATA, child, &word, 0), 1);
    set_slot(child, NT_ARM_HW_WATCH, NULL, 0);
    RUN_TO_EXIT(child, 5);
}

TEST_WITH(sve_registers_have_the_kernels_layout, "-cpu neoverse-n2")
{
    enum {
        HEADER = 16,
        SIZE = 592
    };
    pid_t child = start_traced(break_with_vector, 0);
    uint8_t set[SIZE];
    struct iovec vector = { set, sizeof set };

    RUN_TO(CONT, child, SIGTRAP);
    REQUEST(GETREGSET, child, NT_ARM_SVE, &vector);
    CHECK_EQ(set[0] | set[1] << 8, SIZE);
    CHECK_EQ(set[8], 16);
    CHECK_EQ(set[HEADER + 9 * 16 + 15], 0x5a);
    set[HEADER + 9 * 16 + 15] = 34;
    REQUEST(SETREGSET, child, NT_ARM_SVE, &vector);
    Registers registers = registers_of(child);
    registers.pc += 4;
    set_registers(child, registers);
    RUN_TO_EXIT(child, 34);
}
#endif
