/* The word-log engine's model: each load and store is appended, as an aligned word, to one of two logs. */
#include "htm/transaction/word_log.h"

#include "frontend/memory/logging.h"
#include "frontend/memory/short.h"
#include "tcg-lite/vector.h"

#include <glib.h>

/* Where an access lies in its word. Shifts take their count modulo 64. */
static IrValue bit_offset(IrRegion *ir, IrSize size, IrValue address)
{
    return size == IR_SIZE_64 ? ir_const(ir, 0) : ir_shl_imm(ir, IR_I32, address, 3);
}

/* The number of a word's bit in HtmShort.filter, modulo 64. */
static IrValue filter_bit(IrRegion *ir, IrValue word)
{
    return ir_ror_imm(ir, IR_I32, word, IR_SIZE_64);
}

IR_LEAN static uint64_t overlay(CpuState *cpu, uint64_t address, uint64_t word)
{
    return htm_word_log_overlay(&cpu->htm, address, word);
}

static IrValue load_integer(Translator *t, IrType type, IrSize size, bool is_signed, IrValue address)
{
    static const IrHelper helper = IR_HELPER(overlay, IR_HELPER_LEAN, IR_I64, IR_I64, IR_I64);
    IrRegion *ir = t->ir;
    IrValue word = short_word_of(t, size, address);
    IrValue index = lock_index_of(t, word);

    prefetch_if_updated(t, word, index);
    IrValue entry = ir_load_field(ir, IR_SIZE_64, SHORT_FIELD(reads_end));
    STORE_MEMBER(ir, entry, HtmWordRead, lock_index, index);
    STORE_MEMBER(ir, entry, HtmWordRead, address, word);
    STORE_MEMBER(ir, entry, HtmWordRead, version, load_version(t, index));
    IrValue value = ir_load(ir, IR_I64, IR_SIZE_64, false, word);
    STORE_MEMBER(ir, entry, HtmWordRead, value, value);
    ir_add_field(ir, IR_SIZE_64, SHORT_FIELD(reads_end), ir_const(ir, sizeof(HtmWordRead)));

    IrValue bit = filter_bit(ir, word);
    IrValue written = ir_shr(ir, IR_I64, ir_load_field(ir, IR_SIZE_64, SHORT_FIELD(filter)), bit);
    value = ir_helper_if(ir, IR_IF_ODD, written, value, &helper, IR_ARGUMENTS(word, value));
    return ir_extend(ir, type, size, is_signed, ir_shr(ir, IR_I64, value, bit_offset(ir, size, address)));
}

static IrValue load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    IrRegion *ir = t->ir;
    IrValue address = access->address;

    if (type != IR_V128)
        return load_integer(t, type, access->size, is_signed, address);
    IrValue low = ir_to_vector(ir, IR_I64, load_integer(t, IR_I64, MIN(access->size, IR_SIZE_64), false, address));
    if (access->size < IR_SIZE_128)
        return low;
    IrValue high = load_integer(t, IR_I64, IR_SIZE_64, false, ir_add_imm(ir, IR_I64, address, sizeof(uint64_t)));
    return ir_vinsert(ir, IR_SIZE_64, low, 1, high);
}

static void store_word(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue word = short_word_of(t, size, address), offset = bit_offset(ir, size, address);
    IrValue index = lock_index_of(t, word), entry = ir_load_field(ir, IR_SIZE_64, SHORT_FIELD(writes_end));

    STORE_MEMBER(ir, entry, HtmWordWrite, lock_index, index);
    STORE_MEMBER(ir, entry, HtmWordWrite, version, load_version(t, index));
    STORE_MEMBER(ir, entry, HtmWordWrite, address, word);
    STORE_MEMBER(ir, entry, HtmWordWrite, value, ir_shl(ir, IR_I64, value, offset));
    STORE_MEMBER(ir, entry, HtmWordWrite, mask,
                 ir_shl(ir, IR_I64, ir_const(ir, UINT64_MAX >> (64 - (8 << size))), offset));
    ir_add_field(ir, IR_SIZE_64, SHORT_FIELD(writes_end), ir_const(ir, sizeof(HtmWordWrite)));
    ir_or_field(ir, IR_SIZE_64, SHORT_FIELD(filter), ir_shl(ir, IR_I64, ir_const(ir, 1), filter_bit(ir, word)));
}

static void store(Translator *t, const MemoryAccess *access, IrValue value)
{
    short_store_words(t, access, value, store_word);
}

IR_LEAN static uint64_t commit_word_log(CpuState *cpu)
{
    return htm_commit_word_log(&cpu->htm);
}

static Flow commit(Translator *t)
{
    static const IrHelper helper = IR_HELPER(commit_word_log, IR_HELPER_LEAN, IR_I64, IR_VOID);

    short_begin_commit(t);
    IrValue verdict = ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));
    ir_branch_bits(t->ir, IR_NE, verdict, UINT32_MAX, ir_to_caller(CPU_EXIT_NOT_COMMITTED, t->pc + 4));
    return short_end_commit(t);
}

const MemoryModel word_log_model = {
    .name = "brief",
    .engine = HTM_WORD_LOG,
    .load = load,
    .store = store,
    .extend_checkpoint = short_extend_checkpoint,
    .commit_transaction = commit,
    .transaction_depth = short_depth,
    .demand_alignment = short_demand_alignment,
    .begin_block = short_begin_block,
    .end_block = short_end_block,
    .close_loop = short_close_loop,
};
