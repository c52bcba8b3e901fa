/* What the functions that translate single instructions share. */
#pragma once

#include "frontend/config.h"
#include "frontend/cpu.h"
#include "frontend/decode/decode.h"
#include "frontend/mode.h"
#include "tcg-lite/build.h"

typedef enum Flow {
    FLOW_CONTINUE,
    FLOW_END,       /* The instruction filled in `end`. */
    FLOW_UNDEFINED, /* Whatever it emitted is discarded. */
    FLOW_FORBIDDEN, /* The same, but it is undefined only inside a transaction. */
    FLOW_ABANDON,   /* The same, but it needs something that this short engine's memory model lacks. */
} Flow;

typedef enum EndKind {
    END_JUMP,
    END_BRANCH,      /* On `condition`. */
    END_BRANCH_BITS, /* On `value & mask`: zero if `condition` is IR_EQ, else nonzero. */
    END_CALL,
    END_CALL_INDIRECT,
    END_JUMP_INDIRECT,
    END_RETURN,
    END_CROSS, /* A jump into or out of a short transaction. */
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
    NOTE_TAGGED = 1 << 0,        /* Its address may have a tag in the top byte. */
    NOTE_EXACT_MONITOR = 1 << 1, /* A load-exclusive that cannot be paired with its store as compare-and-swap. */
    NOTE_BREAKPOINT = 1 << 2,    /* A debugger has set one here. */
};

/* What was learnt about a whole page. These notes are kept under an address that no instruction has. */
enum {
    NOTE_INTERRUPTED = 1 << 0,    /* Signals often come where the next safepoint is far off. */
    NOTE_SPECIAL_FLOATS = 1 << 1, /* Its arithmetic often meets NaNs, or numbers that may be flushed to zero. */
    NOTE_PAGE_SIZE = 4096,
};

static inline uint64_t page_note_address(uint64_t address)
{
    return (address & -(uint64_t)NOTE_PAGE_SIZE) + 1;
}

/* Where instructions come from. */
typedef struct CodeSource {
    /* Returns false if the address is not executable. The translation is dropped when a fetched word changes. */
    bool (*fetch)(struct CodeSource *source, uint64_t address, uint32_t *word);
    unsigned (*notes)(struct CodeSource *source, uint64_t address);
    /* The number of the lookup table for the code of a mode. */
    unsigned (*table_of)(struct CodeSource *source, CpuMode mode);
} CodeSource;

typedef unsigned __int128 CpuViewSet;

enum {
    LATE_LOADS_PER_INSTRUCTION = 2
};

/* What late_loads.c has learnt about the current instruction. */
typedef struct LateInstruction {
    IrValue first;   /* Where its IR begins. */
    uint64_t copied; /* The variables that it has stored as they are. */
    struct {
        IrValue value, step;
    } loads[LATE_LOADS_PER_INSTRUCTION];
    unsigned load_count;
} LateInstruction;

/* What dependencies.c has learnt about the current instruction. */
typedef struct Dependencies {
    CpuViewSet read, written, controlling;
    IrValue scanned;  /* How far it has read the IR. */
    IrValue new_base; /* What the register in the place of Rn was set to. */
    bool has_accessed;
    LateInstruction late;
} Dependencies;

/* What is known in the current block of a short transaction; see memory/short.h. */
typedef struct ShortBlock {
    bool has_logged;   /* The block has added to the logs. */
    unsigned steps;    /* What it has yet to take from the transaction's steps. */
    uint32_t unsaved;  /* The registers that the checkpoint may not hold. */
    IrValue aligned;   /* The address that it has last found aligned, */
    IrSize aligned_to; /* and to what size. */
} ShortBlock;

/* A predicate's bits as integers of 32 bits, the lowest first. */
typedef struct PredicateBits {
    IrValue words[SVE_MOST_SEGMENTS / 2];
} PredicateBits;

typedef struct MemoryModel MemoryModel;

/* Start with translator_init(). */
typedef struct Translator {
    IrRegion *ir;
    CodeSource *source;
    const TranslatorConfig *config;
    CpuMode mode;
    const MemoryModel *model; /* The mode's. */
    uint8_t segments;         /* SVE's length. */

    /* The current block. */
    uint64_t block; /* The address of its first instruction. */
    BlockEnd end;
    IrValue aligned_sp;            /* The value of SP that it has last checked. */
    bool has_saved_vectors;        /* It has made sure that the checkpoint holds ARCH_VECTORS. */
    uint32_t irregular_predicates; /* A hint: a bit for each predicate that was last computed from data. */
    uint32_t short_vectors;        /* A bit for each Z register whose upper segments it has left zero. */
    ShortBlock shorts;
    _Alignas(uint64_t) uint8_t observer_notes[MOST_OBSERVERS][sizeof(uint64_t)];

    /* The current instruction. */
    uint64_t pc;
    uint32_t word;
    unsigned page_notes;
    const DecodeRow *row;            /* NULL if it is undefined, or cannot be fetched. */
    bool is_in_pair;                 /* It is in the private copy that follows a load-exclusive. */
    bool is_on_stack;                /* Its base register is SP. */
    bool is_refused;                 /* It has asked for an operation that the memory model lacks. */
    uint8_t segment;                 /* The one of the Z and P registers that is read and written. Zero outside SVE. */
    PredicateBits governing, tested; /* See test_segment(). */
    Dependencies dependencies;
} Translator;

void translator_init(Translator *t, IrRegion *ir, CodeSource *source, const TranslatorConfig *config, CpuMode mode);

static inline bool has_feature(const Translator *t, Feature feature)
{
    return cpu_has(&t->config->cpu, feature);
}

/* Whether the current instruction has any of these DECODE_ traits. */
static inline bool has_trait(const Translator *t, unsigned traits)
{
    return t->row && t->row->traits & traits;
}

/* Makes `word` the current instruction. */
static inline void set_instruction(Translator *t, uint32_t word)
{
    const DecodeRow *row = decode_find(word);

    t->word = word;
    t->row = row && cpu_has_all(&t->config->cpu, row->features) ? row : NULL;
    t->is_on_stack = t->is_refused = false;
}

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

/* Exits to the runtime if a short transaction's checkpoint lacks any of the general registers. */
void demand_all_integers(Translator *t);

/* These write all 64 bits. The result of an IR_I32 operation is already zero-extended. */
static inline void write_gpr_or_sp(Translator *t, unsigned number, IrValue value)
{
    if (t->shorts.unsaved >> number & 1)
        demand_all_integers(t);
    ir_set(t->ir, number, value);
}

static inline void write_gpr_or_zr(Translator *t, unsigned number, IrValue value)
{
    if (number != CPU_SP)
        write_gpr_or_sp(t, number, value);
}

/* In sve/segments.c, for vectors of more than 128 bits. */
IrValue read_segment(Translator *t, unsigned number, unsigned segment);
void write_segment(Translator *t, unsigned number, unsigned segment, IrValue value);
void clear_upper_segments(Translator *t, unsigned number);
Flow translate_each_segment(Translator *t);

static inline IrValue read_vector(Translator *t, unsigned number)
{
    if (UNLIKELY(t->segment))
        return read_segment(t, number, t->segment);
    return ir_get(t->ir, IR_FIRST_VECTOR + number % IR_CLASS_VARIABLES);
}

/* A write to a V register clears the rest of the Z register. */
static inline void write_vector(Translator *t, unsigned number, IrValue value)
{
    if (UNLIKELY(t->segments > 1)) {
        write_segment(t, number, t->segment, value);
        if (!has_trait(t, DECODE_SCALABLE))
            clear_upper_segments(t, number);
    } else {
        ir_set(t->ir, IR_FIRST_VECTOR + number % IR_CLASS_VARIABLES, value);
    }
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

static inline IrEdge crossing_to(Translator *t, CpuMode mode, uint64_t address)
{
    return (IrEdge){ .kind = IR_TO_ADDRESS, .crossing = 1 + t->source->table_of(t->source, mode), .address = address };
}

static inline Flow exit_at_instruction(Translator *t, unsigned reason)
{
    return end_block(t, (BlockEnd){ .kind = END_EXIT, .reason = reason, .target = t->pc });
}

static inline Flow exit_after_instruction(Translator *t, unsigned reason)
{
    return end_block(t, (BlockEnd){ .kind = END_EXIT, .reason = reason, .target = t->pc + 4 });
}

/* Generated from the decode table: calls the translate function of t->row, which is not NULL. */
Flow translate_row(Translator *t);
