/* What the handlers of a session's packets share. */
#pragma once

#include "debug/gdb/packet.h"
#include "debug/gdb/session.h"

struct GdbSession {
    const GdbTarget *target;
    GdbParser parser;
    GString *output; /* The caller's. */
    GString *reply;  /* The body of the answer to the current packet. Empty means that it is not supported. */
    GString *last_sent;
    GdbOutcome outcome;

    bool skips_acknowledgements, names_process, names_breakpoints;
    bool is_lldb;
    bool is_running;
    GdbCatches catches;
    /* GDB expects to find the child of a fork stopped, and takes its breakpoints out of it before it lets go. */
    int child;
    bool is_on_child;
    GdbStop stop;
    int thread;         /* For registers and memory. */
    int resumed_thread; /* For the packets that are older than vCont. */
    GArray *files;      /* The descriptors that GDB has opened. */
};

/* Gets what follows the packet's name. It returns false for an error, and otherwise fills in the reply. */
typedef bool GdbHandler(GdbSession *session, GdbText *text);

/* ---- session.c ---- */

/* Whether the vectors are described as Z registers, with the predicates. */
bool gdb_shows_sve(const GdbSession *session);
bool gdb_reply_ok(GdbSession *session);
/* Has GDB show the text, ahead of the reply. */
void gdb_print(GdbSession *session, const char *text);
bool gdb_take_thread(GdbText *text, int *thread);
void gdb_append_thread(const GdbSession *session, GString *text, int thread);

/* ---- queries.c ---- */

GdbHandler gdb_query_supported, gdb_query_attached, gdb_query_current_thread, gdb_query_threads, gdb_query_more_threads,
    gdb_query_object, gdb_query_monitor, gdb_query_tls_address, gdb_query_host;

/* ---- files.c ---- */

GdbHandler gdb_file_open, gdb_file_close, gdb_file_read, gdb_file_status, gdb_file_read_link, gdb_file_choose_system;

/* ---- signals.c: GDB has numbers of its own. These give 0 where there is no match. ---- */

int gdb_signal_to_linux(uint64_t number);
int gdb_signal_from_linux(int number);
