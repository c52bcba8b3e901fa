/* The submissions to an io_uring that the host would misread, and how each is converted. */
#pragma once

#include "syscalls/calls/call.h"

#include <linux/io_uring.h>
#include <linux/openat2.h>
#include <sys/epoll.h>

enum {
    RING_OPERATIONS = 58, /* As in Linux 6.12. What later ones take is not converted. */
};

/* An entry as the host is to see it, with all that it points to. The kernel copies that when it takes the entry. */
typedef struct HostEntry {
    struct io_uring_sqe entry;
    int opened_fd; /* The result, if tmemu has opened the file itself; else -1. */
    struct open_how how;
    struct epoll_event event;
    char path[PATH_MAX];
} HostEntry;

/* A quick test that is false for most entries. */
bool ring_entry_may_differ(const struct io_uring_sqe *entry);
/* Converts host->entry in place. `features` are the ring's, on the host. */
void ring_entry_convert(HostEntry *host, uint32_t features);
