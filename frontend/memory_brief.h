/* The seam's part in brief transactions. An instruction that needs more than this sets t->is_not_brief. */
#pragma once

#include "frontend/memory.h"

/* The outermost TSTART. It leaves with CPU_EXIT_TSTART unless a brief transaction is allowed. */
Flow start_brief(Translator *t, unsigned status_register);
Flow commit_brief(Translator *t);
/* Takes t->steps. */
void spend_brief_steps(Translator *t);
/* Adds the vectors and FPSR to the checkpoint, if `has_saved` is zero. */
void save_brief_vectors(Translator *t, IrValue has_saved);

IrValue brief_load(Translator *t, IrType type, IrSize size, bool is_signed, Ordering ordering, IrValue address);
void brief_store(Translator *t, IrSize size, Ordering ordering, IrValue address, IrValue value);
