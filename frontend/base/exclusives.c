/*
 * Exclusive loads and stores, and the events that their loops wait for.
 *
 * Where only registers change between a load and its store, the two can be taken to happen at the instant of the
 * store. Compare-and-swap is then exact, even for A-B-A, and no other thread's stores need watching.
 */
#include "frontend/base/exclusive_route.h"
#include "frontend/base/pairs.h"
#include "frontend/decode_fields.h"
#include "frontend/memory/model.h"
#include "frontend/region/block.h"
#include "htm/exclusives/events.h"

static bool may_pair(Translator *t, const LoadExclusiveFields *f)
{
    bool overwrites_base = f->rn != CPU_SP && (f->rt == f->rn || (f->is_pair && f->rt2 == f->rn));
    return t->model->pairs_exclusives && config_allows_short_cuts(t->config) && !overwrites_base &&
           !(t->source->notes(t->source, t->pc) & NOTE_EXACT_MONITOR);
}

static IrSize access_size(bool is_pair, unsigned size)
{
    return is_pair ? IR_SIZE_64 + size : size;
}

/*
 * Translates a private copy of the route, which nothing else enters, and which a branch leaves if it goes any other
 * way. Returns the address that follows it.
 */
static uint64_t translate_route(Translator *t, const Route *route)
{
    for (unsigned i = 0; i < route->length; i++) {
        t->pc = route->steps[i].pc;
        set_instruction(t, route->steps[i].word);
        ir_begin_origin(t->ir, t->pc);
        Flow flow = t->row ? translate_row(t) : FLOW_UNDEFINED;
        if (flow == FLOW_UNDEFINED) {
            ir_discard_origin(t->ir);
            return t->pc;
        }
        if (flow == FLOW_END && end_is_conditional(t->end.kind)) {
            bool is_taken = route->steps[i + 1].pc != t->pc + 4;
            emit_conditional_end(t, is_taken, ir_to_address(is_taken ? t->pc + 4 : t->end.target));
        }
    }
    return t->pc + 4;
}

Flow translate_load_exclusive(Translator *t, const LoadExclusiveFields *f)
{
    Route route;
    bool is_paired = may_pair(t, f) && find_only_route(t, &route);
    WideValue value = guest_load_exclusive(t, access_size(f->is_pair, f->size), ordering_of(f->a, false), is_paired,
                                           read_base(t, f->rn));

    if (f->is_pair)
        write_gpr_pair(t, f->rt, f->rt2, value);
    else
        write_gpr_or_zr(t, f->rt, value.low);
    if (!is_paired)
        return FLOW_CONTINUE;

    Translator copy = *t;
    copy.is_in_pair = true;
    return end_block(t, (BlockEnd){ .kind = END_JUMP, .target = translate_route(&copy, &route) });
}

Flow translate_store_exclusive(Translator *t, const StoreExclusiveFields *f)
{
    WideValue value =
        f->is_pair ? read_gpr_pair(t, f->size, f->rt, f->rt2) : (WideValue){ read_gpr_or_zr(t, f->rt), IR_NONE };
    IrValue address = read_base(t, f->rn);

    write_gpr_or_zr(t, f->rs,
                    guest_store_exclusive(t, access_size(f->is_pair, f->size), ordering_of(false, f->r), t->is_in_pair,
                                          address, value));
    return FLOW_CONTINUE;
}

Flow translate_clrex(Translator *t, const ClrexFields *f)
{
    (void)f;
    guest_clear_exclusive(t);
    return FLOW_CONTINUE;
}

static void set_local_event(Translator *t, bool is_set)
{
    ir_store_field(t->ir, IR_SIZE_8, offsetof(CpuState, htm.events.local), ir_const(t->ir, is_set));
}

/* Spin locks begin with SEVL and WFE, so that case stays in translated code. In a transaction, no wait lasts. */
Flow translate_wfe(Translator *t, const WfeFields *f)
{
    (void)f;
    IrValue was_set = ir_load_field(t->ir, IR_SIZE_8, offsetof(CpuState, htm.events.local));
    set_local_event(t, false);
    if (!in_transaction(t))
        ir_branch_bits(t->ir, IR_EQ, was_set, 1, ir_to_caller(CPU_EXIT_WAIT, t->pc + 4));
    return FLOW_CONTINUE;
}

static void send_event(CpuState *cpu)
{
    (void)cpu;
    htm_send_event();
}

Flow translate_sev(Translator *t, const SevFields *f)
{
    static const IrHelper helper = IR_HELPER(send_event, 0, IR_VOID, IR_VOID);
    (void)f;
    ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE));
    return FLOW_CONTINUE;
}

Flow translate_sevl(Translator *t, const SevlFields *f)
{
    (void)f;
    set_local_event(t, true);
    return FLOW_CONTINUE;
}
