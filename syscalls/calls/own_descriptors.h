/* The files that tmemu keeps open beside the guest's. To the guest their numbers look unused. */
#pragma once

#include <stdbool.h>

typedef enum OwnDescriptor {
    OWN_LOG,
    OWN_PERF_MAP,
    OWN_REPORT,
    OWN_EMULATOR,     /* tmemu's executable, once the guest changes its root. */
    OWN_PROGRAM,      /* The guest's executable, if no path leads to it. */
    OWN_THREAD_STATE, /* In a scheduled run, that of the thread whose call may sleep. */
    OWN_TRANSLATIONS, /* The memory in which a process tree shares its translations. */
    OWN_TREE,         /* The file of support/tree.h. */
    OWN_PAGE_MAP,     /* For --tx-first-touch=fail. */
    OWN_SECCOMP,      /* The filters, on their way through execve(). */
    OWN_DESCRIPTOR_COUNT
} OwnDescriptor;

/* Takes over `fd`, in place of any earlier one, and moves it out of the guest's way. */
void own_descriptor_adopt(OwnDescriptor which, int fd);
void own_descriptor_close(OwnDescriptor which);
/* Its number, which may change at the guest's next call, or -1. */
int own_descriptor(OwnDescriptor which);
bool is_own_descriptor(int fd);
