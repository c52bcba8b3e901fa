/* What late_loads.c keeps in each CPU. */
#pragma once

#include "htm/weak/weak.h"
#include "tcg-lite/ir.h"

enum {
    LATE_STEPS = 16
};

/* Steps are numbered from 1, as they are made. 0 is none. */
typedef uint32_t LateStepNumber;

typedef enum LateStepKind {
    LATE_LOAD,
    LATE_COMPUTATION,
    LATE_COPY, /* A store of its first input. */
} LateStepKind;

/* An open load, or something that the thread has done with the values of open loads and can do again. */
typedef struct LateStep {
    HtmBytes value;
    union {
        uint64_t operands[2]; /* Of a computation. */
        HtmCopy copy;
    };
    LateStepNumber inputs[2]; /* The steps that those came from. */
    HtmLoadSet loads;         /* Those that it depends on. */
    uint8_t kind;             /* LateStepKind */
    uint8_t type;             /* IrType */
    uint16_t op;              /* IrOp. For a load, the extension of its sign or IR_OP_nop. */
} LateStep;

typedef struct LateLoads {
    LateStep steps[LATE_STEPS]; /* A ring. */
    LateStepNumber count;
    LateStepNumber loaded;                /* The step of the latest load, for translated code to pick up. */
    LateStepNumber holders[IR_VARIABLES]; /* The step whose value each variable holds. */
} LateLoads;
