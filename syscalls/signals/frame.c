/* The frame that arm64 Linux builds for a signal handler, the stack that it goes on, and the way back. */
#include "syscalls/calls/call.h"
#include "syscalls/loader/vdso.h"

enum {
    STACK_ALIGNMENT = 16,
    FRAME_POINTER = 29,
    PSTATE_PRIVILEGED = 0x3df, /* DAIF and the mode, which must stay clear at EL0. */
    FPSIMD_MAGIC = 0x46508001,
    ESR_MAGIC = 0x45535201,
    SVE_MAGIC = 0x53564501,
    SVE_FLAG_STREAMING = 1,
    RECORDS_SIZE = 4096,
};

static const uint32_t STACK_AUTODISARM = 1U << 31;

typedef struct RecordHead {
    uint32_t magic, size;
} RecordHead;

typedef struct FpsimdRecord {
    RecordHead head;
    uint32_t fpsr, fpcr;
    IrVector v[IR_CLASS_VARIABLES];
} FpsimdRecord;

typedef struct EsrRecord {
    RecordHead head;
    uint64_t esr;
} EsrRecord;

/* It may end before `z`: the predicates are then zero. */
typedef struct SveRecord {
    _Alignas(STACK_ALIGNMENT) RecordHead head;
    uint16_t vector_bytes, flags, reserved[2];
    IrVector z[IR_CLASS_VARIABLES];
    uint16_t p[CPU_FFR + 1];
} SveRecord;

/* struct rt_sigframe, up to its variable records. */
typedef struct FrameHead {
    siginfo_t info;
    uint64_t flags, link;
    SignalStack stack;
    SignalSet mask;
    uint8_t mask_padding[120];
    _Alignas(16) uint64_t fault_address;
    uint64_t x[IR_CLASS_VARIABLES]; /* SP is the last. */
    uint64_t pc, pstate;
} FrameHead;

/* Only this much is written. The kernel too leaves the rest of the room for records alone. */
typedef struct Frame {
    FrameHead head;
    FpsimdRecord fpsimd;
    uint8_t optional[sizeof(EsrRecord) + sizeof(SveRecord) + sizeof(RecordHead)];
} Frame;

enum {
    FRAME_SIZE = sizeof(FrameHead) + RECORDS_SIZE
};
_Static_assert(FRAME_SIZE == 4688 && offsetof(Frame, fpsimd) == sizeof(FrameHead), "the kernel's layout");

static bool is_on_stack(const SignalStack *stack, uint64_t sp)
{
    return !(stack->flags & STACK_AUTODISARM) && sp > stack->base && sp - stack->base <= stack->size;
}

static int64_t set_stack(SignalStack *stack, const SignalStack *wanted, uint64_t sp)
{
    uint32_t mode = wanted->flags & ~STACK_AUTODISARM;
    if (is_on_stack(stack, sp))
        return -EPERM;
    if (mode != 0 && mode != SS_DISABLE && mode != SS_ONSTACK)
        return -EINVAL;
    if (mode != SS_DISABLE && wanted->size < GUEST_SIGNAL_STACK_MINIMUM)
        return -ENOMEM;
    *stack = mode == SS_DISABLE ? (SignalStack){ .flags = wanted->flags } : *wanted;
    return 0;
}

int64_t sys_sigaltstack(Syscall *call)
{
    SignalStack *stack = &call->thread->signals.stack, wanted, old = *stack;
    uint64_t sp = cpu_x(call->thread->cpu)[CPU_SP];
    old.flags = (old.flags & STACK_AUTODISARM) | (!old.size ? SS_DISABLE : is_on_stack(stack, sp) ? SS_ONSTACK : 0);
    if (call->args[0]) {
        int64_t error = COPY_IN(&wanted, call->args[0]) ? set_stack(stack, &wanted, sp) : -EFAULT;
        if (error)
            return error;
    }
    return !call->args[1] || COPY_OUT(call->args[1], &old) ? 0 : -EFAULT;
}

/* A program that has not been told of SVE gets no record of it, unless it has predicates to keep all the same. */
static void fill_sve_record(uint8_t *place, const CpuModel *model, const ArchState *state)
{
    static const CpuPredicates unused;
    SveRecord record;

    if (!cpu_announces(model, FEATURE_SVE) && memcmp(&state->predicates, &unused, sizeof unused) == 0)
        return;
    memset(&record, 0, sizeof record);
    record.head = (RecordHead){ SVE_MAGIC, sizeof record };
    record.vector_bytes = sizeof(IrVector);
    memcpy(record.z, state->registers.vector, sizeof record.z);
    for (unsigned i = 0; i <= CPU_FFR; i++)
        record.p[i] = cpu_predicate(&state->predicates, i);
    memcpy(place, &record, sizeof record);
}

static void fill_frame(Frame *frame, const GuestThread *thread, const siginfo_t *info)
{
    const ThreadSignals *signals = &thread->signals;
    ArchState state;
    const IrRegisters *registers = &state.registers;

    cpu_save(thread->cpu, &state, ARCH_ALL);
    memset(frame, 0, sizeof *frame);
    frame->head.info = *info;
    frame->head.stack = signals->stack;
    frame->head.stack.flags |= signals->stack.size ? 0 : SS_DISABLE;
    frame->head.mask = signals->mask;
    frame->head.fault_address = signals->fault_address;
    memcpy(frame->head.x, registers->integer, sizeof frame->head.x);
    frame->head.pc = registers->pc;
    frame->head.pstate = pstate_join(&registers->flags, state.controls);

    frame->fpsimd.head = (RecordHead){ FPSIMD_MAGIC, sizeof frame->fpsimd };
    frame->fpsimd.fpsr = state.fpsr;
    frame->fpsimd.fpcr = state.fpcr;
    memcpy(frame->fpsimd.v, registers->vector, sizeof frame->fpsimd.v);

    const EsrRecord esr = { { ESR_MAGIC, sizeof esr }, signals->fault_syndrome };
    size_t esr_size = signals->fault_syndrome ? sizeof esr : 0;
    memcpy(frame->optional, &esr, esr_size);
    fill_sve_record(frame->optional + esr_size, thread->cpu->model, &state);
}

bool signal_frame_push(GuestThread *thread, const siginfo_t *info, const SignalAction *action)
{
    SignalStack *stack = &thread->signals.stack;
    uint64_t *x = cpu_x(thread->cpu), top = x[CPU_SP];
    if (action->flags & SA_ONSTACK && stack->size && !is_on_stack(stack, top))
        top = stack->base + stack->size;

    /* A frame record above the frame keeps the chain of frame pointers whole. */
    const uint64_t caller[] = { x[FRAME_POINTER], x[CPU_LR] };
    uint64_t caller_address = (top - sizeof caller) & -(uint64_t)STACK_ALIGNMENT;
    uint64_t address = caller_address - FRAME_SIZE;
    Frame frame;
    fill_frame(&frame, thread, info);
    if (!COPY_OUT(caller_address, &caller) || !COPY_OUT(address, &frame))
        return false;

    if (stack->flags & STACK_AUTODISARM)
        *stack = (SignalStack){ 0 };
    x[0] = info->si_signo;
    if (action->flags & SA_SIGINFO) {
        x[1] = address + offsetof(FrameHead, info);
        x[2] = address + offsetof(FrameHead, flags);
    }
    x[FRAME_POINTER] = caller_address;
    x[CPU_LR] = action->flags & ACTION_HAS_RESTORER ? action->restorer : guest_program.vdso + vdso_signal_return;
    x[CPU_SP] = address;
    thread->cpu->core.registers.pc = action->handler;
    return true;
}

static bool read_sve_record(uint64_t address, size_t size, SveRecord *sve)
{
    size_t wanted = size == offsetof(SveRecord, z) ? size : sizeof *sve;

    return cpu_has(current_thread->cpu->model, FEATURE_SVE) && !sve->head.magic && size >= wanted &&
           guest_read(sve, address, wanted) && sve->vector_bytes == sizeof(IrVector) &&
           !(sve->flags & SVE_FLAG_STREAMING);
}

/* The records must hold the SIMD state once, and nothing that this CPU lacks. `sve` comes in as zeros. */
static bool read_records(uint64_t address, FpsimdRecord *fpsimd, SveRecord *sve)
{
    bool found = false;
    RecordHead head;
    for (uint64_t offset = 0; offset + sizeof head <= RECORDS_SIZE; offset += head.size) {
        if (offset % STACK_ALIGNMENT || !COPY_IN(&head, address + offset) || head.size > RECORDS_SIZE - offset)
            return false;
        if (head.magic == 0)
            return found && head.size == 0;
        if (head.magic == FPSIMD_MAGIC && !found && head.size == sizeof *fpsimd && COPY_IN(fpsimd, address + offset))
            found = true;
        else if (head.magic == SVE_MAGIC ? !read_sve_record(address + offset, head.size, sve)
                                         : head.magic != ESR_MAGIC || head.size < sizeof head)
            return false;
    }
    return false;
}

int64_t sys_rt_sigreturn(Syscall *call)
{
    GuestThread *thread = call->thread;
    uint64_t address = cpu_x(thread->cpu)[CPU_SP];
    FrameHead head;
    FpsimdRecord fpsimd;
    SveRecord sve = { 0 };
    if (address % STACK_ALIGNMENT || !COPY_IN(&head, address) || head.pstate & PSTATE_PRIVILEGED ||
        !read_records(address + sizeof head, &fpsimd, &sve)) {
        if (!signals_pause(thread))
            return RESULT_RESTART;
        cpu_x(thread->cpu)[0] = 0;
        signals_raise_bad_frame(thread);
        signals_resume(thread);
        return RESULT_NONE;
    }
    if (!signals_set_mask(thread, head.mask))
        return RESULT_RESTART;

    ArchState state = {
        .registers.pc = head.pc, .tpidr = thread->cpu->tpidr, .fpcr = fpsimd.fpcr, .fpsr = fpsimd.fpsr
    };
    memcpy(state.registers.integer, head.x, sizeof head.x);
    pstate_split(head.pstate, &state.registers.flags, &state.controls);
    memcpy(state.registers.vector, fpsimd.v, sizeof fpsimd.v); /* As in Linux, these win over the Z registers. */
    for (unsigned i = 0; i <= CPU_FFR; i++)
        cpu_set_predicate(&state.predicates, i, sve.p[i]);
    cpu_restore(thread->cpu, &state, ARCH_ALL);
    set_stack(&thread->signals.stack, &head.stack, head.x[CPU_SP]); /* The kernel ignores a refusal too. */
    return RESULT_NONE;
}
