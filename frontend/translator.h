/* What the functions that translate single instructions share. */
#pragma once

#include "frontend/cpu.h"
#include "tcg-lite/build.h"

typedef enum Flow {
    FLOW_CONTINUE,
    FLOW_END,       /* The instruction filled in `end`. */
    FLOW_UNDEFINED, /* Whatever it emitted is discarded. */
    FLOW_FORBIDDEN, /* The same, but it is undefined only inside a transaction. */
} Flow;

typedef enum EndKind {
    END_JUMP,
    END_BRANCH,      /* On `condition`. */
    END_BRANCH_BITS, /* On `value & mask`: zero if `condition` is IR_EQ, else nonzero. */
    END_CALL,
    END_CALL_INDIRECT,
    END_JUMP_INDIRECT,
    END_RETURN,
    END_CROSS, /* A jump into or out of a brief transaction. */
    END_EXIT,  /* Stop for `reason`, with the program counter at `target`. */
} EndKind;

/* How a block ends. The region's builder turns it into IR, once it knows which way is the likely one. */
typedef struct BlockEnd {
    EndKind kind;
    IrCondition condition;
    IrValue value; /* The tested value, or the indirect target. */
    unsigned reason;
    CpuMode mode; /* Of END_CROSS. */
    uint64_t mask;
    uint64_t target;
} BlockEnd;

/* What was learnt about one instruction by running it. */
enum {
    SITE_TAGGED = 1 << 0,        /* Its address may have a tag in the top byte. */
    SITE_EXACT_MONITOR = 1 << 1, /* A load-exclusive that cannot be paired with its store as compare-and-swap. */
    SITE_BREAKPOINT = 1 << 2,    /* A debugger has set one here. */
};

/* Where instructions come from. */
typedef struct CodeSource {
    /* Returns false if the address is not executable. The translation is dropped when a fetched word changes. */
    bool (*fetch)(struct CodeSource *source, uint64_t address, uint32_t *word);
    unsigned (*site_traits)(struct CodeSource *source, uint64_t address);
} CodeSource;

typedef unsigned __int128 CpuViewSet;

/* What dependencies.c has learnt about the current instruction. */
typedef struct Dependencies {
    CpuViewSet read, written, controlling;
    IrValue scanned;  /* How far it has read the IR. */
    IrValue new_base; /* What the register in the place of Rn was set to. */
    bool has_accessed;
} Dependencies;

typedef struct Translator {
    IrRegion *ir;
    CodeSource *source;
    CpuMode mode;
    uint64_t block, pc; /* The addresses of the block's first instruction and of the current one. */
    uint32_t word;
    BlockEnd end;
    bool is_in_pair;               /* The instruction is in the private copy that follows a load-exclusive. */
    bool is_on_stack;              /* The instruction's base register is SP. */
    IrValue aligned_sp;            /* The value of SP that this block has last checked. */
    bool has_logged;               /* This block has added to a brief transaction's logs. */
    unsigned steps;                /* What this block has yet to take from a brief transaction's steps. */
    uint32_t unsaved;              /* The registers that a brief transaction's checkpoint may not hold. */
    bool is_not_brief;             /* This block has come to something that a brief transaction cannot do. */
    bool has_saved_vectors;        /* This block has made sure of CpuState.has_saved_vectors. */
    uint32_t irregular_predicates; /* A hint: a bit for each predicate that was last computed from data. */
    struct {
        IrValue length, until;
        unsigned points; /* A bit for each PointKind. */
    } charge;            /* See counting.c. */
    Dependencies dependencies;
} Translator;

/* These yield all 64 bits. An IR_I32 operation ignores the upper half; anything else needs ir_extend(). */
static inline IrValue read_gpr_or_sp(Translator *t, unsigned number)
{
    return ir_get(t->ir, number);
}

/* The base register of an access. */
static inline IrValue read_base(Translator *t, unsigned number)
{
    t->is_on_stack = number == CPU_SP;
    return read_gpr_or_sp(t, number);
}

static inline IrValue read_gpr_or_zr(Translator *t, unsigned number)
{
    return number == CPU_SP ? ir_const(t->ir, 0) : ir_get(t->ir, number);
}

/* Leaves unless the checkpoint holds them all. */
void demand_whole_checkpoint(Translator *t);

/* These write all 64 bits. The result of an IR_I32 operation is already zero-extended. */
static inline void write_gpr_or_sp(Translator *t, unsigned number, IrValue value)
{
    if (t->unsaved >> number & 1)
        demand_whole_checkpoint(t);
    ir_set(t->ir, number, value);
}

static inline void write_gpr_or_zr(Translator *t, unsigned number, IrValue value)
{
    if (number != CPU_SP)
        write_gpr_or_sp(t, number, value);
}

static inline IrValue read_vector(Translator *t, unsigned number)
{
    return ir_get(t->ir, IR_FIRST_VECTOR + number % IR_CLASS_VARIABLES);
}

static inline void write_vector(Translator *t, unsigned number, IrValue value)
{
    ir_set(t->ir, IR_FIRST_VECTOR + number % IR_CLASS_VARIABLES, value);
}

/* An instruction's condition field, in which 15 also means "always". */
static inline IrCondition condition_from_field(unsigned field)
{
    return field == IR_NEVER ? IR_ALWAYS : (IrCondition)field;
}

static inline Flow end_block(Translator *t, BlockEnd end)
{
    t->end = end;
    return FLOW_END;
}

static inline IrEdge crossing_to(CpuMode mode, uint64_t address)
{
    return (IrEdge){ .kind = IR_TO_ADDRESS, .crossing = 1 + cpu_mode_number(mode), .address = address };
}

static inline Flow exit_at_instruction(Translator *t, unsigned reason)
{
    return end_block(t, (BlockEnd){ .kind = END_EXIT, .reason = reason, .target = t->pc });
}

static inline Flow exit_after_instruction(Translator *t, unsigned reason)
{
    return end_block(t, (BlockEnd){ .kind = END_EXIT, .reason = reason, .target = t->pc + 4 });
}

static inline bool in_transaction(const Translator *t)
{
    return t->mode.memory == MEMORY_TRANSACTIONAL;
}

static inline bool is_weak(const Translator *t)
{
    return t->mode.memory == MEMORY_WEAK;
}

/* Comes before each instruction of a transaction. */
void complete_checkpoint(Translator *t);

/* Generated from the decode table: calls the translate function of t->word. */
Flow translate_instruction(Translator *t);
