/* What a single thread can observe of TME. */
#include "tests/guests/htm/tme.h"

#include <fcntl.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <sys/time.h>

static _Alignas(PAGE) volatile long word;

/* The instructions run after a store, which must last only if the transaction commits. */
#define CHECK_STATUS(text, pointer, expected)                          \
    do {                                                               \
        word = 0;                                                      \
        CHECK_EQ(TRANSACTION(word = 1; RUN(text, pointer)), expected); \
        CHECK_EQ(word, (expected) == COMMITTED);                       \
        CHECK_EQ(__ttest(), 0);                                        \
    } while (0)

TEST(tme_is_announced_by_its_id_register_alone)
{
    uint64_t isar0, ctr;
    __asm__("mrs %0, id_aa64isar0_el1; mrs %1, ctr_el0" : "=r"(isar0), "=r"(ctr));
    CHECK(getauxval(AT_HWCAP) & HWCAP_CPUID);
    CHECK_EQ(isar0 >> 24 & 15, 1);
    CHECK_EQ(getauxval(AT_HWCAP2) >> 9 & 1, 0);
    CHECK_EQ(4 << (ctr >> 20 & 15), GRANULE);
}

static void start(void)
{
    RUN("tstart x0", 0);
}

TEST_WITH(a_cpu_without_tme_has_no_tstart, "-cpu max,tme=off")
{
    CHECK(dies_of(SIGILL, start));
}

static void commit_twice(void)
{
    RUN("tstart x0; tcommit; tcommit", 0);
}

TEST(outside_a_transaction_commit_is_undefined_and_cancel_does_nothing)
{
    CHECK(dies_of(SIGILL, commit_twice));
    RUN("tcancel #0xffff", 0);
    CHECK_EQ(__ttest(), 0);
}

TEST(cancel_gives_its_reason_and_its_retry_bit)
{
    CHECK_STATUS("tcancel #0", 0, CANCELLED);
    CHECK_STATUS("tcancel #0x7abc", 0, CANCELLED | 0x7abc);
    CHECK_STATUS("tcancel #0x8001", 0, 0x18001);
}

TEST(none_of_the_four_sets_flags_and_register_31_is_xzr)
{
    uint64_t flags, before, after;
    __asm__ volatile("mov %1, sp; mov %0, #0x90000000; msr nzcv, %0\n"
                     ".inst 0xd523307f; .inst 0xd523307f; .inst 0xd523317f; tcommit; tcommit; tcancel #1\n"
                     "mrs %0, nzcv; mov %2, sp"
                     : "=&r"(flags), "=&r"(before), "=&r"(after)::"cc");
    CHECK_EQ(flags, 0x90000000);
    CHECK_EQ(after, before);
}

static uint64_t depths[256], inner_statuses;

static void nest(unsigned depth, unsigned deepest)
{
    depths[depth] = __ttest();
    if (depth < deepest)
        inner_statuses |= TRANSACTION(nest(depth + 1, deepest));
}

TEST(nesting_counts_to_255_and_no_further)
{
    CHECK_EQ(TRANSACTION(nest(1, 256)), TOO_DEEP);
    CHECK_EQ(depths[1], 0);
    CHECK_EQ(TRANSACTION(nest(1, 255)), COMMITTED);
    CHECK_EQ(inner_statuses, 0);
    for (unsigned depth = 1; depth <= 255; depth++)
        CHECK_EQ(depths[depth], depth);
}

TEST(an_inner_failure_goes_to_the_outermost_start_and_undoes_inner_commits)
{
    CHECK_STATUS("tstart x0; str %0, [%0]; tcommit; tstart x1; tcancel #3", &word, CANCELLED | 3);
}

typedef struct Registers {
    uint64_t x[31], sp, nzcv, fpcr, fpsr, padding;
    uint64_t v[32][2];
} Registers;

/* Gives every register a value from `given`, wrecks them all in a transaction, and puts them in `found`. */
void wreck_and_cancel(const Registers *given, Registers *found);
__asm__(".macro each_x text\n"
        ".irp n, 2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30\n"
        "\\text \\n\n"
        ".endr\n"
        ".endm\n"
        ".macro each_v text\n"
        "\\text 0; \\text 1; each_x \\text; \\text 31\n"
        ".endm\n"
        ".macro push_x n; str x\\n, [sp, #8 * \\n]; .endm\n"
        ".macro pop_x n; ldr x\\n, [sp, #8 * \\n]; .endm\n"
        ".macro push_v n; str d\\n, [sp, #256 + 8 * \\n]; .endm\n"
        ".macro pop_v n; ldr d\\n, [sp, #256 + 8 * \\n]; .endm\n"
        ".macro give_x n; ldr x\\n, [x0, #8 * \\n]; .endm\n"
        ".macro give_v n; ldr q\\n, [x0, #288 + 16 * \\n]; .endm\n"
        ".macro wreck_x n; mvn x\\n, x\\n; .endm\n"
        ".macro wreck_v n; movi v\\n\\().16b, #7; .endm\n"
        ".macro find_x n; str x\\n, [x1, #8 * \\n]; .endm\n"
        ".macro find_v n; str q\\n, [x1, #288 + 16 * \\n]; .endm\n"
        "wreck_and_cancel:\n"
        "   sub sp, sp, #512; each_x push_x; each_v push_v\n"
        "   ldr x2, [x0, #256]; msr nzcv, x2; ldr x2, [x0, #264]; msr fpcr, x2; ldr x2, [x0, #272]; msr fpsr, x2\n"
        "   mov x2, sp; str x2, [x1, #248]\n"
        "   each_x give_x; each_v give_v\n"
        "   tstart x0; cbnz x0, 1f\n"
        "   each_x wreck_x; each_v wreck_v\n"
        "   mov x1, #1 << 24; msr fpcr, x1; msr fpsr, xzr; movi d0, #0; fdiv d0, d0, d0\n"
        "   cmp x1, x1; sub sp, sp, #4096; tcancel #9\n"
        "1: str x0, [x1]; each_x find_x; each_v find_v\n"
        "   mov x2, sp; ldr x3, [x1, #248]; sub x2, x2, x3; str x2, [x1, #248]\n"
        "   mrs x2, nzcv; str x2, [x1, #256]; mrs x2, fpcr; str x2, [x1, #264]; mrs x2, fpsr; str x2, [x1, #272]\n"
        "   msr fpcr, xzr; each_x pop_x; each_v pop_v; add sp, sp, #512; ret\n");

TEST(a_failure_restores_every_register)
{
    static Registers given = { .x = { CANCELLED | 9 }, .nzcv = 0x90000000, .fpcr = 2 << 22, .fpsr = 1 << 27 | 0x12 };
    static Registers found;
    for (uint64_t n = 0; n < 32; n++) {
        if (n >= 2 && n <= 30)
            given.x[n] = n * 0x0101010101010101;
        given.v[n][0] = n + 100;
        given.v[n][1] = n + 200;
    }
    wreck_and_cancel(&given, &found);
    for (unsigned i = 0; i < sizeof given / sizeof(uint64_t); i++)
        CHECK_EQ(((uint64_t *)&found)[i], ((uint64_t *)&given)[i]);
}

TEST(a_commit_keeps_the_floating_point_state)
{
    uint64_t fpcr, fpsr;
    CHECK_STATUS("mov x0, #1 << 24; msr fpcr, x0; msr fpsr, xzr; movi d0, #0; fdiv d0, d0, d0", 0, COMMITTED);
    __asm__ volatile("mrs %0, fpcr; mrs %1, fpsr; msr fpcr, xzr" : "=r"(fpcr), "=r"(fpsr));
    CHECK_EQ(fpcr, 1 << 24);
    CHECK_EQ(fpsr, 1);
}

TEST(a_system_call_is_forbidden_and_not_made)
{
    int file = open("/dev/null", O_RDONLY);
    CHECK_EQ(TRANSACTION(syscall(SYS_close, file)), FORBIDDEN);
    CHECK_EQ(close(file), 0);
}

TEST(undefined_instructions_fail_it_without_a_signal)
{
    CHECK_STATUS("udf #1", 0, FORBIDDEN);
    CHECK_STATUS("hvc #0", 0, FORBIDDEN);
    CHECK_STATUS("smc #0", 0, FORBIDDEN);
    CHECK_STATUS("eret", 0, FORBIDDEN);
    CHECK_STATUS("hlt #0", 0, FORBIDDEN);
    CHECK_STATUS("at s1e0r, %0", &word, FORBIDDEN);
    CHECK_STATUS("tlbi vmalle1", 0, FORBIDDEN);
    CHECK_STATUS("brk #1", 0, DEBUG_EVENT);
}

TEST(barriers_and_hints_run_except_dsb_wfi_and_esb)
{
    CHECK_STATUS("dsb sy", 0, FORBIDDEN);
    CHECK_STATUS("dsb ishld", 0, FORBIDDEN);
    CHECK_STATUS("dsb oshst", 0, FORBIDDEN);
    CHECK_STATUS("wfi", 0, FORBIDDEN);
    CHECK_STATUS("hint #16", 0, FORBIDDEN);
    CHECK_STATUS("ssbb; pssbb; dmb sy; dmb ishld; isb; csdb; clrex", 0, COMMITTED);
    CHECK_STATUS("nop; yield; wfe; wfe; sev; sevl; hint #34; hint #25; hint #29; hint #127", 0, COMMITTED);
    CHECK_STATUS("prfm pldl1keep, [%0]; prfm pstl1keep, [%0]", 8L, COMMITTED);
}

TEST(system_registers_can_be_read_but_mostly_not_written)
{
    CHECK_STATUS("mrs x0, nzcv; msr nzcv, x0; mrs x0, fpcr; msr fpcr, x0; mrs x0, fpsr; msr fpsr, x0", 0, COMMITTED);
    CHECK_STATUS("mrs x0, tpidr_el0; mrs x0, tpidrro_el0; mrs x0, ctr_el0; mrs x0, dczid_el0", 0, COMMITTED);
    CHECK_STATUS("mrs x0, cntvct_el0; mrs x0, cntfrq_el0", 0, COMMITTED);
    CHECK_STATUS("mrs x0, tpidr_el0; msr tpidr_el0, x0", 0, FORBIDDEN);
    CHECK_STATUS("msr s3_3_c4_c2_6, xzr", 0, FORBIDDEN); /* SSBS */
    CHECK_STATUS("msr daifset, #2", 0, FORBIDDEN);
    CHECK_STATUS("mrs x0, midr_el1", 0, FORBIDDEN);
    CHECK_STATUS("mrs x0, id_aa64isar0_el1", 0, FORBIDDEN);
    CHECK_STATUS("mrs x0, mdccsr_el0", 0, FORBIDDEN);
}

TEST(cache_maintenance_is_forbidden_but_zeroing_is_a_store)
{
    char *block = memset(private_pages(1), 1, PAGE);
    CHECK_STATUS("dc cvau, %0", block, FORBIDDEN);
    CHECK_STATUS("dc cvac, %0", block, FORBIDDEN);
    CHECK_STATUS("dc civac, %0", block, FORBIDDEN);
    CHECK_STATUS("ic ivau, %0", block, FORBIDDEN);
    CHECK_STATUS("dc zva, %0; tcancel #0", block + 5, CANCELLED);
    CHECK(!memchr(block, 0, PAGE));
    CHECK_STATUS("dc zva, %0", block + 5, COMMITTED);
    CHECK_EQ(memchr(block, 1, PAGE), block + 64);
}

TEST(faults_fail_it_without_a_signal)
{
    char *pages = private_pages(3);
    CHECK_EQ(mprotect(pages + PAGE, PAGE, PROT_READ), 0);
    CHECK_EQ(mprotect(pages + 2 * PAGE, PAGE, PROT_NONE), 0);
    char *beyond_end = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, memfd_create("empty", 0), 0);

    CHECK_STATUS("ldr x0, [%0]", 0L, FORBIDDEN);
    CHECK_STATUS("ldr x0, [%0]", 1L << 50, FORBIDDEN);
    CHECK_STATUS("ldr x0, [%0]", -8L, FORBIDDEN);
    CHECK_STATUS("ldr x0, [%0]", beyond_end, FORBIDDEN);
    CHECK_STATUS("ldr x0, [%0]", pages + PAGE, COMMITTED);
    CHECK_STATUS("ldr x0, [%0]; str x0, [%0]", pages + PAGE, FORBIDDEN);
    CHECK_STATUS("ldr x0, [%0]", pages + 2 * PAGE - 4, FORBIDDEN);
    CHECK_STATUS("mov x0, #-1; str x0, [%0]", pages + PAGE - 4, FORBIDDEN);
    CHECK_EQ(pages[PAGE - 1], 0);
    CHECK_STATUS("ldar x0, [%0]", pages + 12, FORBIDDEN);
    CHECK_STATUS("ldxr x0, [%0]", pages + 12, FORBIDDEN);
    CHECK_STATUS("swp x0, x0, [%0]", pages + 12, FORBIDDEN);
    CHECK_STATUS("sub sp, sp, #16; ldr x0, [sp, #8]; add sp, sp, #16", 0, COMMITTED);
    CHECK_STATUS("ldr x0, [sp]; sub sp, sp, #8; ldr x0, [sp, #8]; add sp, sp, #8", 0, FORBIDDEN);
    CHECK_STATUS("sub sp, sp, #8; prfm pldl1keep, [sp]; add sp, sp, #8", 0, COMMITTED);
    CHECK_STATUS("br %0", pages, FORBIDDEN);
    CHECK_STATUS("adr x0, 1f + 2; br x0; 1: nop; nop", 0, FORBIDDEN);
}

TEST(a_page_is_judged_by_its_present_protection)
{
    char *page = private_pages(1);
    CHECK_STATUS("str %0, [%0]", page, COMMITTED);
    CHECK_EQ(mprotect(page, PAGE, PROT_READ), 0);
    CHECK_STATUS("str %0, [%0]", page, FORBIDDEN);
    CHECK_EQ(mprotect(page, PAGE, PROT_READ | PROT_WRITE), 0);
    CHECK_STATUS("str %0, [%0]", page, COMMITTED);
    CHECK(mmap(page, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == page);
    CHECK_STATUS("str %0, [%0]", page, COMMITTED);
    CHECK_STATUS("ldr x0, [%0]", page, COMMITTED);
    CHECK_EQ(munmap(page, PAGE), 0);
    CHECK_STATUS("ldr x0, [%0]", page, FORBIDDEN);
}

TEST(tags_are_ignored)
{
    volatile long *tagged = &word;
    __asm__("movk %0, #0x5a00, lsl #48" : "+r"(tagged));
    CHECK_EQ(TRANSACTION(*tagged = 4; word += 1; *tagged += 2), COMMITTED);
    CHECK_EQ(word, 7);
}

static void scribble(uint8_t *at)
{
    RUN("mov x0, #0x1234; movk x0, #0x9876, lsl #48; dup v0.2d, x0\n"
        "strh w0, [%0]; ldur x1, [%0, #-3]; stur q0, [%0, #5]; ldur w2, [%0, #19]; stp x1, x2, [%0, #24]\n"
        "ldur q0, [%0, #17]; stur d0, [%0, #-9]; ldursh x3, [%0, #11]; stur x3, [%0, #43]\n"
        "ld1r {v0.4s}, [%0]; add x1, %0, #51; st1 {v0.s}[1], [x1]",
        at);
}

TEST(accesses_of_every_alignment_do_what_they_do_outside)
{
    uint8_t *inside = private_pages(2), *outside = private_pages(2);
    for (unsigned i = 0; i < 2 * PAGE; i++)
        inside[i] = outside[i] = i * 7;
    for (unsigned at = PAGE - 2 * GRANULE; at < PAGE + GRANULE; at++) {
        CHECK_EQ(TRANSACTION(scribble(inside + at + 1); __tcancel(0)), CANCELLED);
        CHECK_EQ(TRANSACTION(scribble(inside + at)), COMMITTED);
        scribble(outside + at);
        CHECK_EQ(memcmp(inside, outside, 2 * PAGE), 0);
    }
}

static void update_atomically(uint64_t *pair)
{
    RUN("mov x0, #5; ldadd x0, x1, [%0]; ldsmax x1, x1, [%0]; mov x1, #7; cas x0, x1, [%0]\n"
        "mov x0, #7; mov x1, #0; mov x2, #8; mov x3, #9; casp x0, x1, x2, x3, [%0]\n"
        "ldxp x0, x1, [%0]; stxp w2, x1, x0, [%0]; ldaxr x0, [%0]; add x0, x0, #1; stlxr w2, x0, [%0]",
        pair);
}

TEST(atomics_and_exclusives_are_part_of_it)
{
    uint64_t *pair = private_pages(1);
    CHECK_EQ(TRANSACTION(update_atomically(pair); __tcancel(0)), CANCELLED);
    CHECK(pair[0] == 0 && pair[1] == 0);
    CHECK_EQ(TRANSACTION(update_atomically(pair)), COMMITTED);
    CHECK(pair[0] == 10 && pair[1] == 8);
}

/* Arm's server rules ask for 512 objects read and 300 written, of 128 bytes. These are scattered and misaligned. */
TEST(a_servers_sets_fit_and_endless_ones_do_not)
{
    enum {
        STRIDE = 4 * PAGE,
        PAGES = 4096
    };
    char *area = private_pages(PAGES);
    CHECK_EQ(TRANSACTION(for (long i = 0; i < 812 * 128; i++) {
                 volatile char *byte = area + i / 128 * STRIDE + 40 + i % 128;
                 if (i < 512 * 128)
                     word += *byte;
                 else
                     *byte = 1;
             }),
             COMMITTED);
    CHECK_EQ(TRANSACTION(for (long i = 0; i < PAGES * PAGE; i += GRANULE) word += area[i]), OVERFLOWED);
    CHECK_EQ(TRANSACTION(for (long i = 0; i < PAGES * PAGE; i += GRANULE) area[i] = 2), OVERFLOWED);
    CHECK_EQ(area[0], 0);
}

static volatile uint64_t handler_depth = 1, handler_pc, handler_status, handler_word;

static void note_context(int signal, siginfo_t *info, void *context)
{
    const mcontext_t *registers = &((ucontext_t *)context)->uc_mcontext;
    (void)signal;
    (void)info;
    handler_depth = __ttest();
    handler_pc = registers->pc;
    handler_status = registers->regs[0];
    handler_word = word;
}

TEST(a_signal_fails_it_and_arrives_just_after_the_outer_start)
{
    uint64_t after_start;
    sigaction(SIGVTALRM, &(struct sigaction){ .sa_sigaction = note_context, .sa_flags = SA_SIGINFO }, NULL);
    /* By the process's own time, so that it cannot go off before the start. */
    setitimer(ITIMER_VIRTUAL, &(struct itimerval){ .it_value.tv_usec = 50000 }, NULL);
    __asm__ volatile("adr %0, 1f; tstart x0; 1: cbnz x0, 3f; tstart x1; 2: str %1, [%1]; b 2b; 3:"
                     : "=&r"(after_start)
                     : "r"(&word)
                     : "x0", "x1", "memory");
    CHECK_EQ(handler_depth, 0);
    CHECK_EQ(handler_pc, after_start);
    CHECK_EQ(handler_status, INTERRUPTED);
    CHECK_EQ(handler_word, 0);
}

TEST(a_blocked_or_ignored_signal_leaves_it_alone)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGALRM);
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGVTALRM, SIG_IGN);
    const struct itimerval often = { { .tv_usec = 1000 }, { .tv_usec = 1000 } };
    setitimer(ITIMER_REAL, &often, NULL);
    setitimer(ITIMER_VIRTUAL, &often, NULL);
    CHECK_EQ(TRANSACTION(idle(20000000)), COMMITTED);
}
