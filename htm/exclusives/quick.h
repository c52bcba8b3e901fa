/* The common cases of the exact monitor outside a transaction. They touch no vector register, and never wait. */
#pragma once

#include "htm/exclusives/monitor.h"

#include <ucontext.h>

enum {
    HTM_TRY_SLOWLY = 2 /* Beside HTM_STORED and HTM_NOT_STORED: nothing has happened. */
};

/* As htm_watch(), or else returns false. */
bool htm_watch_quickly(HtmThread *thread, uint64_t address);
/* As htm_store_exclusive() with no failures to inject. */
unsigned htm_store_exclusive_quickly(HtmThread *thread, uint64_t address, unsigned size, uint64_t value);
/* The handler of faults must offer each to this, and just return if it is true. */
bool htm_recover_from_fault(ucontext_t *context);
