/*
 * The one seam through which translated instructions reach guest memory. It applies the memory mode and strips
 * address tags. An instruction makes all its accesses before it writes any register.
 */
#pragma once

#include "frontend/translator.h"

/* Acquiring and releasing accesses must be aligned; the seam checks that. */
typedef enum Ordering {
    ORDER_PLAIN,
    ORDER_ACQUIRE,    /* LDAR, LDLAR */
    ORDER_ACQUIRE_PC, /* LDAPR */
    ORDER_RELEASE,
    ORDER_ACQUIRE_RELEASE,
} Ordering;

typedef enum Barrier {
    BARRIER_LOADS,
    BARRIER_STORES,
    BARRIER_FULL,
} Barrier;

/* `type` may be IR_V128 with any size; the other bytes are then zero. */
IrValue guest_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address);
/* The low bytes of an integer or a vector. */
void guest_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value);
void guest_barrier(Translator *t, Barrier barrier);

/* The guard for regions of this mode, or NULL. */
const IrGuard *guest_guard(MemoryMode mode);
/* Called wherever control could close a loop: before a backward, indirect or region-leaving branch. */
void guest_progress(Translator *t);
