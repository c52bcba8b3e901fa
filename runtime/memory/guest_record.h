/* The writing side of the record that guest_memory.h queries. Callers take turns, under guest_memory.c's lock. */
#pragma once

#include "runtime/memory/guest_memory.h"

#include <glib.h>
#include <limits.h>

static const unsigned MAPPING_ABSENT = UINT_MAX;

static inline int host_protection(int protection)
{
    return protection & PROT_EXEC ? (protection & ~PROT_EXEC) | PROT_READ : protection;
}

/* Where the highest gap of this length between the two addresses ends, or 0 if there is none. */
uint64_t guest_record_highest_gap(uint64_t floor, uint64_t ceiling, uint64_t length);
/* Whether there is room for any one change. */
bool guest_record_has_room(void);
/* Enters a mapping over whatever its range held, or takes the range out of the record if its flags are MAPPING_ABSENT.
 */
void guest_record_set(GuestMapping mapping);

/*
 * Another process's record, as GuestMappings in order; or NULL. `read` copies that process's value of one of tmemu's
 * static variables. This needs no lock.
 */
GArray *guest_record_copy(bool (*read)(void *context, void *to, const void *variable, size_t size), void *context);
