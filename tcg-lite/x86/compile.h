/* The x86-64 back end. */
#pragma once

#include "tcg-lite/x86/code.h"

typedef struct X86Request {
    unsigned table;          /* The lookup table that its indirect jumps use. */
    bool optimise;           /* Its loops choose their own registers. */
    unsigned writer;         /* One that no other thread is using. */
    const X86Source *source; /* NULL, or else the result can be added to an image. */
} X86Request;

/* The likely or the unlikely code of a region. */
typedef struct X86Path {
    const uint8_t *start, *end;
    const X86Chunk *chunk;
    size_t first_safepoint, end_safepoint;
} X86Path;

/* Its lists last until the writer's next compilation. */
typedef struct X86Compiled {
    const uint8_t *code;
    X86Entry *entry; /* Only an optimised region comes with one. */
    X86Path hot, cold;
    const uint8_t *exit_stubs; /* They end the cold path. */
    const X86Exit *exits;
    unsigned exit_count;
    const X86Site *sites; /* NULL if it cannot be added to an image. */
    unsigned site_count;
} X86Compiled;

/*
 * Compiles a region that has been through ir_optimise(), for the address of its first block. Counters must come from
 * x86_code_allocate(). Returns false if the memory is full.
 */
bool x86_compile(X86Code *code, const IrRegion *ir, const X86Request *request, X86Compiled *compiled);
