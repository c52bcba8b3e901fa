/* Hands each packet to its handler. Those for registers, memory and running are here. */
#include "debug/gdb/commands.h"
#include "debug/gdb/registers.h"
#include "runtime/runtime.h"

#include <inttypes.h>
#include <unistd.h>

static void send_packet(GdbSession *session, const GString *body)
{
    g_string_truncate(session->last_sent, 0);
    gdb_append_packet(session->last_sent, body->str, body->len);
    g_string_append_len(session->output, session->last_sent->str, (gssize)session->last_sent->len);
}

bool gdb_reply_ok(GdbSession *session)
{
    g_string_assign(session->reply, "OK");
    return true;
}

void gdb_print(GdbSession *session, const char *text)
{
    enum {
        PIECE = 1024
    };
    g_autoptr(GString) body = g_string_new("");

    for (size_t done = 0, length = strlen(text); done < length; done += PIECE) {
        gdb_append_hex(g_string_assign(body, "O"), text + done, MIN(PIECE, length - done));
        send_packet(session, body);
    }
}

/* ---- Threads ---- */

void gdb_append_thread(const GdbSession *session, GString *text, int thread)
{
    if (session->names_process)
        g_string_append_printf(text, "p%x.", session->target->pid);
    g_string_append_printf(text, "%x", thread);
}

static bool take_id(GdbText *text, int *id)
{
    uint64_t number;

    *id = GDB_ALL_THREADS;
    if (gdb_take(text, "-1"))
        return true;
    if (!gdb_take_number(text, &number) || number > INT_MAX)
        return false;
    *id = (int)number;
    return true;
}

bool gdb_take_thread(GdbText *text, int *thread)
{
    if (!gdb_take(text, "p"))
        return take_id(text, thread);
    if (!take_id(text, thread))
        return false;
    *thread = GDB_ALL_THREADS;
    return !gdb_take(text, ".") || take_id(text, thread);
}

static bool is_alive(const GdbSession *session, int thread)
{
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(int));

    session->target->list_threads(ids);
    for (unsigned i = 0; i < ids->len; i++)
        if (g_array_index(ids, int, i) == thread)
            return true;
    return false;
}

static bool ask_if_alive(GdbSession *session, GdbText *text)
{
    int thread;
    return gdb_take_thread(text, &thread) && is_alive(session, thread) && gdb_reply_ok(session);
}

static bool choose_thread(GdbSession *session, GdbText *text)
{
    int thread;

    if (!gdb_take_thread(text, &thread))
        return false;
    session->is_on_child = thread > 0 && thread == session->child;
    if (thread > 0 && !session->is_on_child && !is_alive(session, thread))
        return false;
    session->thread = thread > 0 ? thread : session->stop.thread;
    return gdb_reply_ok(session);
}

static bool choose_resumed_thread(GdbSession *session, GdbText *text)
{
    return gdb_take_thread(text, &session->resumed_thread) && gdb_reply_ok(session);
}

/* ---- Registers ---- */

/* LLDB 14 finds floats only in V registers. */
bool gdb_shows_sve(const GdbSession *session)
{
    return !session->is_lldb && cpu_has(&runtime_config()->cpu, FEATURE_SVE);
}

static size_t size_of(const GdbSession *session, uint64_t number)
{
    return gdb_register_size(gdb_shows_sve(session), number);
}

static void append_register(GdbSession *session, const CpuState *cpu, unsigned number)
{
    uint8_t bytes[GDB_MOST_REGISTER_BYTES];

    gdb_read_register(gdb_shows_sve(session), cpu, number, bytes);
    gdb_append_hex(session->reply, bytes, size_of(session, number));
}

static bool read_registers(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    const CpuState *cpu = session->target->cpu(session->thread, false);

    for (unsigned number = 0; cpu && size_of(session, number); number++)
        append_register(session, cpu, number);
    return cpu;
}

static bool read_register(GdbSession *session, GdbText *text)
{
    const CpuState *cpu = session->target->cpu(session->thread, false);
    uint64_t number;

    if (!cpu || !gdb_take_number(text, &number) || !size_of(session, number))
        return false;
    append_register(session, cpu, number);
    return true;
}

/* Those from `first` up to `end`, and only if the text holds exactly so many. */
static bool write_register_range(GdbSession *session, GdbText *text, unsigned first, unsigned end)
{
    CpuState *cpu = session->target->cpu(session->thread, true);
    size_t size = 0;

    for (unsigned number = first; number < end; number++)
        size += size_of(session, number);
    uint8_t bytes[GDB_PACKET_SIZE / 2];
    if (!cpu || !gdb_take_bytes(text, bytes, size) || gdb_text_length(text))
        return false;
    for (size_t number = first, offset = 0; number < end; offset += size_of(session, number++))
        gdb_write_register(gdb_shows_sve(session), cpu, number, bytes + offset);
    return gdb_reply_ok(session);
}

static bool write_registers(GdbSession *session, GdbText *text)
{
    unsigned count = 0;

    while (size_of(session, count))
        count++;
    return write_register_range(session, text, 0, count);
}

static bool write_register(GdbSession *session, GdbText *text)
{
    uint64_t number;
    return gdb_take_number(text, &number) && size_of(session, number) && gdb_take(text, "=") &&
           write_register_range(session, text, number, number + 1);
}

/* ---- Memory ---- */

static bool read_memory(GdbSession *session, GdbText *text)
{
    uint8_t bytes[GDB_PACKET_SIZE / 2];
    uint64_t address, size;

    if (!gdb_take_pair(text, &address, &size))
        return false;
    size = session->target->read_memory(session->thread, address, bytes, MIN(size, sizeof bytes));
    gdb_append_hex(session->reply, bytes, size);
    return size > 0;
}

static bool write_hex_memory(GdbSession *session, GdbText *text)
{
    uint8_t bytes[GDB_PACKET_SIZE / 2];
    uint64_t address, size;

    return gdb_take_pair(text, &address, &size) && gdb_take(text, ":") && size <= sizeof bytes &&
           gdb_take_bytes(text, bytes, size) && !gdb_text_length(text) &&
           session->target->write_memory(session->thread, address, bytes, size) && gdb_reply_ok(session);
}

static bool write_binary_memory(GdbSession *session, GdbText *text)
{
    uint64_t address, size;

    return gdb_take_pair(text, &address, &size) && gdb_take(text, ":") && size == gdb_text_length(text) &&
           session->target->write_memory(session->thread, address, text->next, size) && gdb_reply_ok(session);
}

static bool set_point(GdbSession *session, GdbText *text, bool is_set)
{
    uint64_t kind, address, length;

    if (!gdb_take_number(text, &kind) || !gdb_take(text, ",") || !gdb_take_pair(text, &address, &length))
        return false;
    if (kind >= GDB_POINT_KINDS)
        return true;
    if (session->is_on_child)
        return !is_set && gdb_reply_ok(session);
    return session->target->set_point((GdbPoint){ kind, address, length }, is_set) && gdb_reply_ok(session);
}

static bool insert_point(GdbSession *session, GdbText *text)
{
    return set_point(session, text, true);
}

static bool remove_point(GdbSession *session, GdbText *text)
{
    return set_point(session, text, false);
}

/* ---- Running ---- */

static void append_point(const GdbSession *session, GString *text, GdbPoint point)
{
    static const char *const names[GDB_POINT_KINDS] = { "swbreak", "hwbreak", "watch", "rwatch", "awatch" };

    if (point.kind >= GDB_WRITE_WATCHPOINT)
        g_string_append_printf(text, "%s:%" PRIx64 ";", names[point.kind], point.address);
    else if (session->names_breakpoints)
        g_string_append_printf(text, "%s:;", names[point.kind]);
}

static void append_reason(const GdbSession *session, GString *text, const GdbStop *stop)
{
    if (stop->kind == GDB_STOP_POINT)
        append_point(session, text, stop->point);
    else if (stop->kind == GDB_STOP_CALL || stop->kind == GDB_STOP_RETURN)
        g_string_append_printf(text, "syscall_%s:%x;", stop->kind == GDB_STOP_CALL ? "entry" : "return", stop->detail);
    else if (stop->kind == GDB_STOP_FORK || stop->kind == GDB_STOP_VFORK)
        g_string_append_printf(text, "%s:p%x.%x;", stop->kind == GDB_STOP_FORK ? "fork" : "vfork", stop->detail,
                               stop->detail);
    else if (stop->kind == GDB_STOP_VFORK_DONE)
        g_string_append(text, "vforkdone:;");
    else if (stop->kind == GDB_STOP_HISTORY_START)
        g_string_append(text, "replaylog:begin;");
}

static bool describe_stop(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    const GdbStop *stop = &session->stop;
    GString *reply = session->reply;

    if (stop->kind == GDB_STOP_EXITED) {
        g_string_printf(reply, "W%02x", (uint8_t)stop->value);
    } else if (stop->kind == GDB_STOP_KILLED) {
        g_string_printf(reply, "X%02x", gdb_signal_from_linux(stop->value));
    } else {
        g_string_printf(reply, "T%02xthread:", gdb_signal_from_linux(stop->value));
        gdb_append_thread(session, reply, stop->thread);
        g_string_append_c(reply, ';');
        append_reason(session, reply, stop);
    }
    return true;
}

/* "c", "s", "C05", "S05" or "rSTART,END". */
static bool take_action(GdbText *text, GdbAction *action)
{
    char letter = *text->next;
    uint64_t signal;

    *action = (GdbAction){ .thread = GDB_ALL_THREADS, .steps = g_ascii_tolower(letter) != 'c' };
    if (gdb_take(text, "r"))
        return gdb_take_pair(text, &action->range_start, &action->range_end);
    if (!gdb_take(text, "C") && !gdb_take(text, "S"))
        return gdb_take(text, "c") || gdb_take(text, "s");
    if (!gdb_take_number(text, &signal))
        return false;
    action->signal = gdb_signal_to_linux(signal);
    return action->signal || !signal;
}

static bool resume_threads(GdbSession *session, GdbText *text)
{
    g_autoptr(GArray) actions = g_array_new(false, false, sizeof(GdbAction));

    do {
        GdbAction action;
        if (!take_action(text, &action) || (gdb_take(text, ":") && !gdb_take_thread(text, &action.thread)))
            return false;
        if (action.thread == GDB_ANY_THREAD)
            action.thread = session->thread;
        g_array_append_val(actions, action);
    } while (gdb_take(text, ";"));
    session->is_running =
        !gdb_text_length(text) && session->target->resume(&g_array_index(actions, GdbAction, 0), actions->len);
    return session->is_running;
}

/* GDB never gives the address that these packets may have. */
static bool move_thread(GdbSession *session, GdbText *text, bool (*move)(const GdbAction *actions, size_t count))
{
    GdbAction actions[2] = { [1] = { .thread = GDB_ALL_THREADS } };
    bool is_alone = session->resumed_thread > 0;

    if (!take_action(text, &actions[0]) || gdb_text_length(text))
        return false;
    actions[0].thread = is_alone ? session->resumed_thread : session->thread;
    session->is_running = move(actions, is_alone ? 1 : 2);
    return session->is_running;
}

/* The packet's last letter is the action's, here and in the next. */
static bool resume_thread(GdbSession *session, GdbText *text)
{
    text->next--;
    return move_thread(session, text, session->target->resume);
}

static bool reverse_thread(GdbSession *session, GdbText *text)
{
    text->next--;
    return move_thread(session, text, session->target->reverse);
}

static bool list_actions(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    g_string_assign(session->reply, "vCont;c;C;s;S;r");
    return true;
}

static bool pass_signals(GdbSession *session, GdbText *text)
{
    SignalSet signals = 0;

    for (uint64_t number; gdb_take_number(text, &number); gdb_take(text, ";"))
        signals |= gdb_signal_to_linux(number) ? SIGNAL_BIT(gdb_signal_to_linux(number)) : 0;
    session->target->pass_signals(signals);
    return gdb_reply_ok(session);
}

/* "0", "1" for all, or "1" and a list. */
static bool catch_calls(GdbSession *session, GdbText *text)
{
    bool is_on = gdb_take(text, "1"), catches_all = is_on && !gdb_text_length(text);
    uint64_t number;

    for (size_t i = 0; i < GDB_MOST_CALLS; i++)
        session->catches.calls[i] = catches_all;
    while (is_on && gdb_take(text, ";") && gdb_take_number(text, &number))
        session->catches.calls[MIN(number, GDB_MOST_CALLS - 1)] = true;
    session->target->set_catches(&session->catches);
    return gdb_reply_ok(session);
}

/* ---- The session itself ---- */

static bool stop_acknowledging(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    session->skips_acknowledgements = true;
    return gdb_reply_ok(session);
}

static bool names_child(const GdbSession *session, GdbText *text)
{
    uint64_t pid;

    gdb_take(text, ";");
    return gdb_take_number(text, &pid) && session->child && pid == (uint64_t)session->child;
}

static bool detach(GdbSession *session, GdbText *text)
{
    if (!names_child(session, text))
        session->outcome = GDB_DETACH;
    return gdb_reply_ok(session);
}

static bool kill_process(GdbSession *session, GdbText *text)
{
    if (!names_child(session, text))
        session->outcome = GDB_KILL;
    return gdb_reply_ok(session);
}

/* LLDB waits to hear of the end. */
static bool kill_and_tell(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    session->outcome = GDB_KILL;
    g_string_printf(session->reply, "X%02x", gdb_signal_from_linux(SIGKILL));
    return true;
}

/* By how the packet starts. */
static const struct {
    const char *name;
    GdbHandler *handle;
} commands[] = {
    { "?", describe_stop },
    { "bc", reverse_thread },
    { "bs", reverse_thread },
    { "c", resume_thread },
    { "C", resume_thread },
    { "D", detach },
    { "g", read_registers },
    { "G", write_registers },
    { "Hc", choose_resumed_thread },
    { "Hg", choose_thread },
    { "k", kill_and_tell },
    { "m", read_memory },
    { "M", write_hex_memory },
    { "p", read_register },
    { "P", write_register },
    { "qAttached", gdb_query_attached },
    { "qC", gdb_query_current_thread },
    { "qfThreadInfo", gdb_query_threads },
    { "qGetTLSAddr:", gdb_query_tls_address },
    { "qHostInfo", gdb_query_host },
    { "qRcmd,", gdb_query_monitor },
    { "qsThreadInfo", gdb_query_more_threads },
    { "qSupported", gdb_query_supported },
    { "qXfer:", gdb_query_object },
    { "QCatchSyscalls:", catch_calls },
    { "QPassSignals:", pass_signals },
    { "QStartNoAckMode", stop_acknowledging },
    { "s", resume_thread },
    { "S", resume_thread },
    { "T", ask_if_alive },
    { "vCont;", resume_threads },
    { "vCont?", list_actions },
    { "vFile:close:", gdb_file_close },
    { "vFile:fstat:", gdb_file_status },
    { "vFile:open:", gdb_file_open },
    { "vFile:pread:", gdb_file_read },
    { "vFile:readlink:", gdb_file_read_link },
    { "vFile:setfs:", gdb_file_choose_system },
    { "vKill;", kill_process },
    { "X", write_binary_memory },
    { "z", remove_point },
    { "Z", insert_point },
};

static bool run_command(GdbSession *session)
{
    GdbText text = { session->parser.body, session->parser.body + session->parser.length };

    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
        if (gdb_take(&text, commands[i].name))
            return commands[i].handle(session, &text);
    return true;
}

static void answer(GdbSession *session, bool is_whole)
{
    bool was_running = session->is_running;

    if (!session->skips_acknowledgements)
        g_string_append_c(session->output, '+');
    g_string_truncate(session->reply, 0);
    if (!is_whole || was_running || !run_command(session))
        g_string_assign(session->reply, "E01");
    if (session->is_running == was_running)
        send_packet(session, session->reply);
}

GdbOutcome gdb_session_receive(GdbSession *session, const void *bytes, size_t size, GString *output)
{
    session->output = output;
    for (size_t i = 0; i < size && session->outcome == GDB_GO_ON; i++) {
        GdbInput input = gdb_parse_byte(&session->parser, ((const uint8_t *)bytes)[i]);
        bool acknowledges = !session->skips_acknowledgements;

        if (input == GDB_INPUT_CORRUPT && acknowledges) {
            g_string_append_c(output, '-');
        } else if (input == GDB_INPUT_RESEND) {
            /* Only once, so that a byte cannot ask for a packet over and over. */
            g_string_append_len(output, session->last_sent->str, acknowledges ? (gssize)session->last_sent->len : 0);
            g_string_truncate(session->last_sent, 0);
        } else if (input == GDB_INPUT_INTERRUPT) {
            if (session->is_running)
                session->target->interrupt();
        } else if (input != GDB_INPUT_NONE) {
            answer(session, input == GDB_INPUT_PACKET);
        }
    }
    return session->outcome;
}

void gdb_session_report(GdbSession *session, const GdbStop *stop, const char *note, GString *output)
{
    if (!session->is_running)
        return;
    session->output = output;
    session->is_running = false;
    session->stop = *stop;
    session->thread = stop->thread;
    session->is_on_child = false;
    session->child = stop->kind == GDB_STOP_FORK || stop->kind == GDB_STOP_VFORK ? stop->detail : 0;
    if (note)
        gdb_print(session, note);
    describe_stop(session, NULL);
    send_packet(session, session->reply);
}

GdbSession *gdb_session_new(const GdbTarget *target, const GdbStop *stop)
{
    GdbSession *session = g_new0(GdbSession, 1);

    session->target = target;
    session->stop = *stop;
    session->thread = stop->thread;
    session->reply = g_string_new("");
    session->last_sent = g_string_new("");
    session->files = g_array_new(false, false, sizeof(int));
    return session;
}

void gdb_session_free(GdbSession *session)
{
    for (unsigned i = 0; i < session->files->len; i++)
        close(g_array_index(session->files, int, i));
    g_array_unref(session->files);
    g_string_free(session->reply, true);
    g_string_free(session->last_sent, true);
    g_free(session);
}
