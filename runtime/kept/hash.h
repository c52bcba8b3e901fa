/* xxHash, compiled into each user, which suits hashes of a few bytes. */
#pragma once

#include <sys/platform/x86.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

void hash_update_with_avx2(XXH3_state_t *state, const void *bytes, size_t size);

/* For many bytes. Both ways give the same hash. */
static inline void hash_update(XXH3_state_t *state, const void *bytes, size_t size)
{
    if (CPU_FEATURE_ACTIVE(AVX2))
        hash_update_with_avx2(state, bytes, size);
    else
        XXH3_64bits_update(state, bytes, size);
}
