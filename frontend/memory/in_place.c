/* The in-place engine's model: accesses go straight to memory, and each store first adds to the undo log. */
#include "frontend/memory/logging.h"
#include "frontend/memory/short.h"
#include "htm/transaction/short.h"

static IrValue load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    short_take_step(t);
    return ir_load(t->ir, type, access->size, is_signed, access->address);
}

/* The log's end moves last, since a store that faults must not be undone. */
static void store_word(Translator *t, IrSize size, IrValue address, IrValue value)
{
    IrRegion *ir = t->ir;
    IrValue word = short_word_of(t, size, address), entry = ir_load_field(ir, IR_SIZE_64, SHORT_FIELD(undos_end));

    STORE_MEMBER(ir, entry, HtmUndo, address, word);
    STORE_MEMBER(ir, entry, HtmUndo, word, ir_load(ir, IR_I64, IR_SIZE_64, false, word));
    ir_store(ir, size, address, value);
    ir_add_field(ir, IR_SIZE_64, SHORT_FIELD(undos_end), ir_const(ir, sizeof(HtmUndo)));
    short_take_step(t);
}

static void store(Translator *t, const MemoryAccess *access, IrValue value)
{
    short_store_words(t, access, value, store_word);
}

/* The commit that htm/transaction/in_place.h describes. */
static Flow commit(Translator *t)
{
    IrRegion *ir = t->ir;

    short_begin_commit(t);
    ir_store_field(ir, IR_SIZE_8, offsetof(CpuState, htm.engine), ir_const(ir, HTM_NO_ENGINE));
    ir_store_field(ir, IR_SIZE_64, SHORT_FIELD(undos_end), ir_load_field(ir, IR_SIZE_64, SHORT_FIELD(undos)));
    ir_store_field(ir, IR_SIZE_32, SHORT_FIELD(steps_left), ir_const(ir, HTM_SHORT_STEPS));
    ir_add_field(ir, IR_SIZE_32, SHORT_FIELD(commits), ir_const(ir, 1));
    guest_clear_exclusive(t);
    return short_end_commit(t);
}

const MemoryModel in_place_model = {
    .name = "solo",
    .engine = HTM_IN_PLACE,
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
