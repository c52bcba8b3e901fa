/*
 * Address, data and control dependencies, in MEMORY_WEAK. Each register has a view: the time of the latest load that
 * its value was derived from.
 */
#pragma once

#include "frontend/translator.h"

/* In place of translate_instruction(). */
Flow translate_with_dependencies(Translator *t);

/* These enclose all that the seam emits for an access. The first yields the view of its operands. */
IrValue dependencies_begin_access(Translator *t, IrValue address);
void dependencies_end_access(Translator *t);
