/* A system call in progress, and what its handlers share. They return the result, or minus the error number. */
#pragma once

#include "syscalls/calls/host_call.h"
#include "syscalls/process/process.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Beside RESULT_RESTART: the handler has set every register itself, or the thread is to end. */
#define RESULT_NONE (INT64_MIN + 1)
#define RESULT_THREAD_ENDED (INT64_MIN + 2)

typedef enum ArgumentKind {
    ARG_NONE,
    ARG_INT,
    ARG_ID, /* Of a process, a thread or a group, which a scheduled run converts. */
    ARG_LONG,
    ARG_FLAGS, /* 32 bits, shown in hexadecimal. */
    ARG_HEX,
    ARG_MODE,
    ARG_SIGNAL,
    ARG_FD, /* One of tmemu's own becomes a number that is not open. */
    ARG_DIRFD,
    ARG_OPEN_FLAGS,   /* Become the host's. */
    ARG_AT_FLAGS,     /* May hold AT_SYMLINK_NOFOLLOW. */
    ARG_PAGES,        /* An address that loses its tag. */
    ARG_MAPPED_PAGES, /* Likewise, and with the next argument it must be a range of the guest's. */
    ARG_FIRST_POINTER,
    ARG_TEXT = ARG_FIRST_POINTER,
    ARG_TEXTS,
    ARG_PATH,   /* Text that is looked up in the sysroot first. */
    ARG_LINK,   /* Likewise, for a call that does not follow a final symbolic link. */
    ARG_BUFFER, /* Its size is in the SyscallArgument. */
    ARG_OPAQUE, /* Perhaps a pointer, to something whose size other arguments decide. */
    ARG_FUTEX,  /* The word of the operation in the next argument. */
    ARG_IOCTL,  /* That of the request in the argument before. */
    ARG_VECTOR, /* As many struct iovec as the next argument says. */
    ARG_MESSAGE,
    ARG_MESSAGES, /* As many struct mmsghdr as the next argument says. */
} ArgumentKind;

typedef struct SyscallArgument {
    uint8_t kind;
    bool is_written;
    bool is_filled; /* Only as many units are written as the call returns. */
    /* A buffer has `size` bytes, and `unit` more for each that the argument numbered `count` says. */
    uint8_t count, unit;
    uint16_t size;
} SyscallArgument;

typedef enum SyscallTraits {
    CALL_WAITS_TO_READ = 1 << 0, /* It may block on the descriptor in its first argument, as may the next. */
    CALL_WAITS_TO_WRITE = 1 << 1,
    CALL_MAY_WAIT = 1 << 2, /* It may block in the host's kernel for any other reason. */
    CALL_MAY_IDLE = 1 << 3, /* With some arguments it only waits, and leaves the guest's memory alone; see sleep.h. */
    CALL_GIVES_ID = 1 << 4, /* Its result is like an ARG_ID. */
    CALL_SIGNALS = 1 << 5,  /* It sends a signal. */
    CALL_ONLY_FENCES = 1 << 6, /* In the weak memory model it is a barrier, but shows nothing of other threads. */
    CALL_FENCES_ALL = 1 << 7,  /* It is a barrier for every thread: run-time systems use it as they do membarrier(). */
    CALL_CHANGES_USER = 1 << 8,
} SyscallTraits;

typedef struct Syscall Syscall;

typedef struct SyscallRow {
    const char *name;
    int64_t (*handler)(Syscall *call);
    int64_t (*scheduled_handler)(Syscall *call); /* NULL if a scheduled run uses the same. */
    int host_number;
    uint16_t traits; /* SyscallTraits */
    bool needs_task; /* The scheduled handler does. */
    SyscallArgument arguments[SYSCALL_ARGS];
} SyscallRow;

struct Syscall {
    GuestThread *thread;
    const SyscallRow *row;
    uint64_t args[SYSCALL_ARGS]; /* Converted as their kinds say. */
    const char *path;            /* The ARG_PATH or ARG_LINK as the guest gave it, or NULL if it cannot be read. */
};

#define DECLARE_SAME(name)
#define DECLARE_ANY(name) int64_t scheduled_##name(Syscall *call);
#define DECLARE_TASK(name) DECLARE_ANY(name)
#define FORWARD(number, name, traits, scheduled, ...) DECLARE_##scheduled(name)
#define HANDLE(number, name, traits, scheduled, ...) \
    int64_t sys_##name(Syscall *call);               \
    DECLARE_##scheduled(name)
#define OMIT(number, name)
#include "syscalls/table.def"
#undef FORWARD
#undef HANDLE
#undef OMIT

/* GUEST_NR_read and so on. */
enum {
#define FORWARD(number, name, ...) GUEST_NR_##name = (number),
#define HANDLE FORWARD
#define OMIT(number, name)
#include "syscalls/table.def"
#undef FORWARD
#undef HANDLE
#undef OMIT
};

/* NULL if arm64 Linux has no such call. */
const SyscallRow *syscall_row(uint64_t number);
/* Serves the SVC that the CPU has stopped after. Returns false if that ends the thread. */
bool syscall_serve(GuestThread *thread);

/* Makes the host's call of the same name, with call->args. */
int64_t syscall_forward(Syscall *call);
/* The same, for a call that reads or inherits the pending signals. */
int64_t syscall_forward_exposing_signals(Syscall *call);
/* The same, for a call that waits under the signal mask at this address, if it is not 0. */
int64_t syscall_forward_with_mask(Syscall *call, uint64_t mask_address);
int64_t syscall_not_implemented(Syscall *call);

static inline int64_t host_result(int64_t result)
{
    return result == -1 ? -errno : result;
}

#define COPY_IN(object, address) guest_read(object, address, sizeof *(object))
#define COPY_OUT(address, object) guest_write(address, object, sizeof *(object))

/* Returns the length, -EFAULT, or -ENAMETOOLONG if the text and its zero do not fit. */
int64_t copy_in_text(char *text, size_t capacity, uint64_t address);
/* Reads a structure that later kernels may lengthen: what the guest leaves out is zero, and what it adds must be. */
int64_t copy_in_extensible(void *object, size_t size, size_t least_size, uint64_t address, uint64_t guest_size);

int open_flags_to_host(int flags);
int open_flags_to_guest(int flags);
