/* Brief transactions (see htm/brief.h), from TSTART to TCOMMIT without leaving translated code. */
#include "frontend/memory_brief.h"

#include "frontend/memory_modes.h"
#include "htm/brief.h"

#define BRIEF(member) offsetof(CpuState, htm.brief.member)

enum {
    WORD_MASK = sizeof(uint64_t) - 1
};

static IrEdge giving_up(const Translator *t)
{
    return ir_to_caller(CPU_EXIT_NOT_BRIEF, t->pc);
}

static Flow cross_after_instruction(Translator *t)
{
    return end_block(t, (BlockEnd){ .kind = END_CROSS, .target = t->pc + 4 });
}

Flow start_brief(Translator *t, unsigned status_register)
{
    IrRegion *ir = t->ir;

    ir_branch_bits(ir, IR_EQ, ir_load_field(ir, IR_SIZE_8, BRIEF(is_allowed)), UINT32_MAX,
                   ir_to_caller(CPU_EXIT_TSTART, t->pc + 4));
    ir_snapshot(ir, offsetof(CpuState, checkpoint));
    ir_store_field(ir, IR_SIZE_64, BRIEF(start), ir_const(ir, t->pc));
    ir_store_field(ir, IR_SIZE_8, offsetof(CpuState, status_register), ir_const(ir, status_register));
    trace_brief_start(ir);
    write_gpr_or_zr(t, status_register, ir_const(ir, 0));
    return cross_after_instruction(t);
}

static uint64_t commit(CpuState *cpu)
{
    return cpu->exit_value = htm_commit_brief(&cpu->htm);
}

static uint64_t commit_traced(CpuState *cpu, uint64_t next_pc)
{
    cpu->core.registers.pc = next_pc;
    cpu_tracer->ending_brief(cpu);
    return commit(cpu);
}

Flow commit_brief(Translator *t)
{
    static const IrHelper helper = IR_HELPER(commit, IR_HELPER_LEAN, IR_I64, IR_VOID);
    static const IrHelper traced = IR_HELPER(commit_traced, 0, IR_I64, IR_I64);
    IrValue verdict = cpu_tracer ? ir_helper(t->ir, &traced, IR_ARGUMENTS(ir_const(t->ir, t->pc + 4)))
                                 : ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));

    ir_branch_bits(t->ir, IR_NE, verdict, UINT32_MAX, ir_to_caller(CPU_EXIT_BRIEF_FAILED, t->pc + 4));
    return cross_after_instruction(t);
}

void count_brief_turn(Translator *t)
{
    /* A loop that logs something ends when the log is full. */
    if (t->has_logged)
        return;
    IrValue left = ir_sub_imm(t->ir, IR_I32, ir_load_field(t->ir, IR_SIZE_32, BRIEF(turns_left)), 1);
    ir_store_field(t->ir, IR_SIZE_32, BRIEF(turns_left), left);
    ir_branch_bits(t->ir, IR_EQ, left, UINT32_MAX, giving_up(t));
}

/* The address of the word that an access lies in. One with a tag faults, or is never found claimed. */
static IrValue word_of(Translator *t, IrSize size, IrValue address)
{
    t->has_logged = true;
    check_stack_alignment(t);
    if (size != IR_SIZE_8)
        ir_branch_bits(t->ir, IR_NE, address, (1U << size) - 1, giving_up(t));
    return size == IR_SIZE_64 ? address : ir_and_imm(t->ir, IR_I64, address, ~(uint64_t)WORD_MASK);
}

/* Shifts take their count modulo 64. */
static IrValue bit_offset(IrRegion *ir, IrSize size, IrValue address)
{
    return size == IR_SIZE_64 ? ir_const(ir, 0) : ir_shl_imm(ir, IR_I32, address, 3);
}

static IrValue filter_bit(IrRegion *ir, IrValue word)
{
    return ir_shr_imm(ir, IR_I32, word, IR_SIZE_64);
}

static uint64_t overlay(CpuState *cpu, uint64_t address, uint64_t word)
{
    return htm_brief_overlay(&cpu->htm, address, word);
}

IrValue brief_load(Translator *t, IrType type, IrSize size, bool is_signed, IrValue address)
{
    static const IrHelper helper = IR_HELPER(overlay, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I64);
    IrRegion *ir = t->ir;
    IrValue word = word_of(t, size, address);
    IrValue index = lock_index_of(ir, word);

    prefetch_if_updated(t, word, index);
    IrValue entry = ir_load_field(ir, IR_SIZE_64, BRIEF(reads_end));
    STORE_MEMBER(ir, entry, HtmBriefRead, lock_index, index);
    STORE_MEMBER(ir, entry, HtmBriefRead, address, word);
    STORE_MEMBER(ir, entry, HtmBriefRead, version, ir_load(ir, IR_I32, IR_SIZE_32, false, lock_at(ir, index)));
    IrValue value = ir_load(ir, IR_I64, IR_SIZE_64, false, word);
    STORE_MEMBER(ir, entry, HtmBriefRead, value, value);
    ir_store_field(ir, IR_SIZE_64, BRIEF(reads_end), ir_add_imm(ir, IR_I64, entry, sizeof(HtmBriefRead)));

    IrValue bit = filter_bit(ir, word);
    IrValue written = ir_shr(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, BRIEF(filter)), bit);
    value =
        ir_helper_if(ir, IR_IF_NONZERO, ir_and_imm(ir, IR_I32, written, 1), value, &helper, IR_ARGUMENTS(word, value));
    return ir_extend(ir, type, size, is_signed, ir_shr(ir, IR_I64, value, bit_offset(ir, size, address)));
}

void brief_store(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue word = word_of(t, size, address), offset = bit_offset(ir, size, address);
    IrValue index = lock_index_of(ir, word), entry = ir_load_field(ir, IR_SIZE_64, BRIEF(writes_end));

    STORE_MEMBER(ir, entry, HtmBriefWrite, lock_index, index);
    STORE_MEMBER(ir, entry, HtmBriefWrite, version, ir_load(ir, IR_I32, IR_SIZE_32, false, lock_at(ir, index)));
    STORE_MEMBER(ir, entry, HtmBriefWrite, address, word);
    STORE_MEMBER(ir, entry, HtmBriefWrite, value, ir_shl(ir, IR_I64, value, offset));
    STORE_MEMBER(ir, entry, HtmBriefWrite, mask,
                 ir_shl(ir, IR_I64, ir_const(ir, UINT64_MAX >> (64 - (8 << size))), offset));
    ir_store_field(ir, IR_SIZE_64, BRIEF(writes_end), ir_add_imm(ir, IR_I64, entry, sizeof(HtmBriefWrite)));

    IrValue bit = ir_shl(ir, IR_I64, ir_const(ir, 1), filter_bit(ir, word));
    ir_store_field(ir, IR_SIZE_64, BRIEF(filter), ir_or(ir, IR_I64, bit, ir_load_field(ir, IR_SIZE_64, BRIEF(filter))));
}
