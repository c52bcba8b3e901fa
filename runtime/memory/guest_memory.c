/*
 * Changes to the guest's mappings.
 *
 * Invariant: outside `lock`, the record holds exactly the host pages that are the guest's, and no code translated
 * from a page outlives that page's contents or its permission to execute. tmemu's own allocations take no part in the
 * lock, so a fixed mapping first claims from the kernel every gap that it covers: that fails if tmemu is there,
 * or a mapping of the guest's that folds to the same place.
 * Queries take no lock, so the runtime can be called with this one held.
 * Tested by tests/runtime/test_guest_memory.c.
 */
#include "runtime/memory/guest_memory.h"

#include "htm/pages/mappings.h"
#include "runtime/memory/file_tails.h"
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

/* tmemu chooses no address below this, which is the highest usual vm.mmap_min_addr. */
static const uint64_t LOWEST_CHOICE = 64 << 10;

static Lock lock;

static int64_t result_of(long result)
{
    return result == -1 ? -errno : result;
}

/* The end of a range that starts on a page, or 0 if it is misaligned, empty or wraps around. */
static uint64_t range_end(uint64_t start, uint64_t length)
{
    uint64_t end = start + guest_page_up(length);
    return start == guest_page_down(start) && end > start ? end : 0;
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

static bool is_free(uint64_t start, uint64_t end)
{
    GuestMapping piece = piece_at(start, end);
    return guest_layout_allows(start, end) && piece.flags == MAPPING_ABSENT && piece.end == end;
}

static void announce_change(uint64_t start, uint64_t end)
{
    htm_begin_change(host_address(start), host_address(start) + (end - start));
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
    file_tails_forget(mapping.start, mapping.end);
    if (held_code)
        runtime_invalidate(mapping.start, mapping.end - mapping.start);
}

static void change_flags(GuestMapping piece, unsigned cleared, unsigned set)
{
    piece.flags = (piece.flags & ~cleared) | set;
    guest_record_set(piece);
}

/* Takes the host's result, and gives the guest's. gVisor, and Linux before 4.17, take MAP_FIXED_NOREPLACE for a hint.
 */
static int64_t insist_on(uint64_t start, uint64_t length, int64_t result)
{
    if (result < 0 || (uint64_t)result == host_address(start))
        return result < 0 ? result : (int64_t)start;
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
            return result;
        }
    }
    return 0;
}

/* Claims a gap as Linux would choose it: the one at the hint, or else the highest. Returns its start. */
static int64_t reserve_anywhere(uint64_t hint, uint64_t length, uint64_t alignment)
{
    uint64_t start = hint & -alignment, ceiling = guest_layout.mappings_top;

    if (!length || length > guest_layout.end)
        return length ? -ENOMEM : -EINVAL;
    if (start && is_free(start, start + length) && reserve_gaps(start, start + length) == 0)
        return (int64_t)start;
    /* The record does not show all that the host has, so try ever lower. */
    for (uint64_t step = length;; step *= 2) {
        uint64_t end = guest_record_highest_gap(LOWEST_CHOICE, ceiling, length + alignment - guest_layout.page_size);
        if (!end)
            return -ENOMEM;
        start = (end - length) & -alignment;
        int64_t error = guest_layout_allows(start, start + length) ? reserve_gaps(start, start + length) : -EEXIST;
        if (error != -EEXIST)
            return error ? error : (int64_t)start;
        ceiling = end - MIN(end, step);
    }
}

typedef enum Placement {
    WHERE_THE_HOST_LIKES,
    OVER_WHAT_IS_THERE,
    IF_NOTHING_IS_THERE,
    OVER_A_RESERVATION, /* From reserve_anywhere(). */
} Placement;

/* A host call that returns the address of a new mapping. */
typedef struct Addition {
    long number;
    uint64_t args[6];
    Placement placement;
    uint64_t start; /* Unless the host chooses. */
    uint64_t length;
    unsigned flags;
    uint64_t place; /* Of its first byte, if it is shared. */
} Addition;

static int64_t add_mapping(const Addition *addition)
{
    uint64_t start = addition->start, length = addition->length, end = range_end(start, length);
    Placement placement = addition->placement;

    if (placement != WHERE_THE_HOST_LIKES && start != guest_page_down(start))
        return -EINVAL;
    if (placement != WHERE_THE_HOST_LIKES && !guest_layout_allows(start, end))
        return length ? -ENOMEM : -EINVAL;
    int64_t result = placement == OVER_WHAT_IS_THERE ? reserve_gaps(start, end) : 0;
    if (result < 0)
        return result == -EEXIST ? -ENOMEM : result;
    if (placement == OVER_WHAT_IS_THERE)
        announce_change(start, end);
    result = guest_record_has_room() ? stand_in_system_call(addition->number, addition->args) : -ENOMEM;
    if (placement != WHERE_THE_HOST_LIKES)
        result = insist_on(start, length, result);
    if (result >= 0)
        replace((GuestMapping){ result, result + guest_page_up(length), addition->flags,
                                addition->flags & MAPPING_SHARED ? addition->place - result : 0 });
    else if (placement == OVER_WHAT_IS_THERE || placement == OVER_A_RESERVATION)
        release_gaps(start, end);
    return result;
}

static int64_t unmap(uint64_t start, uint64_t end)
{
    if (!guest_record_has_room())
        return -ENOMEM;
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags == MAPPING_ABSENT)
            continue;
        announce_change(piece.start, piece.end);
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
        announce_change(piece.start, piece.end);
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

static int64_t remap_on_host(GuestMapping old, uint64_t new_length, int flags, Placement placement, uint64_t new_start)
{
    return add_mapping(&(Addition){
        .number = SYS_mremap,
        .args = { host_address(old.start), old.end - old.start, new_length, flags, host_address(new_start) },
        .placement = placement,
        .start = new_start,
        .length = new_length,
        .flags = old.flags,
        .place = old.start + old.place_bias,
    });
}

static int64_t remap_where_chosen(GuestMapping old, uint64_t new_length, int flags, uint64_t hint)
{
    int64_t result = -ENOMEM;

    if (!(flags & MREMAP_DONTUNMAP) && is_free(old.end, old.start + new_length))
        result = remap_on_host(old, new_length, 0, IF_NOTHING_IS_THERE, old.start);
    if (result != -ENOMEM || !(flags & MREMAP_MAYMOVE))
        return result;
    result = reserve_anywhere(flags & MREMAP_DONTUNMAP ? hint : 0, new_length, guest_layout.page_size);
    return result < 0 ? result : remap_on_host(old, new_length, flags | MREMAP_FIXED, OVER_A_RESERVATION, result);
}

static int64_t remap(uint64_t start, uint64_t length, uint64_t new_length, int flags, uint64_t new_start)
{
    GuestMapping old = piece_at(start, UINT64_MAX);
    if (old.flags == MAPPING_ABSENT)
        return -EFAULT;
    bool must_move = flags & (MREMAP_FIXED | MREMAP_DONTUNMAP);
    if (must_move && !(flags & MREMAP_MAYMOVE))
        return -EINVAL;
    if (new_length <= length && !must_move) {
        int64_t error = unmap(start + new_length, start + length);
        return error ? error : (int64_t)start;
    }
    if (length > old.end - start)
        return -EFAULT;

    old.end = start + length;
    announce_change(start, old.end);
    file_tails_remove(start, old.end);
    int64_t result;
    if (flags & MREMAP_FIXED)
        result = remap_on_host(old, new_length, flags, OVER_WHAT_IS_THERE, new_start);
    else if (guest_layout.mappings_top)
        result = remap_where_chosen(old, new_length, flags, new_start);
    else
        result = remap_on_host(old, new_length, flags, WHERE_THE_HOST_LIKES, new_start);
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
    FOR_EACH_PIECE (piece, start, end) {
        if (piece.flags != MAPPING_ABSENT && discards_contents(advice))
            announce_change(piece.start, piece.end);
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

/* Makes an mmap() that would go where the host likes go to an address of tmemu's choice. */
static int64_t map_where_chosen(Addition addition, uint64_t alignment)
{
    int64_t start = reserve_anywhere(addition.start, addition.length, alignment);

    if (start < 0)
        return start;
    addition.placement = OVER_A_RESERVATION;
    addition.start = start;
    addition.args[0] = host_address(start);
    addition.args[3] |= MAP_FIXED;
    return add_mapping(&addition);
}

int64_t guest_memory_map(uint64_t start, uint64_t length, int protection, int flags, int fd, uint64_t offset)
{
    uint64_t alignment = guest_layout.page_size;
    if (flags & MAP_HUGETLB) {
        unsigned shift = (unsigned)flags >> MAP_HUGE_SHIFT & MAP_HUGE_MASK;
        alignment = MAX(alignment, UINT64_C(1) << (shift ? shift : DEFAULT_HUGE_PAGE_SHIFT));
    }
    if (offset != guest_page_down(offset))
        return -EINVAL;
    if (length > -alignment)
        return -ENOMEM;
    length = (length + alignment - 1) & -alignment;
    bool is_shared = (flags & MAP_TYPE) == MAP_SHARED || (flags & MAP_TYPE) == MAP_SHARED_VALIDATE;
    Addition addition = {
        .number = SYS_mmap,
        .args = { host_address(start), length, host_protection(protection), (unsigned)flags, fd, offset },
        .placement = flags & MAP_FIXED_NOREPLACE ? IF_NOTHING_IS_THERE
                     : flags & MAP_FIXED         ? OVER_WHAT_IS_THERE
                                                 : WHERE_THE_HOST_LIKES,
        .start = start,
        .length = length,
        .flags = (protection & MAPPING_PROTECTION) | (is_shared ? MAPPING_SHARED : 0) |
                 (is_shared && flags & MAP_ANONYMOUS ? MAPPING_CONFINED : 0),
        .place = is_shared ? place_of_shared(flags, fd, offset) : 0,
    };
    /* A kernel that ignores the one flag must not obey the other. */
    if (addition.placement == IF_NOTHING_IS_THERE)
        addition.args[3] &= ~MAP_FIXED;
    begin_change();
    bool is_chosen = guest_layout.mappings_top && addition.placement == WHERE_THE_HOST_LIKES;
    int64_t result = is_chosen ? map_where_chosen(addition, alignment) : add_mapping(&addition);
    /* Some files, such as the rings of io_uring, go only where the host likes. */
    if (is_chosen && result == -EINVAL && !start && !guest_has_large_pages())
        result = add_mapping(&addition);
    /* A stand-in has other descriptors. */
    if (result >= 0 && protection & PROT_EXEC && !is_shared && !(flags & MAP_ANONYMOUS) && !current_stand_in)
        runtime_note_code_file(result, length, fd);
    return end_change(result);
}

/* A segment fills whole pages of the host's only, so the rest of the guest's last page becomes zeros. */
static int64_t attach(int segment, uint64_t start, uint64_t length, int flags)
{
    int protection = PROT_READ | (flags & SHM_RDONLY ? 0 : PROT_WRITE) | (flags & SHM_EXEC ? PROT_EXEC : 0);
    bool replaces = flags & SHM_REMAP;

    if (start ? !replaces && !is_free(start, range_end(start, length)) : replaces)
        return -EINVAL;
    Placement placement = start                       ? OVER_WHAT_IS_THERE
                          : guest_layout.mappings_top ? OVER_A_RESERVATION
                                                      : WHERE_THE_HOST_LIKES;
    int64_t result = placement == OVER_A_RESERVATION
                         ? reserve_anywhere(0, guest_page_up(length), guest_layout.page_size)
                         : (int64_t)start;
    if (result < 0)
        return result;
    result = add_mapping(&(Addition){
        .number = SYS_shmat,
        .args = { segment, host_address(result), (flags & ~SHM_EXEC) | (result ? SHM_REMAP : 0) },
        .placement = placement,
        .start = result,
        .length = length,
        .flags = MAPPING_SHARED | protection,
        .place = place_of(SEGMENT_DEVICE, segment),
    });
    uint64_t used = host_page_up(length), rest = guest_page_up(length) - used;
    if (result >= 0 && rest &&
        mmap(guest_pointer(result + used), rest, host_protection(protection), MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED,
             -1, 0) == MAP_FAILED) {
        unmap(result, result + used + rest);
        return -ENOMEM;
    }
    return result;
}

int64_t guest_memory_attach(int segment, uint64_t start, uint64_t length, int flags)
{
    begin_change();
    return end_change(attach(segment, flags & SHM_RND ? guest_page_down(start) : start, length, flags));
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
    if (start != guest_page_down(start) || protection & ~MAPPING_PROTECTION)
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
        return length || start != guest_page_down(start) ? -EINVAL
                                                         : result_of(madvise(guest_pointer(start), 0, advice));
    begin_change();
    return end_change(advise(start, end, advice));
}

bool guest_memory_add_tail(uint64_t start)
{
    begin_change();
    return end_change(file_tail_add(start));
}

bool guest_memory_add_tail_at_fault(uint64_t address)
{
    begin_change();
    return end_change(file_tail_add_at_fault(address));
}

void guest_memory_refresh_tails(void)
{
    if (!file_tails_hide_shared_memory())
        return;
    begin_change();
    file_tails_refresh();
    end_change(0);
}

void guest_memory_before_fork(void)
{
    lock_take(&lock);
    if (guest_memory_total(MAPPING_CONFINED, 0) == 0)
        return;
    FOR_EACH_PIECE (piece, 0, UINT64_MAX)
        if (piece.flags != MAPPING_ABSENT && piece.flags & MAPPING_CONFINED)
            change_flags(piece, MAPPING_CONFINED, 0);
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
