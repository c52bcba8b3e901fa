/* Copies to and from guest memory that survive a bad address, and cost no system call. */
#pragma once

#include "runtime/memory/layout.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <ucontext.h>

/* tmemu reaches guest memory only through this and the two copies. */
static inline void *guest_pointer(uint64_t address)
{
    return (void *)host_address(address); /* NOLINT(performance-no-int-to-ptr) */
}

/* False if the copy faulted, perhaps after a part of it. An aligned copy of 4 or 8 bytes is one access. */
bool guest_read(void *to, uint64_t from, size_t size);
bool guest_write(uint64_t to, const void *from, size_t size);
/* For bytes whose versioned lock is already held, which guest_write() would wait for. */
bool guest_write_under_lock(uint64_t to, const void *from, size_t size);
/* If it is set, it hears of each guest_write() beforehand. */
extern void (*guest_write_listener)(uint64_t to, size_t size);

/* The handler of SIGSEGV and SIGBUS calls this first for a fault, and just returns if it was one of those copies. */
bool guest_access_recover(ucontext_t *context);
