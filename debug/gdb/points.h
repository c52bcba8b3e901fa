/* Breakpoints and watchpoints. They change only while no debugged thread runs guest code, so they need no lock. */
#pragma once

#include "debug/gdb/target.h"
#include "frontend/instrument/observer.h"

/* Takes the observer that tests accesses against the watchpoints. */
void points_init(Observer *traps);

bool points_set(GdbPoint point, bool is_set);
void points_clear(void);
bool points_have_watchpoints(void);

bool points_find_breakpoint(uint64_t address, GdbPoint *found);
/* The address that this finds is the first that the access and the watchpoint share. It calls no library. */
bool points_find_watchpoint(uint64_t address, unsigned size, AccessKind kind, GdbPoint *found);
