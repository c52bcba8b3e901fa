/* execve(). For a guest program it starts tmemu again, which must then be told how it came to run. */
#pragma once

#include "syscalls/process/process.h"

/* Notes where tmemu's own executable is, before the guest can change the working folder. */
void exec_init(void);

/*
 * Applies the text after LINUX_RESUME_OPTION. Returns the name that was executed, and the program's descriptor
 * or -1.
 */
const char *exec_resume(GuestThread *thread, const char *state, int *program_fd);
