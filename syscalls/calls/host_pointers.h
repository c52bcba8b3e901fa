/*
 * The host's kernel knows neither tags nor folded addresses. So a call that may have them goes to it with converted
 * arguments, and with converted copies of the structures that hold further pointers.
 */
#pragma once

#include "syscalls/calls/call.h"

static inline bool needs_host_pointers(const Syscall *call)
{
    return call->thread->passes_tags || guest_layout.fold_bit;
}

/* Calls `forward` with a converted copy of the call. */
int64_t forward_with_host_pointers(const Syscall *call, int64_t (*forward)(Syscall *call));
