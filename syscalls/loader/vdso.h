/* The guest's vDSO, which reads clocks without a system call, and so inside transactions too. vdso.py makes it. */
#pragma once

#include <stdbool.h>

/* Where signal handlers return to, from its start. */
extern const unsigned vdso_signal_return;

/* Sets guest_program.vdso. Returns false if memory is short. */
bool vdso_map(void);
