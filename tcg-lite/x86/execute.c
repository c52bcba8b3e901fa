#include "tcg-lite/x86/execute.h"

#include "tcg-lite/x86/host_flags.h"
#include "tcg-lite/x86/image.h"

#include <string.h>
#include <sys/mman.h>

enum {
    PAGE = 4096,
    RETURN_STACK_SIZE = 16 * PAGE,
    KEPT_ON_OVERFLOW = PAGE,
    TRAP_FLAG = 1 << 8,
};

bool x86_return_stack_init(X86ReturnStack *stack)
{
    uint8_t *memory = mmap(NULL, RETURN_STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED)
        return false;
    *stack = (X86ReturnStack){ memory, (uintptr_t *)(memory + RETURN_STACK_SIZE) - 1 };
    return mprotect(memory, PAGE, PROT_NONE) == 0;
}

void x86_return_stack_free(X86ReturnStack *stack)
{
    if (stack->memory)
        munmap(stack->memory, RETURN_STACK_SIZE);
}

void x86_return_stack_reset(const X86ReturnStack *stack, const X86Code *code, IrState *state)
{
    *stack->bottom = (uintptr_t)code->stubs.stack_bottom;
    state->scratch.return_stack = (uintptr_t)stack->bottom;
}

bool x86_return_stack_make_room(const X86ReturnStack *stack, uintptr_t fault, ucontext_t *context)
{
    greg_t *rsp = &context->uc_mcontext.gregs[REG_RSP];
    uint8_t *full = stack->memory + PAGE;

    if (!stack->memory || fault - (uintptr_t)stack->memory >= PAGE || *rsp != (greg_t)full)
        return false;
    *rsp = (greg_t)memcpy((uint8_t *)stack->bottom - KEPT_ON_OVERFLOW, full, KEPT_ON_OVERFLOW);
    return true;
}

void x86_abandon(IrState *state, unsigned reason)
{
    __asm__ volatile("mov %0, %%rsp\n\t"
                     "jmp *%1" ::"c"(state->scratch.host_stack),
                     "d"(state->scratch.resume), "a"(reason)
                     : "memory");
    __builtin_unreachable();
}

void x86_abandon_context(IrState *state, unsigned reason, ucontext_t *context)
{
    greg_t *registers = context->uc_mcontext.gregs;

    registers[REG_RSP] = (greg_t)state->scratch.host_stack;
    registers[REG_RIP] = (greg_t)state->scratch.resume;
    registers[REG_RAX] = reason;
    registers[REG_EFL] &= ~TRAP_FLAG;
}

/* Finds the first safepoint at or after the address, in its chunk or its image. */
static bool safepoint_from(const X86Code *code, uintptr_t address, X86Safepoint *safepoint)
{
    /* For a thread that is elsewhere, the code may be in the middle of a reset. */
    if (!x86_code_contains(code, address))
        return false;
    const X86Chunk *chunk = x86_chunk_at(code, address);
    if (!chunk)
        return x86_image_safepoint_from(code, address, safepoint);
    size_t count = atomic_load_explicit(&chunk->safepoint_count, memory_order_acquire), low = 0, high = count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (x86_safepoint(chunk, middle)->code < address - (uintptr_t)code->base)
            low = middle + 1;
        else
            high = middle;
    }
    if (low < count)
        *safepoint = *x86_safepoint(chunk, low);
    return low < count;
}

static bool safepoint_at(const X86Code *code, uintptr_t address, X86Safepoint *safepoint)
{
    return safepoint_from(code, address, safepoint) && (uintptr_t)code->base + safepoint->code == address;
}

static void read_context(const ucontext_t *context, IrHostRegisters *host)
{
    static const uint8_t indices[IR_HOST_REGISTERS] = { REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP,
                                                        REG_RSI, REG_RDI, REG_R8,  REG_R9,  REG_R10, REG_R11,
                                                        REG_R12, REG_R13, REG_R14, REG_R15 };

    for (unsigned reg = 0; reg < IR_HOST_REGISTERS; reg++)
        host->integer[reg] = context->uc_mcontext.gregs[indices[reg]];
    memcpy(host->vector, context->uc_mcontext.fpregs->_xmm, sizeof host->vector);
    host->flags = context->uc_mcontext.gregs[REG_EFL];
}

static uint64_t flags_operand(const IrState *state, unsigned place, uint64_t stored)
{
    if (place < X86_IN_VARIABLE)
        return state->scratch.saved.integer[place];
    if (place < X86_IN_SPILL)
        return state->registers.integer[place - X86_IN_VARIABLE];
    return place < X86_IN_FLAGS ? state->scratch.spill[place - X86_IN_SPILL].u64[0] : stored;
}

/* From scratch.saved. */
static void recover(const X86Code *code, const X86Safepoint *safepoint, IrState *state)
{
    const X86Map *map = (const X86Map *)(code->base + safepoint->map);
    const IrHostRegisters *host = &state->scratch.saved;
    IrRegisters *registers = &state->registers;

    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        if (map->home[i] != X86_NO_REG)
            registers->integer[i] = host->integer[map->home[i]];
        if (map->home[IR_FIRST_VECTOR + i] != X86_NO_REG)
            registers->vector[i] = host->vector[map->home[IR_FIRST_VECTOR + i] - X86_XMM0];
    }
    if (safepoint->how) {
        registers->flags =
            (IrFlags){ flags_operand(state, safepoint->operands[0], registers->flags.a),
                       flags_operand(state, safepoint->operands[1], registers->flags.b), safepoint->how };
    } else if (safepoint->host_flags != X86_FLAGS_LOST) {
        registers->flags = x86_flags_from_host(host->flags, safepoint->host_flags);
    }
    registers->pc = safepoint->origin;
}

static void leave_at_safepoint(const X86Code *code, const X86Safepoint *safepoint, IrState *state, unsigned reason,
                               ucontext_t *context)
{
    read_context(context, &state->scratch.saved);
    state->scratch.return_stack = context->uc_mcontext.gregs[REG_RSP];
    recover(code, safepoint, state);
    x86_abandon_context(state, reason, context);
}

/* Recovers the state before the origin of the helper that is being called. Returns false if it may not fault. */
static bool recover_in_helper(const X86Code *code, IrState *state)
{
    X86Safepoint safepoint;

    if (!safepoint_at(code, *(uintptr_t *)state->scratch.return_stack - 1, &safepoint))
        return false;
    state->scratch.return_stack += sizeof(uintptr_t);
    recover(code, &safepoint, state);
    return true;
}

void x86_leave_helper(const X86Code *code, IrState *state, unsigned reason)
{
    if (!recover_in_helper(code, state))
        g_error("a helper without IR_HELPER_FAULTS has tried to leave");
    x86_abandon(state, reason);
}

bool x86_leave_at_fault(const X86Code *code, IrState *state, unsigned reason, ucontext_t *context)
{
    uintptr_t rip = context->uc_mcontext.gregs[REG_RIP];
    bool in_helper = !x86_code_contains(code, rip);
    X86Safepoint safepoint;

    if (in_helper ? !recover_in_helper(code, state) : !safepoint_at(code, rip, &safepoint))
        return false;
    if (in_helper)
        x86_abandon_context(state, reason, context);
    else
        leave_at_safepoint(code, &safepoint, state, reason, context);
    return true;
}

static bool is_within(X86Range range, uintptr_t address)
{
    return address >= (uintptr_t)range.start && address < (uintptr_t)range.end;
}

/* Whether the thread will notice scratch.attention by itself. */
static bool is_watching(const X86Code *code, uintptr_t rip)
{
    for (unsigned i = 0; i < X86_STEPPED_STUBS; i++)
        if (is_within(code->stubs.unwatched[i], rip))
            return false;
    return !x86_code_contains(code, rip) || is_within(code->stubs.watched, rip);
}

void x86_interrupt(const X86Code *code, IrState *state, ucontext_t *context)
{
    greg_t *registers = context->uc_mcontext.gregs;
    X86Safepoint safepoint;

    if (safepoint_at(code, registers[REG_RIP], &safepoint) && safepoint.interruptible)
        leave_at_safepoint(code, &safepoint, state, IR_LEAVE_ATTENTION, context);
    else if (is_watching(code, registers[REG_RIP]))
        registers[REG_EFL] &= ~TRAP_FLAG;
    else
        registers[REG_EFL] |= TRAP_FLAG;
}

void x86_restart_guard(const X86Code *code, ucontext_t *context)
{
    greg_t *rip = &context->uc_mcontext.gregs[REG_RIP];
    X86Safepoint safepoint;

    if (safepoint_from(code, *rip, &safepoint))
        *rip = MIN(*rip, (greg_t)code->base + safepoint.code - safepoint.guard_length);
}
