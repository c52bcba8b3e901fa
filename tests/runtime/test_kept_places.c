/* Code that an observer has given an address of this process must not be kept. */
#include "runtime/kept/kept.h"
#include "tcg-lite/build.h"

#include <criterion/criterion.h>
#include <glib.h>
#include <unistd.h>

static const uint64_t PC = 0x550012345678;

static bool is_refused(uint64_t constant)
{
    g_autofree IrRegion *ir = g_new(IrRegion, 1);

    ir_begin_region(ir, 0, NULL);
    ir_begin_block(ir, PC, 1);
    ir_begin_origin(ir, PC);
    ir_address(ir, PC);
    ir_const(ir, constant);
    return kept_may_name_place(ir);
}

Test(kept_places, constants_that_move_between_processes_are_refused)
{
    char *in_heap = sbrk(1); /* A sanitizer's malloc() has its heap elsewhere. */
    char on_stack = 0;

    cr_expect(is_refused(PC + 4));
    cr_expect(is_refused((uint32_t)PC));
    cr_expect(is_refused((uintptr_t)in_heap));
    cr_expect(is_refused((uintptr_t)&on_stack));
}

Test(kept_places, numbers_and_static_data_are_allowed)
{
    cr_expect(!is_refused(42));
    cr_expect(!is_refused(UINT32_MAX));
    cr_expect(!is_refused((uintptr_t)&PC));
}
