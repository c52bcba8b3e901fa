/* The state of one AArch64 thread at EL0. */
#pragma once

#include "frontend/features.h"
#include "frontend/memory/late_state.h"
#include "htm/weak/weak.h"
#include "support/hints.h"
#include "tcg-lite/ir.h"

#include <string.h>

enum {
    CPU_FP = 29,
    CPU_LR = 30,
    CPU_SP = 31,
};

/* The registers that compilers take first: X0 to X7, X19 to X23, FP, LR and SP. */
#define CPU_USUAL_CHECKPOINT UINT32_C(0xe0f800ff)

/* The bits of PSTATE that a program can set. SSBS and DIT have no effect. */
enum {
    PSTATE_NZCV_SHIFT = 28,
    PSTATE_SSBS = 1 << 12,
    PSTATE_DIT = 1 << 24,
};

/* Why translated code stops. The program counter is at the instruction, unless the comment says "after". */
typedef enum CpuExit {
    CPU_EXIT_SYSCALL = IR_LEAVE_CLIENT, /* after */
    CPU_EXIT_UNDEFINED,
    CPU_EXIT_BREAKPOINT,
    CPU_EXIT_MISALIGNED,    /* `exit_value` is the data address. */
    CPU_EXIT_FETCH,         /* The instruction could not be read. */
    CPU_EXIT_MODE,          /* After a write to something that CpuMode is derived from. */
    CPU_EXIT_CODE_CHANGED,  /* After IC IVAU; `exit_value` is its address. */
    CPU_EXIT_WAIT,          /* After WFE or WFI. */
    CPU_EXIT_FORBIDDEN,     /* The instruction may not run inside a transaction. */
    CPU_EXIT_TSTART,        /* After the outermost one, which has set `status_register`. */
    CPU_EXIT_TCOMMIT,       /* After the outermost one. */
    CPU_EXIT_TX_FAILURE,    /* `exit_value` is the cause. */
    CPU_EXIT_ABANDON,       /* The transaction cannot go on in its short engine. */
    CPU_EXIT_NOT_COMMITTED, /* After the TCOMMIT of a short transaction, whose engine has left a verdict. */
    CPU_EXIT_SAVE_INTEGERS, /* A short transaction would write a register that its checkpoint has left out. */
    CPU_EXIT_SAVE_ALL,      /* A buffered transaction needs more in its checkpoint than ARCH_INTEGERS. */
    CPU_EXIT_NEEDS_GUARDS,  /* An exact load-exclusive in MEMORY_DIRECT, with other threads or processes about. */
    CPU_EXIT_NEEDS_WATCH,   /* One from shared memory that is not yet watched. `exit_value` is its address. */
    CPU_EXIT_UNWATCHED,     /* A store-exclusive whose load was taken for part of another pair. */
    CPU_EXIT_BUDGET,        /* See instrument/counting.h: what comes next costs more than is left, */
    CPU_EXIT_POINT,         /* or the countdown for this kind of instruction is zero. */
    CPU_EXIT_OBSERVER,      /* An observer has stopped the instruction, for CpuListener.trapped. */
} CpuExit;

enum {
    CPU_FFR = 16
};

/* P0 to P15, then FFR. Each of a register's 16 bits is kept as a byte of all ones or zero. */
typedef struct CpuPredicates {
    _Alignas(16) IrVector p[CPU_FFR + 1];
} CpuPredicates;

/* One segment of every Z and P register. The first is not kept so: it is the V registers and CpuState.predicates. */
typedef struct CpuSegment {
    IrVector z[IR_CLASS_VARIABLES];
    CpuPredicates predicates;
} CpuSegment;

/* What only vectors of more than 128 bits use. See sve/length.h. */
typedef struct CpuLongVectors {
    CpuSegment upper[SVE_MOST_SEGMENTS - 1];
    CpuSegment checkpoint[SVE_MOST_SEGMENTS - 1]; /* Valid whenever the transaction's checkpoint has ARCH_VECTORS. */
    IrVector sources[2 * SVE_MOST_SEGMENTS], selectors[SVE_MOST_SEGMENTS], result[SVE_MOST_SEGMENTS]; /* For helpers. */
} CpuLongVectors;

/*
 * All the registers that a program can see, but for their upper segments, as a value: for a new thread, a signal frame
 * or a checkpoint.
 */
typedef struct ArchState {
    IrRegisters registers;
    CpuPredicates predicates;
    uint64_t tpidr;
    uint32_t fpcr, fpsr;
    uint32_t controls; /* PSTATE_SSBS and PSTATE_DIT */
} ArchState;

/* The parts of an ArchState that can be copied apart. */
enum {
    ARCH_VECTORS = 1 << 0,  /* V0 to V31, and FPSR. */
    ARCH_CONTROLS = 1 << 1, /* The predicates, FPCR, TPIDR_EL0 and the rest of PSTATE. */
    ARCH_INTEGERS = 1 << 2, /* X0 to X30, SP, NZCV and the program counter. */
    ARCH_ALL = ARCH_VECTORS | ARCH_CONTROLS | ARCH_INTEGERS,
};

/* The CPU's side of its transaction, in every engine. CpuState.htm says whether one is open. */
typedef struct CpuTransaction {
    ArchState checkpoint;    /* What a failure restores. Its program counter is after the TSTART. */
    uint8_t saved_parts;     /* What the checkpoint holds besides ARCH_INTEGERS. Each is added when first needed. */
    bool saves_all_integers; /* If not, a short transaction saves only CPU_USUAL_CHECKPOINT and the status register. */
    uint8_t status_register;
    uint8_t eager_starts; /* So many more buffered transactions save every part at their start. */
    HtmLine **slots;      /* htm.tx.slots, since IR cannot index a field. */

    /* What the failing transaction has met, for HtmListener.failed. All is zero if its commit has failed it. */
    struct CpuFailure {
        HtmStatus cause;     /* An earlier conflict overrides this in the status. */
        unsigned exit;       /* Why translated code left, if that is the cause. */
        bool lost_registers; /* Translated code left in the middle of an instruction. */
    } failure;
} CpuTransaction;

struct CpuState;

/* What helpers need from whoever runs the CPU. */
typedef struct CpuHost {
    /* Whether a load of this byte would succeed. */
    bool (*can_read)(uint64_t address);
    /* Leaves translated code, since the transaction cannot go on, as htm.tx.failure says. It does not return. */
    void (*unwind)(struct CpuState *cpu);
    /* Leaves translated code with the state before the instruction. Only for a helper with IR_HELPER_FAULTS. */
    void (*leave)(struct CpuState *cpu, CpuExit reason);
    uint64_t (*read_counter)(void); /* At CPU_COUNTER_HZ. */
    /*
     * For the instruction by which the vDSO reads a clock. Returns nanoseconds, -1 if the kernel must be asked, or
     * CPU_NO_SUCH_INSTRUCTION outside the vDSO. `counter` is the time, if an observer keeps that.
     */
    int64_t (*read_clock)(uint64_t pc, uint64_t request, uint64_t counter);
    uint64_t (*read_random)(void);
} CpuHost;

enum {
    CPU_NO_SUCH_INSTRUCTION = -2,
    CPU_OBSERVER_BYTES = 512,
    CPU_POINT_SLOTS = 1 << 15,
    /*
     * After so many calls of soft float that NOTE_SPECIAL_FLOATS might avoid, the CPU asks for attention. The number is
     * prime, so that a loop is not always stopped at the same place.
     */
    CPU_MANY_FALLBACKS = 4093,
};

/* What carries dependencies: the IR's variables, and these. */
enum {
    CPU_VIEW_FLAGS = IR_VARIABLES,
    CPU_VIEW_OTHERS, /* All other state together, such as the predicates. */
    CPU_VIEWS,
};

/* See instrument/points.h. Translated code uses only the first member. */
typedef struct PointCounter {
    uint32_t countdown, runs_at_zero;
    uint16_t visits, visited_before;
} PointCounter;

typedef struct CpuState {
    /* X0 to X30 and SP are its integer variables, V0 to V31 its vectors, NZCV its flags. */
    IrState core;
    _Alignas(16) IrVector saturated; /* FPSR.QC is set if any bit here is. */
    uint64_t tpidr;
    uint32_t fpcr;                /* Write it with cpu_set_fpcr(). */
    uint32_t fpsr;                /* Part of FPSR: use cpu_fpsr() and cpu_set_fpsr(). */
    bool collects_exceptions;     /* See cpu_begin_collecting_exceptions(). */
    bool is_watched;              /* An observer wants code with its closer look; see instrument/watching.h. */
    uint8_t upper_segments;       /* SVE's length, less one. Write it with cpu_set_segments(), */
    uint8_t other_length;         /* which makes this its XOR with the model's, so that programs start in mode 0. */
    uint32_t controls;            /* PSTATE_SSBS and PSTATE_DIT */
    uint32_t avoidable_fallbacks; /* See CPU_MANY_FALLBACKS. */
    uint64_t exit_value;          /* See CpuExit. */
    uint64_t last_address;        /* The address, with its tag, of the latest access that strips tags. For faults. */
    uint64_t pair[2];             /* What a 128-bit compare-and-swap expects, and then what it found. */
    CpuPredicates predicates;
    uint64_t last_fold;       /* What folding has inverted in the address of the latest access. For faults. */
    IrVector spare;           /* Translated code accesses this in place of memory that it must leave alone. */
    IrVector *spare_place;    /* Its address, which IR cannot take. */
    uint64_t rseq_cs_address; /* Of the word by which the thread announces a restartable sequence, or 0. */
    void *rseq_thread;        /* Whose word that is. */
    const CpuModel *model;
    const CpuHost *host;
    CpuTransaction transaction;
    _Alignas(16) uint8_t observer_states[CPU_OBSERVER_BYTES]; /* See instrument/observer.h. */
    HtmThread htm;
    HtmTime views[CPU_VIEWS];             /* See memory/dependencies.h. */
    HtmAccess access;                     /* See memory/weak.c. */
    LateLoads late;                       /* See memory/late_loads.h. */
    CpuLongVectors long_vectors;          /* Never touched at 128 bits, not even to be cleared. */
    uint8_t guard_map[IR_GUARD_MAP_SIZE]; /* These two are mostly never touched: do not copy a whole CpuState. */
    PointCounter points[CPU_POINT_SLOTS];
} CpuState;

static inline CpuState *cpu_of_thread(HtmThread *thread)
{
    return (CpuState *)((char *)thread - offsetof(CpuState, htm));
}

/* A data address without the tag in its top byte. */
IR_LEAN static inline uint64_t untagged(uint64_t address)
{
    return address & UINT64_MAX >> 8;
}

static inline uint64_t pstate_join(const IrFlags *flags, uint32_t controls)
{
    return (uint64_t)ir_flags_value(flags) << PSTATE_NZCV_SHIFT | controls;
}

static inline void pstate_split(uint64_t pstate, IrFlags *flags, uint32_t *controls)
{
    *flags = ir_flags_from_value((uint32_t)pstate >> PSTATE_NZCV_SHIFT);
    *controls = pstate & (PSTATE_SSBS | PSTATE_DIT);
}

static inline uint64_t *cpu_x(CpuState *cpu)
{
    return cpu->core.registers.integer;
}

static inline uint16_t cpu_predicate(const CpuPredicates *predicates, unsigned number)
{
    uint16_t bits = 0;
    for (unsigned i = 0; i < sizeof(IrVector); i++)
        bits |= predicates->p[number].u8[i] ? 1U << i : 0;
    return bits;
}

static inline void cpu_set_predicate(CpuPredicates *predicates, unsigned number, uint16_t bits)
{
    for (unsigned i = 0; i < sizeof(IrVector); i++)
        predicates->p[number].u8[i] = bits >> i & 1 ? UINT8_MAX : 0;
}

/*
 * The host thread that runs the CPU has its rounding mode, and between these two calls, which enclose translated code,
 * gathers its exceptions. Outside them tmemu may compute with floats, as GLib's hash tables do; helpers must not.
 */
void cpu_begin_collecting_exceptions(CpuState *cpu);
void cpu_end_collecting_exceptions(CpuState *cpu);
/* These too are only for that thread. */
uint32_t cpu_fpsr(const CpuState *cpu);
void cpu_set_fpsr(CpuState *cpu, uint32_t value);
void cpu_set_fpcr(CpuState *cpu, uint32_t value);
/* Whether FPCR asks for something that the host's instructions cannot do, such as flush-to-zero. */
bool cpu_fpcr_is_unusual(uint32_t fpcr);

/* Not an assignment, which compilers turn into a string instruction that takes longer to start than this to finish. */
static ALWAYS_INLINE void copy_vectors(void *to, const void *from, size_t size)
{
#pragma GCC unroll 32
    for (size_t offset = 0; offset < size; offset += sizeof(IrVector))
        memcpy((char *)to + offset, (const char *)from + offset, sizeof(IrVector));
}

/* Copies those ARCH_ parts of the state of a CPU that is not in translated code. Only for the CPU's own thread. */
static ALWAYS_INLINE void cpu_save(const CpuState *cpu, ArchState *state, unsigned parts)
{
    if (parts & ARCH_INTEGERS)
        copy_vectors(&state->registers, &cpu->core.registers, offsetof(IrRegisters, vector));
    if (parts & ARCH_VECTORS) {
        copy_vectors(state->registers.vector, cpu->core.registers.vector, sizeof state->registers.vector);
        state->fpsr = cpu_fpsr(cpu);
    }
    if (parts & ARCH_CONTROLS) {
        copy_vectors(&state->predicates, &cpu->predicates, sizeof state->predicates);
        state->tpidr = cpu->tpidr;
        state->fpcr = cpu->fpcr;
        state->controls = cpu->controls;
    }
}

/* The opposite of cpu_save(). */
static ALWAYS_INLINE void cpu_restore(CpuState *cpu, const ArchState *state, unsigned parts)
{
    if (parts & ARCH_INTEGERS)
        copy_vectors(&cpu->core.registers, &state->registers, offsetof(IrRegisters, vector));
    if (parts & ARCH_VECTORS) {
        copy_vectors(cpu->core.registers.vector, state->registers.vector, sizeof state->registers.vector);
        cpu_set_fpsr(cpu, state->fpsr);
    }
    if (parts & ARCH_CONTROLS) {
        copy_vectors(&cpu->predicates, &state->predicates, sizeof state->predicates);
        cpu->tpidr = state->tpidr;
        cpu_set_fpcr(cpu, state->fpcr);
        cpu->controls = state->controls;
    }
}
