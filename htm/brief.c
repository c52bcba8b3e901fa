/* When a thread tries its transactions as brief ones. */
#include "htm/brief.h"

#include "htm/marks.h"

#include <glib.h>
#include <sys/mman.h>

enum {
    LOG_STRIDE = HTM_BRIEF_LOG_BYTES + HTM_PAGE_SIZE,
    LONGEST_PENALTY = 1023,
};

/* Nothing counts the granules of a brief transaction, or fails it on purpose. */
static bool settings_allow_brief(void)
{
    uint64_t most_bytes = HTM_BRIEF_LOG_BYTES / sizeof(HtmBriefRead) * htm_granule_size();

    return (!htm_process.observer || htm_process.observer->allows_brief) && !htm_settings.tx_fail &&
           !htm_settings.is_scheduled && htm_settings.read_set >= most_bytes && htm_settings.write_set >= most_bytes;
}

static bool allocate_logs(HtmThread *thread)
{
    uint8_t *logs = mmap(NULL, 2 * (size_t)LOG_STRIDE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (logs == MAP_FAILED)
        return false;
    if (mprotect(logs, HTM_BRIEF_LOG_BYTES, PROT_READ | PROT_WRITE) != 0 ||
        mprotect(logs + LOG_STRIDE, HTM_BRIEF_LOG_BYTES, PROT_READ | PROT_WRITE) != 0) {
        munmap(logs, 2 * (size_t)LOG_STRIDE);
        return false;
    }
    thread->brief.reads = (HtmBriefRead *)logs;
    thread->brief.writes = (HtmBriefWrite *)(logs + LOG_STRIDE);
    htm_reset_brief(thread);
    return true;
}

void htm_free_brief(HtmThread *thread)
{
    if (thread->brief.reads)
        munmap(thread->brief.reads, 2 * (size_t)LOG_STRIDE);
}

void htm_offer_brief(HtmThread *thread)
{
    HtmBrief *brief = &thread->brief;

    if (brief->wait > 0)
        brief->wait--;
    else
        brief->is_allowed = settings_allow_brief() && (brief->reads || allocate_logs(thread));
}

void htm_give_up_brief(HtmThread *thread, bool is_futile)
{
    HtmBrief *brief = &thread->brief;

    if (brief->has_committed)
        brief->penalty = 0;
    brief->wait = is_futile ? brief->penalty : 0;
    brief->penalty = is_futile ? MIN(2 * brief->penalty + 1, LONGEST_PENALTY) : brief->penalty;
    brief->has_committed = brief->is_allowed = false;
    htm_reset_brief(thread);
}
