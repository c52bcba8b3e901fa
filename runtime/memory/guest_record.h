/* The writing side of the record that guest_memory.h queries. Callers take turns, under guest_memory.c's lock. */
#pragma once

#include "runtime/memory/guest_memory.h"

#include <limits.h>

static const unsigned MAPPING_ABSENT = UINT_MAX;

/* Whether there is room for any one change. */
bool guest_record_has_room(void);
/* Enters a mapping over whatever its range held, or takes the range out of the record if its flags are MAPPING_ABSENT.
 */
void guest_record_set(GuestMapping mapping);
