#include "cli/output.h"

#include "debug/core_file.h"
#include "debug/fatal_signal.h"
#include "debug/schedule_report.h"
#include "syscalls/tool.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

/* A file whose name may hold the process's id, so that a child needs one of its own. */
typedef struct OutputFile {
    OwnDescriptor descriptor;
    const char *path;
    int flags;
    atomic_int opened_by;
    atomic_bool has_failed;
} OutputFile;

static ExplainerOptions explainer;
static OutputFile log_file = { .descriptor = OWN_LOG };
/* Anyone could have left a link there. */
static OutputFile perf_map = { .descriptor = OWN_PERF_MAP, .path = "/tmp/perf-%d.map", .flags = O_NOFOLLOW };

static const char *id_in_name(const OutputFile *file)
{
    return strstr(strrchr(file->path, '/'), "%d");
}

static bool open_file(OutputFile *file, int flags)
{
    char path[PATH_MAX];
    const char *id = id_in_name(file);
    if (id)
        g_snprintf(path, sizeof path, "%.*s%d%s", (int)(id - file->path), file->path, getpid(), id + strlen("%d"));
    int fd = open(id ? path : file->path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | file->flags | flags, 0666);
    file->opened_by = getpid();
    if (fd >= 0)
        own_descriptor_adopt(file->descriptor, fd);
    return fd >= 0;
}

bool output_write_all(int fd, const char *text, size_t length)
{
    while (length > 0) {
        ssize_t written = write(fd, text, length);
        if (written < 0 && errno != EINTR)
            return false;
        text += MAX(written, 0);
        length -= MAX(written, 0);
    }
    return true;
}

/* Once. The guest goes on, since its own work may not need the disk. */
static void complain(OutputFile *file)
{
    if (atomic_exchange(&file->has_failed, true))
        return;
    char line[2 * PATH_MAX];
    g_snprintf(line, sizeof line,
               "tmemu: %s cannot be written (%s), so it is incomplete; make room, or write it elsewhere\n", file->path,
               strerror(errno));
    output_write_all(STDERR_FILENO, line, strlen(line));
}

static void write_file(OutputFile *file, const char *text, size_t length)
{
    if (id_in_name(file) && file->opened_by != getpid() && !open_file(file, 0))
        complain(file);
    if (!output_write_all(own_descriptor(file->descriptor), text, length))
        complain(file);
}

bool output_open_log(const char *path, bool keep_contents)
{
    log_file.path = path;
    return open_file(&log_file, keep_contents ? 0 : O_TRUNC);
}

void output_write_log(const char *text, size_t length)
{
    int saved_errno = errno;
    if (log_file.path)
        write_file(&log_file, text, length);
    else
        output_write_all(STDERR_FILENO, text, length);
    errno = saved_errno;
}

void output_write_perf_map(const char *text, size_t length)
{
    write_file(&perf_map, text, length);
}

char *output_identify_error_stream(void)
{
    struct stat status = { 0 };

    fstat(STDERR_FILENO, &status);
    return g_strdup_printf("%lx:%lx", status.st_dev, status.st_ino);
}

static void explain_fatal_signal(const FatalSignal *fatal)
{
    g_autofree char *stream = output_identify_error_stream();
    bool explains =
        explainer.explains_crashes && (!explainer.only_stream || strcmp(stream, explainer.only_stream) == 0);

    if (explains) {
        g_autofree char *text = fatal_signal_explain(fatal);
        output_write_all(STDERR_FILENO, text, strlen(text));
    }
    g_autofree char *outcome = explainer.writes_cores ? core_file_write(fatal) : NULL;
    if (outcome && explains)
        output_write_all(STDERR_FILENO, outcome, strlen(outcome));
}

static void explain_stall(Stall stall)
{
    process_lock();
    char *text = schedule_explain_stall(stall);
    output_write_all(STDERR_FILENO, text, strlen(text));
    g_free(text);
    process_unlock();
}

static void explain_history(void)
{
    g_autofree char *text = schedule_explain_history();
    if (text)
        output_write_all(STDERR_FILENO, text, strlen(text));
}

void output_register_explainer(const ExplainerOptions *options)
{
    static Tool tool = { .crashed = explain_fatal_signal, .stalled = explain_stall, .run_failed = explain_history };

    explainer = *options;
    tool_register(&tool);
}
