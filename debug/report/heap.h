/* Where the guest's heap blocks were allocated, as far as it has used malloc() and its like, and they have symbols. */
#pragma once

#include "debug/report/stacks.h"

typedef struct HeapBlock {
    StackId stack; /* Of the call that allocated it. NO_STACK if the address is in no known block. */
    uint64_t start, size;
} HeapBlock;

/* Adds the observer that follows allocations. */
void heap_start(void);
/* Any thread may ask. Blocks are not seen to be freed, so the latest that held the address answers. */
HeapBlock heap_find(StackCache *cache, uint64_t address);
/* Whether the instruction is inside the allocator, and so works on its data and not the program's. */
bool heap_is_in_allocator(StackId stack);
