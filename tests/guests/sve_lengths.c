/*
 * What the differential tester cannot show of vectors longer than 128 bits: how their length is chosen, and their part
 * in signals, threads and transactions. The expected values are from Linux's Documentation/arch/arm64/sve.rst and
 * asm/sigcontext.h, and for -cpu from QEMU's manual.
 */
#include "tests/guests/linux_test.h"

#include <sys/auxv.h>
#include <sys/prctl.h>
#include <ucontext.h>

enum {
    MOST_BYTES = 256
};

/* Not an intrinsic, whose value the compiler would keep across a change. */
static long vector_bytes(void)
{
    long bytes;
    __asm__ volatile("rdvl %0, #1" : "=r"(bytes) : : "memory");
    return bytes;
}

static long granted(long bytes)
{
    long result = prctl(PR_SVE_SET_VL, bytes);
    CHECK_EQ(vector_bytes(), result);
    CHECK_EQ(prctl(PR_SVE_GET_VL), result);
    return result;
}

/* ---- Choosing a length ---- */

TEST_WITH(max_starts_short_and_grants_every_length, "-cpu max")
{
    CHECK_EQ(vector_bytes(), 16);
    for (long bytes = MOST_BYTES; bytes > 0; bytes -= 16)
        CHECK_EQ(granted(bytes), bytes);
    CHECK_EQ(granted(8192), MOST_BYTES);
}

TEST_WITH(a_length_brings_the_shorter_powers_of_two, "-cpu default,sve640=on")
{
    CHECK_EQ(vector_bytes(), 64);
    CHECK_STRING(contents_of("/proc/sys/abi/sve_default_vector_length"), "64\n");
    CHECK_EQ(granted(MOST_BYTES), 80);
    CHECK_EQ(granted(48), 32);
}

static void check_own_length(int index)
{
    CHECK_EQ(vector_bytes(), 48);
    for (int turn = 0; turn < 100; turn++)
        CHECK_EQ(granted(16 * (index + 1)), 16 * (index + 1));
}

static void check_child(void)
{
    CHECK_EQ(vector_bytes(), 48);
}

TEST_WITH(threads_and_children_inherit_a_length_of_their_own, "-cpu max")
{
    granted(48);
    run_threads(4, check_own_length);
    CHECK_EXITS(status_of_child(check_child), 0);
    CHECK_EQ(vector_bytes(), 48);
}

TEST_WITH(exec_keeps_a_length_only_if_asked, "-cpu max,sve-max-vq=8")
{
    const char *step = role() ? role() : "start";

    if (strcmp(step, "start") == 0) {
        granted(32);
        exec_again("reset");
    } else if (strcmp(step, "reset") == 0) {
        CHECK_EQ(prctl(PR_SVE_SET_VL, 96 | PR_SVE_SET_VL_ONEXEC), 96);
        CHECK_EQ(vector_bytes(), 64);
        exec_again("once");
    } else if (strcmp(step, "once") == 0) {
        CHECK_EQ(prctl(PR_SVE_GET_VL), 96);
        exec_again("reset again");
    } else if (strcmp(step, "reset again") == 0) {
        CHECK_EQ(vector_bytes(), 64);
        CHECK_EQ(prctl(PR_SVE_SET_VL, 16 | PR_SVE_VL_INHERIT), 16 | PR_SVE_VL_INHERIT);
        exec_again("inherited");
    }
    CHECK_EQ(prctl(PR_SVE_GET_VL), 16 | PR_SVE_VL_INHERIT);
    CHECK_EQ(vector_bytes(), 16);
    if (strcmp(step, "inherited") == 0)
        exec_again("inherited again");
}

/* ---- Registers ---- */

#define SET_REGISTERS "index z9.b, #0, #1; ptrue p3.h\n"
#define SPOIL_REGISTERS "dup z9.b, #-1; pfalse p3.b\n"
#define STORE_REGISTERS "str z9, [%[z]]; str p3, [%[p]]\n"
#define REGISTER_OPERANDS [z] "r"(z), [p] "r"(p) : "z9", "p3", "x9", "memory"

static uint8_t z[MOST_BYTES], p[MOST_BYTES / 8];

/* SET_REGISTERS has made the first bytes of Z9 and their bits of P3. The others are zero. */
static void check_registers(const uint8_t *vector, long vector_kept, const uint8_t *predicate, long predicate_kept)
{
    for (long i = 0; i < vector_bytes(); i++) {
        CHECK_EQ(vector[i], i < vector_kept ? i : 0);
        CHECK_EQ(predicate[i / 8], i < predicate_kept ? 0x55 : 0);
    }
}

static void at_each_length(void (*body)(long bytes))
{
    for (long bytes = 16; bytes <= MOST_BYTES; bytes += 16)
        body(granted(bytes));
}

static void (*edit_record)(struct sve_context *record);

static void on_trap(int number, siginfo_t *info, void *untyped_context)
{
    ucontext_t *context = untyped_context;
    struct _aarch64_ctx *head = (void *)context->uc_mcontext.__reserved;
    long bytes = vector_bytes(), quadwords = bytes / 16;
    bool has_extra = false;

    (void)number;
    while (head->magic != SVE_MAGIC) {
        CHECK(head->magic != 0);
        has_extra |= head->magic == EXTRA_MAGIC;
        head = head->magic == EXTRA_MAGIC ? (void *)((struct extra_context *)head)->datap : (char *)head + head->size;
    }
    struct sve_context *record = (void *)head;
    CHECK_EQ(has_extra, bytes > 96);
    CHECK_EQ(record->vl, bytes);
    CHECK_EQ(head->size, (SVE_SIG_CONTEXT_SIZE(quadwords) + 15) & -16);
    CHECK((char *)head + head->size <= (char *)context->uc_mcontext.sp);
    CHECK(context->uc_mcontext.sp - (uintptr_t)info <= getauxval(AT_MINSIGSTKSZ));
    check_registers((uint8_t *)head + SVE_SIG_ZREG_OFFSET(quadwords, 9), bytes,
                    (uint8_t *)head + SVE_SIG_PREG_OFFSET(quadwords, 3), bytes);
    context->uc_mcontext.pc += 4;
    if (edit_record)
        edit_record(record);
    __asm__ volatile(SPOIL_REGISTERS ::: "z9", "p3");
}

static void trap(void)
{
    on_signal(SIGTRAP, 0, on_trap);
    __asm__ volatile(SET_REGISTERS "brk #0\n" STORE_REGISTERS : : REGISTER_OPERANDS);
}

static void keep_across_trap(long bytes)
{
    trap();
    check_registers(z, bytes, p, bytes);
}

TEST_WITH(signal_frames_hold_whole_registers, "-cpu max")
{
    at_each_length(keep_across_trap);
}

static void drop_registers(struct sve_context *record)
{
    record->head.size = sizeof *record;
    memset(record + 1, 0, sizeof record->head);
}

TEST_WITH(a_frame_without_registers_keeps_128_bits, "-cpu max,sve512=on")
{
    edit_record = drop_registers;
    trap();
    check_registers(z, 16, p, 0);
}

static void change_length(struct sve_context *record)
{
    record->vl = 16;
}

TEST_WITH(a_frame_of_another_length_is_refused, "-cpu max,sve512=on")
{
    edit_record = change_length;
    CHECK_KILLED(status_of_child(trap), SIGSEGV);
}

/* Each turn first commits often enough for a short engine to be tried, where there is one. */
static void roll_back(long bytes)
{
    for (int i = 0; i < 10; i++)
        __asm__ volatile("1: tstart x9; cbnz x9, 1b; strb wzr, %0; tcommit" : "=Q"(z[0]) : : "x9");
    __asm__ volatile(SET_REGISTERS "tstart x9; cbnz x9, 1f\n" SPOIL_REGISTERS "tcancel #1\n1:" STORE_REGISTERS
                     :
                     : REGISTER_OPERANDS);
    check_registers(z, bytes, p, bytes);
    __asm__ volatile(SET_REGISTERS "tstart x9; cbnz x9, 1f; movi v9.4s, #1; tcancel #1\n1:" STORE_REGISTERS
                     :
                     : REGISTER_OPERANDS);
    check_registers(z, bytes, p, bytes);
    __asm__ volatile(SET_REGISTERS "1: tstart x9; cbnz x9, 1b; mov v9.16b, v9.16b; tcommit\n" STORE_REGISTERS
                     :
                     : REGISTER_OPERANDS);
    check_registers(z, 16, p, bytes);
}

TEST_WITH(transactions_roll_back_whole_registers, "-cpu max,sve-max-vq=16")
{
    at_each_length(roll_back);
}
