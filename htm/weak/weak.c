/*
 * Invariant: wherever Arm's ordered-before relation leads from one access to another, the second has the later time;
 * or it has the same time and ran later. That relation therefore has no cycle.
 * Tested by tests/htm/test_weak.c.
 */
#include "htm/weak/weak.h"

#include "htm/exclusives/monitor.h"
#include "htm/pages/access.h"
#include "htm/pages/marks.h"
#include "htm/shared/table.h"
#include "htm/transaction/cache.h"
#include "htm/transaction/lines.h"
#include "htm/weak/timeline.h"

#include <glib.h>
#include <string.h>

enum {
    STEP = 1 << 16,   /* From one store in the present to the next, which leaves room for others between them. */
    PATIENCE = 4096,  /* Within twice this many of its own accesses, a thread sees every store. */
    MOOD_LENGTH = 32, /* In choices, on average. */
    WHOLE_BLOCK = UINT16_MAX,
};

#define PRESENT UINT64_MAX

static uint64_t random_state, mood;
static uint32_t store_count;
static HtmWeakListener listener;

/* The part of an access that lies in one block. */
typedef struct Piece {
    HtmBlock *block; /* NULL in shared memory. */
    uint64_t address;
    unsigned size, shift;
    HtmSpan span;
} Piece;

typedef struct Reading {
    HtmBytes value;
    HtmTime time;
    bool is_stale;
} Reading;

static uint64_t draw_below(uint64_t limit)
{
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (HtmBytes)random_state * limit >> 64;
}

static void raise_view(HtmTime *view, HtmTime time)
{
    *view = MAX(*view, time);
}

static void raise_floors(HtmViews *views, HtmTime time)
{
    raise_view(&views->load_floor, time);
    raise_view(&views->store_floor, time);
}

static void report(HtmWeakEvent event)
{
    if (listener)
        listener(&event);
}

void htm_weak_start(uint64_t seed, HtmWeakListener new_listener)
{
    random_state = seed;
    mood = draw_below(UINT64_MAX) | 1;
    listener = new_listener;
    htm_weak_synchronise_all();
}

void htm_weak_join(HtmThread *thread, uint32_t number)
{
    thread->views = (HtmViews){ .number = number };
    htm_weak_catch_up(thread);
}

void htm_weak_catch_up(HtmThread *thread)
{
    raise_floors(&thread->views, htm_timeline.now);
}

void htm_weak_meet_kernel(HtmThread *thread)
{
    htm_timeline.unseen = htm_timeline.horizon = htm_timeline.now;
    htm_weak_catch_up(thread);
}

void htm_weak_synchronise_all(void)
{
    htm_timeline_forget();
}

void htm_weak_barrier(HtmThread *thread, HtmBarrier barrier)
{
    HtmViews *views = &thread->views;

    switch (barrier) {
    case HTM_BARRIER_LOADS:
        raise_floors(views, views->loaded);
        break;
    case HTM_BARRIER_STORES:
        raise_view(&views->store_floor, views->stored);
        break;
    case HTM_BARRIER_FULL:
        raise_floors(views, views->accessed);
        break;
    case HTM_BARRIER_INSTRUCTIONS:
        raise_floors(views, views->control);
        break;
    }
}

/* Rewriting the byte could undo another process's store, and a locked instruction is too slow to use everywhere. */
static void probe_to_write(uint64_t address)
{
    uint8_t *byte = htm_pointer(address);

    if (htm_is_shared(address))
        __asm__ volatile("lock orb $0, %0" : "+m"(*byte) : : "cc", "memory");
    else
        __asm__ volatile("orb $0, %0" : "+m"(*byte) : : "cc", "memory");
}

/* Faults at the address itself, and as a write if the access is one. */
static ALWAYS_INLINE Piece open_piece(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    HtmViews *views = &thread->views;
    unsigned offset = address % HTM_BLOCK_SIZE;
    HtmBytes contents;

    if (to_write)
        probe_to_write(address);
    else
        (void)*(volatile uint8_t *)htm_pointer(address);
    if (views->patience-- == 0) {
        raise_floors(views, views->due);
        views->due = htm_timeline.now;
        views->patience = PATIENCE;
    }
    memcpy(&contents, htm_pointer(address - offset), sizeof contents);
    size = MIN(size, HTM_BLOCK_SIZE - offset);
    htm_cache_note_access(thread, address, size, to_write);
    return (Piece){ htm_block_of(address, contents), address, size, 8 * offset, ((1u << size) - 1) << offset };
}

static HtmBytes value_of(const Piece *piece, HtmBytes contents)
{
    return contents >> piece->shift & htm_low_bytes[piece->size];
}

static bool ran_after(uint32_t serial, uint32_t other_serial)
{
    return (int32_t)(serial - other_serial) > 0;
}

static HtmStoreName name_store(HtmViews *views, uint64_t pc)
{
    return (HtmStoreName){ pc, views->number, views->latest_known = ++store_count };
}

static uint64_t passer_bit(const HtmViews *views)
{
    return UINT64_C(1) << views->number % 64;
}

/*
 * To miss a store shows a reordering only if the thread knows of one that ran after it. And to acquire a release
 * makes the thread see all that came before, so that nothing is left to miss; but a thread that asks again is waiting.
 */
static bool is_worth_missing(const HtmViews *views, const HtmAccess *access, const HtmStore *store)
{
    if (store->is_release && access->ordering & HTM_ACQUIRE)
        return views->last_missed != store->name.serial;
    return ran_after(views->latest_known, store->name.serial);
}

/*
 * How many of the stores that a load could miss it sees. It mostly advances by single stores, so that a loop that waits
 * learns no more than it must. Some outcomes need all threads to go against the grain at one instruction, so for a
 * while a few instructions do.
 */
static unsigned choose_progress(uint64_t pc, unsigned missable, bool should_miss)
{
    if (draw_below(MOOD_LENGTH) == 0)
        mood = draw_below(UINT64_MAX) | 1;
    if (draw_below(16) == 0)
        return draw_below(missable + 1);
    bool is_contrary = (pc ^ mood) * mood < UINT64_MAX / 8;
    if (should_miss != is_contrary)
        return draw_below(8) == 0;
    return draw_below(4) == 0 ? missable : 1;
}

/* The time up to which a load sees other threads' stores. */
static HtmTime choose_cutoff(const HtmViews *views, const HtmAccess *access, const Piece *piece, HtmTime after)
{
    HtmBlock *block = piece->block;
    const HtmStore *missable[HTM_BLOCK_STORES];
    unsigned count = 0;

    raise_view(&after, block->base_time);
    HTM_FOR_EACH_STORE (store, block) {
        if (store->name.thread == views->number && store->span & piece->span)
            raise_view(&after, store->forwarded);
        /* An earlier load of these bytes was past it, and a location is never read backwards. */
        if (store->passers & passer_bit(views) && store->passed & piece->span)
            raise_view(&after, store->time);
    }
    HTM_FOR_EACH_STORE (store, block)
        if (store->time > after && store->span & piece->span && store->name.thread != views->number)
            missable[count++] = store;
    unsigned seen = count ? choose_progress(access->pc, count, is_worth_missing(views, access, missable[0])) : 0;
    return seen < count ? missable[seen]->time - 1 : PRESENT;
}

static void report_stale(const HtmViews *views, const HtmAccess *access, const HtmStore *missed)
{
    const HtmStoreName *seen = &views->last_seen;

    if (seen->thread == missed->name.thread && ran_after(seen->serial, missed->name.serial) &&
        views->last_seen_time < missed->time)
        report((HtmWeakEvent){ HTM_OVERTAKEN_STORE, seen->thread, missed->name.pc, access->address, *seen });
    report((HtmWeakEvent){ HTM_STALE_LOAD, views->number, access->pc, access->address, missed->name });
}

/* The reading's time is the earliest at which the thread would have found that value. */
static Reading read_block(HtmViews *views, const HtmAccess *access, const Piece *piece, HtmTime after, HtmTime cutoff)
{
    HtmBlock *block = piece->block;
    const HtmStore *missed = NULL, *seen = NULL;
    Reading reading = { .time = after };
    HtmSpan wanted = piece->span;

    for (unsigned i = block->count; i-- > 0 && wanted;) {
        const HtmStore *store = &block->stores[i];
        bool is_own = store->name.thread == views->number;
        if (!(store->span & wanted))
            continue;
        if (!is_own && store->time > cutoff) {
            missed = store;
            continue;
        }
        raise_view(&reading.time, is_own ? store->forwarded : store->time);
        wanted &= ~store->span;
        seen = seen || is_own ? seen : store;
    }
    if (wanted)
        raise_view(&reading.time, block->base_time);

    HtmBytes contents = missed ? block->base : block->latest;
    HTM_FOR_EACH_STORE (store, block) {
        bool is_own = store->name.thread == views->number;
        if (missed && (is_own || store->time <= cutoff))
            contents = htm_store_apply(store, contents);
        if (!is_own && store->time <= reading.time) {
            store->passers |= passer_bit(views);
            store->passed |= piece->span;
        }
    }
    raise_view(&block->read_time, reading.time);
    reading.value = value_of(piece, contents);
    reading.is_stale = missed;
    if (missed) {
        views->last_missed = missed->name.serial;
        report_stale(views, access, missed);
    }
    if (seen) {
        if (ran_after(seen->name.serial, views->latest_known))
            views->latest_known = seen->name.serial;
        views->last_seen = seen->name;
        views->last_seen_time = seen->time;
    }
    return reading;
}

static ALWAYS_INLINE bool is_private(const HtmViews *views, HtmBlock *block)
{
    HTM_FOR_EACH_STORE (store, block)
        if (store->name.thread != views->number)
            return false;
    return true;
}

/* What read_block() comes to in the usual case, where no other thread has a store there. */
static ALWAYS_INLINE Reading read_private_block(const Piece *piece, HtmTime time)
{
    HtmBlock *block = piece->block;
    HtmSpan wanted = piece->span;

    for (unsigned i = block->count; i-- > 0 && wanted; wanted &= ~block->stores[i].span)
        raise_view(&time, block->stores[i].span & wanted ? block->stores[i].forwarded : 0);
    raise_view(&time, wanted ? block->base_time : 0);
    raise_view(&block->read_time, time);
    return (Reading){ .value = value_of(piece, block->latest), .time = time };
}

/* Other processes see shared memory in real time, so every access there is made in the present. */
static ALWAYS_INLINE Reading read_piece(HtmThread *thread, const HtmAccess *access, const Piece *piece,
                                        bool may_be_stale)
{
    HtmViews *views = &thread->views;

    if (!piece->block) {
        HtmBytes contents;
        htm_load(thread, piece->address & -(uint64_t)HTM_BLOCK_SIZE, sizeof contents, &contents);
        return (Reading){ .value = value_of(piece, contents), .time = htm_timeline.now };
    }
    HtmTime after = MAX(access->after, views->load_floor);
    if (access->ordering & HTM_AFTER_RELEASES)
        raise_view(&after, views->released);
    if (is_private(views, piece->block))
        return read_private_block(piece, after);
    Piece copy = *piece; /* So that the usual case can keep it in registers. */
    return read_block(views, access, &copy, after, may_be_stale ? choose_cutoff(views, access, &copy, after) : PRESENT);
}

static ALWAYS_INLINE void note_load(HtmViews *views, const HtmAccess *access, HtmTime time)
{
    raise_view(&views->result, time);
    raise_view(&views->accessed, time);
    if (!(access->ordering & HTM_NO_RETURN))
        raise_view(&views->loaded, time);
    if (access->ordering & HTM_ACQUIRE)
        raise_floors(views, time);
}

HtmBytes htm_weak_load(HtmThread *thread, const HtmAccess *access)
{
    HtmViews *views = &thread->views;
    Piece first = open_piece(thread, access->address, access->size, false);
    Reading reading = read_piece(thread, access, &first, true);

    if (G_UNLIKELY(first.size < access->size)) {
        Piece second = open_piece(thread, access->address + first.size, access->size - first.size, false);
        Reading rest = read_piece(thread, access, &second, true);
        reading.value |= rest.value << 8 * first.size;
        raise_view(&reading.time, rest.time);
    }
    note_load(views, access, reading.time);
    return reading.value;
}

/* A store is made in the present, as early as it can be, or anywhere between: and so before some that ran earlier. */
static HtmTime choose_store_time(HtmTime after)
{
    unsigned way = draw_below(3);

    if (way == 0)
        return htm_timeline.now += STEP;
    HtmTime time = after + 1 + (way == 1 ? 0 : draw_below(htm_timeline.now - after + 1));
    raise_view(&htm_timeline.now, time);
    return time;
}

static HtmTime earliest_store(const HtmViews *views, const HtmAccess *access, const Piece *piece, bool is_atomic)
{
    HtmBlock *block = piece->block;
    HtmTime after = MAX(access->after, MAX(views->control, views->store_floor));

    raise_view(&after, MAX(htm_timeline.horizon, MAX(block->base_time, block->read_time)));
    if (access->ordering & HTM_RELEASE)
        raise_view(&after, views->accessed);
    HTM_FOR_EACH_STORE (store, block)
        if (store->span & piece->span && (is_atomic || store->name.thread == views->number))
            raise_view(&after, store->time);
    return after;
}

/* Fails the transactions and clears the other threads' monitors there. No lock is held while this thread runs. */
static void raise_version(HtmThread *thread, uint64_t address)
{
    HtmLock *lock = htm_lock_of(address);
    HtmVersion old = atomic_load_explicit(lock, memory_order_relaxed), version = old + 1;

    atomic_store_explicit(lock, version, memory_order_relaxed);
    if (thread->monitor.version == old && lock == thread->monitor.lock)
        thread->monitor.version = version;
}

static void note_store(HtmThread *thread, const HtmAccess *access, const Piece *piece, HtmTime time)
{
    HtmViews *views = &thread->views;

    if (piece->block && htm_listeners && htm_is_marked(piece->address))
        HTM_NOTIFY(wrote, thread, piece->address, piece->size);
    if (piece->block)
        raise_version(thread, piece->address);
    raise_view(&views->accessed, time);
    raise_view(&views->stored, time);
    if (access->ordering & HTM_RELEASE)
        raise_view(&views->released, time);
    /* An atomic with both orderings is a full barrier, which a pair of exclusives is not. */
    if (access->ordering & HTM_RELEASE && access->ordering & HTM_ACQUIRE)
        raise_floors(views, time);
}

static void write_memory(const Piece *piece, HtmBytes value)
{
    if (piece->size & (piece->size - 1))
        memcpy(htm_pointer(piece->address), &value, piece->size);
    else
        htm_host_move(htm_pointer(piece->address), &value, piece->size);
}

/* With `is_atomic`, the store directly follows the latest of its bytes, and the load that read those. */
static void write_block(HtmThread *thread, const HtmAccess *access, const Piece *piece, HtmBytes value, bool is_atomic)
{
    HtmViews *views = &thread->views;
    HtmBlock *block = piece->block;

    htm_block_make_room(block);
    HtmStore store = { .value = value << piece->shift & htm_span_mask(piece->span),
                       .time = choose_store_time(earliest_store(views, access, piece, is_atomic)),
                       .forwarded = MAX(access->after, is_atomic ? block->read_time : 0),
                       .name = name_store(views, access->pc),
                       .span = piece->span,
                       .is_release = access->ordering & HTM_RELEASE };
    const HtmStore *overwriter = htm_block_insert(block, &store);

    if (is_atomic)
        block->read_time = store.time;
    write_memory(piece, block->latest >> piece->shift);
    note_store(thread, access, piece, store.time);
    if (overwriter)
        report((HtmWeakEvent){ HTM_OVERWRITTEN_STORE, views->number, access->pc, piece->address, overwriter->name });
}

void htm_weak_store(HtmThread *thread, const HtmAccess *access, HtmBytes value)
{
    for (unsigned done = 0; done < access->size;) {
        Piece piece = open_piece(thread, access->address + done, access->size - done, true);
        if (piece.block) {
            write_block(thread, access, &piece, value >> 8 * done, false);
        } else {
            htm_begin_write(thread, piece.address, piece.size);
            write_memory(&piece, value >> 8 * done);
            htm_end_write(thread, true);
            atomic_thread_fence(memory_order_seq_cst);
            note_store(thread, access, &piece, htm_timeline.now += STEP);
        }
        done += piece.size;
    }
}

/* The writing half of an atomic whose reading half found `*found`. Only other processes can have changed that. */
static bool replace(HtmThread *thread, const HtmAccess *access, const Piece *piece, HtmBytes *found, HtmBytes value)
{
    if (piece->block) {
        write_block(thread, access, piece, value, true);
        return true;
    }
    if (!htm_compare_swap(thread, piece->address, piece->size, found, &value))
        return false;
    note_store(thread, access, piece, htm_timeline.now += STEP);
    return true;
}

HtmBytes htm_weak_compare_swap(HtmThread *thread, const HtmAccess *access, HtmBytes expected, HtmBytes desired)
{
    Piece piece = open_piece(thread, access->address, access->size, true);
    Reading reading = read_piece(thread, access, &piece, false);

    note_load(&thread->views, access, reading.time);
    if (reading.value == value_of(&piece, expected << piece.shift))
        replace(thread, access, &piece, &reading.value, desired);
    return reading.value;
}

HtmBytes htm_weak_load_exclusive(HtmThread *thread, const HtmAccess *access)
{
    HtmMonitor *monitor = &thread->monitor;
    Piece piece = open_piece(thread, access->address, access->size, false);
    Reading reading = read_piece(thread, access, &piece, true);

    note_load(&thread->views, access, reading.time);
    memcpy(monitor->value, &reading.value, sizeof reading.value);
    monitor->address = access->address;
    monitor->lock = htm_lock_for(access->address);
    monitor->version = htm_read_version(monitor->lock);
    /* A store that the load missed comes after it, and clears the monitor. */
    monitor->state = reading.is_stale ? HTM_MONITOR_OPEN : htm_armed_state(access->size);
    return reading.value;
}

bool htm_weak_store_exclusive(HtmThread *thread, const HtmAccess *access, HtmBytes value)
{
    HtmMonitor *monitor = &thread->monitor;
    bool passes = htm_monitor_admits(thread, access->address, access->size) &&
                  monitor->version == htm_read_version(monitor->lock);
    HtmBytes found;

    monitor->state = HTM_MONITOR_OPEN;
    if (!passes)
        return false;
    memcpy(&found, monitor->value, sizeof found);
    Piece piece = open_piece(thread, access->address, access->size, true);
    if (piece.block && value_of(&piece, piece.block->latest) != found)
        return false;
    return replace(thread, access, &piece, &found, value);
}

/* Keeping track of what a transaction has only read spares the next load there a late date. */
static void note_line(const HtmLine *line, HtmStoreName name)
{
    for (size_t offset = 0; offset < htm_granule_size(); offset += HTM_BLOCK_SIZE) {
        HtmStore store = { .time = htm_timeline.now, .forwarded = htm_timeline.now, .name = name, .span = WHOLE_BLOCK };
        HtmBytes before;

        memcpy(&before, (const uint8_t *)line->original + offset, sizeof before);
        memcpy(&store.value, (const uint8_t *)line->data + offset, sizeof store.value);
        HtmBlock *block = htm_block_of(htm_line_address(line) + offset, before);
        if (block && store.value != before) {
            htm_block_make_room(block);
            htm_block_insert(block, &store);
        }
    }
}

/* It is one event, in the present, and a full barrier. Even a failed one has read memory, and can tell what it saw. */
void htm_weak_end_transaction(HtmThread *thread, bool committed, uint64_t pc)
{
    HtmViews *views = &thread->views;

    if (committed) {
        HtmStoreName name = name_store(views, pc);
        htm_timeline.now += STEP;
        HTM_FOR_EACH_LINE (line, &thread->tx)
            note_line(line, name);
    }
    htm_timeline.horizon = htm_timeline.now;
    htm_weak_catch_up(thread);
}
