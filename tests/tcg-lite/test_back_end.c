/* Random regions must do the same as host code, after optimisation, as they do in the interpreter before it. */
#include "tests/effort.h"
#include "tests/tcg-lite/harness.h"

#include <criterion/criterion.h>

enum {
    POINTER = 31, /* These variables are kept for the memory's address, and for bounding loops. */
    FUEL = 30,
    MAX_RECENT = 6,
};

typedef struct Generator {
    GRand *random;
    IrRegion *ir;
    unsigned block_count;
    unsigned first_variable, variable_count; /* Those that the current block favours. */
    IrValue recent[2][MAX_RECENT];           /* Integers and vectors that may be in no variable. */
    bool may_fault;
} Generator;

static unsigned below(Generator *g, unsigned limit)
{
    return g_rand_int_range(g->random, 0, (int32_t)limit);
}

static unsigned any_variable(Generator *g, bool vector)
{
    return (g->first_variable + below(g, g->variable_count)) % FUEL + (vector ? IR_FIRST_VECTOR : 0);
}

static IrValue any_value(Generator *g, bool vector)
{
    IrValue recent = g->recent[vector][below(g, MAX_RECENT)];
    unsigned choice = below(g, 8);

    if (choice < 3 && recent)
        return recent;
    if (choice > 3)
        return ir_get(g->ir, any_variable(g, vector));
    uint64_t low = harness_corner_value(g->random);
    return vector ? ir_vconst(g->ir, (IrVector){ .u64 = { low, low * below(g, 3) } }) : ir_const(g->ir, low);
}

static IrValue any_integer(Generator *g)
{
    return any_value(g, false);
}

static IrType any_width(Generator *g)
{
    return below(g, 2) ? IR_I32 : IR_I64;
}

static IrCondition any_condition(Generator *g)
{
    return below(g, IR_NEVER + 1);
}

static IrValue any_arithmetic(Generator *g)
{
    IrOp op = below(g, IR_OP_nop);
    IrValue a = any_integer(g), b = ir_op_info[op].operands[1] ? any_integer(g) : IR_NONE;
    return ir_arithmetic(g->ir, op, any_width(g), a, b);
}

static IrValue any_address(Generator *g, IrSize size, bool aligned)
{
    IrRegion *ir = g->ir;
    IrValue base = below(g, 4) ? ir_get(ir, POINTER) : ir_const(ir, (uintptr_t)harness_memory());

    if (below(g, 2)) {
        IrValue index = ir_and_imm(ir, IR_I64, any_integer(g), aligned ? 0x78 : 0x7f);
        base = ir_add(ir, IR_I64, base, ir_shl_imm(ir, IR_I64, index, below(g, 5)));
    }
    unsigned offset = g->may_fault && below(g, 12) == 0 ? HARNESS_MEMORY : below(g, 200);
    return ir_add_imm(ir, IR_I64, base, aligned ? offset >> size << size : offset);
}

static IrValue any_access(Generator *g)
{
    bool vector = below(g, 3) == 0;
    IrSize size = below(g, vector ? IR_SIZE_128 + 1 : IR_SIZE_128);
    unsigned choice = below(g, vector ? 4 : 5);
    IrValue value = any_value(g, vector), address = any_address(g, size, choice == 4);

    if (choice < 2) {
        IrType type = vector ? IR_V128 : size == IR_SIZE_64 ? IR_I64 : any_width(g);
        return ir_load(g->ir, type, size, below(g, 2), address);
    }
    if (choice < 4) {
        ir_store(g->ir, size, address, value);
        return IR_NONE;
    }
    IrAtomic kind = below(g, IR_ATOMIC_CAS + 1);
    IrValue expected = IR_NONE;
    if (kind == IR_ATOMIC_CAS)
        expected = below(g, 2) ? any_integer(g) : ir_load(g->ir, IR_I64, size, true, address);
    return ir_atomic(g->ir, kind, size, address, value, expected);
}

static IrValue any_flags_use(Generator *g)
{
    static const IrOp ops[] = { IR_OP_adds, IR_OP_subs, IR_OP_subs, IR_OP_ands, IR_OP_adc, IR_OP_adcs };
    IrRegion *ir = g->ir;
    bool vector = below(g, 4) == 0;
    IrValue a = any_value(g, vector), b = any_value(g, vector);
    unsigned choice = below(g, 12);

    if (choice < 3)
        return ir_select(ir, vector ? IR_V128 : any_width(g), any_condition(g), a, b);
    if (choice == 3)
        return below(g, 3) ? ir_test(ir, any_condition(g)) : ir_get_flags(ir);
    if (vector)
        ir_fcmp(ir, IR_SIZE_32 + below(g, 2), below(g, 2), a, b);
    else if (choice == 4)
        ir_compare_if(ir, IR_OP_adds_if + below(g, 2), any_width(g), any_condition(g), a, b, below(g, 16));
    else if (choice == 5 && below(g, 2))
        ir_set_flags(ir, a);
    else if (choice < 9)
        ir_with_flags(ir, ops[below(g, G_N_ELEMENTS(ops))], any_width(g), a, b);
    else
        return ir_with_flags(ir, ops[below(g, G_N_ELEMENTS(ops))], any_width(g), a, b);
    return IR_NONE;
}

IR_LEAN static uint32_t mix(HarnessState *state, uint64_t a, uint32_t b, uint64_t c, uint64_t d)
{
    state->fields[0]++;
    return (a >> 20) + 3 * b + 5 * c + 7 * (d >> 32);
}

IR_LEAN static uint64_t tick(HarnessState *state)
{
    __asm__ volatile("xor %%ecx, %%ecx; xor %%edx, %%edx; xor %%r10d, %%r10d" ::: "rcx", "rdx", "r10", "cc");
    return state->fields[1] += UINT64_C(0x100000001);
}

static IrVector blend(G_GNUC_UNUSED HarnessState *state, IrVector a, IrVector b, IrVector c, uint32_t d)
{
    /* What a real helper may do to the registers that its caller must save. */
    __asm__ volatile("pcmpeqb %%xmm5, %%xmm5; pcmpeqb %%xmm1, %%xmm1; xor %%r10d, %%r10d" ::
                         : "xmm1", "xmm5", "r10", "cc");
    return (
        IrVector){ .u64 = { a.u64[1] + 3 * b.u64[0] + 5 * c.u64[1] + d, a.u64[0] ^ b.u64[1] >> 1 ^ c.u64[0] << 1 } };
}

static IrValue any_helper(Generator *g)
{
    static const IrHelper helpers[] = {
        IR_HELPER(mix, IR_HELPER_LEAN, IR_I32, IR_I64, IR_I32, IR_I64, IR_I64),
        IR_HELPER(blend, IR_HELPER_PURE, IR_V128, IR_V128, IR_V128, IR_V128, IR_I32),
    };
    static const IrHelper bare = IR_HELPER(tick, IR_HELPER_LEAN, IR_I64, IR_VOID);
    bool vector = below(g, 2);
    IrArguments arguments = { 0 };

    if (below(g, 4) == 0)
        return ir_helper(g->ir, &bare, arguments);
    for (unsigned i = 0; i < IR_HELPER_ARGS; i++)
        arguments.values[i] = any_value(g, helpers[vector].parameters[i] == IR_V128);
    if (below(g, 2))
        return ir_helper(g->ir, &helpers[vector], arguments);
    IrTrigger trigger = below(g, IR_IF_LEAST64 + 1);
    IrValue tested = any_value(g, trigger < IR_IF_ODD && (trigger > IR_IF_ZERO || below(g, 2)));
    IrValue usual = vector ? any_value(g, true) : ir_extend(g->ir, IR_I32, IR_SIZE_32, false, any_integer(g));
    return ir_helper_if(g->ir, trigger, tested, usual, &helpers[vector], arguments);
}

static IrValue any_move(Generator *g)
{
    IrSize size = below(g, IR_SIZE_128 + 1);
    size_t field = offsetof(HarnessState, fields) + sizeof(IrVector) * below(g, 4);

    switch (below(g, 10)) {
    case 0:
        return ir_to_vector(g->ir, any_width(g), any_integer(g));
    case 1:
        return ir_from_vector(g->ir, any_width(g), any_value(g, true));
    case 2:
        return ir_load_field(g->ir, size, field);
    case 3:
        ir_store_field(g->ir, size, field, any_value(g, size == IR_SIZE_128));
        return IR_NONE;
    case 4:
        (below(g, 2) ? ir_add_field : ir_or_field)(g->ir, IR_SIZE_32 + size % 2, field, any_integer(g));
        return IR_NONE;
    case 5:
        if (below(g, 2))
            ir_snapshot(g->ir, offsetof(HarnessState, snapshot), harness_corner_value(g->random), any_integer(g));
        else
            ir_vsnapshot(g->ir, offsetof(HarnessState, snapshot), any_integer(g));
        return IR_NONE;
    default:
        return any_value(g, below(g, 3) == 0);
    }
}

static IrEdge any_edge(Generator *g, bool backwards)
{
    unsigned current = g->ir->current_block, later = current + 1 + below(g, 3);
    IrEdge edge = { .kind = IR_TO_BLOCK, .block = backwards ? below(g, current + 1) : later };

    if (!backwards && (later >= g->block_count || below(g, 24) == 0))
        edge = below(g, 2) ? ir_to_address(0x1000 + later) : ir_to_caller(HARNESS_DONE, later);
    edge.weight = (float)below(g, 8);
    return edge;
}

static void any_branch(Generator *g)
{
    uint64_t masks[] = { UINT32_MAX, UINT64_MAX, 1ULL << below(g, 64), harness_corner_value(g->random) };

    if (below(g, 8) == 0)
        ir_spend(g->ir, offsetof(HarnessState, fields), any_integer(g), any_edge(g, false));
    else if (below(g, 2))
        ir_branch(g->ir, any_condition(g), any_edge(g, false));
    else
        ir_branch_bits(g->ir, IR_EQ + below(g, 2), any_integer(g), masks[below(g, 4)], any_edge(g, false));
}

static IrValue note(Generator *g, IrValue value)
{
    if (value)
        g->recent[ir_is_vector(g->ir, value)][below(g, MAX_RECENT)] = value;
    return value;
}

static void any_origin(Generator *g)
{
    static IrValue (*const kinds[])(Generator *) = { any_arithmetic, any_arithmetic, any_arithmetic, any_access,
                                                     any_access,     any_flags_use,  any_flags_use,  any_flags_use,
                                                     any_move,       any_helper };

    ir_begin_origin(g->ir, 0x100 + g->ir->origin_count);
    while (below(g, 4) == 0)
        note(g, any_arithmetic(g));
    IrValue value = note(g, kinds[below(g, G_N_ELEMENTS(kinds))](g));
    if (value && below(g, 6))
        ir_set(g->ir, any_variable(g, ir_is_vector(g->ir, value)), value);
    if (below(g, 12) == 0)
        any_branch(g);
}

static void any_block(Generator *g)
{
    IrRegion *ir = g->ir;

    ir_begin_block(ir, ir->block_count, (float)(1 + below(g, 40)));
    memset(g->recent, 0, sizeof g->recent);
    g->first_variable = below(g, FUEL);
    g->variable_count = 2 + below(g, 16);
    for (unsigned count = below(g, 14); count; count--)
        any_origin(g);
    ir_begin_origin(ir, 0x100 + ir->origin_count);
    if (below(g, 3) == 0) {
        IrValue fuel = ir_shr_imm(ir, IR_I64, ir_get(ir, FUEL), 1);
        ir_set(ir, FUEL, fuel);
        ir_branch_bits(ir, IR_NE, fuel, UINT64_MAX, any_edge(g, true));
    }
    if (below(g, 30) == 0)
        (below(g, 2) ? ir_jump_indirect : ir_return)(ir, any_integer(g));
    else
        ir_jump(ir, any_edge(g, false));
}

static IrVector guarded_load_vector(G_GNUC_UNUSED HarnessState *state, uint64_t address, uint32_t size)
{
    IrVector value = { 0 };
    memcpy(&value, (void *)address, 1U << size);
    return value;
}

static uint64_t guarded_load(HarnessState *state, uint64_t address, uint32_t size)
{
    return guarded_load_vector(state, address, size).u64[0];
}

static void guarded_store_vector(G_GNUC_UNUSED HarnessState *state, uint64_t address, uint32_t size, IrVector value)
{
    memcpy((void *)address, &value, 1U << size);
}

static void guarded_store(HarnessState *state, uint64_t address, uint32_t size, uint64_t value)
{
    guarded_store_vector(state, address, size, (IrVector){ .u64 = { value } });
}

static uint64_t guarded_atomic(HarnessState *state, uint64_t address, uint32_t description, uint64_t value,
                               uint64_t expected)
{
    IrSize size = description & 0xff;
    uint64_t old = guarded_load(state, address, size);
    bool matches = (old ^ expected) << (64 - (8 << size)) == 0;
    const uint64_t results[] = { value, old + value, old & value, old | value, old ^ value, matches ? value : old };

    guarded_store(state, address, size, results[description >> 8]);
    return old;
}

static const IrGuard guard = {
    offsetof(HarnessState, guard_map),
    &(IrHelper)IR_HELPER(guarded_load, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32),
    &(IrHelper)IR_HELPER(guarded_store, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I32, IR_I64),
    &(IrHelper)IR_HELPER(guarded_load_vector, IR_HELPER_FAULTS, IR_V128, IR_I64, IR_I32),
    &(IrHelper)IR_HELPER(guarded_store_vector, IR_HELPER_FAULTS, IR_VOID, IR_I64, IR_I32, IR_V128),
    &(IrHelper)IR_HELPER(guarded_atomic, IR_HELPER_FAULTS, IR_I64, IR_I64, IR_I32, IR_I64, IR_I64),
};

/* At a fault the flags are exact only if something may read them. */
static bool are_flags_live_at(const IrRegion *ir, uint64_t origin)
{
    const IrInst *inst = &ir->insts[1];

    while (ir->origins[inst->origin] != origin || !(ir_traits(inst) & IR_ACCESS))
        inst++;
    return inst->flags_live;
}

static void check_random_region(uint32_t seed, const IrGuard *with_guard)
{
    static Outcome start, expected, actual;
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    g_autofree char *label = g_strdup_printf("seed %u", seed);
    Generator g = { .random = random, .ir = harness_begin(NULL), .may_fault = seed % 4 == 0 };

    g.block_count = 1 + below(&g, 8);
    ir_begin_region(g.ir, g.ir->host, with_guard);
    while (g.ir->block_count < g.block_count)
        any_block(&g);
    harness_randomise(&start, random);
    start.registers.integer[POINTER] = (uintptr_t)harness_memory();
    start.registers.integer[FUEL] = 1 << 6;
    for (unsigned page = 0; page < 2; page++)
        harness_state()->guard_map[((uint32_t)(uintptr_t)harness_memory() >> IR_GUARD_PAGE_BITS) + page] = below(&g, 4);

    harness_interpret(g.ir, &start, &expected);
    harness_compile(g.ir, below(&g, 3));
    harness_execute(&start, &actual);
    if (expected.reason == HARNESS_FAULT && !are_flags_live_at(g.ir, expected.registers.pc))
        actual.nzcv = expected.nzcv;
    harness_expect_same(g.ir, &expected, &actual, label);
}

static void check_random_regions(const char *without, const IrGuard *with_guard, uint32_t first_seed)
{
    const char *wanted = getenv("TMEMU_TEST_REGIONS");
    uint32_t count = wanted ? strtoul(wanted, NULL, 10) : 10000 / TEST_SHORTENING;

    harness_init(without);
    for (uint32_t i = 0; i < count; i++)
        check_random_region(first_seed + i, with_guard);
}

Test(back_end, random_regions_match_the_interpreter)
{
    check_random_regions(NULL, NULL, 0);
}

Test(back_end, random_regions_match_on_the_oldest_host)
{
    check_random_regions("all", NULL, 1 << 28);
}

Test(back_end, random_guarded_regions_match_the_interpreter)
{
    check_random_regions(NULL, &guard, 2 << 28);
}
