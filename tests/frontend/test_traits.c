/*
 * Each row's traits, against what its instructions are seen to do: the accesses that pass through the pipeline, the
 * way that the block ends, and the IR.
 */
#include "frontend/instrument/observer.h"
#include "frontend/region/block.h"
#include "tests/effort.h"
#include "tests/frontend/variants.h"

#include <criterion/criterion.h>

enum {
    ADDRESS = 0x400000,
    SAMPLES = 200 / TEST_SHORTENING,
    ANY_VECTOR = DECODE_VECTOR | DECODE_SCALABLE,
    /* A row has these if, and only if, some of its instructions are seen to. */
    EXACT_TRAITS = DECODE_LOAD | DECODE_STORE | DECODE_COMPARE_SWAP | DECODE_MONITOR | DECODE_BRANCH |
                   DECODE_CONDITIONAL | DECODE_CALL | DECODE_RETURN | DECODE_SYSCALL,
};

/* What one instruction was seen to do. */
typedef struct Sighting {
    unsigned traits;
    unsigned changed_parts;  /* ARCH_VECTORS and ARCH_CONTROLS */
    uint32_t written;        /* A bit for each general register. */
    bool has_unknown_effect; /* It calls a helper that is not pure, or writes a field. */
} Sighting;

static IrRegion region;
static uint32_t source_word;
static Sighting seen;

static bool fetch(G_GNUC_UNUSED CodeSource *source, uint64_t address, uint32_t *word)
{
    *word = source_word;
    return address == ADDRESS;
}

static unsigned no_notes(G_GNUC_UNUSED CodeSource *source, G_GNUC_UNUSED uint64_t address)
{
    return 0;
}

static void see_access(G_GNUC_UNUSED const Observer *self, G_GNUC_UNUSED Translator *t, const MemoryAccess *access)
{
    seen.traits |= access->kind == ACCESS_READ                            ? DECODE_LOAD
                   : access->kind == ACCESS_WRITE || access->is_exclusive ? DECODE_STORE
                                                                          : DECODE_LOAD | DECODE_STORE;
    seen.traits |= (access->is_exclusive ? DECODE_MONITOR : 0) | (access->must_align ? DECODE_SYNC : 0);
}

static unsigned traits_of_end(const BlockEnd *end)
{
    switch (end->kind) {
    case END_EXIT:
        return end->reason == CPU_EXIT_SYSCALL ? DECODE_SYSCALL : 0;
    case END_BRANCH:
    case END_BRANCH_BITS:
        return DECODE_BRANCH | DECODE_CONDITIONAL;
    case END_CALL:
    case END_CALL_INDIRECT:
        return DECODE_BRANCH | DECODE_CALL;
    case END_RETURN:
        return DECODE_BRANCH | DECODE_RETURN;
    default:
        return DECODE_BRANCH;
    }
}

#define LIES_IN(offset, member) ((offset)-offsetof(CpuState, member) < sizeof((CpuState *)NULL)->member)

static void see_field_write(size_t offset)
{
    seen.has_unknown_effect = true;
    if (LIES_IN(offset, saturated) || LIES_IN(offset, fpsr))
        seen.changed_parts |= ARCH_VECTORS;
    if (LIES_IN(offset, predicates) || LIES_IN(offset, fpcr) || LIES_IN(offset, tpidr) || LIES_IN(offset, controls))
        seen.changed_parts |= ARCH_CONTROLS;
    if (LIES_IN(offset, htm.monitor))
        seen.traits |= DECODE_MONITOR;
}

static bool is_float_operation(IrOp op)
{
    static const bool is_float[IR_OP_COUNT] = {
#define IR_OP(name, ...) [IR_OP_##name] = true,
#include "tcg-lite/ops_float.def"
#undef IR_OP
    };
    return is_float[op];
}

static void see_operation(const IrInst *inst)
{
    bool is_helper = inst->op == IR_OP_helper || inst->op == IR_OP_helper_if;

    if ((inst->op == IR_OP_set && inst->aux >= IR_FIRST_VECTOR) || is_float_operation(inst->op))
        seen.changed_parts |= ARCH_VECTORS;
    else if (inst->op == IR_OP_set)
        seen.written |= 1U << inst->aux;
    else if (inst->op == IR_OP_store_field)
        see_field_write(inst->imm);
    else if (inst->op == IR_OP_fence)
        seen.traits |= DECODE_SYNC;
    else if (inst->op == IR_OP_atomic && inst->aux == IR_ATOMIC_CAS && !(seen.traits & DECODE_MONITOR))
        seen.traits |= DECODE_COMPARE_SWAP;
    else if (is_helper && !(inst->helper->traits & IR_HELPER_PURE))
        seen.has_unknown_effect = true;
}

/* Fills in `seen`, and returns why the block leaves at the instruction itself, or 0. */
static unsigned watch(uint32_t word, CpuMode mode)
{
    static CodeSource source = { .fetch = fetch, .notes = no_notes, .table_of = any_table };
    Observer observer = { .access = see_access };
    TranslatorConfig config = config_default();

    config.ids.readable = UINT64_MAX;
    config_add_observer(&config, &observer);
    Translator t;
    translator_init(&t, &region, &source, &config, mode);
    source_word = word;
    seen = (Sighting){ 0 };
    begin_region(&t);
    ir_begin_block(&region, ADDRESS, 1);
    translate_block_body(&t, ADDRESS);
    if (t.pc == ADDRESS)
        seen.traits |= traits_of_end(&t.end);
    for (unsigned i = 0; i < region.inst_count; i++)
        see_operation(&region.insts[i]);
    return t.end.kind == END_EXIT && t.end.target == ADDRESS ? t.end.reason : 0;
}

/* The checkpoint of a transaction is extended by the traits alone, so an omission here would corrupt a failure. */
static void check_registers(const DecodeRow *row, uint32_t word)
{
    unsigned traits = row->traits;

    if (seen.changed_parts & ARCH_VECTORS && !(traits & ANY_VECTOR))
        cr_assert_fail("%s (%08x) changes a vector or FPSR", row->name, word);
    if (seen.changed_parts & ARCH_CONTROLS && !(traits & (DECODE_SCALABLE | DECODE_CONTROL)))
        cr_assert_fail("%s (%08x) changes a predicate or a system register", row->name, word);
    if (seen.has_unknown_effect &&
        !(traits & (ANY_VECTOR | DECODE_CONTROL | DECODE_SYSTEM | DECODE_SYNC | DECODE_MONITOR)))
        cr_assert_fail("%s (%08x) has an effect that no trait describes", row->name, word);
    if (!(traits & ~(DECODE_VECTOR | DECODE_SELECT | DECODE_BRANCH | DECODE_CONDITIONAL)) &&
        seen.written & ~(1U << decode_rd(word)))
        cr_assert_fail("%s (%08x) writes a register other than Rd", row->name, word);
}

Test(traits, each_row_has_those_that_its_instructions_show)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        unsigned shown = 0, tried = 0;

        for (unsigned i = 0; i < 100 * SAMPLES && tried < SAMPLES; i++) {
            uint32_t word = row->bits | (g_rand_int(random) & ~row->mask);
            if (decode_find(word) != row || watch(word, (CpuMode){ .unusual_fpcr = i % 2 }) == CPU_EXIT_UNDEFINED)
                continue;
            check_registers(row, word);
            shown |= seen.traits;
            tried++;
        }
        /* An atomic maximum always writes, but is made of a loop around a compare-and-swap. */
        if (g_str_has_suffix(row->name, "MAX") || g_str_has_suffix(row->name, "MIN"))
            shown &= ~DECODE_COMPARE_SWAP;
        cr_expect(!tried || (shown & EXACT_TRAITS) == (row->traits & EXACT_TRAITS),
                  "%s has the traits %#x, but shows %#x", row->name, row->traits & EXACT_TRAITS, shown & EXACT_TRAITS);
        cr_expect(!(shown & DECODE_SYNC & ~row->traits), "%s synchronises", row->name);
    }
}

/* Arm's manual gives A64's top-level groups by these bits. */
Test(traits, vector_and_scalable_rows_are_those_of_the_encoding_groups)
{
    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        cr_expect_eq(!!(row->traits & DECODE_VECTOR), (row->bits & 0x0c000000) == 0x0c000000, "%s", row->name);
        cr_expect_eq(!!(row->traits & DECODE_SCALABLE), (row->bits & 0x1e000000) == 0x04000000, "%s", row->name);
    }
}

Test(traits, every_write_of_a_system_register_but_nzcv_is_a_control)
{
    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++)
        cr_expect_eq(!!(row->traits & DECODE_CONTROL),
                     g_str_has_prefix(row->name, "MSR") && strcmp(row->name, "MSR_nzcv") != 0, "%s", row->name);
}
