/* What one try at a commit, or a validation, has found. */
#pragma once

typedef enum HtmVerdict {
    HTM_VALID,
    HTM_STALE,     /* Something that the transaction has touched has been written since. */
    HTM_BUSY,      /* Another thread holds a lock, and may yet release it unchanged. */
    HTM_UNCLAIMED, /* The transaction has touched a page that its thread has not claimed. */
} HtmVerdict;
