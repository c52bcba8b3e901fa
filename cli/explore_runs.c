/*
 * Each run has a process group of its own, which is killed when the run ends. Processes that leave theirs come to this
 * one as orphans, and are killed before it exits.
 */
#include "cli/explore_runs.h"

#include "cli/explore_input.h"
#include "cli/explore_journal.h"
#include "syscalls/process/process.h"

#include <poll.h>
#include <setjmp.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    TICK = 100,                 /* In milliseconds. */
    GRACE = 2 * G_USEC_PER_SEC, /* For a run to say where it was at its time limit. */
    SHOWN_OUTPUT = 1 << 20,
};

static GPtrArray *runs; /* All that have not been freed. */
static int64_t time_limit;

static jmp_buf way_out; /* By which a child leaves the driver. */
static Assignment assignment;

static int signal_fd;
static sigset_t inherited_mask;
static struct sigaction inherited_child_action;

#define FOR_EACH_RUN(run) \
    for (Run **each_ = (Run **)runs->pdata, *run; each_ < (Run **)runs->pdata + runs->len && ((run) = *each_); each_++)

/* ---- Starting ---- */

Run *run_new(uint64_t seed, GArray *plan)
{
    Run *run = g_new(Run, 1);

    *run = (Run){ .seed = seed,
                  .plan = plan ? plan : plan_new(),
                  .patience = time_limit ? time_limit + GRACE : 0,
                  .streams = { -1, -1 } };
    g_ptr_array_add(runs, run);
    return run;
}

void run_add_journal(Run *run, JournalPurpose purpose)
{
    run->journal = journal_new(purpose, &run->journal_fd);
}

void run_close_streams(Run *run)
{
    for (RunStream i = 0; i < RUN_STREAMS; i++) {
        if (run->streams[i] >= 0)
            close(run->streams[i]);
        run->streams[i] = -1;
    }
}

/* The run must find things as `tmemu --schedule` would. */
static _Noreturn void become_run(const Run *own, pid_t parent)
{
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    for (int i = 0; i < RUN_STREAMS; i++)
        dup2(own->streams[i], STDOUT_FILENO + i);
    input_attach();
    FOR_EACH_RUN (run) {
        run_close_streams(run);
        if (run->journal && run == own)
            close(run->journal_fd);
        else if (run->journal)
            journal_free(run->journal, run->journal_fd);
    }
    close(signal_fd);
    sigaction(SIGCHLD, &inherited_child_action, NULL);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    assignment.schedule = plan_format(own->seed, own->plan);
    assignment.journal = own->journal;
    assignment.journal_path = own->journal ? g_strdup_printf("/proc/%d/fd/%d", parent, own->journal_fd) : NULL;
    longjmp(way_out, 1);
}

void run_start(Run *run)
{
    pid_t parent = getpid();

    FOR_EACH_RUN (other)
        if (other->pid)
            other->had_company = run->had_company = true;
    run_close_streams(run);
    for (RunStream i = 0; i < RUN_STREAMS; i++)
        run->streams[i] = scratch_file();
    if (run->journal)
        run->journal->count = 0;
    run->start = g_get_monotonic_time();
    run->pid = fork();
    if (run->pid < 0)
        explore_give_up("start another process");
    if (run->pid == 0)
        become_run(run, parent);
    setpgid(run->pid, run->pid);
}

/* ---- Ending ---- */

/* Its first process is reaped last, since until then the group's id cannot be reused. */
static void end(Run *run)
{
    if (!run->pid)
        return;
    kill(-run->pid, SIGKILL);
    kill(run->pid, SIGKILL);
    waitpid(run->pid, &run->status, 0);
    run->duration = g_get_monotonic_time() - run->start;
    run->pid = 0;
}

void run_free(Run *run)
{
    end(run);
    run_close_streams(run);
    if (run->journal)
        journal_free(run->journal, run->journal_fd);
    g_array_unref(run->plan);
    g_ptr_array_remove(runs, run);
    g_free(run);
}

GString *run_read(const Run *run, RunStream stream, off_t *skipped)
{
    int fd = run->streams[stream];
    off_t size = MAX(lseek(fd, 0, SEEK_END), 0), start = MAX(size - SHOWN_OUTPUT, 0);
    GString *text = g_string_set_size(g_string_new(NULL), size - start);
    ssize_t length = pread(fd, text->str, text->len, start);

    if (skipped)
        *skipped = start;
    return g_string_truncate(text, MAX(length, 0));
}

static bool kill_orphans(void)
{
    g_autofree char *list = NULL;
    bool has_found = false;

    if (!g_file_get_contents("/proc/thread-self/children", &list, NULL, NULL))
        return false;
    char *rest = list;
    for (pid_t child; (child = (pid_t)strtol(rest, &rest, 10)) > 0;)
        has_found |= kill(child, SIGKILL) == 0 && waitpid(child, NULL, __WALL) == child;
    return has_found;
}

void runs_show_progress(const char *text)
{
    static int64_t shown_at;

    if ((text && g_get_monotonic_time() - shown_at < TICK * G_TIME_SPAN_MILLISECOND) || !isatty(STDERR_FILENO))
        return;
    shown_at = text ? g_get_monotonic_time() : 0;
    fprintf(stderr, "\r%s\033[K", text ? text : "");
}

void runs_finish(void)
{
    FOR_EACH_RUN (run)
        end(run);
    while (kill_orphans())
        continue;
    runs_show_progress(NULL);
}

/* ---- Waiting ---- */

static void reap(pid_t child)
{
    FOR_EACH_RUN (run) {
        if (run->pid == child) {
            end(run);
            return;
        }
    }
    waitpid(child, NULL, 0);
}

void runs_wait(void)
{
    struct pollfd sources[] = { { .fd = signal_fd, .events = POLLIN }, { .fd = input_source(), .events = POLLIN } };
    struct signalfd_siginfo signal;

    poll(sources, G_N_ELEMENTS(sources), TICK);
    while (read(signal_fd, &signal, sizeof signal) > 0) {
        if (signal.ssi_signo != SIGCHLD) {
            runs_finish();
            process_die_quietly((int)signal.ssi_signo);
        }
    }
    for (siginfo_t child = { 0 }; waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) == 0 && child.si_pid;) {
        reap(child.si_pid);
        child.si_pid = 0;
    }
    bool must_restart = sources[1].revents && input_read();
    FOR_EACH_RUN (run) {
        if (run->pid && run->patience && g_get_monotonic_time() - run->start > run->patience) {
            end(run);
        } else if (run->pid && must_restart) {
            end(run);
            run_start(run);
        }
    }
}

unsigned runs_count_living(void)
{
    unsigned count = 0;

    FOR_EACH_RUN (run)
        count += run->pid != 0;
    return count;
}

/* The others are not killed, since they might then leave files behind. */
void run_alone(Run *run)
{
    while (runs_count_living())
        runs_wait();
    run_start(run);
    while (run->pid)
        runs_wait();
}

static void take_signals(void)
{
    static const int endings[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT };
    sigset_t taken;

    sigemptyset(&taken);
    sigaddset(&taken, SIGCHLD);
    for (size_t i = 0; i < G_N_ELEMENTS(endings); i++) {
        struct sigaction action;
        if (sigaction(endings[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN)
            sigaddset(&taken, endings[i]);
    }
    sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited_child_action);
    sigprocmask(SIG_BLOCK, &taken, &inherited_mask);
    signal_fd = signalfd(-1, &taken, SFD_CLOEXEC | SFD_NONBLOCK);
    if (signal_fd < 0)
        explore_give_up("watch for signals");
    prctl(PR_SET_CHILD_SUBREAPER, 1);
}

Assignment runs_drive(const Exploration *exploration, void (*drive)(void))
{
    runs = g_ptr_array_new();
    time_limit = exploration->time_limit;
    input_init();
    take_signals();
    if (setjmp(way_out) == 0)
        drive();
    return assignment;
}
