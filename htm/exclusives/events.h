/* WFE and SEV. SEVL just sets events.local. */
#pragma once

#include "htm/thread.h"

void htm_send_event(void);
/* Returns at once if the event register is set, and otherwise within about a millisecond. */
void htm_wait_for_event(HtmThread *thread);
