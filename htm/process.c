#include "htm/process.h"

#include "htm/pages/mappings.h"
#include "htm/pages/marks.h"
#include "htm/shared/table.h"
#include "htm/transaction/buffered.h"
#include "htm/transaction/short.h"

HtmProcess htm_process;
HtmListener *htm_listeners;

void htm_add_listener(HtmListener *listener)
{
    HtmListener **end = &htm_listeners;

    while (*end)
        end = &(*end)->next;
    *end = listener;
}

/* SplitMix64's finaliser, so that neighbouring seeds and threads get unrelated streams. */
static uint64_t scramble(uint64_t x)
{
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

void htm_join(HtmThread *thread, uint8_t *guard_map)
{
    lock_take(&htm_process.lock);
    thread->guard_map = guard_map;
    thread->shorts.next_engine = HTM_BUFFERED;
    thread->random = scramble(scramble(htm_settings.seed) + ++htm_process.joins);
    thread->owner = (htm_process.joins % UINT32_MAX + 1) << HTM_OWNER_SHIFT;
    thread->next = htm_process.threads;
    htm_process.threads = thread;
    htm_process.thread_count++;
    lock_release(&htm_process.lock);
}

void htm_leave(HtmThread *thread)
{
    lock_take(&htm_process.lock);
    HtmThread **link = &htm_process.threads;
    while (*link != thread)
        link = &(*link)->next;
    *link = thread->next;
    htm_process.thread_count--;
    htm_release_marks(thread);
    htm_clear_map(thread);
    lock_release(&htm_process.lock);
    htm_free_arena(thread);
    htm_free_short_logs(thread);
}

static void recover_lock(const HtmThread *thread, HtmLock *lock)
{
    uint64_t word = *lock;

    if ((word ^ htm_owner_at(thread, lock)) >> HTM_OWNER_SHIFT == 0)
        *lock = (HtmVersion)(word + 1);
}

void htm_recover(HtmThread *thread)
{
    for (size_t i = 0; i < sizeof thread->held / sizeof *thread->held; i++)
        if (thread->held[i].lock)
            recover_lock(thread, thread->held[i].lock);
    for (size_t i = 0; thread->in_gate && i < HTM_LOCK_COUNT; i++)
        recover_lock(thread, &htm_locks[i]);
    htm_leave_gate(thread);
}

void htm_wait_for_resume(void)
{
    lock_take(&htm_process.lock);
    lock_release(&htm_process.lock);
}

void htm_pause(void)
{
    lock_take(&htm_process.lock);
    htm_process.paused = true;
    htm_drain_gate();
}

void htm_resume(void)
{
    htm_process.paused = false;
    lock_release(&htm_process.lock);
}
