/* The observer that writes the trace of trace.h. */
#pragma once

#include "frontend/instrument/observer.h"
#include "frontend/instrument/trace.h"

/* The client fills in all but the observer. Its helpers must leave the host's floating-point status as they find it. */
typedef struct Tracer {
    Observer observer;
    /* void (cpu): the buffer is full, or nearly so. It must be emptied. */
    const IrHelper *full;
    bool notes_loads; /* Outside transactions. With eager conflicts they can fail one. */
    /*
     * Before the commit of a short transaction. First comes the lean uint64_t (cpu) for its engine, and if that returns
     * anything but 0, void (cpu).
     */
    const IrHelper *before_usual_commit[HTM_ENGINES], *before_other_commit;
    /* What the client writes for each granule of a commit, by the index of its lock. Both numbers are powers of two. */
    const void *write_records;
    unsigned write_record_count, write_record_size;
} Tracer;

void tracer_init(Tracer *tracer);

static inline CpuTrace *trace_of(const Tracer *tracer, const CpuState *cpu)
{
    return observer_state(&tracer->observer, cpu);
}

/* After a failure inside a masked access: removes the entries of the pieces after the one at this address. */
void trace_drop_unreached_pieces(CpuTrace *trace, uint64_t last_address);
