#include "runtime/schedule/weak_memory.h"

#include "frontend/memory/late_loads.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"

#include <glib.h>

static const struct {
    const char *what, *other_what;
} wordings[] = {
    [HTM_STALE_LOAD] = { "had a stale load", "had made the store that it missed" },
    [HTM_OVERTAKEN_STORE] = { "had a delayed store", "was first seen to make a later store" },
    [HTM_OVERWRITTEN_STORE] = { "had a store overwritten at once", "had a delayed store there" },
    [HTM_LATE_LOAD] = { "had a late load", "had already made a later store" },
};

/* The thread may have ended since. */
static void remember(const HtmWeakEvent *event)
{
    history_add(&runtime_scheduler()->history, HISTORY_MEMORY, &(Task){ .number = event->thread },
                (Event){ .what = wordings[event->kind].what,
                         .pc = event->pc,
                         .address = event->address,
                         .other = event->other.thread,
                         .other_what = wordings[event->kind].other_what,
                         .other_pc = event->other.pc });
}

static void end_transaction(CpuState *cpu, HtmStatus status)
{
    if (runtime_scheduler()->orders_weakly)
        htm_weak_end_transaction(&cpu->htm, !status, status ? 0 : cpu->core.registers.pc - 4);
}

/* Whoever fetches new instructions must also see the data that was written before them. */
static void order_changed_code(G_GNUC_UNUSED CpuState *cpu, CpuExit reason)
{
    if (reason == CPU_EXIT_CODE_CHANGED && runtime_scheduler()->orders_weakly)
        htm_weak_synchronise_all();
}

static bool is_confined(uint64_t address)
{
    return guest_memory_has(guest_address(address), 1, MAPPING_CONFINED);
}

/* A fork exposes shared memory without any call that changes mappings. */
static void notice_exposure(void)
{
    static unsigned known_version;

    if (known_version != guest_memory_sharing_version())
        htm_weak_synchronise_all();
    known_version = guest_memory_sharing_version();
}

static void resume(CpuState *cpu)
{
    if (!runtime_scheduler()->orders_weakly)
        return;
    notice_exposure();
    late_loads_finish(cpu);
}

void weak_memory_listen(void)
{
    static CpuListener listener = { .stopped = order_changed_code,
                                    .transaction_ended = end_transaction,
                                    .got_turn = resume };

    runtime_add_listener(&listener);
}

void weak_memory_init(Scheduler *scheduler, uint64_t seed)
{
    scheduler->orders_weakly = false;
    htm_weak_start(injection_weak_seed(scheduler, seed), remember, is_confined);
}

void weak_memory_admit(Task *task)
{
    htm_weak_join(&task->cpu->htm, task->number);
    task->scheduler->orders_weakly |= task != task->scheduler->tasks;
}

void weak_memory_meet_kernel(Task *task, KernelOrdering ordering)
{
    if (!task->scheduler->orders_weakly)
        return;
    notice_exposure();
    if (ordering == KERNEL_BARRIER)
        htm_weak_barrier(&task->cpu->htm, HTM_BARRIER_FULL);
    else
        htm_weak_meet_kernel(&task->cpu->htm);
    if (ordering == KERNEL_RENDEZVOUS)
        htm_weak_synchronise_all();
}
