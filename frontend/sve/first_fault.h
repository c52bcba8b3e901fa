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

/* A predicate with all bits set up to the element at which the load gives up, if it does. */
IrValue keep_contiguous(Translator *t, Elements e, SveFaults faults, IrValue predicate, IrValue address);

/* How far a gather has got. */
typedef struct FirstFault {
    IrValue has_loaded, goes_on; /* 64 ones or none. */
    IrValue kept;                /* As keep_contiguous() yields. */
} FirstFault;

FirstFault first_fault_begin(IrRegion *ir);
/* Takes the elements in order, and yields whether this one is to be loaded. */
IrValue keep_gathered(IrRegion *ir, FirstFault *progress, Elements e, unsigned index, IrValue active, IrValue address);

void clear_ffr(Translator *t, IrValue kept);
