/* Linux's tagged address ABI: once a thread has asked for it, its pointers may have a tag in their top byte. */
#pragma once

#include "syscalls/calls/call.h"

static inline uint64_t without_tag(uint64_t address)
{
    enum {
        TAG_BITS = 8
    };
    return address << TAG_BITS >> TAG_BITS;
}

/* Calls `handle` with the tags gone from the arguments, and from the vectors and messages that they point to. */
int64_t handle_without_tags(Syscall *call, int64_t (*handle)(Syscall *call));
