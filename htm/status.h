/* The status word that a failed transaction leaves in the register of its outermost TSTART. */
#pragma once

#include <stdint.h>

/* Zero stands for success. */
typedef uint32_t HtmStatus;

enum {
    HTM_RTRY = 1 << 15,
    HTM_CNCL = 1 << 16,
    HTM_MEM = 1 << 17,
    HTM_IMP = 1 << 18,
    HTM_ERR = 1 << 19,
    HTM_SIZE = 1 << 20,
    HTM_NEST = 1 << 21,
    HTM_DBG = 1 << 22,
    HTM_TRIVIAL = 1 << 24,

    /* No program sees this one. The transaction must start again, once the shared memory that it met is watched. */
    HTM_UNWATCHED = 1 << 30,

    HTM_CONFLICT = HTM_MEM | HTM_RTRY,
    HTM_INTERRUPTED = HTM_IMP | HTM_RTRY,
};
