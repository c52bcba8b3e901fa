/* When a thread tries its transactions as brief ones. */
#include "htm/brief.h"

#include "htm/marks.h"
#include "htm/spares.h"

#include <glib.h>
#include <sys/mman.h>

enum {
    LOG_STRIDE = HTM_BRIEF_LOG_BYTES + HTM_PAGE_SIZE,
    LONGEST_PENALTY = 1023,
};

static HtmSpares spare_logs;

/* Nothing counts the granules of a brief transaction, or fails it on purpose. */
static bool settings_allow_brief(void)
{
    /* A step may be a load from two granules. */
    uint64_t most_read = 2 * (uint64_t)HTM_BRIEF_STEPS * htm_granule_size();
    uint64_t most_written = HTM_BRIEF_LOG_BYTES / sizeof(HtmUndo) * htm_granule_size();

    return (!htm_process.observer || htm_process.observer->allows_brief) && !htm_settings.tx_fail &&
           !htm_settings.is_scheduled && htm_settings.read_set >= most_read && htm_settings.write_set >= most_written;
}

static uint8_t *map_logs(void)
{
    uint8_t *logs = mmap(NULL, 2 * (size_t)LOG_STRIDE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (logs == MAP_FAILED)
        return NULL;
    if (mprotect(logs, HTM_BRIEF_LOG_BYTES, PROT_READ | PROT_WRITE) == 0 &&
        mprotect(logs + LOG_STRIDE, HTM_BRIEF_LOG_BYTES, PROT_READ | PROT_WRITE) == 0)
        return logs;
    munmap(logs, 2 * (size_t)LOG_STRIDE);
    return NULL;
}

static bool allocate_logs(HtmThread *thread)
{
    uint8_t *logs = htm_take_spare(&spare_logs);

    if (!logs && !(logs = map_logs()))
        return false;
    thread->brief.reads = (HtmBriefRead *)logs;
    /* The commit fills in the end of each entry, so none may lie partly in the page that faults. */
    thread->brief.writes = (HtmBriefWrite *)(logs + LOG_STRIDE + HTM_BRIEF_LOG_BYTES % sizeof(HtmBriefWrite));
    thread->brief.undos = thread->brief.undos_end = (HtmUndo *)logs;
    htm_reset_brief(thread);
    return true;
}

void htm_free_brief(HtmThread *thread)
{
    void *surplus = htm_leave_spare(&spare_logs, thread->brief.reads);

    if (surplus)
        munmap(surplus, 2 * (size_t)LOG_STRIDE);
}

/* A brief commit since the last offer wipes the record clean. */
static void forgive(HtmBrief *brief)
{
    if (brief->commits != brief->commits_at_offer)
        brief->penalty = 0;
    brief->commits_at_offer = brief->commits;
}

bool htm_offer_brief(HtmThread *thread)
{
    HtmBrief *brief = &thread->brief;

    forgive(brief);
    brief->commits_at_offer = ++brief->commits;
    if (brief->wait == 0)
        return settings_allow_brief() && (brief->reads || allocate_logs(thread));
    brief->wait--;
    return false;
}

void htm_give_up_brief(HtmThread *thread, bool is_futile)
{
    HtmBrief *brief = &thread->brief;

    htm_undo_solo(thread);
    brief->undos_end = brief->undos;
    forgive(brief);
    brief->wait = is_futile ? brief->penalty : 0;
    brief->penalty = is_futile ? MIN(2 * brief->penalty + 1, LONGEST_PENALTY) : brief->penalty;
    brief->kind = HTM_NOT_BRIEF;
    htm_reset_brief(thread);
}
