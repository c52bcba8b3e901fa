/* Signals that instructions raise, and the frame of arm64 Linux (arch/arm64/include/uapi/asm/sigcontext.h). */
#include "tests/guests/linux_test.h"

#include <setjmp.h>

#pragma GCC diagnostic ignored "-Wunused-parameter" /* Every handler has three. */

enum {
    ESR_CLASS_SHIFT = 26,
    ESR_DATA_ABORT = 0x24,
    ESR_WRITE = 1 << 6,
    FLAGS_SHIFT = 28,
};

static siginfo_t info_seen;
static ucontext_t seen;
static sigjmp_buf way_out;

static void *find_record(ucontext_t *context, uint32_t magic)
{
    struct _aarch64_ctx *head = (void *)context->uc_mcontext.__reserved;
    while (head->magic && head->magic != magic)
        head = (void *)((char *)head + head->size);
    CHECK_EQ(head->magic, magic);
    return head;
}

static void skip(int number, siginfo_t *info, void *untyped)
{
    ucontext_t *context = untyped;
    info_seen = *info;
    seen = *context;
    context->uc_mcontext.pc += 4;
}

static void jump_out(int number, siginfo_t *info, void *context)
{
    skip(number, info, context);
    siglongjmp(way_out, 1);
}

static void check_fault(int number, int code, const volatile void *address)
{
    CHECK_EQ(info_seen.si_signo, number);
    CHECK_EQ(info_seen.si_code, code);
    CHECK_EQ(info_seen.si_addr, address);
    info_seen.si_signo = 0;
}

static void load(const void *address)
{
    __asm__ volatile("ldr x9, [%0]" : : "r"(address) : "x9", "memory");
}

static void store(void *address)
{
    __asm__ volatile("str xzr, [%0]" : : "r"(address) : "memory");
}

TEST(data_fault_says_where_and_which_way)
{
    char *pages = new_pages(2, PROT_READ, MAP_PRIVATE);
    CHECK_OK(munmap(pages + PAGE, PAGE));
    on_signal(SIGSEGV, 0, skip);
    for (int round = 0; round < 4000; round++) {
        store(pages + 8);
        check_fault(SIGSEGV, SEGV_ACCERR, pages + 8);
        uint64_t esr = ((struct esr_context *)find_record(&seen, ESR_MAGIC))->esr;
        CHECK(esr >> ESR_CLASS_SHIFT == ESR_DATA_ABORT && esr & ESR_WRITE);
        CHECK_EQ(seen.uc_mcontext.fault_address, pages + 8);

        load((void *)40);
        check_fault(SIGSEGV, SEGV_MAPERR, (void *)40);
        CHECK(!(((struct esr_context *)find_record(&seen, ESR_MAGIC))->esr & ESR_WRITE));
    }
}

TEST(fault_address_loses_its_tag_and_may_lie_beyond_the_hosts_range)
{
    char *page = new_pages(1, PROT_NONE, MAP_PRIVATE);
    on_signal(SIGSEGV, 0, skip);
    load(page + (UINT64_C(0x5a) << 56));
    check_fault(SIGSEGV, SEGV_ACCERR, page);
    load((void *)0x0000900000001000);
    check_fault(SIGSEGV, SEGV_MAPERR, (void *)0x0000900000001000);
}

TEST(access_beyond_a_mapped_file_raises_sigbus)
{
    char *page = mmap(NULL, PAGE, PROT_READ | PROT_EXEC, MAP_SHARED, memfd_create("empty", 0), 0);
    on_signal(SIGBUS, 0, jump_out);
    if (!sigsetjmp(way_out, true))
        load(page);
    check_fault(SIGBUS, BUS_ADRERR, page);
    if (!sigsetjmp(way_out, true))
        ((void (*)(void))page)();
    check_fault(SIGBUS, BUS_ADRERR, page);
}

TEST(jump_to_what_is_not_code_faults_at_its_target)
{
    const struct {
        char *target;
        int number, code;
    } jumps[] = {
        { new_pages(1, RW, MAP_PRIVATE), SIGSEGV, SEGV_ACCERR },
        { NULL, SIGSEGV, SEGV_MAPERR },
        { (char *)load + 2, SIGBUS, BUS_ADRALN },
    };
    on_signal(SIGSEGV, 0, jump_out);
    on_signal(SIGBUS, 0, jump_out);
    for (volatile size_t i = 0; i < sizeof jumps / sizeof *jumps; i++) {
        if (!sigsetjmp(way_out, true))
            __asm__ volatile("blr %0" : : "r"(jumps[i].target) : "x30", "memory");
        check_fault(jumps[i].number, jumps[i].code, jumps[i].target);
        CHECK_EQ(seen.uc_mcontext.pc, jumps[i].target);
    }
}

static void rewrite_state(int number, siginfo_t *info, void *untyped)
{
    ucontext_t *context = untyped;
    struct fpsimd_context *simd = find_record(context, FPSIMD_MAGIC);
    skip(number, info, context);
    CHECK_EQ(context->uc_mcontext.regs[20], 5);
    CHECK_EQ(context->uc_mcontext.pstate >> FLAGS_SHIFT, 0x6); /* Z and C */
    CHECK_EQ(simd->vregs[17] >> 64, 5);
    context->uc_mcontext.regs[20] = 6;
    context->uc_mcontext.pstate = UINT64_C(0x9) << FLAGS_SHIFT;
    simd->vregs[17] = (__uint128_t)7 << 64;
    simd->fpcr = 1 << 22;
    sigaddset(&context->uc_sigmask, SIGHUP);
}

TEST(handler_sees_and_changes_every_kind_of_register)
{
    uint64_t integer, vector, flags, fpcr;
    on_signal(SIGILL, 0, rewrite_state);
    __asm__ volatile("mov x20, #5; dup v17.2d, x20; cmp x20, #5\n"
                     "udf #0\n"
                     "mov %0, x20; mov %1, v17.d[1]; mrs %2, nzcv; mrs %3, fpcr"
                     : "=r"(integer), "=r"(vector), "=r"(flags), "=r"(fpcr)
                     :
                     : "x20", "v17", "cc", "memory");
    CHECK_EQ(integer, 6);
    CHECK_EQ(vector, 7);
    CHECK_EQ(flags >> FLAGS_SHIFT, 0x9);
    CHECK_EQ(fpcr, 1 << 22);
    CHECK(is_blocked(SIGHUP));
    check_fault(SIGILL, ILL_ILLOPC, (void *)seen.uc_mcontext.pc);
}

static void unprotect(int number, siginfo_t *info, void *context)
{
    CHECK_OK(mprotect((void *)((uintptr_t)info->si_addr & -PAGE), PAGE, RW));
}

/* As a garbage collector's write barrier does. */
TEST(faulting_store_with_writeback_runs_again_exactly_once)
{
    enum {
        PAGES = 64
    };
    uint64_t *start = (void *)new_pages(PAGES, PROT_READ, MAP_PRIVATE), *next = start, total = 0;
    const uint64_t pairs = PAGES * PAGE / 16;
    on_signal(SIGSEGV, 0, unprotect);
    for (uint64_t i = 0; i < pairs; i++)
        __asm__ volatile("stp %1, %1, [%0], #16" : "+r"(next) : "r"(i) : "memory");
    CHECK_EQ(next, start + 2 * pairs);
    while (next > start)
        total += *--next;
    CHECK_EQ(total, pairs * (pairs - 1));
}

static void fault_while_blocked(void)
{
    on_signal(SIGSEGV, 0, skip);
    change_mask(SIG_BLOCK, SIGSEGV);
    load(NULL);
}

static void fault_while_ignored(void)
{
    signal(SIGSEGV, SIG_IGN);
    load(NULL);
}

static void signal_without_a_stack(void)
{
    CHECK_OK(sigaltstack(&(stack_t){ .ss_sp = new_pages(8, PROT_NONE, MAP_PRIVATE), .ss_size = 8 * PAGE }, NULL));
    on_signal(SIGUSR1, SA_ONSTACK, skip);
    raise(SIGUSR1);
}

static void damage_frame(int number, siginfo_t *info, void *context)
{
    ((struct _aarch64_ctx *)find_record(context, FPSIMD_MAGIC))->size = 16;
}

static void return_through_a_damaged_frame(void)
{
    on_signal(SIGUSR1, 0, damage_frame);
    raise(SIGUSR1);
}

TEST(fault_that_cannot_be_handled_kills)
{
    void (*const bodies[])(void) = { fault_while_blocked, fault_while_ignored, signal_without_a_stack,
                                     return_through_a_damaged_frame };
    for (size_t i = 0; i < sizeof bodies / sizeof *bodies; i++) {
        int status = status_of_child(bodies[i]);
        CHECK_KILLED(status, SIGSEGV);
    }
}

static void tick(int number, siginfo_t *info, void *context)
{
}

static volatile int faults;

static void count_and_skip(int number, siginfo_t *info, void *context)
{
    faults++;
    ((ucontext_t *)context)->uc_mcontext.pc += 4;
}

TEST(faults_are_neither_lost_nor_doubled_among_other_signals)
{
    on_signal(SIGSEGV, 0, count_and_skip);
    on_signal(SIGALRM, 0, tick);
    start_timer(100, 100);
    for (int i = 0; i < 10000; i++)
        load(NULL);
    start_timer(0, 0);
    CHECK_EQ(faults, 10000);
}

/* ---- As arch/arm64/mm/fault.c and kernel/signal.c have it ---- */

enum {
    ESR_CACHE_MAINTENANCE = 1 << 8,
    ESR_FAULT_TYPE = 0x3c,
    ESR_TRANSLATION_FAULT = 0x04,
    ESR_PERMISSION_FAULT = 0x0c,
    EXPOSE_TAGBITS = 0x800,
};

#define RUN_ON(instruction, address) __asm__ volatile(instruction : : "r"(address) : "x9", "memory")

static uint64_t syndrome(void)
{
    return ((struct esr_context *)find_record(&seen, ESR_MAGIC))->esr;
}

TEST(address_in_the_kernels_half_keeps_its_top_byte)
{
    on_signal(SIGSEGV, 0, skip);
    for (uint64_t top = 0xde; top <= 0xff; top += 0x21) {
        load((void *)(top << 56 | 0x00adbeefdeadbeef));
        check_fault(SIGSEGV, SEGV_MAPERR, (void *)(top << 56 | 0x00adbeefdeadbeef));
    }
}

TEST(handler_may_ask_to_see_the_tag)
{
    char *tagged = (char *)(0x5aUL << 56 | 16);

    on_signal(SIGSEGV, EXPOSE_TAGBITS, skip);
    load(tagged);
    CHECK_EQ(seen.uc_mcontext.fault_address, 16);
    check_fault(SIGSEGV, SEGV_MAPERR, tagged);
    RUN_ON("mov x9, #0; ldr x9, [x9, %0]", tagged);
    check_fault(SIGSEGV, SEGV_MAPERR, tagged);
    RUN_ON("ldxr x9, [%0]", tagged);
    check_fault(SIGSEGV, SEGV_MAPERR, tagged);
}

TEST(syndrome_says_which_way_even_where_the_host_does_not)
{
    char *page = new_pages(1, RW, MAP_PRIVATE);

    on_signal(SIGSEGV, 0, skip);
    on_signal(SIGBUS, 0, skip);
    store((void *)0x900000000000);
    CHECK(syndrome() & ESR_WRITE);
    store((void *)0x5a00000000000010);
    CHECK(syndrome() & ESR_WRITE);
    RUN_ON("stlr xzr, [%0]", page + 12);
    check_fault(SIGBUS, BUS_ADRALN, page + 12);
    CHECK(syndrome() & ESR_WRITE);
    RUN_ON("ldar x9, [%0]", page + 12);
    CHECK(!(syndrome() & ESR_WRITE));
}

TEST(atomic_faults_as_a_read_where_a_read_would_fault_too)
{
    on_signal(SIGSEGV, 0, skip);
    RUN_ON("ldadd x9, x9, [%0]", new_pages(1, PROT_NONE, MAP_PRIVATE));
    CHECK_EQ(syndrome() & (ESR_WRITE | ESR_FAULT_TYPE), ESR_TRANSLATION_FAULT);
    RUN_ON("ldadd x9, x9, [%0]", new_pages(1, PROT_READ, MAP_PRIVATE | MAP_POPULATE));
    CHECK_EQ(syndrome() & (ESR_WRITE | ESR_FAULT_TYPE), ESR_WRITE | ESR_PERMISSION_FAULT);
}

TEST(cache_instructions_fault_at_their_registers_value)
{
    char *read_only = new_pages(1, PROT_READ, MAP_PRIVATE), *closed = new_pages(1, PROT_NONE, MAP_PRIVATE);

    on_signal(SIGSEGV, 0, skip);
    RUN_ON("dc zva, %0", read_only + 40);
    check_fault(SIGSEGV, SEGV_ACCERR, read_only + 40);
    CHECK_EQ(syndrome() & (ESR_WRITE | ESR_CACHE_MAINTENANCE), ESR_WRITE);
    RUN_ON("dc cvau, %0", closed + 3);
    check_fault(SIGSEGV, SEGV_ACCERR, closed + 3);
    CHECK_EQ(syndrome() & (ESR_WRITE | ESR_CACHE_MAINTENANCE), ESR_WRITE | ESR_CACHE_MAINTENANCE);
}

TEST(nothing_is_mapped_below_the_stack)
{
    char *below = (char *)__builtin_frame_address(0) - (512 << 20);

    on_signal(SIGSEGV, 0, skip);
    store(below);
    check_fault(SIGSEGV, SEGV_MAPERR, below);
}

static void *damaged_frame;

static void unmask_interrupts(int number, siginfo_t *info, void *context)
{
    ((ucontext_t *)context)->uc_mcontext.pstate |= 0x3c0;
    damaged_frame = info;
}

TEST(damaged_frame_faults_at_the_stack_pointer)
{
    on_signal(SIGUSR1, 0, unmask_interrupts);
    on_signal(SIGSEGV, 0, jump_out);
    if (!sigsetjmp(way_out, true))
        raise(SIGUSR1);
    check_fault(SIGSEGV, SEGV_ACCERR, damaged_frame);
}

TEST(program_may_ask_whether_it_can_use_the_performance_monitors)
{
    uint64_t enabled;

    __asm__ volatile("mrs %0, pmuserenr_el0" : "=r"(enabled));
    CHECK_EQ(enabled, 0);
}
