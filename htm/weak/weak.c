/*
 * Invariant: wherever Arm's ordered-before relation leads from one access to another, the second has the later time;
 * or it has the same time and ran later. That relation therefore has no cycle.
 *
 * Other processes see exposed memory in real time, and may change it and change it back unseen. So an access there is
 * dated only at an instant at which the memory is known to have held its value: the present, or for a stale load the
 * instant before the store that it missed.
 * Tested by tests/htm/test_weak.c and tests/htm/test_weak_axioms.c.
 */
#include "htm/weak/weak.h"

#include "htm/exclusives/monitor.h"
#include "htm/pages/access.h"
#include "htm/pages/marks.h"
#include "htm/shared/table.h"
#include "htm/transaction/cache.h"
#include "htm/transaction/lines.h"
#include "htm/weak/choices.h"
#include "htm/weak/open_loads.h"

#include <glib.h>
#include <string.h>

enum {
    PATIENCE = 4096, /* Within twice this many of its own accesses, a thread sees every store. */
    WHOLE_BLOCK = UINT16_MAX,
};

#define PRESENT UINT64_MAX

static HtmWeakListener listener;

/* The part of an access that lies in one block. */
typedef struct Piece {
    HtmBlock *block;
    uint64_t address;
    unsigned size, shift;
    HtmSpan span;
    HtmReach reach;
} Piece;

typedef struct Reading {
    HtmBytes value;
    HtmTime time;
    bool is_stale;
} Reading;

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

void htm_weak_start(uint64_t seed, HtmWeakListener new_listener, HtmConfinement is_confined)
{
    htm_choices_start(seed);
    listener = new_listener;
    htm_timeline.is_confined = is_confined;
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
    thread->views.open = 0;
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
        views->open = 0;
        break;
    case HTM_BARRIER_STORES:
        raise_view(&views->store_floor, views->stored);
        views->open &= ~views->copied;
        break;
    case HTM_BARRIER_FULL:
        raise_floors(views, views->accessed);
        views->open = 0;
        break;
    case HTM_BARRIER_INSTRUCTIONS:
        raise_floors(views, views->control);
        break;
    }
}

/* Rewriting the byte could undo another process's store, and a locked instruction is too slow to use everywhere. */
static void probe_to_write(uint64_t address, HtmReach reach)
{
    uint8_t *byte = htm_pointer(address);

    if (reach == HTM_EXPOSED)
        __asm__ volatile("lock orb $0, %0" : "+m"(*byte) : : "cc", "memory");
    else
        __asm__ volatile("orb $0, %0" : "+m"(*byte) : : "cc", "memory");
}

static ALWAYS_INLINE Piece piece_of(HtmBlock *block, uint64_t address, unsigned size, HtmReach reach)
{
    return (Piece){ block, address, size, 8 * (address % HTM_BLOCK_SIZE), htm_span_of(address, size), reach };
}

/* Faults at the address itself, and as a write if the access is one. */
static ALWAYS_INLINE Piece open_piece(HtmThread *thread, uint64_t address, unsigned size, bool to_write)
{
    HtmViews *views = &thread->views;
    unsigned offset = address % HTM_BLOCK_SIZE;
    const HtmPage *page = htm_page_of(address);
    HtmBytes contents;

    if (to_write)
        probe_to_write(address, page->reach);
    else
        (void)*(volatile uint8_t *)htm_pointer(address);
    if (views->access_count++ % PATIENCE == 0) {
        raise_floors(views, views->due);
        views->due = htm_timeline.now;
    }
    if (page->reach == HTM_EXPOSED)
        htm_load(thread, address - offset, sizeof contents, &contents);
    else
        memcpy(&contents, htm_pointer(address - offset), sizeof contents);
    size = MIN(size, HTM_BLOCK_SIZE - offset);
    htm_cache_note_access(thread, address, size, to_write);

    HtmBlock *block = htm_block_of(htm_key_of(page, address), contents);
    htm_note_visit(views, block, htm_span_of(address, size));
    return piece_of(block, address, size, page->reach);
}

static HtmBytes value_of(const Piece *piece, HtmBytes contents)
{
    return contents >> piece->shift & htm_low_bytes[piece->size];
}

static HtmStoreName name_store(HtmViews *views, uint64_t pc)
{
    return (HtmStoreName){ pc, views->number, views->latest_known = ++htm_timeline.store_count };
}

static uint64_t passer_bit(const HtmViews *views)
{
    return UINT64_C(1) << views->number % 64;
}

static ALWAYS_INLINE HtmTime earliest_load(const HtmViews *views, const HtmAccess *access)
{
    return MAX(MAX(access->after, views->load_floor), access->ordering & HTM_AFTER_RELEASES ? views->released : 0);
}

/* The time up to which a load sees other threads' stores. */
static HtmTime choose_cutoff(const HtmViews *views, const HtmAccess *access, const Piece *piece)
{
    HtmBlock *block = piece->block;
    HtmTime after = MAX(earliest_load(views, access), block->base_time);
    const HtmStore *missable[HTM_BLOCK_STORES];
    unsigned count = 0;
    bool has_own = false;

    HTM_FOR_EACH_STORE (store, block) {
        if (store->name.thread == views->number && store->span & piece->span) {
            raise_view(&after, store->forwarded);
            has_own = true;
        }
        /* An earlier load of these bytes was past it, and a location is never read backwards. */
        if (store->passers & passer_bit(views) && store->passed & piece->span)
            raise_view(&after, store->time);
    }
    HTM_FOR_EACH_STORE (store, block)
        if (store->time > after && store->span & piece->span && store->name.thread != views->number)
            missable[count++] = store;
    unsigned seen = count ? htm_choose_progress(views, access, has_own ? NULL : missable[0], count) : 0;
    return seen < count ? missable[seen]->time - 1 : PRESENT;
}

/* What the block holds for a thread that sees its own stores, and the others' up to the cutoff. */
static HtmBytes contents_at(const HtmViews *views, HtmBlock *block, HtmTime cutoff)
{
    HtmBytes contents = block->base;

    HTM_FOR_EACH_STORE (store, block)
        if (store->name.thread == views->number || store->time <= cutoff)
            contents = htm_store_apply(store, contents);
    return contents;
}

static void report_stale(const HtmViews *views, const HtmAccess *access, const HtmStore *missed)
{
    const HtmStoreName *seen = &views->last_seen;

    if (seen->thread == missed->name.thread && htm_ran_after(seen->serial, missed->name.serial) &&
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

    HTM_FOR_EACH_STORE (store, block) {
        if (store->name.thread != views->number && store->time <= reading.time) {
            store->passers |= passer_bit(views);
            store->passed |= piece->span;
        }
    }
    raise_view(&block->read_time, reading.time);
    reading.value = value_of(piece, missed ? contents_at(views, block, cutoff) : block->latest);
    reading.is_stale = missed;
    if (missed) {
        views->last_missed = missed->name.serial;
        report_stale(views, access, missed);
    }
    if (seen) {
        if (htm_ran_after(seen->name.serial, views->latest_known))
            views->latest_known = seen->name.serial;
        views->last_seen = seen->name;
        views->last_seen_time = seen->time;
    }
    return reading;
}

static ALWAYS_INLINE bool has_only_own_stores(const HtmViews *views, HtmBlock *block)
{
    HTM_FOR_EACH_STORE (store, block)
        if (store->name.thread != views->number)
            return false;
    return true;
}

/* What read_block() comes to in the usual case, where no other thread has a store there. */
static ALWAYS_INLINE Reading read_own_block(const Piece *piece, HtmTime time)
{
    HtmBlock *block = piece->block;
    HtmSpan wanted = piece->span;

    for (unsigned i = block->count; i-- > 0 && wanted; wanted &= ~block->stores[i].span)
        raise_view(&time, block->stores[i].span & wanted ? block->stores[i].forwarded : 0);
    raise_view(&time, wanted ? block->base_time : 0);
    raise_view(&block->read_time, time);
    return (Reading){ .value = value_of(piece, block->latest), .time = time };
}

static Reading read_until(HtmViews *views, const HtmAccess *access, const Piece *piece, HtmTime cutoff)
{
    HtmTime after = earliest_load(views, access);

    if (piece->reach == HTM_EXPOSED)
        raise_view(&after, MIN(cutoff, htm_timeline.now));
    return read_block(views, access, piece, after, cutoff);
}

static ALWAYS_INLINE Reading read_piece(HtmViews *views, const HtmAccess *access, const Piece *piece)
{
    if (piece->reach != HTM_EXPOSED && has_only_own_stores(views, piece->block))
        return read_own_block(piece, earliest_load(views, access));
    Piece copy = *piece; /* So that the usual case can keep it in registers. */
    return read_until(views, access, &copy, choose_cutoff(views, access, &copy));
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

/* It may stay open only if `opened` is given. */
static ALWAYS_INLINE HtmBytes load_pieces(HtmThread *thread, const HtmAccess *access, HtmLoadSet *opened)
{
    HtmViews *views = &thread->views;
    Piece first = open_piece(thread, access->address, access->size, false);
    Reading reading = read_piece(views, access, &first);

    if (G_UNLIKELY(first.size < access->size)) {
        Piece second = open_piece(thread, access->address + first.size, access->size - first.size, false);
        Reading rest = read_piece(views, access, &second);
        reading.value |= rest.value << 8 * first.size;
        raise_view(&reading.time, rest.time);
    }
    note_load(views, access, reading.time);
    bool is_contended = opened && htm_guess_contention(first.block, access->pc);
    if (opened && first.size == access->size && first.reach != HTM_EXPOSED && htm_choose_to_open(views, is_contended))
        *opened = htm_open_load(views, &(HtmOpenLoad){ .value = reading.value,
                                                       .address = access->address,
                                                       .pc = access->pc,
                                                       .block = first.block->key,
                                                       .time = reading.time,
                                                       .generation = htm_timeline.generation,
                                                       .size = access->size,
                                                       .is_contended = is_contended });
    return reading.value;
}

HtmBytes htm_weak_load(HtmThread *thread, const HtmAccess *access)
{
    return load_pieces(thread, access, NULL);
}

HtmBytes htm_weak_load_openly(HtmThread *thread, const HtmAccess *access, HtmLoadSet *opened)
{
    *opened = 0;
    return load_pieces(thread, access, opened);
}

/* It reads only the table, and so cannot fault. The acquiring loads that have come since do not bind it. */
const HtmOpenLoad *htm_weak_load_again(HtmThread *thread, unsigned index)
{
    HtmViews *views = &thread->views;
    HtmOpenLoad *load = &views->open_loads[index];
    Piece piece = piece_of(htm_block_entry(load->block), load->address, load->size, HTM_PRIVATE);
    const HtmStore *newer[HTM_BLOCK_STORES];
    unsigned count = 0;

    if (!(views->open & htm_bit_of(views, load)) || !load->overtaker.thread ||
        load->generation != htm_timeline.generation || !htm_block_holds(piece.block, load->block))
        return NULL;
    HTM_FOR_EACH_STORE (store, piece.block)
        if (store->time > load->time && store->span & piece.span && store->name.thread != views->number &&
            htm_ran_after(store->name.serial, load->overtaker.serial))
            newer[count++] = store;
    unsigned seen = count ? htm_choose_lateness(views, load, count) : 0;
    if (seen == 0)
        return NULL;

    HtmAccess access = { .address = load->address, .pc = load->pc, .size = load->size };
    HtmTime time = newer[seen - 1]->time;
    report((HtmWeakEvent){ HTM_LATE_LOAD, views->number, load->pc, load->address, load->overtaker });
    htm_fix_copies(views, piece.block, piece.span);
    Reading reading = read_block(views, &access, &piece, time, time);
    note_load(views, &access, reading.time);
    load->value = reading.value;
    load->time = reading.time;
    return load;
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

static void note_store(HtmViews *views, const HtmAccess *access, HtmTime time)
{
    raise_view(&views->accessed, time);
    raise_view(&views->stored, time);
    if (access->ordering & HTM_RELEASE)
        raise_view(&views->released, time);
    /* An atomic with both orderings is a full barrier, which a pair of exclusives is not. */
    if (access->ordering & HTM_RELEASE && access->ordering & HTM_ACQUIRE)
        raise_floors(views, time);
}

static void move_to_memory(const Piece *piece, HtmBytes value)
{
    if (piece->size & (piece->size - 1))
        memcpy(htm_pointer(piece->address), &value, piece->size);
    else
        htm_host_move(htm_pointer(piece->address), &value, piece->size);
}

/* The locks of shared memory are those of the whole process tree, so a write there must really take them. */
static void write_memory(HtmThread *thread, const Piece *piece, HtmBytes value)
{
    if (piece->reach == HTM_PRIVATE) {
        move_to_memory(piece, value);
        if (htm_listeners && htm_is_marked(piece->address))
            HTM_NOTIFY(wrote, thread, piece->address, piece->size);
        raise_version(thread, piece->address);
        return;
    }
    htm_begin_write(thread, piece->address, piece->size);
    move_to_memory(piece, value);
    htm_end_write(thread, true);
    atomic_thread_fence(memory_order_seq_cst);
}

/* It makes room in the block. An atomic's store directly follows the latest of its bytes. */
static HtmTime date_store(const HtmViews *views, const HtmAccess *access, const Piece *piece, bool is_atomic)
{
    htm_block_make_room(piece->block);
    if (piece->reach == HTM_EXPOSED)
        return htm_timeline_advance();
    return htm_choose_store_time(views, access->pc, earliest_store(views, access, piece, is_atomic));
}

/*
 * Memory is left alone. With `is_atomic`, nothing can come between the store and the thread's latest load. With
 * `sources` it is a copy of those open loads.
 */
static void write_block(HtmViews *views, const HtmAccess *access, const Piece *piece, HtmBytes value, HtmTime time,
                        bool is_atomic, HtmLoadSet sources)
{
    HtmBlock *block = piece->block;
    HtmStore store = { .value = value << piece->shift & htm_span_mask(piece->span),
                       .time = time,
                       .forwarded = MAX(access->after, is_atomic ? block->read_time : 0),
                       .name = name_store(views, access->pc),
                       .span = piece->span,
                       .is_release = access->ordering & HTM_RELEASE,
                       .is_copy = sources };
    const HtmStore *overwriter = htm_block_insert(block, &store);

    if (is_atomic)
        block->read_time = store.time;
    note_store(views, access, store.time);
    if (store.is_release)
        views->open = 0;
    else if (views->open)
        htm_overtake_loads(views, &store, block, sources);
    block->has_copies |= store.is_copy;
    views->copied |= sources;
    if (!overwriter)
        return;
    views->open &= ~sources;
    report((HtmWeakEvent){ HTM_OVERWRITTEN_STORE, views->number, access->pc, piece->address, overwriter->name });
}

static ALWAYS_INLINE void store_pieces(HtmThread *thread, const HtmAccess *access, HtmBytes value, HtmLoadSet sources)
{
    for (unsigned done = 0; done < access->size;) {
        Piece piece = open_piece(thread, access->address + done, access->size - done, true);
        HtmTime time = date_store(&thread->views, access, &piece, false);

        if (piece.size < access->size || piece.reach != HTM_PRIVATE)
            htm_weak_close(thread, sources);
        write_block(&thread->views, access, &piece, value >> 8 * done, time, false, sources & thread->views.open);
        write_memory(thread, &piece, piece.block->latest >> piece.shift);
        done += piece.size;
    }
}

void htm_weak_store(HtmThread *thread, const HtmAccess *access, HtmBytes value)
{
    store_pieces(thread, access, value, 0);
}

HtmCopy htm_weak_store_copy(HtmThread *thread, const HtmAccess *access, HtmBytes value, HtmLoadSet sources)
{
    store_pieces(thread, access, value, sources);
    return (HtmCopy){ access->address, htm_timeline.store_count, access->size };
}

/* Nothing has seen the store or been ordered after it, so it can move to the present. */
void htm_weak_copy_again(HtmThread *thread, const HtmCopy *copy, HtmBytes value, HtmTime after)
{
    HtmStore *old = htm_find_copy(copy), store = *old;
    Piece piece = piece_of(htm_block_entry(copy->address), copy->address, copy->size, HTM_PRIVATE);

    store.value = value << piece.shift & htm_span_mask(piece.span);
    store.time = htm_timeline_advance();
    raise_view(&store.forwarded, after);
    htm_block_remove(piece.block, old);
    htm_block_insert(piece.block, &store);
    note_store(&thread->views, &(HtmAccess){ 0 }, store.time);
    write_memory(thread, &piece, value);
}

/*
 * The writing half of an atomic whose reading half found `*found` at the cutoff. Only other processes can have changed
 * that.
 */
static bool replace(HtmThread *thread, const HtmAccess *access, const Piece *piece, HtmTime cutoff, HtmBytes *found,
                    HtmBytes value)
{
    HtmViews *views = &thread->views;

    if (piece->reach == HTM_EXPOSED && !htm_compare_swap(thread, piece->address, piece->size, found, &value))
        return false;
    write_block(views, access, piece, value, cutoff == PRESENT ? date_store(views, access, piece, true) : cutoff, true,
                0);
    if (piece->reach != HTM_EXPOSED)
        write_memory(thread, piece, piece->block->latest >> piece->shift);
    return true;
}

/* An atomic that misses a store must write before that store, which it can only if nothing has read so far. */
static bool can_write_at(const HtmViews *views, const HtmAccess *access, const Piece *piece, HtmTime cutoff)
{
    return piece->reach != HTM_EXPOSED && earliest_store(views, access, piece, false) < cutoff;
}

static Piece open_atomically(HtmThread *thread, const HtmAccess *access)
{
    Piece piece = open_piece(thread, access->address, access->size, true);

    htm_block_make_room(piece.block);
    return piece;
}

/* One that fails is only a load. */
HtmBytes htm_weak_compare_swap(HtmThread *thread, const HtmAccess *access, HtmBytes expected, HtmBytes desired)
{
    HtmViews *views = &thread->views;
    Piece piece = open_atomically(thread, access);
    HtmTime cutoff = choose_cutoff(views, access, &piece);

    expected = value_of(&piece, expected << piece.shift);
    if (value_of(&piece, contents_at(views, piece.block, cutoff)) == expected &&
        !can_write_at(views, access, &piece, cutoff))
        cutoff = PRESENT;
    Reading reading = read_until(views, access, &piece, cutoff);
    note_load(views, access, reading.time);
    if (reading.value == expected)
        replace(thread, access, &piece, cutoff, &reading.value, desired);
    return reading.value;
}

HtmBytes htm_weak_update(HtmThread *thread, const HtmAccess *access, HtmUpdate update, const void *operand)
{
    HtmViews *views = &thread->views;

    for (;;) {
        Piece piece = open_atomically(thread, access);
        HtmTime cutoff = choose_cutoff(views, access, &piece);

        if (!can_write_at(views, access, &piece, cutoff))
            cutoff = PRESENT;
        Reading reading = read_until(views, access, &piece, cutoff);
        note_load(views, access, reading.time);
        if (replace(thread, access, &piece, cutoff, &reading.value, update(reading.value, operand)))
            return reading.value;
    }
}

HtmBytes htm_weak_load_exclusive(HtmThread *thread, const HtmAccess *access)
{
    HtmMonitor *monitor = &thread->monitor;
    Piece piece = open_piece(thread, access->address, access->size, false);
    Reading reading = read_piece(&thread->views, access, &piece);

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
    if (value_of(&piece, piece.block->latest) != found)
        return false;
    return replace(thread, access, &piece, PRESENT, &found, value);
}

/* Keeping track of what a transaction has only read spares the next load there a late date. */
static void note_line(const HtmLine *line, HtmStoreName name)
{
    for (size_t offset = 0; offset < htm_granule_size(); offset += HTM_BLOCK_SIZE) {
        HtmStore store = { .time = htm_timeline.now, .forwarded = htm_timeline.now, .name = name, .span = WHOLE_BLOCK };
        HtmBytes before;

        memcpy(&before, (const uint8_t *)line->original + offset, sizeof before);
        memcpy(&store.value, (const uint8_t *)line->data + offset, sizeof store.value);
        uint64_t address = htm_line_address(line) + offset;
        HtmBlock *block = htm_block_of(htm_key_of(htm_page_of(address), address), before);
        if (store.value != before) {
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
        htm_timeline_advance();
        HTM_FOR_EACH_LINE (line, &thread->tx)
            note_line(line, name);
    }
    htm_timeline.horizon = htm_timeline.now;
    htm_weak_catch_up(thread);
}
