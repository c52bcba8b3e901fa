/* Turns table.def into rows. */
#include "syscalls/calls/call.h"

/* Older headers lack the macros of these names. The numbers are the same on every architecture. */
#define AS_ON_ARM64(call) SYS_##call = GUEST_NR_##call
enum {
#ifndef SYS_cachestat
    AS_ON_ARM64(cachestat),
#endif
#ifndef SYS_fchmodat2
    AS_ON_ARM64(fchmodat2),
#endif
#ifndef SYS_futex_wake
    AS_ON_ARM64(futex_wake),
    AS_ON_ARM64(futex_wait),
    AS_ON_ARM64(futex_requeue),
#endif
#ifndef SYS_statmount
    AS_ON_ARM64(statmount),
    AS_ON_ARM64(listmount),
    AS_ON_ARM64(lsm_get_self_attr),
    AS_ON_ARM64(lsm_set_self_attr),
    AS_ON_ARM64(lsm_list_modules),
#endif
#ifndef SYS_mseal
    AS_ON_ARM64(mseal),
#endif
    NO_HOST_NUMBER = -1,
};

/* Sizes of structures. */
enum {
    SIGSET = 8,
    TIMESPEC = 16,
    RLIMIT = 16,
    TIMER = 32,
    MQ_ATTR = 64,
    SIGEVENT = 64,
    SIGINFO = 128,
    SOCKADDR = 128,
    FD_SET_BYTES = 128,
    RUSAGE = 144,
};

/* The traits, as the table spells them. */
enum {
    PLAIN = 0,
    WAITS_TO_READ = CALL_WAITS_TO_READ,
    WAITS_TO_WRITE = CALL_WAITS_TO_WRITE,
    MAY_WAIT = CALL_MAY_WAIT,
    MAY_IDLE = CALL_MAY_IDLE,
    GIVES_ID = CALL_GIVES_ID,
    SIGNALS = CALL_SIGNALS,
    ONLY_FENCES = CALL_ONLY_FENCES,
    FENCES_ALL = CALL_FENCES_ALL,
    CHANGES_USER = CALL_CHANGES_USER,
};

/* A size is one number, so that sizes can be added. */
enum {
    COUNT_SHIFT = 24,
    UNIT_SHIFT = 16
};
#define BY(count, unit) ((count) << COUNT_SHIFT | (unit) << UNIT_SHIFT)

/* clang-format off */
#define BUFFER(bytes, ...) { .kind = ARG_BUFFER, .count = (bytes) >> COUNT_SHIFT, \
                             .unit = (bytes) >> UNIT_SHIFT & UINT8_MAX, .size = (bytes) & UINT16_MAX, __VA_ARGS__ }
#define IN(bytes)     BUFFER(bytes, .is_written = false)
#define OUT(bytes)    BUFFER(bytes, .is_written = true)
#define INOUT(bytes)  BUFFER(bytes, .is_written = true)
#define FILLED(bytes) BUFFER(bytes, .is_written = true, .is_filled = true)
#define OPAQUE       { .kind = ARG_OPAQUE }
#define FUTEX        { .kind = ARG_FUTEX, .is_written = true }
#define IOCTL        { .kind = ARG_IOCTL, .is_written = true }
#define IN_VECTOR    { .kind = ARG_VECTOR }
#define OUT_VECTOR   { .kind = ARG_VECTOR, .is_written = true }
#define IN_MESSAGE   { .kind = ARG_MESSAGE }
#define OUT_MESSAGE  { .kind = ARG_MESSAGE, .is_written = true }
#define IN_MESSAGES  { .kind = ARG_MESSAGES }
#define OUT_MESSAGES { .kind = ARG_MESSAGES, .is_written = true }
#define NONE         { .kind = ARG_NONE }
#define INT          { .kind = ARG_INT }
#define ID           { .kind = ARG_ID }
#define LONG         { .kind = ARG_LONG }
#define FLAGS        { .kind = ARG_FLAGS }
#define HEX          { .kind = ARG_HEX }
#define MODE         { .kind = ARG_MODE }
#define SIGNAL       { .kind = ARG_SIGNAL }
#define FD           { .kind = ARG_FD }
#define DIRFD        { .kind = ARG_DIRFD }
#define OPEN_FLAGS   { .kind = ARG_OPEN_FLAGS }
#undef AT_FLAGS
#define AT_FLAGS     { .kind = ARG_AT_FLAGS }
#define PAGES        { .kind = ARG_PAGES }
#define MAPPED_PAGES { .kind = ARG_MAPPED_PAGES }
#define TEXT         { .kind = ARG_TEXT }
#define TEXTS        { .kind = ARG_TEXTS }
#define PATH         { .kind = ARG_PATH }
#define LINK         { .kind = ARG_LINK }

#define SCHEDULED_SAME(call) .scheduled_handler = NULL
#define SCHEDULED_ANY(call)  .scheduled_handler = scheduled_##call
#define SCHEDULED_TASK(call) .scheduled_handler = scheduled_##call, .needs_task = true

#define ROW(number, call, function, call_traits, scheduled, ...) \
    [number] = { .name = #call, .handler = (function), SCHEDULED_##scheduled(call), .host_number = SYS_##call, \
                 .traits = (call_traits), .arguments = { __VA_ARGS__ } },
#define FORWARD(number, call, ...) ROW(number, call, syscall_forward, __VA_ARGS__)
#define HANDLE(number, call, ...)  ROW(number, call, sys_##call, __VA_ARGS__)
#define OMIT(number, call) \
    [number] = { .name = #call, .handler = syscall_not_implemented, .host_number = NO_HOST_NUMBER, .arguments = { HEX, HEX, HEX, HEX } },
/* clang-format on */

static const SyscallRow rows[] = {
#include "syscalls/table.def"
};

const SyscallRow *syscall_row(uint64_t number)
{
    return number < G_N_ELEMENTS(rows) && rows[number].name ? &rows[number] : NULL;
}

const char *linux_syscall_name(uint64_t number)
{
    const SyscallRow *row = syscall_row(number);
    return row ? row->name : NULL;
}
