/*
 * Longer inline code, for pages whose arithmetic has often fallen back. It passes on quiet NaNs itself, and flushes to
 * zero wherever FPSR already has the flags that this would raise.
 */
#pragma once

#include "frontend/float/fallback.h"

/* One operation in the making. */
typedef struct Specials {
    FloatLanes lanes;
    IrValue controls; /* FPCR and FPSR together, in each 32-bit lane. Only if the lanes are unusual. */
    IrValue rare;     /* Not zero in the lanes that need soft float after all. */
} Specials;

/* For singles and doubles. */
Specials specials_begin(FloatLanes lanes);
/* All ones if FPCR and FPSR have all these bits between them. */
IrValue specials_have(const Specials *specials, uint32_t bits);
void specials_leave_to_soft_float(Specials *specials, IrValue mask);

/* Flushes the denormal lanes if FPCR.FZ and the `flag` that this raises are set. Otherwise they become rare. */
IrValue specials_flush(Specials *specials, IrValue value, uint32_t flag);
/* Puts the default NaN in place of the host's. */
IrValue specials_default_nans(const Specials *specials, IrValue result);
/* Puts the operand in the result where that is a NaN. Of several, the last to be given wins. */
IrValue specials_pass_nans(Specials *specials, IrValue operand, IrValue result);
IrValue specials_end(Specials *specials, Fallback fallback, IrValue result);
