#include "runtime/schedule/history.h"

#include "runtime/cpu/vcpu_internal.h"
#include "runtime/memory/guest_memory.h"

#include <stdlib.h>
#include <string.h>

enum {
    ADDRESS_BITS = 48, /* A return address may be signed above these. */
};

static uint64_t call_before(uint64_t return_address)
{
    return return_address % (UINT64_C(1) << ADDRESS_BITS) - 4;
}

HistoryHooks history_hooks;

void history_guess_callers(uint64_t callers[EVENT_CALLERS], uint64_t lr, uint64_t fp)
{
    struct {
        uint64_t next, return_address;
    } record = { fp, lr };

    for (unsigned i = 0; i < EVENT_CALLERS && record.return_address; i++) {
        callers[i] = call_before(record.return_address);
        if (!guest_memory_has(record.next, sizeof record, PROT_WRITE) ||
            !guest_read(&record, record.next, sizeof record))
            break;
    }
}

static void find_callers(Event *event, HistoryTopic topic, const Task *task)
{
    /* Inside translated code the registers are out of reach. */
    bool has_registers = !task->vcpu->in_code && event->pc == task->cpu->core.registers.pc;

    if (has_registers && topic == HISTORY_SCRIPT && event->gap && history_hooks.find_callers)
        history_hooks.find_callers(event->callers, task->cpu);
    else if (has_registers)
        history_guess_callers(event->callers, cpu_x(task->cpu)[CPU_LR], cpu_x(task->cpu)[CPU_FP]);
    else if (event->pc == task->count->atomic_pc)
        event->callers[0] = call_before(task->count->atomic_lr);
}

static Event *find_like(History *history, HistoryTopic topic, const Event *event)
{
    for (unsigned i = 0; i < HISTORY_PER_TOPIC && i < history->topics[topic].count; i++) {
        Event *kept = &history->topics[topic].events[i];
        if (kept->what == event->what && kept->pc == event->pc && kept->other_pc == event->other_pc)
            return kept;
    }
    return NULL;
}

void history_add(History *history, HistoryTopic topic, const Task *task, Event event)
{
    Event *like = topic == HISTORY_MEMORY ? find_like(history, topic, &event) : NULL;

    event.serial = ++history->serial;
    event.thread = task->number;
    if (task->cpu)
        find_callers(&event, topic, task);
    if (history_hooks.log && topic != HISTORY_SCRIPT)
        history_hooks.log(&event);
    event.repeats = like ? like->repeats + 1 : 0;
    *(like ? like : &history->topics[topic].events[history->topics[topic].count++ % HISTORY_PER_TOPIC]) = event;
}

static int compare_serials(const void *a, const void *b)
{
    return ((const Event *)a)->serial < ((const Event *)b)->serial ? -1 : 1;
}

unsigned history_recall(const History *history, unsigned topics, Event events[HISTORY_SIZE])
{
    unsigned count = 0;

    for (unsigned topic = 0; topic < HISTORY_TOPICS; topic++)
        for (unsigned i = 0; topics >> topic & 1 && i < HISTORY_PER_TOPIC && i < history->topics[topic].count; i++)
            events[count++] = history->topics[topic].events[i];
    qsort(events, count, sizeof *events, compare_serials);
    return count;
}
