/* The standard input that every run of an exploration gets. */
#pragma once

#include <stdbool.h>

/* Reads what is there already. A terminal counts as empty. */
void input_init(void);
/* The descriptor to poll while more may come, or -1. */
int input_source(void);
/* Reads once. Returns true if that completes the input, so that runs which wait for it must start again. */
bool input_read(void);

/* In a run: makes it the standard input. While it is incomplete, reading blocks. */
void input_attach(void);
/* A file that holds it and that lasts, for g_free(); or NULL if none can be written. */
char *input_save(void);

/* An open file without a name. */
int scratch_file(void);
_Noreturn void explore_give_up(const char *what);
