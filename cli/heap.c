/*
 * The linker sends every use of the heap through here. GLib would meet a failed allocation with a breakpoint, and a
 * killed child of vfork() would leave the heap half changed.
 */
#include "support/stand_in.h"
#include "syscalls/linux.h"

#include <stdlib.h>

static void *finish(void *memory, bool is_wanted)
{
    stand_in_leave();
    if (!memory && is_wanted)
        linux_refuse(EXIT_CANNOT_RUN, "there is no memory left for tmemu itself; %s", linux_memory_remedy());
    return memory;
}

/* NOLINTBEGIN(bugprone-reserved-identifier) */
__typeof__(malloc) __real_malloc, __wrap_malloc;
__typeof__(calloc) __real_calloc, __wrap_calloc;
__typeof__(realloc) __real_realloc, __wrap_realloc;
__typeof__(free) __real_free, __wrap_free;

void *__wrap_malloc(size_t size)
{
    stand_in_enter();
    return finish(__real_malloc(size), size);
}

void *__wrap_calloc(size_t count, size_t size)
{
    stand_in_enter();
    return finish(__real_calloc(count, size), count && size);
}

void *__wrap_realloc(void *memory, size_t size)
{
    stand_in_enter();
    return finish(__real_realloc(memory, size), size);
}

void __wrap_free(void *memory)
{
    if (!memory)
        return;
    stand_in_enter();
    __real_free(memory);
    stand_in_leave();
}
/* NOLINTEND(bugprone-reserved-identifier) */
