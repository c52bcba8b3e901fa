#include "syscalls/calls/proc_guests.h"

#include "runtime/memory/guest_record.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/host_maps.h"
#include "syscalls/calls/proc_maps.h"
#include "syscalls/process/peer.h"
#include "syscalls/process/thread.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/prctl.h>

enum {
    /* In microseconds. */
    LOOK_PERIOD = 200,
    LOADING_PATIENCE = 500000,
};

static bool is_published;

/* The break stays tmemu's, whose heap it ends. */
void proc_publish_program(void)
{
    const GuestProgram *program = &guest_program;
    uintptr_t own_break = (uintptr_t)sbrk(0);
    struct prctl_mm_map map = {
        .start_code = (uintptr_t)guest_pointer(program->code_start),
        .end_code = (uintptr_t)guest_pointer(program->code_end),
        .start_data = own_break,
        .end_data = own_break,
        .start_brk = own_break,
        .brk = own_break,
        .start_stack = (uintptr_t)guest_pointer(program->initial_sp),
        .arg_start = (uintptr_t)guest_pointer(program->arguments),
        .arg_end = (uintptr_t)guest_pointer(program->environment),
        .env_start = (uintptr_t)guest_pointer(program->environment),
        .env_end = (uintptr_t)guest_pointer(program->environment_end),
        .exe_fd = -1,
    };
    is_published = prctl(PR_SET_MM, PR_SET_MM_MAP, &map, sizeof map, 0) == 0;
}

/* ---- The program ---- */

static const char resumed_command[] = "tmemu\0" LINUX_RESUME_OPTION;

/* The command line is empty while the kernel is starting tmemu. */
static bool shows_loading(pid_t tid, const char *command, size_t size)
{
    return size
               ? size >= sizeof resumed_command - 1 && memcmp(command, resumed_command, sizeof resumed_command - 1) == 0
               : peer_runs_tmemu(tid);
}

static bool is_loading(pid_t tid)
{
    char command[sizeof resumed_command];
    ssize_t size = peer_read_file(tid, "cmdline", command, sizeof command);

    return size >= 0 && shows_loading(tid, command, size);
}

/* To its parent a process has its new program once execve() is past failing. The new tmemu still has to load that. */
static void await_loaded(pid_t tid)
{
    for (int waited = 0; is_published && waited < LOADING_PATIENCE && is_loading(tid); waited += LOOK_PERIOD)
        g_usleep(LOOK_PERIOD);
}

static bool write_as_host_once_loaded(G_GNUC_UNUSED GString *text, pid_t tid)
{
    await_loaded(tid);
    return false;
}

/* A snapshot, since the process may execute another program before the host's file is read. */
static bool write_cmdline(GString *text, pid_t tid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/cmdline", tid);

    for (int tries = 0; tries < 2 && (!tries || shows_loading(tid, text->str, text->len)); tries++) {
        g_autofree char *command = NULL;
        size_t size;
        await_loaded(tid);
        if (!peer_runs_tmemu(tid) || !g_file_get_contents(path, &command, &size, NULL))
            return false;
        g_string_append_len(g_string_truncate(text, 0), command, (gssize)size);
    }
    return true;
}

static uint64_t code_start_of(pid_t tid)
{
    enum {
        NAME_FIELD = 2,
        CODE_START_FIELD = 26
    };
    char text[BUFSIZ];
    ssize_t size = peer_read_file(tid, "stat", text, sizeof text - 1);

    text[MAX(size, 0)] = 0;
    const char *place = strrchr(text, ')');
    for (int field = NAME_FIELD; place && field < CODE_START_FIELD; field++)
        place = strchr(place + 1, ' ');
    return place ? strtoull(place, NULL, 10) : 0;
}

static bool find_mapped_file(int maps, uint64_t address, char path[PATH_MAX])
{
    char text[2 * PATH_MAX];
    size_t kept = 0;
    HostMapping mapping;

    for (ssize_t size; (size = read(maps, text + kept, sizeof text - kept)) > 0;) {
        char *line = text, *end = text + kept + size;
        for (char *line_end; (line_end = memchr(line, '\n', end - line)); line = line_end + 1) {
            *line_end = 0;
            if (host_mapping_parse(line, &mapping) && mapping.start <= address && address < mapping.end)
                return g_strlcpy(path, mapping.name, PATH_MAX) > 0;
        }
        kept = end - line;
        memmove(text, line, kept);
    }
    return false;
}

/* This needs no more rights than the link itself. Yama would keep a sibling from the process's memory. */
bool proc_guest_program(pid_t tid, char path[PATH_MAX])
{
    if (!peer_runs_tmemu(tid))
        return false;
    await_loaded(tid);
    int maps = peer_open(tid, "maps");
    if (maps < 0)
        return false;
    bool is_found = find_mapped_file(maps, code_start_of(tid), path);
    close(maps);
    return is_found;
}

static bool write_auxv(GString *text, pid_t tid)
{
    GuestProgram program;

    await_loaded(tid);
    if (!peer_read_variable(tid, &program, &guest_program, sizeof program))
        return false;
    g_string_append_len(text, (const char *)program.auxv, (gssize)MIN(program.auxv_size, sizeof program.auxv));
    return true;
}

static bool read_from_peer(void *tid, void *to, const void *variable, size_t size)
{
    return peer_read_variable(*(pid_t *)tid, to, variable, size);
}

static bool write_mappings(GString *text, pid_t tid, const char *name)
{
    GuestProgram program;
    GuestLayout layout;

    await_loaded(tid);
    if (!peer_read_variable(tid, &program, &guest_program, sizeof program) || !program.initial_sp ||
        !peer_read_variable(tid, &layout, &guest_layout, sizeof layout))
        return false;
    g_autofree char *path = g_strdup_printf("/proc/%d/%s", tid, name);
    g_auto(GStrv) lines = host_file_lines(AT_FDCWD, path);
    g_autoptr(GArray) mappings = guest_record_copy(read_from_peer, &tid);
    if (lines && mappings)
        proc_write_maps_of(text, lines, &(AddressSpace){ &program, &layout, mappings });
    return lines && mappings;
}

static bool write_maps(GString *text, pid_t tid)
{
    return write_mappings(text, tid, "maps");
}

static bool write_smaps(GString *text, pid_t tid)
{
    return write_mappings(text, tid, "smaps");
}

/* ---- status ---- */

/* Copies, from whichever process has them. */
typedef struct ThreadView {
    bool is_own;
    GuestThread thread;
    GuestProcess process;
    SignalActions actions;
} ThreadView;

static bool copy_from(pid_t tid, bool is_own, void *to, const void *from, size_t size)
{
    return is_own ? guest_read(to, (uintptr_t)from, size) : peer_read(tid, to, (uintptr_t)from, size);
}

/* Another process's list may change meanwhile, and so lead anywhere. */
static bool view_thread(pid_t tid, ThreadView *view)
{
    enum {
        MOST_THREADS = 1 << 20
    };
    bool is_own = view->is_own = tgkill(getpid(), tid, 0) == 0;
    const void *head = is_own ? &guest_threads : (void *)peer_address(tid, &guest_threads); /* NOLINT */
    GuestThreads list;

    if (!head || !copy_from(tid, is_own, &list, head, sizeof list))
        return false;
    const GuestThread *next = LIST_FIRST(&list);
    for (int i = 0; next && i < MOST_THREADS && copy_from(tid, is_own, &view->thread, next, sizeof *next); i++) {
        if (view->thread.tid == tid)
            return copy_from(tid, is_own, &view->process, view->thread.process, sizeof view->process) &&
                   copy_from(tid, is_own, &view->actions, view->process.actions, sizeof view->actions);
        next = LIST_NEXT(&view->thread, link);
    }
    return false;
}

static SignalSet with_handler(const SignalActions *actions, uint64_t least, uint64_t most)
{
    SignalSet set = 0;

    for (int number = 1; number <= LAST_SIGNAL; number++)
        if (actions->of[number].handler >= least && actions->of[number].handler <= most)
            set |= SIGNAL_BIT(number);
    return set & actions->known;
}

/* Returns false for a line that is right as it is. */
static bool correct_set(const char *line, const ThreadView *view, SignalSet *set)
{
    const ThreadSignals *signals = &view->thread.signals;
    SignalSet host = strtoull(strchrnul(line, '\t'), NULL, 16);
    bool is_paused = (host | RUNTIME_SIGNALS | UNBLOCKABLE_SIGNALS) == ~(SignalSet)0;

    if (g_str_has_prefix(line, "SigPnd:"))
        *set = host | signals->held_set;
    else if (g_str_has_prefix(line, "SigBlk:"))
        *set = is_paused ? signals->mask : host | (signals->mask & RUNTIME_SIGNALS);
    else if (g_str_has_prefix(line, "SigIgn:"))
        *set = host | with_handler(&view->actions, HANDLER_IGNORE, HANDLER_IGNORE);
    else if (g_str_has_prefix(line, "SigCgt:"))
        *set = with_handler(&view->actions, HANDLER_IGNORE + 1, UINT64_MAX);
    else
        return false;
    return true;
}

static bool write_status(GString *text, pid_t tid)
{
    g_autofree char *path = g_strdup_printf("/proc/%d/status", tid);
    ThreadView view;
    SignalSet set;

    await_loaded(tid);
    if (!view_thread(tid, &view))
        return false;
    g_auto(GStrv) lines = host_file_lines(AT_FDCWD, path);
    for (char **line = lines; lines && *line && **line; line++) {
        if (correct_set(*line, &view, &set))
            g_string_append_printf(text, "%.*s\t%016" PRIx64 "\n", (int)strcspn(*line, "\t"), *line, set);
        else if (g_str_has_prefix(*line, "Threads:"))
            g_string_append_printf(text, "Threads:\t%d\n", view.process.thread_count);
        else if (g_str_has_prefix(*line, "Seccomp:") && view.is_own && seccomp_mode(&view.thread))
            g_string_append_printf(text, "Seccomp:\t%d\n", seccomp_mode(&view.thread));
        else if (!g_str_has_prefix(*line, "x86_"))
            g_string_append_printf(text, "%s\n", *line);
    }
    return text->len > 0;
}

ProcGuestWriter *proc_guest_writer(const char *name)
{
    static const struct {
        const char *name;
        ProcGuestWriter *write;
    } files[] = {
        { "auxv", write_auxv },
        { "cmdline", write_cmdline },
        { "comm", write_as_host_once_loaded },
        { "environ", write_as_host_once_loaded },
        { "maps", write_maps },
        { "smaps", write_smaps },
        { "stat", write_as_host_once_loaded },
        { "status", write_status },
    };

    for (size_t i = 0; i < G_N_ELEMENTS(files); i++)
        if (strcmp(name, files[i].name) == 0)
            return files[i].write;
    return NULL;
}
