/*
 * A walk is a function of the words that it reads, so each thread keeps its walks as a tree of those words, and finds a
 * stack again by reading the same ones. That is exact, and takes a load and a comparison for each frame.
 */
#include "debug/report/stacks.h"

#include "debug/report/quiet_lock.h"
#include "runtime/runtime.h"

enum {
    MOST_STEPS = 8192,
    ROOM_WITH_CALLERS = MOST_STACKS / 8 * 7,
};

StackNode *stack_nodes;

static QuietLock lock;
static GHashTable *known_nodes;
static unsigned node_count = 1;

static unsigned hash_node(const void *untyped)
{
    const StackNode *node = untyped;
    return node->location.address * 31 + node->callers;
}

static int nodes_are_equal(const void *first, const void *second)
{
    const StackNode *a = first, *b = second;
    return a->callers == b->callers && a->location.address == b->location.address &&
           a->location.module == b->location.module && a->location.linked == b->location.linked;
}

void stacks_init(void)
{
    stack_nodes = g_new0(StackNode, MOST_STACKS);
    known_nodes = g_hash_table_new(hash_node, nodes_are_equal);
}

void stacks_free_cache(StackCache *cache)
{
    g_free(cache->steps);
}

static StackId intern(StackId callers, uint64_t pc)
{
    StackNode node = { module_locate(pc), callers }, *found = g_hash_table_lookup(known_nodes, &node);
    if (!found && node_count >= ROOM_WITH_CALLERS) {
        node.callers = NO_STACK;
        found = g_hash_table_lookup(known_nodes, &node);
    }
    if (!found && node_count < MOST_STACKS) {
        found = &stack_nodes[node_count++];
        *found = node;
        g_hash_table_add(known_nodes, found);
    }
    return found ? found - stack_nodes : NO_STACK;
}

static StackId intern_all(const CallStack *stack, unsigned most)
{
    StackId id = NO_STACK;
    for (unsigned i = MIN(most, stack->depth); i > 0; i--)
        id = intern(id, stack->addresses[i - 1]);
    return id;
}

StackId stacks_push_slowly(StackCache *cache, StackId callers, uint64_t pc)
{
    unsigned slot = stacks_hash(pc + callers);
    quiet_lock(&lock);
    cache->pushes[slot].stack = intern(callers, pc);
    quiet_unlock(&lock);
    cache->pushes[slot].pc = pc;
    cache->pushes[slot].callers = callers;
    return cache->pushes[slot].stack;
}

static void forget_walks(StackCache *cache)
{
    cache->step_count = 0;
    cache->latest.pc = 0;
    memset(cache->first_steps, 0, sizeof cache->first_steps);
}

/* Another library may have taken the place of one that was unloaded. */
__attribute__((noinline)) static void notice_new_mappings(StackCache *cache, unsigned version)
{
    cache->memory_version = version;
    cache->latest.pc = 0;
    if (cache->code_generation != runtime_code_generation()) {
        cache->code_generation = runtime_code_generation();
        forget_walks(cache);
        memset(cache->pushes, 0, sizeof cache->pushes);
    }
}

/* The step that is found moves to the front of its alternatives. */
static inline StackStep *choose(StackStep **first, uint64_t key, uint64_t sp)
{
    for (StackStep **link = first, *step; (step = *link); link = &step->alternative) {
        if (step->key != key || step->sp != sp)
            continue;
        if (link != first) {
            *link = step->alternative;
            step->alternative = *first;
            *first = step;
        }
        return step;
    }
    return NULL;
}

static StackStep **first_steps(StackCache *cache, const StackRegisters *registers)
{
    return &cache->first_steps[stacks_hash(registers->pc + registers->sp)];
}

/* Its steps are all at the front of their alternatives. */
static void lay_out(StackCache *cache, const StackRegisters *registers)
{
    const StackStep *step = *first_steps(cache, registers);

    cache->latest.pc = step->key;
    cache->latest.sp = step->sp;
    cache->latest.depth = 0;
    for (cache->latest.word_count = 0; step->place; step = step->next) {
        cache->latest.words[cache->latest.word_count++] = (StackWord){ step->place, step->next->key };
        if (step->place != registers->fp && step->place != registers->lr)
            cache->latest.depth = MAX(cache->latest.depth, (uintptr_t)(step->place + 1) - registers->sp);
    }
    cache->latest.end = step;
}

const StackStep *stacks_search(StackCache *cache, const StackRegisters *registers)
{
    unsigned version = guest_memory_version();
    if (version != cache->memory_version)
        notice_new_mappings(cache, version);

    StackStep *step = choose(first_steps(cache, registers), registers->pc, registers->sp);
    for (; step && step->place; step = choose(&step->next, *step->place, 0)) {
        if (step->version != version) {
            uint64_t word;
            if (!guest_read(&word, (uintptr_t)step->place, sizeof word))
                return NULL;
            step->version = version;
        }
    }
    if (step && step == cache->previous_end)
        lay_out(cache, registers);
    return cache->previous_end = step;
}

static StackStep *choose_or_add(StackCache *cache, StackStep **first, uint64_t key, uint64_t sp)
{
    if (!choose(first, key, sp)) {
        cache->steps[cache->step_count] = (StackStep){ .key = key, .sp = sp, .alternative = *first };
        *first = &cache->steps[cache->step_count++];
    }
    return *first;
}

/* A change to the mappings can make the same words lead another way. */
static void lead_to(StackStep *step, const uint64_t *place, unsigned version)
{
    if (step->place != place)
        step->next = NULL;
    step->place = place;
    step->version = version;
}

const StackStep *stacks_walk(StackCache *cache, const StackRegisters *registers, bool is_site)
{
    CallStack stack;

    if (!cache->steps)
        cache->steps = g_new(StackStep, MOST_STEPS);
    if (cache->step_count + G_N_ELEMENTS(stack.words) >= MOST_STEPS)
        forget_walks(cache);
    cache->latest.pc = 0;
    quiet_lock(&lock);
    call_stack_walk(&stack, registers->pc, registers->sp, registers->fp, registers->lr, NULL);

    StackStep *step = choose_or_add(cache, first_steps(cache, registers), registers->pc, registers->sp);
    for (unsigned i = 0; i < stack.word_count; i++) {
        lead_to(step, stack.words[i].place, cache->memory_version);
        step = choose_or_add(cache, &step->next, stack.words[i].value, 0);
    }
    lead_to(step, NULL, cache->memory_version);
    step->stack = intern_all(&stack, CALL_STACK_DEPTH);
    step->site = is_site ? intern_all(&stack, SITE_DEPTH) : NO_STACK;
    quiet_unlock(&lock);
    return step;
}
