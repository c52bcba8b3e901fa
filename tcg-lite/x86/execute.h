/*
 * Running generated code, and getting out of it at a moment that it did not choose.
 *
 * Generated code never polls. A signal handler sets scratch.attention and calls x86_interrupt(), which single-steps
 * the thread to the next safepoint, a few instructions away.
 */
#pragma once

#include "tcg-lite/x86/code.h"

#include <ucontext.h>

/* The stack of predicted returns, with a page beneath it that faults. */
typedef struct X86ReturnStack {
    uint8_t *memory;
    uintptr_t *bottom;
} X86ReturnStack;

/* Returns false, with errno set, if the memory is refused. */
bool x86_return_stack_init(X86ReturnStack *stack);
void x86_return_stack_free(X86ReturnStack *stack);
/* Makes it the state's, empty. It serves the regions of one lookup table, and visiting ones. */
void x86_return_stack_reset(const X86ReturnStack *stack, const X86Code *code, IrState *state);
/* If a fault at this address was the stack's overflow, drops its older entries, so that the code can go on. */
bool x86_return_stack_make_room(const X86ReturnStack *stack, uintptr_t fault, ucontext_t *context);

/*
 * Jumps to a stub, with RAX and RDX, and returns the reason that it comes back with. There is no call and no
 * return, since the host's predictions of returns belong to the generated code.
 */
__attribute__((always_inline)) static inline unsigned x86_through_stub(IrState *state, const uint8_t *stub,
                                                                       uintptr_t rax, const void *rdx)
{
    __asm__ volatile(
        "mov %%rsp, %%rcx\n\t"
        "add $-128, %%rsp\n\t" /* The red zone. */
        "and $-16, %%rsp\n\t"
        "push %%rcx\n\t"
        "push %%rbp\n\t"
        "sub %[arguments], %%rsp\n\t"
        "lea %c[bias](%%rdi), %%rbp\n\t"
        "lea 1f(%%rip), %%rcx\n\t"
        "mov %%rcx, %c[resume](%%rdi)\n\t"
        "mov %%rsp, %c[host_stack](%%rdi)\n\t"
        "jmp *%%rsi\n"
        "1:\n\t"
        "add %[arguments], %%rsp\n\t"
        "pop %%rbp\n\t"
        "pop %%rsp"
        : "+a"(rax), "+d"(rdx), "+D"(state), "+S"(stub)
        : [arguments] "i"(IR_STACK_WORDS * sizeof(uint64_t)), [bias] "i"(X86_STATE_BIAS),
          [resume] "i"(offsetof(IrState, scratch.resume)), [host_stack] "i"(offsetof(IrState, scratch.host_stack))
        : "rbx", "rcx", "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4",
          "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15", "cc", "memory");
    return rax;
}

/* Runs generated code from an entry, whose table is in scratch.table, until it leaves, and returns why. */
__attribute__((always_inline)) static inline unsigned x86_run(const X86Code *code, IrState *state, const uint8_t *entry)
{
    return x86_through_stub(state, code->stubs.enter, (uintptr_t)entry, NULL);
}

/* Calls a function that x86_abandon() can leave, as it can generated code. */
static inline unsigned x86_run_function(const X86Code *code, IrState *state,
                                        unsigned (*function)(IrState *, const void *), const void *argument)
{
    return x86_through_stub(state, code->stubs.call_function, (uintptr_t)function, argument);
}

/* From inside a helper: makes x86_run() return. The registers are not recovered, and the return stack needs a reset. */
_Noreturn void x86_abandon(IrState *state, unsigned reason);
/* The same from a helper that may fault, but with the state before its origin. */
_Noreturn void x86_leave_helper(const X86Code *code, IrState *state, unsigned reason);

/* ---- For signal handlers, on a thread that is inside x86_run(). ---- */

/* Like x86_abandon(), once the handler returns. */
void x86_abandon_context(IrState *state, unsigned reason, ucontext_t *context);
/*
 * After a fault in an access or in a helper that may fault: recovers the state before its origin and makes x86_run()
 * return. Returns false, and does nothing, if the fault was elsewhere.
 */
bool x86_leave_at_fault(const X86Code *code, IrState *state, unsigned reason, ucontext_t *context);
/*
 * Brings the thread nearer to leaving with IR_LEAVE_ATTENTION. It may ask for a SIGTRAP, at which it must be called
 * again; scratch.attention must stay set until the code has left.
 */
void x86_interrupt(const X86Code *code, IrState *state, ucontext_t *context);
/* Sends a thread that is between a guard's test and its access back to the test. */
void x86_restart_guard(const X86Code *code, ucontext_t *context);
