/* What comparing registers with QEMU's cannot show: which bytes are touched, and the state at a fault. */
#include "tests/guests/guest_test.h"

#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>

enum {
    PAGE = 4096,
    FPSR_QC = 1 << 27,
};

/* Accessible, between two pages that are not. */
static uint8_t *lone_page(void)
{
    uint8_t *pages = mmap(NULL, 3 * PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    CHECK(pages != MAP_FAILED);
    CHECK_EQ(mprotect(pages + PAGE, PAGE, PROT_READ | PROT_WRITE), 0);
    return pages + PAGE;
}

/* Copies `size` bytes from the end of the page to its start and back, with a load and the matching store. */
#define CHECK_ROUND_TRIP(page, size, load, store, registers)                                             \
    do {                                                                                                 \
        uint8_t *end = (page) + PAGE - (size);                                                           \
        memset(page, 0, PAGE);                                                                           \
        for (unsigned i = 0; i < (size); i++)                                                            \
            end[i] = i + 1;                                                                              \
        __asm__ volatile(load " " registers ", [%1]\n" store " " registers ", [%0]\n" load " " registers \
                              ", [%0]\n" store " " registers ", [%1]"                                    \
                         :                                                                               \
                         : "r"(page), "r"(end)                                                           \
                         : "v0", "v1", "v2", "v3", "memory");                                            \
        for (unsigned i = 0; i < PAGE - (size); i++)                                                     \
            CHECK_EQ((page)[i], i < (size) ? i + 1 : 0);                                                 \
    } while (0)

TEST(structures_touch_only_their_own_bytes)
{
    uint8_t *page = lone_page();

    CHECK_ROUND_TRIP(page, 8, "ld1", "st1", "{v0.8b}");
    CHECK_ROUND_TRIP(page, 24, "ld1", "st1", "{v0.1d-v2.1d}");
    CHECK_ROUND_TRIP(page, 16, "ld2", "st2", "{v0.4h-v1.4h}");
    CHECK_ROUND_TRIP(page, 24, "ld3", "st3", "{v0.8b-v2.8b}");
    CHECK_ROUND_TRIP(page, 48, "ld3", "st3", "{v0.4s-v2.4s}");
    CHECK_ROUND_TRIP(page, 32, "ld4", "st4", "{v0.2s-v3.2s}");
    CHECK_ROUND_TRIP(page, 1, "ld1", "st1", "{v0.b}[0]");
    CHECK_ROUND_TRIP(page, 3, "ld3", "st3", "{v0.b-v2.b}[9]");
    CHECK_ROUND_TRIP(page, 2, "ld1", "st1", "{v0.h}[0]");
    CHECK_ROUND_TRIP(page, 4, "ld2", "st2", "{v0.h-v1.h}[7]");
    CHECK_ROUND_TRIP(page, 12, "ld3", "st3", "{v0.s-v2.s}[3]");
    CHECK_ROUND_TRIP(page, 8, "ld1", "st1", "{v0.d}[1]");
}

TEST(replicating_reads_one_element)
{
    uint8_t *last = lone_page() + PAGE - 1;
    uint64_t high;

    *last = 0x5a;
    __asm__ volatile("ld1r {v0.16b}, [%1]\n mov %0, v0.d[1]" : "=r"(high) : "r"(last) : "v0", "memory");
    CHECK_EQ(high, 0x5a5a5a5a5a5a5a5a);
}

static void skip_instruction(int number, siginfo_t *info, void *context)
{
    (void)number;
    (void)info;
    ((ucontext_t *)context)->uc_mcontext.pc += 4;
}

static void skip_faults(void)
{
    CHECK_EQ(sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = skip_instruction, .sa_flags = SA_SIGINFO }, NULL),
             0);
}

TEST(a_load_that_faults_part_way_writes_no_register)
{
    uint8_t *start = lone_page() + PAGE - 32, *base = start;
    uint64_t first;

    skip_faults();
    __asm__ volatile("movi v0.16b, #7\n ld1 {v0.16b-v3.16b}, [%1], #64\n fmov %0, d0"
                     : "=r"(first), "+r"(base)
                     :
                     : "v0", "v1", "v2", "v3", "memory");
    CHECK_EQ(first, 0x0707070707070707);
    CHECK_EQ(base, start);
}

/* The two reversals cancel, so the second reads what V0 held before the first, and before the handler ran. */
TEST(a_fault_between_shuffles_that_cancel_loses_nothing)
{
    uint8_t *unmapped = lone_page() + PAGE;
    uint64_t value = 0x0102030405060708;

    skip_faults();
    __asm__ volatile("fmov d0, %0\n rev64 v0.16b, v0.16b\n ldr q1, [%1]\n rev64 v0.16b, v0.16b\n fmov %0, d0"
                     : "+r"(value)
                     : "r"(unmapped)
                     : "v0", "v1", "memory");
    CHECK_EQ(value, 0x0102030405060708);
}

/* The instruction before the write saturates, and the one after it does not. */
TEST(clearing_qc_between_saturating_instructions_lasts)
{
    uint64_t before, after;

    __asm__ volatile("dup v0.16b, %w2\n uqadd v1.16b, v0.16b, v0.16b\n mrs %0, fpsr\n"
                     "msr fpsr, xzr\n uqsub v1.16b, v0.16b, v0.16b\n mrs %1, fpsr"
                     : "=&r"(before), "=r"(after)
                     : "r"(getpid() | 0x80)
                     : "v0", "v1");
    CHECK_EQ(before & FPSR_QC, FPSR_QC);
    CHECK_EQ(after, 0);
}

#define EACH_X "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30"

/* Exits with 0 if the results are right. With no access in between, the first results need never reach a register. */
static void use_every_register_twice(void)
{
    __asm__ volatile(".irp n," EACH_X "\n mov x\\n, #1\n .endr\n"
                     ".irp n," EACH_X ",31\n movi v\\n\\().4s, #1\n .endr\n"
                     "adr x30, 1f\n br x30\n 1:\n"
                     ".irp n," EACH_X ",31\n sqadd v\\n\\().4s, v\\n\\().4s, v\\n\\().4s\n .endr\n"
                     ".irp n," EACH_X "\n add x\\n, x\\n, x\\n\n .endr\n"
                     ".irp n," EACH_X ",31\n sqrshl v\\n\\().4s, v\\n\\().4s, v\\n\\().4s\n .endr\n"
                     ".irp n," EACH_X "\n mul x\\n, x\\n, x\\n\n .endr\n"
                     "fmov w0, s31\n sub x0, x0, x29, lsl #1\n mov x8, #94\n svc #0");
    __builtin_unreachable();
}

TEST_WITH(every_register_can_await_its_next_use_at_once, "--hot-threshold=1 --host-without=all")
{
    CHECK_EQ(status_of_child(use_every_register_twice), 0);
}
