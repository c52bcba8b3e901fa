/* What runner.c and switch.S share. machine.py describes the same records. */
#pragma once

#define STATE_SP 248
#define STATE_NZCV 256
#define STATE_FPCR 264
#define STATE_FPSR 272
#define STATE_PC 280
#define STATE_V 320

#ifndef __ASSEMBLER__

#include <stddef.h>
#include <stdint.h>

typedef struct State {
    _Alignas(16) uint64_t x[31];
    uint64_t sp;
    uint64_t nzcv, fpcr, fpsr;
    uint64_t pc; /* Going in, where to start. Coming out, where the signal was raised, or 0. */
    uint64_t signal, code, address, unused;
    /* Z0 to Z31, then P0 to P15, FFR and padding, then the memory. Each part grows with the vector length. */
    uint64_t rest[16 * (512 + 48 + 256) / 8];
} State;

_Static_assert(offsetof(State, sp) == STATE_SP && offsetof(State, rest) == STATE_V &&
                   offsetof(State, nzcv) == STATE_NZCV && offsetof(State, fpcr) == STATE_FPCR &&
                   offsetof(State, fpsr) == STATE_FPSR && offsetof(State, pc) == STATE_PC,
               "switch.S uses these offsets");

extern State state;
extern uint64_t sve_bytes; /* The vector length, or 0 without SVE. The predicates are then left alone. */

/*
 * Loads the registers of `state` and jumps to its pc. The jump takes X30, whose value waits in TPIDR_EL0.
 * Returns when the case jumps to leave_case in the same way, or a signal handler calls abandon_case().
 */
void run_case(void);
void leave_case(void);
_Noreturn void abandon_case(void);

long system_call(long a, long b, long c, long d, long e, long f, long number);
/* Runs body(), which must not return, on a new thread. */
long start_thread(long clone_flags, void *stack_top, void (*body)(void));
_Noreturn void run_batch(void);

#endif
