/*
 * Shared memory is watched in chunks of places. The tree keeps a table of the marks that each chunk needs, and an epoch
 * that counts changes to it. Each CPU of a process with shared memory has a seat there.
 *
 * Invariant: a mark is confirmed only once no CPU of the tree can make an unguarded access to its chunk. The watcher
 * announces the mark, raises the epoch, and then reads each seat's `is_running`. A CPU sets `is_running` and then reads
 * the epoch, and pins what has been announced before it runs code. So the CPU sees the mark, or the watcher sees the
 * CPU, kicks it, and waits until it has seen the epoch.
 *
 * A CPU that has been sent a kick runs its handler before any other instruction, so the watcher gives up waiting for
 * one that is stopped. As in world.c, a CPU that leaves stays for a kick that may be on its way. Tested by
 * tests/guests/htm/shared.c, and modelled in tests/model/shared.pml.
 */
#include "runtime/cpu/sharing.h"

#include "htm/shared/table.h"
#include "runtime/runtime_internal.h"

#include <sys/syscall.h>
#include <unistd.h>

enum {
    CHUNK_BITS = 21,
    CHUNK_SIZE = 1 << CHUNK_BITS,
    WATCH_BITS = 20,
    CONFIRMED_SHIFT = 2, /* An entry of the table has the announced marks, and above them the confirmed ones. */
    SEATS = 1 << 14,
    SEAT_TRIES = 4,
    /* In microseconds. */
    KICK_PATIENCE = 100000,
    RETRY_PERIOD = 1000000,
};

typedef struct Seat {
    _Alignas(64) _Atomic TreeMember member; /* 0 if it is free. That of a dead process is free too. */
    _Atomic pid_t member_pid, pid, tid;     /* The first two differ in a child of vfork(). */
    atomic_bool is_running, kick_pending;
    _Atomic uint64_t epoch_seen;
} Seat;

typedef struct Hall {
    atomic_bool is_incomplete; /* Some process has found no seat, so nothing more can be watched. */
    _Atomic uint64_t epoch;
    atomic_uint seats_used, next_try;
    Seat seats[SEATS];
} Hall;

/* These change under the runtime's lock. */
static Hall *hall;
static _Atomic uint8_t *watches;
static _Atomic uint64_t pinned_epoch;
static unsigned pinned_version;   /* Of the shared mappings. */
static GHashTable *pinned_pieces; /* The mark, by the address of a chunk's part of a mapping. */
static bool has_seated; /* Every CPU that runs has been through sharing_catch_up() since the process joined. */
static _Atomic int64_t retry_time; /* After a watch has failed. */

#define FOR_EACH_SHARED_MAPPING(mapping)                                              \
    for (GuestMapping mapping = { 0 }; guest_memory_next((mapping).end, &(mapping));) \
        if ((mapping).flags & MAPPING_SHARED)

static _Atomic uint8_t *watch_at(uint64_t place)
{
    return &watches[(place >> CHUNK_BITS) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - WATCH_BITS)];
}

static unsigned mark_for(bool to_write)
{
    return to_write ? HTM_MARK_TO_WRITE : HTM_MARK_TO_READ;
}

/* A child of vfork() has no journal of its own, and could be killed while its parent's lives on. */
HtmWatch sharing_watch_of(uint64_t address, bool to_write)
{
    unsigned mark = mark_for(to_write);

    if (current_stand_in || (hall && hall->is_incomplete))
        return HTM_IS_NOT_WATCHED;
    if (htm_is_pinned(address, mark) &&
        (*watch_at(guest_memory_shared_place(address)) >> CONFIRMED_SHIFT & mark) == mark)
        return HTM_IS_WATCHED;
    return retry_time && g_get_monotonic_time() < retry_time ? HTM_IS_NOT_WATCHED : HTM_MAY_BE_WATCHED;
}

bool sharing_write_place(uint64_t place, uint64_t word)
{
    FOR_EACH_SHARED_MAPPING(mapping)
    {
        uint64_t offset = place - guest_memory_shared_place(mapping.start);
        if (offset < mapping.end - mapping.start && guest_write_under_lock(mapping.start + offset, &word, sizeof word))
            return true;
    }
    return false;
}

/* ---- Pins. These need the runtime's lock. ---- */

static void stop_and_guard(void)
{
    if (!htm_map_shared_locks())
        htm_settings.on_no_memory();
    world_stop();
    if (!atomic_exchange(&world.guarded, true))
        world_announce_dead_code();
}

static void pin_mapping(const GuestMapping *mapping)
{
    for (uint64_t start = mapping->start, end; start < mapping->end; start = end) {
        uint64_t place = guest_memory_shared_place(start);
        unsigned mark = *watch_at(place) & HTM_MARK_TO_WRITE;
        end = MIN(mapping->end, start + CHUNK_SIZE - place % CHUNK_SIZE);
        if (mark & ~GPOINTER_TO_UINT(g_hash_table_lookup(pinned_pieces, guest_pointer(start)))) {
            stop_and_guard();
            htm_pin(host_address(start), host_address(start) + (end - start), mark);
            g_hash_table_insert(pinned_pieces, guest_pointer(start), GUINT_TO_POINTER(mark));
        }
    }
}

static void update_pins(uint64_t epoch, unsigned version)
{
    if (!pinned_pieces)
        pinned_pieces = g_hash_table_new(NULL, NULL);
    if (!watches && !(watches = tree_map(TREE_WATCHES, 1 << WATCH_BITS)))
        htm_settings.on_no_memory();
    if (version != pinned_version && htm_any_pins()) {
        world_stop();
        htm_unpin_all();
        g_hash_table_remove_all(pinned_pieces);
    }
    FOR_EACH_SHARED_MAPPING(mapping)
    pin_mapping(&mapping);
    pinned_version = version;
    pinned_epoch = epoch;
}

/* ---- Seats ---- */

static bool try_seat(Seat *seat)
{
    TreeMember holder = seat->member;
    return (!holder || !tree_is_alive(holder, NULL)) &&
           atomic_compare_exchange_strong(&seat->member, &holder, tree_self);
}

static Seat *find_seat(void)
{
    for (unsigned tries = 0; tries < SEATS; tries++) {
        unsigned used = hall->seats_used;
        bool adds_one = used < SEATS && tries >= MIN(used, (unsigned)SEAT_TRIES);
        if (adds_one && !atomic_compare_exchange_strong(&hall->seats_used, &used, used + 1))
            continue;
        Seat *seat = &hall->seats[adds_one ? used : hall->next_try++ % used];
        if (try_seat(seat))
            return seat;
    }
    return NULL;
}

static void take_seat(Vcpu *vcpu)
{
    if (!hall)
        hall = tree_map(TREE_SEATS, sizeof *hall);
    Seat *seat = vcpu->seat = hall && tree_join() ? find_seat() : NULL;

    if (!seat) {
        if (hall)
            hall->is_incomplete = true;
        else
            tree_write_byte(TREE_SEATS, offsetof(Hall, is_incomplete), true);
        return;
    }
    seat->is_running = seat->kick_pending = false;
    seat->member_pid = getpid();
    seat->pid = vcpu->pid;
    seat->tid = vcpu->tid;
    if (!has_seated)
        world_stop();
    has_seated = true;
}

static void follow_mappings(Vcpu *vcpu)
{
    world_lock(vcpu);
    vcpu->sharing_version = guest_memory_sharing_version();
    htm_process.has_shared_memory = guest_memory_total(MAPPING_SHARED | PROT_WRITE, 0) > 0;
    /* The stand-in of a child of vfork() runs this, in a process that has the file but may not have joined. */
    if (!vcpu->seat && guest_memory_total(MAPPING_SHARED, 0) > 0 && (tree_self || !current_stand_in) &&
        tree_exists(false))
        take_seat(vcpu);
    world_unlock(vcpu);
}

void sharing_catch_up(Vcpu *vcpu)
{
    if (vcpu->sharing_version != guest_memory_sharing_version())
        follow_mappings(vcpu);
    Seat *seat = vcpu->seat;
    if (!seat)
        return;
    seat->is_running = true;
    uint64_t epoch = hall->epoch;
    if (epoch && (epoch != pinned_epoch || vcpu->sharing_version != pinned_version)) {
        world_lock(vcpu);
        update_pins(hall->epoch, vcpu->sharing_version = guest_memory_sharing_version());
        world_unlock(vcpu);
    }
    atomic_store_explicit(&seat->epoch_seen, epoch, memory_order_release);
}

void sharing_leave_seat(Vcpu *vcpu)
{
    Seat *seat = vcpu->seat;

    seat->is_running = false;
    if (!seat->kick_pending)
        return;
    /* The handler or the sender clears it, unless that has been killed. */
    for (int64_t end = g_get_monotonic_time() + KICK_PATIENCE; seat->kick_pending && g_get_monotonic_time() < end;)
        sched_yield();
    seat->kick_pending = false;
}

void sharing_remove_cpu(Vcpu *vcpu)
{
    Seat *seat = vcpu->seat;

    /* In a child of fork(), the seats of the lost CPUs are still the parent's. */
    if (seat && seat->member == tree_self && tree_self) {
        seat->is_running = false;
        seat->member = 0;
    }
}

void sharing_after_fork_in_child(Vcpu *survivor)
{
    tree_after_fork_in_child();
    htm_forget_journal_in_child();
    survivor->seat = NULL;
    survivor->sharing_version = 0;
    has_seated = false;
}

void sharing_note_tree(void)
{
    world_lock(NULL);
    if (guest_memory_total(MAPPING_SHARED, 0) > 0) {
        guest_record_sharing_version++;
        world_stop();
    }
    world_unlock(NULL);
}

/* ---- The handshake ---- */

bool sharing_accept_kick(Vcpu *vcpu, const siginfo_t *info)
{
    Seat *seat = vcpu->seat;
    bool is_marked = info->si_code == SI_QUEUE && info->si_value.sival_ptr == &hall;
    bool was_pending = seat && seat->kick_pending;

    if (is_marked || was_pending) {
        __atomic_store_n(&vcpu->cpu.core.scratch.attention, 1, __ATOMIC_SEQ_CST);
        /* It cannot enter code without paying attention. */
        if (seat && !vcpu->in_code)
            seat->epoch_seen = hall->epoch;
    }
    if (is_marked && seat)
        seat->kick_pending = false;
    return is_marked;
}

static bool kick_seat(Seat *seat, pid_t member_pid)
{
    siginfo_t info = { .si_signo = KICK_SIGNAL, .si_code = SI_QUEUE, .si_value.sival_ptr = &hall };

    /* The ids of a process in another namespace mean nothing here. */
    if (member_pid != seat->member_pid)
        return false;
    if (atomic_exchange(&seat->kick_pending, true))
        return true;
    bool sent = seat->is_running && syscall(SYS_rt_tgsigqueueinfo, seat->pid, seat->tid, KICK_SIGNAL, &info) == 0;
    if (!sent)
        seat->kick_pending = false;
    return sent;
}

/* Returns false if the seat's CPU may run on without having seen the epoch. */
static bool await_seat(Seat *seat, uint64_t epoch)
{
    int64_t end = g_get_monotonic_time() + KICK_PATIENCE;
    bool is_kicked = false;
    pid_t pid;

    for (unsigned round = 0; seat->is_running && seat->epoch_seen < epoch; htm_back_off(&round)) {
        TreeMember member = seat->member;
        if (!member || !tree_is_alive(member, &pid))
            break;
        is_kicked = is_kicked || kick_seat(seat, pid);
        if (g_get_monotonic_time() > end)
            return is_kicked;
    }
    return true;
}

static bool make_handshake(Vcpu *vcpu, _Atomic uint8_t *watch, unsigned mark)
{
    bool is_complete = true;

    atomic_fetch_or(watch, mark);
    uint64_t epoch = ++hall->epoch;
    sharing_catch_up(vcpu);
    /* Another watcher may be waiting for this CPU meanwhile. */
    sharing_leave_seat(vcpu);
    world_leave(vcpu);
    for (unsigned i = 0; i < MIN(hall->seats_used, (unsigned)SEATS) && is_complete; i++)
        is_complete = await_seat(&hall->seats[i], epoch);
    world_enter(vcpu);
    if (is_complete)
        atomic_fetch_or(watch, mark << CONFIRMED_SHIFT);
    return is_complete;
}

void sharing_watch(Vcpu *vcpu, uint64_t address, bool to_write)
{
    world_leave(vcpu);
    bool has_tree = tree_exists(true);
    world_enter(vcpu);
    sharing_catch_up(vcpu);
    if (has_tree && vcpu->seat) {
        world_lock(vcpu);
        update_pins(hall->epoch, guest_memory_sharing_version());
        world_unlock(vcpu);
    }
    uint64_t place = guest_memory_shared_place(address);
    if (!place || sharing_watch_of(address, to_write) != HTM_MAY_BE_WATCHED)
        return;
    if (!vcpu->seat || !make_handshake(vcpu, watch_at(place), mark_for(to_write)))
        retry_time = g_get_monotonic_time() + RETRY_PERIOD;
    sharing_catch_up(vcpu);
}
