/* The routines that all regions share: the ways in and out, calls of helpers, and the reading of saved flags. */
#include "tcg-lite/flags.h"
#include "tcg-lite/x86/code.h"
#include "tcg-lite/x86/host_flags.h"

#include <string.h>

enum {
    CALLER_SAVED = X86_INTEGER_TEMPS | 1 << X86_RSI | 1 << X86_RDI | 15 << X86_R8,
    FLAGS_CASE_SHIFT = 6,
};

static const X86Reg argument_registers[IR_REGISTER_WORDS] = { X86_RSI, X86_RDX, X86_RCX, X86_R8, X86_R9 };

void x86_compare_address(X86Asm *a, X86Reg reg, uint64_t address)
{
    X86Operand operand = x86_imm((int64_t)address);

    if (!x86_fits_32(operand.value) || !x86_is_source_fixed(a)) {
        x86_move_source_address(a, X86_RCX, address);
        operand = x86_reg(X86_RCX);
    }
    x86_alu(a, X86_CMP, X86_W, x86_reg(reg), operand);
}

void x86_emit_entry(const X86Code *code, X86Asm *a, X86Entry *entry, uint64_t address)
{
    uint32_t record = (uint8_t *)entry - code->base;

    a->at = mempcpy(a->at, &record, sizeof record);
    entry->address = address;
    entry->checked = a->at;
    x86_compare_address(a, X86_RAX, address);
    x86_align_patch(a, 2);
    entry->on_mismatch = x86_jump_far(a, X86_NE, code->stubs.miss);
    entry->code = a->at;
}

void x86_emit_exit_stub(const X86Code *code, X86Asm *a, const X86Exit *exit)
{
    x86_lea(a, X86_W, X86_RCX, x86_nearby(exit->jump));
    x86_move_source_address(a, X86_RAX, exit->address);
    x86_jump_far(a, X86_ALWAYS, exit->is_hot ? code->stubs.hot : code->stubs.unlinked);
}

/* No region starts as a stub does, by taking the address of a jump that leads to it. */
bool x86_is_linked(const uint8_t *jump)
{
    static const uint8_t lea_rcx[] = { X86_REX_W, 0x8d, 0x0d };
    const uint8_t *target = x86_destination(jump);

    return memcmp(target, lea_rcx, sizeof lea_rcx) != 0 || x86_destination(target + sizeof lea_rcx) != jump;
}

/* RCX is an offset from the start of `table`. Later tables lie below it. */
static void emit_table_jump(const X86Code *code, X86Asm *a, unsigned table, bool call)
{
    int32_t table_offset = (int32_t)((const uint8_t *)code->tables[table] - code->stubs.miss);

    x86_lea(a, X86_W, X86_RDX, x86_nearby(code->stubs.miss));
    x86_load_sized(a, X86_RCX, x86_indexed(X86_RDX, X86_RCX, 0, table_offset), IR_SIZE_32);
    x86_alu(a, X86_ADD, X86_W, x86_reg(X86_RCX), x86_reg(X86_RDX));
    (call ? x86_call_to : x86_jump_to)(a, x86_reg(X86_RCX));
}

static void emit_slot_offset(X86Asm *a)
{
    x86_load_sized(a, X86_RCX, x86_reg(X86_RAX), IR_SIZE_32);
    x86_alu(a, X86_AND, 0, x86_reg(X86_RCX), x86_imm(X86_LOOKUP_MASK));
}

void x86_emit_lookup(const X86Code *code, X86Asm *a, unsigned table, bool call)
{
    emit_slot_offset(a);
    emit_table_jump(code, a, table, call);
}

/* Back to x86_run(), with the reason in EAX. */
static void emit_resume(X86Asm *a)
{
    x86_move(a, X86_RSP, X86_STATE(scratch.host_stack));
    x86_jump_to(a, X86_STATE(scratch.resume));
}

/* RAX is the address, and RCX the exit's jump. Returns the jump that goes on to leave. */
static uint8_t *emit_linkable_exit(X86Asm *a, unsigned reason)
{
    x86_store(a, X86_STATE(scratch.unlinked_jump), x86_reg(X86_RCX));
    x86_move(a, X86_RCX, x86_imm(reason));
    return x86_skip(a, X86_ALWAYS);
}

static void emit_exits(X86Code *code, X86Asm *a)
{
    code->stubs.hot = a->at;
    uint8_t *from_hot = emit_linkable_exit(a, IR_LEAVE_HOT);
    code->stubs.unlinked = a->at;
    uint8_t *from_unlinked = emit_linkable_exit(a, IR_LEAVE_UNLINKED);

    /* RAX is the address. */
    code->stubs.miss = a->at;
    x86_move(a, X86_RCX, x86_imm(IR_LEAVE_LOOKUP));

    /* And ECX is the reason. */
    x86_land(a, from_hot);
    x86_land(a, from_unlinked);
    code->stubs.leave = a->at;
    x86_store(a, X86_STATE(registers.pc), x86_reg(X86_RAX));
    x86_change_map(a, code->convention, NULL, 0);
    x86_store(a, X86_STATE(scratch.return_stack), x86_reg(X86_RSP));
    x86_move(a, X86_RAX, x86_reg(X86_RCX));
    emit_resume(a);
}

/* From here on a signal must step, since it comes too late for this test. */
static void test_attention(X86Asm *a, X86Range *unwatched)
{
    x86_alu(a, X86_CMP, 0, X86_STATE(scratch.attention), x86_imm(0));
    unwatched->start = a->at;
}

static void emit_entries(X86Code *code, X86Asm *a, X86Range *unwatched)
{
    /* RAX is the code. */
    code->stubs.enter = a->at;
    x86_move(a, X86_RSP, X86_STATE(scratch.return_stack));
    x86_change_map(a, NULL, code->convention, 0);
    test_attention(a, unwatched);
    uint8_t *wanted = x86_skip(a, X86_NE);
    x86_jump_to(a, x86_reg(X86_RAX));
    unwatched->end = a->at;
    x86_land(a, wanted);
    x86_move(a, X86_RAX, x86_imm(IR_LEAVE_ATTENTION));
    emit_resume(a);

    /* RAX is a C function of the state and RDX. */
    code->stubs.call_function = a->at;
    x86_lea(a, X86_W, X86_RDI, x86_state(0));
    x86_move(a, X86_RSI, x86_reg(X86_RDX));
    x86_call_to(a, x86_reg(X86_RAX));
    emit_resume(a);
}

static X86Operand saved_place(X86Reg reg)
{
    if (x86_is_xmm(reg))
        return x86_state(offsetof(IrState, scratch.saved.vector) + (reg - X86_XMM0) * sizeof(IrVector));
    return x86_state(offsetof(IrState, scratch.saved.integer) + reg * sizeof(uint64_t));
}

static void go_to_host_stack(X86Asm *a, uint32_t saved)
{
    for (X86Reg reg = 0; reg < X86_REG_COUNT; reg++)
        if (saved >> reg & 1)
            x86_store(a, saved_place(reg), x86_reg(reg));
    x86_store(a, X86_STATE(scratch.return_stack), x86_reg(X86_RSP));
    x86_move(a, X86_RSP, X86_STATE(scratch.host_stack));
    x86_lea(a, X86_W, X86_RDI, x86_state(0));
}

static void return_from_host_stack(X86Asm *a, uint32_t restored, X86Range *unwatched)
{
    x86_move(a, X86_RSP, X86_STATE(scratch.return_stack));
    for (X86Reg reg = 0; reg < X86_REG_COUNT; reg++)
        if (restored >> reg & 1)
            x86_move(a, reg, saved_place(reg));

    /* A signal could not step through the helper, so ask for one that will step from here. */
    test_attention(a, unwatched);
    uint8_t *wanted = x86_skip(a, X86_NE);
    x86_byte(a, X86_RET);
    x86_land(a, wanted);
    x86_byte(a, X86_INT3);
    x86_byte(a, X86_RET);
    unwatched->end = a->at;
}

/* Calls scratch.helper on the host's stack, and leaves its result in scratch.result. No register changes. */
static const uint8_t *emit_helper_call(X86Asm *a, bool lean, X86Range *unwatched)
{
    const uint8_t *start = a->at;

    go_to_host_stack(a, lean ? CALLER_SAVED : ~(1U << X86_RSP | 1U << X86_RBP));
    for (size_t offset = 0; !lean && offset < IR_STACK_WORDS * sizeof(uint64_t); offset += sizeof(uint64_t)) {
        x86_move(a, X86_RAX, x86_state(offsetof(IrState, scratch.stack_words) + offset));
        x86_store(a, x86_mem(X86_RSP, (int32_t)offset), x86_reg(X86_RAX));
    }
    for (unsigned i = 0; i < IR_REGISTER_WORDS; i++)
        x86_move(a, argument_registers[i], x86_state(offsetof(IrState, scratch.register_words) + i * sizeof(uint64_t)));
    x86_move(a, X86_RAX, x86_imm(x86_helper_origin()));
    x86_alu(a, X86_ADD, X86_W, x86_reg(X86_RAX), X86_STATE(scratch.helper));
    x86_call_to(a, x86_reg(X86_RAX));
    x86_store(a, X86_STATE(scratch.result.u64[0]), x86_reg(X86_RAX));
    if (!lean)
        x86_store(a, X86_STATE(scratch.result.u64[1]), x86_reg(X86_RDX));
    return_from_host_stack(a, lean ? CALLER_SAVED : CALLER_SAVED | UINT32_MAX << X86_XMM0, unwatched);
    return start;
}

/* RAX is a lean helper that takes only the state, and then its result. The other integer temporaries are lost. */
static const uint8_t *emit_bare_helper_call(X86Asm *a, X86Range *unwatched)
{
    const uint8_t *start = a->at;

    go_to_host_stack(a, CALLER_SAVED & ~X86_INTEGER_TEMPS);
    x86_call_to(a, x86_reg(X86_RAX));
    return_from_host_stack(a, CALLER_SAVED & ~X86_INTEGER_TEMPS, unwatched);
    return start;
}

static void emit_float_case(X86Asm *a)
{
    /* A later outcome overrides an earlier one. */
    static const struct {
        uint16_t bit;
        bool unordered, less, equal;
    } outcomes[] = { { IR_IMAGE_Z, .equal = true },
                     { IR_IMAGE_C, .less = true },
                     { IR_IMAGE_UNORDERED, .unordered = true } };

    x86_move(a, X86_RCX, x86_reg(X86_RAX));
    x86_move(a, X86_RAX, x86_imm(x86_flags_image(ir_flags_of_float(false, false, false), X86_FLAGS_BORROW)));
    for (unsigned i = 0; i < G_N_ELEMENTS(outcomes); i++) {
        unsigned flag_bits = ir_flags_of_float(outcomes[i].unordered, outcomes[i].less, outcomes[i].equal);
        x86_test(a, 0, x86_reg(X86_RCX), x86_imm(outcomes[i].bit));
        uint8_t *other = x86_skip(a, X86_E);
        x86_move(a, X86_RAX, x86_imm(x86_flags_image(flag_bits, X86_FLAGS_BORROW)));
        x86_land(a, other);
    }
}

/* RAX and RCX are the operands. */
static void emit_flags_case(X86Asm *a, uint32_t how)
{
    IrFlagsKind kind = how & IR_FLAGS_KIND_MASK;

    if (kind == IR_FLAGS_FLOAT)
        emit_float_case(a);
    if (kind <= IR_FLAGS_FLOAT)
        x86_load_flags_image(a);
    if (kind <= IR_FLAGS_FLOAT ? kind == IR_FLAGS_IMAGE
                               : x86_compute_flags(a, how, x86_reg(X86_RAX), x86_reg(X86_RCX)) == X86_FLAGS_CARRY)
        x86_byte(a, X86_CMC);
    x86_pop(a, X86_RCX);
    x86_pop(a, X86_RAX);
    x86_byte(a, X86_RET);
}

/* Brings the state's flags into the host's, as X86_FLAGS_BORROW. No register changes. */
static const uint8_t *emit_restore_flags(X86Asm *a)
{
    x86_align(a, 1 << FLAGS_CASE_SHIFT);
    const uint8_t *cases = a->at;
    for (uint32_t how = 0; how < IR_FLAGS_IMMEDIATE; how++) {
        x86_move(a, X86_RAX, X86_STATE(registers.flags.a));
        emit_flags_case(a, how);
        x86_align(a, 1 << FLAGS_CASE_SHIFT);
    }

    const uint8_t *start = a->at;
    x86_push(a, X86_RAX);
    x86_push(a, X86_RCX);
    x86_load_sized(a, X86_RAX, X86_STATE(registers.flags.how), IR_SIZE_32);
    x86_alu(a, X86_AND, 0, x86_reg(X86_RAX), x86_imm(IR_FLAGS_IMMEDIATE - 1));
    x86_shift(a, X86_SHL, 0, X86_RAX, FLAGS_CASE_SHIFT);
    x86_lea(a, X86_W, X86_RCX, x86_nearby(cases));
    x86_alu(a, X86_ADD, X86_W, x86_reg(X86_RAX), x86_reg(X86_RCX));
    x86_load_signed(a, X86_W, X86_RCX, X86_STATE(registers.flags.how), IR_SIZE_32);
    x86_shift(a, X86_SAR, X86_W, X86_RCX, IR_FLAGS_IMMEDIATE_SHIFT);
    x86_test(a, 0, X86_STATE(registers.flags.how), x86_imm(IR_FLAGS_IMMEDIATE));
    x86_cmov(a, X86_E, X86_W, X86_RCX, X86_STATE(registers.flags.b));
    x86_jump_to(a, x86_reg(X86_RAX));
    return start;
}

void x86_emit_stubs(X86Code *code, X86Asm *a)
{
    X86Stubs *stubs = &code->stubs;

    stubs->watched.start = a->at;
    emit_exits(code, a);
    emit_entries(code, a, &stubs->unwatched[0]);
    stubs->call_helper = emit_helper_call(a, false, &stubs->unwatched[1]);
    stubs->call_lean_helper = emit_helper_call(a, true, &stubs->unwatched[2]);
    stubs->call_bare_helper = emit_bare_helper_call(a, &stubs->unwatched[3]);
    stubs->watched.end = a->at;

    stubs->restore_flags = emit_restore_flags(a);

    /* The last entry of a return stack puts itself back. */
    stubs->stack_bottom = a->at;
    x86_lea(a, X86_W, X86_RCX, x86_nearby(stubs->stack_bottom));
    x86_push(a, X86_RCX);
    stubs->lookup = a->at;
    x86_alu(a, X86_CMP, 0, X86_STATE(scratch.table), x86_imm(X86_FIRST_VISITING_TABLE));
    x86_cmov(a, X86_AE, X86_W, X86_RAX, x86_reg(X86_RDX));
    emit_slot_offset(a);
    x86_load_sized(a, X86_RDX, X86_STATE(scratch.table), IR_SIZE_32);
    x86_shift(a, X86_SHL, 0, X86_RDX, g_bit_storage(X86_LOOKUP_MASK));
    x86_alu(a, X86_SUB, X86_W, x86_reg(X86_RCX), x86_reg(X86_RDX));
    emit_table_jump(code, a, 0, false);
}
