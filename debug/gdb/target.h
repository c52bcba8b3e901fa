/* What a session debugs: in tmemu the guest, and in tests whatever they like. Signals have Linux's numbers. */
#pragma once

#include "frontend/cpu.h"
#include "syscalls/signals/signals.h"

#include <glib.h>

enum {
    GDB_ANY_THREAD = 0,
    GDB_ALL_THREADS = -1,
};

/* Numbered as in the protocol. */
typedef enum GdbPointKind {
    GDB_SOFTWARE_BREAKPOINT,
    GDB_HARDWARE_BREAKPOINT,
    GDB_WRITE_WATCHPOINT,
    GDB_READ_WATCHPOINT,
    GDB_ACCESS_WATCHPOINT,
    GDB_POINT_KINDS,
} GdbPointKind;

typedef struct GdbPoint {
    GdbPointKind kind;
    uint64_t address, length;
} GdbPoint;

typedef enum GdbStopKind {
    GDB_STOP_PLAIN,   /* For a step, an interrupt or the like, which `value` names by a signal. */
    GDB_STOP_POINT,   /* At `point`, whose address is the one that was touched. */
    GDB_STOP_SIGNAL,  /* The guest is about to get the one in `value`. */
    GDB_STOP_FAILURE, /* Of a transaction. It has no signal, since GDB would take SIGTRAP for the end of a step. */
    GDB_STOP_CALL,    /* Before the system call numbered `detail`, */
    GDB_STOP_RETURN,  /* and after it. */
    GDB_STOP_FORK,    /* The process `detail` has been made, and runs without the debugger. */
    GDB_STOP_VFORK,   /* Likewise. The next kind follows at once. */
    GDB_STOP_VFORK_DONE,
    GDB_STOP_HISTORY_START, /* It can run no further backward. */
    GDB_STOP_EXITED,        /* `value` is the status. */
    GDB_STOP_KILLED,        /* `value` is the signal. */
} GdbStopKind;

typedef struct GdbStop {
    GdbStopKind kind;
    int thread, value, detail;
    GdbPoint point;
} GdbStop;

typedef struct GdbAction {
    int thread; /* Or GDB_ALL_THREADS. */
    int signal; /* To deliver, or 0. */
    bool steps;
    uint64_t range_start, range_end; /* It steps on while it stays in here. */
} GdbAction;

enum {
    GDB_MOST_CALLS = 512
};

/* The events that stop the guest only if the debugger asks. */
typedef struct GdbCatches {
    bool forks, vforks;
    bool calls[GDB_MOST_CALLS]; /* By number. The last stands for all from there on. */
} GdbCatches;

/* While the target runs, only `interrupt` is called. */
typedef struct GdbTarget {
    int pid;
    const char *program;
    const void *auxv;
    size_t auxv_size;

    /* Appends each thread's id, as an int. */
    void (*list_threads)(GArray *ids);
    /* These return NULL if there is no such thread, or it has no such thing. The last is for g_free(). */
    CpuState *(*cpu)(int thread, bool to_write);
    const siginfo_t *(*signal_info)(int thread);
    char *(*describe_thread)(int thread);

    /* As the thread sees it. The first returns how much it could read. */
    size_t (*read_memory)(int thread, uint64_t address, void *bytes, size_t size);
    bool (*write_memory)(int thread, uint64_t address, const void *bytes, size_t size);
    bool (*set_point)(GdbPoint point, bool is_set);
    /* Returns a descriptor to read from, or minus the error number. */
    int (*open_file)(const char *path);
    /* Returns the length, or minus the error number. */
    int (*read_link)(const char *path, char target[PATH_MAX]);
    /* Appends the answer to a `monitor` command. */
    void (*monitor)(const char *command, GString *answer);

    /* The guest gets these without a stop. */
    void (*pass_signals)(SignalSet signals);
    void (*set_catches)(const GdbCatches *catches);
    /* Each thread follows the first action that names it, or else stays. Returns false if all would stay. */
    bool (*resume)(const GdbAction *actions, size_t count);
    /* The same, backward. */
    bool (*reverse)(const GdbAction *actions, size_t count);
    void (*interrupt)(void);
} GdbTarget;
