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

/* What the host's kernel needs in place of a pointer that the thread has passed. */
static inline uint64_t pointer_for_host(const GuestThread *thread, uint64_t address)
{
    return host_address(thread->passes_tags ? without_tag(address) : address);
}

/* Takes the tags off the call's arguments. host_pointers.h does that for the pointers in what they point to. */
void strip_argument_tags(Syscall *call);
