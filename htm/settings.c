#include "htm/settings.h"

#include <glib.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum {
    KIB = 1 << 10,
    MIB = 1 << 20,
    LEAST_GRANULE = 16,
    GREATEST_GRANULE = 2048,
    GREATEST_SET = 64 * MIB,
};

HtmSettings htm_settings = {
    .granule_bits = HTM_USUAL_GRANULE_BITS,
    .read_set = HTM_USUAL_READ_SET,
    .write_set = 256 * KIB,
    /* Without RTRY, so that a program that retries for as long as it is told to still reaches its fallback. */
    .tx_fail_status = HTM_IMP,
    .on_no_memory = abort,
};

static const struct {
    const char *name;
    HtmStatus status;
} causes[] = {
    { "imp", HTM_IMP }, { "mem", HTM_CONFLICT }, { "interrupt", HTM_INTERRUPTED },
    { "err", HTM_ERR }, { "size", HTM_SIZE },    { "nest", HTM_NEST },
    { "dbg", HTM_DBG }, { "cncl", HTM_CNCL },    { "trivial", HTM_TRIVIAL },
};

/* Digits, and perhaps K or M. Returns 0 for anything else. */
static uint64_t parse_size(const char *text)
{
    char *end;
    uint64_t count = g_ascii_strtoull(text, &end, 10);
    uint64_t unit = g_ascii_toupper(*end) == 'K' ? KIB : g_ascii_toupper(*end) == 'M' ? MIB : 1;
    return g_ascii_isdigit(*text) && count <= UINT32_MAX && end[unit > 1] == '\0' ? count * unit : 0;
}

static char *parse_granule(const char *text, unsigned *bits)
{
    if (!text)
        return NULL;
    uint64_t size = parse_size(text);
    if (size < LEAST_GRANULE || size > GREATEST_GRANULE || size & (size - 1))
        return g_strdup_printf("--granule=%s: give a power of two from %d to %d", text, LEAST_GRANULE,
                               GREATEST_GRANULE);
    *bits = __builtin_ctzll(size);
    return NULL;
}

static char *parse_set(const char *option, const char *text, unsigned granule_bits, size_t *size)
{
    if (!text)
        return NULL;
    *size = parse_size(text);
    if (*size >> granule_bits == 0 || *size > GREATEST_SET)
        return g_strdup_printf("%s=%s: give a number of bytes from %u (one granule) to %dM", option, text,
                               1u << granule_bits, GREATEST_SET / MIB);
    return NULL;
}

static char *parse_ways(const char *text, HtmSettings *settings)
{
    size_t granules = settings->write_set >> settings->granule_bits;
    guint64 ways;

    if (!g_ascii_string_to_unsigned(text, 10, 1, granules, &ways, NULL) || granules % ways)
        return g_strdup_printf("--tx-ways=%s: give a number that divides the write set's %zu granules", text, granules);
    settings->ways = ways;
    return NULL;
}

static char *parse_conflicts(const char *text, HtmSettings *settings)
{
    settings->has_eager_conflicts = strcmp(text, "eager") == 0;
    if (!settings->has_eager_conflicts && strcmp(text, "lazy") != 0)
        return g_strdup_printf("--tx-conflicts takes lazy or eager, not '%s'", text);
    return NULL;
}

/* The first `length` characters must be the number. */
static char *parse_chance(const char *option, const char *text, size_t length, HtmChance *chance)
{
    char *end;
    double share = g_ascii_strtod(text, &end);
    if (length == 0 || end != text + length || !(share >= 0 && share <= 1))
        return g_strdup_printf("%s=%s: give a probability from 0 to 1", option, text);
    *chance = (HtmChance)(share * 0x1p32);
    return NULL;
}

static char *parse_tx_fail(const char *text, HtmSettings *settings)
{
    size_t length = strcspn(text, ":");
    char *error = parse_chance("--tx-fail", text, length, &settings->tx_fail);
    if (error || text[length] == '\0')
        return error;

    g_autoptr(GString) names = g_string_new(NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(causes); i++) {
        if (g_ascii_strcasecmp(text + length + 1, causes[i].name) == 0) {
            settings->tx_fail_status = causes[i].status;
            return NULL;
        }
        g_string_append_printf(names, "%s%s", i ? ", " : "", causes[i].name);
    }
    return g_strdup_printf("--tx-fail=%s: the cause must be one of %s", text, names->str);
}

char *htm_configure(const HtmOptions *options)
{
    HtmSettings settings = htm_settings;
    char *error = parse_granule(options->granule, &settings.granule_bits);
    if (!error)
        error = parse_set("--tx-read-set", options->read_set, settings.granule_bits, &settings.read_set);
    if (!error)
        error = parse_set("--tx-write-set", options->write_set, settings.granule_bits, &settings.write_set);
    if (!error && options->ways)
        error = parse_ways(options->ways, &settings);
    if (!error && options->conflicts)
        error = parse_conflicts(options->conflicts, &settings);
    if (!error && options->tx_fail)
        error = parse_tx_fail(options->tx_fail, &settings);
    if (!error && options->stxr_fail)
        error = parse_chance("--stxr-fail", options->stxr_fail, strlen(options->stxr_fail), &settings.stxr_fail);
    if (!error)
        htm_settings = settings;
    return error;
}
