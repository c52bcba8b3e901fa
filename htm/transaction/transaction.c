#include "htm/transaction/transaction.h"

#include "htm/listener.h"
#include "htm/transaction/buffered.h"
#include "htm/transaction/in_place.h"

static bool announce_start(HtmThread *thread)
{
    bool may_log_reads = true;

    for (const HtmListener *listener = htm_listeners; listener; listener = listener->next)
        may_log_reads &= !listener->started || listener->started(thread);
    return may_log_reads;
}

bool htm_begin(HtmThread *thread)
{
    thread->engine = HTM_BUFFERED;
    thread->monitor.state = HTM_MONITOR_OPEN;
    return htm_begin_buffered(thread, announce_start(thread));
}

static HtmStatus end(HtmThread *thread, HtmStatus status)
{
    if (status == HTM_UNWATCHED)
        HTM_NOTIFY(abandoned, thread);
    else if (status)
        HTM_NOTIFY(failed, thread, status);
    if (htm_is_short(thread->engine)) {
        htm_undo_in_place(thread);
        htm_end_short(thread);
    } else {
        htm_end_buffered(thread);
    }
    return status;
}

HtmStatus htm_commit(HtmThread *thread)
{
    return end(thread, thread->tx.injected ? thread->tx.injected : htm_commit_buffered(thread));
}

HtmStatus htm_fail(HtmThread *thread, HtmStatus cause)
{
    HtmStatus earlier = 0;

    if (!htm_is_short(thread->engine))
        earlier = thread->tx.injected ? thread->tx.injected : htm_validate(thread);
    return end(thread, earlier ? earlier : cause);
}

void htm_abandon_short(HtmThread *thread, bool is_futile)
{
    end(thread, 0);
    htm_back_off_from_short(thread, is_futile);
}
