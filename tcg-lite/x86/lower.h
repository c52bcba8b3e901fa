/*
 * What the lowering of one IR instruction may ask of the register allocator.
 *
 * Ask for every register before emitting a branch, since each request may emit moves (which leave the host's flags
 * alone). The order is: claims, then operands and temporaries, then the result. Whatever was handed out stays
 * reserved until the instruction ends. Three integer and four vector registers can be counted on at once.
 */
#pragma once

#include "tcg-lite/ir.h"
#include "tcg-lite/x86/emit.h"
#include "tcg-lite/x86/features.h"

typedef struct X86Lowering X86Lowering;

X86Asm *x86_asm(X86Lowering *l);
const IrRegion *x86_region(const X86Lowering *l);

/* Reserves RAX, RCX, RDX or XMM0 as a temporary. */
void x86_reserve(X86Lowering *l, X86Reg reg);

/* A register that holds the value. It must not be written. */
X86Reg x86_use(X86Lowering *l, IrValue value);
/* The same, or aligned memory that does. It takes no register. */
X86Operand x86_use_any(X86Lowering *l, IrValue value);
X86Reg x86_temp(X86Lowering *l, IrType type);
/* Aligned, read-only memory that holds a constant. */
X86Operand x86_constant(X86Lowering *l, IrVector constant);

/* The register for the result. It may be that of an operand, so write it only once they have all been read. */
X86Reg x86_define(X86Lowering *l);
/* The same, but different from every register handed out so far. */
X86Reg x86_define_fresh(X86Lowering *l);
/*
 * The same, already holding `value`, for an instruction that overwrites its first operand. It differs from the
 * registers of other values.
 */
X86Reg x86_define_from(X86Lowering *l, IrValue value);
/* The result is in a temporary. */
void x86_define_as(X86Lowering *l, X86Reg temp);

/* Call this before an instruction that changes the host's flags. */
void x86_clobber_flags(X86Lowering *l);

/* The operations of ops_vector.def and ops_float.def. */
void x86_lower_vector(X86Lowering *l, const IrInst *inst);
void x86_lower_float(X86Lowering *l, const IrInst *inst);
/* For both: takes b where the signs of c are set, and else a. */
void x86_lower_blend_by_signs(X86Lowering *l, X86Opcode legacy, X86Opcode vex, const IrInst *inst);
