/* The packets that ask about the stub and the process. */
#include "debug/gdb/commands.h"
#include "debug/gdb/registers.h"

#include <elf.h>
#include <inttypes.h>
#include <link.h>

static bool write_description(GdbSession *session, GString *contents)
{
    g_autofree char *description = gdb_describe_registers(gdb_shows_sve(session));
    g_string_append(contents, description);
    return true;
}

/* From this GDB learns where a position-independent program lies, and so finds the loader's list of libraries. */
static bool write_auxv(GdbSession *session, GString *contents)
{
    g_string_append_len(contents, session->target->auxv, (gssize)session->target->auxv_size);
    return true;
}

static bool write_program(GdbSession *session, GString *contents)
{
    g_string_append(contents, session->target->program);
    return true;
}

static bool write_signal_info(GdbSession *session, GString *contents)
{
    const siginfo_t *info = session->target->signal_info(session->thread);

    if (info)
        g_string_append_len(contents, (const char *)info, sizeof *info);
    return info;
}

static bool write_threads(GdbSession *session, GString *contents)
{
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(int));

    session->target->list_threads(ids);
    g_string_append(contents, "<threads>");
    for (unsigned i = 0; i < ids->len; i++) {
        g_autofree char *description = session->target->describe_thread(g_array_index(ids, int, i));
        g_autofree char *escaped = g_markup_escape_text(description ? description : "", -1);
        gdb_append_thread(session, g_string_append(contents, "<thread id='"), g_array_index(ids, int, i));
        g_string_append_printf(contents, "'>%s</thread>", escaped);
    }
    g_string_append(contents, "</threads>");
    return true;
}

static const struct {
    const char *name;
    bool (*write)(GdbSession *session, GString *contents);
} objects[] = {
    { "auxv:read", write_auxv },           { "exec-file:read", write_program }, { "features:read", write_description },
    { "siginfo:read", write_signal_info }, { "threads:read", write_threads },
};

bool gdb_query_object(GdbSession *session, GdbText *text)
{
    size_t i = 0;
    uint64_t offset, length;

    while (i < G_N_ELEMENTS(objects) && !gdb_take(text, objects[i].name))
        i++;
    if (i == G_N_ELEMENTS(objects))
        return true;
    if (!gdb_take(text, ":"))
        return false;
    /* There is one of each kind, whatever name comes here. */
    text->next = strchrnul(text->next, ':');
    g_autoptr(GString) contents = g_string_new("");
    if (!gdb_take(text, ":") || !gdb_take_pair(text, &offset, &length) || !objects[i].write(session, contents))
        return false;
    offset = MIN(offset, contents->len);
    length = MIN(length, contents->len - offset);
    g_string_append_c(session->reply, offset + length < contents->len ? 'm' : 'l');
    g_string_append_len(session->reply, contents->str + offset, (gssize)length);
    return true;
}

bool gdb_query_supported(GdbSession *session, GdbText *text)
{
    session->names_process = strstr(text->next, "multiprocess+");
    session->names_breakpoints = strstr(text->next, "swbreak+");
    g_string_printf(session->reply, "PacketSize=%x;QPassSignals+;QStartNoAckMode+;swbreak+;hwbreak+;vContSupported+%s",
                    GDB_PACKET_SIZE, session->names_process ? ";multiprocess+" : "");
    g_string_append(session->reply, ";ReverseContinue+;ReverseStep+");
    for (size_t i = 0; i < G_N_ELEMENTS(objects); i++)
        g_string_append_printf(session->reply, ";qXfer:%s+", objects[i].name);
    session->catches.forks = session->names_process && strstr(text->next, ";fork-events+");
    session->catches.vforks = session->names_process && strstr(text->next, ";vfork-events+");
    session->target->set_catches(&session->catches);
    g_string_append(session->reply,
                    session->names_process ? ";QCatchSyscalls+;fork-events+;vfork-events+" : ";QCatchSyscalls+");
    return true;
}

/*
 * Only LLDB asks this, and it needs no answer. It puts a breakpoint of its own at the entry point, and would take a
 * first SIGTRAP there for a reason to run on. It has no catchpoints for forks.
 */
bool gdb_query_host(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    if (!session->is_lldb && session->stop.kind == GDB_STOP_PLAIN)
        session->stop.value = SIGSTOP;
    session->is_lldb = true;
    session->catches.forks = session->catches.vforks = false;
    session->target->set_catches(&session->catches);
    return true;
}

/* The process was made for GDB, so leaving GDB kills it. */
bool gdb_query_attached(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    g_string_assign(session->reply, "0");
    return true;
}

bool gdb_query_current_thread(GdbSession *session, GdbText *text)
{
    /* Other packets start the same way. */
    if (!gdb_text_length(text))
        gdb_append_thread(session, g_string_assign(session->reply, "QC"), session->thread);
    return true;
}

bool gdb_query_threads(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(int));

    session->target->list_threads(ids);
    for (unsigned i = 0; i < ids->len; i++)
        gdb_append_thread(session, g_string_append(session->reply, i ? "," : "m"), g_array_index(ids, int, i));
    return ids->len > 0;
}

bool gdb_query_more_threads(GdbSession *session, G_GNUC_UNUSED GdbText *text)
{
    g_string_assign(session->reply, "l");
    return true;
}

bool gdb_query_monitor(GdbSession *session, GdbText *text)
{
    g_autofree char *command = gdb_take_string(text);
    g_autoptr(GString) answer = g_string_new("");

    if (gdb_text_length(text))
        return false;
    session->target->monitor(command, answer);
    gdb_print(session, answer->str);
    return gdb_reply_ok(session);
}

static bool read_all(const GdbSession *session, uint64_t address, void *bytes, size_t size)
{
    return session->target->read_memory(session->thread, address, bytes, size) == size;
}

static uint64_t auxv_value(const GdbTarget *target, uint64_t type)
{
    const Elf64_auxv_t *entries = target->auxv;

    for (size_t i = 0; i < target->auxv_size / sizeof *entries; i++)
        if (entries[i].a_type == type)
            return entries[i].a_un.a_val;
    return 0;
}

/* The ABI fixes where the program's own block is. Where a library's is, only the C library knows. */
bool gdb_query_tls_address(GdbSession *session, GdbText *text)
{
    enum {
        CONTROL_BLOCK_SIZE = 16
    };
    uint64_t offset, module, headers = auxv_value(session->target, AT_PHDR);
    struct link_map map;
    Elf64_Phdr header;
    int thread;

    if (!gdb_take_thread(text, &thread) || !gdb_take(text, ",") || !gdb_take_pair(text, &offset, &module) ||
        (module && (!read_all(session, module, &map, sizeof map) || map.l_prev)))
        return false;
    const CpuState *cpu = session->target->cpu(thread, false);
    for (uint64_t i = 0; cpu && cpu->tpidr && i < auxv_value(session->target, AT_PHNUM); i++) {
        if (read_all(session, headers + i * sizeof header, &header, sizeof header) && header.p_type == PT_TLS) {
            g_string_printf(session->reply, "%" PRIx64, cpu->tpidr + MAX(CONTROL_BLOCK_SIZE, header.p_align) + offset);
            return true;
        }
    }
    return false;
}
