#include "runtime/weak_memory.h"

#include "runtime/history.h"

static const struct {
    const char *what, *other_what;
} wordings[] = {
    [HTM_STALE_LOAD] = { "had a stale load", "had made the store that it missed" },
    [HTM_OVERTAKEN_STORE] = { "had a delayed store", "was first seen to make a later store" },
    [HTM_OVERWRITTEN_STORE] = { "had a store overwritten at once", "had a delayed store there" },
};

bool weak_memory_is_on;

/* The thread may have ended since. */
static void remember(const HtmWeakEvent *event)
{
    history_add(HISTORY_MEMORY, &(Task){ .number = event->thread },
                (Event){ .what = wordings[event->kind].what,
                         .pc = event->pc,
                         .address = event->address,
                         .other = event->other.thread,
                         .other_what = wordings[event->kind].other_what,
                         .other_pc = event->other.pc });
}

void weak_memory_init(uint64_t seed)
{
    weak_memory_is_on = false;
    htm_weak_start(random_stream(seed, STREAM_WEAK_MEMORY).state, remember);
}

void weak_memory_admit(Task *task)
{
    htm_weak_join(&task->cpu->htm, task->number);
    weak_memory_is_on |= task != scheduler_tasks();
}

void weak_memory_meet_kernel(Task *task, KernelOrdering ordering)
{
    if (ordering == KERNEL_BARRIER)
        htm_weak_barrier(&task->cpu->htm, HTM_BARRIER_FULL);
    else
        htm_weak_meet_kernel(&task->cpu->htm);
    if (ordering == KERNEL_RENDEZVOUS)
        htm_weak_settle();
}
