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

static void guess_callers(uint64_t callers[EVENT_CALLERS], CpuState *cpu)
{
    struct {
        uint64_t next, return_address;
    } record = { cpu_x(cpu)[CPU_FP], cpu_x(cpu)[CPU_LR] };

    for (unsigned i = 0; i < EVENT_CALLERS && record.return_address; i++) {
        callers[i] = call_before(record.return_address);
        if (!guest_memory_has(record.next, sizeof record, PROT_WRITE) ||
            !guest_read(&record, record.next, sizeof record))
            break;
    }
}

void history_add(History *history, HistoryTopic topic, const Task *task, Event event)
{
    Event *kept = &history->topics[topic].events[history->topics[topic].count++ % HISTORY_PER_TOPIC];

    *kept = event;
    kept->serial = ++history->serial;
    kept->thread = task->number;
    if (!task->cpu)
        return;
    /* Inside translated code the registers are out of reach. */
    if (!task->vcpu->in_code && event.pc == task->cpu->core.registers.pc)
        guess_callers(kept->callers, task->cpu);
    else if (event.pc == task->count->atomic_pc)
        kept->callers[0] = call_before(task->count->atomic_lr);
}

static int compare_serials(const void *a, const void *b)
{
    return ((const Event *)a)->serial < ((const Event *)b)->serial ? -1 : 1;
}

unsigned history_recall(const History *history, Event events[HISTORY_SIZE])
{
    unsigned count = 0;

    for (unsigned topic = 0; topic < HISTORY_TOPICS; topic++)
        for (unsigned i = 0; i < HISTORY_PER_TOPIC && i < history->topics[topic].count; i++)
            events[count++] = history->topics[topic].events[i];
    qsort(events, count, sizeof *events, compare_serials);
    return count;
}
