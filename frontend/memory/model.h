/*
 * A memory model is the last stage of the access pipeline: it emits the IR that makes the access. Its table is used
 * only at translation time. models.def lists the models.
 */
#pragma once

#include "frontend/memory/access.h"

/*
 * If an instruction needs an operation that is NULL, the transaction abandons its short engine there, and runs again
 * in the buffered one. So only the models of short engines may lack any.
 */
struct MemoryModel {
    const char *name;      /* For logs. */
    HtmEngine engine;      /* HTM_NO_ENGINE outside a transaction. */
    const IrGuard *guard;  /* For its regions, or NULL. */
    bool pairs_exclusives; /* It can take accesses with `is_paired`. */

    /* ---- Operations ---- */

    IrValue (*load)(Translator *t, const MemoryAccess *access, IrType type, bool is_signed);
    void (*store)(Translator *t, const MemoryAccess *access, IrValue value);
    IrValue (*atomic)(Translator *t, const MemoryAccess *access, IrAtomic kind, IrValue value, IrValue expected);
    WideValue (*compare_swap_pair)(Translator *t, const MemoryAccess *access, WideValue value, WideValue expected);
    WideValue (*load_exclusive)(Translator *t, const MemoryAccess *access);
    IrValue (*store_exclusive)(Translator *t, const MemoryAccess *access, WideValue value);
    /* Yields the host address at which to make the whole of a masked access; see masked.h. A load has no `value`. */
    IrValue (*place_masked)(Translator *t, const MemoryAccess *access, IrValue value);

    Flow (*start_transaction)(Translator *t, unsigned status_register);
    /* Inside a transaction only. The first adds to the checkpoint the ARCH_ parts that the instruction may change. */
    Flow (*extend_checkpoint)(Translator *t, unsigned parts);
    Flow (*commit_transaction)(Translator *t);
    IrValue (*transaction_depth)(Translator *t);

    /* ---- Hooks, which any model may leave NULL ---- */

    /* As place_masked(), for a mask that is an integer. Without this, the mask is made a vector. */
    IrValue (*place_if)(Translator *t, const MemoryAccess *access);
    /* A cheaper check of alignment than the pipeline's own. */
    void (*demand_alignment)(Translator *t, IrSize size, IrValue address);
    void (*barrier)(Translator *t, Barrier barrier);
    /* These enclose all that the pipeline emits for an access, a row for its instruction, and a block for its body. */
    void (*begin_access)(Translator *t, const MemoryAccess *access);
    void (*end_access)(Translator *t);
    void (*begin_instruction)(Translator *t);
    void (*end_instruction)(Translator *t, Flow flow);
    void (*begin_block)(Translator *t);
    void (*end_block)(Translator *t);
    /* Wherever control could close a loop: before a backward or indirect branch. */
    void (*close_loop)(Translator *t);
};

#define MEMORY_MODEL(constant, table) extern const MemoryModel table;
#include "frontend/memory/models.def"
#undef MEMORY_MODEL

extern const MemoryModel *const memory_models[MEMORY_MODE_COUNT];

/* The value that an atomic stores, for helpers. */
static inline uint64_t atomic_result(IrAtomic kind, uint64_t old, uint64_t value)
{
    switch (kind) {
    case IR_ATOMIC_ADD:
        return old + value;
    case IR_ATOMIC_AND:
        return old & value;
    case IR_ATOMIC_OR:
        return old | value;
    case IR_ATOMIC_XOR:
        return old ^ value;
    default:
        return value;
    }
}
