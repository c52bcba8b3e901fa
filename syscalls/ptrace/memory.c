/*
 * The writer adds each range to a ring in the target's memory. One process at a time is expected to write.
 *
 * Invariant: a thread that leaves a guest stop runs no code translated from bytes that were written before that. It
 * first reads the ring to its end, under the process's lock. If no thread is in a guest stop, the writer summons one.
 * Tested by tests/guests/ptrace.c.
 */
#include "syscalls/ptrace/memory.h"

#include "htm/pages/access.h"
#include "runtime/runtime.h"
#include "syscalls/process/peer.h"
#include "syscalls/process/process.h"

enum {
    RING_SIZE = 256
};

typedef struct Range {
    uint64_t start, size;
} Range;

typedef struct Writes {
    _Atomic uint64_t count, stopped_threads;
    Range ring[RING_SIZE];
} Writes;

static Writes writes;
static _Atomic uint64_t seen_count;

void traced_memory_announce_write(pid_t tid, uint64_t address, uint64_t size)
{
    uint64_t base = peer_address(tid, &writes), count, stopped_threads;
    PeerStatus status;

    if (!base || !peer_read(tid, &count, base + offsetof(Writes, count), sizeof count))
        return;
    uint64_t slot = base + offsetof(Writes, ring) + count++ % RING_SIZE * sizeof(Range);
    peer_write(tid, slot, &(Range){ address, size }, sizeof(Range));
    peer_write(tid, base + offsetof(Writes, count), &count, sizeof count);
    if (peer_read(tid, &stopped_threads, base + offsetof(Writes, stopped_threads), sizeof stopped_threads) &&
        !stopped_threads && peer_status(tid, &status) && status.caught & SIGNAL_BIT(SIGTRAP))
        signals_summon(status.process, tid);
}

void traced_memory_begin_stop(void)
{
    writes.stopped_threads++;
}

void traced_memory_end_stop(void)
{
    writes.stopped_threads--;
    if (seen_count == writes.count)
        return;
    process_lock();
    uint64_t count = writes.count;
    for (uint64_t i = seen_count; i < count && count - seen_count <= RING_SIZE; i++) {
        Range range = writes.ring[i % RING_SIZE];
        htm_note_write(host_address(range.start), range.size);
        runtime_invalidate(guest_address(range.start), range.size);
    }
    if (writes.count - seen_count >= RING_SIZE)
        runtime_invalidate(0, INT64_MAX);
    seen_count = count;
    process_unlock();
}

void traced_memory_after_fork_in_child(void)
{
    if (writes.stopped_threads)
        writes.stopped_threads = 0;
}
