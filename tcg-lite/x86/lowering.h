/* The state of the back end while it compiles a region, shared by its files. */
#pragma once

#include "tcg-lite/x86/code.h"
#include "tcg-lite/x86/lower.h"

enum {
    X86_NO_SPILL = UINT8_MAX,
    X86_MAX_JUMPS = 2 * IR_MAX_EDGES,
    X86_MAX_SITES = IR_MAX_INSTS,
};

/* The places that hold a value. A constant needs none. */
typedef struct X86Places {
    uint32_t variables; /* Of its class. */
    uint8_t temp;
    uint8_t spill;
} X86Places;

/*
 * Where the IR's flags are: in any of the state, the host's flags, and a recipe. A comparison only notes its recipe,
 * and is performed when something reads it. Flags that are dead count as saved.
 */
typedef struct X86Flags {
    bool saved;
    uint8_t host;        /* X86HostFlags */
    uint8_t image;       /* The X86HostFlags that the state is known to have an image of. */
    uint32_t how;        /* The recipe, as in IrFlags, or 0. */
    IrValue operands[2]; /* IR_NONE if in the recipe or only in the state. */
    bool stored[2];      /* The operand is in the state, so its value may die. */
    IrValue comparison;  /* The fcmp that gave the flags, if it would do no harm to repeat it. */
} X86Flags;

typedef struct X86Block {
    const uint8_t *start;
    const X86Map *map;
    /* A block with one way in inherits the flags as they are, with their operands in these variables. */
    X86Flags flags;
    uint8_t flag_variables[2];
} X86Block;

typedef struct X86Fixup {
    uint8_t *displacement;
    unsigned block;
} X86Fixup;

struct X86Lowering {
    X86Code *code;
    X86Writer *writer;
    const IrRegion *ir;
    unsigned table;
    bool full; /* Something did not fit; the result will be thrown away. */

    X86Asm out, parked; /* Where code goes now, and the other of the hot and the cold path. */
    X86Chunk *area, *parked_area;
    unsigned exit_count, fixup_count;
    X86Sites sites;
    uint64_t clean; /* Variables whose place in the state is up to date throughout the region. */

    unsigned block;
    IrValue position;
    float weight;              /* Of the current instruction. */
    unsigned disturbed_origin; /* The latest origin that has had an effect. */
    const X86Map *map;
    X86Flags flags;
    uint32_t locked;
    uint32_t borrowed; /* Homes that serve as temporaries. */
    unsigned spills_taken;
    IrValue holder[IR_VARIABLES];
    IrValue occupant[X86_REG_COUNT];
    IrValue touched[X86_REG_COUNT]; /* When each temporary was last wanted. */
    IrValue spill_owner[IR_SPILL_SLOTS];

    X86Block blocks[IR_MAX_BLOCKS];
    X86Map planned[IR_MAX_BLOCKS];
    X86Exit exits[X86_MAX_JUMPS];
    X86Fixup fixups[X86_MAX_JUMPS];
    X86Places places[IR_MAX_INSTS];
    X86Site site_list[X86_MAX_SITES];
};

static inline const IrInst *x86_inst(const X86Lowering *l, IrValue value)
{
    return &l->ir->insts[value];
}

static inline X86Opcode x86_width(const IrInst *inst)
{
    return inst->type == IR_I64 ? X86_W : 0;
}

/* ---- compile.c ---- */

/* Goes from the hot path to the cold one, or back. */
void x86_switch_path(X86Lowering *l);
/* Ends the cold path with a jump to where the hot one goes on. */
void x86_rejoin(X86Lowering *l);
/* Never NULL: when memory is short it notes that, and returns a place that may be scribbled on. */
void *x86_allocate(X86Lowering *l, size_t size);
/* Notes how to recover the state before `origin` at this address of the current path. */
X86Safepoint *x86_note_safepoint(X86Lowering *l, const uint8_t *address, uint64_t origin);
/* The same for the current instruction's access, which comes next. */
X86Safepoint *x86_note_access(X86Lowering *l);

/* ---- allocate.c ---- */

void x86_forget_values(X86Lowering *l);
void x86_lower_get(X86Lowering *l, const IrInst *inst);
void x86_lower_set(X86Lowering *l, const IrInst *inst);
/* Declares that a variable holds a value, and nothing else does. */
void x86_assume_in_variable(X86Lowering *l, IrValue value, unsigned variable);

/* The best place that has the value, without reserving it. An integer constant may give an immediate of any size. */
X86Operand x86_locate(X86Lowering *l, IrValue value);
bool x86_has_place(const X86Lowering *l, IrValue value);
/* The register that has it, or X86_NO_REG. */
X86Reg x86_register_of(const X86Lowering *l, IrValue value);
/* Like x86_use_any(), or an immediate of 32 bits that serves an operation of this type. */
X86Operand x86_source(X86Lowering *l, IrValue value, IrType type);
/* The register in which the current instruction's variable lives, or X86_NO_REG. */
X86Reg x86_target_home(const X86Lowering *l);
/* Whether the value is in the register that x86_define_from() would choose, so that no move is needed. */
bool x86_is_in_place(const X86Lowering *l, IrValue value);
/* A temporary that holds nothing of use, or X86_NO_REG. It is not reserved. */
X86Reg x86_idle_temp(X86Lowering *l, IrType type);
/* Stores 64 bits from anywhere, taking no register. */
void x86_copy_word(X86Lowering *l, X86Operand to, X86Operand from);

static inline X86Operand x86_spill_slot(unsigned slot)
{
    return x86_state(offsetof(IrState, scratch.spill) + slot * sizeof(IrVector));
}

/* ---- lower_flags.c ---- */

/* After a comparison of floats, some conditions depend on PF too. */
typedef enum X86Parity {
    X86_PARITY_IGNORED,
    X86_PARITY_HOLDS, /* The condition holds if PF is set, */
    X86_PARITY_FAILS, /* or fails. */
} X86Parity;

typedef struct X86Test {
    X86Condition condition;
    X86Parity parity;
} X86Test;

/* The displacements of the jumps that a test became. The second may be NULL. */
typedef struct X86Jumps {
    uint8_t *displacements[2];
} X86Jumps;

static const X86Flags x86_saved_flags = { .saved = true };

/* Makes the host's flags tell the condition. It comes before any request for a register. */
X86Test x86_prepare_test(X86Lowering *l, IrCondition condition);
X86Jumps x86_jump_if(X86Asm *a, X86Test test, const uint8_t *target);
void x86_patch_jumps(X86Jumps jumps, const uint8_t *target);
/* These write to the state, and change neither the host's flags nor where any value is. */
void x86_save_flags(X86Lowering *l);
void x86_store_flags_operand(X86Lowering *l, unsigned which);
/* An fcmp whose operands are still at hand is far cheaper to repeat than its flags are to save and restore. */
bool x86_can_repeat_fcmp(const X86Lowering *l);
void x86_repeat_fcmp(X86Lowering *l);
void x86_lower_flags(X86Lowering *l, const IrInst *inst);

/* ---- The other lowerings ---- */

void x86_lower_arithmetic(X86Lowering *l, const IrInst *inst);
void x86_lower_sum(X86Lowering *l, const IrInst *inst);
void x86_lower_store_field(X86Lowering *l, const IrInst *inst);
void x86_lower_snapshot(X86Lowering *l, const IrInst *inst);
void x86_lower_vsnapshot(X86Lowering *l, const IrInst *inst);
void x86_lower_access(X86Lowering *l, const IrInst *inst);
void x86_lower_helper(X86Lowering *l, const IrInst *inst);
void x86_lower_control(X86Lowering *l, const IrInst *inst);

/* Applies the instruction's operand to its field, and leaves the host's flags as that sets them. */
void x86_update_field(X86Lowering *l, const IrInst *inst, X86Alu alu);
/* The operand for base + (index << scale) + offset. */
X86Operand x86_address(X86Lowering *l, const IrInst *inst);
/* Calls a helper, whose result is then in scratch.result. The host's flags must have been given up. */
void x86_call_helper(X86Lowering *l, const IrHelper *helper, const X86Operand arguments[IR_HELPER_ARGS]);
