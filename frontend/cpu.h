/* The state of one AArch64 thread at EL0. */
#pragma once

#include "frontend/debugger.h"
#include "frontend/trace.h"
#include "htm/weak.h"
#include "tcg-lite/ir.h"

enum {
    CPU_FP = 29,
    CPU_LR = 30,
    CPU_SP = 31,
};

/* The registers that compilers take first: X0 to X7, X19 to X23, FP, LR and SP. */
#define CPU_USUAL_CHECKPOINT UINT32_C(0xe0f800ff)

/* The bits of PSTATE that a program can set, besides the flags. They have no effect. */
enum {
    PSTATE_SSBS = 1 << 12,
    PSTATE_DIT = 1 << 24,
};

/* Why translated code stops. The program counter is at the instruction, unless the comment says "after". */
typedef enum CpuExit {
    CPU_EXIT_SYSCALL = IR_LEAVE_CLIENT, /* after */
    CPU_EXIT_UNDEFINED,
    CPU_EXIT_BREAKPOINT,
    CPU_EXIT_MISALIGNED,   /* `exit_value` is the data address. */
    CPU_EXIT_FETCH,        /* The instruction could not be read. */
    CPU_EXIT_MODE,         /* After a write to something that CpuMode is derived from, or an ISB. */
    CPU_EXIT_CODE_CHANGED, /* After IC IVAU; `exit_value` is its address. */
    CPU_EXIT_WAIT,         /* After WFE or WFI. */
    CPU_EXIT_FORBIDDEN,    /* The instruction may not run inside a transaction. */
    CPU_EXIT_TSTART,       /* After the outermost one, which has set `status_register`. */
    CPU_EXIT_TCOMMIT,      /* After the outermost one. */
    CPU_EXIT_TX_FAILURE,   /* `exit_value` is the cause. */
    CPU_EXIT_NOT_BRIEF,    /* The transaction cannot go on as a brief one. */
    CPU_EXIT_BRIEF_FAILED, /* Its commit has left a verdict. */
    CPU_EXIT_SAVE_WHOLE,   /* It would write a register that its checkpoint has left out. */
    CPU_EXIT_SAVE_VECTORS, /* The instruction may change what the checkpoint does not hold yet. */
    CPU_EXIT_NEEDS_GUARDS, /* An exact load-exclusive in plain code, with other threads about. */
    CPU_EXIT_UNWATCHED,    /* A store-exclusive whose load was taken for part of another pair. */
    CPU_EXIT_BUDGET,       /* What comes next costs more than CpuCount.budget. */
    CPU_EXIT_POINT,        /* The instruction's countdown in CpuCount.points is zero. */
    CPU_EXIT_DEBUG,        /* See debugger.h. */
} CpuExit;

enum {
    CPU_FFR = 16
};

/* P0 to P15, then FFR. Each of a register's 16 bits is kept as a byte of all ones or zero. */
typedef struct CpuPredicates {
    _Alignas(16) IrVector p[CPU_FFR + 1];
} CpuPredicates;
/* Instructions before which a switch of threads is likely to matter. Accesses to the stack are none of them. */
typedef enum PointKind {
    POINT_CALL, /* SVC */
    POINT_SYNC,
    POINT_UPDATE, /* A store to what has just been loaded. */
    POINT_STEP,   /* Any of those, any other access, or a call. Only in COUNT_INSTRUCTIONS, and only in the focus. */
    POINT_KINDS,
} PointKind;

/* For a scheduled run. See counting.h. */
typedef struct CpuCount {
    int64_t budget;         /* In instructions. */
    uint64_t clock_at_zero; /* What the counter reads once the budget is spent. */
    uint32_t charged_until;
    uint32_t points[POINT_KINDS];
    uint64_t exclusive_pc; /* Of the latest store-exclusive. */
} CpuCount;

/* What carries dependencies: the IR's variables, and these. */
enum {
    CPU_VIEW_FLAGS = IR_VARIABLES,
    CPU_VIEW_OTHERS, /* All other state together, such as the predicates. */
    CPU_VIEWS,
};

typedef struct CpuState {
    /* X0 to X30 and SP are its integer variables, V0 to V31 its vectors, NZCV its flags. */
    IrState core;
    _Alignas(16) IrVector saturated; /* FPSR.QC is set if any bit here is. */
    uint64_t tpidr;
    uint32_t fpcr;         /* Write it with cpu_set_fpcr(). */
    uint32_t fpsr;         /* Part of FPSR: use cpu_fpsr() and cpu_set_fpsr(). */
    bool owns_exceptions;  /* See cpu_claim_exceptions(). */
    uint32_t controls;     /* The PSTATE_ bits. */
    uint64_t exit_value;   /* See CpuExit. */
    uint64_t last_address; /* The address of the latest access that strips tags, for reporting its fault. */
    uint64_t pair[2];      /* What a 128-bit compare-and-swap expects, and then what it found. */
    CpuPredicates predicates;
    IrVector spare;        /* Translated code accesses this in place of memory that it must leave alone. */
    IrVector *spare_place; /* Its address, which IR cannot take. */
    /* Whether a load of this byte would succeed. */
    bool (*can_read)(uint64_t address);

    /* For helpers whose transaction cannot go on, as htm.tx.failure says. It does not return. */
    void (*abandon)(struct CpuState *cpu);
    IrRegisters checkpoint; /* What a failed transaction restores. */
    uint32_t checkpoint_fpsr;
    uint8_t status_register;
    bool saves_whole;       /* Whether a brief transaction's holds more than CPU_USUAL_CHECKPOINT. */
    bool has_saved_vectors; /* Whether it holds the vectors and FPSR, and in a full one FPCR and the predicates. */
    HtmLine **slots;        /* htm.tx.slots, since IR cannot index a field. */
    CpuTrace trace;
    CpuCount count;
    CpuDebug debug;
    HtmThread htm;
    HtmTime views[CPU_VIEWS];             /* For MEMORY_WEAK: see dependencies.h, */
    HtmAccess access;                     /* and memory_weak.c. */
    uint8_t guard_map[IR_GUARD_MAP_SIZE]; /* Last, and mostly never touched: do not copy a whole CpuState. */
} CpuState;

/* How memory is accessed. */
typedef enum MemoryMode {
    MEMORY_PLAIN,
    MEMORY_GUARDED,
    MEMORY_TRANSACTIONAL,
    MEMORY_WEAK,
    MEMORY_MODE_COUNT,
} MemoryMode;

/* How instructions are counted. A process has either the first or the other two. */
typedef enum Counting {
    COUNT_NOTHING,
    COUNT_BLOCKS,
    COUNT_INSTRUCTIONS,
} Counting;

/* All that a translation depends on, besides the instructions. Code is never shared between modes. */
typedef struct CpuMode {
    MemoryMode memory;
    bool unusual_fpcr;     /* See cpu_fpcr_is_unusual(). */
    uint8_t counting;      /* Counting */
    uint8_t brief;         /* HtmBriefKind */
    bool commits_to_plain; /* Around a solo transaction, the code is not guarded. */
} CpuMode;

enum {
    CPU_FIRST_BRIEF_MODE = 4 * MEMORY_MODE_COUNT,
    CPU_MODE_COUNT = CPU_FIRST_BRIEF_MODE + 6,
};

/* Modes that one process can have together get different numbers. */
static inline unsigned cpu_mode_number(CpuMode mode)
{
    if (mode.brief)
        return CPU_FIRST_BRIEF_MODE + 2 * (mode.brief - HTM_BRIEF_LOGGED + mode.commits_to_plain) + mode.unusual_fpcr;
    return 4 * mode.memory + 2 * (mode.counting == COUNT_INSTRUCTIONS) + mode.unusual_fpcr;
}

/* The mode of a brief transaction that starts in this one, */
static inline CpuMode cpu_mode_inside(CpuMode outside, HtmBriefKind kind)
{
    return (CpuMode){ MEMORY_TRANSACTIONAL, outside.unusual_fpcr, .brief = kind,
                      .commits_to_plain = outside.memory == MEMORY_PLAIN };
}

/* and the way back. Any other mode is its own outside. */
static inline CpuMode cpu_mode_outside(CpuMode mode)
{
    return mode.brief
               ? (CpuMode){ mode.commits_to_plain ? MEMORY_PLAIN : MEMORY_GUARDED, .unusual_fpcr = mode.unusual_fpcr }
               : mode;
}

static inline uint64_t *cpu_x(CpuState *cpu)
{
    return cpu->core.registers.integer;
}

static inline uint16_t cpu_predicate(const CpuState *cpu, unsigned number)
{
    uint16_t bits = 0;
    for (unsigned i = 0; i < sizeof(IrVector); i++)
        bits |= cpu->predicates.p[number].u8[i] ? 1U << i : 0;
    return bits;
}

static inline void cpu_set_predicate(CpuState *cpu, unsigned number, uint16_t bits)
{
    for (unsigned i = 0; i < sizeof(IrVector); i++)
        cpu->predicates.p[number].u8[i] = bits >> i & 1 ? UINT8_MAX : 0;
}

/*
 * The host thread that runs the CPU has its rounding mode, and between these two calls, which enclose translated code,
 * gathers its exceptions. Outside them tmemu may compute with floats, as GLib's hash tables do; helpers must not.
 */
void cpu_claim_exceptions(CpuState *cpu);
void cpu_release_exceptions(CpuState *cpu);
/* These too are only for that thread. */
uint32_t cpu_fpsr(const CpuState *cpu);
void cpu_set_fpsr(CpuState *cpu, uint32_t value);
void cpu_set_fpcr(CpuState *cpu, uint32_t value);
/* Whether FPCR asks for something that the host's instructions cannot do, such as flush-to-zero. */
bool cpu_fpcr_is_unusual(uint32_t fpcr);
