/* The machine that IR runs on: 32 integer variables, 32 vector variables, four flags and a program counter. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    IR_CLASS_VARIABLES = 32,
    IR_FIRST_VECTOR = IR_CLASS_VARIABLES, /* Variables are numbered with the integers first. */
    IR_VARIABLES = 2 * IR_CLASS_VARIABLES,
    /* A value for each variable, and as many again for those of one origin and those that folding keeps alive. */
    IR_SPILL_SLOTS = 2 * IR_VARIABLES,
    IR_HOST_REGISTERS = 16,
    IR_REGISTER_WORDS = 5, /* Words of a helper's arguments that travel in registers, after the state pointer, */
    IR_STACK_WORDS = 6,    /* and on the stack. */
};

/* 128 bits. The host ABI passes and returns it as a pair of integers. */
typedef union IrVector {
    uint64_t u64[2];
    uint32_t u32[4];
    uint16_t u16[8];
    uint8_t u8[16];
    int64_t s64[2];
    int32_t s32[4];
    int16_t s16[8];
    int8_t s8[16];
} IrVector;

/* The flags as a four-bit number. After a subtraction, C means that it did not borrow. */
enum {
    IR_FLAG_V = 1,
    IR_FLAG_C = 2,
    IR_FLAG_Z = 4,
    IR_FLAG_N = 8,
};

/* The flags, kept as the operation that would compute them (see flags.h). All zero means all clear. */
typedef struct IrFlags {
    uint64_t a, b;
    uint32_t how;
} IrFlags;

/* The host's registers, as a helper call or a signal found them. */
typedef struct IrHostRegisters {
    _Alignas(16) IrVector vector[IR_HOST_REGISTERS];
    uint64_t integer[IR_HOST_REGISTERS];
    uint64_t flags;
} IrHostRegisters;

/* The back end's own memory for one thread. */
typedef struct IrScratch {
    uintptr_t host_stack;   /* Where helpers run. */
    uintptr_t return_stack; /* The stack of predicted returns, while no generated code is running. */
    uintptr_t resume;       /* Where generated code goes when it is done. */
    intptr_t helper;        /* The function that is being called, from x86_helper_origin(). */
    uint8_t *unlinked_jump; /* The exit that the last IR_LEAVE_UNLINKED or IR_LEAVE_HOT came from. */
    uint32_t attention;     /* Nonzero while generated code should stop soon. */
    uint32_t table;         /* The lookup table of the code that is running. */
    uint32_t fence;         /* The target of the locked instruction that serves as a barrier. */
    _Alignas(16) uint64_t stack_words[IR_STACK_WORDS];
    uint64_t register_words[IR_REGISTER_WORDS];
    _Alignas(16) IrVector result;
    IrHostRegisters saved;
    IrVector spill[IR_SPILL_SLOTS];
} IrScratch;

/* What a program can see. Exact whenever no generated code is running; helpers must leave it alone. */
typedef struct IrRegisters {
    uint64_t integer[IR_CLASS_VARIABLES];
    IrFlags flags;
    uint64_t pc;
    _Alignas(16) IrVector vector[IR_CLASS_VARIABLES];
} IrRegisters;

/* A client puts this first in its own state, and reaches its further fields with ir_load_field(). */
typedef struct IrState {
    IrRegisters registers;
    IrScratch scratch;
} IrState;

unsigned ir_flags_value(const IrFlags *flags);
IrFlags ir_flags_from_value(unsigned flag_bits);
