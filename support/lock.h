/*
 * A mutex that outlives a killed child of vfork(); see stand_in.h. A robust POSIX mutex would not do, since the
 * kernel keeps one list of those for each thread, and that is the guest's.
 */
#pragma once

#include "support/stand_in.h"

/* All zero is free. */
typedef struct Lock {
    _Atomic uint32_t word;
} Lock;

/* A child of vfork() holds such a lock itself. What it guards must be usable after each single store. */
void lock_take_in_person(Lock *lock);
void lock_release_in_person(Lock *lock);
/* For the stand-in, once the child has left: frees such a lock if the child died with it. */
void lock_recover(Lock *lock, const StandIn *stand_in);

/* Between these two, a stand-in works for the child. */
static inline void lock_take(Lock *lock)
{
    stand_in_enter();
    lock_take_in_person(lock);
}

static inline void lock_release(Lock *lock)
{
    lock_release_in_person(lock);
    stand_in_leave();
}
