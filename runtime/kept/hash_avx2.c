/* This file alone is compiled for AVX2. */
#include "runtime/kept/hash.h"

void hash_update_with_avx2(XXH3_state_t *state, const void *bytes, size_t size)
{
    XXH3_64bits_update(state, bytes, size);
}
