/* Hints to the compiler. */
#pragma once

/* GCC 12 loses the hints of GLib's G_LIKELY in inlined code, and lays it out with many taken branches. */
#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

#define ALWAYS_INLINE __attribute__((always_inline)) inline
#define NEVER_INLINE __attribute__((noinline))
