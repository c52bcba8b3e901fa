/*
 * Two observers for the search. A scheduling point is an instruction before which a switch of threads can matter: an
 * atomic, a barrier or a system call; or, in the focus that the TranslatorConfig gives, a call or an access outside the
 * stack.
 */
#pragma once

#include "frontend/instrument/observer.h"

/* A point's name does not depend on where its file is mapped. Two points may have the same. */
typedef uint32_t PointId;

enum {
    POINT_PAGE_SIZE = 4096,     /* Files are mapped at multiples of this. */
    POINT_NAME = (1 << 24) - 1, /* The other bits are these. */
    POINT_IS_IN_FOCUS = 1 << 24,
    POINT_IS_SYNC = 1 << 25,
    POINT_IS_SHARED = 1 << 26, /* An access outside the stack, whether or not it is in the focus. */
};

/* The observers' state in each CPU. */
typedef struct CpuPoints {
    PointId last_call; /* In the focus, or 0 after a return there. It stands for all that a library does. */
    PointId accessing; /* For the helper `accessed`. */
    uint32_t is_heard; /* Whether that is called. */
} CpuPoints;

typedef struct PointObservers {
    /* Counts the runs of each point in CpuState.points. */
    Observer counter;
    /* Takes the point and its slot, when the countdown is zero. It must raise that, or return 1 to leave with
     * CPU_EXIT_POINT. */
    const IrHelper *reached;

    /* This one is slow, so add it only when it is needed. */
    Observer listener;
    /* Takes the address, a TraceAction, LR and FP. An access that is tried again is heard of again. */
    const IrHelper *accessed;
} PointObservers;

void point_observers_init(PointObservers *points, const IrHelper *reached, const IrHelper *accessed);

/*
 * Which of a CPU's counters a point uses. Neighbours share a page of them, which is chosen by the first word of their
 * own page, and so is the same wherever the file is mapped.
 */
static inline unsigned point_slot(uint64_t pc, uint32_t first_word)
{
    const uint32_t multiplier = 0x9e3779b1;

    return ((first_word * multiplier >> 16) * POINT_PAGE_SIZE + pc % POINT_PAGE_SIZE) / 4 % CPU_POINT_SLOTS;
}
