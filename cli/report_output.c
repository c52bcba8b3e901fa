/*
 * FILE belongs to the process that the user started, which holds a lock on it. Any other writes FILE with its own id
 * before the extension, and only ever creates that. So no process overwrites another's report.
 */
#include "cli/report_output.h"

#include "cli/output.h"
#include "debug/report/recorder.h"
#include "debug/report/report.h"
#include "syscalls/tool.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static const int WRITING = O_WRONLY | O_CREAT | O_CLOEXEC | O_NOCTTY;

static ReportOptions settings;
static pid_t recorded_pid; /* A child of vfork() has another, and no report of its own. */
static bool is_stream;     /* Standard error, a pipe or a device, which processes simply share. */
static bool has_file;      /* OWN_REPORT is this process's to write. */

/* What outlives execve(). */
static pid_t first_pid; /* The process that must leave a report even if it is empty, or 0 once it has. */
static bool had_finding;
static char state_text[32];

static void save_state(void)
{
    g_snprintf(state_text, sizeof state_text, "%d,%d", first_pid, had_finding ? recorded_pid : 0);
}

static void load_state(const char *text)
{
    char *rest;
    first_pid = (pid_t)strtol(text, &rest, 10);
    had_finding = *rest && strtol(rest + 1, NULL, 10) == recorded_pid;
}

static bool has_path(void)
{
    return settings.path && settings.path[0];
}

/* Takes FILE itself if nobody else has. Returns false, with errno set, if it cannot be written at all. */
static bool lock_file(void)
{
    /* Closing a descriptor would give up the lock, so that comes after the move. */
    int fd = open(settings.path, WRITING, 0666);
    struct stat status;
    if (fd < 0)
        return false;
    own_descriptor_adopt(OWN_REPORT, fd);
    fd = own_descriptor(OWN_REPORT);
    bool is_busy =
        fcntl(fd, F_SETLK, &(struct flock){ .l_type = F_WRLCK }) != 0 && (errno == EAGAIN || errno == EACCES);
    if (fstat(fd, &status) != 0)
        return false;
    has_file = !is_busy && (settings.may_replace || status.st_size == 0);
    return !has_file || ftruncate(fd, 0) == 0;
}

/* report.json becomes report.123.json, and then report.123-2.json. Returns its name, or NULL with errno set. */
static char *create_own_file(void)
{
    const char *name = strrchr(settings.path, '/') + 1, *dot = strrchr(name, '.');
    const char *extension = dot && dot > name ? dot : name + strlen(name);
    for (unsigned number = 1;; number++) {
        g_autoptr(GString) path = g_string_new_len(settings.path, extension - settings.path);
        g_string_append_printf(path, ".%d", recorded_pid);
        if (number > 1)
            g_string_append_printf(path, "-%u", number);
        int fd = open(g_string_append(path, extension)->str, WRITING | O_EXCL, 0666);
        if (fd >= 0) {
            own_descriptor_adopt(OWN_REPORT, fd);
            has_file = true;
            return g_strdup(path->str);
        }
        if (errno != EEXIST)
            return NULL;
    }
}

static bool is_shared_stream(const char *path)
{
    struct stat status;
    return g_str_has_prefix(path, "/dev/std") || g_str_has_prefix(path, "/dev/fd/") ||
           g_str_has_prefix(path, "/proc/self/fd/") ||
           (stat(path, &status) == 0 && !S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode));
}

/* The guest may close standard error before it exits, so the report keeps a descriptor of its own. */
static bool open_stream(void)
{
    int fd = has_path() ? open(settings.path, WRITING | O_APPEND, 0666) : fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    if (fd >= 0)
        own_descriptor_adopt(OWN_REPORT, fd);
    return fd >= 0 || !has_path();
}

static bool open_destination(void)
{
    is_stream = !has_path() || is_shared_stream(settings.path);
    if (is_stream)
        return open_stream();
    if (first_pid != recorded_pid)
        return true;
    if (!lock_file())
        return false;
    if (has_file)
        return true;
    g_autofree char *instead = create_own_file();
    if (instead && settings.may_replace)
        fprintf(stderr, "tmemu: another process is writing %s, so this report goes to %s\n", settings.path, instead);
    return instead != NULL;
}

static char *format_report(const Report *report)
{
    g_autofree char *path = g_ascii_strdown(has_path() ? settings.path : "", -1);
    if (g_str_has_suffix(path, ".json"))
        return report_as_json(report);
    return g_str_has_suffix(path, ".html") ? report_as_html(report) : report_as_text(report);
}

/* After an execve() that failed, a file is written a second time. */
static bool write_text(const char *text)
{
    if (!is_stream && !has_file)
        g_free(create_own_file());
    int fd = own_descriptor(OWN_REPORT);
    if (!is_stream && (!has_file || ftruncate(fd, 0) != 0 || lseek(fd, 0, SEEK_SET) != 0))
        return false;
    return output_write_all(fd, text, strlen(text));
}

static void write_report(const Report *report)
{
    g_autofree char *text = format_report(report);
    if (write_text(text) || !has_path())
        return;
    g_autofree char *complaint =
        g_strdup_printf("tmemu: the report %s cannot be written (%s), so here it is\n", settings.path, strerror(errno));
    g_autofree char *plain = report_as_text(report);
    output_write_all(STDERR_FILENO, complaint, strlen(complaint));
    output_write_all(STDERR_FILENO, plain, strlen(plain));
}

static char *describe_ending(Departure how, int value)
{
    if (how == DEPARTURE_EXIT)
        return g_strdup_printf("exited with status %d", (uint8_t)value);
    if (how != DEPARTURE_SIGNAL)
        return g_strdup("executed another program");
    const char *name = linux_signal_name(value);
    return name ? g_strdup_printf("was killed by %s", name) : g_strdup_printf("was killed by signal %d", value);
}

/* Shells and their like start no transaction, and would bury the reports that matter under empty ones. */
static bool is_wanted(const Report *report, Departure how)
{
    if (report->findings->len > 0 || !settings.path)
        return report->findings->len > 0;
    return report->sites->len > 0 || (first_pid == recorded_pid && how != DEPARTURE_GUEST_EXEC);
}

static void report_end(Departure how, int value)
{
    g_autofree char *ending = describe_ending(how, value);
    Report report;

    runtime_before_fork(); /* That stops every CPU, and unless this is execve() they stay so. */
    report_gather(&report, settings.program, ending);
    had_finding |= report.findings->len > 0;
    if (is_wanted(&report, how)) {
        write_report(&report);
        first_pid = how == DEPARTURE_HOST_EXEC ? first_pid : 0;
    }
    save_state();
    report_clear(&report);
    if (how == DEPARTURE_GUEST_EXEC || how == DEPARTURE_HOST_EXEC)
        runtime_after_fork_in_parent();
}

static int on_departure(Departure how, int value)
{
    if (getpid() != recorded_pid)
        return value;
    process_lock();
    report_end(how, value);
    process_unlock();
    return how == DEPARTURE_EXIT && (uint8_t)value == 0 && settings.fails_on_finding && had_finding ? 1 : value;
}

static void on_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    if (!is_child)
        return;
    recorded_pid = getpid();
    first_pid = 0;
    has_file = had_finding = false;
}

char *report_output_start(const ReportOptions *options, char **state)
{
    static Tool tool = { .forked = on_fork, .departing = on_departure, .sees_every_end = true };

    settings = *options;
    first_pid = recorded_pid = getpid();
    if (settings.inherited_state) {
        load_state(settings.inherited_state);
        settings.may_replace = false;
    }
    /* After execve() the guest may no longer be allowed to write there, and must run all the same. */
    if (!open_destination() && !settings.inherited_state)
        return g_strdup_printf("the report %s cannot be written (%s); name another with --report=FILE", settings.path,
                               strerror(errno));
    save_state();
    *state = state_text;
    recorder_start(&(RecorderOptions){ 0 });
    tool_register(&tool);
    return NULL;
}
