/* Call stacks as small numbers: the nodes of one tree for the whole process. */
#pragma once

#include "debug/call_stack.h"
#include "debug/module.h"
#include "runtime/memory/guest_memory.h"

/* An instruction, and the calls that led to it as far as they are known. */
typedef uint16_t StackId;

enum {
    NO_STACK,
    MOST_STACKS = 1 << 16,
    SITE_DEPTH = 6, /* Transactions are at the same site if this many frames agree. */
    STACK_CACHE_BITS = 8,
};

typedef struct StackNode {
    Location location;
    StackId callers;
} StackNode;

/* A node never changes once its number has been given out. */
extern StackNode *stack_nodes;

/* One step of a walk that was made before. See stacks_find(). */
typedef struct StackStep {
    uint64_t key;          /* The value that the step before read. In a first step, the program counter. */
    uint64_t sp;           /* In a first step. */
    const uint64_t *place; /* The word to read next, or NULL at the end. */
    unsigned version;      /* Of the guest's mappings, when that was last known to be readable. */
    StackId stack, site;   /* At the end. */
    struct StackStep *next, *alternative;
} StackStep;

/* One thread's, so that it mostly needs neither the lock nor libdw. It starts as zeros. */
typedef struct StackCache {
    unsigned memory_version, code_generation;
    StackStep *steps;
    unsigned step_count;
    struct {
        uint64_t pc, sp; /* 0 if there is none. */
        const StackStep *end;
        uint64_t depth; /* Its words that are not registers lie less than this above `sp`, modulo 2^64. */
        unsigned word_count;
        StackWord words[CALL_STACK_WORDS];
    } latest; /* The walk that was last found twice running, laid out so that its loads need not wait for each other. */
    const StackStep *previous_end;
    StackStep *first_steps[1 << STACK_CACHE_BITS];
    struct {
        uint64_t pc;
        StackId callers, stack;
    } pushes[1 << STACK_CACHE_BITS];
} StackCache;

typedef struct StackRegisters {
    uint64_t pc, sp;
    const uint64_t *fp, *lr; /* For one program counter, always the same places. */
} StackRegisters;

void stacks_init(void);
void stacks_free_cache(StackCache *cache);

const StackStep *stacks_search(StackCache *cache, const StackRegisters *registers);

/* The last step of the walk from these registers, or NULL if that is not the latest. It calls nothing. */
static inline const StackStep *stacks_find_latest(const StackCache *cache, const StackRegisters *registers)
{
    if (registers->pc != cache->latest.pc || registers->sp != cache->latest.sp ||
        guest_memory_version() != cache->memory_version)
        return NULL;
    for (const StackWord *word = cache->latest.words, *end = word + cache->latest.word_count; word < end; word++)
        if (*word->place != word->value)
            return NULL;
    return cache->latest.end;
}

/* Or NULL if it has not been made at all. Outside a transaction. */
static inline const StackStep *stacks_find(StackCache *cache, const StackRegisters *registers)
{
    const StackStep *end = stacks_find_latest(cache, registers);
    return end ? end : stacks_search(cache, registers);
}

/* Makes it, which takes a thousand times as long. With `is_site`, its innermost frames also become a stack. */
const StackStep *stacks_walk(StackCache *cache, const StackRegisters *registers, bool is_site);

/* When the tree is nearly full this forgets the callers, and in the end it returns NO_STACK. */
StackId stacks_push_slowly(StackCache *cache, StackId callers, uint64_t pc);

static inline unsigned stacks_hash(uint64_t key)
{
    return key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - STACK_CACHE_BITS);
}

/* NO_STACK unless the same push was made lately. */
static inline StackId stacks_recall_push(const StackCache *cache, StackId callers, uint64_t pc)
{
    unsigned slot = stacks_hash(pc + callers);
    return cache->pushes[slot].pc == pc && cache->pushes[slot].callers == callers ? cache->pushes[slot].stack
                                                                                  : NO_STACK;
}

static inline StackId stacks_push(StackCache *cache, StackId callers, uint64_t pc)
{
    StackId stack = stacks_recall_push(cache, callers, pc);
    return stack ? stack : stacks_push_slowly(cache, callers, pc);
}

/* The callers that are left after a return to `target`. It may pass several, as after longjmp(). */
static inline StackId stacks_return(StackId callers, uint64_t target)
{
    while (callers && stack_nodes[callers].location.address + sizeof(uint32_t) != target)
        callers = stack_nodes[callers].callers;
    return stack_nodes[callers].callers;
}
