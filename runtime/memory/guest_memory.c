/*
 * Changes to the guest's mappings.
 *
 * Invariant: outside `lock`, the record holds exactly the host pages that are the guest's, and no code translated
 * from a page outlives that page's contents or its permission to execute. tmemu's own allocations take no part in the
 * lock, so a fixed mapping first claims from the kernel every gap that it covers: that fails if tmemu is there.
 * Queries take no lock, so the runtime can be called with this one held.
 * Tested by tests/runtime/test_guest_memory.c.
 */
#include "runtime/memory/guest_memory.h"

#include "htm/pages/mappings.h"
#include "runtime/memory/guest_record.h"
#include "runtime/runtime.h"
#include "support/lock.h"

#include <errno.h>
#include <glib.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

enum {
    DEFAULT_HUGE_PAGE_SHIFT = 21,
    /* For place_of(), of shared memory that is no file. */
    ANONYMOUS_DEVICE = -2,
    SEGMENT_DEVICE = -3,
};

/* Where guest_memory_choose_addresses() puts mappings: above a detached heap, and below all that the host chooses. */
static const uint64_t ZONE_START = UINT64_C(0x580000000000), ZONE_SPREAD = UINT64_C(1) << 40;
static const uint64_t ZONE_END = UINT64_C(0x680000000000);

static Lock lock;
static uint64_t first_choice; /* 0 if the host chooses. */
static uint64_t lowest_gap;   /* From `first_choice` up to here, all is mapped. */

static int64_t result_of(long result)
{
    return result == -1 ? -errno : result;
}

static int host_protection(int protection)
{
    return protection & PROT_EXEC ? (protection & ~PROT_EXEC) | PROT_READ : protection;
}

/* The end of a range that starts on a page, or 0 if it is misaligned, empty or wraps around. */
static uint64_t range_end(uint64_t start, uint64_t length)
{
    uint64_t end = start + guest_page_up(length);
    return start % GUEST_PAGE_SIZE == 0 && end > start ? end : 0;
}

static GuestMapping gap(uint64_t start, uint64_t end)
{
    return (GuestMapping){ start, end, MAPPING_ABSENT, 0 };
}

/* The longest stretch from `start` that is all one mapping or all a gap. */
static GuestMapping piece_at(uint64_t start, uint64_t end)
{
    GuestMapping next;
    if (!guest_memory_next(start, &next))
        return gap(start, end);
    if (next.start > start)
        return gap(start, MIN(next.start, end));
    return (GuestMapping){ start, MIN(next.end, end), next.flags, next.place_bias };
}

#define FOR_EACH_PIECE(piece, from, to) \
    for (GuestMapping piece = piece_at(from, to); (piece).start < (to); (piece) = piece_at((piece).end, to))

void guest_memory_choose_addresses(uint64_t random)
{
    first_choice = lowest_gap = ZONE_START + (random % ZONE_SPREAD & -(UINT64_C(1) << DEFAULT_HUGE_PAGE_SHIFT));
}

static bool is_gap(GuestMapping piece, uint64_t length)
{
    return piece.flags == MAPPING_ABSENT && piece.end - piece.start >= length;
}

/* The hint to give the host, which takes it since nothing of its own is there. */
static uint64_t choose_address(uint64_t hint, uint64_t length)
{
    hint = guest_page_down(hint);
    if (!first_choice || (hint && hint < ZONE_END && is_gap(piece_at(hint, ZONE_END), length)))
        return hint;
    FOR_EACH_PIECE (piece, lowest_gap, ZONE_END) {
        if (is_gap(piece, length))
            return piece.start;
        if (piece.start == lowest_gap && piece.flags != MAPPING_ABSENT)
            lowest_gap = piece.end;
    }
    return 0;
}

static bool holds_code(uint64_t start, uint64_t end)
{
    FOR_EACH_PIECE (piece, start, end)
        if (piece.flags != MAPPING_ABSENT && piece.flags & PROT_EXEC)
            return true;
    return false;
}

/* Notes that a range has new contents, or none. */
static void replace(GuestMapping mapping)
{
    bool held_code = holds_code(mapping.start, mapping.end);
    guest_record_set(mapping);
    if (mapping.flags == MAPPING_ABSENT && mapping.end > first_choice)
        lowest_gap = CLAMP(mapping.start, first_choice, lowest_gap);
    if (held_code)
        runtime_invalidate(mapping.start, mapping.end - mapping.start);
}

static void change_flags(GuestMapping piece, unsigned cleared, unsigned set)
{
    piece.flags = (piece.flags & ~cleared) | set;
    guest_record_set(piece);
}

/* gVisor, and Linux before 4.17, take MAP_FIXED_NOREPLACE for a hint. */
static int64_t insist_on(uint64_t start, uint64_t length, int64_t result)
{
    if (result < 0 || (uint64_t)result == start)
        return result;
    munmap(guest_pointer(result), length);
    return -EEXIST;
}

static void release_gaps(uint64_t start, uint64_t end)
{
    FOR_EACH_PIECE (piece, start, end)
        if (piece.flags == MAPPING_ABSENT)
            munmap(guest_pointer(piece.start), piece.end - piece.start);
}

static int64_t reserve_gaps(uint64_t start, uint64_t end)
{
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags != MAPPING_ABSENT)
            continue;
        uint64_t length = piece.end - piece.start;
        void *memory = mmap(guest_pointer(piece.start), length, PROT_NONE, flags, -1, 0);
        int64_t result = insist_on(piece.start, length, result_of((long)memory));
        if (result < 0) {
            release_gaps(start, piece.start);
            return result == -EEXIST ? -ENOMEM : result;
        }
    }
    return 0;
}

/* A host call that returns the address of a new mapping. */
typedef struct Addition {
    long number;
    uint64_t args[6];
    enum {
        ANYWHERE,
        OVER_WHAT_IS_THERE,
        IF_NOTHING_IS_THERE
    } placement;
    uint64_t start; /* Unless it may go anywhere. */
    uint64_t length;
    unsigned flags;
    uint64_t place; /* Of its first byte, if it is shared. */
} Addition;

static int64_t add_mapping(const Addition *addition)
{
    uint64_t start = addition->start, length = addition->length;

    if (!guest_record_has_room())
        return -ENOMEM;
    uint64_t fixed_end = addition->placement == OVER_WHAT_IS_THERE ? range_end(start, length) : 0;
    int64_t result = fixed_end ? reserve_gaps(start, fixed_end) : 0;
    if (result < 0)
        return result;
    if (fixed_end)
        htm_begin_change(start, fixed_end);
    result = stand_in_system_call(addition->number, addition->args);
    if (addition->placement == IF_NOTHING_IS_THERE)
        result = insist_on(start, length, result);
    if (result >= 0)
        replace((GuestMapping){ result, range_end(result, length), addition->flags,
                                addition->flags & MAPPING_SHARED ? addition->place - result : 0 });
    else if (fixed_end)
        release_gaps(start, fixed_end);
    return result;
}

static int64_t unmap(uint64_t start, uint64_t end)
{
    if (!guest_record_has_room())
        return -ENOMEM;
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags == MAPPING_ABSENT)
            continue;
        htm_begin_change(piece.start, piece.end);
        if (munmap(guest_pointer(piece.start), piece.end - piece.start) != 0)
            return -errno;
        replace(gap(piece.start, piece.end));
    }
    return 0;
}

static int64_t protect(uint64_t start, uint64_t end, int protection)
{
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags == MAPPING_ABSENT || !guest_record_has_room())
            return -ENOMEM;
        htm_begin_change(piece.start, piece.end);
        if (mprotect(guest_pointer(piece.start), piece.end - piece.start, host_protection(protection)) != 0)
            return -errno;
        change_flags(piece, MAPPING_PROTECTION, protection);
        if ((piece.flags ^ protection) & PROT_EXEC)
            runtime_set_executable(piece.start, piece.end - piece.start, protection & PROT_EXEC);
        else if (protection & PROT_EXEC && protection & ~piece.flags & PROT_WRITE)
            runtime_note_writable_code(piece.start, piece.end - piece.start);
    }
    return 0;
}

static int64_t remap(uint64_t start, uint64_t length, uint64_t new_length, int flags, uint64_t new_start)
{
    GuestMapping old = piece_at(start, UINT64_MAX);
    if (old.flags == MAPPING_ABSENT)
        return -EFAULT;
    bool must_move = flags & (MREMAP_FIXED | MREMAP_DONTUNMAP);
    if (new_length <= length && !must_move) {
        int64_t error = unmap(start + new_length, start + length);
        return error ? error : (int64_t)start;
    }
    if (length > old.end - start)
        return -EFAULT;

    htm_begin_change(start, start + length);
    if (first_choice && flags & MREMAP_MAYMOVE && !(flags & MREMAP_FIXED) &&
        (must_move || !length || start >= ZONE_END ||
         !is_gap(piece_at(start + length, ZONE_END), new_length - length))) {
        new_start = choose_address(0, new_length);
        flags |= new_start ? MREMAP_FIXED : 0;
    }
    int64_t result = add_mapping(&(Addition){ .number = SYS_mremap,
                                              .args = { start, length, new_length, flags, new_start },
                                              .placement = flags & MREMAP_FIXED ? OVER_WHAT_IS_THERE : ANYWHERE,
                                              .start = new_start,
                                              .length = new_length,
                                              .flags = old.flags,
                                              .place = start + old.place_bias });
    old.end = start + length;
    if (result >= 0 && (uint64_t)result != start && length > 0)
        replace(flags & MREMAP_DONTUNMAP ? old : gap(start, old.end));
    return result;
}

static bool discards_contents(int advice)
{
    return advice == MADV_DONTNEED || advice == MADV_DONTNEED_LOCKED || advice == MADV_FREE || advice == MADV_REMOVE;
}

/* Like the kernel, this goes on past a gap and reports it at the end. */
static int64_t advise(uint64_t start, uint64_t end, int advice)
{
    int64_t result = 0;
    if (discards_contents(advice))
        htm_begin_change(start, end);
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags == MAPPING_ABSENT || !guest_record_has_room())
            result = -ENOMEM;
        else if (madvise(guest_pointer(piece.start), piece.end - piece.start, advice) != 0)
            return -errno;
        else if (advice == MADV_DONTFORK)
            change_flags(piece, 0, MAPPING_NOT_INHERITED);
        else if (advice == MADV_DOFORK)
            change_flags(piece, MAPPING_NOT_INHERITED, 0);
        else if (discards_contents(advice) && piece.flags & PROT_EXEC)
            runtime_invalidate(piece.start, piece.end - piece.start);
    }
    return result;
}

static void begin_change(void)
{
    lock_take(&lock);
}

static int64_t end_change(int64_t result)
{
    htm_end_change();
    lock_release(&lock);
    return result;
}

/* The place of an object's first byte. Objects lie far apart, as good as always. */
static uint64_t place_of(uint64_t device, uint64_t number)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    return ((device + 1) * golden + number) * golden >> 1 & -(UINT64_C(1) << DEFAULT_HUGE_PAGE_SHIFT);
}

static uint64_t place_of_shared(int flags, int fd, uint64_t offset)
{
    static _Atomic uint64_t anonymous_count;
    struct stat status;

    /* Each mapping of /dev/zero is memory of its own. The time and the id tell apart those of different processes. */
    if (flags & MAP_ANONYMOUS || fstat(fd, &status) != 0 ||
        (S_ISCHR(status.st_mode) && status.st_rdev == makedev(1, 5)))
        return place_of(ANONYMOUS_DEVICE - ((uint64_t)getpid() << 32),
                        g_get_monotonic_time() * 1000 + anonymous_count++);
    return place_of(status.st_dev, status.st_ino) + offset;
}

int64_t guest_memory_map(uint64_t start, uint64_t length, int protection, int flags, int fd, uint64_t offset)
{
    if (flags & MAP_HUGETLB) {
        unsigned shift = (unsigned)flags >> MAP_HUGE_SHIFT & MAP_HUGE_MASK;
        uint64_t size = UINT64_C(1) << (shift ? shift : DEFAULT_HUGE_PAGE_SHIFT);
        length = (length + size - 1) & -size;
    }
    bool is_shared = (flags & MAP_TYPE) == MAP_SHARED || (flags & MAP_TYPE) == MAP_SHARED_VALIDATE;
    Addition addition = {
        .number = SYS_mmap,
        .args = { start, length, host_protection(protection), (unsigned)flags, fd, offset },
        .placement = flags & MAP_FIXED_NOREPLACE ? IF_NOTHING_IS_THERE
                     : flags & MAP_FIXED         ? OVER_WHAT_IS_THERE
                                                 : ANYWHERE,
        .start = start,
        .length = length,
        .flags = (protection & MAPPING_PROTECTION) | (is_shared ? MAPPING_SHARED : 0),
        .place = is_shared ? place_of_shared(flags, fd, offset) : 0,
    };
    /* A kernel that ignores the one flag must not obey the other. */
    if (addition.placement == IF_NOTHING_IS_THERE)
        addition.args[3] &= ~MAP_FIXED;
    begin_change();
    if (first_choice && addition.placement == ANYWHERE)
        addition.args[0] = choose_address(start, length);
    int64_t result = add_mapping(&addition);
    /* A stand-in has other descriptors. */
    if (result >= 0 && protection & PROT_EXEC && !is_shared && !(flags & MAP_ANONYMOUS) && !current_stand_in)
        runtime_note_code_file(result, guest_page_up(length), fd);
    return end_change(result);
}

int64_t guest_memory_attach(int segment, uint64_t start, uint64_t length, int flags)
{
    if (flags & SHM_RND)
        start = guest_page_down(start);
    begin_change();
    return end_change(add_mapping(&(Addition){
        .number = SYS_shmat,
        .args = { segment, start ? start : choose_address(0, length), flags & ~SHM_EXEC },
        .placement = start && flags & SHM_REMAP ? OVER_WHAT_IS_THERE : ANYWHERE,
        .start = start,
        .length = length,
        .flags =
            MAPPING_SHARED | PROT_READ | (flags & SHM_RDONLY ? 0 : PROT_WRITE) | (flags & SHM_EXEC ? PROT_EXEC : 0),
        .place = place_of(SEGMENT_DEVICE, segment),
    }));
}

int64_t guest_memory_unmap(uint64_t start, uint64_t length)
{
    uint64_t end = range_end(start, length);
    if (!end)
        return -EINVAL;
    begin_change();
    return end_change(unmap(start, end));
}

int64_t guest_memory_protect(uint64_t start, uint64_t length, int protection)
{
    if (start % GUEST_PAGE_SIZE || protection & ~MAPPING_PROTECTION)
        return -EINVAL;
    uint64_t end = range_end(start, length);
    if (!end)
        return length ? -ENOMEM : 0;
    begin_change();
    return end_change(protect(start, end, protection));
}

int64_t guest_memory_remap(uint64_t start, uint64_t length, uint64_t new_length, int flags, uint64_t new_start)
{
    if (!range_end(0, new_length) || !range_end(start, length ? length : 1) ||
        flags & ~(MREMAP_MAYMOVE | MREMAP_FIXED | MREMAP_DONTUNMAP))
        return -EINVAL;
    begin_change();
    return end_change(remap(start, guest_page_up(length), guest_page_up(new_length), flags, new_start));
}

int64_t guest_memory_advise(uint64_t start, uint64_t length, int advice)
{
    uint64_t end = range_end(start, length);
    if (!end)
        return length ? -EINVAL : result_of(madvise(guest_pointer(start), 0, advice));
    begin_change();
    return end_change(advise(start, end, advice));
}

void guest_memory_before_fork(void)
{
    lock_take(&lock);
}

void guest_memory_after_fork_in_parent(void)
{
    lock_release(&lock);
}

void guest_memory_after_fork_in_child(void)
{
    FOR_EACH_PIECE (piece, 0, UINT64_MAX)
        if (piece.flags != MAPPING_ABSENT && piece.flags & MAPPING_NOT_INHERITED)
            replace(gap(piece.start, piece.end));
    lock_release(&lock);
}
