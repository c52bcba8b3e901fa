#include "debug/schedule_report.h"

#include "debug/call_stack.h"
#include "debug/symbols.h"
#include "runtime/memory/guest_memory.h"
#include "syscalls/scheduled/scheduled.h"

#include <inttypes.h>
#include <linux/futex.h>

enum {
    MUTEX_OWNER_OFFSET = 8, /* In glibc's pthread_mutex_t. */
};

static void append_data(GString *text, uint64_t address)
{
    Location location = module_locate(address);
    g_autofree char *name = location.module && module_symbol(location) ? symbols_describe_location(location) : NULL;

    if (name)
        append_printable(text, name);
    else
        g_string_append_printf(text, "0x%" PRIx64, address);
}

/* ---- Stalls ---- */

static const Task *task_with_id_at(uint64_t address)
{
    uint32_t word = 0;
    const Task *task = runtime_scheduler()->tasks;

    if (guest_memory_has(address, sizeof word, PROT_WRITE))
        guest_read(&word, address, sizeof word);
    while (task && thread_of(task)->id != (pid_t)(word & FUTEX_TID_MASK))
        task = task->next;
    return task;
}

static void append_futex(GString *text, const Task *waiter)
{
    uint64_t address = waiter->wait.address;
    const Task *owner = task_with_id_at(address);

    if (owner && thread_of(owner)->exit_word == address) {
        g_string_append_printf(text, "waits for thread %u to end", owner->number);
        return;
    }
    owner = owner ? owner : task_with_id_at(address + MUTEX_OWNER_OFFSET);
    g_string_append(text, owner ? "waits for the mutex " : "waits on the futex ");
    append_data(text, address);
    if (owner == waiter)
        g_string_append(text, ", which it holds itself");
    else if (owner)
        g_string_append_printf(text, ", held by thread %u", owner->number);
}

char *schedule_explain_stall(Stall stall)
{
    GString *text =
        g_string_new(stall == STALL_DEADLOCK ? "tmemu: deadlock: every thread waits, and none can be woken\n"
                                             : "tmemu: the run has reached its time limit\n");

    for (const Task *task = runtime_scheduler()->tasks; task; task = task->next) {
        CallStack stack;
        g_string_append_printf(text, "  thread %u ", task->number);
        if (task->state == TASK_READY || task->state == TASK_HELD_BACK)
            g_string_append(text, "is running");
        else if (task->wait.address)
            append_futex(text, task);
        else
            g_string_append_printf(text, "waits in %s", task->wait.call);
        g_string_append_c(text, '\n');
        call_stack_of(&stack, task->cpu);
        symbols_append_stack(text, "    ", stack.addresses, stack.depth);
    }
    return g_string_free(text, false);
}

/* ---- The history ---- */

/* The innermost function, and where that was inlined. Returns whether they have source lines. */
static bool append_places(GString *text, uint64_t address)
{
    g_autoptr(GArray) places = g_array_new(false, false, sizeof(Place));

    symbols_find_places(module_locate(address), places);
    symbols_append_place(text, &g_array_index(places, Place, 0));
    if (places->len > 1) {
        g_string_append(text, ", by ");
        symbols_append_place(text, &g_array_index(places, Place, places->len - 1));
    }
    return g_array_index(places, Place, 0).file;
}

/* In a library without source lines, the nearest caller that has some says more. */
static void append_position(GString *text, const Event *event)
{
    g_string_append(text, " in ");
    bool skips_atomic = event->callers[0] && symbols_is_outline_atomic(module_locate(event->pc));
    if (append_places(text, skips_atomic ? event->callers[0] : event->pc))
        return;
    for (unsigned i = skips_atomic; i < EVENT_CALLERS && event->callers[i]; i++) {
        size_t length = text->len;
        g_string_append(text, ", by ");
        if (append_places(text, event->callers[i]))
            return;
        g_string_truncate(text, length);
    }
}

static void append_event(GString *text, const Event *event)
{
    g_string_append_printf(text, "  thread %u %s", event->thread, event->what);
    if (event->status)
        g_string_append_printf(text, " (status 0x%x)", event->status);
    if (event->address) {
        g_string_append(text, " on ");
        append_data(text, event->address);
    }
    if (event->pc)
        append_position(text, event);
    if (event->other_pc) {
        g_string_append_printf(text, "; thread %u %s in ", event->other, event->other_what);
        append_places(text, event->other_pc);
    } else if (event->other) {
        g_string_append_printf(text, "; thread %u ran", event->other);
    }
    g_string_append_c(text, '\n');
}

char *schedule_explain_history(void)
{
    const Scheduler *scheduler = runtime_scheduler();
    Event events[HISTORY_SIZE];
    unsigned count = history_recall(&scheduler->history, events);

    if (count == 0)
        return NULL;
    GString *text = g_string_new(NULL);
    g_string_printf(text, "tmemu: the last events of seed %" PRIu64 " (strategy: %s), oldest first:\n",
                    scheduler->options.seed, scheduler->policy->name(scheduler));
    for (unsigned i = 0; i < count; i++)
        append_event(text, &events[i]);
    return g_string_free(text, false);
}
