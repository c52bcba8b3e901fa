/* The GDB stub, as -g starts it. */
#pragma once

#include "syscalls/linux.h"

/* Before anything is translated. `argument` is that of -g. Returns NULL, or a one-line message. */
char *gdb_server_configure(const char *argument, bool is_scheduled);
