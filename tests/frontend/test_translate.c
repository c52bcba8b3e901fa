/* Single instructions, translated but not run. */
#include "frontend/decode/decode.h"
#include "frontend/region/region.h"
#include "tcg-lite/inspect.h"
#include "tcg-lite/optimise.h"
#include "tcg-lite/x86/compile.h"
#include "tcg-lite/x86/features.h"
#include "tests/effort.h"
#include "tests/frontend/variants.h"

#include <criterion/criterion.h>

enum {
    ADDRESS = 0x400000
};

static IrRegion region;
static X86Code *code;
static uint32_t source_word;
static unsigned source_notes;
static IrHostFeatures host_features;

static void start_back_end(void)
{
    cr_assert(x86_detect_features(NULL, &host_features));
    code = x86_code_new(16 * X86_MIN_CODE_SIZE, host_features, cpu_favourite_variables, cpu_favourite_count);
    cr_assert(code);
}

TestSuite(translate, .init = start_back_end);

static bool fetch(CodeSource *source, uint64_t address, uint32_t *word)
{
    (void)source;
    *word = source_word;
    return address == ADDRESS;
}

static unsigned notes(CodeSource *source, uint64_t address)
{
    (void)source;
    (void)address;
    return source_notes;
}

/* Makes `region` a block of the instruction. Returns whether that goes on to the next, whose fetch fails. */
static bool translate_alone(uint32_t word, const TranslatorConfig *config, CpuMode mode)
{
    static CodeSource source = { .fetch = fetch, .notes = notes, .table_of = any_table };
    Translator t;
    translator_init(&t, &region, &source, config, mode);

    source_word = word;
    translate_block(&t, ADDRESS, NULL);
    return t.pc != ADDRESS;
}

static void verify(uint32_t word)
{
    const char *fault = ir_verify(&region);
    if (fault)
        cr_assert_fail("%08x: %s", word, fault);
}

/* The bits of `variant` choose the mode, the observers, the tier, the host and the length. */
static void survive(uint32_t word, uint32_t variant)
{
    CpuMode mode = { .unusual_fpcr = variant & 1, .memory = (variant >> 8) % MEMORY_MODE_COUNT };
    TranslatorConfig config = config_default();

    add_observers(&config, &mode, variant >> 16, variant >> 5 & 1);
    /* Some cases have longer vectors, which no short transaction has. */
    if (variant % 7 < 2 && !cpu_mode_is_short(mode))
        mode.other_length = variant / 7 % SVE_MOST_SEGMENTS;
    config.host_features = variant >> 3 & 1 ? host_features : 0;
    source_notes = (variant >> 1 & (NOTE_TAGGED | NOTE_EXACT_MONITOR)) | NOTE_BREAKPOINT;
    translate_alone(word, &config, mode);
    if (region.inst_count > (mode.other_length + 1U) * IR_ORIGIN_INSTS ||
        (mode.other_length &&
         region.vector_count > IR_ORIGIN_INSTS + (unsigned)mode.other_length * IR_REPEAT_VECTORS) ||
        (mode.other_length && region.edge_count > (mode.other_length + 2U) * IR_REPEAT_EDGES))
        cr_assert_fail("%08x makes %u instructions of IR, with %u vectors and %u edges", word, region.inst_count,
                       region.vector_count, region.edge_count);
    verify(word);
    ir_optimise(&region);
    verify(word);
    if (!x86_compile(code, &region, &(X86Request){ .optimise = variant >> 4 & 1 }, &(X86Compiled){ 0 })) {
        x86_code_reset(code);
        cr_assert(x86_compile(code, &region, &(X86Request){ .optimise = variant >> 4 & 1 }, &(X86Compiled){ 0 }),
                  "%08x does not fit in an empty cache", word);
    }
}

Test(translate, no_sampled_word_crashes_the_translator)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (unsigned i = 0; i < 50000 / TEST_SHORTENING; i++)
        survive(g_rand_int(random), g_rand_int(random));
    /* Most words are undefined or of a few wide rows. Mixing in zeros and ones also finds the corners of fields. */
    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        for (unsigned i = 0; i < 300 / TEST_SHORTENING; i++) {
            uint32_t fields = g_rand_int(random), more = g_rand_int(random);
            fields = i % 3 == 0 ? fields : i % 3 == 1 ? fields & more : fields | more;
            survive(row->bits | (fields & ~row->mask), g_rand_int(random));
        }
    }
}

/* TMEMU_TEST_WORD_STEP=1 tries all 2^32 words. */
Test(translate, no_word_in_a_sweep_crashes_the_translator)
{
    const char *setting = getenv("TMEMU_TEST_WORD_STEP");
    guint64 step = 16380 * TEST_SHORTENING + 1;

    cr_assert(!setting || g_ascii_string_to_unsigned(setting, 10, 1, UINT32_MAX, &step, NULL));
    for (uint64_t word = 0; word <= UINT32_MAX; word += step) {
        if (decode_find(word))
            survive(word, word * UINT64_C(0x9e3779b97f4a7c15) >> 32);
    }
}

/* The names of the operations that do any work. */
static char *operations_of(uint32_t word)
{
    GString *names = g_string_new(NULL);
    TranslatorConfig config = config_default();

    config.host_features = host_features;
    cr_assert(translate_alone(word, &config, (CpuMode){ 0 }));
    ir_optimise(&region);
    for (unsigned i = 0; i < region.inst_count; i++) {
        IrOp op = region.insts[i].op;
        if (op != IR_OP_nop && op != IR_OP_const && op != IR_OP_get && op != IR_OP_set && op != IR_OP_jump)
            g_string_append_printf(names, "%s%s", names->len ? " " : "", ir_op_info[op].name);
    }
    return g_string_free(names, false);
}

Test(translate, common_forms_take_the_fewest_operations)
{
    static const struct {
        uint32_t word;
        const char *text, *operations;
    } forms[] = {
        { 0xaa0103e0, "mov x0, x1", "" },
        { 0x910003e0, "mov x0, sp", "" },
        { 0x12800080, "mov w0, #-5", "" },
        { 0x90000000, "adrp x0, .", "" },
        { 0xd503233f, "paciasp", "" },
        { 0x2a0103e0, "mov w0, w1", "zext32" },
        { 0x8b020c20, "add x0, x1, x2, lsl #3", "sum" },
        { 0x71001c1f, "cmp w0, #7", "subs" },
        { 0xcb0103e0, "neg x0, x1", "neg" },
        { 0x2a2103e0, "mvn w0, w1", "not" },
        { 0x1b027c20, "mul w0, w1, w2", "mul" },
        { 0xd3607c20, "lsl x0, x1, #32", "shl" },
        { 0x53081c20, "lsl w0, w1, #24", "shl" },
        { 0x53037c20, "lsr w0, w1, #3", "shr" },
        { 0x937ffc20, "asr x0, x1, #63", "sar" },
        { 0x13811c20, "ror w0, w1, #7", "ror" },
        { 0x53001c20, "uxtb w0, w1", "zext8" },
        { 0x93407c20, "sxtw x0, w1", "sext32" },
        { 0xd3401020, "ubfx x0, x1, #0, #5", "and" },
        { 0xd3447c20, "ubfx x0, x1, #4, #28", "shr" },
        { 0x53083c20, "ubfx w0, w1, #8, #8", "shr zext8" },
        { 0x937e7c20, "sbfiz x0, x1, #2, #32", "sext32 shl" },
        { 0xb3401c20, "bfxil x0, x1, #0, #8", "zext8 and or" },
        { 0x1a9fa7e0, "cset w0, lt", "test" },
        { 0xda9f23e0, "csetm x0, cc", "test neg" },
        { 0x9a813420, "cinc x0, x1, cs", "adc" },
        { 0xf9400420, "ldr x0, [x1, #8]", "load" },
        { 0xb8627820, "ldr w0, [x1, x2, lsl #2]", "load" },
        { 0x78a2d820, "ldrsh x0, [x1, w2, sxtw #1]", "sext32 load" },
        { 0x3cc10420, "ldr q0, [x1], #16", "load add" },
        { 0xa9bf7bfd, "stp x29, x30, [sp, #-16]!", "store store add" },
    };

    for (size_t i = 0; i < G_N_ELEMENTS(forms); i++) {
        g_autofree char *operations = operations_of(forms[i].word);
        cr_expect_str_eq(operations, forms[i].operations, "%s became: %s", forms[i].text, operations);
    }
}
