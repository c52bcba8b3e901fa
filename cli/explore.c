/*
 * Each run has a process group of its own, which is killed when the run ends. Processes that leave theirs come to this
 * one as orphans, and are killed before it exits. The failure that is shown is that of the lowest seed, however many
 * runs went at once.
 */
#include "cli/explore.h"

#include "cli/explore_input.h"
#include "cli/output.h"
#include "syscalls/process/process.h"

#include <fcntl.h>
#include <glib.h>
#include <inttypes.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    TICK = 100,                 /* In milliseconds. */
    GRACE = 2 * G_USEC_PER_SEC, /* For a run to say where it was at its time limit. */
    SHOWN_OUTPUT = 1 << 20,     /* From the end of each stream. */
    STREAMS = 2,
};

typedef struct Run {
    pid_t pid; /* 0 for a free place. */
    uint64_t seed;
    int64_t start, end;
    int streams[STREAMS];
    int status;
} Run;

static const Exploration *plan;
static Run *runs, failure;
static unsigned run_count;
static uint64_t next_seed, passed;
static bool has_more_seeds;

static int signal_fd;
static sigset_t inherited_mask;
static struct sigaction inherited_child_action;
static bool shows_progress;

bool explore_parse_seeds(Exploration *exploration, const char *text)
{
    g_auto(GStrv) ends = g_strsplit(text, "..", 2);

    exploration->first = 1;
    exploration->last = EXPLORE_DEFAULT_SEEDS;
    if (!ends[0])
        return true;
    if (!ends[1])
        return g_ascii_string_to_unsigned(text, 10, 1, UINT64_MAX, &exploration->last, NULL);
    return g_ascii_string_to_unsigned(ends[0], 10, 0, UINT64_MAX, &exploration->first, NULL) &&
           g_ascii_string_to_unsigned(ends[1], 10, exploration->first, UINT64_MAX, &exploration->last, NULL);
}

/* ---- The runs ---- */

static void close_streams(const Run *run)
{
    for (unsigned i = 0; i < STREAMS; i++)
        close(run->streams[i]);
}

/* The run must find things as `tmemu --schedule` would. */
static void become_run(const Run *own, pid_t parent)
{
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    for (int i = 0; i < STREAMS; i++)
        dup2(own->streams[i], STDOUT_FILENO + i);
    input_attach();
    for (const Run *run = runs; run < runs + run_count; run++)
        if (run->pid || run == own)
            close_streams(run);
    if (failure.pid)
        close_streams(&failure);
    close(signal_fd);
    sigaction(SIGCHLD, &inherited_child_action, NULL);
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
}

/* Returns true in the child. */
static bool start(Run *run, uint64_t seed)
{
    pid_t parent = getpid();

    *run = (Run){ .seed = seed, .start = g_get_monotonic_time(), .streams = { scratch_file(), scratch_file() } };
    run->pid = fork();
    if (run->pid < 0)
        explore_give_up("start another process");
    if (run->pid == 0)
        become_run(run, parent);
    else
        setpgid(run->pid, run->pid);
    return run->pid == 0;
}

/* Its first process is reaped last, since until then the group's id cannot be reused. */
static void end(Run *run)
{
    kill(-run->pid, SIGKILL);
    kill(run->pid, SIGKILL);
    waitpid(run->pid, &run->status, 0);
    run->end = g_get_monotonic_time();
}

static void discard(Run *run)
{
    if (run->pid && !run->end)
        end(run);
    if (run->pid)
        close_streams(run);
    run->pid = 0;
}

static void judge(Run *run)
{
    end(run);
    if (run->status == 0) {
        passed++;
        discard(run);
        return;
    }
    discard(&failure);
    failure = *run;
    run->pid = 0;
    has_more_seeds = false;
    for (Run *other = runs; other < runs + run_count; other++)
        if (other->seed > failure.seed)
            discard(other);
}

static void judge_ended_runs(void)
{
    for (siginfo_t child = { 0 }; waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) == 0 && child.si_pid;) {
        Run *run = runs;
        while (run < runs + run_count && run->pid != child.si_pid)
            run++;
        if (run < runs + run_count)
            judge(run);
        else
            waitpid(child.si_pid, NULL, 0);
        child.si_pid = 0;
    }
    for (Run *run = runs; run < runs + run_count; run++)
        if (run->pid && plan->time_limit && g_get_monotonic_time() - run->start > plan->time_limit + GRACE)
            judge(run);
}

/* ---- The end ---- */

static void show_progress(void)
{
    static int64_t shown_at;

    if (!shows_progress || g_get_monotonic_time() - shown_at < TICK * G_TIME_SPAN_MILLISECOND)
        return;
    shown_at = g_get_monotonic_time();
    fprintf(stderr, "\rtmemu: exploring seeds %" PRIu64 " to %" PRIu64 ": %" PRIu64 " passed", plan->first, plan->last,
            passed);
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

static void clean_up(void)
{
    for (Run *run = runs; run < runs + run_count; run++)
        discard(run);
    while (kill_orphans())
        continue;
    if (shows_progress)
        fputs("\r\033[K", stderr);
}

static _Noreturn void die_of(int signal)
{
    clean_up();
    process_die_quietly(signal);
}

static GString *read_stream(int fd)
{
    off_t size = MAX(lseek(fd, 0, SEEK_END), 0), skipped = MAX(size - SHOWN_OUTPUT, 0);
    GString *text = g_string_set_size(g_string_new(NULL), size - skipped);
    ssize_t length = pread(fd, text->str, text->len, skipped);

    if (skipped)
        fprintf(stderr, "tmemu: leaving out the first %jd bytes of output\n", (intmax_t)skipped);
    return g_string_truncate(text, MAX(length, 0));
}

static bool ran_out_of_time(void)
{
    return plan->time_limit && failure.end - failure.start >= plan->time_limit &&
           (failure.status == W_EXITCODE(EXIT_TIME_LIMIT, 0) || failure.status == SIGKILL);
}

static void append_word(GString *text, const char *word)
{
    bool is_plain = *word && !word[strspn(word, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-+=/.,:@%")];
    g_autofree char *quoted = is_plain ? g_strdup(word) : g_shell_quote(word);

    g_string_append_printf(text, " %s", quoted);
}

static bool is_explore_option(const char *word)
{
    const char *name = word + strspn(word, "-");
    return name != word && (strcmp(name, "explore") == 0 || g_str_has_prefix(name, "explore="));
}

static void append_replay(GString *text)
{
    const char *variable = g_getenv("TMEMU_OPTIONS");
    g_autofree char *quoted = variable ? g_shell_quote(variable) : NULL, *input = input_save();

    if (quoted)
        g_string_append_printf(text, " TMEMU_OPTIONS=%s", quoted);
    append_word(text, plan->arguments[0]);
    g_string_append_printf(text, " --schedule=%" PRIu64, failure.seed);
    if (plan->has_default_limit && ran_out_of_time())
        g_string_append_printf(text, " --time-limit=%d", EXPLORE_DEFAULT_SECONDS);
    for (char **word = plan->arguments + 1; *word; word++)
        if (word >= plan->command || !is_explore_option(*word))
            append_word(text, *word);
    g_string_append(text, input ? " <" : " # with the same input");
    if (input)
        append_word(text, input);
}

static void append_verdict(GString *text)
{
    int status = failure.status;
    const char *signal = WIFSIGNALED(status) ? linux_signal_name(WTERMSIG(status)) : NULL;

    g_string_append_printf(text, "tmemu: seed %" PRIu64 " failed: ", failure.seed);
    if (ran_out_of_time())
        g_string_append(text, "it reached the time limit, which --time-limit sets");
    else if (signal)
        g_string_append_printf(text, "it was killed by %s", signal);
    else if (WIFSIGNALED(status))
        g_string_append_printf(text, "it was killed by signal %d", WTERMSIG(status));
    else
        g_string_append_printf(text, "exit status %d%s", WEXITSTATUS(status),
                               WEXITSTATUS(status) == EXIT_DEADLOCK ? ", which is that of a deadlock" : "");
    g_string_append(text, ". To replay it:\n ");
    append_replay(text);
    g_string_append_c(text, '\n');
}

/* Such as a missing program, which is no failure of a seed. */
static bool is_own_error(const GString *errors)
{
    int status = WIFEXITED(failure.status) ? WEXITSTATUS(failure.status) : 0;

    return passed == 0 && status >= EXIT_USAGE && status <= EXIT_NOT_FOUND &&
           g_str_has_prefix(errors->str, "tmemu: ") && strchr(errors->str, '\n') == errors->str + errors->len - 1;
}

static _Noreturn void finish(void)
{
    clean_up();
    sigprocmask(SIG_SETMASK, &inherited_mask, NULL);
    if (!failure.pid) {
        if (shows_progress)
            fprintf(stderr, "tmemu: seeds %" PRIu64 " to %" PRIu64 " passed\n", plan->first, plan->last);
        _exit(EXIT_SUCCESS);
    }
    GString *output = read_stream(failure.streams[0]), *errors = read_stream(failure.streams[1]);
    bool is_verdict = !is_own_error(errors);
    if (errors->len && errors->str[errors->len - 1] != '\n')
        g_string_append_c(errors, '\n');
    if (is_verdict)
        append_verdict(errors);
    /* The verdict matters even if nobody reads the output. */
    signal(SIGPIPE, SIG_IGN);
    output_write_all(STDOUT_FILENO, output->str, output->len);
    output_write_all(STDERR_FILENO, errors->str, errors->len);
    _exit(is_verdict ? EXIT_FAILURE : WEXITSTATUS(failure.status));
}

/* ---- The loop ---- */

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

/* Returns whether the input has just become complete. */
static bool wait_for_news(void)
{
    struct pollfd sources[] = { { .fd = signal_fd, .events = POLLIN }, { .fd = input_source(), .events = POLLIN } };
    struct signalfd_siginfo signal;

    poll(sources, G_N_ELEMENTS(sources), TICK);
    while (read(signal_fd, &signal, sizeof signal) > 0)
        if (signal.ssi_signo != SIGCHLD)
            die_of((int)signal.ssi_signo);
    return sources[1].revents && input_read();
}

uint64_t explore(const Exploration *exploration)
{
    cpu_set_t cores;

    plan = exploration;
    next_seed = plan->first;
    has_more_seeds = true;
    run_count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : g_get_num_processors();
    runs = g_new0(Run, run_count);
    shows_progress = isatty(STDERR_FILENO);
    input_init();
    take_signals();

    for (bool must_restart = false;; must_restart = wait_for_news()) {
        bool is_busy = false;
        judge_ended_runs();
        for (Run *run = runs; run < runs + run_count; run++) {
            if (run->pid && must_restart) {
                discard(run);
                if (start(run, run->seed))
                    return run->seed;
            } else if (!run->pid && has_more_seeds) {
                has_more_seeds = next_seed != plan->last;
                if (start(run, next_seed++))
                    return run->seed;
            }
            is_busy |= run->pid != 0;
        }
        if (!is_busy)
            finish();
        show_progress();
    }
}
