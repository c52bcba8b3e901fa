/* The x86-64 back end. */
#pragma once

#include "tcg-lite/x86/code.h"

typedef struct X86Compiled {
    const uint8_t *code;
    X86Entry *entry; /* Only an optimised region comes with one. */
    X86Range hot, cold;
    const X86Exit *exits; /* Until the next compilation. */
    unsigned exit_count;
} X86Compiled;

/*
 * Compiles a region that has been through ir_optimise(), for the address of its first block. Its indirect jumps use
 * lookup table `table`. With `optimise`, its loops choose their own registers. Counters must come from
 * x86_code_allocate(). Returns false if the memory is full.
 */
bool x86_compile(X86Code *code, const IrRegion *ir, unsigned table, bool optimise, X86Compiled *compiled);
