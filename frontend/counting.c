/*
 * A run of instructions is paid for before it starts: a whole block, or near the end of the budget a single one. While
 * it runs, `charged_until` says where it ends, and so the program counter tells how much of it is left.
 */
#include "frontend/counting.h"

enum {
    BUDGET = offsetof(CpuState, count.budget),
    CHARGED_UNTIL = offsetof(CpuState, count.charged_until),
    IS_CHARGED = 1, /* Added to `charged_until`, which could otherwise be zero. */
};

/* The first row that matches counts. This only guides the search, so it need not be exact. */
static const struct {
    uint32_t mask, bits;
    PointKind kind;
} points[] = {
    { 0x3f000000, 0x08000000, POINT_SYNC },  /* Exclusive, ordered, and compare-and-swap */
    { 0x3f200c00, 0x38200000, POINT_SYNC },  /* Atomic memory operations, LDAPR */
    { 0x3f200c00, 0x19000000, POINT_SYNC },  /* LDAPUR, STLUR */
    { 0xfffff0df, 0xd503309f, POINT_SYNC },  /* DSB, DMB */
    { 0xffffffe0, 0xd5233060, POINT_SYNC },  /* TSTART */
    { 0xffffffff, 0xd503307f, POINT_SYNC },  /* TCOMMIT */
    { 0xffe0001f, 0xd4000001, POINT_SYNC },  /* SVC */
    { 0x3b000000, 0x18000000, POINT_KINDS }, /* Literal loads */
    { 0x0a0003e0, 0x08000000 | CPU_SP << 5, POINT_KINDS },
    { 0x0a0003e0, 0x08000000 | CPU_FP << 5, POINT_KINDS },
    { 0x3e800000, 0x38800000, POINT_LOAD }, /* Sign-extending */
    { 0x0a400000, 0x08400000, POINT_LOAD },
    { 0x0a400000, 0x08000000, POINT_STORE },
};

/* The offset of the countdown that the instruction takes part in, or 0. */
static size_t countdown_of(const Translator *t, uint32_t word)
{
    for (size_t i = 0; i < sizeof points / sizeof *points; i++) {
        if ((word & points[i].mask) != points[i].bits)
            continue;
        PointKind kind = points[i].kind;
        bool counts = kind == POINT_SYNC || (kind != POINT_KINDS && t->mode.counting == COUNT_INSTRUCTIONS);
        return counts ? offsetof(CpuState, count.points) + kind * sizeof(uint32_t) : 0;
    }
    return 0;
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
    size_t countdown = t->source->fetch(t->source, t->pc, &word) ? countdown_of(t, word) : 0;
    if (countdown)
        ir_branch_bits(t->ir, IR_EQ, ir_load_field(t->ir, IR_SIZE_32, countdown), UINT32_MAX,
                       ir_to_caller(CPU_EXIT_POINT, t->pc));
}

/* Only now, since an instruction may stop half-way and run again. */
void count_end_instruction(Translator *t)
{
    size_t countdown = countdown_of(t, t->word);

    if (countdown)
        ir_store_field(t->ir, IR_SIZE_32, countdown,
                       ir_sub_imm(t->ir, IR_I32, ir_load_field(t->ir, IR_SIZE_32, countdown), 1));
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
