/*
 * The intermediate representation.
 *
 * A region is a graph of blocks with one entry, block 0. A block is a run of instructions that may be left by
 * branches in its middle. Each instruction defines at most one value, which lives until the end of its block or
 * the next call; only variables and the flags carry anything further.
 *
 * Precise state: each instruction has an origin, the source instruction that it came from. Whatever can fault
 * must come before the first write of a variable or the flags with the same origin. The machine's state at a
 * fault is then exactly that before the origin, except for flags that nothing will read.
 */
#pragma once

#include "tcg-lite/state.h"

#include <stddef.h>

enum {
    IR_MAX_INSTS = 16384,
    IR_MAX_BLOCKS = 64,
    IR_MAX_EDGES = 1024,
    IR_MAX_ORIGINS = 2048,
    IR_MAX_VECTORS = 2048,
    IR_MAX_ARGS = 6,
    IR_HELPER_ARGS = 4,
    IR_ARG_TESTED = IR_HELPER_ARGS, /* The further operands of helper_if. */
    IR_ARG_USUAL,
    IR_ORIGIN_INSTS = 512, /* One origin may emit this many instructions. */
    /* For each of IrRegion.origin_repeats it may emit as many again, with so many edges and constant vectors. */
    IR_REPEAT_EDGES = 32,
    IR_REPEAT_VECTORS = 64,
};

typedef enum IrType {
    IR_VOID,
    IR_I32,
    IR_I64,
    IR_V128,
} IrType;

/* The logarithm of a size in bytes. */
typedef enum IrSize {
    IR_SIZE_8,
    IR_SIZE_16,
    IR_SIZE_32,
    IR_SIZE_64,
    IR_SIZE_128,
} IrSize;

/* Conditions on the flags. Flipping the low bit negates one. The builder folds ALWAYS and NEVER away. */
typedef enum IrCondition {
    IR_EQ, /* Z */
    IR_NE,
    IR_CS, /* C */
    IR_CC,
    IR_MI, /* N */
    IR_PL,
    IR_VS, /* V */
    IR_VC,
    IR_HI, /* C and not Z */
    IR_LS,
    IR_GE, /* N equals V */
    IR_LT,
    IR_GT, /* GE and not Z */
    IR_LE,
    IR_ALWAYS,
    IR_NEVER,
} IrCondition;

typedef enum IrOp {
#define IR_ARITHMETIC(name, operands, traits, neutral, value) IR_OP_##name,
#define IR_OP(name, result, operands, traits) IR_OP_##name,
#include "tcg-lite/ops.def"
#undef IR_ARITHMETIC
#undef IR_OP
    IR_OP_COUNT
} IrOp;

/* An operation with no trait but IR_COMMUTES is a function of its operands, and is dropped when unused. */
enum {
    IR_COMMUTES = 1 << 0,
    IR_EFFECT = 1 << 1,
    IR_READS_FLAGS = 1 << 2,
    IR_WRITES_FLAGS = 1 << 3,
    IR_ACCESS = 1 << 4,     /* Touches memory, and so can fault. */
    IR_EDGE = 1 << 5,       /* May leave by an IrEdge. */
    IR_ESCAPES = 1 << 6,    /* Leaves for a computed address. */
    IR_ENDS_BLOCK = 1 << 7, /* Never goes on to the next instruction. */
    IR_READS_ALL = 1 << 8,  /* Looks at every variable. */
    IR_SHOWS_STATE = IR_ACCESS | IR_EDGE | IR_ESCAPES | IR_READS_ALL,
};

typedef struct IrOpInfo {
    const char *name, *result, *operands;
    uint16_t traits;
    bool is_arithmetic, has_neutral;
    int8_t neutral; /* The second operand with which the result is the first. */
} IrOpInfo;

extern const IrOpInfo ir_op_info[IR_OP_COUNT];

/* Every atomic is a full barrier. */
typedef enum IrAtomic {
    IR_ATOMIC_SWAP,
    IR_ATOMIC_ADD,
    IR_ATOMIC_AND,
    IR_ATOMIC_OR,
    IR_ATOMIC_XOR,
    IR_ATOMIC_CAS, /* Stores only if the old value equals the fourth operand, both cut to the access's size. */
} IrAtomic;

enum {
    /* No effect but its result; dropped when unused. */
    IR_HELPER_PURE = 1 << 0,
    /* May fault or never return, like a memory access. The state before its origin can then be recovered. */
    IR_HELPER_FAULTS = 1 << 1,
    /* Neither it nor its callees touch a vector register, and it takes and returns only integers. This makes the
     * call much cheaper, but no state can be recovered from inside it. */
    IR_HELPER_LEAN = 1 << 2,
    /* The vector that it returns is zero above this many bits. */
    IR_HELPER_LOW_32 = 1 << 3,
    IR_HELPER_LOW_64 = 1 << 4,
};

/* For a lean helper, or a function that one calls, in a file that may otherwise use vector registers. */
#define IR_LEAN __attribute__((target("general-regs-only")))

/*
 * A C function that IR can call. Its first parameter is the state; the others, and the result, are uint32_t,
 * uint64_t or IrVector (at most three), by value. It runs with the program's MXCSR.
 */
typedef struct IrHelper {
    const char *name;
    void (*function)(void);
    unsigned traits;
    IrType result;
    IrType parameters[IR_HELPER_ARGS];
} IrHelper;

/* The initialiser of an IrHelper. Give IR_VOID as the only parameter type of a function that has just the state. */
#define IR_HELPER(function, traits, result, ...)               \
    {                                                          \
#function, (void (*)(void))(function), traits, result, \
        {                                                      \
            __VA_ARGS__                                        \
        }                                                      \
    }

enum {
    IR_GUARD_PAGE_BITS = 12,
    IR_GUARD_MAP_SIZE = 1 << (32 - IR_GUARD_PAGE_BITS),
    IR_GUARD_LOADS = 1,
    IR_GUARD_STORES = 2, /* Atomics too. */
};

/*
 * In a region with a guard, each access first tests one byte of a map in the state, chosen by bits 31:12 of its
 * first byte's address. Unless its bit is set there, a helper makes the access instead. A thread that is interrupted
 * between the test and the access can be sent back to the test.
 */
typedef struct IrGuard {
    size_t map_offset;
    const IrHelper *load;         /* uint64_t (state, uint64_t address, uint32_t size), zero-extended */
    const IrHelper *store;        /* void (state, address, size, uint64_t value) */
    const IrHelper *load_vector;  /* IrVector (state, address, size) */
    const IrHelper *store_vector; /* void (state, address, size, IrVector value) */
    const IrHelper *atomic;       /* uint64_t (state, address, size | IrAtomic << 8, value, expected) */
} IrGuard;

/* What sends helper_if to its helper. */
typedef enum IrTrigger {
    IR_IF_NONZERO,      /* An integer, or any bit of a vector. */
    IR_IF_ZERO,         /* The opposite. */
    IR_IF_NAN32,        /* The low float of a vector is a NaN. */
    IR_IF_NAN64,        /* Its low double is. */
    IR_IF_NAN_OR_MIN32, /* The same, or it is the least positive normal number. */
    IR_IF_NAN_OR_MIN64,
    IR_IF_ANY_SIGN, /* Some byte of a vector is negative. */
    IR_IF_ODD,      /* An integer. */
    IR_IF_LEAST32,  /* An integer of this many bits is the most negative one. */
    IR_IF_LEAST64,
} IrTrigger;

typedef enum IrEdgeKind {
    IR_TO_BLOCK,   /* A block of this region. */
    IR_TO_ADDRESS, /* The region for `address`, to which the edge can be linked. */
    IR_TO_CALLER,  /* Stop with the program counter at `address`, and give `reason`. */
} IrEdgeKind;

/* Why a region stopped. Clients number their own reasons from IR_LEAVE_CLIENT. */
enum {
    IR_LEAVE_LOOKUP,    /* The next address has no known code. */
    IR_LEAVE_UNLINKED,  /* The same, by an edge that can be linked. */
    IR_LEAVE_HOT,       /* The region's countdown ran out. This edge can be linked too. */
    IR_LEAVE_ATTENTION, /* scratch.attention was set. */
    IR_LEAVE_CLIENT,
};

typedef struct IrEdge {
    uint8_t kind;
    uint8_t block;
    uint8_t reason;
    uint8_t crossing; /* IR_TO_ADDRESS: 0, or 1 + the lookup table of the code there, if that is another. */
    bool flags_dead;  /* IR_TO_ADDRESS: the code there overwrites the flags before it reads them. */
    float weight;     /* How often it is taken, for each entry to the region. */
    uint64_t address;
} IrEdge;

/* The index of the instruction that defines it. */
typedef uint16_t IrValue;
enum {
    IR_NONE = 0
};

typedef struct IrAccess {
    int32_t offset;
    uint8_t scale;
    uint8_t size;
    bool is_signed;
} IrAccess;

typedef struct IrInst {
    uint16_t op;
    uint8_t type;
    uint8_t aux;
    IrValue args[IR_MAX_ARGS];
    uint16_t origin;
    uint16_t edge;
    IrValue last_use; /* From ir_optimise(): the last reader of the value, or IR_NONE. */
    uint8_t target;   /* From ir_optimise(): 1 + a variable in which the value may be computed, or 0. */
    bool flags_live;  /* From ir_optimise(): the flags may be read after falling through this instruction. */
    union {
        uint64_t imm;
        IrAccess access;
        struct {
            uint32_t offset, always;
        } snapshot;
        const IrHelper *helper;
        const IrVector *vector;
        void *counter;
    };
} IrInst;

typedef struct IrBlock {
    IrValue first, end; /* Its instructions. */
    uint64_t address;
    float weight;      /* How often it runs, for each entry to the region. */
    uint16_t entries;  /* From ir_optimise(): the edges that lead here, the region's entry included. */
    bool is_loop_head; /* From ir_optimise(): an edge leads back here. */
    bool flags_live;   /* From ir_optimise(): the flags may be read before they are written. */
} IrBlock;

/* The optional instructions of the host that code may use. The back end gives the bits their meaning. */
typedef uint32_t IrHostFeatures;

/* Large: allocate one and reuse it. */
typedef struct IrRegion {
    unsigned inst_count, block_count, edge_count, origin_count, vector_count;
    IrHostFeatures host;
    const IrGuard *guard;
    unsigned origin_repeats; /* An origin may emit its operations so many more times, for more of its data. */

    /* The builder's position. */
    unsigned current_block;
    IrValue origin_start;
    IrValue held[IR_VARIABLES]; /* The value that each variable is known to hold. */

    IrBlock blocks[IR_MAX_BLOCKS]; /* Laid out in this order. */
    IrEdge edges[IR_MAX_EDGES];
    uint64_t origins[IR_MAX_ORIGINS];
    IrVector vectors[IR_MAX_VECTORS];
    IrInst insts[IR_MAX_INSTS];
    /* From ir_optimise(): the variables that are set after each instruction, before anything can see them. */
    uint64_t overwritten[IR_MAX_INSTS];
    bool is_fenced_at_entry; /* From ir_optimise(): one fence there is to do the work of all the region's own. */
} IrRegion;

/* Source code at a low address is taken to stay there, since constants of 32 bits make better code. */
static inline bool ir_source_may_move(uint64_t address)
{
    return address > UINT32_MAX;
}

static inline unsigned ir_type_bits(IrType type)
{
    return type == IR_I32 ? 32 : 64;
}

static inline uint64_t ir_truncate(IrType type, uint64_t value)
{
    return type == IR_I32 ? (uint32_t)value : value;
}

static inline bool ir_is_const(const IrRegion *ir, IrValue value)
{
    return ir->insts[value].op == IR_OP_const;
}

static inline bool ir_is_vector(const IrRegion *ir, IrValue value)
{
    return ir->insts[value].type == IR_V128;
}

/* The traits of the operation, with those that a helper adds. */
static inline unsigned ir_traits(const IrInst *inst)
{
    if (inst->op != IR_OP_helper && inst->op != IR_OP_helper_if)
        return ir_op_info[inst->op].traits;
    unsigned traits = inst->helper->traits;
    return traits & IR_HELPER_FAULTS ? IR_ACCESS : traits & IR_HELPER_PURE ? 0 : IR_EFFECT;
}

uint64_t ir_eval(IrOp op, IrType type, uint64_t a, uint64_t b);
bool ir_condition_holds(IrCondition condition, unsigned flag_bits);
