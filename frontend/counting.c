/*
 * A run of instructions is paid for before it starts: a whole block, or near the end of the budget a single one. While
 * it runs, `charged_until` says where it ends, and so the program counter tells how much of it is left.
 */
#include "frontend/counting.h"

enum {
    BUDGET = offsetof(CpuState, count.budget),
    CHARGED_UNTIL = offsetof(CpuState, count.charged_until),
    LOOK_BACK = 8,  /* Instructions, from a store to its load. */
    IS_CHARGED = 1, /* Added to `charged_until`, which could otherwise be zero. */
};

typedef enum Class {
    CLASS_SYSTEM_CALL,
    CLASS_COMPARE_SWAP,
    CLASS_SYNC,
    CLASS_CALL,
    CLASS_LOAD,
    CLASS_STORE,
    CLASS_PRIVATE,
} Class;

/* The first row that matches counts. This only guides the search, so it need not be exact. */
static const struct {
    uint32_t mask, bits;
    Class class;
} classes[] = {
    { 0xffe0001f, 0xd4000001, CLASS_SYSTEM_CALL },
    { 0x3fa07c00, 0x08a07c00, CLASS_COMPARE_SWAP },
    { 0xbfa07c00, 0x08207c00, CLASS_COMPARE_SWAP }, /* Of a pair */
    { 0x3f000000, 0x08000000, CLASS_SYNC },         /* Exclusive and ordered */
    { 0x3f200c00, 0x38200000, CLASS_SYNC },         /* Atomic memory operations, LDAPR */
    { 0x3f200c00, 0x19000000, CLASS_SYNC },         /* LDAPUR, STLUR */
    { 0xfffff0df, 0xd503309f, CLASS_SYNC },         /* DSB, DMB */
    { 0xffffffe0, 0xd5233060, CLASS_SYNC },         /* TSTART */
    { 0xffffffff, 0xd503307f, CLASS_SYNC },         /* TCOMMIT */
    { 0xfc000000, 0x94000000, CLASS_CALL },         /* BL */
    { 0xfffffc1f, 0xd63f0000, CLASS_CALL },         /* BLR */
    { 0x3b000000, 0x18000000, CLASS_PRIVATE },      /* Literal loads */
    { 0x0a0003e0, 0x08000000 | CPU_SP << 5, CLASS_PRIVATE },
    { 0x0a0003e0, 0x08000000 | CPU_FP << 5, CLASS_PRIVATE },
    { 0xffc003ff, 0xf9400211, CLASS_PRIVATE }, /* The load in an entry of the PLT */
    { 0x3e800000, 0x38800000, CLASS_LOAD },    /* Sign-extending */
    { 0x0a400000, 0x08400000, CLASS_LOAD },
    { 0x0a400000, 0x08000000, CLASS_STORE },
};

static uint64_t focus_start, focus_end = UINT64_MAX;

void count_focus_on(uint64_t start, uint64_t end)
{
    focus_start = start;
    focus_end = end;
}

static Class class_of(uint32_t word)
{
    for (size_t i = 0; i < sizeof classes / sizeof *classes; i++)
        if ((word & classes[i].mask) == classes[i].bits)
            return classes[i].class;
    return CLASS_PRIVATE;
}

/* Whether a load that is encoded alike comes shortly before. Unoptimised code forms the address anew for each. */
static bool is_update(const Translator *t, uint32_t store)
{
    const uint32_t data = 0x1f, base = 0x1f << 5, load = store | 1 << 22;
    uint32_t word, ignored = data;

    for (uint64_t pc = t->pc - 4; t->pc - pc <= 4ULL * LOOK_BACK && t->source->fetch(t->source, pc, &word); pc -= 4) {
        if (((word ^ load) & ~ignored) == 0 && class_of(word) == CLASS_LOAD)
            return true;
        if ((word & data) << 5 == (store & base))
            ignored |= base;
    }
    return false;
}

static unsigned points_of(const Translator *t, uint32_t word)
{
    Class class = class_of(word);
    bool is_in_focus = t->pc >= focus_start && t->pc < focus_end;
    bool counts_steps = is_in_focus && t->mode.counting == COUNT_INSTRUCTIONS;
    bool is_sync = class == CLASS_SYNC || class == CLASS_COMPARE_SWAP;
    bool updates = class == CLASS_COMPARE_SWAP || (class == CLASS_STORE && is_update(t, word));

    return (class == CLASS_SYSTEM_CALL) << POINT_CALL | is_sync << POINT_SYNC |
           (updates && is_in_focus) << POINT_UPDATE | (class != CLASS_PRIVATE && counts_steps) << POINT_STEP;
}

/* The offset of the countdown for the lowest of these bits. */
static size_t countdown_of(unsigned points)
{
    return offsetof(CpuState, count.points) + __builtin_ctz(points) * sizeof(uint32_t);
}

/* Its constants are for fill_in_charge(), so the builder must not fold them. */
static void emit_charge(Translator *t)
{
    IrRegion *ir = t->ir;
    IrValue budget = ir_load_field(ir, IR_SIZE_64, BUDGET);

    t->charge.length = ir_const(ir, 0);
    IrValue left = ir_emit(ir, (IrInst){ .op = IR_OP_sub, .type = IR_I64, .args = { budget, t->charge.length } });
    ir_branch_bits(ir, IR_NE, left, UINT64_C(1) << 63, ir_to_caller(CPU_EXIT_BUDGET, t->pc));
    ir_store_field(ir, IR_SIZE_64, BUDGET, left);
    t->charge.until = ir_const(ir, 0);
    ir_store_field(ir, IR_SIZE_32, CHARGED_UNTIL, t->charge.until);
}

static void fill_in_charge(Translator *t, uint64_t first)
{
    t->ir->insts[t->charge.length].imm = (t->pc - first) / 4 + 1;
    t->ir->insts[t->charge.until].imm = (int32_t)(t->pc + 4 + IS_CHARGED);
}

void count_begin_block(Translator *t, uint64_t address)
{
    t->pc = address;
    if (t->mode.counting == COUNT_BLOCKS)
        emit_charge(t);
}

void count_end_block(Translator *t, uint64_t address)
{
    if (t->mode.counting == COUNT_BLOCKS)
        fill_in_charge(t, address);
    if (t->end.kind != END_EXIT)
        ir_store_field(t->ir, IR_SIZE_32, CHARGED_UNTIL, ir_const(t->ir, 0));
}

void count_begin_instruction(Translator *t)
{
    uint32_t word;

    if (t->mode.counting == COUNT_INSTRUCTIONS) {
        emit_charge(t);
        fill_in_charge(t, t->pc);
    }
    t->charge.points = t->source->fetch(t->source, t->pc, &word) ? points_of(t, word) : 0;
    for (unsigned left = t->charge.points; left; left &= left - 1)
        ir_branch_bits(t->ir, IR_EQ, ir_load_field(t->ir, IR_SIZE_32, countdown_of(left)), UINT32_MAX,
                       ir_to_caller(CPU_EXIT_POINT, t->pc));
}

/* Only now, since an instruction may stop half-way and run again. */
void count_end_instruction(Translator *t)
{
    for (unsigned left = t->charge.points; left; left &= left - 1)
        ir_add_field(t->ir, IR_SIZE_32, countdown_of(left), ir_const(t->ir, UINT32_MAX));
}

IrValue count_read_clock(Translator *t)
{
    IrRegion *ir = t->ir;
    IrValue unrun_bytes = ir_sub_imm(ir, IR_I32, ir_load_field(ir, IR_SIZE_32, CHARGED_UNTIL), (uint32_t)t->pc);
    IrValue left = ir_add(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, BUDGET), ir_shr_imm(ir, IR_I32, unrun_bytes, 2));

    return ir_sub(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, offsetof(CpuState, count.clock_at_zero)), left);
}

void count_settle(CpuState *cpu, bool knows_pc)
{
    CpuCount *count = &cpu->count;
    uint32_t unrun = (count->charged_until - (uint32_t)cpu->core.registers.pc) / 4;

    if (count->charged_until && knows_pc && unrun <= COUNT_CLOSE_RANGE)
        count->budget += unrun;
    count->charged_until = 0;
}

void count_clear_points(CpuState *cpu)
{
    for (PointKind kind = 0; kind < POINT_KINDS; kind++)
        cpu->count.points[kind] = UINT32_MAX;
}
