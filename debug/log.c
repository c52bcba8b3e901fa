#include "debug/log.h"

#include "debug/disassemble.h"
#include "frontend/memory/model.h"
#include "runtime/memory/guest_access.h"
#include "tcg-lite/inspect.h"

#include <inttypes.h>

/* The names are QEMU's. Those with no help are accepted for its sake, and are the same as another or add nothing. */
static const struct {
    char name[16];
    unsigned items;
    const char *help;
} log_items[] = {
    { "in_asm", LOG_GUEST_CODE, "the guest's instructions, as they are translated" },
    { "op", LOG_IR, "the IR of each translation, as the back end gets it" },
    { "out_asm", LOG_HOST_CODE, "the host code of each translation" },
    { "strace", LOG_SYSCALLS, "system calls, as -strace does" },
    { "tme", LOG_TME, "each start, commit and failure of a transaction" },
    { "cache", LOG_CACHE, "which translations were reused and kept, for each file" },
    { "schedule", LOG_SCHEDULE, "each switch, injected failure and reordering of a scheduled run" },
    { "help", LOG_HELP, "this list" },
    { "op_opt", LOG_IR, NULL },
    { "guest_errors", 0, NULL },
    { "unimp", 0, NULL },
};

static LogOptions settings;

char *log_parse_items(const char *list, unsigned *items)
{
    g_auto(GStrv) names = g_strsplit(list, ",", -1);

    for (char **name = names; *name; name++) {
        size_t i = 0;
        while (i < G_N_ELEMENTS(log_items) && strcmp(log_items[i].name, *name) != 0)
            i++;
        if (i == G_N_ELEMENTS(log_items))
            return g_strdup_printf("there is no log item '%s'; see -d help", *name);
        *items |= log_items[i].items;
    }
    return NULL;
}

char *log_help(void)
{
    GString *text = g_string_new("Log items (comma separated):\n");

    for (size_t i = 0; i < G_N_ELEMENTS(log_items); i++) {
        if (log_items[i].help)
            g_string_append_printf(text, "  %-8s %s\n", log_items[i].name, log_items[i].help);
    }
    return g_string_free(text, false);
}

static void append_title(GString *text, const TranslationView *view)
{
    g_autofree char *place = settings.describe_address ? settings.describe_address(view->address) : NULL;

    if (place)
        g_string_append_printf(text, "%s at ", place);
    g_string_append_printf(text, "0x%" PRIx64 " (%s, %s%s)", view->address, view->optimised ? "optimised" : "quick",
                           memory_models[view->mode.memory]->name, view->mode.unusual_fpcr ? ", unusual FPCR" : "");
}

static void append_guest_code(GString *text, const IrRegion *ir)
{
    for (unsigned i = 0; i < ir->origin_count; i++) {
        uint64_t address = ir->origins[i];
        uint32_t word;

        if (i > 0 && address == ir->origins[i - 1])
            continue;
        if (i > 0 && address != ir->origins[i - 1] + sizeof word)
            g_string_append_c(text, '\n');
        g_string_append_printf(text, "  0x%" PRIx64 ":  ", address);
        if (guest_read(&word, address, sizeof word)) {
            g_string_append_printf(text, "%08x  ", word);
            disassemble_guest(text, address, word);
        } else {
            g_string_append(text, "cannot be read");
        }
        g_string_append_c(text, '\n');
    }
}

static void append_host_code(GString *text, const char *heading, const uint8_t *code, size_t size)
{
    if (size == 0)
        return;
    g_string_append_printf(text, "%s: %zu bytes\n", heading, size);
    disassemble_host(text, code, size);
}

static void write_record(const TranslationView *view)
{
    g_autoptr(GString) text = g_string_new("---- ");

    append_title(text, view);
    g_string_append_c(text, '\n');
    if (settings.items & LOG_GUEST_CODE) {
        g_string_append(text, "IN:\n");
        append_guest_code(text, view->ir);
    }
    if (settings.items & LOG_IR) {
        g_string_append(text, "OP:\n");
        ir_print(view->ir, text);
    }
    if (settings.items & LOG_HOST_CODE) {
        append_host_code(text, "OUT", view->hot_code, view->hot_size);
        append_host_code(text, "OUT, cold", view->cold_code, view->cold_size);
    }
    g_string_append_c(text, '\n');
    settings.write_log(text->str, text->len);
}

static void map_for_perf(const TranslationView *view, const uint8_t *code, size_t size, const char *suffix)
{
    if (size == 0)
        return;
    g_autoptr(GString) line = g_string_new(NULL);
    g_string_printf(line, "%" PRIxPTR " %zx ", (uintptr_t)code, size);
    append_title(line, view);
    g_string_append_printf(line, "%s\n", suffix);
    settings.write_perf_map(line->str, line->len);
}

static bool logs_translations(void)
{
    return settings.items & (LOG_GUEST_CODE | LOG_IR | LOG_HOST_CODE);
}

static void log_translation(const TranslationView *view)
{
    if (logs_translations())
        write_record(view);
    if (settings.write_perf_map) {
        map_for_perf(view, view->hot_code, view->hot_size, "");
        map_for_perf(view, view->cold_code, view->cold_size, " cold");
    }
}

void log_init(const LogOptions *options, RuntimeOptions *runtime)
{
    settings = *options;
    if (logs_translations() || settings.write_perf_map)
        runtime->on_translation = log_translation;
}
