#include "htm/transaction/short.h"

#include "htm/pages/marks.h"
#include "support/free_list.h"

#include <glib.h>
#include <sys/mman.h>

enum {
    LOG_STRIDE = HTM_SHORT_LOG_BYTES + HTM_PAGE_SIZE,
    LONGEST_BACK_OFF = 1023,
};

static FreeList spare_logs;

/* Nothing counts the granules of a short transaction, or fails it on purpose. */
static bool settings_allow_short(void)
{
    /* A step may be a load from two granules. */
    uint64_t most_read = 2 * (uint64_t)HTM_SHORT_STEPS * htm_granule_size();
    uint64_t most_written = HTM_SHORT_LOG_BYTES / sizeof(HtmUndo) * htm_granule_size();

    for (const HtmListener *listener = htm_listeners; listener; listener = listener->next)
        if (!listener->allows_short)
            return false;
    return !htm_settings.tx_fail && !htm_settings.is_scheduled && !htm_models_cache() &&
           htm_settings.read_set >= most_read && htm_settings.write_set >= most_written;
}

static uint8_t *map_logs(void)
{
    uint8_t *logs = mmap(NULL, 2 * (size_t)LOG_STRIDE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (logs == MAP_FAILED)
        return NULL;
    if (mprotect(logs, HTM_SHORT_LOG_BYTES, PROT_READ | PROT_WRITE) == 0 &&
        mprotect(logs + LOG_STRIDE, HTM_SHORT_LOG_BYTES, PROT_READ | PROT_WRITE) == 0)
        return logs;
    munmap(logs, 2 * (size_t)LOG_STRIDE);
    return NULL;
}

static bool allocate_logs(HtmThread *thread)
{
    uint8_t *logs = free_list_take(&spare_logs);

    if (!logs && !(logs = map_logs()))
        return false;
    thread->shorts.reads = (HtmWordRead *)logs;
    /* The commit fills in the end of each entry, so none may lie partly in the page that faults. */
    thread->shorts.writes = (HtmWordWrite *)(logs + LOG_STRIDE + HTM_SHORT_LOG_BYTES % sizeof(HtmWordWrite));
    thread->shorts.undos = (HtmUndo *)logs;
    htm_end_short(thread);
    return true;
}

void htm_free_short_logs(HtmThread *thread)
{
    void *surplus = free_list_put(&spare_logs, thread->shorts.reads);

    if (surplus)
        munmap(surplus, 2 * (size_t)LOG_STRIDE);
}

/* A short commit since the last call shows that attempts pay, and so resets the back-off. */
static void update_back_off(HtmShort *shorts)
{
    if (shorts->commits != shorts->commits_checked)
        shorts->back_off = 0;
    shorts->commits_checked = shorts->commits;
}

bool htm_may_try_short(HtmThread *thread)
{
    HtmShort *shorts = &thread->shorts;

    update_back_off(shorts);
    shorts->commits_checked = ++shorts->commits;
    if (shorts->wait == 0)
        return settings_allow_short() && (shorts->reads || allocate_logs(thread));
    shorts->wait--;
    return false;
}

void htm_back_off_from_short(HtmThread *thread, bool is_futile)
{
    HtmShort *shorts = &thread->shorts;

    update_back_off(shorts);
    shorts->wait = is_futile ? shorts->back_off : 0;
    if (is_futile)
        shorts->back_off = MIN(2 * shorts->back_off + 1, LONGEST_BACK_OFF);
    shorts->next_engine = HTM_BUFFERED;
}
