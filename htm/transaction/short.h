/* What the two short engines share: their limits, the memory of their logs, and when a thread tries them. */
#pragma once

#include "htm/thread.h"

enum {
    /* The size of each log. A page that faults follows it, so the client need not test for room. */
    HTM_SHORT_LOG_BYTES = 8192,
    /* The client abandons an attempt after this many steps: in-place accesses, and turns of loops that log nothing. */
    HTM_SHORT_STEPS = 512,
    /* After this many word-log commits one transaction is buffered, so that the client chooses the engine anew. */
    HTM_SHORT_PERIOD = 4096,
};

/* After a buffered commit: whether the settings and the back-off let the client choose a short next_engine. */
bool htm_may_try_short(HtmThread *thread);
/* Makes the next transaction a buffered one, and with `is_futile` doubles the wait for another short attempt. */
void htm_back_off_from_short(HtmThread *thread, bool is_futile);
void htm_free_short_logs(HtmThread *thread);

/* Closes a short transaction, and empties the logs for the next. */
static inline void htm_end_short(HtmThread *thread)
{
    HtmShort *shorts = &thread->shorts;

    thread->engine = HTM_NO_ENGINE;
    shorts->reads_end = shorts->reads;
    shorts->writes_end = shorts->writes;
    shorts->undos_end = shorts->undos;
    shorts->filter = 0;
    shorts->steps_left = HTM_SHORT_STEPS;
    thread->monitor.state = HTM_MONITOR_OPEN;
}
