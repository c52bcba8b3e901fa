/*
 * Invariant: no call enters the kernel while `attention` is set.
 *
 * A signal can set it between the test and the SYSCALL instruction, so its handler moves a thread that it finds there
 * to the way out. The kernel restarts a call by stepping back onto that instruction, which puts the thread in the same
 * window: so with the guest's SA_RESTART passed on to the host, the host kernel decides which calls restart.
 * Tested by tests/guests/signals.c.
 */
#include "syscalls/calls/host_call.h"

extern const char host_call_test[], host_call_done[], host_call_cancelled[];

__asm__(".pushsection .text\n"
        ".globl host_call\n"
        ".type host_call, @function\n"
        "host_call:\n"
        "   .cfi_startproc\n"
        "   mov     %rdi, %rcx\n"
        "   mov     %rsi, %rax\n"
        "   mov     (%rdx), %rdi\n"
        "   mov     8(%rdx), %rsi\n"
        "   mov     24(%rdx), %r10\n"
        "   mov     32(%rdx), %r8\n"
        "   mov     40(%rdx), %r9\n"
        "   mov     16(%rdx), %rdx\n"
        "host_call_test:\n"
        "   cmpl    $0, (%rcx)\n"
        "   jne     host_call_cancelled\n"
        "   syscall\n"
        "host_call_done:\n"
        "   ret\n"
        "host_call_cancelled:\n"
        "   movabs  $1 << 63, %rax\n"
        "   ret\n"
        "   .cfi_endproc\n"
        ".size host_call, . - host_call\n"
        ".popsection\n");

void host_call_cancel(ucontext_t *context)
{
    greg_t *pc = &context->uc_mcontext.gregs[REG_RIP];
    if ((uintptr_t)*pc >= (uintptr_t)host_call_test && (uintptr_t)*pc < (uintptr_t)host_call_done)
        *pc = (greg_t)host_call_cancelled;
}

bool host_call_just_returned(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_RIP] == (greg_t)host_call_done;
}
