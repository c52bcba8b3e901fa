/*
 * What the differential tester cannot show of SVE: the edges of pages, other threads, transactions, and Linux's part.
 * The expected values are from Arm's pseudocode and from Linux's Documentation/arm64/sve.rst.
 */
#include "tests/guests/htm/tme.h"
#include "tests/guests/instruction_test.h"

#include <arm_sve.h>
#include <asm/hwcap.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <ucontext.h>

enum {
    PREDICATES = 17, /* FFR is the last. */
    SVE2_HWCAPS = HWCAP2_SVE2 | HWCAP2_SVEAES | HWCAP2_SVEPMULL | HWCAP2_SVEBITPERM | HWCAP2_SVESHA3 | HWCAP2_SVESM4 |
                  HWCAP2_SVEI8MM | HWCAP2_SVEBF16,
};

#define EACH_PREDICATE(op) ".irp n, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n" op " p\\n, [%[at], \\n, mul vl]\n.endr\n"
#define ALL_PREDICATES \
    "p0", "p1", "p2", "p3", "p4", "p5", "p6", "p7", "p8", "p9", "p10", "p11", "p12", "p13", "p14", "p15", "memory"

static const uint16_t some_predicates[PREDICATES] = { 0x0001, 0x8000, 0x1234, 0xffff, 0x5555, 0xa5a5,
                                                      0x0100, 0x00ff, 0x8001, 0x1111, 0x2222, 0x4444,
                                                      0x8888, 0xfedc, 0x7fff, 0x0ff0, 0x003f };
static const uint16_t no_predicates[PREDICATES];

static inline __attribute__((always_inline)) void set_predicates(const uint16_t *from)
{
    __asm__ volatile("ldr p0, [%[at], 16, mul vl]; wrffr p0.b\n" EACH_PREDICATE("ldr")
                     :
                     : [at] "r"(from)
                     : ALL_PREDICATES);
}

static inline __attribute__((always_inline)) void get_predicates(uint16_t *to)
{
    __asm__ volatile(EACH_PREDICATE("str") "rdffr p0.b; str p0, [%[at], 16, mul vl]"
                     : "=m"(*(uint16_t(*)[PREDICATES])to)
                     : [at] "r"(to)
                     : ALL_PREDICATES);
}

static void check_predicates(const uint16_t *actual, const uint16_t *expected)
{
    for (int i = 0; i < PREDICATES; i++)
        CHECK_EQ(actual[i], expected[i]);
}

/* ---- Models ---- */

static void check_sve(bool executes, bool announces)
{
    CHECK_EQ(SIGNAL_OF("rdvl x1, #1"), executes ? 0 : SIGILL);
    CHECK_EQ(SIGNAL_OF("mul z0.s, z0.s, z0.s"), executes ? 0 : SIGILL);
    CHECK_EQ(prctl(PR_SVE_GET_VL), executes ? 16 : -1);
    CHECK_EQ(getauxval(AT_HWCAP) & HWCAP_SVE, announces ? HWCAP_SVE : 0);
    CHECK_EQ(getauxval(AT_HWCAP2) & SVE2_HWCAPS, announces ? SVE2_HWCAPS : 0);
    CHECK_EQ(READ_REGISTER("id_aa64pfr0_el1") >> 32 & 0xf, announces);
    CHECK_EQ(READ_REGISTER("id_aa64zfr0_el1"), announces ? 0x110100110021 : 0);
}

#define MODEL(name, cpu, executes, announces) \
    TEST_WITH(name, "-cpu " cpu)              \
    {                                         \
        check_sve(executes, announces);       \
    }

MODEL(the_default_executes_sve_unannounced, "default", true, false)
MODEL(the_default_can_announce_it, "default,sve=on", true, true)
MODEL(max_announces_it, "max", true, true)
MODEL(a_neoverse_n2_announces_it, "neoverse-n2", true, true)
MODEL(it_can_be_turned_off, "neoverse-n2,sve=off", false, false)
MODEL(a_neoverse_n1_lacks_it, "neoverse-n1", false, false)

static void inherit_vector_length(void)
{
    CHECK_EQ(prctl(PR_SVE_GET_VL), 16 | PR_SVE_VL_INHERIT);
}

TEST(every_valid_vector_length_becomes_128_bits)
{
    CHECK_EQ(prctl(PR_SVE_SET_VL, 16), 16);
    CHECK_EQ(prctl(PR_SVE_SET_VL, 8192 | PR_SVE_SET_VL_ONEXEC), 16);
    CHECK_EQ(prctl(PR_SVE_SET_VL, 64 | PR_SVE_VL_INHERIT), 16 | PR_SVE_VL_INHERIT);
    CHECK_EQ(status_of_child(inherit_vector_length), 0);
    CHECK_EQ(svcntb(), 16);
    CHECK_ERRNO(prctl(PR_SVE_SET_VL, 0), EINVAL);
    CHECK_ERRNO(prctl(PR_SVE_SET_VL, 24), EINVAL);
    CHECK_ERRNO(prctl(PR_SVE_SET_VL, 8192 + 16), EINVAL);
    CHECK_ERRNO(prctl(PR_SVE_SET_VL, 16 | 1 << 16), EINVAL);
}

/* ---- Signal frames ---- */

static struct sve_context *sve_record(void *context)
{
    struct _aarch64_ctx *record = (void *)((ucontext_t *)context)->uc_mcontext.__reserved;

    while (record->magic && record->magic != SVE_MAGIC)
        record = (void *)((char *)record + record->size);
    return record->magic ? (void *)record : NULL;
}

static uint16_t *predicates_in(struct sve_context *record)
{
    return (void *)((char *)record + SVE_SIG_PREGS_OFFSET(1));
}

static void (*look_at_record)(struct sve_context *record);

static void on_trap(int number, siginfo_t *info, void *context)
{
    (void)number;
    (void)info;
    ((ucontext_t *)context)->uc_mcontext.pc += 4;
    look_at_record(sve_record(context));
    __asm__ volatile("ptrue p1.b; setffr" ::: "p1");
}

/* Takes a signal with these predicates and with 7 in each byte of Z31, and checks the predicates after it. */
static void trap(const uint16_t *before, void (*look)(struct sve_context *), const uint16_t *expected)
{
    uint16_t after[PREDICATES];

    look_at_record = look;
    CHECK_EQ(sigaction(SIGTRAP, &(struct sigaction){ .sa_sigaction = on_trap, .sa_flags = SA_SIGINFO }, NULL), 0);
    set_predicates(before);
    __asm__ volatile("dup z31.b, #7; brk #0" ::: "z31", "memory");
    get_predicates(after);
    check_predicates(after, expected);
}

static void expect_whole_record(struct sve_context *record)
{
    CHECK(record);
    CHECK_EQ(record->head.size, (SVE_SIG_CONTEXT_SIZE(1) + 15) & ~15);
    CHECK_EQ(record->vl, 16);
    CHECK_EQ(((uint8_t *)record)[SVE_SIG_ZREG_OFFSET(1, 31) + 15], 7);
    check_predicates(predicates_in(record), some_predicates);
}

static void expect_no_record(struct sve_context *record)
{
    CHECK(!record);
}

static void replace_predicates(struct sve_context *record)
{
    memcpy(predicates_in(record), some_predicates, sizeof some_predicates);
}

static void cut_off_registers(struct sve_context *record)
{
    record->head.size = sizeof *record;
    memset(record + 1, 0, sizeof(struct _aarch64_ctx));
}

static void ask_for_longer_vectors(struct sve_context *record)
{
    record->vl = 32;
}

static void return_with_longer_vectors(void)
{
    trap(some_predicates, ask_for_longer_vectors, some_predicates);
}

TEST(a_signal_keeps_predicates_that_were_not_announced)
{
    trap(some_predicates, expect_whole_record, some_predicates);
    trap(no_predicates, expect_no_record, no_predicates);
}

TEST_WITH(a_handler_can_change_the_predicates, "-cpu neoverse-n2")
{
    trap(no_predicates, replace_predicates, some_predicates);
    trap(some_predicates, cut_off_registers, no_predicates);
    CHECK(dies_of(SIGSEGV, return_with_longer_vectors));
}

/* ---- The edges of pages ---- */

/* The end of a page of bytes 0, 1, 2 and so on, with this protection on the next. */
static uint8_t *end_of_page(int next)
{
    uint8_t *pages = private_pages(2);

    for (int i = 0; i < PAGE; i++)
        pages[i] = i;
    CHECK_EQ(mprotect(pages + PAGE, PAGE, next), 0);
    return pages + PAGE;
}

/* Each way of making a predicate takes its own path. Both leave the first three words active in P0. */
#define BY_WHILE "mov x1, #3; whilelo p0.s, xzr, x1\n"
#define BY_COMPARISON "ptrue p0.s; index z0.s, #0, #1; cmplo p0.s, p0/z, z0.s, #3\n"

TEST(inactive_elements_do_not_fault)
{
    uint8_t *end = end_of_page(PROT_NONE);

    CHECK_EQ(SIGNAL_WITH(BY_WHILE "ld1w z0.s, p0/z, [x0]; st1w z0.s, p0, [x0]", end - 12), 0);
    CHECK_EQ(SIGNAL_WITH(BY_COMPARISON "ld1w z0.s, p0/z, [x0]; st1w z0.s, p0, [x0]", end - 12), 0);
    CHECK_EQ(SIGNAL_WITH(BY_WHILE "st3w {z0.s-z2.s}, p0, [x0]", end - 36), 0);
    CHECK_EQ(SIGNAL_WITH(BY_WHILE "index z0.s, #0, #1; st1w z0.s, p0, [x0, z0.s, uxtw #2]", end - 12), 0);
    CHECK_EQ(SIGNAL_WITH("pfalse p0.b; ld1b z0.b, p0/z, [x0]; ld1rd z0.d, p0/z, [x0]; st1d z0.d, p0, [x0]", 0), 0);
}

TEST(a_fault_has_the_address_of_the_first_active_byte_that_faults)
{
    uint8_t *end = end_of_page(PROT_NONE);

    CHECK_EQ(SIGNAL_WITH(BY_WHILE "ld1w z0.s, p0/z, [x0]", end - 8), SIGSEGV);
    CHECK_EQ(last_signal.si_addr, end);
    CHECK_EQ(SIGNAL_WITH("mov x1, #2; whilegt p0.s, x1, xzr; st1w z0.s, p0, [x0]", end - 4), SIGSEGV);
    CHECK_EQ(last_signal.si_addr, end + 4);
    CHECK_EQ(SIGNAL_WITH(BY_COMPARISON "st1w z0.s, p0, [x0]", end - 8), SIGSEGV);
    CHECK_EQ(last_signal.si_addr, end);
}

static uint64_t loaded_count(void)
{
    return svcntp_b8(svptrue_b8(), svrdffr());
}

TEST(a_first_fault_load_stops_before_a_page_that_faults)
{
    const uint8_t *end = end_of_page(PROT_NONE);

    for (int left = 1; left <= 16; left++) {
        svsetffr();
        svuint8_t bytes = svldff1(svptrue_b8(), end - left);
        CHECK_EQ(loaded_count(), left);
        CHECK_EQ(svlastb(svwhilelt_b8(0, left), bytes), 0xff);
    }
    CHECK_EQ(SIGNAL_WITH("ptrue p0.b; ldff1b z0.b, p0/z, [x0]", end), SIGSEGV);
}

TEST(a_first_fault_load_starts_at_its_first_active_element)
{
    const uint8_t *end = end_of_page(PROT_NONE);

    svsetffr();
    svuint8_t bytes = svldff1(svnot_z(svptrue_b8(), svwhilelt_b8(0, 10)), end - 12);
    CHECK_EQ(loaded_count(), 12);
    CHECK_EQ(svaddv(svwhilelt_b8(0, 12), bytes), 0xfe + 0xff);
}

TEST(a_non_fault_load_never_faults)
{
    const uint8_t *end = end_of_page(PROT_NONE);
    const struct {
        const uint8_t *address;
        uint64_t count;
    } loads[] = { { end - 16, 16 }, { end - 5, 5 }, { end, 0 }, { NULL, 0 }, { end + (1UL << 50), 0 } };

    for (size_t i = 0; i < sizeof loads / sizeof *loads; i++) {
        svsetffr();
        svuint8_t bytes = svldnf1(svptrue_b8(), loads[i].address);
        CHECK_EQ(loaded_count(), loads[i].count);
        CHECK(!loads[i].count || svlastb(svwhilelt_b8(0UL, loads[i].count), bytes) == 0xff);
    }
}

TEST(a_first_fault_gather_stops_at_the_element_that_would_fault)
{
    const uint32_t *end = (void *)end_of_page(PROT_NONE);

    svsetffr();
    svuint32_t words = svldff1_gather_offset(svptrue_b32(), end, svdupq_s32(-4, -8, -2, -12));
    CHECK_EQ(loaded_count(), 8);
    CHECK_EQ(svlastb(svwhilelt_b32(0, 2), words), 0xfbfaf9f8);
}

/* The length is volatile, so that the calls are really made. */
TEST_WITH(the_c_library_works_when_it_is_told_of_sve, "-cpu neoverse-n2")
{
    uint8_t *end = end_of_page(PROT_NONE), copy[200];

    for (volatile size_t length = 1; length < sizeof copy; length++) {
        memset(copy, 0, sizeof copy);
        memcpy(copy, end - length, length);
        CHECK(copy[0] == (uint8_t)-length && copy[length - 1] == 0xff && copy[length] == 0);
    }
}

/* ---- Other threads ---- */

enum {
    TURNS = 200000
};

static _Alignas(16) volatile uint32_t counters[4];

/* Thread 0 counts in the last word, while the others' vectors cover it with an inactive element. */
static void count_beside_vectors(int index)
{
    for (int turn = 0; turn < TURNS; turn++) {
        if (index == 0)
            counters[3]++;
        else
            __asm__ volatile(BY_WHILE "st1w z0.s, p0, [%0]\n" BY_COMPARISON "st1w z0.s, p0, [%0]"
                             :
                             : "r"(counters)
                             : "x1", "z0", "p0", "cc", "memory");
    }
}

TEST(an_inactive_element_is_not_written_back)
{
    run_threads(2, count_beside_vectors);
    CHECK_EQ(counters[3], TURNS);
}

/* ---- Transactions ---- */

TEST(a_failed_transaction_restores_the_predicates)
{
    uint16_t after[PREDICATES];

    set_predicates(some_predicates);
    uint64_t status = TRANSACTION(set_predicates(no_predicates); __tcancel(1));
    get_predicates(after);
    CHECK_EQ(status, CANCELLED | 1);
    check_predicates(after, some_predicates);
}

static void store_every_way(uint32_t *words)
{
    svst1(svptrue_b32(), words, svdup_u32(1));
    svst1(svwhilelt_b32(0, 3), words + 14, svdup_u32(2)); /* Across two granules. */
    svst1_scatter_index(svwhilelt_b32(0, 2), words, svindex_u32(20, 30), svld1(svwhilelt_b32(0, 2), words + 16));
}

TEST(stores_in_a_transaction_take_effect_only_with_it)
{
    static const uint32_t none[64], all[64] = { 1, 1, 1, 1, [14] = 2, 2, 2, [20] = 2 };
    uint32_t *words = private_pages(1);

    CHECK_EQ(TRANSACTION(store_every_way(words); __tcancel(1)), CANCELLED | 1);
    CHECK_EQ(memcmp(words, none, sizeof none), 0);
    CHECK_EQ(TRANSACTION(store_every_way(words)), COMMITTED);
    CHECK_EQ(memcmp(words, all, sizeof all), 0);
}

TEST(only_a_fault_of_an_active_element_fails_a_transaction)
{
    uint8_t *end = end_of_page(PROT_NONE);

    CHECK_EQ(TRANSACTION(svst1(svwhilelt_b8(0, 5), end - 5, svldff1(svptrue_b8(), end - 9))), COMMITTED);
    CHECK_EQ(end[-1], 0xfb);
    CHECK_EQ(TRANSACTION(svst1(svwhilelt_b8(0, 6), end - 5, svdup_u8(0))), FORBIDDEN);
    CHECK_EQ(end[-1], 0xfb);
}

static _Alignas(GRANULE) struct {
    uint32_t first[GRANULE / 4], second[GRANULE / 4];
} pair;
static atomic_bool writer_is_done;

/* The writer keeps `second` no greater than `first`, and at most one behind. */
static void write_or_watch_pair(int index)
{
    svbool_t some = svwhilelt_b32(0, 3);

    for (uint32_t turn = 1; index == 0 && turn < TURNS; turn++) {
        svst1(some, pair.first, svdup_u32(turn));
        atomic_thread_fence(memory_order_release);
        svst1(some, pair.second, svdup_u32(turn));
        atomic_thread_fence(memory_order_release);
    }
    if (index == 0)
        writer_is_done = true;
    while (!writer_is_done) {
        uint32_t first = 0, second = 0;
        if (TRANSACTION(first = svmaxv(some, svld1(some, pair.first)); idle(20);
                        second = svminv(some, svld1(some, pair.second))) == COMMITTED)
            CHECK(first - second <= 1);
    }
}

TEST(partial_stores_conflict_with_a_transaction)
{
    run_threads(2, write_or_watch_pair);
}
