/*
 * Nobody can notice an access to a granule that one CPU has to itself, or a load from one that is only read. Those run
 * ahead. So the order is exact, but for the one access by which a granule first becomes shared.
 */
#include "frontend/instrument/ordering.h"

#include "frontend/memory/logging.h"

enum {
    UNUSED = 0,
    ONLY_READ = ORDER_TAGS,
    SHARED,
};

/* The observer's note. */
typedef struct Progress {
    bool is_checked; /* The instruction cannot leave after its first access. */
} Progress;

IR_LEAN static uint32_t is_ahead(CpuState *cpu, const Orderer *orderer, uint32_t pc)
{
    const CpuCount *count = (const CpuCount *)((char *)cpu + orderer->counter->state_offset);
    CpuOrder *order = (CpuOrder *)((char *)cpu + orderer->observer.state_offset);

    order->time = count->clock_at_zero - count->budget - (count->charged_until - pc) / 4;
    return order->tag && order->time > order->horizon;
}

IR_LEAN static uint32_t must_wait_to_access(CpuState *cpu, const Orderer *orderer, uint32_t pc, uint16_t *user,
                                            uint32_t is_write)
{
    const CpuOrder *order = (const CpuOrder *)((char *)cpu + orderer->observer.state_offset);

    if (is_ahead(cpu, orderer, pc))
        return true;
    if (*user == UNUSED || (*user < ORDER_TAGS && !orderer->is_alive[*user]))
        *user = order->tag;
    else if (*user != SHARED)
        *user = is_write ? SHARED : ONLY_READ;
    return false;
}

static void leave_if(Translator *t, IrValue value)
{
    ir_branch_bits(t->ir, IR_NE, value, UINT32_MAX, ir_to_caller(CPU_EXIT_POINT, t->pc));
}

static void order_instruction(const Observer *self, Translator *t)
{
    static const IrHelper helper = IR_HELPER(is_ahead, IR_HELPER_LEAN, IR_I32, IR_I64, IR_I32);
    IrRegion *ir = t->ir;
    bool is_commit =
        has_trait(t, DECODE_SYNC) && !has_trait(t, DECODE_LOAD | DECODE_STORE | DECODE_BARRIER) && in_transaction(t);

    *(Progress *)observer_note(self, t) = (Progress){ 0 };
    if (is_commit || has_trait(t, DECODE_SYSCALL))
        leave_if(t, ir_helper(ir, &helper, IR_ARGUMENTS(ir_const(ir, (uintptr_t)self), ir_const(ir, (uint32_t)t->pc))));
}

static void order_access(const Observer *self, Translator *t, const MemoryAccess *access)
{
    static const IrHelper helper =
        IR_HELPER(must_wait_to_access, IR_HELPER_LEAN, IR_I32, IR_I64, IR_I32, IR_I64, IR_I32);
    const Orderer *orderer = (const Orderer *)self;
    Progress *progress = observer_note(self, t);
    IrRegion *ir = t->ir;
    bool is_write = access->kind != ACCESS_READ;

    if (progress->is_checked)
        return;
    progress->is_checked = true;
    IrValue offset = ir_shl_imm(ir, IR_I64, lock_index_of(t, access->address), IR_SIZE_16);
    IrValue place = ir_add_imm(ir, IR_I64, offset, (intptr_t)orderer->users);
    IrValue user = ir_load(ir, IR_I32, IR_SIZE_16, false, place);
    IrValue trouble =
        ir_xor(ir, IR_I32, user, ir_load_field(ir, IR_SIZE_16, self->state_offset + offsetof(CpuOrder, tag)));

    if (!is_write)
        trouble = ir_mul(ir, IR_I32, trouble, ir_xor_imm(ir, IR_I32, user, ONLY_READ));
    leave_if(t, ir_helper_if(ir, IR_IF_NONZERO, trouble, trouble, &helper,
                             IR_ARGUMENTS(ir_const(ir, (uintptr_t)self), ir_const(ir, (uint32_t)t->pc), place,
                                          ir_const(ir, is_write))));
}

void orderer_init(Orderer *orderer, const Observer *counter)
{
    orderer->counter = counter;
    orderer->observer = (Observer){ .begin_instruction = order_instruction,
                                    .access = order_access,
                                    .may_leave = true,
                                    .state_size = sizeof(CpuOrder) };
}
