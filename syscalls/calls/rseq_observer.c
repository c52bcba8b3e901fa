/*
 * Invariant: a section is in `listed` before its code is invalidated, and `is_observed` only after that. So whoever
 * finds it observed runs code with the checks. Lists only grow, under the process's lock, and readers take none.
 * Tested by tests/guests/rseq.c.
 */
#include "syscalls/calls/rseq_observer.h"

#include "frontend/instrument/observer.h"
#include "syscalls/tool.h"

enum {
    BUCKET_COUNT = 4096,
    BUCKET_BITS = 8, /* A section is listed once for each 256 bytes that it touches. */
};

typedef struct Section {
    struct Section *next;
    uint64_t start, end;
    atomic_bool is_observed;
} Section;

static Section *_Atomic listed[BUCKET_COUNT];

static Section *_Atomic *bucket_of(uint64_t address)
{
    return &listed[(address >> BUCKET_BITS) % BUCKET_COUNT];
}

static bool is_in_section(uint64_t pc)
{
    for (const Section *section = *bucket_of(pc); section; section = section->next)
        if (pc >= section->start && pc < section->end)
            return true;
    return false;
}

bool rseq_observes_section(uint64_t start, uint64_t end)
{
    for (const Section *section = *bucket_of(start); section; section = section->next)
        if (section->start == start && section->end == end)
            return section->is_observed;
    return start >= end;
}

/* ---- The observer ---- */

typedef struct Note {
    IrValue stored_address; /* Of the instruction's store of 64 bits, or IR_NONE. */
    bool pins_cpu, has_accessed;
} Note;
_Static_assert(sizeof(Note) <= sizeof(uint64_t), "it is the observer's note");

static void leave_if(Translator *t, IrValue value, uint64_t pc)
{
    ir_branch_bits(t->ir, IR_NE, value, UINT32_MAX, ir_to_caller(CPU_EXIT_MODE, pc));
}

/* Registers change nothing that others see, so it is enough to check accesses, and each pass through a loop. */
static void check_instruction(const Observer *self, Translator *t)
{
    static const IrHelper check = IR_HELPER(rseq_before_instruction, 0, IR_I32, IR_I64, IR_I32);
    bool is_access = t->row && has_trait(t, DECODE_LOAD | DECODE_STORE);
    bool is_checked = (is_access || t->pc == t->block) && is_in_section(t->pc);

    *(Note *)observer_note(self, t) = (Note){ .stored_address = IR_NONE, .pins_cpu = is_checked && is_access };
    if (is_checked)
        leave_if(t, ir_helper(t->ir, &check, IR_ARGUMENTS(ir_const(t->ir, t->pc), ir_const(t->ir, is_access))), t->pc);
}

static void check_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    static const IrHelper check = IR_HELPER(rseq_before_access, 0, IR_I32, IR_I64);
    Note *note = observer_note(self, t);

    /* The instruction cannot leave after its first access. */
    if (note->pins_cpu && !note->has_accessed)
        leave_if(t, ir_helper(t->ir, &check, IR_ARGUMENTS(access->address)), t->pc);
    note->has_accessed = true;
    if (access->kind == ACCESS_WRITE && access->size == IR_SIZE_64)
        note->stored_address = access->address;
}

static void finish_instruction(const Observer *self, Translator *t)
{
    static const IrHelper unpin = IR_HELPER(rseq_after_access, 0, IR_VOID, IR_VOID);
    static const IrHelper enter = IR_HELPER(rseq_after_store, 0, IR_I32, IR_VOID);
    const Note *note = observer_note(self, t);
    IrRegion *ir = t->ir;

    if (note->pins_cpu)
        ir_helper(ir, &unpin, IR_ARGUMENTS(IR_NONE));
    if (note->stored_address == IR_NONE)
        return;
    IrValue field = ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, rseq_cs_address));
    IrValue distance = ir_xor(ir, IR_I64, note->stored_address, field);
    leave_if(t, ir_helper_if(ir, IR_IF_ZERO, distance, ir_const(ir, 0), &enter, IR_ARGUMENTS(IR_NONE)), t->pc + 4);
}

static void list_section(uint64_t start, uint64_t end)
{
    static Observer observer = { .begin_instruction = check_instruction,
                                 .access = check_access,
                                 .end_instruction = finish_instruction,
                                 .may_leave = true };
    static bool is_added;
    uint64_t count = MIN(((end - 1) >> BUCKET_BITS) - (start >> BUCKET_BITS) + 1, BUCKET_COUNT);
    Section *entries = g_new(Section, count);

    for (uint64_t i = 0; i < count; i++) {
        Section *_Atomic *bucket = bucket_of(start + (i << BUCKET_BITS));
        entries[i] = (Section){ .next = *bucket, .start = start, .end = end };
        *bucket = &entries[i];
    }
    if (is_added)
        runtime_invalidate(start, end - start);
    else
        runtime_add_observer(&observer);
    is_added = true;
    entries[0].is_observed = true;
}

void rseq_observe_section(uint64_t start, uint64_t end)
{
    if (rseq_observes_section(start, end))
        return;
    process_lock();
    stand_in_enter();
    if (!rseq_observes_section(start, end))
        list_section(start, end);
    stand_in_leave();
    process_unlock();
}
