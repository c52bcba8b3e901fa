/* A Tool that fails a transaction at each access for which Linux would take a page fault. */
#pragma once

void first_touch_register(void);
