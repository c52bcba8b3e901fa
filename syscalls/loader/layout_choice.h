/* Chooses the guest's page size and the width of its addresses. */
#pragma once

#include "syscalls/loader/executable.h"

/* Before any ELF file is read: lays the address space out as the options say. */
void layout_begin(void);
/* Before anything is mapped: gives the program the width that it needs, and tells the other layers. */
void layout_finish(const Executable *program);
