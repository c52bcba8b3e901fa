/*
 * A run of instructions is paid for before it starts: a whole block, or near the end of the budget a single one. While
 * it runs, `charged_until` says where it ends, and so the program counter tells how much of it is left.
 */
#include "frontend/instrument/counting.h"

#define FIELD(member) (self->state_offset + offsetof(CpuCount, member))

enum {
    LOOK_BACK = 8,  /* Instructions, from a store to its load. */
    IS_CHARGED = 1, /* Added to `charged_until`, which could otherwise be zero. */
    /* The linker's stubs load their targets into IP1, from a base in IP0. */
    STUB_BASE = 16,
    STUB_TARGET = 17,
};

/* The observer's note. */
typedef struct Charge {
    IrValue length, until; /* The constants that fill_in_charge() sets. */
    unsigned points;       /* A bit for each PointKind of the current instruction. */
} Charge;
_Static_assert(sizeof(Charge) <= sizeof(uint64_t), "it fits in a note");

bool count_is_in_focus(const Translator *t)
{
    return t->pc >= t->config->focus_start && t->pc < t->config->focus_end;
}

bool count_is_shared_access(uint32_t word, unsigned traits)
{
    unsigned base = decode_rn(word);

    return traits & (DECODE_LOAD | DECODE_STORE) && !(traits & (DECODE_LITERAL | DECODE_SCALABLE | DECODE_CACHE)) &&
           base != CPU_SP && base != CPU_FP && !(base == STUB_BASE && decode_rd(word) == STUB_TARGET);
}

/* Whether a load that is encoded alike comes shortly before. Unoptimised code forms the address anew for each. */
static bool is_update(const Translator *t)
{
    uint32_t word, ignored = DECODE_RD_BITS;

    for (uint64_t pc = t->pc - 4; t->pc - pc <= 4ULL * LOOK_BACK && t->source->fetch(t->source, pc, &word); pc -= 4) {
        if (decode_is_store_for(word, t->word, ignored) && count_is_shared_access(word, decode_traits(word)))
            return true;
        if (decode_rd(word) == decode_rn(t->word))
            ignored |= DECODE_RN_BITS;
    }
    return false;
}

static unsigned points_of(const Translator *t)
{
    unsigned traits = t->row ? t->row->traits : 0;
    bool is_in_focus = count_is_in_focus(t);
    bool is_sync = traits & DECODE_SYNC, is_access = !is_sync && count_is_shared_access(t->word, traits);
    bool updates = traits & DECODE_COMPARE_SWAP || (is_access && traits & DECODE_STORE && is_update(t));
    bool is_step = is_sync || is_access || traits & (DECODE_CALL | DECODE_SYSCALL);

    return (traits & DECODE_SYSCALL ? 1U << POINT_CALL : 0) | (is_sync ? 1U << POINT_SYNC : 0) |
           (updates && is_in_focus ? 1U << POINT_UPDATE : 0) |
           (is_step && is_in_focus && t->mode.counting == COUNT_INSTRUCTIONS ? 1U << POINT_STEP : 0);
}

/* The offset of the countdown for the lowest of these bits. */
static size_t countdown_of(const Observer *self, unsigned points)
{
    return FIELD(points) + __builtin_ctz(points) * sizeof(uint32_t);
}

/* Its constants are for fill_in_charge(), so the builder must not fold them. */
static void emit_charge(const Observer *self, Translator *t)
{
    IrRegion *ir = t->ir;
    Charge *charge = observer_note(self, t);
    IrValue budget = ir_load_field(ir, IR_SIZE_64, FIELD(budget));

    charge->length = ir_const(ir, 0);
    IrValue left = ir_emit(ir, (IrInst){ .op = IR_OP_sub, .type = IR_I64, .args = { budget, charge->length } });
    ir_branch_bits(ir, IR_NE, left, UINT64_C(1) << 63, ir_to_caller(CPU_EXIT_BUDGET, t->pc));
    ir_store_field(ir, IR_SIZE_64, FIELD(budget), left);
    charge->until =
        ir_emit(ir, (IrInst){ .op = ir_source_may_move(t->pc) ? IR_OP_address : IR_OP_const, .type = IR_I64 });
    ir_store_field(ir, IR_SIZE_32, FIELD(charged_until), charge->until);
}

/* Makes the latest charge cover the instructions from `first` to the current one. */
static void fill_in_charge(const Observer *self, Translator *t, uint64_t first)
{
    const Charge *charge = observer_note(self, t);

    t->ir->insts[charge->length].imm = (t->pc - first) / 4 + 1;
    IrInst *until = &t->ir->insts[charge->until];
    until->imm = until->op == IR_OP_const ? (uint64_t)(int32_t)(t->pc + 4 + IS_CHARGED) : t->pc + 4 + IS_CHARGED;
}

static void begin_block(const Observer *self, Translator *t)
{
    if (t->mode.counting == COUNT_BLOCKS)
        emit_charge(self, t);
}

static void finish_block(const Observer *self, Translator *t)
{
    if (t->mode.counting == COUNT_BLOCKS)
        fill_in_charge(self, t, t->block);
    if (t->end.kind != END_EXIT)
        ir_store_field(t->ir, IR_SIZE_32, FIELD(charged_until), ir_const(t->ir, 0));
}

static void before_instruction(const Observer *self, Translator *t)
{
    Charge *charge = observer_note(self, t);

    if (t->mode.counting == COUNT_INSTRUCTIONS) {
        emit_charge(self, t);
        fill_in_charge(self, t, t->pc);
    }
    charge->points = points_of(t);
    for (unsigned left = charge->points; left; left &= left - 1)
        ir_branch_bits(t->ir, IR_EQ, ir_load_field(t->ir, IR_SIZE_32, countdown_of(self, left)), UINT32_MAX,
                       ir_to_caller(CPU_EXIT_POINT, t->pc));
}

/* The countdowns fall only now, since an instruction may stop half-way and run again. */
static void end_instruction(const Observer *self, Translator *t)
{
    const Charge *charge = observer_note(self, t);

    for (unsigned left = charge->points; left; left &= left - 1)
        ir_add_field(t->ir, IR_SIZE_32, countdown_of(self, left), ir_const(t->ir, UINT32_MAX));
    if (charge->points & 1U << POINT_CALL)
        ir_add_field(t->ir, IR_SIZE_32, FIELD(calls), ir_const(t->ir, 1));
}

static void note_atomic(const Observer *self, Translator *t, const MemoryAccess *access)
{
    if (!access->is_exclusive && access->kind != ACCESS_ATOMIC)
        return;
    ir_store_field(t->ir, IR_SIZE_64, FIELD(atomic_pc), ir_address(t->ir, t->pc));
    ir_store_field(t->ir, IR_SIZE_64, FIELD(atomic_lr), ir_get(t->ir, CPU_LR));
}

static IrValue read_counter(const Observer *self, Translator *t)
{
    IrRegion *ir = t->ir;
    IrValue unrun_bytes =
        ir_sub(ir, IR_I32, ir_load_field(ir, IR_SIZE_32, FIELD(charged_until)), ir_address(ir, t->pc));
    IrValue budget = ir_load_field(ir, IR_SIZE_64, FIELD(budget));
    IrValue left = ir_add(ir, IR_I64, budget, ir_shr_imm(ir, IR_I32, unrun_bytes, 2));

    ir_store_field(ir, IR_SIZE_8, FIELD(has_read_clock), ir_const(ir, true));
    return ir_sub(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, FIELD(clock_at_zero)), left);
}

Observer counting_observer(void)
{
    return (Observer){ .begin_block = begin_block,
                       .before_instruction = before_instruction,
                       .access = note_atomic,
                       .end_instruction = end_instruction,
                       .end_block = finish_block,
                       .read_counter = read_counter,
                       .may_leave = true,
                       .only_counts = true,
                       .may_be_kept = true,
                       .state_size = sizeof(CpuCount) };
}

void count_refund(CpuCount *count, uint64_t pc, bool knows_pc)
{
    uint32_t unrun = (count->charged_until - (uint32_t)pc) / 4;

    if (count->charged_until && knows_pc && unrun <= COUNT_CLOSE_RANGE)
        count->budget += unrun;
    count->charged_until = 0;
}

void count_clear_points(CpuCount *count)
{
    for (PointKind kind = 0; kind < POINT_KINDS; kind++)
        count->points[kind] = UINT32_MAX;
}
