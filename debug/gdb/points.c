#include "debug/gdb/points.h"

#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "syscalls/calls/tagged_pointers.h"

static GSList *breakpoints, *watchpoints;
static Observer *access_traps; /* Until the first watchpoint adds it to translated code. */

void points_init(Observer *traps)
{
    access_traps = traps;
}

static int compare(const void *first, const void *second)
{
    const GdbPoint *a = first, *b = second;
    return a->kind != b->kind || a->address != b->address || a->length != b->length;
}

static bool prepare(GdbPoint point)
{
    if (point.kind < GDB_WRITE_WATCHPOINT)
        return point.address % sizeof(uint32_t) == 0 && guest_memory_is_mapped(point.address);
    if (access_traps)
        runtime_add_observer(g_steal_pointer(&access_traps));
    return point.length > 0 && point.length < INT64_MAX;
}

/* The protocol asks that doing it twice be the same as doing it once. */
bool points_set(GdbPoint point, bool is_set)
{
    GSList **list = point.kind < GDB_WRITE_WATCHPOINT ? &breakpoints : &watchpoints;
    GSList *link = g_slist_find_custom(*list, &point, compare);

    if (is_set && !link) {
        if (!prepare(point))
            return false;
        *list = g_slist_prepend(*list, g_memdup2(&point, sizeof point));
    } else if (!is_set && link) {
        g_free(link->data);
        *list = g_slist_delete_link(*list, link);
    }
    if (list == &breakpoints && (is_set || link))
        runtime_set_breakpoint(point.address, points_find_breakpoint(point.address, &(GdbPoint){ 0 }));
    return true;
}

void points_clear(void)
{
    while (breakpoints || watchpoints)
        points_set(*(GdbPoint *)(breakpoints ? breakpoints : watchpoints)->data, false);
}

bool points_have_watchpoints(void)
{
    return watchpoints;
}

bool points_find_breakpoint(uint64_t address, GdbPoint *found)
{
    for (const GSList *link = breakpoints; link; link = link->next) {
        const GdbPoint *point = link->data;
        if (point->address == address) {
            *found = *point;
            return true;
        }
    }
    return false;
}

bool points_find_watchpoint(uint64_t address, unsigned size, AccessKind kind, GdbPoint *found)
{
    for (const GSList *link = watchpoints; link; link = link->next) {
        const GdbPoint *point = link->data;
        uint64_t start = host_address(without_tag(point->address));
        bool is_of_kind = point->kind == GDB_WRITE_WATCHPOINT  ? kind != ACCESS_READ
                          : point->kind == GDB_READ_WATCHPOINT ? kind != ACCESS_WRITE
                                                               : true;
        if (is_of_kind && address < start + point->length && start < address + size) {
            *found = (GdbPoint){ point->kind, point->address + (MAX(address, start) - start), 1 };
            return true;
        }
    }
    return false;
}
