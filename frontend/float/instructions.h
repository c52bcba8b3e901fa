/* What the classes of floating-point instructions share. */
#pragma once

#include "frontend/float/lanes.h"
#include "frontend/translator.h"

static inline FloatLanes float_lanes(const Translator *t, IrSize size, IrSize width)
{
    return (FloatLanes){ .floats = { t->ir, size, width },
                         .unusual = t->mode.unusual_fpcr,
                         .expects_specials = t->page_notes & NOTE_SPECIAL_FLOATS };
}

static inline Flow write_result(Translator *t, unsigned rd, IrValue value)
{
    write_vector(t, rd, value);
    return FLOW_CONTINUE;
}
