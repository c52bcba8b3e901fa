/* The frame that arm64 Linux builds for a signal handler, the stack that it goes on, and the way back. */
#include "frontend/sve/length.h"
#include "syscalls/calls/call.h"
#include "syscalls/loader/vdso.h"

enum {
    STACK_ALIGNMENT = 16,
    FRAME_POINTER = 29,
    PSTATE_PRIVILEGED = 0x3df, /* DAIF and the mode, which must stay clear at EL0. */
    FPSIMD_MAGIC = 0x46508001,
    ESR_MAGIC = 0x45535201,
    SVE_MAGIC = 0x53564501,
    EXTRA_MAGIC = 0x45585401,
    SVE_FLAG_STREAMING = 1,
    RECORDS_SIZE = 4096,
    END_SIZE = STACK_ALIGNMENT, /* Of the empty record that ends a list. */
    LARGEST_FRAME = 256 << 10,  /* That Linux takes back. */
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

/* An image of the registers follows. Without one, all but the V registers are zero. */
typedef struct SveRecord {
    _Alignas(STACK_ALIGNMENT) RecordHead head;
    uint16_t vector_bytes, flags, reserved[2];
} SveRecord;

#define SVE_RECORD_SIZE(segments) \
    ((sizeof(SveRecord) + (size_t)(segments)*SVE_IMAGE_BYTES + STACK_ALIGNMENT - 1) & -(size_t)STACK_ALIGNMENT)

/* It ends the list, and leads to a second list right behind that, which may outgrow the room for records. */
typedef struct ExtraRecord {
    RecordHead head;
    uint64_t address;
    uint32_t size, reserved[3];
} ExtraRecord;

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

/* Only the records are written. The kernel too leaves the rest of the room for records alone. */
typedef struct Frame {
    FrameHead head;
    FpsimdRecord fpsimd;
    uint8_t
        optional[sizeof(EsrRecord) + sizeof(ExtraRecord) + END_SIZE + SVE_RECORD_SIZE(SVE_MOST_SEGMENTS) + END_SIZE];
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

/* Where the optional records go, as offsets in Frame.optional. */
typedef struct FramePlan {
    size_t extra, sve, end; /* The first two are equal if there is no ExtraRecord, and the last two if no SveRecord. */
    size_t size;            /* Of the whole frame. */
} FramePlan;

/* `segments` is zero for a frame without SVE. */
static FramePlan plan_frame(bool has_syndrome, unsigned segments)
{
    size_t first = has_syndrome ? sizeof(EsrRecord) : 0, sve_size = segments ? SVE_RECORD_SIZE(segments) : 0;
    bool fits = sizeof(FpsimdRecord) + first + sve_size + sizeof(ExtraRecord) + END_SIZE <= RECORDS_SIZE;
    size_t sve = fits ? first : first + sizeof(ExtraRecord) + END_SIZE, end = sve + sve_size;

    return (FramePlan){ first, sve, end, MAX(FRAME_SIZE, offsetof(Frame, optional) + end + END_SIZE) };
}

/* Linux adds the frame record, and room to align the stack. */
size_t signal_frame_room(const CpuModel *model)
{
    return plan_frame(true, cpu_grant_segments(model, SVE_MOST_SEGMENTS)).size + 2 * sizeof(uint64_t) + STACK_ALIGNMENT;
}

/* A program that has not been told of SVE gets no record of it, unless it has predicates to keep all the same. */
static bool needs_sve_record(const CpuState *cpu)
{
    static const CpuPredicates unused;

    return cpu_announces(cpu->model, FEATURE_SVE) || memcmp(&cpu->predicates, &unused, sizeof unused) != 0;
}

static void fill_optional_records(uint8_t *records, const FramePlan *plan, const GuestThread *thread, uint64_t address)
{
    const EsrRecord esr = { { ESR_MAGIC, sizeof esr }, thread->signals.fault_syndrome };

    memcpy(records, &esr, sizeof esr); /* What follows overwrites it if it is not wanted. */
    if (plan->extra != plan->sve) {
        const ExtraRecord extra = { .head = { EXTRA_MAGIC, sizeof extra },
                                    .address = address + plan->sve,
                                    .size = plan->end + END_SIZE - plan->sve };
        memcpy(records + plan->extra, &extra, sizeof extra);
        memset(records + plan->sve - END_SIZE, 0, END_SIZE);
    }
    if (plan->sve != plan->end) {
        const SveRecord sve = { .head = { SVE_MAGIC, plan->end - plan->sve },
                                .vector_bytes = cpu_segments(thread->cpu) * IR_VECTOR_BYTES };
        memcpy(records + plan->sve, &sve, sizeof sve);
        memset(records + plan->end - STACK_ALIGNMENT, 0, STACK_ALIGNMENT);
        cpu_read_sve_image(thread->cpu, records + plan->sve + sizeof sve);
    }
    memset(records + plan->end, 0, END_SIZE);
}

static void fill_frame(Frame *frame, const GuestThread *thread, const siginfo_t *info)
{
    const ThreadSignals *signals = &thread->signals;
    ArchState state;
    const IrRegisters *registers = &state.registers;

    cpu_save(thread->cpu, &state, ARCH_ALL);
    memset(&frame->head, 0, sizeof frame->head);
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
    FramePlan plan =
        plan_frame(thread->signals.fault_syndrome, needs_sve_record(thread->cpu) ? cpu_segments(thread->cpu) : 0);
    uint64_t address = caller_address - plan.size;
    Frame frame;
    fill_frame(&frame, thread, info);
    fill_optional_records(frame.optional, &plan, thread, address + offsetof(Frame, optional));
    if (!COPY_OUT(caller_address, &caller) ||
        !guest_write(address, &frame, offsetof(Frame, optional) + plan.end + END_SIZE))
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

typedef struct SveContents {
    bool is_found, has_image;
    uint8_t image[SVE_MOST_SEGMENTS * SVE_IMAGE_BYTES];
} SveContents;

/* A return from a handler cannot change the vector length. */
static bool read_sve_record(uint64_t address, size_t size, SveContents *sve)
{
    const CpuState *cpu = current_thread->cpu;
    size_t image_size = (size_t)cpu_segments(cpu) * SVE_IMAGE_BYTES;
    SveRecord record;

    if (!cpu_has(cpu->model, FEATURE_SVE) || sve->is_found || !COPY_IN(&record, address) ||
        record.vector_bytes != cpu_segments(cpu) * IR_VECTOR_BYTES || record.flags & SVE_FLAG_STREAMING)
        return false;
    sve->is_found = true;
    sve->has_image = size != sizeof record;
    return !sve->has_image ||
           (size >= sizeof record + image_size && guest_read(sve->image, address + sizeof record, image_size));
}

/* Moves `address` and `room` on to the second list. */
static bool follow_extra_record(uint64_t *address, uint64_t *room, uint64_t frame)
{
    ExtraRecord extra;
    RecordHead end;

    if (!COPY_IN(&extra, *address) || extra.head.size < sizeof extra || *room - extra.head.size < END_SIZE ||
        !COPY_IN(&end, *address + extra.head.size) || end.magic || end.size)
        return false;
    *address += extra.head.size + END_SIZE;
    *room = extra.size;
    return extra.address == *address && extra.size % STACK_ALIGNMENT == 0 &&
           extra.size <= frame + LARGEST_FRAME - *address;
}

/* The records must hold the SIMD state once, and nothing that this CPU lacks. */
static bool read_records(uint64_t frame, FpsimdRecord *fpsimd, SveContents *sve)
{
    uint64_t address = frame + sizeof(FrameHead), room = RECORDS_SIZE;
    bool found = false, is_in_extra = false;
    RecordHead head;

    while (room >= sizeof head && address % STACK_ALIGNMENT == 0 && COPY_IN(&head, address) && head.size <= room) {
        if (head.magic == 0)
            return found && head.size == 0;
        if (head.magic == EXTRA_MAGIC) {
            if (is_in_extra || !follow_extra_record(&address, &room, frame))
                return false;
            is_in_extra = true;
            continue;
        }
        if (head.magic == FPSIMD_MAGIC && !found && head.size == sizeof *fpsimd && COPY_IN(fpsimd, address))
            found = true;
        else if (head.magic == SVE_MAGIC ? !read_sve_record(address, head.size, sve)
                                         : head.magic != ESR_MAGIC || head.size < sizeof head)
            return false;
        address += head.size;
        room -= head.size;
    }
    return false;
}

int64_t sys_rt_sigreturn(Syscall *call)
{
    GuestThread *thread = call->thread;
    uint64_t address = cpu_x(thread->cpu)[CPU_SP];
    FrameHead head;
    FpsimdRecord fpsimd;
    SveContents sve;
    sve.is_found = sve.has_image = false;
    if (address % STACK_ALIGNMENT || !COPY_IN(&head, address) || head.pstate & PSTATE_PRIVILEGED ||
        !read_records(address, &fpsimd, &sve)) {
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
    if (sve.has_image) {
        cpu_write_sve_image(thread->cpu, sve.image);
        state.predicates = thread->cpu->predicates;
    } else {
        cpu_set_segments(thread->cpu, cpu_segments(thread->cpu));
    }
    cpu_restore(thread->cpu, &state, ARCH_ALL);
    set_stack(&thread->signals.stack, &head.stack, head.x[CPU_SP]); /* The kernel ignores a refusal too. */
    return RESULT_NONE;
}
