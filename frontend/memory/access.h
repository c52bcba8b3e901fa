/*
 * The only way from translated instructions to guest memory. Each access passes through the pipeline of access.c. An
 * instruction makes all its accesses before it writes any register.
 */
#pragma once

#include "frontend/translator.h"

/* Acquiring and releasing accesses must be aligned; the pipeline checks that. */
typedef enum Ordering {
    ORDER_PLAIN,
    ORDER_ACQUIRE,    /* LDAR, LDLAR */
    ORDER_ACQUIRE_PC, /* LDAPR */
    ORDER_RELEASE,
    ORDER_ACQUIRE_RELEASE,
    ORDER_NO_RETURN, /* These two are for atomics whose result goes to the zero register. */
    ORDER_NO_RETURN_RELEASE,
} Ordering;

static inline Ordering ordering_of(bool acquires, bool releases)
{
    if (acquires)
        return releases ? ORDER_ACQUIRE_RELEASE : ORDER_ACQUIRE;
    return releases ? ORDER_RELEASE : ORDER_PLAIN;
}

typedef enum Barrier {
    BARRIER_LOADS,
    BARRIER_STORES,
    BARRIER_FULL,
    BARRIER_INSTRUCTIONS, /* ISB */
} Barrier;

typedef enum AccessKind {
    ACCESS_READ,
    ACCESS_WRITE,
    ACCESS_ATOMIC, /* A read-modify-write, or a store-exclusive. */
} AccessKind;

/* One access, as each stage of the pipeline sees it. */
typedef struct MemoryAccess {
    AccessKind kind;
    IrSize size;
    Ordering ordering;
    IrValue address;
    IrValue mask; /* Usually IR_NONE. Else a vector or an integer, as for guest_load_masked() or guest_load_if(). */
    bool must_align;
    bool is_exclusive;
    bool is_paired; /* See guest_load_exclusive(). */
} MemoryAccess;

/* `type` may be IR_V128 with any size; the other bytes are then zero. */
IrValue guest_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address);
/* The low bytes of an integer or a vector. */
void guest_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value);

/*
 * The same for just the bytes of a vector where `mask` is all ones; it must be zero above `size`. The others load as
 * zero, and neither fault nor are written. These are quick if the mask is full.
 */
IrValue guest_load_masked(Translator *t, IrSize size, IrValue mask, IrValue address);
void guest_store_masked(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value);
/* And for an integer, whose mask has 64 ones or none. These are quick either way. */
IrValue guest_load_if(Translator *t, IrSize size, IrValue mask, IrValue address);
void guest_store_if(Translator *t, IrSize size, IrValue mask, IrValue address, IrValue value);

void guest_barrier(Translator *t, Barrier barrier);

/* As ir_atomic(). Only MEMORY_WEAK heeds the ordering; in the other models the host gives more. */
IrValue guest_atomic(Translator *t, IrAtomic kind, IrSize size, Ordering ordering, IrValue address, IrValue value,
                     IrValue expected);

/* Up to 128 bits. `high` is IR_NONE unless there are that many. */
typedef struct WideValue {
    IrValue low, high;
} WideValue;

/* Of 128 bits. Yields what was there. */
WideValue guest_compare_swap_pair(Translator *t, Ordering ordering, IrValue address, WideValue value,
                                  WideValue expected);

/*
 * `is_paired` says that the load and its store have between them nothing that another thread could observe, and that
 * nothing else leads to the store. The store yields its status.
 */
WideValue guest_load_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address);
IrValue guest_store_exclusive(Translator *t, IrSize size, Ordering ordering, bool is_paired, IrValue address,
                              WideValue value);
void guest_clear_exclusive(Translator *t);

/* Whether the instruction is translated for the inside of a transaction. */
bool in_transaction(const Translator *t);
