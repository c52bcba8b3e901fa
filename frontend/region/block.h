/* Blocks: runs of instructions that are entered at the first and end at a branch. They may overlap. */
#pragma once

#include "frontend/translator.h"

/* What a block does with the flags that it is entered with. */
typedef enum FlagsUse {
    FLAGS_READ, /* Or it may leave early. */
    FLAGS_OVERWRITTEN,
    FLAGS_UNTOUCHED,
} FlagsUse;

/* What can be said of a block without translating it again. */
typedef struct BlockSummary {
    uint64_t address;
    uint64_t target; /* Of a direct branch or call. */
    uint16_t size;   /* In bytes. */
    uint8_t kind;    /* EndKind */
    uint8_t flags;   /* FlagsUse */
} BlockSummary;

/* How a block has been seen to run. Its translation updates these, racing with other threads. */
typedef struct BlockCounts {
    int32_t countdown; /* Of its runs. When this goes below zero, the block leaves with IR_LEAVE_HOT. */
    uint32_t fallen;   /* How often its conditional branch was not taken. */
} BlockCounts;

static inline uint64_t block_end(const BlockSummary *block)
{
    return block->address + block->size;
}

static inline bool end_is_conditional(EndKind kind)
{
    return kind == END_BRANCH || kind == END_BRANCH_BITS;
}

static inline bool end_is_call(EndKind kind)
{
    return kind == END_CALL || kind == END_CALL_INDIRECT;
}

/* Empties t->ir, for code of the translator's mode. */
void begin_region(Translator *t);
/* Appends a block's instructions to the current IR block. Its end is left in t->end, for the caller to emit. */
BlockSummary translate_block_body(Translator *t, uint64_t address);
/* Emits the conditional branch of t->end: to `edge` if it is taken, or with `negated` if it is not. */
void emit_conditional_end(Translator *t, bool negated, IrEdge edge);
/* Emits any other end but END_JUMP. A call goes by `callee`, and must be followed by a jump to the return address. */
void emit_transfer(Translator *t, IrEdge callee, uint64_t return_address);

/* Makes t->ir a region of just one block. It counts its runs if it is given `counts`. */
BlockSummary translate_block(Translator *t, uint64_t address, BlockCounts *counts);
