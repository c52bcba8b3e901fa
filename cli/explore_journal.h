/* Both ends of the Journal: the driver makes it, and each process of a run attaches to it. */
#pragma once

#include "runtime/schedule/journal.h"

/* Returns the descriptor too, which the driver must keep open while the run lasts. */
Journal *journal_new(JournalPurpose purpose, int *fd);
void journal_free(Journal *journal, int fd);

/* After execve(), by the path of the driver's descriptor. NULL if that is out of reach; the driver can do without. */
Journal *journal_attach(const char *path);
/* Registers the tool that notes written files, and has a run explain itself when the journal says so. */
void journal_register(Journal *journal);
