/* xxHash, compiled into each user, which suits hashes of a few bytes. */
#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>
