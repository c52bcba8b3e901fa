#include "frontend/instrument/points.h"

#include "frontend/instrument/counting.h"
#include "frontend/instrument/trace.h"

#define FIELD(points, member) ((points)->counter.state_offset + offsetof(CpuPoints, member))

/* The observer's note. */
typedef struct PageStart {
    uint32_t end; /* The low bits of the page's last address, or 0 before the block's first point. */
    uint32_t word;
} PageStart;
_Static_assert(sizeof(PageStart) <= sizeof(uint64_t), "it fits in a note");

/* From the place in the page, the instruction, and the one before it. */
static PointId describe(const Translator *t)
{
    const uint64_t multiplier = 0x9e3779b97f4a7c15;
    uint32_t offset = t->pc % POINT_PAGE_SIZE, previous = 0;
    unsigned traits = t->row->traits;

    if (offset)
        t->source->fetch(t->source, t->pc - 4, &previous);
    uint64_t hash = (((uint64_t)previous << 32 | t->word) * multiplier + offset) * multiplier;
    return (hash >> 40 & POINT_NAME) | (count_is_in_focus(t) ? POINT_IS_IN_FOCUS : 0) |
           (traits & DECODE_SYNC ? POINT_IS_SYNC : 0) | (count_is_shared_access(t->word, traits) ? POINT_IS_SHARED : 0);
}

static bool is_point(const Translator *t)
{
    unsigned traits = t->row ? t->row->traits : 0;

    return traits & (DECODE_SYNC | DECODE_SYSCALL) ||
           (count_is_in_focus(t) && (traits & DECODE_CALL || count_is_shared_access(t->word, traits)));
}

static void forget_page(const Observer *self, Translator *t)
{
    *(PageStart *)observer_note(self, t) = (PageStart){ 0 };
}

static unsigned slot_of(const Observer *self, Translator *t)
{
    PageStart *page = observer_note(self, t);
    uint32_t end = t->pc | (POINT_PAGE_SIZE - 1);

    if (page->end != end)
        t->source->fetch(t->source, t->pc - t->pc % POINT_PAGE_SIZE, &page->word);
    page->end = end;
    return point_slot(t->pc, page->word);
}

static size_t countdown_of(const Observer *self, Translator *t)
{
    return offsetof(CpuState, points) + slot_of(self, t) * sizeof(PointCounter) + offsetof(PointCounter, countdown);
}

static void test_countdown(const Observer *self, Translator *t)
{
    IrRegion *ir = t->ir;

    if (!is_point(t))
        return;
    IrValue countdown = ir_load_field(ir, IR_SIZE_32, countdown_of(self, t));
    IrValue leaves = ir_helper_if(ir, IR_IF_ZERO, countdown, ir_const(ir, 0), ((const PointObservers *)self)->reached,
                                  IR_ARGUMENTS(ir_const(ir, describe(t)), ir_const(ir, slot_of(self, t))));
    ir_branch_bits(ir, IR_NE, leaves, UINT32_MAX, ir_to_caller(CPU_EXIT_POINT, t->pc));
}

/* The countdown falls only now, since an instruction may stop half-way and run again. */
static void count_down(const Observer *self, Translator *t)
{
    if (is_point(t))
        ir_add_field(t->ir, IR_SIZE_32, countdown_of(self, t), ir_const(t->ir, UINT32_MAX));
    if (count_is_in_focus(t) && t->row->traits & (DECODE_CALL | DECODE_RETURN))
        ir_store_field(t->ir, IR_SIZE_32, FIELD((const PointObservers *)self, last_call),
                       ir_const(t->ir, t->row->traits & DECODE_CALL ? describe(t) : 0));
}

static void announce_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    const PointObservers *points = (const PointObservers *)((const char *)self - offsetof(PointObservers, listener));
    IrRegion *ir = t->ir;
    IrValue action = ir_const(ir, trace_action((TraceKind)access->kind, 1U << access->size, t->pc));

    ir_store_field(ir, IR_SIZE_32, FIELD(points, accessing), ir_const(ir, describe(t)));
    ir_helper_if(ir, IR_IF_NONZERO, ir_load_field(ir, IR_SIZE_32, FIELD(points, is_heard)), IR_NONE, points->accessed,
                 IR_ARGUMENTS(access->address, action, ir_get(ir, CPU_LR), ir_get(ir, CPU_FP)));
}

void point_observers_init(PointObservers *points, const IrHelper *reached, const IrHelper *accessed)
{
    *points = (PointObservers){ .counter = { .begin_block = forget_page,
                                             .before_instruction = test_countdown,
                                             .end_instruction = count_down,
                                             .may_leave = true,
                                             .only_counts = true,
                                             .may_be_kept = true,
                                             .state_size = sizeof(CpuPoints) },
                                .reached = reached,
                                .listener = { .access = announce_access, .only_counts = true },
                                .accessed = accessed };
}
