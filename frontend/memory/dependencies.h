/*
 * Address, data and control dependencies, in MEMORY_WEAK. Each register has a view: the time of the latest load that
 * its value was derived from.
 */
#pragma once

#include "frontend/translator.h"

/* These enclose all that a row emits for its instruction. */
void dependencies_begin_instruction(Translator *t);
void dependencies_end_instruction(Translator *t, Flow flow);

/* These enclose all that the pipeline emits for an access. The first yields the view of its operands. */
IrValue dependencies_begin_access(Translator *t, IrValue address);
void dependencies_end_access(Translator *t);
