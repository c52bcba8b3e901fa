/*
 * The stub's two threads: one reads from GDB, and the other waits for the guest to stop. They share a table of
 * descriptors that is not the guest's, so nothing that the guest does with its own can reach the socket.
 *
 * Invariant: `session` and `connection` are used under `session_lock`, which no thread of the guest's takes.
 * Tested by tests/gdb/test_connections.py.
 */
#include "debug/gdb/server.h"

#include "debug/gdb/control.h"
#include "debug/gdb/listener.h"
#include "debug/gdb/memory.h"
#include "debug/gdb/monitor.h"
#include "debug/gdb/points.h"
#include "debug/gdb/recording.h"
#include "debug/gdb/reverse.h"
#include "debug/gdb/session.h"
#include "debug/report/recorder.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

enum {
    SEND_SECONDS = 10, /* A debugger that takes nothing for so long is given up. */

    /* In MiB. */
    USUAL_HISTORY = 512,
    LONGEST_HISTORY = 1 << 20,
};

static Listener listener;
static sem_t has_started;
static char *start_trouble;

static pthread_mutex_t session_lock = PTHREAD_MUTEX_INITIALIZER;
static GdbSession *session;
static int connection;

static const CpuState *peek_cpu(int thread)
{
    const GuestThread *guest = control_peek(thread);
    return guest ? guest->cpu : NULL;
}

static size_t read_memory(int thread, uint64_t address, void *bytes, size_t size)
{
    return gdb_memory_read(peek_cpu(thread), address, bytes, size);
}

static bool write_memory(int thread, uint64_t address, const void *bytes, size_t size)
{
    return gdb_memory_write(peek_cpu(thread), address, bytes, size);
}

static GdbTarget guest = {
    .list_threads = control_list_threads,
    .cpu = control_cpu,
    .signal_info = control_signal_info,
    .describe_thread = monitor_describe_thread,
    .read_memory = read_memory,
    .write_memory = write_memory,
    .set_point = points_set,
    .open_file = debugger_open,
    .read_link = debugger_read_link,
    .monitor = monitor_run,
    .pass_signals = control_pass_signals,
    .set_catches = control_set_catches,
    .resume = control_resume,
    .interrupt = control_interrupt,
};

/* On failure the reader finds the connection closed. */
static void send_all(const GString *output)
{
    for (ssize_t done = 0, sent; (size_t)done < output->len; done += sent) {
        sent = send(connection, output->str + done, output->len - done, MSG_NOSIGNAL);
        if (sent < 0 && errno != EINTR) {
            shutdown(connection, SHUT_RDWR);
            return;
        }
        sent = MAX(sent, 0);
    }
}

static void *report_stops(G_GNUC_UNUSED void *argument)
{
    for (;;) {
        GdbStop stop = control_wait_for_stop();
        g_autoptr(GString) output = g_string_new("");

        pthread_mutex_lock(&session_lock);
        if (session) {
            g_autofree char *note = stop.kind == GDB_STOP_FAILURE ? monitor_explain_failure(stop.thread) : NULL;
            gdb_session_report(session, &stop, note, output);
            send_all(output);
        }
        if (stop.kind == GDB_STOP_EXITED || stop.kind == GDB_STOP_KILLED) {
            /* The lock stays held, since there is nothing left to debug. */
            listener_remove(&listener);
            control_allow_end();
            return NULL;
        }
        pthread_mutex_unlock(&session_lock);
    }
}

static GdbOutcome receive(const char *bytes, size_t size)
{
    g_autoptr(GString) output = g_string_new("");

    pthread_mutex_lock(&session_lock);
    if (!session) {
        GdbStop first = control_attach();
        session = gdb_session_new(&guest, &first);
    }
    GdbOutcome outcome = gdb_session_receive(session, bytes, size, output);
    GdbStop stop;
    const char *note;
    if (reverse_take_stop(&stop, &note))
        gdb_session_report(session, &stop, note, output);
    send_all(output);
    pthread_mutex_unlock(&session_lock);
    return outcome;
}

/* A connection that says nothing, such as a script's test of the port, leaves the guest as it was. */
static void converse(void)
{
    GdbOutcome outcome = GDB_GO_ON;

    setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &(struct timeval){ .tv_sec = SEND_SECONDS },
               sizeof(struct timeval));
    while (outcome == GDB_GO_ON) {
        char bytes[4096];
        ssize_t size = read(connection, bytes, sizeof bytes);
        if (size > 0)
            outcome = receive(bytes, size);
        else if (size == 0 || errno != EINTR)
            outcome = GDB_DETACH;
    }
    pthread_mutex_lock(&session_lock);
    reverse_return_to_present();
    if (outcome == GDB_KILL) {
        listener_remove(&listener);
        control_kill();
        for (;;)
            pause();
    }
    if (session) {
        g_clear_pointer(&session, gdb_session_free);
        control_detach();
    }
    close(connection);
    pthread_mutex_unlock(&session_lock);
}

/* No copy of a guest's descriptor may stay here, or a pipe that the guest closes would stay open. */
static bool take_own_descriptors(void)
{
    /* Kernels before 5.9 lack the first call, and containers often refuse the second. */
    if (close_range(0, UINT_MAX, CLOSE_RANGE_UNSHARE) != 0) {
        if (unshare(CLONE_FILES) != 0)
            return false;
        closefrom(0);
    }
    /* Whatever a library prints must not land in the socket. */
    for (int fd = 0; fd <= STDERR_FILENO; fd++)
        open("/", O_PATH);
    return true;
}

static char *prepare(void)
{
    if (!take_own_descriptors())
        return g_strdup_printf("-g needs close_range() or unshare(), which this host refuses (%s)", strerror(errno));
    gdb_memory_open();
    if (debugger_start_thread(report_stops, NULL) != 0)
        return g_strdup("-g cannot start a thread; raise `ulimit -u`");
    return listener_open(&listener);
}

static void *serve(G_GNUC_UNUSED void *argument)
{
    start_trouble = prepare();
    sem_post(&has_started);
    while (!start_trouble) {
        connection = listener_accept(&listener);
        converse();
    }
    return NULL;
}

static char *start(void)
{
    guest.pid = getpid();
    guest.program = guest_program.path;
    guest.auxv = guest_program.auxv;
    guest.auxv_size = guest_program.auxv_size;
    reverse_extend(&guest);
    sem_init(&has_started, 0, 0);
    if (debugger_start_thread(serve, NULL) != 0)
        return g_strdup("-g cannot start a thread; raise `ulimit -u`");
    while (sem_wait(&has_started) != 0)
        continue;
    return start_trouble;
}

/* Cuts a last ",NAME=VALUE" off the text, and returns VALUE or NULL. */
static const char *take_setting(char *text, const char *name)
{
    char *comma = strrchr(text, ',');

    if (!comma || !g_str_has_prefix(comma + 1, name))
        return NULL;
    *comma = 0;
    return comma + 1 + strlen(name);
}

static char *start_recording(const char *size, bool is_scheduled)
{
    guint64 megabytes = is_scheduled ? USUAL_HISTORY : 0;

    if (size &&
        (!g_ascii_string_to_unsigned(size, 10, 0, LONGEST_HISTORY, &megabytes, NULL) || megabytes & (megabytes - 1)))
        return g_strdup_printf("history= in -g takes 0 or a power of two, in MiB, not '%s'", size);
    if (megabytes && !is_scheduled)
        return g_strdup("history= in -g needs --schedule");
    if (megabytes && !recording_start(megabytes << 20))
        return g_strdup("there is no room to record the run; ask for less with -g ADDRESS,history=MIB");
    return NULL;
}

char *gdb_server_configure(const char *argument, bool is_scheduled)
{
    static Tool tool = { .program_loaded = start };
    g_autofree char *address = g_strdup(argument);
    const char *history = take_setting(address, "history="), *suspend = take_setting(address, "suspend=");
    bool waits = g_strcmp0(suspend, "n") != 0;

    if (waits && suspend && strcmp(suspend, "y") != 0)
        return g_strdup_printf("suspend= in -g takes y or n, not '%s'", suspend);
    /* The recording comes first, so that it is complete when a thread stops. */
    char *trouble = start_recording(history ? history : take_setting(address, "history="), is_scheduled);
    if (trouble)
        return trouble;
    control_init(&tool, waits);
    recorder_start(&(RecorderOptions){ .wants_lines = true });
    tool_register(&tool);
    return listener_parse(&listener, address);
}
