/* A thread's SVE vector length, as Linux manages it. */
#pragma once

#include "syscalls/process/process.h"

/* PR_SVE_SET_VL and PR_SVE_GET_VL */
int64_t vector_length_set(GuestThread *thread, uint64_t request);
int64_t vector_length_get(const GuestThread *thread);

/* What outlives execve(): a request for vector_length_set() in the new program, or 0. */
uint32_t vector_length_on_exec(const GuestThread *thread);
