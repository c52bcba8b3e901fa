/*
 * Which elements a first-fault or non-fault load keeps. It may give up at any active element but one that must fault,
 * and does so at the first that is unreadable or reaches into a further page.
 */
#pragma once

#include "frontend/sve/sve.h"

/* What an access moves. */
typedef struct Elements {
    IrSize size, memory_size;
    bool is_signed;
    unsigned pg;
} Elements;

/*
 * The current segment of a predicate with all bits set up to the element at which the load gives up, if it does.
 * `address` is that of the whole vector.
 */
IrValue keep_contiguous(Translator *t, Elements e, SveFaults faults, IrValue address);

/* How far a gather has got. */
typedef struct FirstFault {
    IrValue has_loaded, goes_on; /* 64 ones or none. */
    IrValue kept;                /* As keep_contiguous() yields. */
} FirstFault;

FirstFault first_fault_begin(IrRegion *ir);
/* Takes the elements of the whole vector in order, and yields whether this one is to be loaded. */
IrValue keep_gathered(IrRegion *ir, FirstFault *progress, Elements e, unsigned index, IrValue active, IrValue address);

void clear_ffr(Translator *t, const Segments *kept);
