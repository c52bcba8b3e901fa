/* Gathers the options from the QEMU_* variables, then TMEMU_OPTIONS, then the command line. The last one wins. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef enum OptionId {
#define SECTION(title)
#define OPTION(id, name, argument, variable, traits, help) OPTION_##id,
#include "cli/options.def"
#undef SECTION
#undef OPTION
    OPTION_COUNT
} OptionId;

typedef struct Options {
    char *values[OPTION_COUNT]; /* NULL if absent, and empty for one that takes no argument. */
    bool is_on_command_line[OPTION_COUNT];
    char **environment; /* The guest's, after -E and -U. */
    char **command;     /* The program and its arguments; empty if there is none. */
    const char *resumed_state;
    char *inherited[2 * OPTION_COUNT + 1];
    GPtrArray *memory; /* The lists of strings that the others may point into, or NULL. */
} Options;

/* Returns NULL, or a message for g_free(). */
char *options_parse(Options *options, char **arguments, char **environment);
/* Removes every variable that gives options, here or to QEMU. */
void options_remove_variables(char **environment);
void options_clear(Options *options);
/* Reads an option that is present, in the same way. A final K, M or G multiplies it. */
char *options_number(const Options *options, OptionId id, uint64_t least, uint64_t most, uint64_t *number);
/* Those that a guest's execve() passes on, as arguments. */
char **options_inherited(Options *options);
char *options_help(void);
