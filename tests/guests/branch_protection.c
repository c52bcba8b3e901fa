/* Pointer authentication and BTI, in a program that is built with both. These hold whatever the signatures are. */
#include "tests/guests/instruction_test.h"

#include <asm/hwcap.h>
#include <execinfo.h>
#include <sys/auxv.h>
#include <sys/prctl.h>

/* What the code leaves in x0, which starts as `pointer`. x1 is a modifier. */
#define AFTER(code, pointer)                                                 \
    ({                                                                       \
        uint64_t result;                                                     \
        __asm__ volatile("mov x0, %1; mov x1, #1234\n" code "\nmov %0, x0"   \
                         : "=r"(result)                                      \
                         : "r"(pointer)                                      \
                         : "x0", "x1", "x2", "x16", "x17", "x30", "memory"); \
        result;                                                              \
    })

#define EACH_KEY(check) check("ia", "iza", "i") check("ib", "izb", "i") check("da", "dza", "d") check("db", "dzb", "d")

TEST(authenticating_or_stripping_undoes_signing)
{
#define CHECK_KEY(key, zero_key, kind)                                                   \
    CHECK_EQ(AFTER("pac" key " x0, x1; aut" key " x0, x1", scratch_line), scratch_line); \
    CHECK_EQ(AFTER("pac" key " x0, sp; xpac" kind " x0", scratch_line), scratch_line);   \
    CHECK_EQ(AFTER("pac" zero_key " x0; aut" zero_key " x0", scratch_line), scratch_line);
    EACH_KEY(CHECK_KEY)
    CHECK_EQ(AFTER("mov x17, x0; mov x16, x1; pacia1716; autia x17, x1; mov x0, x17", scratch_line), scratch_line);
    CHECK_EQ(AFTER("pacga x2, x0, x1; pacga x0, x0, x1; sub x0, x0, x2; add x0, x0, w2, uxtw", scratch_line), 0);
}

/* x0 ends as 1 if the branch is taken, plus how far x30 is from the instruction after it. */
#define CHECK_BRANCH(code, link)                                                                         \
    CHECK_EQ(AFTER("adr x2, 2f; adr x30, 2f\n" code "\n1: add x0, x0, #100; 2: bti jc; add x0, x0, #1\n" \
                   "xpaclri; adr x2, 1b; sub x2, x30, x2; add x0, x0, x2",                               \
                   0UL),                                                                                 \
             (link) ? 1 : 5)

TEST(branches_authenticate_their_targets)
{
    CHECK_BRANCH("pacia x2, x1; braa x2, x1", false);
    CHECK_BRANCH("pacib x2, sp; brab x2, sp", false);
    CHECK_BRANCH("paciza x2; braaz x2", false);
    CHECK_BRANCH("pacizb x2; brabz x2", false);
    CHECK_BRANCH("pacia x2, x1; blraa x2, x1", true);
    CHECK_BRANCH("pacib x30, x1; blrab x30, x1", true);
    CHECK_BRANCH("paciza x2; blraaz x2", true);
    CHECK_BRANCH("pacizb x2; blrabz x2", true);
    CHECK_BRANCH("mov x2, #0; paciasp; retaa", false);
    CHECK_BRANCH("mov x2, #0; pacibsp; retab", false);
}

TEST(loads_authenticate_their_bases)
{
    static uint64_t cells[1024];
    uint64_t *middle = &cells[512];

    for (unsigned i = 0; i < 1024; i++)
        cells[i] = ~(uint64_t)i;
    CHECK_EQ(AFTER("pacdza x0; ldraa x0, [x0]", middle), cells[512]);
    CHECK_EQ(AFTER("pacdza x0; ldraa x0, [x0, #-4096]", middle), cells[0]);
    CHECK_EQ(AFTER("pacdzb x0; ldrab x0, [x0, #4088]", middle), cells[1023]);
    CHECK_EQ(AFTER("pacdza x0; ldraa x1, [x0, #8]; xpacd x0", middle), middle);
    CHECK_EQ(AFTER("pacdza x0; ldraa x1, [x0, #-24]!", middle), middle - 3);
    CHECK_EQ(AFTER("pacdzb x0; ldrab x1, [x0, #16]!; mov x0, x1", middle), cells[514]);
    CHECK_EQ(SIGNAL_WITH("pacdza x0; ldraa x1, [x0, #8]", 64), SIGSEGV);
    CHECK_EQ(last_signal.si_addr, 72);
}

enum {
    DEPTH = 5
};

static void *return_addresses[DEPTH];
static unsigned cleanups;

static void count_cleanup(const unsigned *unused)
{
    (void)unused;
    cleanups++;
}

/* Each frame signs its return address, and has something for an exception to destroy. */
__attribute__((noinline)) static void descend(unsigned depth, void (*at_bottom)(void))
{
    __attribute__((cleanup(count_cleanup))) const unsigned level = depth - 1;

    return_addresses[level] = __builtin_return_address(0);
    if (level > 0)
        descend(level, at_bottom);
    else
        at_bottom();
}

static void check_backtrace(void)
{
    void *frames[32];
    int count = backtrace(frames, 32), found = 0;

    for (int i = 0; i < count && found < DEPTH; i++)
        found += frames[i] == return_addresses[found];
    CHECK_EQ(found, DEPTH);
}

TEST(a_backtrace_passes_signed_frames)
{
    CHECK_EQ(*(const uint32_t *)descend, 0xd503233f); /* paciasp */
    descend(DEPTH, check_backtrace);
    CHECK_EQ(cleanups, DEPTH);
}

static volatile sig_atomic_t handled;

static void trace_and_return(int number)
{
    check_backtrace();
    handled = number;
}

static void raise_signal(void)
{
    raise(SIGUSR1);
}

TEST(a_handler_unwinds_and_returns)
{
    sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = trace_and_return }, NULL);
    descend(DEPTH, raise_signal);
    CHECK_EQ(handled, SIGUSR1);
    CHECK_EQ(cleanups, DEPTH);
}

static jmp_buf top;

static void jump_to_top(void)
{
    longjmp(top, 1);
}

TEST(longjmp_skips_signed_frames)
{
    if (!setjmp(top))
        descend(DEPTH, jump_to_top);
    CHECK_EQ(cleanups, 0);
    descend(DEPTH, check_backtrace);
}

static void leave_thread(void)
{
    pthread_exit(NULL);
}

static void descend_and_leave(int index)
{
    (void)index;
    descend(DEPTH, leave_thread);
}

/* This is the unwinder that C++ exceptions use. */
TEST(forced_unwinding_runs_every_cleanup)
{
    run_threads(1, descend_and_leave);
    CHECK_EQ(cleanups, DEPTH);
}

/* The keys for instructions are in use. */
TEST(keys_can_be_reset)
{
    CHECK_EQ(prctl(PR_PAC_RESET_KEYS, PR_PAC_APDAKEY | PR_PAC_APDBKEY | PR_PAC_APGAKEY, 0, 0, 0), 0);
    CHECK_ERRNO(prctl(PR_PAC_RESET_KEYS, 1 << 5, 0, 0, 0), EINVAL);
    CHECK_ERRNO(prctl(PR_PAC_RESET_KEYS, PR_PAC_APGAKEY, 1, 0, 0), EINVAL);
}

TEST(guarded_pages_run_code_with_landing_pads)
{
    static const uint32_t code[] = { 0xd503245f /* bti c */, 0x52800540 /* mov w0, #42 */, 0xd65f03c0 /* ret */ };
    char *page = map_page(PROT_READ | PROT_WRITE | PROT_BTI);

    CHECK(getauxval(AT_HWCAP2) & HWCAP2_BTI);
    memcpy(page, code, sizeof code);
    CHECK_EQ(mprotect(page, 4096, PROT_READ | PROT_EXEC | PROT_BTI), 0);
    __builtin___clear_cache(page, page + sizeof code);
    CHECK_EQ(((int (*)(void))page)(), 42);
}
