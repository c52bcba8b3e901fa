#include "debug/report/touches.h"

#include <glib.h>

enum {
    LEAST_ROOM = 64,
};

static uint64_t last_byte(const Access *access)
{
    return access->address + trace_bytes(access->action) - 1;
}

ByteMask access_mask(const Access *access, uint64_t granule)
{
    uint64_t first = MAX(access->address, granule);
    if (!access->action || granule_of(first) != granule || first > last_byte(access))
        return 0;
    return byte_mask(first, last_byte(access) - first + 1);
}

void touches_free(Touches *touches)
{
    g_free(touches->all);
    g_free(touches->slots);
}

void touches_reset(Touches *touches, StackId callers)
{
    for (uint32_t i = 0; i < touches->count; i++)
        touches->slots[touches->all[i].slot] = 0;
    touches->count = touches->granules_read = touches->granules_written = 0;
    touches->callers = callers;
    touches->latest.action = 0;
    touches->has_written_data = false;
    touches->height = touches->greatest_height = 0;
    touches->highest_callers = callers;
}

/* The granule's slot, or the empty one that it would get. */
static inline uint32_t slot_of(const Touches *touches, uint64_t granule)
{
    const uint32_t mask = 2 * touches->room - 1;
    uint32_t slot = granule * UINT64_C(0x9e3779b97f4a7c15) >> 32 & mask;
    while (touches->slots[slot] && touches->all[touches->slots[slot] - 1].granule != granule)
        slot = (slot + 1) & mask;
    return slot;
}

const Touch *touches_find(const Touches *touches, uint64_t address)
{
    uint32_t number = touches->count ? touches->slots[slot_of(touches, granule_of(address))] : 0;
    return number ? &touches->all[number - 1] : NULL;
}

/* The capacity of a transaction bounds this. */
__attribute__((noinline)) static void grow(Touches *touches)
{
    touches->room = MAX(LEAST_ROOM, 2 * touches->room);
    touches->all = g_renew(Touch, touches->all, touches->room);
    g_free(touches->slots);
    touches->slots = g_new0(uint32_t, 2 * (size_t)touches->room);
    for (uint32_t i = 0; i < touches->count; i++) {
        touches->all[i].slot = slot_of(touches, touches->all[i].granule);
        touches->slots[touches->all[i].slot] = i + 1;
    }
}

static inline void add_part(Touches *touches, const Access *access, uint64_t first)
{
    TraceKind kind = trace_kind(access->action);
    ByteMask bytes = byte_mask(first, last_byte(access) - first + 1);

    if (touches->count == touches->room)
        grow(touches);
    uint32_t slot = slot_of(touches, granule_of(first));
    if (!touches->slots[slot]) {
        Touch *fresh = &touches->all[touches->count];
        fresh->granule = granule_of(first);
        fresh->read = fresh->written = fresh->repeats = 0;
        fresh->slot = slot;
        touches->slots[slot] = ++touches->count;
        touches->granules_read += kind == TRACE_READ;
    }
    Touch *touch = &touches->all[touches->slots[slot] - 1];
    if (kind == TRACE_READ) {
        if (!touch->read) {
            touch->first_read = *access;
            touch->follows_write = touches->has_written_data;
        } else if (access->action == touch->first_read.action && access->address == touch->first_read.address &&
                   touches->has_written_data) {
            touch->repeats |=
                access->callers == touch->first_read.callers ? REPEATED_BY_SAME_CALLERS : REPEATED_ELSEWHERE;
        }
        touch->read |= bytes;
    } else {
        if (!touch->written) {
            touch->first_write = *access;
            touches->granules_written++;
        }
        touch->written |= bytes;
        touches->has_written_data |= !is_thread_private(first, touches->sp, touches->tls);
    }
}

void touches_add(Touches *touches, StackCache *cache, const TraceEntry *entry, const TraceEntry *end)
{
    Access access = { .callers = touches->callers };
    for (; entry < end; entry++) {
        if (!follow_entry(cache, entry, &access)) {
            touches->height += trace_kind(entry->action) == TRACE_RETURN ? 1 : -1;
            if (touches->height > touches->greatest_height) {
                touches->greatest_height = touches->height;
                touches->highest_callers =
                    stacks_push(cache, access.callers, trace_address(entry->address) - sizeof(uint32_t));
            }
            continue;
        }
        add_part(touches, &access, access.address);
        if (granule_of(last_byte(&access)) > access.address)
            add_part(touches, &access, granule_of(last_byte(&access)));
        touches->latest = access;
    }
    touches->callers = access.callers;
}
