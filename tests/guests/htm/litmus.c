/*
 * Litmus tests for --weak-memory. Each verdict is derived from the definition of ordered-before in the Arm Architecture
 * Reference Manual, section B2.3, as herdtools7's aarch64.cat states it; the headings name the rule. No tool or
 * hardware has confirmed them. Those for transactions follow Chong, Sorensen and Wickerson (PLDI 2018).
 *
 * An allowed outcome must show, so that the forbidden one beside it is known to be within reach.
 */
#define SUITE_OPTIONS "-cpu max --weak-memory --schedule=1 --tx-fail=0"
#include "tests/guests/guest_test.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>

enum {
    ROUNDS = 1000
};

typedef struct Pair {
    uint64_t first, second;
} Pair;

/* Each round has locations of its own. */
static struct {
    _Alignas(64) uint64_t value;
} cells[ROUNDS][3];
static Pair results[ROUNDS][2];
static Pair (*sides[2])(int round);
static atomic_int rounds_begun[2];

static void play(int side)
{
    for (int round = 0; round < ROUNDS; round++) {
        atomic_store(&rounds_begun[side], round + 1);
        while (atomic_load(&rounds_begun[!side]) <= round)
            sched_yield();
        /* So that either side may go first. */
        if (round % 3 == side)
            sched_yield();
        results[round][side] = sides[side](round);
    }
}

/* X0, X1 and X2 point to x, y and z; X3 is 1; X4 and X5 are the results; X6 to X9 start at zero. */
#define SIDE(name, code)                                                                                             \
    static Pair name(int round)                                                                                      \
    {                                                                                                                \
        Pair out;                                                                                                    \
        __asm__ volatile("mov x0, %2; add x1, x0, 64; add x2, x0, 128; mov x3, 1; mov x4, 0; mov x5, 0; mov x6, 0;"  \
                         "mov x7, 0; mov x8, 0; mov x9, 0;" code "; mov %0, x4; mov %1, x5"                          \
                         : "=r"(out.first), "=r"(out.second)                                                         \
                         : "r"(cells[round])                                                                         \
                         : "x0", "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "v0", "v1", "p0", "p1", "cc", \
                           "memory");                                                                                \
        return out;                                                                                                  \
    }

enum {
    FORBIDDEN,
    ALLOWED
};

/* The outcome is an expression in the sides' results, a and b, and the final x and y. */
#define LITMUS(name, verdict, code_a, code_b, outcome)             \
    SIDE(name##_a, code_a)                                         \
    SIDE(name##_b, code_b)                                         \
    TEST(name)                                                     \
    {                                                              \
        int seen = 0;                                              \
        sides[0] = name##_a;                                       \
        sides[1] = name##_b;                                       \
        run_threads(2, play);                                      \
        for (int i = 0; i < ROUNDS; i++) {                         \
            Pair a = results[i][0], b = results[i][1];             \
            uint64_t x = cells[i][0].value, y = cells[i][1].value; \
            (void)a, (void)b, (void)x, (void)y;                    \
            seen += (outcome);                                     \
        }                                                          \
        if ((seen > 0) != (verdict))                               \
            FAIL("%s in %d of %d rounds", #outcome, seen, ROUNDS); \
    }

/* Message passing: the reader finds the flag y in X4, and yet not the data x in X5. */
#define MESSAGE(name, verdict, writer, reader) LITMUS(name, verdict, writer, reader, b.first == 1 && b.second == 0)
#define WRITER(name, verdict, code) MESSAGE(name, verdict, code, "ldar x4, [x1]; ldr x5, [x0]")
#define READER(name, verdict, code) MESSAGE(name, verdict, "str x3, [x0]; stlr x3, [x1]", code)
/* The same, with code that leads from X4 to a zero in X6, which the second load adds to its address. */
#define CHAIN(name, verdict, code) READER(name, verdict, "ldr x4, [x1];" code "; ldr x5, [x0, x6]")
/* Store buffering: each side writes at X0 and then reads from X1, and neither sees the other. */
#define CROSSING(name, verdict, code) \
    LITMUS(name, verdict, code, "mov x9, x0; mov x0, x1; mov x1, x9;" code, a.first == 0 && b.first == 0)
/* The reader finds the flag and then stores 2 at x, which the writer's earlier store overwrites. */
#define OVERWRITE(name, verdict, code) \
    LITMUS(name, verdict, "str x3, [x0]; stlr x3, [x1]", "mov x9, 2; ldr x4, [x1];" code, b.first == 1 && x == 1)

/* Barrier-ordered-before */
WRITER(plain_stores, ALLOWED, "str x3, [x0]; str x3, [x1]")
WRITER(store_barrier, FORBIDDEN, "str x3, [x0]; dmb ishst; str x3, [x1]")
WRITER(load_barrier_between_stores, ALLOWED, "str x3, [x0]; dmb ishld; str x3, [x1]")
WRITER(release_comes_too_early, ALLOWED, "stlr x3, [x0]; str x3, [x1]")
WRITER(releasing_swap, FORBIDDEN, "str x3, [x0]; swpl x3, x6, [x1]")
WRITER(acquiring_swap, ALLOWED, "str x3, [x0]; swpa x3, x6, [x1]")
WRITER(releasing_maximum, FORBIDDEN, "str x3, [x0]; stumaxl x3, [x1]")
WRITER(releasing_pair_swap, FORBIDDEN, "str x3, [x0]; mov x8, 1; caspl x6, x7, x8, x9, [x1]")
WRITER(plain_pair_swap, ALLOWED, "str x3, [x0]; mov x8, 1; casp x6, x7, x8, x9, [x1]")
WRITER(releasing_exclusive, FORBIDDEN, "str x3, [x0]; 1: ldxr x6, [x1]; stlxr w6, x3, [x1]; cbnz w6, 1b")
WRITER(plain_exclusive, ALLOWED, "str x3, [x0]; 1: ldxr x6, [x1]; stxr w6, x3, [x1]; cbnz w6, 1b")
READER(plain_loads, ALLOWED, "ldr x4, [x1]; ldr x5, [x0]")
READER(load_barrier, FORBIDDEN, "ldr x4, [x1]; dmb ishld; ldr x5, [x0]")
READER(store_barrier_between_loads, ALLOWED, "ldr x4, [x1]; dmb ishst; ldr x5, [x0]")
READER(weak_acquire, FORBIDDEN, "ldapr x4, [x1]; ldr x5, [x0]")
READER(acquiring_exclusive_pair, FORBIDDEN, "ldaxp x4, x6, [x1]; ldr x5, [x0]")
READER(acquiring_failed_swap, FORBIDDEN, "mov x4, 7; casa x4, x3, [x1]; ldr x5, [x0]")
READER(plain_atomic, ALLOWED, "ldadd xzr, x4, [x1]; ldr x5, [x0]")
CROSSING(store_then_load, ALLOWED, "str x3, [x0]; ldr x4, [x1]")
CROSSING(full_barrier, FORBIDDEN, "str x3, [x0]; dmb ish; ldr x4, [x1]")
CROSSING(two_half_barriers, ALLOWED, "str x3, [x0]; dmb ishst; dmb ishld; ldr x4, [x1]")
CROSSING(store_synchronisation, FORBIDDEN, "str x3, [x0]; dsb ishst; ldr x4, [x1]")
CROSSING(release_then_acquire, FORBIDDEN, "stlr x3, [x0]; ldar x4, [x1]")
CROSSING(release_then_weak_acquire, ALLOWED, "stlr x3, [x0]; ldapr x4, [x1]")
CROSSING(atomic_with_both_orderings, FORBIDDEN, "swpal x3, x6, [x0]; ldr x4, [x1]")
CROSSING(exclusives_with_both, ALLOWED, "1: ldaxr x6, [x0]; stlxr w6, x3, [x0]; cbnz w6, 1b; ldr x4, [x1]")
LITMUS(two_stores_each, ALLOWED, "mov x6, 2; str x3, [x0]; str x6, [x1]", "mov x6, 2; str x3, [x1]; str x6, [x0]",
       x == 1 && y == 1)

/* Dependency-ordered-before */
CHAIN(address_that_cancels, FORBIDDEN, "eor x6, x4, x4")
CHAIN(address_masked_by_a_known_zero, FORBIDDEN, "mov x7, 0; and x6, x4, x7")
CHAIN(address_that_folds_to_itself, FORBIDDEN, "madd x6, x4, xzr, x6")
CHAIN(address_overwritten, ALLOWED, "eor x6, x4, x4; mov x6, 0")
CHAIN(address_through_the_carry, FORBIDDEN, "cmp x4, 9; adc x6, xzr, xzr")
CHAIN(address_through_nzcv, FORBIDDEN, "cmp x4, 9; mrs x6, nzcv; and x6, x6, 1")
CHAIN(address_through_a_vector, FORBIDDEN, "fmov d0, x4; eor v1.16b, v0.16b, v0.16b; fmov x6, d1")
CHAIN(address_through_floats, FORBIDDEN, "ucvtf d0, x4; fsub d1, d0, d0; fcvtzu x6, d1")
CHAIN(address_through_fpsr, FORBIDDEN, "ucvtf d0, x4; fsqrt d0, d0; mrs x6, fpsr; and x6, x6, 64")
CHAIN(address_through_a_predicate, FORBIDDEN, "whilelo p0.b, x4, xzr; cntp x6, p0, p0.b")
CHAIN(address_through_memory, FORBIDDEN, "eor x7, x4, x4; str x7, [x2]; ldr x6, [x2]")
CHAIN(address_through_a_written_back_base, FORBIDDEN, "eor x7, x4, x4; ld1 {v0.8b}, [x0], x7")
CHAIN(address_across_blocks, FORBIDDEN, "eor x7, x4, x4; b 1f; 1: mov x6, x7")
CHAIN(address_selected, FORBIDDEN, "eor x7, x4, x4; cmp x3, 1; csel x6, x7, x8, eq")
CHAIN(address_not_selected, ALLOWED, "eor x7, x4, x4; cmp x3, 1; csel x6, x7, x8, ne")
CHAIN(address_picked, ALLOWED, "cmp x4, 1; csel x6, x7, x8, eq")
CHAIN(branch, ALLOWED, "cbz x4, 1f; 1: nop")
CHAIN(lone_isb, ALLOWED, "isb")
CHAIN(branch_and_isb, FORBIDDEN, "cbz x4, 1f; 1: isb")
CHAIN(flags_branch_and_isb, FORBIDDEN, "cmp x4, 0; b.eq 1f; 1: isb")
CHAIN(other_address_and_isb, FORBIDDEN, "eor x7, x4, x4; ldr x7, [x2, x7]; isb")
READER(base_written_back_after_a_load, ALLOWED, "ldr x4, [x1], -64; ldr x5, [x1]")
READER(address_from_a_vector_load, FORBIDDEN, "ldr q0, [x1]; fmov x4, d0; eor x6, x4, x4; ldr x5, [x0, x6]")
OVERWRITE(independent_store, ALLOWED, "str x9, [x0]")
OVERWRITE(dependent_data, FORBIDDEN, "eor x6, x4, x4; add x9, x9, x6; str x9, [x0]")
OVERWRITE(picked_data, FORBIDDEN, "cmp x4, 1; csel x9, x9, x9, eq; str x9, [x0]")
OVERWRITE(picked_float, FORBIDDEN, "fmov d0, x9; cmp x4, 1; fcsel d0, d0, d0, eq; str d0, [x0]")
OVERWRITE(store_after_a_branch, FORBIDDEN, "tbz x4, 0, 1f; 1: str x9, [x0]")
OVERWRITE(store_after_an_indirect_branch, FORBIDDEN,
          "adr x6, 1f; eor x7, x4, x4; add x6, x6, x7; br x6; 1: str x9, [x0]")
OVERWRITE(store_after_another_address, FORBIDDEN, "eor x6, x4, x4; str x3, [x2, x6]; str x9, [x0]")
OVERWRITE(store_after_other_data, ALLOWED, "str x4, [x2]; str x9, [x0]")

/* Load buffering: the first side loads x into X4 and stores to y, and yet finds what the other then stored at x. */
#define ANSWER "mov x9, -2; ldar x4, [x1]; str x9, [x0]"
#define BUFFERING(name, verdict, code) LITMUS(name, verdict, code, ANSWER, a.first == -2UL && b.first == 1)
BUFFERING(store_passes_a_load, ALLOWED, "ldr x4, [x0]; str x3, [x1]")
BUFFERING(atomic_passes_a_load, ALLOWED, "ldr x4, [x0]; stadd x3, [x1]")
BUFFERING(store_passes_a_signed_load, ALLOWED, "ldrsh x4, [x0]; str x3, [x1]")
BUFFERING(store_passes_a_pair, ALLOWED, "ldp q0, q1, [x0]; str x3, [x1]; fmov x4, d0")
BUFFERING(store_passes_a_computation, ALLOWED, "ldr x6, [x0]; add x6, x6, x3; mov x7, x6; sub x4, x7, 1; str x3, [x1]")
BUFFERING(store_passes_a_copy, ALLOWED, "ldr x6, [x0]; str x6, [x2]; mov x6, 0; str x3, [x1]; ldr x4, [x2]")
BUFFERING(release_after_a_load, FORBIDDEN, "ldr x4, [x0]; stlr x3, [x1]")
BUFFERING(store_after_an_acquire, FORBIDDEN, "ldapr x4, [x0]; str x3, [x1]")
BUFFERING(store_after_a_load_barrier, FORBIDDEN, "ldr x4, [x0]; dmb ishld; str x3, [x1]")
BUFFERING(store_of_the_computation, FORBIDDEN, "ldr x4, [x0]; eor x6, x4, x4; add x6, x6, 1; str x6, [x1]")
BUFFERING(store_through_the_computation, FORBIDDEN, "ldr x4, [x0]; eor x6, x4, x4; add x6, x6, x1; str x3, [x6]")
BUFFERING(store_after_a_test, FORBIDDEN, "ldr x4, [x0]; add x6, x4, 1; cmp x6, 7; b.eq 1f; 1: str x3, [x1]")
BUFFERING(store_after_a_fenced_copy, FORBIDDEN, "ldr x4, [x0]; str x4, [x2]; dmb ishst; str x3, [x1]")
BUFFERING(store_of_the_copy, FORBIDDEN,
          "ldr x4, [x0]; str x4, [x2]; ldr x6, [x2]; orr x6, x6, 1; and x6, x6, 1;"
          "str x6, [x1]")
/* However late the load, all that is derived from it agrees with it. */
#define AGREEING(name, code) LITMUS(name, FORBIDDEN, code, ANSWER, a.first != a.second)
AGREEING(late_value_in_a_shifted_sum, "ldr x4, [x0]; add x6, x7, x4, lsl 1; str x3, [x1]; asr x5, x6, 1")
AGREEING(late_value_in_a_vector, "ldr x4, [x0]; fmov d0, x4; str x3, [x1]; fmov x5, d0")
AGREEING(late_value_stored_twice, "ldr x4, [x0]; stp x4, x4, [x2]; str x3, [x1]; ldr x5, [x2, 8]")
AGREEING(late_value_read_back, "ldr x4, [x0]; str x4, [x2]; ldr x5, [x2]; str x3, [x1]")
AGREEING(late_value_in_a_long_chain, "ldr x4, [x0]; mov x5, x4; .rept 20; neg x5, x5; .endr; str x3, [x1]")
READER(failed_swap, ALLOWED, "ldr x4, [x1]; mov x5, 7; cas x5, x3, [x0]")
READER(failed_swap_after_an_acquire, FORBIDDEN, "ldar x4, [x1]; mov x5, 7; cas x5, x3, [x0]")

/* SVE */
WRITER(scalable_store, ALLOWED, "ptrue p0.d, vl1; mov z0.d, 1; st1d z0.d, p0, [x0]; str x3, [x1]")
READER(scalable_load, ALLOWED, "ptrue p0.d, vl1; ldr x4, [x1]; ld1d z0.d, p0/z, [x0]; fmov x5, d0")
READER(dependent_gather, FORBIDDEN,
       "ptrue p0.d, vl1; ld1d z1.d, p0/z, [x1]; fmov x4, d1; eor z1.d, z1.d, z1.d; ld1d z0.d, p0/z, [x0, z1.d];"
       "fmov x5, d0")

/* Coherence, and single-copy atomicity with mixed sizes */
MESSAGE(one_location_read_twice, FORBIDDEN, "str x3, [x0]", "ldr x4, [x0]; ldr x5, [x0]")
MESSAGE(byte_then_its_word, FORBIDDEN, "strb w3, [x0]", "ldrb w4, [x0]; ldr x5, [x0]")
MESSAGE(halves_of_one_store, ALLOWED, "mov x6, 0x100000001; str x6, [x0]", "ldr w4, [x0]; ldr w5, [x0, 4]")
MESSAGE(ordered_halves_of_one_store, FORBIDDEN, "mov x6, 0x100000001; str x6, [x0]", "ldar w4, [x0]; ldr w5, [x0, 4]")
LITMUS(word_of_two_stores, ALLOWED, "str w3, [x0]; str w3, [x0, 4]", "ldr x4, [x0]", b.first == 1UL << 32)
LITMUS(word_of_two_ordered_stores, FORBIDDEN, "str w3, [x0]; dmb st; str w3, [x0, 4]", "ldr x4, [x0]",
       b.first == 1UL << 32)

/* Atomicity */
LITMUS(lost_increment, FORBIDDEN, "stadd x3, [x0]", "1: ldxr x6, [x0]; add x6, x6, 1; stxr w7, x6, [x0]; cbnz w7, 1b",
       x != 2)
LITMUS(store_inside_an_atomic, FORBIDDEN, "swp x3, x4, [x0]", "mov x6, 2; str x6, [x0]", a.first == 0 && x == 1)

/* Transactions, and system calls */
#define ATOMICALLY(code) "2: tstart x8; cbnz x8, 2b;" code "; tcommit;"
WRITER(stores_in_a_transaction, FORBIDDEN, ATOMICALLY("str x3, [x1]; str x3, [x0]"))
WRITER(transaction_between_stores, FORBIDDEN, "str x3, [x0];" ATOMICALLY("nop") "str x3, [x1]")
READER(loads_in_a_transaction, FORBIDDEN, ATOMICALLY("ldr x5, [x0]; ldr x4, [x1]"))
MESSAGE(plain_loads_of_a_transaction, ALLOWED, ATOMICALLY("str x3, [x0]; str x3, [x1]"), "ldr x4, [x1]; ldr x5, [x0]")
CROSSING(yield_is_a_barrier, FORBIDDEN, "str x3, [x0]; mov x8, 124; svc 0; ldr x4, [x1]")
CROSSING(getpid_is_a_barrier, FORBIDDEN, "str x3, [x0]; mov x8, 172; svc 0; ldr x4, [x1]")

/* An elided lock at y, round an increment of x. */
#define INCREMENT "ldr x6, [x0]; add x6, x6, 1; str x6, [x0];"
#define ELIDED "1: tstart x8; cbnz x8, 1b; ldar x6, [x1]; cbz x6, 2f; tcancel 0xffff; 2:" INCREMENT "tcommit"
#define LOCKED(barrier) \
    "1: ldaxr x6, [x1]; cbnz x6, 1b; stxr w6, x3, [x1]; cbnz w6, 1b;" barrier INCREMENT "stlr xzr, [x1]"
LITMUS(fallback_lock_without_a_barrier, ALLOWED, ELIDED, LOCKED(""), x != 2)
LITMUS(fallback_lock_with_a_barrier, FORBIDDEN, ELIDED, LOCKED("dmb ish;"), x != 2)
