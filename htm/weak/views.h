/* One thread's part in the weak-memory model of weak.h. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

typedef unsigned __int128 HtmBytes;

/* A position in the one order in which accesses take effect. A view is the latest that something must come after. */
typedef uint64_t HtmTime;

/* Names a store, for reports. */
typedef struct HtmStoreName {
    uint64_t pc;
    uint32_t thread; /* 0 if there is no such store. */
    uint32_t serial; /* In the order in which all stores ran. */
} HtmStoreName;

enum {
    HTM_OPEN_LOADS = 4
};

/* A bit for each of a thread's open loads. */
typedef uint8_t HtmLoadSet;

/* A load that has run, but that nothing has used or been ordered after. It may yet be made again, later. */
typedef struct HtmOpenLoad {
    HtmBytes value;
    uint64_t address, pc;
    uint64_t block; /* The key of its HtmBlock. */
    HtmTime time;
    HtmStoreName overtaker; /* The thread's latest store since, if any. */
    uint32_t generation;
    uint8_t size;
    bool is_contended;
} HtmOpenLoad;

typedef struct HtmViews {
    HtmTime control; /* The client raises this to the loads that branches and addresses depend on. */
    HtmTime result;  /* Each load raises this, and the client clears it. */

    HtmLoadSet open;
    HtmLoadSet copied; /* Those that a store depends on. */
    bool wants_pause;  /* A store sets this when other threads should run before the next use. The client clears it. */
    uint32_t pause_count, evictions;
    HtmOpenLoad open_loads[HTM_OPEN_LOADS];

    HtmTime load_floor, store_floor; /* What barriers and acquiring loads have put before all later accesses. */
    HtmTime accessed, loaded, stored, released; /* The latest of each kind so far. */

    HtmTime due; /* What the thread will have to see when its patience next runs out. */
    uint64_t access_count;

    uint32_t number;
    uint32_t latest_known;  /* The highest serial of the stores that it has made or read. */
    uint32_t last_missed;   /* The serial of the store that its last stale load did not see. */
    HtmStoreName last_seen; /* The other thread's store that this one read last. */
    HtmTime last_seen_time;
} HtmViews;
