/* The x86-64 back end. */
#pragma once

#include "tcg-lite/x86/code.h"

typedef struct X86Compiled {
    X86Entry entry;
    X86Range hot, cold;
} X86Compiled;

/*
 * Compiles a region that has been through ir_optimise(), for the address of its first block. Its indirect jumps use
 * lookup table `table`. With `optimise`, its loops choose their own registers. Counters must come from
 * x86_code_allocate(). Returns NULL if the memory is full.
 */
X86Compiled *x86_compile(X86Code *code, const IrRegion *ir, unsigned table, bool optimise);
