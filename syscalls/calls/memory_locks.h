/* mlockall(), which tmemu applies to the guest's mappings one by one, since its own memory must not count. */
#pragma once

#include <stdint.h>

/* guest_memory_map(), with whatever MCL_FUTURE asks for. */
int64_t map_with_locks(uint64_t start, uint64_t length, int protection, int flags, int fd, uint64_t offset);
