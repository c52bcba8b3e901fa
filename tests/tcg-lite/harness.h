/* Runs a region in the interpreter and as host code, from the same state. */
#pragma once

#include "tcg-lite/build.h"

#include <glib.h>

enum {
    HARNESS_MEMORY = 4096, /* The page after it faults. */
    HARNESS_DONE = IR_LEAVE_CLIENT,
    HARNESS_FAULT = 100,
};

typedef struct HarnessState {
    IrState core;
    _Alignas(16) uint8_t fields[64];
    IrRegisters snapshot;
    uint8_t guard_map[IR_GUARD_MAP_SIZE];
} HarnessState;

/* How a run ended. */
typedef struct Outcome {
    unsigned reason;
    unsigned nzcv;
    IrRegisters registers, snapshot;
    uint8_t fields[64];
    uint8_t memory[HARNESS_MEMORY];
} Outcome;

/* Starts afresh on a host that lacks these features (see x86_detect_features()). */
void harness_init(const char *without);
HarnessState *harness_state(void);
uint8_t *harness_memory(void);

/* An empty region, with its first block and origin begun. */
IrRegion *harness_begin(const IrGuard *guard);
/* Ends the current block by leaving with HARNESS_DONE. */
void harness_end(IrRegion *ir);

/* Random registers, flags and memory, rich in corner values. */
void harness_randomise(Outcome *start, GRand *random);
uint64_t harness_corner_value(GRand *random);

/* Verifies the region, and interprets it as it is. */
void harness_interpret(const IrRegion *ir, const Outcome *start, Outcome *outcome);
/* Optimises and compiles the region. With `plan_registers`, as a hot one. */
void harness_compile(IrRegion *ir, bool plan_registers);
void harness_execute(const Outcome *start, Outcome *outcome);

/* Fails the test, and prints the region, if they differ. */
void harness_expect_same(const IrRegion *ir, const Outcome *expected, const Outcome *actual, const char *label);
