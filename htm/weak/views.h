/* One thread's part in the weak-memory model of weak.h. */
#pragma once

#include <stdint.h>

/* A position in the one order in which accesses take effect. A view is the latest that something must come after. */
typedef uint64_t HtmTime;

/* Names a store, for reports. */
typedef struct HtmStoreName {
    uint64_t pc;
    uint32_t thread; /* 0 if there is no such store. */
    uint32_t serial; /* In the order in which all stores ran. */
} HtmStoreName;

typedef struct HtmViews {
    HtmTime control; /* The client raises this to the loads that branches and addresses depend on. */
    HtmTime result;  /* Each load raises this, and the client clears it. */

    HtmTime load_floor, store_floor; /* What barriers and acquiring loads have put before all later accesses. */
    HtmTime accessed, loaded, stored, released; /* The latest of each kind so far. */

    HtmTime due;       /* What the thread will have to see, */
    uint32_t patience; /* after this many more accesses. */

    uint32_t number;
    uint32_t latest_known;  /* The highest serial of the stores that it has made or read. */
    uint32_t last_missed;   /* The serial of the store that its last stale load did not see. */
    HtmStoreName last_seen; /* The other thread's store that this one read last. */
    HtmTime last_seen_time;
} HtmViews;
