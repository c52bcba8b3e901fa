#include "tcg-lite/inspect.h"

#include <inttypes.h>

static const char *const condition_names[] = { "eq", "ne", "cs", "cc", "mi", "pl", "vs", "vc",
                                               "hi", "ls", "ge", "lt", "gt", "le", "al", "nv" };

static void print_value(const IrRegion *ir, IrValue value, GString *text)
{
    if (ir_is_const(ir, value))
        g_string_append_printf(text, "%#" PRIx64, ir->insts[value].imm);
    else
        g_string_append_printf(text, "%%%u", value);
}

static void print_address(const IrRegion *ir, const IrInst *inst, GString *text)
{
    g_string_append(text, " [");
    print_value(ir, inst->args[0], text);
    if (inst->args[1]) {
        g_string_append(text, " + ");
        print_value(ir, inst->args[1], text);
        g_string_append_printf(text, " * %u", 1U << inst->access.scale);
    }
    if (inst->access.offset)
        g_string_append_printf(text, " %+d", inst->access.offset);
    g_string_append_c(text, ']');
}

static void print_edge(const IrEdge *edge, GString *text)
{
    if (edge->kind == IR_TO_BLOCK)
        g_string_append_printf(text, " -> block %u", edge->block);
    else if (edge->kind == IR_TO_ADDRESS)
        g_string_append_printf(text, " -> %#" PRIx64 "%s", edge->address, edge->flags_dead ? " (flags dead)" : "");
    else
        g_string_append_printf(text, " -> leave %u at %#" PRIx64, edge->reason, edge->address);
}

/* Whatever the instruction holds besides its operands and its edge. */
static void print_details(const IrInst *inst, GString *text)
{
    static const char *const atomic_names[] = { "swap", "add", "and", "or", "xor", "cas" };

    switch (inst->op) {
    case IR_OP_vconst:
        g_string_append_printf(text, " 0x%016" PRIx64 "_%016" PRIx64, inst->vector->u64[1], inst->vector->u64[0]);
        break;
    case IR_OP_get:
    case IR_OP_set:
        g_string_append_printf(text, " %c%u", inst->aux < IR_FIRST_VECTOR ? 'x' : 'v', inst->aux % IR_CLASS_VARIABLES);
        break;
    case IR_OP_atomic:
        g_string_append_printf(text, " %s u%u", atomic_names[inst->aux], 8U << inst->access.size);
        break;
    case IR_OP_load:
    case IR_OP_store:
        g_string_append_printf(text, " %c%u", inst->access.is_signed ? 's' : 'u', 8U << inst->access.size);
        break;
    case IR_OP_helper_if:
        g_string_append_printf(text, " trigger %u %s", inst->aux, inst->helper->name);
        break;
    case IR_OP_helper:
        g_string_append_printf(text, " %s", inst->helper->name);
        break;
    case IR_OP_adds_if:
    case IR_OP_subs_if:
    case IR_OP_branch_bits:
        g_string_append_printf(text, " %s #%#" PRIx64, condition_names[inst->aux], inst->imm);
        break;
    case IR_OP_test:
    case IR_OP_select:
    case IR_OP_branch:
        g_string_append_printf(text, " %s", condition_names[inst->aux]);
        break;
    case IR_OP_sum:
    case IR_OP_prefetch:
    case IR_OP_count:
    case IR_OP_count_down:
        break;
    default:
        if (inst->aux || inst->op > IR_OP_first_float)
            g_string_append_printf(text, " <%u>", inst->aux);
        if (inst->imm)
            g_string_append_printf(text, " #%#" PRIx64, inst->imm);
    }
}

static void print_inst(const IrRegion *ir, IrValue position, GString *text)
{
    static const char *const type_suffixes[] = { "", ".i32", ".i64", ".v128" };
    const IrInst *inst = &ir->insts[position];
    const IrOpInfo *info = &ir_op_info[inst->op];
    bool has_address = inst->op == IR_OP_sum || inst->op == IR_OP_prefetch ||
                       (info->traits & IR_ACCESS && inst->op != IR_OP_safepoint);
    const char *separator = has_address ? ", " : " ";

    g_string_append(text, "    ");
    if (*info->result && inst->type != IR_VOID)
        g_string_append_printf(text, "%%%u = ", position);
    g_string_append_printf(text, "%s%s", info->name, type_suffixes[inst->type]);
    print_details(inst, text);
    if (has_address)
        print_address(ir, inst, text);
    for (unsigned i = has_address ? 2 : 0; i < IR_MAX_ARGS; i++) {
        if (inst->args[i]) {
            g_string_append(text, separator);
            print_value(ir, inst->args[i], text);
            separator = ", ";
        }
    }
    if (info->traits & IR_EDGE)
        print_edge(&ir->edges[inst->edge], text);
    g_string_append_c(text, '\n');
}

void ir_print(const IrRegion *ir, GString *text)
{
    for (unsigned number = 0; number < ir->block_count; number++) {
        const IrBlock *block = &ir->blocks[number];
        unsigned origin = UINT_MAX;

        g_string_append_printf(text, "block %u, weight %g:\n", number, (double)block->weight);
        for (IrValue position = block->first; position < block->end; position++) {
            const IrInst *inst = &ir->insts[position];
            if (inst->op == IR_OP_nop || inst->op == IR_OP_const)
                continue;
            if (inst->origin != origin && inst->origin < ir->origin_count)
                g_string_append_printf(text, "  %#" PRIx64 ":\n", ir->origins[inst->origin]);
            origin = inst->origin;
            print_inst(ir, position, text);
        }
    }
}
