/*
 * Which variables live in host registers.
 *
 * RBP points into the state and RSP at the predicted returns. RAX, RCX, RDX, XMM0 to XMM3 and XMM15 are temporaries.
 * The other eleven of each class are homes for variables; the remaining variables are at home in the state.
 */
#pragma once

#include "tcg-lite/ir.h"
#include "tcg-lite/x86/emit.h"

enum {
    X86_INTEGER_TEMPS = 1 << X86_RAX | 1 << X86_RCX | 1 << X86_RDX,
    X86_VECTOR_TEMPS = 15 << X86_XMM0,
    /* One-byte displacements then reach the flags and all integer variables but the first three. */
    X86_STATE_BIAS = offsetof(IrState, registers.pc) - 128,
};

typedef struct X86Map {
    uint8_t home[IR_VARIABLES]; /* A register, or X86_NO_REG. */
} X86Map;

static inline X86Operand x86_state(size_t offset)
{
    return x86_mem(X86_RBP, (int32_t)offset - X86_STATE_BIAS);
}

#define X86_STATE(member) x86_state(offsetof(IrState, member))

/* A variable's place in the state. */
static inline X86Operand x86_variable(unsigned variable)
{
    if (variable < IR_FIRST_VECTOR)
        return x86_state(offsetof(IrState, registers.integer) + variable * sizeof(uint64_t));
    return x86_state(offsetof(IrState, registers.vector) + (variable - IR_FIRST_VECTOR) * sizeof(IrVector));
}

void x86_make_convention(X86Map *map, const uint8_t *favourites, unsigned count);

/* Chooses a map for each block of an optimised region: the convention, changed where a loop's weight pays for it. */
void x86_plan_maps(const IrRegion *ir, const X86Map *convention, X86Map maps[IR_MAX_BLOCKS]);

/*
 * Moves variables from one map's homes to another's; NULL has all in the state. The state is known to be up to date
 * for the variables in `clean`. Temporaries and flags are left alone.
 */
void x86_change_map(X86Asm *a, const X86Map *from, const X86Map *to, uint64_t clean);
