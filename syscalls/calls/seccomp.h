/* seccomp. The host's would see x86-64 numbers and tmemu's own calls, so the guest's filters run here. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct GuestThread GuestThread;
typedef struct Syscall Syscall;

typedef struct ThreadSeccomp {
    struct SeccompFilter *_Atomic filter; /* The newest, or NULL if the thread is not confined. */
    _Atomic bool owes_no_new_privs;       /* Another thread's TSYNC gives it that, but only it can tell the host. */
    GList link;                           /* In the list of all threads. */
} ThreadSeccomp;

void seccomp_register(void);

/* Call these two with the process's lock held. */
void seccomp_inherit(GuestThread *child, const GuestThread *parent);
void seccomp_forget(GuestThread *thread);

/*
 * For a thread that has a filter. Returns false, with the result, if the call is not to be made. A call that kills
 * its thread is turned into exit().
 */
bool seccomp_admits(Syscall *call, uint32_t number, int64_t *result);
/* Returns 0, or says why the thread cannot execute this file of the host's and returns the error number. */
int seccomp_refuse_host_program(const GuestThread *thread, const char *path);

/* SECCOMP_MODE_DISABLED, _STRICT or _FILTER. */
int seccomp_mode(const GuestThread *thread);
/* PR_SET_SECCOMP */
int64_t seccomp_set_mode(GuestThread *thread, uint64_t mode, uint64_t program_address);
