/* --launch: a host command under which the kernel starts AArch64 programs with this tmemu. */
#pragma once

#include "cli/options.h"

/* `arguments` are all of tmemu's. The options among them reach every guest, through TMEMU_OPTIONS. */
_Noreturn void launch(Options *options, char **arguments);
