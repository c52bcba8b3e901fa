/* Linux does the cache maintenance for a write by ptrace() or to /proc/PID/mem. So the target must hear of each. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* For the writer, afterwards. */
void traced_memory_announce_write(pid_t tid, uint64_t address, uint64_t size);

/* For the target. These enclose a guest stop, and the second forgets what was translated from the changed bytes. */
void traced_memory_begin_stop(void);
void traced_memory_end_stop(void);
void traced_memory_after_fork_in_child(void);
