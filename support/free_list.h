/*
 * A short list of unused mappings of one kind, which ended threads leave for new ones. To make, touch and unmap them
 * anew would be most of a thread's cost, and each unmapping flushes the other threads' TLBs too.
 *
 * Invariant: a mapping is in one slot or has one owner, since it moves only by an atomic exchange.
 * Tested by tests/support/test_free_list.c.
 */
#pragma once

#include <stdatomic.h>
#include <stddef.h>

enum {
    FREE_LIST_SLOTS = 16
};

typedef struct FreeList {
    void *_Atomic slots[FREE_LIST_SLOTS];
} FreeList;

/* Returns a mapping, with whatever its last owner left in it, or NULL if the list is empty. */
static inline void *free_list_take(FreeList *list)
{
    void *mapping = NULL;

    for (size_t i = 0; i < FREE_LIST_SLOTS && !mapping; i++)
        mapping = atomic_exchange(&list->slots[i], NULL);
    return mapping;
}

/* Adds a mapping, which may be NULL. If the list is full, returns one that the caller must unmap; otherwise NULL. */
static inline void *free_list_put(FreeList *list, void *mapping)
{
    for (size_t i = 0; i < FREE_LIST_SLOTS && mapping; i++)
        mapping = atomic_exchange(&list->slots[i], mapping);
    return mapping;
}
