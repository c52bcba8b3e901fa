#include "cli/options.h"

#include "syscalls/linux.h"

#include <errno.h>
#include <inttypes.h>

enum {
    INHERITED = 1 << 0,
    REFUSED = 1 << 1,
    OPTIONAL = 1 << 2, /* Its argument is, and so can only come after "=". */
    HELP_COLUMN = 25,
};

static const struct {
    const char *name, *argument, *variable;
    unsigned traits;
} rows[] = {
#define SECTION(title)
#define OPTION(id, name, argument, variable, traits, help) { name, argument, variable, traits },
#include "cli/options.def"
#undef SECTION
#undef OPTION
};

/* Takes over a list of strings. */
static char **keep(Options *options, char **list)
{
    if (!options->memory)
        options->memory = g_ptr_array_new_with_free_func((GDestroyNotify)g_strfreev);
    g_ptr_array_add(options->memory, list);
    return list;
}

void options_clear(Options *options)
{
    g_clear_pointer(&options->memory, g_ptr_array_unref);
}

static const char *without_dashes(const char *word)
{
    return word + (word[1] == '-' ? 2 : 1);
}

static OptionId find_option(const char *name, size_t length)
{
    OptionId id = 0;
    for (; id < OPTION_COUNT; id++) {
        const char *known = without_dashes(rows[id].name);
        if (strlen(known) == length && strncmp(known, name, length) == 0)
            break;
    }
    return id;
}

/* In -E, a piece without "=" belongs to the value before it. QEMU would refuse it, so no script can mean otherwise. */
static char *edit_environment(Options *options, OptionId id, const char *list)
{
    g_auto(GStrv) pieces = g_strsplit(list, ",", 0);
    char **edited = g_strdupv(options->environment);
    const char *last_name = NULL;
    char *error = NULL;
    for (char **piece = pieces; *piece && !error; piece++) {
        char *equals = strchr(*piece, '=');
        if (id == OPTION_UNSET_VARIABLE && !equals) {
            edited = g_environ_unsetenv(edited, *piece);
        } else if (id == OPTION_SET_VARIABLE && equals && equals != *piece) {
            *equals = 0;
            last_name = *piece;
            edited = g_environ_setenv(edited, last_name, equals + 1, true);
        } else if (last_name) {
            g_autofree char *joined = g_strconcat(g_environ_getenv(edited, last_name), ",", *piece, NULL);
            edited = g_environ_setenv(edited, last_name, joined, true);
        } else {
            error = g_strdup_printf("%s takes %s, not '%s'", rows[id].name, rows[id].argument, *piece);
        }
    }
    if (options->memory)
        g_ptr_array_remove_fast(options->memory, options->environment);
    options->environment = keep(options, edited);
    return error;
}

static char *set_option(Options *options, OptionId id, const char *spelling, const char *value)
{
    if (rows[id].traits & REFUSED)
        return g_strdup_printf("%s is not implemented; leave it out", spelling);
    if (id == OPTION_SET_VARIABLE || id == OPTION_UNSET_VARIABLE)
        return edit_environment(options, id, value);
    options->values[id] = (char *)value;
    options->is_on_command_line[id] = true; /* Until options_parse() knows better. */
    return NULL;
}

/* Stops at the first word that is no option. */
static char *parse_words(Options *options, char ***position)
{
    char **word = *position, *error = NULL;
    for (; !error && *word && (*word)[0] == '-' && (*word)[1]; word++) {
        if (strcmp(*word, "--") == 0) {
            word++;
            break;
        }
        const char *name = without_dashes(*word), *equals = strchr(name, '=');
        OptionId id = find_option(name, strcspn(name, "="));
        if (id == OPTION_COUNT)
            return g_strdup_printf("there is no option %s; see tmemu -h", *word);
        const char *value = equals ? equals + 1 : "";
        if (!(rows[id].traits & REFUSED)) {
            if (equals && !rows[id].argument)
                return g_strdup_printf("%s takes no value; see tmemu -h", rows[id].name);
            if (!equals && rows[id].argument && !(rows[id].traits & OPTIONAL) && !(value = *++word))
                return g_strdup_printf("%s needs %s; see tmemu -h", rows[id].name, rows[id].argument);
        }
        error = set_option(options, id, rows[id].name, value);
    }
    *position = word;
    return error;
}

static char *parse_option_variable(Options *options, const char *text)
{
    char **words;
    if (!text || !text[strspn(text, " \t\n")])
        return NULL;
    if (!g_shell_parse_argv(text, NULL, &words, NULL))
        return g_strdup("TMEMU_OPTIONS cannot be split into words; check its quotes");
    keep(options, words);
    g_autofree char *error = parse_words(options, &words);
    if (error)
        return g_strdup_printf("in TMEMU_OPTIONS, %s", error);
    return *words ? g_strdup_printf("TMEMU_OPTIONS holds '%s', which is not an option; see tmemu -h", *words) : NULL;
}

static char *parse_variables(Options *options, char **environment)
{
    bool has_any = false;
    for (char **variable = environment; *variable; variable++)
        has_any |= g_str_has_prefix(*variable, "QEMU_");
    for (OptionId id = 0; has_any && id < OPTION_COUNT; id++) {
        const char *value = rows[id].variable ? g_environ_getenv(environment, rows[id].variable) : NULL;
        char *error = value ? set_option(options, id, rows[id].variable, rows[id].argument ? value : "") : NULL;
        if (error)
            return error;
    }
    return parse_option_variable(options, g_environ_getenv(environment, "TMEMU_OPTIONS"));
}

void options_remove_variables(char **environment)
{
    char **kept = environment;
    for (char **variable = environment; *variable; variable++)
        if (!g_str_has_prefix(*variable, "QEMU_") && !g_str_has_prefix(*variable, "TMEMU_OPTIONS="))
            *kept++ = *variable;
    *kept = NULL;
}

char *options_parse(Options *options, char **arguments, char **environment)
{
    *options = (Options){ .environment = environment, .command = arguments };
    /* The environment is then the guest's own, and whatever it asked for is among the inherited options. */
    if (*arguments && g_str_has_prefix(*arguments, LINUX_RESUME_OPTION))
        options->resumed_state = *options->command++ + strlen(LINUX_RESUME_OPTION);
    char *error = options->resumed_state ? NULL : parse_variables(options, environment);
    memset(options->is_on_command_line, false, sizeof options->is_on_command_line);
    return error ? error : parse_words(options, &options->command);
}

char *options_number(const Options *options, OptionId id, uint64_t least, uint64_t most, uint64_t *number)
{
    static const char units[] = "kmg";
    const char *text = options->values[id];
    char *end;
    errno = 0;
    uint64_t value = strtoull(text, &end, 0);
    const char *unit = *end ? strchr(units, g_ascii_tolower(*end)) : NULL;
    unsigned shift = unit ? 10 * (unit - units + 1) : 0;
    if (errno || !g_ascii_isdigit(text[0]) || end[unit != NULL] || value > most >> shift || value << shift < least)
        return g_strdup_printf("%s takes a number from %" PRIu64 " to %" PRIu64 ", not '%s'", rows[id].name, least,
                               most, text);
    *number = value << shift;
    return NULL;
}

char **options_inherited(Options *options)
{
    char **words = options->inherited, **end = words;
    char **joined = keep(options, g_new0(char *, OPTION_COUNT + 1));
    for (OptionId id = 0; id < OPTION_COUNT; id++) {
        if (!options->values[id] || !(rows[id].traits & INHERITED))
            continue;
        bool is_joined = rows[id].traits & OPTIONAL;
        *end++ = is_joined ? (*joined++ = g_strconcat(rows[id].name, "=", options->values[id], NULL))
                           : (char *)rows[id].name;
        if (rows[id].argument && !is_joined)
            *end++ = options->values[id];
    }
    *end = NULL;
    return words;
}

static void append_help(GString *text, OptionId id, const char *help)
{
    if (!help)
        return;
    const char *separator = g_str_has_prefix(rows[id].name, "--") ? "=" : " ";
    g_autofree char *form =
        rows[id].traits & OPTIONAL
            ? g_strconcat(rows[id].name, "[=", rows[id].argument, "]", NULL)
            : g_strconcat(rows[id].name, rows[id].argument ? separator : NULL, rows[id].argument, NULL);
    g_string_append_printf(text, "  %-*s %s", HELP_COLUMN - 1, form, help);
    if (rows[id].variable)
        g_string_append_printf(text, " [%s]", rows[id].variable);
    g_string_append_c(text, '\n');
}

char *options_help(void)
{
    GString *text = g_string_new("usage: tmemu [options] PROGRAM [ARGUMENTS...]\n"
                                 "Runs an AArch64 Linux program, with Arm's Transactional Memory Extension.\n");
#define SECTION(title) g_string_append(text, "\n" title ":\n");
#define OPTION(id, name, argument, variable, traits, help) append_help(text, OPTION_##id, help);
#include "cli/options.def"
#undef SECTION
#undef OPTION
    g_string_append(text, "\nOptions also come from TMEMU_OPTIONS. BYTES may end in K, M or G.\n");
    return g_string_free(text, false);
}
