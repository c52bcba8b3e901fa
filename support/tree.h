/*
 * Memory that all processes descended from one tmemu share, and a way to tell which of them are alive.
 *
 * It is one sparse file without a name. Each member holds a POSIX lock on one byte of it, which the kernel releases
 * when the last thread of the process is gone, however that happens.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

/* 0 is none. A process gets a new number after fork() and exec. */
typedef uint32_t TreeMember;

enum {
    TREE_MEMBER_BITS = 24,
    TREE_AREA_BITS = 29, /* No area is larger. */
};

/* Each starts as zeros. */
typedef enum TreeArea {
    TREE_HEADER,
    TREE_SEATS,
    TREE_WATCHES,
    TREE_LOCKS,
    TREE_SCHEDULE,
    TREE_RSEQ_OWNERS,
    TREE_JOURNALS, /* Plus a member's number. */
} TreeArea;

/* Returns a new file, or -1. */
int tree_create(void);
/* `descriptor` returns the file's, or -1. With `may_create` it first makes the file, if the tree has none yet. */
void tree_init(int (*descriptor)(bool may_create));
bool tree_exists(bool may_create);
/* NULL on failure. For munmap(). */
void *tree_map(unsigned area, size_t size);
/* For an area that cannot be mapped. */
void tree_write_byte(unsigned area, size_t offset, uint8_t byte);
/* Gives an area's memory back. */
void tree_discard(unsigned area);

/* This process's number, or 0 if it has not joined. */
extern TreeMember tree_self;

/* One thread at a time may call these. The first returns false on failure. */
bool tree_join(void);
void tree_after_fork_in_child(void);
/* After the descriptor has changed its number, since closing the old one has dropped the process's locks. */
void tree_rejoin(void);

/* `pid`, unless it is NULL, gets the member's id as this process sees it, or 0 if that is out of sight. */
bool tree_is_alive(TreeMember member, pid_t *pid);

/* One lock for the whole tree. A holder that dies releases it. */
void tree_lock(void);
void tree_unlock(void);
