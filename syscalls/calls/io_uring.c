/*
 * The guest maps the host's own rings. The few entries that the host would misread are converted in place for the
 * length of the call that submits them, and then put back. tmemu finds them through the guest's mappings, since one
 * of its own would keep a closed ring alive.
 *
 * Invariant: the kernel takes an entry only in a call that has converted it, and only once. So no kernel thread polls
 * a ring, a call submits no more entries than it has looked at, and it holds the ring's lock from that look until they
 * are put back. It never waits for completions meanwhile, unless the process has no other thread.
 * Tested by tests/guests/io_uring.c.
 */
#include "syscalls/calls/io_uring.h"

#include "support/lock.h"
#include "syscalls/calls/io_uring_entries.h"
#include "syscalls/tool.h"

#include <sys/stat.h>
#include <sys/sysinfo.h>

/* What Linux 6.12 has. The names are missing from older headers. */
enum {
    SETUP_NO_MMAP = 1 << 14,
    SETUP_REGISTERED_FD_ONLY = 1 << 15,
    SETUP_NO_SQARRAY = 1 << 16,
    KNOWN_SETUP_FLAGS = (1 << 17) - 1,
    KNOWN_FEATURES = (1 << 16) - 1,
    KNOWN_ENTER_FLAGS = (1 << 6) - 1,
    LAST_REGISTRATION = 30,
    REGISTERED_RING_COUNT = 16,
    USER_ADDRESS_OFFSET = 32, /* Of `user_addr`, in both structures of offsets. */
};
static const uint32_t REGISTER_BY_INDEX = UINT32_C(1) << 31;

enum {
    RING_ARGUMENT,
    COUNT_ARGUMENT,
    WAIT_ARGUMENT,
    FLAGS_ARGUMENT,
    MASK_ARGUMENT,
};

/* Never freed, but used again once its memory has gone to another ring. */
typedef struct Ring {
    struct Ring *next;
    _Atomic uint64_t inode; /* 0 if it has no descriptor. */
    bool is_in_use;
    Lock lock;
    struct io_uring_params parameters; /* With the guest's flags, and the host's features. */
    uint64_t queue, entries;           /* Where the guest has mapped them, or 0. */
} Ring;

static Ring *_Atomic rings; /* It grows under the process's lock. */
static _Thread_local Ring *registered_rings[REGISTERED_RING_COUNT];

/* ---- Finding rings ---- */

static uint64_t inode_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 ? status.st_ino ^ (uint64_t)status.st_dev << 40 : 0;
}

static Ring *ring_of_descriptor(int fd)
{
    uint64_t inode = rings ? inode_of(fd) : 0;

    for (Ring *ring = rings; inode && ring; ring = ring->next)
        if (ring->inode == inode)
            return ring;
    return NULL;
}

static Ring *find_ring(uint32_t number, bool is_index)
{
    if (is_index)
        return number < REGISTERED_RING_COUNT ? registered_rings[number] : NULL;
    return ring_of_descriptor((int)number);
}

static Ring *add_ring(const struct io_uring_params *parameters, uint64_t inode)
{
    process_lock();
    Ring *ring = rings;
    while (ring && ring->is_in_use)
        ring = ring->next;
    if (!ring) {
        stand_in_enter();
        ring = g_new0(Ring, 1);
        stand_in_leave();
        ring->next = rings;
        rings = ring;
    }
    ring->is_in_use = true;
    ring->parameters = *parameters;
    ring->queue = ring->entries = 0;
    ring->inode = inode;
    process_unlock();
    return ring;
}

static void place_entries(Ring *ring, uint64_t address)
{
    process_lock();
    for (Ring *other = rings; other; other = other->next) {
        if (other != ring && other->entries == address) {
            other->inode = other->entries = 0;
            other->is_in_use = false;
        }
    }
    ring->entries = address;
    process_unlock();
}

/* The guest then enters the kernel to submit. The kernel leaves this bit alone in a ring that it does not poll. */
static void pretend_that_poller_sleeps(const Ring *ring)
{
    uint64_t address = ring->queue + ring->parameters.sq_off.flags;

    if (ring->parameters.flags & IORING_SETUP_SQPOLL && guest_memory_is_writable(address))
        atomic_fetch_or((atomic_uint *)guest_pointer(address), IORING_SQ_NEED_WAKEUP);
}

static void note_mapping(const Syscall *call, int64_t result)
{
    if (!rings || result < 0 || call->row != syscall_row(GUEST_NR_mmap) || call->args[3] & MAP_ANONYMOUS)
        return;
    uint64_t offset = call->args[5];
    Ring *ring =
        offset == IORING_OFF_SQ_RING || offset == IORING_OFF_SQES ? ring_of_descriptor((int)call->args[4]) : NULL;
    if (ring && offset == IORING_OFF_SQES) {
        place_entries(ring, result);
    } else if (ring) {
        ring->queue = result;
        pretend_that_poller_sleeps(ring);
    }
}

static void follow_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    for (Ring *ring = rings; is_child && ring; ring = ring->next)
        ring->lock = (Lock){ 0 };
}

void io_uring_register_tool(void)
{
    static Tool tool = { .left_call = note_mapping, .forked = follow_fork };

    tool_register(&tool);
}

/* ---- io_uring_setup() ---- */

static uint64_t user_address(const void *offsets)
{
    uint64_t address;

    memcpy(&address, (const char *)offsets + USER_ADDRESS_OFFSET, sizeof address);
    return address;
}

int64_t sys_io_uring_setup(Syscall *call)
{
    const uint32_t polling = IORING_SETUP_SQPOLL | IORING_SETUP_SQ_AFF | IORING_SETUP_IOPOLL;
    const uint32_t unpolled = IORING_SETUP_COOP_TASKRUN | IORING_SETUP_TASKRUN_FLAG | IORING_SETUP_DEFER_TASKRUN;
    uint64_t address = call->args[1];
    struct io_uring_params parameters;

    /* The kernel finds addresses in buffer rings at any time, where nothing could fold them, and places rings itself.
     */
    if (guest_layout.fold_bit || guest_has_large_pages())
        return -ENOSYS;
    if (!COPY_IN(&parameters, address))
        return -EFAULT;
    uint32_t flags = parameters.flags;
    if (flags & ~KNOWN_SETUP_FLAGS || (flags & IORING_SETUP_SQPOLL && flags & unpolled))
        return -EINVAL;
    if (flags & IORING_SETUP_SQ_AFF && parameters.sq_thread_cpu >= (unsigned)get_nprocs_conf())
        return -EINVAL;
    if (flags & IORING_SETUP_SQPOLL)
        parameters.flags &= ~(polling | IORING_SETUP_SINGLE_ISSUER);
    vcpu_forbid_solos(); /* The kernel uses buffers at any time. */
    call->args[1] = (uintptr_t)&parameters;
    int64_t fd = syscall_forward(call);
    if (fd < 0)
        return fd;

    bool has_descriptor = !(flags & SETUP_REGISTERED_FD_ONLY);
    parameters.flags = flags;
    struct io_uring_params shown = parameters;
    shown.features &= KNOWN_FEATURES;
    /* Before Linux 5.12, which brought this feature, all rings had the same inode. */
    int64_t error = !(parameters.features & IORING_FEAT_NATIVE_WORKERS) ? -ENOSYS
                    : COPY_OUT(address, &shown)                         ? 0
                                                                        : -EFAULT;
    if (error) {
        if (has_descriptor)
            close((int)fd);
        return error;
    }
    Ring *ring = add_ring(&parameters, has_descriptor ? inode_of((int)fd) : 0);
    if (!has_descriptor && fd < REGISTERED_RING_COUNT)
        registered_rings[fd] = ring;
    if (flags & SETUP_NO_MMAP) {
        ring->queue = user_address(&parameters.cq_off);
        place_entries(ring, user_address(&parameters.sq_off));
        pretend_that_poller_sleeps(ring);
    }
    return fd;
}

/* ---- io_uring_enter() ---- */

typedef struct Conversion {
    struct Conversion *next;
    uint32_t position; /* Among the call's entries. */
    uint64_t address;
    struct io_uring_sqe original;
    HostEntry host;
} Conversion;

static uint32_t read_word(const Ring *ring, uint64_t offset)
{
    uint32_t word = 0;

    COPY_IN(&word, ring->queue + offset);
    return word;
}

static uint32_t count_pending(const Ring *ring)
{
    const struct io_sqring_offsets *offsets = &ring->parameters.sq_off;
    return MIN(read_word(ring, offsets->tail) - read_word(ring, offsets->head), ring->parameters.sq_entries);
}

/* 0 if the index is bad, which the kernel counts as a dropped entry. */
static uint64_t entry_address(const Ring *ring, uint32_t position)
{
    const struct io_uring_params *parameters = &ring->parameters;
    uint64_t index = position & (parameters->sq_entries - 1);

    if (!(parameters->flags & SETUP_NO_SQARRAY))
        index = read_word(ring, parameters->sq_off.array + index * sizeof(uint32_t));
    if (index >= parameters->sq_entries)
        return 0;
    return ring->entries + index * sizeof(struct io_uring_sqe) * (parameters->flags & IORING_SETUP_SQE128 ? 2 : 1);
}

/* Frees `old`, which may be NULL, and returns a new one if that is wanted. */
static Conversion *exchange_memory(Conversion *old, bool wants_new)
{
    process_lock();
    stand_in_enter();
    g_free(old);
    Conversion *new = wants_new ? g_new(Conversion, 1) : NULL;
    stand_in_leave();
    process_unlock();
    return new;
}

/* All are read before any is written, since the array may name an entry twice. */
static Conversion *convert_entries(const Ring *ring, uint32_t count)
{
    uint32_t head = read_word(ring, ring->parameters.sq_off.head);
    Conversion *conversions = NULL;

    for (uint32_t i = 0; i < count; i++) {
        uint64_t address = entry_address(ring, head + i);
        struct io_uring_sqe entry;
        if (!address || !COPY_IN(&entry, address) || !ring_entry_may_differ(&entry))
            continue;
        Conversion *conversion = exchange_memory(NULL, true);
        conversion->next = conversions;
        conversion->position = i;
        conversion->address = address;
        conversion->host.entry = conversion->original = entry;
        ring_entry_convert(&conversion->host, ring->parameters.features);
        conversions = conversion;
    }
    for (const Conversion *conversion = conversions; conversion; conversion = conversion->next)
        COPY_OUT(conversion->address, &conversion->host.entry);
    return conversions;
}

/* Once the kernel has taken an entry, another thread may fill it again, and what that writes must stay. */
static void restore_entry(const Conversion *conversion)
{
    uint64_t now[sizeof conversion->original / sizeof(uint64_t)], converted[G_N_ELEMENTS(now)],
        original[G_N_ELEMENTS(now)];
    _Atomic uint64_t *words = guest_pointer(conversion->address);

    memcpy(converted, &conversion->host.entry, sizeof converted);
    memcpy(original, &conversion->original, sizeof original);
    if (!COPY_IN(&now, conversion->address) || memcmp(now, converted, sizeof now) != 0 ||
        !guest_memory_is_writable(conversion->address))
        return;
    for (size_t i = 0; i < G_N_ELEMENTS(now); i++)
        if (converted[i] != original[i])
            atomic_compare_exchange_strong(&words[i], &converted[i], original[i]);
}

static void restore_entries(Conversion *conversion, int64_t taken)
{
    for (Conversion *next; conversion; conversion = next) {
        next = conversion->next;
        restore_entry(conversion);
        if (conversion->position >= taken && conversion->host.opened_fd >= 0)
            close(conversion->host.opened_fd);
        exchange_memory(conversion, false);
    }
}

static int64_t forward_and_wait(Syscall *call)
{
    uint64_t mask_address = call->args[MASK_ARGUMENT];
    uint32_t flags = call->args[FLAGS_ARGUMENT];

    if (!(flags & IORING_ENTER_GETEVENTS) || (flags & IORING_ENTER_EXT_ARG && !COPY_IN(&mask_address, mask_address)))
        mask_address = 0;
    return syscall_forward_with_mask(call, mask_address);
}

/* As the kernel does, it waits only if it could submit as many as it was asked to. */
static int64_t submit_and_wait(Syscall *call, Ring *ring)
{
    uint32_t wanted = call->args[COUNT_ARGUMENT], flags = call->args[FLAGS_ARGUMENT];

    lock_take_in_person(&ring->lock);
    uint32_t count = MIN(wanted, count_pending(ring));
    Conversion *conversions = convert_entries(ring, count);
    if (!conversions && count == wanted && call->thread->process->thread_count == 1) {
        lock_release_in_person(&ring->lock);
        return forward_and_wait(call);
    }
    /* A scheduled thread must keep its turn while it holds the lock. */
    const uint64_t args[SYSCALL_ARGS] = { call->args[RING_ARGUMENT], count, 0, flags & IORING_ENTER_REGISTERED_RING };
    int64_t taken = host_call(&call->thread->signals.attention, SYS_io_uring_enter, args);
    restore_entries(conversions, taken);
    lock_release_in_person(&ring->lock);
    /* In a scheduled run, the second call also waits for the threads that the first has woken. */
    if (taken == wanted && (flags & IORING_ENTER_GETEVENTS || call->thread->task)) {
        call->args[COUNT_ARGUMENT] = 0;
        forward_and_wait(call);
    }
    return taken;
}

/* Does the work of the kernel's polling thread, which takes all entries, and goes on after a bad one. */
static int64_t poll_and_wait(Syscall *call, Ring *ring)
{
    uint32_t claimed = call->args[COUNT_ARGUMENT];
    Syscall submission = *call;

    submission.args[FLAGS_ARGUMENT] &= IORING_ENTER_REGISTERED_RING;
    while ((submission.args[COUNT_ARGUMENT] = count_pending(ring)) > 0) {
        int64_t taken = submit_and_wait(&submission, ring);
        if (taken < 0)
            return taken;
    }
    call->args[COUNT_ARGUMENT] = 0;
    int64_t result = call->args[FLAGS_ARGUMENT] & IORING_ENTER_GETEVENTS ? forward_and_wait(call) : 0;
    return claimed ? claimed : result;
}

int64_t sys_io_uring_enter(Syscall *call)
{
    uint32_t count = call->args[COUNT_ARGUMENT], flags = call->args[FLAGS_ARGUMENT];

    if (flags & ~KNOWN_ENTER_FLAGS)
        return -EINVAL;
    if (!count && !(flags & (IORING_ENTER_SQ_WAKEUP | IORING_ENTER_SQ_WAIT)))
        return forward_and_wait(call);
    Ring *ring = find_ring(call->args[RING_ARGUMENT], flags & IORING_ENTER_REGISTERED_RING);
    if (ring && ring->queue && ring->entries)
        return ring->parameters.flags & IORING_SETUP_SQPOLL ? poll_and_wait(call, ring)
               : count                                      ? submit_and_wait(call, ring)
                                                            : forward_and_wait(call);
    /* The host tells what is wrong with the descriptor. If nothing is, the ring has come from another program. */
    call->args[COUNT_ARGUMENT] = 0;
    call->args[FLAGS_ARGUMENT] &= IORING_ENTER_REGISTERED_RING;
    int64_t result = syscall_forward(call);
    return result < 0 || ring ? result : -EOPNOTSUPP;
}

/* ---- io_uring_register() ---- */

static void hide_later_operations(uint64_t address)
{
    const struct io_uring_probe_op absent = { 0 };
    struct io_uring_probe probe;

    if (!COPY_IN(&probe, address))
        return;
    for (unsigned i = RING_OPERATIONS; i < probe.ops_len; i++)
        COPY_OUT(address + sizeof probe + i * sizeof absent, &absent);
    probe.last_op = MIN(probe.last_op, RING_OPERATIONS - 1);
    probe.ops_len = MIN(probe.ops_len, RING_OPERATIONS);
    COPY_OUT(address, &probe);
}

static void note_registered_rings(uint64_t address, int64_t count)
{
    struct io_uring_rsrc_update update;

    for (int64_t i = 0; i < count && COPY_IN(&update, address + i * sizeof update); i++)
        if (update.offset < REGISTERED_RING_COUNT)
            registered_rings[update.offset] = ring_of_descriptor((int)update.data);
}

int64_t sys_io_uring_register(Syscall *call)
{
    uint32_t operation = call->args[1] & ~REGISTER_BY_INDEX;

    if (operation > LAST_REGISTRATION)
        return -EINVAL;
    int64_t result = syscall_forward(call);
    if (operation == IORING_REGISTER_PROBE && result == 0)
        hide_later_operations(call->args[2]);
    if (operation == IORING_REGISTER_RING_FDS)
        note_registered_rings(call->args[2], result);
    return result;
}
