/*
 * The input is a word of settings, and then AArch64 code. Each of its blocks is taken from the decoder to host code,
 * and then the region that starts with the first. The IR must be sound before and after the optimiser. Nothing runs:
 * results are the differential tester's business.
 */
#include "frontend/decode/decode.h"
#include "frontend/region/region.h"
#include "tcg-lite/inspect.h"
#include "tcg-lite/optimise.h"
#include "tcg-lite/x86/compile.h"
#include "tcg-lite/x86/features.h"
#include "tests/frontend/variants.h"
#include "tests/fuzz/fuzz.h"

enum {
    ADDRESS = 0x400000,
    MOST_WORDS = 256,
    WORD = sizeof(uint32_t),
};

static struct {
    struct {
        uint32_t memory : 4, unusual_fpcr : 1, notes : 2, unused_features : 9, history : 12, observers : 3,
            counts_blocks : 1;
    } settings;
    uint32_t words[MOST_WORDS];
} input;

static size_t word_count;
static BlockSummary blocks[MOST_WORDS]; /* By first word; of size 0 where none starts. */
static IrRegion region;
static X86Code *code;
static IrHostFeatures host_features;

int LLVMFuzzerInitialize(G_GNUC_UNUSED int *argc, G_GNUC_UNUSED char ***argv)
{
    x86_detect_features(NULL, &host_features);
    code = x86_code_new(16 * X86_MIN_CODE_SIZE, host_features, cpu_favourite_variables, cpu_favourite_count);
    return 0;
}

static uint64_t index_of(uint64_t address)
{
    return (address - ADDRESS) / WORD;
}

static bool fetch(G_GNUC_UNUSED CodeSource *source, uint64_t address, uint32_t *word)
{
    if (index_of(address) >= word_count)
        return false;
    *word = input.words[index_of(address)];
    return true;
}

static unsigned notes(G_GNUC_UNUSED CodeSource *source, G_GNUC_UNUSED uint64_t address)
{
    return input.settings.notes;
}

/* Threads race to count, so a block may even have fallen through more often than it ran. */
static bool recall(G_GNUC_UNUSED HistorySource *source, uint64_t address, BlockHistory *history)
{
    if (index_of(address) >= word_count || !blocks[index_of(address)].size)
        return false;
    uint64_t noise = (address + 1) * input.settings.history * UINT64_C(0x9e3779b97f4a7c15);
    *history = (BlockHistory){ .summary = blocks[index_of(address)],
                               .runs = 1000 - (noise >> 54) % 1000,
                               .fallen = (500 + (noise >> 44)) % 1024 };
    return true;
}

static void included(G_GNUC_UNUSED HistorySource *source, G_GNUC_UNUSED uint64_t address)
{
}

static void compile(bool optimise)
{
    g_assert_cmpstr(ir_verify(&region), ==, NULL);
    ir_optimise(&region);
    g_assert_cmpstr(ir_verify(&region), ==, NULL);
    if (!x86_compile(code, &region, &(X86Request){ .optimise = optimise }, &(X86Compiled){ 0 })) {
        x86_code_reset(code);
        g_assert_true(x86_compile(code, &region, &(X86Request){ .optimise = optimise }, &(X86Compiled){ 0 }));
    }
}

static void translate_from(Translator *t, uint64_t address)
{
    if (index_of(address) >= word_count || blocks[index_of(address)].size)
        return;
    BlockCounts *counts = x86_code_allocate(code, sizeof *counts);
    if (!counts) {
        x86_code_reset(code);
        counts = x86_code_allocate(code, sizeof *counts);
    }
    BlockSummary block = blocks[index_of(address)] = translate_block(t, address, counts);
    compile(false);
    translate_from(t, block.target);
    translate_from(t, block_end(&block));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < sizeof input.settings + WORD || size > sizeof input)
        return 0;
    memcpy(&input, data, size);
    word_count = (size - sizeof input.settings) / WORD;
    memset(blocks, 0, sizeof blocks);
    TranslatorConfig config = config_default();
    CpuMode mode = { .memory = input.settings.memory % MEMORY_MODE_COUNT, .unusual_fpcr = input.settings.unusual_fpcr };
    CodeSource source = { .fetch = fetch, .notes = notes, .table_of = any_table };

    config.host_features = x86_without(host_features, input.settings.unused_features);
    add_observers(&config, &mode, input.settings.observers, input.settings.counts_blocks);
    Translator t;
    translator_init(&t, &region, &source, &config, mode);
    translate_from(&t, ADDRESS);
    translate_region(&t, &(HistorySource){ .recall = recall, .included = included }, ADDRESS);
    compile(true);
    return 0;
}

/* Branches are few among the rows, and would seldom land in the code by chance. */
static uint32_t random_instruction(GRand *random, int place, int count)
{
    bool wants_branch = g_rand_int_range(random, 0, 4) == 0;
    const DecodeRow *row;
    do
        row = &decode_rows[g_rand_int_range(random, 0, decode_row_count)];
    while (wants_branch && !(row->traits & DECODE_BRANCH));

    uint32_t fields = g_rand_int(random);
    uint32_t word = row->bits | (fields & (g_rand_boolean(random) ? g_rand_int(random) : UINT32_MAX) & ~row->mask);
    const DecodeField *offset = wants_branch ? decode_find_field(row, "imm") : NULL;
    return offset ? decode_with_field(offset, word, g_rand_int_range(random, 0, count + 1) - place) : word;
}

/* Most random words are undefined, so half of the mutations insert an instruction from the decode table. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t max_size, unsigned seed)
{
    max_size = MIN(max_size, sizeof input);
    if (seed % 2 || size < sizeof input.settings || size + WORD > max_size)
        return LLVMFuzzerMutate(data, MIN(size, max_size), max_size);

    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    int count = (size - sizeof input.settings) / WORD, place = g_rand_int_range(random, 0, count + 1);
    uint32_t word = random_instruction(random, place, count);
    uint8_t *to = data + sizeof input.settings + place * WORD;
    memmove(to + WORD, to, data + size - to);
    memcpy(to, &word, WORD);
    return size + WORD;
}
