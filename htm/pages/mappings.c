/*
 * Changes to the mappings.
 *
 * Invariant: a thread inside the gate has only lines whose pages are as they were when it claimed them. A change
 * forgets its pages, then counts itself, then waits for the gate to drain; a thread enters the gate, then looks at the
 * count. So the change waits for the thread, or the thread sees the change. One that starts later must claim the pages
 * anew, which is refused until the change has ended.
 * Tested by tests/htm/test_isolation.c.
 */
#include "htm/pages/mappings.h"

#include "htm/transaction/lines.h"

#include <glib.h>

enum {
    REMEMBERED_CHANGES = 1024
};

typedef struct Range {
    uint64_t start, end;
} Range;

_Atomic uint64_t htm_change_count;
static Range changes[REMEMBERED_CHANGES];
static GArray *open_ranges;

static bool contains(Range range, uint64_t address)
{
    return address >= range.start && address < range.end;
}

void htm_drain_gate(void)
{
    for (HtmThread *thread = htm_process.threads; thread; thread = thread->next)
        for (unsigned round = 0; thread->in_gate;)
            htm_back_off(&round);
}

void htm_begin_change(uint64_t start, uint64_t end)
{
    Range range = { start, end };
    lock_take(&htm_process.lock);
    if (!open_ranges)
        open_ranges = g_array_new(false, false, sizeof(Range));
    g_array_append_val(open_ranges, range);
    if (htm_drop_claims(start, end)) {
        changes[htm_change_count % REMEMBERED_CHANGES] = range;
        htm_change_count++;
        htm_drain_gate();
    }
    lock_release(&htm_process.lock);
}

void htm_end_change(void)
{
    lock_take(&htm_process.lock);
    if (open_ranges)
        g_array_set_size(open_ranges, 0);
    lock_release(&htm_process.lock);
}

static HtmStatus why_refused(uint64_t address, bool to_write)
{
    /* Waiting for the end could deadlock, since the change may itself be waiting for this thread to stop. */
    for (unsigned i = 0; open_ranges && i < open_ranges->len; i++)
        if (contains(g_array_index(open_ranges, Range, i), address))
            return HTM_INTERRUPTED;

    HtmPageKind kind = htm_process.host->page_kind(address);
    if (kind == HTM_PAGE_UNREADABLE || (kind == HTM_PAGE_READ_ONLY && to_write) ||
        (htm_settings.would_fault && htm_settings.would_fault(address, to_write)))
        return HTM_ERR;
    return htm_process.host->shared_place(address) ? HTM_UNWATCHED : 0;
}

static void set_claim(HtmThread *thread, uint64_t address, bool to_write)
{
    thread->claims[htm_map_slot(address)] = htm_claim_key(address) - !to_write;
}

static HtmStatus claim_page(HtmThread *thread, uint64_t address, bool to_write)
{
    const unsigned mark = to_write ? HTM_MARK_TO_WRITE : HTM_MARK_TO_READ;
    const uint64_t group_size = (uint64_t)HTM_GROUP_PAGES * HTM_PAGE_SIZE, group = address & -group_size;
    HtmStatus refusal = why_refused(address, to_write);

    if (refusal)
        return refusal;
    bool has_neighbours = htm_mark(thread, address, mark);
    set_claim(thread, address, to_write);
    /* Each would otherwise cost a buffered transaction. */
    for (uint64_t page = group; has_neighbours && page < group + group_size; page += HTM_PAGE_SIZE)
        if (htm_has_mark(thread, page, mark) && !htm_page_is_claimed(thread, page, to_write) &&
            !why_refused(page, to_write))
            set_claim(thread, page, to_write);
    return 0;
}

HtmStatus htm_claim_page(HtmThread *thread, uint64_t address, bool to_write)
{
    lock_take(&htm_process.lock);
    HtmStatus status = claim_page(thread, address, to_write);
    lock_release(&htm_process.lock);
    return status;
}

bool htm_page_has_changed(uint64_t address, uint64_t seen)
{
    if (seen == htm_change_count)
        return false;
    lock_take(&htm_process.lock);
    bool has_changed = htm_change_count - seen > REMEMBERED_CHANGES;
    for (; !has_changed && seen != htm_change_count; seen++)
        has_changed = contains(changes[seen % REMEMBERED_CHANGES], address);
    lock_release(&htm_process.lock);
    return has_changed;
}

/* An address of the transaction's in the range, or 0. */
static uint64_t find_address_in(const HtmTransaction *tx, Range range)
{
    HTM_FOR_EACH_LINE (line, tx)
        if (contains(range, line->read_tag))
            return line->read_tag;
    HTM_FOR_EACH_READ (read, tx)
        if (contains(range, read->address))
            return read->address;
    return 0;
}

static bool survives_changes(HtmTransaction *tx)
{
    if (htm_change_count - tx->changes_seen > REMEMBERED_CHANGES)
        return false;
    for (; tx->changes_seen != htm_change_count; tx->changes_seen++) {
        uint64_t address = find_address_in(tx, changes[tx->changes_seen % REMEMBERED_CHANGES]);
        if (address) {
            htm_blame(tx, address);
            return false;
        }
    }
    return true;
}

bool htm_enter_gate_slowly(HtmThread *thread)
{
    htm_leave_gate(thread);
    lock_take(&htm_process.lock);
    bool survives = survives_changes(&thread->tx);
    thread->in_gate = survives;
    lock_release(&htm_process.lock);
    return survives;
}
