#include "debug/gdb/commands.h"

enum {
    GDB_SIGNAL_UNKNOWN = 143,
    GDB_SIGNAL_33 = 45, /* Those up to 63 follow. */
};

/* By Linux's numbers. */
static const uint8_t numbers[LAST_SIGNAL + 1] = {
    [SIGHUP] = 1,     [SIGINT] = 2,   [SIGQUIT] = 3,
    [SIGILL] = 4,     [SIGTRAP] = 5,  [SIGABRT] = 6,
    [SIGFPE] = 8,     [SIGKILL] = 9,  [SIGBUS] = 10,
    [SIGSEGV] = 11,   [SIGSYS] = 12,  [SIGPIPE] = 13,
    [SIGALRM] = 14,   [SIGTERM] = 15, [SIGURG] = 16,
    [SIGSTOP] = 17,   [SIGTSTP] = 18, [SIGCONT] = 19,
    [SIGCHLD] = 20,   [SIGTTIN] = 21, [SIGTTOU] = 22,
    [SIGIO] = 23,     [SIGXCPU] = 24, [SIGXFSZ] = 25,
    [SIGVTALRM] = 26, [SIGPROF] = 27, [SIGWINCH] = 28,
    [SIGUSR1] = 30,   [SIGUSR2] = 31, [SIGPWR] = 32,
    [32] = 77,        [64] = 78,      [SIGSTKFLT] = GDB_SIGNAL_UNKNOWN,
};

int gdb_signal_from_linux(int number)
{
    if (number <= 0 || number > LAST_SIGNAL)
        return 0;
    return numbers[number] ? numbers[number] : GDB_SIGNAL_33 + number - 33;
}

int gdb_signal_to_linux(uint64_t number)
{
    int match = LAST_SIGNAL;

    while (match > 0 && (uint64_t)gdb_signal_from_linux(match) != number)
        match--;
    return match;
}
