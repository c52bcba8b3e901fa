/*
 * Each line of the input is a variable, up to the first empty one, and after that an argument. Whatever is accepted
 * must mean the same to the tmemu that a guest's execve() starts.
 */
#include "cli/options.h"
#include "cli/explore.h"
#include "debug/log.h"
#include "frontend/features.h"
#include "htm/settings.h"
#include "tcg-lite/x86/features.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerInitialize(G_GNUC_UNUSED int *argc, G_GNUC_UNUSED char ***argv)
{
    return 0;
}

/* Every parser gets every value: that is quicker than waiting for the right option to meet it. */
static void parse_value(const Options *options, OptionId id)
{
    char *value = options->values[id];
    uint64_t number = 0;

    char *error = options_number(options, id, 3, UINT32_MAX, &number);
    g_assert_true(error || (number >= 3 && number <= UINT32_MAX));
    g_free(error);
    g_free(log_parse_items(value, &(unsigned){ 0 }));
    g_free(cpu_parse_model(value, &(CpuModel){ 0 }));
    x86_detect_features(value, &(IrHostFeatures){ 0 });
    Exploration exploration;
    g_assert_true(!explore_parse_seeds(&exploration, value) || exploration.first <= exploration.last);
    g_free(htm_configure(&(HtmOptions){ .granule = value }));
    g_free(htm_configure(&(HtmOptions){ .read_set = value }));
    g_free(htm_configure(&(HtmOptions){ .tx_fail = value }));
    g_free(htm_configure(&(HtmOptions){ .stxr_fail = value }));
}

static void check_inheritance(Options *options)
{
    Options child;
    g_autofree char *error = options_parse(&child, options_inherited(options), (char *[]){ NULL });

    g_assert_cmpstr(error, ==, NULL);
    g_assert_null(child.command[0]);
    for (OptionId id = 0; id < OPTION_COUNT; id++)
        g_assert_true(!child.values[id] || g_strcmp0(child.values[id], options->values[id]) == 0);
    options_clear(&child);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    g_autofree char *text = g_strndup((const char *)data, size);
    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);
    size_t count = 0;
    while (lines[count] && lines[count][0])
        count++;
    g_autofree char **environment = g_memdup2(lines, (count + 1) * sizeof *lines);
    environment[count] = NULL;

    Options options;
    g_autofree char *error = options_parse(&options, lines + count + (lines[count] != NULL), environment);
    for (OptionId id = 0; !error && id < OPTION_COUNT; id++)
        if (options.values[id])
            parse_value(&options, id);
    if (!error)
        check_inheritance(&options);
    options_clear(&options);
    return 0;
}
