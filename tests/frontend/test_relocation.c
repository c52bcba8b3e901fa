/* An image of the same instructions is the same, wherever they and their translation lay. */
#include "frontend/region/region.h"
#include "tcg-lite/optimise.h"
#include "tcg-lite/x86/features.h"
#include "tcg-lite/x86/image.h"
#include "tests/effort.h"
#include "tests/frontend/variants.h"

#include <criterion/criterion.h>

enum {
    SOURCE_SIZE = 1 << 16,
    OFFSET = 0x1ff8,
    ROWS_BETWEEN_RESETS = 4,
};

static const uint32_t RET = 0xd65f03c0;

typedef struct Place {
    CodeSource source;
    X86Code *code;
    uint64_t base;
    uint32_t word;
} Place;

static bool fetch(CodeSource *source, uint64_t address, uint32_t *word)
{
    const Place *place = (Place *)source;

    *word = address == place->base + OFFSET ? place->word : RET;
    return true;
}

static unsigned no_notes(G_GNUC_UNUSED CodeSource *source, G_GNUC_UNUSED uint64_t address)
{
    return 0;
}

static GByteArray *image_of(Place *place, const TranslatorConfig *config, bool optimise)
{
    static IrRegion region;
    X86Source source = x86_source_at(place->code, place->base, SOURCE_SIZE);
    struct iovec parts[X86_IMAGE_PARTS];
    GByteArray *bytes = g_byte_array_new();
    X86Compiled compiled;
    Translator t;

    BlockCounts *counts = x86_code_allocate(place->code, sizeof *counts);
    translator_init(&t, &region, &place->source, config, (CpuMode){ .memory = MEMORY_DIRECT });
    translate_block(&t, place->base + OFFSET, counts);
    ir_optimise(&region);
    cr_assert(x86_compile(place->code, &region, &(X86Request){ .optimise = optimise, .source = &source }, &compiled));

    X86ImageBuilder *builder = x86_image_builder_new(place->code, source);
    x86_image_add(builder, &compiled, place->base + OFFSET, counts);
    x86_image_finish(builder, parts);
    for (unsigned i = 0; i < X86_IMAGE_PARTS; i++)
        g_byte_array_append(bytes, parts[i].iov_base, parts[i].iov_len);
    x86_image_builder_free(builder);
    return bytes;
}

/* Both places see the same instructions in turn, and start afresh before a chunk fills. So their padding is the same.
 */
static void compare_rows(Place places[2], X86Addressing addressing)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(addressing);
    TranslatorConfig config = config_default();

    cr_assert_null(cpu_parse_model("max", &config.cpu));
    cr_assert(x86_detect_features(NULL, &config.host_features));
    for (unsigned i = 0; i < 2; i++)
        cr_assert_eq(x86_source_at(places[i].code, places[i].base, SOURCE_SIZE).addressing, addressing);
    for (const DecodeRow *row = decode_rows; row < decode_rows + decode_row_count; row++) {
        for (unsigned i = 0; i < 2 && (row - decode_rows) % ROWS_BETWEEN_RESETS == 0; i++)
            x86_code_reset(places[i].code);
        for (unsigned i = 0; i < MAX(20 / TEST_SHORTENING, 2); i++) {
            places[0].word = places[1].word = row->bits | (g_rand_int(random) & ~row->mask);
            g_autoptr(GByteArray) first = image_of(&places[0], &config, i % 2);
            g_autoptr(GByteArray) second = image_of(&places[1], &config, i % 2);
            if (first->len != second->len || memcmp(first->data, second->data, first->len) != 0)
                cr_assert_fail("the image of %08x (%s) depends on its address", places[0].word, row->name);
        }
    }
}

static Place new_place(void)
{
    X86Code *code = x86_code_new((size_t)16 * X86_MIN_CODE_SIZE, 0, cpu_favourite_variables, cpu_favourite_count);

    cr_assert(code);
    return (Place){ .source = { fetch, no_notes, any_table }, .code = code };
}

Test(relocation, source_near_the_code)
{
    Place places[] = { new_place(), new_place() };

    places[0].base = (uintptr_t)places[0].code->base - SOURCE_SIZE;
    places[1].base = (uintptr_t)places[1].code->base + 0x23456000;
    compare_rows(places, X86_RELATIVE);
}

Test(relocation, source_far_from_the_code)
{
    Place places[] = { new_place(), new_place() };

    places[0].base = 0x100000000;
    places[1].base = 0x3a5a12345000;
    compare_rows(places, X86_ABSOLUTE);
}

Test(relocation, source_at_a_fixed_address)
{
    Place places[] = { new_place(), new_place() };

    places[0].base = places[1].base = 0x400000;
    compare_rows(places, X86_FIXED);
}
