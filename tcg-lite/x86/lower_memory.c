/* Loads, stores and atomics, and their guards. */
#include "tcg-lite/x86/lowering.h"

enum {
    XCHG = 0x87,
    XADD = X86_LOCK | X86_0F | 0xc1,
    CMPXCHG = X86_LOCK | X86_0F | 0xb1,
};

/* One access, while it is being emitted. */
typedef struct Access {
    const IrInst *inst;
    X86Operand address;
    X86Reg scratch;       /* Free for the guard. */
    const uint8_t *start; /* Running from here again is harmless, until the access has been made. */
} Access;

static bool is_temp(X86Reg reg)
{
    return reg < X86_XMM0 && X86_INTEGER_TEMPS >> reg & 1;
}

X86Operand x86_address(X86Lowering *l, const IrInst *inst)
{
    IrValue base = inst->args[0], index = inst->args[1];
    int32_t offset = inst->access.offset;
    uint64_t address = x86_inst(l, base)->imm + offset;

    if (x86_inst(l, base)->op == IR_OP_address && !index && x86_is_source_nearby(&l->out, address) &&
        x86_is_source_nearby(&l->parked, address))
        return x86_nearby_source(address);
    if (ir_is_const(l->ir, base)) {
        if (!index && x86_is_nearby(&l->out, address) && x86_is_nearby(&l->parked, address))
            return x86_nearby((void *)address);
        if (x86_fits_32((int64_t)address))
            return x86_indexed(X86_NO_REG, index ? x86_use(l, index) : X86_NO_REG, inst->access.scale,
                               (int32_t)address);
    }
    X86Reg base_reg = x86_use(l, base);
    return x86_indexed(base_reg, index ? x86_use(l, index) : X86_NO_REG, inst->access.scale, offset);
}

/* An address that takes at most one temporary, where the access needs the other two. */
static X86Operand compact_address(X86Lowering *l, const IrInst *inst, bool crowded)
{
    X86Operand address = x86_address(l, inst);

    if (!crowded || !is_temp(address.reg) || !is_temp(address.index))
        return address;
    X86Reg sum = x86_temp(l, IR_I64);
    x86_lea(&l->out, X86_W, sum, address);
    l->locked &= ~(1U << address.reg | 1U << address.index);
    return x86_mem(sum, 0);
}

/* Emits the guard's test, if the region has one. The cold path that it leads to must be the next one. */
static void begin_access(X86Lowering *l, Access *access, unsigned guard_bit)
{
    X86Asm *a = &l->out;

    access->start = a->at;
    if (!l->ir->guard)
        return;
    X86Operand mark = x86_state(l->ir->guard->map_offset);
    mark.index = access->scratch;
    x86_lea(a, 0, access->scratch, access->address);
    x86_shift(a, X86_SHR, 0, access->scratch, IR_GUARD_PAGE_BITS);
    x86_test(a, 0, mark, x86_imm(guard_bit));
    x86_jump_far(a, X86_E, l->parked.at);
}

static void note_access(X86Lowering *l, const Access *access)
{
    X86Safepoint *safepoint = x86_note_access(l);
    if (l->ir->guard)
        safepoint->guard_length = l->out.at - access->start;
}

/* Starts the cold path, with the helper's call. */
static void call_guard(X86Lowering *l, const Access *access, const IrHelper *helper, X86Operand value,
                       X86Operand expected)
{
    const IrInst *inst = access->inst;
    unsigned description = inst->access.size | (inst->op == IR_OP_atomic ? inst->aux << 8 : 0);

    x86_switch_path(l);
    x86_lea(&l->out, X86_W, access->scratch, access->address);
    x86_call_helper(l, helper, (X86Operand[]){ x86_reg(access->scratch), x86_imm(description), value, expected });
}

static void load(X86Asm *a, const IrInst *inst, X86Reg to, X86Operand from)
{
    if (inst->access.is_signed)
        x86_load_signed(a, x86_width(inst), to, from, inst->access.size);
    else
        x86_load_sized(a, to, from, inst->access.size);
}

static void lower_load(X86Lowering *l, const IrInst *inst)
{
    const IrGuard *guard = l->ir->guard;
    /* Loading a vector's low byte or two would clear the register first, and then perhaps fault. */
    bool through_integer = inst->type == IR_V128 && inst->access.size < IR_SIZE_32;
    Access access = { .inst = inst, .address = compact_address(l, inst, guard) };

    if (guard || through_integer)
        access.scratch = x86_temp(l, IR_I64);
    X86Reg result = x86_define(l);
    begin_access(l, &access, IR_GUARD_LOADS);
    note_access(l, &access);
    load(&l->out, inst, through_integer ? access.scratch : result, access.address);
    if (through_integer)
        x86_load_sized(&l->out, result, x86_reg(access.scratch), IR_SIZE_32);
    if (guard) {
        call_guard(l, &access, inst->type == IR_V128 ? guard->load_vector : guard->load, x86_imm(0), x86_imm(0));
        load(&l->out, inst, result, X86_STATE(scratch.result));
        x86_rejoin(l);
    }
}

static void lower_store(X86Lowering *l, const IrInst *inst)
{
    const IrGuard *guard = l->ir->guard;
    IrValue stored = inst->args[2];
    Access access = { .inst = inst, .address = compact_address(l, inst, guard) };
    X86Operand value = x86_imm((int64_t)x86_inst(l, stored)->imm);

    if (!ir_is_const(l->ir, stored) || (inst->access.size == IR_SIZE_64 && !x86_fits_32(value.value)))
        value = x86_reg(x86_use(l, stored));
    if (guard)
        access.scratch = x86_temp(l, IR_I64);
    begin_access(l, &access, IR_GUARD_STORES);
    note_access(l, &access);
    x86_store_sized(&l->out, access.address, value, inst->access.size);
    if (guard) {
        call_guard(l, &access, inst->type == IR_V128 ? guard->store_vector : guard->store, value, x86_imm(0));
        x86_rejoin(l);
    }
}

static void lower_atomic(X86Lowering *l, const IrInst *inst)
{
    static const X86Alu logic[] = { [IR_ATOMIC_AND] = X86_AND, [IR_ATOMIC_OR] = X86_OR, [IR_ATOMIC_XOR] = X86_XOR };
    X86Asm *a = &l->out;
    IrSize size = inst->access.size;
    bool exchanges = inst->aux == IR_ATOMIC_SWAP || inst->aux == IR_ATOMIC_ADD;
    bool loops = !exchanges && inst->aux != IR_ATOMIC_CAS;

    x86_clobber_flags(l);
    x86_reserve(l, X86_RAX);
    Access access = { .inst = inst, .address = x86_address(l, inst), .scratch = X86_RAX };
    if (is_temp(access.address.reg) && is_temp(access.address.index)) {
        X86Operand sum = access.address;
        x86_reserve(l, sum.reg);
        x86_lea(a, X86_W, sum.reg, sum);
        l->locked &= sum.index == sum.reg ? ~0U : ~(1U << sum.index);
        access.address = x86_mem(sum.reg, 0);
    }
    X86Reg fresh = exchanges ? X86_RAX : x86_temp(l, IR_I64);
    X86Operand value = x86_use_any(l, inst->args[2]);
    X86Operand expected = inst->args[3] ? x86_use_any(l, inst->args[3]) : x86_imm(0);

    begin_access(l, &access, IR_GUARD_STORES);
    x86_move(a, fresh, value);
    if (loops) {
        note_access(l, &access);
        x86_load_sized(a, X86_RAX, access.address, size);
        x86_alu(a, logic[inst->aux], X86_W, x86_reg(fresh), x86_reg(X86_RAX));
    } else if (!exchanges) {
        x86_move(a, X86_RAX, expected);
    }
    note_access(l, &access);
    x86_op(a, x86_sized(!exchanges ? CMPXCHG : inst->aux == IR_ATOMIC_ADD ? XADD : XCHG, size), fresh, access.address);
    if (loops)
        x86_jump(a, X86_NE, access.start);
    if (l->ir->guard) {
        call_guard(l, &access, l->ir->guard->atomic, value, expected);
        x86_move(a, X86_RAX, X86_STATE(scratch.result));
        x86_rejoin(l);
    }
    if (size != IR_SIZE_64 && inst->last_use)
        x86_load_sized(a, X86_RAX, x86_reg(X86_RAX), size);
    x86_define_as(l, X86_RAX);
}

void x86_lower_access(X86Lowering *l, const IrInst *inst)
{
    if (inst->op == IR_OP_safepoint) {
        x86_note_access(l);
        return;
    }
    if (l->ir->guard)
        x86_clobber_flags(l);
    if (inst->op == IR_OP_load)
        lower_load(l, inst);
    else if (inst->op == IR_OP_store)
        lower_store(l, inst);
    else
        lower_atomic(l, inst);
}
