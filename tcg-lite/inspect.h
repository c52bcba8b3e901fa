/* Reading IR, for people and for tests. */
#pragma once

#include "tcg-lite/ir.h"

#include <glib.h>

void ir_print(const IrRegion *ir, GString *text);
/* Returns NULL, or a new string that says which rule is broken and where. */
char *ir_verify(const IrRegion *ir);
