/*
 * The guest as it was at a position of the recording. The process itself stays in the present: what differs in its
 * memory is kept here, and each RecordedThread holds the registers of that position.
 */
#pragma once

#include "debug/gdb/recording.h"

/* The guest is stopped. These two take and release the recording; the second first redoes what is left. */
void past_enter(void);
void past_leave(void);
bool past_is_entered(void);

/* The entries before this position are in effect. */
uint64_t past_position(void);
void past_move_to(uint64_t target);

/* As the thread saw it, or with NULL as memory held it. Returns how much it could read. */
size_t past_read(const RecordedThread *thread, uint64_t start, uint8_t *bytes, size_t size);
/* It lasts until the next call. Only its registers are filled in. */
CpuState *past_cpu(const RecordedThread *thread);
