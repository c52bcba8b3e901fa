/* Complex, widening and BFloat16 arithmetic on elements, apart from how the instructions are encoded. */
#pragma once

#include "frontend/float/lanes.h"

/* products.c. A complex number is a pair of lanes, the real part first. A rotation counts quarter turns. */

/* The operands of FLOAT_ADD that make it FCADD. */
FloatOperands float_complex_addends(IrFloats floats, unsigned rotation, IrValue n, IrValue m);
/* The operands of FLOAT_MADD that make it FCMLA. */
FloatOperands float_complex_factors(IrFloats floats, unsigned rotation, FloatOperands in);
/* Halves as singles that FLOAT_MADD treats as FPMulAddH() does the halves: a signalling NaN stays one. */
IrValue float_widen_exactly(FloatLanes halves, IrValue n);

/* bfloat.c. A BFloat16 is the upper half of a single. */

/* The even or the odd elements, as singles. */
IrValue bfloat_widen(IrRegion *ir, bool odd, IrValue n);
/* FPConvertBF(), into the low half of each lane. */
IrValue bfloat_narrow(FloatLanes singles, IrValue n);
/* BFDotAdd() in each lane, and BFMatMulAdd(). They neither heed FPCR nor change FPSR. */
IrValue bfloat_dot(IrFloats singles, FloatOperands in);
IrValue bfloat_matrix_multiply_add(IrRegion *ir, FloatOperands in);
