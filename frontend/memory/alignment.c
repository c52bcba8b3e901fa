/* The checks that an access is aligned. */
#include "frontend/memory/checks.h"
#include "frontend/memory/model.h"

#include <glib.h>

/* Only a transaction pays for checking that SP, as a base register, is a multiple of 16. */
void check_stack_alignment(Translator *t, G_GNUC_UNUSED const MemoryAccess *access)
{
    if (!t->is_on_stack || !in_transaction(t))
        return;
    IrValue sp = read_gpr_or_sp(t, CPU_SP);
    if (sp != t->aligned_sp)
        ir_branch_bits(t->ir, IR_NE, sp, (1U << IR_SIZE_128) - 1, ir_to_caller(CPU_EXIT_MISALIGNED, t->pc));
    t->aligned_sp = sp;
}

/* With LSE2, it is enough to stay inside 16 aligned bytes. */
void check_alignment(Translator *t, const MemoryAccess *access)
{
    IrValue address = access->address;
    uint64_t mask = (1U << access->size) - 1;

    if (!access->must_align || access->size == IR_SIZE_8)
        return;
    if (t->model->demand_alignment) {
        t->model->demand_alignment(t, access->size, address);
        return;
    }
    ir_store_field(t->ir, IR_SIZE_64, offsetof(CpuState, exit_value), address);
    if (cpu_announces(&t->config->cpu, FEATURE_LSE2)) {
        address = ir_xor(t->ir, IR_I32, address, ir_add_imm(t->ir, IR_I32, address, mask));
        mask = 1U << IR_SIZE_128;
    }
    ir_branch_bits(t->ir, IR_NE, address, mask, ir_to_caller(CPU_EXIT_MISALIGNED, t->pc));
}
