#include "syscalls/ptrace/register_sets.h"

#include "syscalls/calls/call.h"

#include <elf.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/uio.h>

enum {
    PSTATE_PRIVILEGED = 0x3df, /* DAIF and the mode. */
    SVE_HAS_SVE_LAYOUT = 1,
    DEBUG_ARCHITECTURE_V8 = 6,
    MOST_DEBUG_SLOTS = 16,
};

/* struct user_pt_regs */
typedef struct GeneralSet {
    uint64_t x[IR_CLASS_VARIABLES], pc, pstate;
} GeneralSet;

/* struct user_fpsimd_state */
typedef struct SimdSet {
    IrVector v[IR_CLASS_VARIABLES];
    uint32_t fpsr, fpcr, reserved[2];
} SimdSet;

/* struct user_sve_header, and either of the layouts that follow it. */
typedef struct SveSet {
    uint32_t size, most_size;
    uint16_t vector_bytes, most_vector_bytes, flags, reserved;
    union {
        SimdSet simd;
        struct {
            IrVector z[IR_CLASS_VARIABLES];
            uint16_t p[CPU_FFR + 1];
            _Alignas(16) uint32_t fpsr;
            uint32_t fpcr;
        };
    };
} SveSet;
_Static_assert(sizeof(SveSet) == 592, "the kernel's layout");

/* struct user_hwdebug_state */
typedef struct DebugSet {
    uint32_t info, padding;
    DebugSlot slots[MOST_DEBUG_SLOTS];
} DebugSet;

typedef union AnySet {
    GeneralSet general;
    SimdSet simd;
    SveSet sve;
    DebugSet debug;
    uint64_t words[2];
    int32_t number;
} AnySet;

typedef struct RegisterSet {
    uint32_t type;
    size_t unit, size;
    void (*read)(const TraceStop *stop, AnySet *set);
    /* The set is as it was read, but for its first `size` bytes. NULL if it cannot be written. */
    int64_t (*write)(TraceStop *stop, const AnySet *set, size_t size);
} RegisterSet;

static void read_general(const TraceStop *stop, AnySet *set)
{
    const IrRegisters *registers = &stop->state.registers;

    memcpy(set->general.x, registers->integer, sizeof set->general.x);
    set->general.pc = registers->pc;
    set->general.pstate = pstate_join(&registers->flags, stop->state.controls);
}

static int64_t write_general(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    IrRegisters *registers = &stop->state.registers;

    if (set->general.pstate & PSTATE_PRIVILEGED)
        return -EINVAL;
    memcpy(registers->integer, set->general.x, sizeof set->general.x);
    registers->pc = set->general.pc;
    pstate_split(set->general.pstate, &registers->flags, &stop->state.controls);
    return 0;
}

static void read_simd(const TraceStop *stop, AnySet *set)
{
    memcpy(set->simd.v, stop->state.registers.vector, sizeof set->simd.v);
    set->simd.fpsr = stop->state.fpsr;
    set->simd.fpcr = stop->state.fpcr;
}

static void store_simd(ArchState *state, const IrVector *vectors, uint32_t fpsr, uint32_t fpcr)
{
    memcpy(state->registers.vector, vectors, sizeof state->registers.vector);
    state->fpsr = fpsr;
    state->fpcr = fpcr;
}

static int64_t write_simd(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    store_simd(&stop->state, set->simd.v, set->simd.fpsr, set->simd.fpcr);
    return 0;
}

static void read_sve(const TraceStop *stop, AnySet *set)
{
    SveSet *sve = &set->sve;

    sve->size = sve->most_size = sizeof *sve;
    sve->vector_bytes = sve->most_vector_bytes = sizeof(IrVector);
    sve->flags = SVE_HAS_SVE_LAYOUT;
    memcpy(sve->z, stop->state.registers.vector, sizeof sve->z);
    for (unsigned i = 0; i <= CPU_FFR; i++)
        sve->p[i] = cpu_predicate(&stop->state.predicates, i);
    sve->fpsr = stop->state.fpsr;
    sve->fpcr = stop->state.fpcr;
}

static int64_t write_sve(TraceStop *stop, const AnySet *set, size_t size)
{
    const SveSet *sve = &set->sve;
    bool has_predicates = sve->flags & SVE_HAS_SVE_LAYOUT;

    if (size < offsetof(SveSet, z) || !sve->vector_bytes || sve->vector_bytes % sizeof(IrVector))
        return -EINVAL;
    if (size == offsetof(SveSet, z))
        return 0;
    if (has_predicates && sve->vector_bytes != sizeof(IrVector))
        return -EIO;
    if (has_predicates)
        store_simd(&stop->state, sve->z, sve->fpsr, sve->fpcr);
    else if (size > offsetof(SveSet, simd.fpsr))
        store_simd(&stop->state, sve->simd.v, sve->simd.fpsr, sve->simd.fpcr);
    else
        store_simd(&stop->state, sve->simd.v, stop->state.fpsr, stop->state.fpcr);
    for (unsigned i = 0; i <= CPU_FFR; i++)
        cpu_set_predicate(&stop->state.predicates, i, has_predicates ? sve->p[i] : 0);
    return 0;
}

/* TPIDR2_EL0 follows, and is zero without SME. */
static void read_tls(const TraceStop *stop, AnySet *set)
{
    set->words[0] = stop->state.tpidr;
}

static int64_t write_tls(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    stop->state.tpidr = set->words[0];
    return 0;
}

static void read_call(const TraceStop *stop, AnySet *set)
{
    set->number = stop->call_number;
}

static int64_t write_call(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    stop->call_number = set->number;
    return 0;
}

static void read_slots(const DebugSlot *slots, AnySet *set)
{
    set->debug.info = DEBUG_ARCHITECTURE_V8 << 8 | DEBUG_SLOT_COUNT;
    memcpy(set->debug.slots, slots, DEBUG_SLOT_COUNT * sizeof *slots);
}

/* A breakpoint has neither of the two kinds of access, and a watchpoint one or both. */
static int64_t write_slots(DebugSlot *slots, const AnySet *set, bool are_watchpoints)
{
    for (unsigned i = 0; i < MOST_DEBUG_SLOTS; i++) {
        const DebugSlot *slot = &set->debug.slots[i];
        if (!(slot->control & SLOT_ENABLED))
            continue;
        if (i >= DEBUG_SLOT_COUNT)
            return -ENOSPC;
        if (!!(slot->control & (SLOT_LOADS | SLOT_STORES)) != are_watchpoints ||
            !(uint8_t)(slot->control >> SLOT_BYTES_SHIFT) || (!are_watchpoints && slot->address % sizeof(uint32_t)))
            return -EINVAL;
    }
    memcpy(slots, set->debug.slots, DEBUG_SLOT_COUNT * sizeof *slots);
    return 0;
}

static void read_breakpoints(const TraceStop *stop, AnySet *set)
{
    read_slots(stop->slots.breakpoints, set);
}

static int64_t write_breakpoints(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    return write_slots(stop->slots.breakpoints, set, false);
}

static void read_watchpoints(const TraceStop *stop, AnySet *set)
{
    read_slots(stop->slots.watchpoints, set);
}

static int64_t write_watchpoints(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    return write_slots(stop->slots.watchpoints, set, true);
}

/* For data and for instructions: the bits between a 48-bit address and bit 55. */
static void read_signature_masks(G_GNUC_UNUSED const TraceStop *stop, AnySet *set)
{
    set->words[0] = set->words[1] = UINT64_C(0x7f) << 48;
}

static void read_tag_control(const TraceStop *stop, AnySet *set)
{
    set->words[0] = stop->passes_tags ? PR_TAGGED_ADDR_ENABLE : 0;
}

static int64_t write_tag_control(TraceStop *stop, const AnySet *set, G_GNUC_UNUSED size_t size)
{
    if (set->words[0] & ~PR_TAGGED_ADDR_ENABLE)
        return -EINVAL;
    stop->passes_tags = set->words[0];
    return 0;
}

/* clang-format off */
static const RegisterSet sets[] = {
    { NT_PRSTATUS,             8,  sizeof(GeneralSet), read_general,     write_general },
    { NT_PRFPREG,              4,  sizeof(SimdSet),    read_simd,        write_simd },
    { NT_ARM_TLS,              8,  16,                 read_tls,         write_tls },
    { NT_ARM_HW_BREAK,         4,  sizeof(DebugSet),   read_breakpoints, write_breakpoints },
    { NT_ARM_HW_WATCH,         4,  sizeof(DebugSet),   read_watchpoints, write_watchpoints },
    { NT_ARM_SYSTEM_CALL,      4,  4,                  read_call,        write_call },
    { NT_ARM_SVE,              16, sizeof(SveSet),     read_sve,         write_sve },
    { NT_ARM_PAC_MASK,         8,  16,                 read_signature_masks, NULL },
    { NT_ARM_TAGGED_ADDR_CTRL, 8,  8,                  read_tag_control, write_tag_control },
};
/* clang-format on */

static const RegisterSet *find_set(const TraceStop *stop, uint32_t type)
{
    if ((type == NT_ARM_SVE && !stop->has_sve) || (type == NT_ARM_PAC_MASK && !stop->has_pointer_authentication))
        return NULL;
    for (size_t i = 0; i < G_N_ELEMENTS(sets); i++)
        if (sets[i].type == type)
            return &sets[i];
    return NULL;
}

int64_t register_set_transfer(TraceStop *stop, uint32_t type, uint64_t vector, bool to_write)
{
    const RegisterSet *kind = find_set(stop, type);
    struct iovec buffer;
    AnySet set;

    if (!COPY_IN(&buffer, vector))
        return -EFAULT;
    if (!kind || buffer.iov_len % kind->unit)
        return -EINVAL;
    if (type == NT_ARM_SVE && stop->has_long_vectors) {
        dprintf(STDERR_FILENO, "tmemu: ptrace: NT_ARM_SVE is not implemented for vectors of more than 128 bits\n");
        return -EOPNOTSUPP;
    }
    if (to_write && !kind->write)
        return -EOPNOTSUPP;
    uint64_t address = untagged((uintptr_t)buffer.iov_base);
    buffer.iov_len = MIN(buffer.iov_len, kind->size);
    memset(&set, 0, sizeof set);
    kind->read(stop, &set);
    if (!(to_write ? guest_read(&set, address, buffer.iov_len) : guest_write(address, &set, buffer.iov_len)))
        return -EFAULT;
    int64_t error = to_write ? kind->write(stop, &set, buffer.iov_len) : 0;
    return error || COPY_OUT(vector, &buffer) ? error : -EFAULT;
}
