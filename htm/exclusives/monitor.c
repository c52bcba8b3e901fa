/*
 * Invariant: a store-exclusive succeeds only if its granule's version is the one that its load saw, and it checks that
 * under the granule's lock. The load marks the page first, so every other thread's write raises the version. The value
 * is compared too, for writers that take no lock: the kernel, and processes outside the tree.
 * Tested by tests/htm/test_monitor.c.
 */
#include "htm/exclusives/monitor.h"

#include "htm/pages/access.h"
#include "htm/pages/mappings.h"
#include "htm/shared/table.h"
#include "htm/transaction/buffered.h"
#include "htm/transaction/transaction.h"

#include <string.h>

bool htm_may_watch(uint64_t address)
{
    const HtmHost *host = htm_process.host;
    return !htm_process.has_shared_memory || !host->shared_place(address) ||
           host->watch_of(address, false) != HTM_MAY_BE_WATCHED;
}

void htm_watch(HtmThread *thread, uint64_t address)
{
    HtmMonitor *monitor = &thread->monitor;

    htm_use_marks(thread);
    if (!htm_has_mark(thread, address, HTM_MARK_TO_READ)) {
        lock_take(&htm_process.lock);
        htm_mark(thread, address, HTM_MARK_TO_READ);
        lock_release(&htm_process.lock);
    }
    monitor->changes_seen = htm_change_count;
    monitor->lock = htm_lock_for(address);
    monitor->version = htm_read_version(monitor->lock);
}

bool htm_load_exclusive(HtmThread *thread, uint64_t address, unsigned size)
{
    HtmMonitor *monitor = &thread->monitor;
    monitor->state = HTM_MONITOR_OPEN;
    monitor->value[0] = monitor->value[1] = 0;

    if (htm_in_transaction(thread)) {
        /* Any write that would clear the monitor fails the transaction. */
        const void *place = htm_open(thread, address, size, false);
        if (!place)
            return false;
        memcpy(monitor->value, place, size);
    } else {
        do {
            htm_watch(thread, address);
            htm_load(thread, address, size, monitor->value);
        } while (*monitor->lock != monitor->version);
    }
    monitor->address = address;
    monitor->state = htm_armed_state(size);
    return true;
}

static bool store_if_unchanged(HtmThread *thread, uint64_t address, unsigned size, const void *value)
{
    HtmMonitor *monitor = &thread->monitor;
    if (htm_page_has_changed(address, monitor->changes_seen))
        return false;
    htm_begin_write(thread, address, size);
    bool stored = thread->held[0].version == monitor->version &&
                  htm_host_compare_swap(htm_pointer(address), size, monitor->value, value);
    htm_end_write(thread, stored);
    return stored;
}

static bool is_refused(HtmThread *thread)
{
    if (!htm_draw(thread, htm_settings.stxr_fail))
        return false;
    HTM_NOTIFY(failed_exclusive, thread);
    return true;
}

bool htm_monitor_admits(HtmThread *thread, uint64_t address, unsigned size)
{
    const HtmMonitor *monitor = &thread->monitor;
    return monitor->state == htm_armed_state(size) && monitor->address == address && !is_refused(thread);
}

HtmExclusiveResult htm_store_exclusive(HtmThread *thread, uint64_t address, unsigned size, const void *value)
{
    HtmMonitor *monitor = &thread->monitor;
    bool passes = htm_monitor_admits(thread, address, size);

    if (!htm_in_transaction(thread)) {
        passes = passes && store_if_unchanged(thread, address, size, value);
        htm_clear_monitor(thread);
    } else {
        monitor->state = HTM_MONITOR_OPEN;
        if (passes) {
            void *place = htm_open(thread, address, size, true);
            if (!place)
                return HTM_TRANSACTION_REFUSED;
            memcpy(place, value, size);
        }
    }
    return passes ? HTM_STORED : HTM_NOT_STORED;
}

HtmExclusiveResult htm_store_paired(HtmThread *thread, uint64_t address, unsigned size, const void *value)
{
    htm_clear_monitor(thread);
    if (htm_draw(thread, htm_settings.stxr_fail))
        return HTM_NOT_STORED;
    return htm_compare_swap(thread, address, size, thread->monitor.value, value) ? HTM_STORED : HTM_NOT_STORED;
}

void htm_clear_monitor(HtmThread *thread)
{
    thread->monitor.state = HTM_MONITOR_OPEN;
    htm_stop_using_marks(thread);
}
