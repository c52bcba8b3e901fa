/* Threads, fork(), vfork() and execve(). */
#include "tests/guests/linux_test.h"

#include <fenv.h>
#include <limits.h>
#include <linux/membarrier.h>
#include <linux/sched.h>
#include <sched.h>
#include <spawn.h>
#include <sys/auxv.h>
#include <sys/prctl.h>

#pragma GCC diagnostic ignored "-Wunused-parameter" /* Bodies of threads, and handlers. */

static atomic_int counter;
static atomic_bool is_done;

static void count_once(int index)
{
    counter++;
}

static int count_lines(const char *text)
{
    int lines = 0;
    for (; (text = strchr(text, '\n')); text++)
        lines++;
    return lines;
}

TEST(threads_come_and_go_without_leaving_memory_behind)
{
    run_threads(4, count_once);
    int before = count_lines(contents_of("/proc/self/maps"));
    for (int round = 0; round < 200; round++)
        run_threads(4, count_once);
    CHECK_EQ(counter, 804);
    CHECK(count_lines(contents_of("/proc/self/maps")) < before + 100);
}

static void check_inheritance(int index)
{
    stack_t stack;
    CHECK_EQ(fegetround(), FE_TOWARDZERO);
    CHECK(is_blocked(SIGSEGV) && is_blocked(SIGHUP) && !is_blocked(SIGUSR1));
    CHECK_OK(sigaltstack(NULL, &stack));
    CHECK_EQ(stack.ss_flags, SS_DISABLE);
}

TEST(thread_inherits_rounding_and_mask_but_no_signal_stack)
{
    fesetround(FE_TOWARDZERO);
    change_mask(SIG_BLOCK, SIGSEGV);
    change_mask(SIG_BLOCK, SIGHUP);
    CHECK_OK(sigaltstack(&(stack_t){ .ss_sp = new_pages(16, RW, MAP_PRIVATE), .ss_size = 16 * PAGE }, NULL));
    run_threads(1, check_inheritance);
}

static void *outlive(void *first_thread)
{
    CHECK_EQ(pthread_join((pthread_t)first_thread, NULL), 0);
    exit(9);
}

static void leave_first_thread(void)
{
    pthread_t other;
    CHECK_EQ(pthread_create(&other, NULL, outlive, (void *)pthread_self()), 0);
    pthread_exit(NULL);
}

static void exit_only_thread(void)
{
    syscall(SYS_exit, 4);
}

TEST(process_lasts_until_its_last_thread_ends)
{
    CHECK_EXITS(status_of_child(leave_first_thread), 9);
    CHECK_EXITS(status_of_child(exit_only_thread), 4);
}

static pthread_mutex_t mutex;

static void lock_and_end(int index)
{
    CHECK_EQ(pthread_mutex_lock(&mutex), 0);
}

TEST(robust_mutex_is_marked_before_its_owner_can_be_joined)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex, &attributes);
    for (int round = 0; round < 100; round++) {
        run_threads(1, lock_and_end);
        CHECK_EQ(pthread_mutex_trylock(&mutex), EOWNERDEAD);
        CHECK_EQ(pthread_mutex_consistent(&mutex), 0);
        CHECK_EQ(pthread_mutex_unlock(&mutex), 0);
    }
}

static void count_under_mutex(int index)
{
    for (int i = 0; i < 500; i++) {
        CHECK_EQ(pthread_mutex_lock(&mutex), 0);
        int seen = counter;
        if (i % 50 == 0)
            sched_yield();
        counter = seen + 1;
        CHECK_EQ(pthread_mutex_unlock(&mutex), 0);
    }
}

TEST(priority_inheriting_mutex_excludes)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    CHECK_EQ(pthread_mutex_init(&mutex, &attributes), 0);
    run_threads(3, count_under_mutex);
    CHECK_EQ(counter, 1500);
}

enum {
    LOCK_KINDS = 3
};

/* Each kind spends most of its time inside one of tmemu's locks. */
static void use_lock(int kind)
{
    if (kind == 0)
        munmap(new_pages(64, RW | PROT_EXEC, MAP_PRIVATE | MAP_POPULATE), 64 * PAGE);
    else if (kind == 1)
        close(open("/proc/self/maps", O_RDONLY));
    else
        run_threads(1, count_once);
}

static void use_every_lock(void)
{
    for (int kind = 0; kind < LOCK_KINDS; kind++)
        use_lock(kind);
}

static void fork_or_keep_busy(int index)
{
    while (index < LOCK_KINDS && !is_done)
        use_lock(index);
    for (int round = 0; index == LOCK_KINDS && round < 25; round++)
        CHECK_EXITS(status_of_child(use_every_lock), 0);
    is_done = true;
}

TEST(child_of_a_busy_process_finds_no_lock_held)
{
    run_threads(LOCK_KINDS + 1, fork_or_keep_busy);
}

static void note_signal(int number, siginfo_t *info, void *context)
{
    counter = number;
}

TEST(vfork_child_shares_memory_but_not_handlers)
{
    static volatile pid_t stored;
    on_signal(SIGUSR1, 0, note_signal);
    /* NOLINTBEGIN(clang-analyzer-*fork): Linux allows more than POSIX does, and that is the point. */
    pid_t child = vfork();
    if (child == 0) {
        stored = getpid();
        signal(SIGUSR1, SIG_DFL);
        kill(getpid(), SIGUSR1);
        _exit(0);
    }
    /* NOLINTEND(clang-analyzer-*fork) */
    CHECK_EQ(stored, child);
    int status = status_of(child);
    CHECK_KILLED(status, SIGUSR1);
    raise(SIGUSR1);
    CHECK_EQ(counter, SIGUSR1);
}

static void spawn_some(int index)
{
    for (int round = 0; round < 5; round++) {
        pid_t child;
        CHECK_EQ(posix_spawn(&child, "absent", NULL, NULL, test_argv, environ), ENOENT);
        CHECK_EQ(posix_spawn(&child, test_argv[0], NULL, NULL, (char *[]){ "x", test_argv[1], "child", NULL }, environ),
                 0);
        CHECK_EXITS(status_of(child), 3);
    }
}

TEST(threads_spawn_at_once)
{
    if (role())
        _exit(3);
    run_threads(3, spawn_some);
}

static int return_argument(void *argument)
{
    counter++;
    return (int)(intptr_t)argument;
}

TEST(clone_takes_a_stack_an_exit_signal_and_places_for_the_id)
{
    pid_t in_parent = 0;
    char *top = new_pages(16, RW, MAP_PRIVATE) + 16 * PAGE;
    on_signal(SIGUSR1, SA_RESTART, note_signal);
    pid_t child = clone(return_argument, top, CLONE_PARENT_SETTID | CLONE_FILES | SIGUSR1, (void *)6, &in_parent);
    CHECK_EQ(in_parent, child);
    CHECK_EXITS(status_of(child), 6);
    CHECK_EQ(counter, SIGUSR1);
    CHECK_ERRNO(clone(return_argument, top, CLONE_THREAD, NULL), EINVAL);
    CHECK_ERRNO(clone(return_argument, top, CLONE_SIGHAND, NULL), EINVAL);
}

static int wait_until_done(void *argument)
{
    while (!is_done)
        continue;
    return return_argument(argument);
}

TEST(process_can_share_memory_and_run_beside_its_parent)
{
    char *top = new_pages(16, RW, MAP_PRIVATE) + 16 * PAGE;
    pid_t child = clone(wait_until_done, top, CLONE_VM | SIGCHLD, (void *)8);
    is_done = true;
    CHECK_EXITS(status_of(child), 8);
    CHECK_EQ(counter, 1);
}

static int install_handler(void *unused)
{
    on_signal(SIGUSR2, 0, note_signal);
    return 0;
}

TEST(process_can_share_its_handlers)
{
    char *top = new_pages(16, RW, MAP_PRIVATE) + 16 * PAGE;
    CHECK_EXITS(status_of(clone(install_handler, top, CLONE_VM | CLONE_SIGHAND | SIGCHLD, NULL)), 0);
    raise(SIGUSR2);
    CHECK_EQ(counter, SIGUSR2);
}

TEST(clone3_gives_a_pidfd_and_clears_handlers)
{
    int pidfd = -1;
    siginfo_t info;
    struct clone_args arguments = { .flags = CLONE_PIDFD | CLONE_CLEAR_SIGHAND,
                                    .pidfd = (uintptr_t)&pidfd,
                                    .exit_signal = SIGCHLD };
    on_signal(SIGUSR1, 0, note_signal);
    long child = syscall(SYS_clone3, &arguments, sizeof arguments);
    if (child == -1 && errno == ENOSYS)
        return; /* Container runtimes forbid it in this way. */
    if (child == 0)
        _exit(pause());
    CHECK_OK(syscall(SYS_pidfd_send_signal, pidfd, SIGUSR1, NULL, 0));
    CHECK_OK(waitid(P_PIDFD, pidfd, &info, WEXITED));
    CHECK_EQ(info.si_status, SIGUSR1);
    CHECK_ERRNO(syscall(SYS_clone3, &arguments, 8), EINVAL);
}

/* The kernel refuses this to a process with a second thread. */
TEST(no_hidden_thread_prevents_unsharing)
{
    CHECK(unshare(CLONE_THREAD | CLONE_VM | CLONE_SIGHAND) == 0 || errno == EPERM); /* Containers forbid the call. */
    CHECK(strstr(contents_of("/proc/self/status"), "Threads:\t1\n"));
}

TEST(exec_passes_exact_arguments_and_environment)
{
    char name[16];
    if (!role()) {
        CHECK_OK(symlink(test_argv[0], "other-name"));
        char *arguments[] = { "-sh", test_argv[1], "--", "", "-h", NULL };
        CHECK_OK(execve("other-name", arguments, (char *[]){ "QEMU_VERSION=1", "TMEMU_OPTIONS=-h", "odd", NULL }));
    }
    CHECK_STRING(test_argv[0], "-sh");
    CHECK_STRING(test_argv[2], "--");
    CHECK_STRING(test_argv[3], "");
    CHECK_STRING(test_argv[4], "-h");
    CHECK_STRING(environ[2], "odd");
    CHECK(!test_argv[5] && !environ[3]);
    CHECK_STRING((char *)getauxval(AT_EXECFN), "other-name");
    CHECK_OK(prctl(PR_GET_NAME, name));
    CHECK_STRING(name, "other-name");
}

TEST(exec_follows_nested_scripts)
{
    char line[128];
    if (!role()) {
        CHECK_OK(symlink(test_argv[0], "program"));
        snprintf(line, sizeof line, "#! \t./program  %s \nignored\n", test_argv[1]);
        create_file("inner", 0755, line);
        create_file("outer", 0755, "#!inner two words");
        CHECK_OK(execl("./outer", "dropped", "last", NULL));
    }
    const char *expected[] = { "./program", test_argv[1], "inner", "two words", "./outer", "last" };
    for (size_t i = 0; i < sizeof expected / sizeof *expected; i++)
        CHECK_STRING(test_argv[i], expected[i]);
    CHECK_STRING((char *)getauxval(AT_EXECFN), "./outer");
}

static void run_host_script(void)
{
    create_file("script", 0755, "#!/bin/sh\nexit $1\n");
    execl("./script", "script", "12", NULL);
}

TEST(host_programs_and_scripts_still_run)
{
    CHECK_EXITS(system("exit 11"), 11);
    CHECK_EXITS(status_of_child(run_host_script), 12);
}

static int copy_of_program(int fd, off_t size)
{
    int source = open(test_argv[0], O_RDONLY);
    char bytes[PAGE];
    for (ssize_t got; size > 0 && (got = read(source, bytes, size < PAGE ? size : PAGE)) > 0; size -= got)
        CHECK_EQ(write(fd, bytes, got), got);
    close(source);
    return fd;
}

TEST(failed_exec_says_why_and_changes_nothing)
{
    static char huge[40 * PAGE];
    char *arguments[] = { "x", NULL };
    create_file("text", 0755, "no interpreter\n");
    create_file("loop", 0755, "#!./loop\n");
    create_file("orphan", 0755, "#!/absent\n");
    close(copy_of_program(open("unexecutable", O_WRONLY | O_CREAT, 0644), LONG_MAX));
    close(copy_of_program(open("cut", O_WRONLY | O_CREAT, 0755), 100));
    CHECK_OK(mkfifo("pipe", 0755));
    int next_fd = dup(0);
    close(next_fd);

    CHECK_ERRNO(execv("absent", arguments), ENOENT);
    CHECK_ERRNO(execv("", arguments), ENOENT);
    CHECK_ERRNO(execv("text/below", arguments), ENOTDIR);
    CHECK_ERRNO(execv(".", arguments), EACCES);
    CHECK_ERRNO(execv("pipe", arguments), EACCES);
    CHECK_ERRNO(execv("text", arguments), ENOEXEC);
    CHECK_ERRNO(execv("loop", arguments), ELOOP);
    CHECK_ERRNO(execv("orphan", arguments), ENOENT);
    CHECK_ERRNO(execv("unexecutable", arguments), EACCES);
    CHECK(execv("cut", arguments) == -1 && (errno == ENOEXEC || errno == EIO));
    CHECK_ERRNO(execv(test_argv[0], (char *[]){ memset(huge, 'x', sizeof huge - 1), NULL }), E2BIG);
    CHECK_ERRNO(execv(test_argv[0], (char *[]){ (char *)8, NULL }), EFAULT);
    CHECK_ERRNO(execve(test_argv[0], arguments, (char *[]){ (char *)8, NULL }), EFAULT);
    CHECK_EQ(dup(0), next_fd);
    CHECK(!is_blocked(SIGUSR1));
}

TEST(program_without_a_name_runs_and_can_execute_itself)
{
    if (!role()) {
        int fd = copy_of_program(memfd_create("program", MFD_CLOEXEC), LONG_MAX);
        CHECK_OK(fexecve(fd, (char *[]){ "x", test_argv[1], "first", NULL }, environ));
    }
    CHECK_ERRNO(fcntl(3, F_GETFD), EBADF);
    if (strcmp(role(), "first") == 0)
        CHECK_OK(execl("/proc/self/exe", "x", test_argv[1], "second", NULL));
    CHECK_STRING(role(), "second");
}

#ifdef __aarch64__ /* The host's build needs its libraries. */
static int enter_empty_root(void *unused)
{
    CHECK_EQ(getpid(), 1);
    CHECK_OK(chroot("."));
    return execl("/program", "/program", test_argv[1], "inside", NULL);
}

TEST(exec_works_in_new_namespaces_and_an_empty_root)
{
    if (role()) {
        CHECK_ERRNO(access("/proc", F_OK), ENOENT);
        if (strcmp(role(), "inside") == 0)
            exec_again("once more");
        _exit(4);
    }
    close(copy_of_program(open("program", O_WRONLY | O_CREAT, 0755), LONG_MAX));
    char *top = new_pages(16, RW, MAP_PRIVATE) + 16 * PAGE;
    pid_t child = clone(enter_empty_root, top, CLONE_NEWUSER | CLONE_NEWPID | SIGCHLD, NULL);
    if (child != -1 || (errno != EPERM && errno != ENOSPC)) /* The host may forbid user namespaces. */
        CHECK_EXITS(status_of(child), 4);
}
#endif

static void exec_or_spin(int index)
{
    if (index == 1)
        exec_again("after");
    while (!is_done)
        continue;
}

TEST(any_thread_may_exec)
{
    if (!role())
        run_threads(2, exec_or_spin);
    CHECK_STRING(role(), "after");
    CHECK_EQ(gettid(), getpid());
}

static _Atomic pid_t victim;

static void *kill_victims(void *unused)
{
    for (unsigned i = 0;; i++) {
        pid_t child;
        while (!(child = atomic_exchange(&victim, 0)))
            sched_yield();
        usleep(i % 16 * 20);
        kill(child, SIGKILL);
    }
    return unused;
}

/* All that makes an emulator change what it shares with the parent: new code, mappings, handlers and a failed exec. */
static int keep_busy(void *code)
{
    for (victim = getpid(); code;) {
        munmap(mmap(NULL, PAGE, RW, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), PAGE);
        signal(SIGUSR1, SIG_IGN);
        execl("/dev/null", "nothing", NULL);
        __builtin___clear_cache(code, (char *)code + sizeof(uint32_t));
        ((void (*)(void))code)();
    }
    return 0;
}

TEST(parent_outlives_a_vfork_child_that_is_killed_at_any_moment)
{
    static _Alignas(16) char stack[64 << 10];
    uint32_t *code = (uint32_t *)new_pages(1, RW | PROT_EXEC, MAP_PRIVATE);
    pthread_t killer;

#ifdef __aarch64__
    *code = 0xd65f03c0; /* ret */
#else
    *code = 0xc3;
#endif
    CHECK_EQ(pthread_create(&killer, NULL, kill_victims, NULL), 0);
    for (int i = 0; i < 400; i++) {
        int status = status_of(clone(keep_busy, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, code));
        CHECK_KILLED(status, SIGKILL);
    }
}

static int orphan_ends[2];

static int outlive_parent(void *unused)
{
    pid_t parent = getppid();

    kill(parent, SIGKILL);
    while (getppid() == parent)
        sched_yield();
    return unused || write(orphan_ends[1], new_pages(1, RW, MAP_PRIVATE), 1) != 1;
}

static void be_killed_in_vfork(void)
{
    static _Alignas(16) char stack[64 << 10];

    clone(outlive_parent, stack + sizeof stack, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL);
}

TEST(vfork_child_outlives_its_killed_parent)
{
    char byte;

    CHECK_OK(pipe(orphan_ends));
    int status = status_of_child(be_killed_in_vfork);
    CHECK_KILLED(status, SIGKILL);
    close(orphan_ends[1]);
    CHECK_EQ(read(orphan_ends[0], &byte, 1), 1);
}

static int map_own_file(void *place)
{
    int fd = open("mapped", O_RDONLY);

    *(char **)place = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fd, 0);
    return 0;
}

TEST(vfork_child_maps_its_own_descriptor_and_has_its_id_cleared)
{
    static _Alignas(16) char stack[64 << 10];
    char *text = NULL;
    pid_t id = 1;

    create_file("mapped", 0600, "the child's");
    CHECK_EXITS(status_of(clone(map_own_file, stack + sizeof stack,
                                CLONE_VM | CLONE_VFORK | CLONE_CHILD_CLEARTID | SIGCHLD, &text, NULL, NULL, &id)),
                0);
    CHECK_STRING(text, "the child's");
    CHECK_EQ(id, 0);
}

TEST(exec_needs_no_free_descriptor)
{
    if (role())
        return;
    CHECK_OK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 16, 16 }));
    while (open("/dev/null", O_RDONLY | O_CLOEXEC) >= 0)
        continue;
    CHECK_ERRNO(execl("/no/such/file", "", NULL), ENOENT);
    CHECK_ERRNO(waitpid(-1, NULL, __WALL | WNOHANG), ECHILD);
    exec_again("again");
}

static void *return_at_once(void *unused)
{
    return unused;
}

TEST(expedited_barrier_needs_the_programs_own_registration)
{
    pthread_t thread;

    CHECK_EQ(pthread_create(&thread, NULL, return_at_once, NULL), 0);
    CHECK_ERRNO(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0), EPERM);
    CHECK_OK(syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0));
    CHECK_OK(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0));
}
