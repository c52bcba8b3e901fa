/* One conversation with GDB, in all-stop mode. It takes bytes and gives bytes, and knows nothing of sockets. */
#pragma once

#include "debug/gdb/target.h"

typedef struct GdbSession GdbSession;

typedef enum GdbOutcome {
    GDB_GO_ON,
    GDB_DETACH,
    GDB_KILL,
} GdbOutcome;

/* The target is stopped, as `stop` says. */
GdbSession *gdb_session_new(const GdbTarget *target, const GdbStop *stop);
void gdb_session_free(GdbSession *session);

/* Takes any bytes at all. Both of these append what is to be sent to `output`. */
GdbOutcome gdb_session_receive(GdbSession *session, const void *bytes, size_t size, GString *output);
/* Once the target has stopped after its resume(). GDB prints the note, which may be NULL. */
void gdb_session_report(GdbSession *session, const GdbStop *stop, const char *note, GString *output);
