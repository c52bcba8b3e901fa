/* GLib meets a failed allocation with a breakpoint. The linker sends every allocation through here instead. */
#include "syscalls/linux.h"

#include <stdlib.h>

static void *checked(void *memory, bool is_wanted)
{
    if (!memory && is_wanted)
        linux_refuse(EXIT_CANNOT_RUN, "there is no memory left for tmemu itself; raise `ulimit -v`");
    return memory;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
__typeof__(malloc) __real_malloc, __wrap_malloc;
__typeof__(calloc) __real_calloc, __wrap_calloc;
__typeof__(realloc) __real_realloc, __wrap_realloc;

void *__wrap_malloc(size_t size)
{
    return checked(__real_malloc(size), size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    return checked(__real_calloc(count, size), count && size);
}

void *__wrap_realloc(void *memory, size_t size)
{
    return checked(__real_realloc(memory, size), size);
}
/* NOLINTEND(bugprone-reserved-identifier) */
