/* Gathers the options from the QEMU_* variables, then TMEMU_OPTIONS, then the command line. The last one wins. */
#pragma once

#include <glib.h>
#include <stdbool.h>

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
} Options;

/* Returns NULL, or a one-line message. What it allocates is meant to last as long as the process. */
char *options_parse(Options *options, char **arguments, char **environment);
const char *option_name(OptionId id);
/* Those that a guest's execve() passes on, as arguments. */
char **options_inherited(const Options *options);
char *options_help(void);
