#include "runtime/memory/guest_access.h"

#include "htm/pages/access.h"

/* A leaf that leaves the stack alone, so that a fault anywhere in it can resume at fallible_copy_failed. */
bool fallible_copy(void *to, const void *from, size_t size);
extern const char fallible_copy_failed[];

__asm__(".pushsection .text\n"
        ".globl fallible_copy, fallible_copy_failed\n"
        ".type fallible_copy, @function\n"
        "fallible_copy:\n"
        "   .cfi_startproc\n"
        "   mov     %rdx, %rcx\n"
        "   cmp     $256, %rcx\n"
        "   jae     3f\n"
        "1: cmp     $8, %rcx\n"
        "   jb      2f\n"
        "   mov     (%rsi), %rax\n"
        "   mov     %rax, (%rdi)\n"
        "   add     $8, %rsi\n"
        "   add     $8, %rdi\n"
        "   sub     $8, %rcx\n"
        "   jmp     1b\n"
        "2: cmp     $4, %rcx\n"
        "   jb      5f\n"
        "   mov     (%rsi), %eax\n"
        "   mov     %eax, (%rdi)\n"
        "   add     $4, %rsi\n"
        "   add     $4, %rdi\n"
        "   sub     $4, %rcx\n"
        "5: jrcxz   4f\n"
        "3: rep movsb\n"
        "4: mov     $1, %eax\n"
        "   ret\n"
        "fallible_copy_failed:\n"
        "   xor     %eax, %eax\n"
        "   ret\n"
        "   .cfi_endproc\n"
        ".size fallible_copy, . - fallible_copy\n"
        ".popsection\n");

bool guest_read(void *to, uint64_t from, size_t size)
{
    return fallible_copy(to, guest_pointer(from), size);
}

void (*guest_write_listener)(uint64_t to, size_t size);

bool guest_write(uint64_t to, const void *from, size_t size)
{
    if (guest_write_listener)
        guest_write_listener(to, size);
    bool is_whole = fallible_copy(guest_pointer(to), from, size);
    htm_note_write(host_address(to), size);
    return is_whole;
}

bool guest_write_under_lock(uint64_t to, const void *from, size_t size)
{
    return fallible_copy(guest_pointer(to), from, size);
}

bool guest_access_recover(ucontext_t *context)
{
    greg_t *pc = &context->uc_mcontext.gregs[REG_RIP];
    if ((uintptr_t)*pc < (uintptr_t)fallible_copy || (uintptr_t)*pc >= (uintptr_t)fallible_copy_failed)
        return false;
    *pc = (greg_t)fallible_copy_failed;
    return true;
}
