/*
 * The undo log of a scheduled run, for reverse execution: a ring that holds the old value of every register and every
 * word of memory that the guest changes. past.h walks it.
 *
 * Invariant: the log has one user at a time. Guest threads exclude each other by their turn. The stub uses the log
 * only while no guest code runs, between recording_take() and recording_release(); a thread that is still in a system
 * call then waits before it records anything.
 * Tested by tests/gdb/test_reverse.py.
 */
#pragma once

#include "syscalls/tool.h"

/* All that is recorded of a thread. The log names its words by their index. */
typedef union ThreadWords {
    struct {
        ArchState state; /* Without its flags, whose form varies. */
        uint64_t nzcv, transaction_depth, is_in_call, is_alive;
    };
    uint64_t words[sizeof(ArchState) / sizeof(uint64_t) + 4];
} ThreadWords;

#define WORD_OF(member) (offsetof(ThreadWords, member) / sizeof(uint64_t))

enum {
    NO_WORD = UINT8_MAX,
    RECORDED_PAGE_SIZE = 4096,
};

typedef struct RecordedThread {
    int id;
    CpuState *cpu;  /* NULL once it has ended, */
    uint64_t ended; /* at this position of the log. */
    ThreadWords now;
    /* Copies of what its system call may overwrite, unless that is too much; see recording_calls.c. */
    GArray *buffers;
    bool has_lost_buffers;
} RecordedThread;

/* Data addresses in the log are the host's. To undo an entry is to swap its value with the thing that it names. To redo
 * it is to swap again. */
typedef enum EntryKind {
    ENTRY_INSTRUCTION, /* Ends one, whose address it holds. It may also serve as an ENTRY_REGISTER. */
    ENTRY_REGISTER,    /* The current thread's word `index`. */
    ENTRY_MEMORY,      /* An aligned word. */
    ENTRY_BUFFERED,    /* A word of the current thread's write set, or with `index` 0 its absence from there. */
    ENTRY_PAGE,        /* Undoing it clears the page, and the entries before it then bring back its contents. */
    ENTRY_ACCESS,      /* For watchpoints. `index` is its AccessKind, and `value` its size. */
    ENTRY_SWITCH,      /* `thread` was the current one. */
} EntryKind;

typedef struct Entry {
    uint64_t kind : 7;
    uint64_t is_instruction : 1; /* It is part of the instruction that the next ENTRY_INSTRUCTION ends. */
    uint64_t index : 8;
    uint64_t address : 48;
    union {
        uint64_t value;
        RecordedThread *thread;
        void *page; /* For past.c. */
    };
} Entry;

typedef struct Recording {
    Entry *ring; /* NULL if nothing is recorded. */
    uint64_t mask;
    uint64_t start,
        end; /* Positions count entries. Nothing before `start` can be undone, nor what the ring has lost. */
    RecordedThread *current;
    GPtrArray *threads;    /* Oldest first. One that has ended stays while the log can name it. */
    bool has_long_vectors; /* Some thread has had SVE vectors of more than 128 bits, which the log cannot hold. */
} Recording;

extern Recording recording;

/* Registers the tool. The size of the ring is a power of two. Returns false if memory is short. */
bool recording_start(uint64_t bytes);

void recording_take(void);
void recording_release(void);

IR_LEAN static inline Entry *recording_entry(uint64_t position)
{
    return &recording.ring[position & recording.mask];
}

static inline uint64_t recording_oldest(void)
{
    return recording.end - MIN(recording.end - recording.start, recording.mask + 1);
}

/* ---- For whoever has taken the log ---- */

/* Records what has changed in the threads' registers outside translated code. */
void recording_catch_up(void);
/* The entry is no part of an instruction. The address may be the guest's. */
void recording_add(EntryKind kind, uint64_t address, uint64_t value);
/* Something has changed that the log cannot undo. */
void recording_forget(void);

/* ---- recording_calls.c: what the kernel changes ---- */

void recording_before_call(RecordedThread *thread, const Syscall *call);
void recording_after_call(RecordedThread *thread);
