/*
 * Invariant: whatever depends on an open load is a step in the ring, whose `loads` name that load; and a variable that
 * holds such a step's value names the step in `holders`.
 * Tested by tests/guests/htm/litmus.c.
 */
#include "frontend/memory/late_loads.h"

#include <glib.h>

#define FIELD(member) offsetof(CpuState, late.member)

#define FOR_EACH_VARIABLE(variable, set) \
    for (uint64_t left_ = (set), variable; left_ && ((variable) = __builtin_ctzll(left_), true); left_ &= left_ - 1)

enum {
    NO_VARIABLE = IR_VARIABLES
};

/* What a helper needs to know of an operation, as one argument. */
typedef union Recipe {
    struct {
        uint16_t op;
        uint8_t type;
        uint8_t variables[2]; /* Those of its operands, or NO_VARIABLE for a constant. */
    };
    uint64_t bits;
} Recipe;

_Static_assert(IR_VARIABLES <= 64, "a set of variables fits in a word");

/* ---- The ring ---- */

/* NULL for none, and for a step that has left the ring. */
static LateStep *find_step(LateLoads *late, LateStepNumber number)
{
    return number && late->count - number < LATE_STEPS ? &late->steps[number % LATE_STEPS] : NULL;
}

static HtmLoadSet loads_in(CpuState *cpu, uint64_t variables)
{
    HtmLoadSet loads = 0;

    FOR_EACH_VARIABLE (variable, variables) {
        const LateStep *step = find_step(&cpu->late, cpu->late.holders[variable]);
        loads |= step ? step->loads : 0;
    }
    return loads & cpu->htm.views.open;
}

/* The step that it replaces cannot be made again, so that one's loads close. */
static LateStepNumber add_step(CpuState *cpu, LateStep step)
{
    LateLoads *late = &cpu->late;
    LateStep *place = &late->steps[++late->count % LATE_STEPS];

    htm_weak_close(&cpu->htm, place->loads | (late->count ? 0 : step.loads));
    *place = step;
    return late->count;
}

static HtmBytes extend(const LateStep *step, HtmBytes loaded)
{
    return step->op == IR_OP_nop ? loaded : ir_eval(step->op, step->type, loaded, 0);
}

/* ---- What translated code calls ---- */

static HtmBytes load_openly(CpuState *cpu, uint64_t extension)
{
    Recipe recipe = { .bits = extension };
    LateStep step = { .kind = LATE_LOAD, .op = recipe.op, .type = recipe.type };
    HtmBytes value = htm_weak_load_openly(&cpu->htm, &cpu->access, &step.loads);

    cpu->late.loaded = 0;
    if (!step.loads)
        return value;
    /* Its bit may have been that of an earlier load. */
    for (unsigned i = 0; i < LATE_STEPS; i++)
        cpu->late.steps[i].loads &= ~step.loads;
    step.value = extend(&step, value);
    cpu->late.loaded = add_step(cpu, step);
    return value;
}

static uint64_t load_integer(CpuState *cpu, uint64_t extension)
{
    return load_openly(cpu, extension);
}

static IrVector load_vector(CpuState *cpu, uint64_t extension)
{
    HtmBytes value = load_openly(cpu, extension);
    return (IrVector){ .u64 = { value, value >> 64 } };
}

static void store_copy(CpuState *cpu, uint32_t variable, HtmBytes value)
{
    HtmLoadSet loads = cpu->late.holders[variable] ? loads_in(cpu, UINT64_C(1) << variable) : 0;

    if (!loads) {
        htm_weak_store(&cpu->htm, &cpu->access, value);
        return;
    }
    add_step(cpu, (LateStep){ .kind = LATE_COPY,
                              .value = value,
                              .copy = htm_weak_store_copy(&cpu->htm, &cpu->access, value, loads),
                              .inputs = { cpu->late.holders[variable] },
                              .loads = loads });
}

static void store_integer(CpuState *cpu, uint32_t variable, uint64_t value)
{
    store_copy(cpu, variable, value);
}

static void store_vector(CpuState *cpu, uint32_t variable, IrVector value)
{
    store_copy(cpu, variable, (HtmBytes)value.u64[1] << 64 | value.u64[0]);
}

static void use(CpuState *cpu, uint64_t variables)
{
    htm_weak_close(&cpu->htm, loads_in(cpu, variables));
    FOR_EACH_VARIABLE (variable, variables)
        cpu->late.holders[variable] = 0;
}

/* `read` may hold more than the operands, since a dependency that has been folded away is still one. */
static uint32_t compute(CpuState *cpu, uint64_t operation, uint64_t read, uint64_t a, uint64_t b)
{
    Recipe recipe = { .bits = operation };
    LateStep step = { .kind = LATE_COMPUTATION,
                      .value = ir_eval(recipe.op, recipe.type, a, b),
                      .operands = { a, b },
                      .loads = loads_in(cpu, read),
                      .type = recipe.type,
                      .op = recipe.op };

    if (!step.loads) {
        use(cpu, read);
        return 0;
    }
    for (unsigned i = 0; i < G_N_ELEMENTS(step.inputs); i++)
        step.inputs[i] = recipe.variables[i] == NO_VARIABLE ? 0 : cpu->late.holders[recipe.variables[i]];
    return add_step(cpu, step);
}

/* ---- Loading again ---- */

static bool can_repeat_copies(const LateLoads *late, HtmLoadSet load)
{
    for (const LateStep *step = late->steps; step < &late->steps[LATE_STEPS]; step++)
        if (step->kind == LATE_COPY && step->loads & load && !htm_weak_can_copy_again(&step->copy))
            return false;
    return true;
}

static HtmBytes repeat(CpuState *cpu, LateStep *step, const HtmOpenLoad *load)
{
    if (step->kind == LATE_LOAD)
        return extend(step, load->value);
    for (unsigned i = 0; step->kind == LATE_COMPUTATION && i < G_N_ELEMENTS(step->inputs); i++) {
        const LateStep *input = find_step(&cpu->late, step->inputs[i]);
        step->operands[i] = input ? (uint64_t)input->value : step->operands[i];
    }
    if (step->kind == LATE_COMPUTATION)
        return ir_eval(step->op, step->type, step->operands[0], step->operands[1]);
    HtmBytes value = find_step(&cpu->late, step->inputs[0])->value;
    htm_weak_copy_again(&cpu->htm, &step->copy, value, load->time);
    return value;
}

/* A register that a debugger has changed keeps its value. */
static void update_holders(CpuState *cpu, LateStepNumber number, HtmBytes old, HtmBytes value, HtmTime time)
{
    IrRegisters *registers = &cpu->core.registers;

    for (unsigned variable = 0; variable < IR_VARIABLES; variable++) {
        bool is_vector = variable >= IR_FIRST_VECTOR;
        void *home = is_vector ? (void *)&registers->vector[variable - IR_FIRST_VECTOR] : &registers->integer[variable];
        size_t size = is_vector ? sizeof(IrVector) : sizeof(uint64_t);

        if (cpu->late.holders[variable] == number && memcmp(home, &old, size) == 0) {
            memcpy(home, &value, size);
            cpu->views[variable] = MAX(cpu->views[variable], time);
        }
    }
}

void late_loads_finish(CpuState *cpu)
{
    LateLoads *late = &cpu->late;

    for (unsigned index = 0; index < HTM_OPEN_LOADS && cpu->htm.engine == HTM_NO_ENGINE; index++) {
        HtmLoadSet bit = 1U << index;
        const HtmOpenLoad *load = can_repeat_copies(late, bit) ? htm_weak_load_again(&cpu->htm, index) : NULL;

        for (unsigned age = LATE_STEPS; load && age-- > 0;) {
            LateStep *step = find_step(late, late->count - age);
            if (!step || !(step->loads & bit))
                continue;
            HtmBytes old = step->value;
            step->value = repeat(cpu, step, load);
            update_holders(cpu, late->count - age, old, step->value, load->time);
        }
    }
}

/* ---- Translation ---- */

static size_t holder_of(unsigned variable)
{
    return FIELD(holders) + variable * sizeof(LateStepNumber);
}

/* Yields zero if none of the variables holds a step's value. */
static IrValue any_holder(IrRegion *ir, uint64_t variables)
{
    IrValue any = ir_const(ir, 0);

    FOR_EACH_VARIABLE (variable, variables)
        any = ir_or(ir, IR_I32, any, ir_load_field(ir, IR_SIZE_32, holder_of(variable)));
    return any;
}

IrValue late_loads_emit_load(Translator *t, const MemoryAccess *access, IrType type, bool is_signed)
{
    static const IrHelper integer = IR_HELPER(load_integer, IR_HELPER_FAULTS, IR_I64, IR_I64);
    static const IrHelper vector = IR_HELPER(load_vector, IR_HELPER_FAULTS, IR_V128, IR_I64);
    static const IrOp extensions[] = { IR_OP_sext8, IR_OP_sext16, IR_OP_sext32 };
    IrRegion *ir = t->ir;
    LateInstruction *late = &t->dependencies.late;
    bool extends = is_signed && type != IR_V128 && access->size < IR_SIZE_64;
    Recipe recipe = { .bits = 0 };

    recipe.op = extends ? extensions[access->size] : IR_OP_nop;
    recipe.type = type;
    IrValue value = ir_helper(ir, type == IR_V128 ? &vector : &integer, IR_ARGUMENTS(ir_const(ir, recipe.bits)));
    if (extends)
        value = ir_extend(ir, type, access->size, true, value);
    late->loads[late->load_count].value = value;
    late->loads[late->load_count++].step = ir_load_field(ir, IR_SIZE_32, FIELD(loaded));
    return value;
}

/* By whether the value is a vector. */
static const IrHelper stores[] = {
    IR_HELPER(store_integer, IR_HELPER_FAULTS, IR_VOID, IR_I32, IR_I64),
    IR_HELPER(store_vector, IR_HELPER_FAULTS, IR_VOID, IR_I32, IR_V128),
};

void late_loads_emit_store(Translator *t, unsigned variable, IrValue value)
{
    ir_helper(t->ir, &stores[variable >= IR_FIRST_VECTOR], IR_ARGUMENTS(ir_const(t->ir, variable), value));
    t->dependencies.late.copied |= UINT64_C(1) << variable;
}

void late_loads_emit_use(Translator *t, uint64_t variables)
{
    static const IrHelper helper = IR_HELPER(use, 0, IR_VOID, IR_I64);

    if (variables)
        ir_helper_if(t->ir, IR_IF_NONZERO, any_holder(t->ir, variables), IR_NONE, &helper,
                     IR_ARGUMENTS(ir_const(t->ir, variables)));
}

static void close_step(CpuState *cpu, uint32_t number)
{
    const LateStep *step = find_step(&cpu->late, number);

    htm_weak_close(&cpu->htm, step ? step->loads : 0);
}

static bool is_leaf(const IrRegion *ir, IrValue value)
{
    return value == IR_NONE || ir->insts[value].op == IR_OP_get || ir->insts[value].op == IR_OP_const;
}

/* Yields the new step, or returns IR_NONE unless the value is at most one operation on registers and constants. */
static IrValue emit_computation(IrRegion *ir, IrValue value, uint64_t read)
{
    static const IrHelper helper = IR_HELPER(compute, 0, IR_I32, IR_I64, IR_I64, IR_I64, IR_I64);
    IrInst inst = is_leaf(ir, value) ? (IrInst){ .op = IR_OP_or, .type = IR_I64, .args = { value } } : ir->insts[value];
    Recipe recipe = { .bits = 0 };

    if (inst.op >= IR_OP_nop || !is_leaf(ir, inst.args[0]) || !is_leaf(ir, inst.args[1]))
        return IR_NONE;
    recipe.op = inst.op;
    recipe.type = inst.type;
    for (unsigned i = 0; i < G_N_ELEMENTS(recipe.variables); i++) {
        inst.args[i] = inst.args[i] == IR_NONE ? ir_const(ir, 0) : inst.args[i];
        recipe.variables[i] = ir->insts[inst.args[i]].op == IR_OP_get ? ir->insts[inst.args[i]].aux : NO_VARIABLE;
    }
    IrValue any = any_holder(ir, read);
    return ir_helper_if(ir, IR_IF_NONZERO, any, any, &helper,
                        IR_ARGUMENTS(ir_const(ir, recipe.bits), ir_const(ir, read), inst.args[0], inst.args[1]));
}

/* The value that the instruction has last set the variable to. */
static IrValue value_set(const Translator *t, unsigned variable)
{
    for (IrValue i = t->ir->inst_count; i-- > t->dependencies.late.first;)
        if (t->ir->insts[i].op == IR_OP_set && t->ir->insts[i].aux == variable)
            return t->ir->insts[i].args[0];
    return IR_NONE;
}

/* The variables whose values the instruction has given to anything but a store's helper. */
static uint64_t find_computed_with(const Translator *t)
{
    const IrInst *insts = t->ir->insts;
    uint64_t variables = 0;

    for (unsigned i = t->dependencies.late.first; i < t->ir->inst_count; i++) {
        bool is_copy = insts[i].op == IR_OP_helper && (insts[i].helper == &stores[0] || insts[i].helper == &stores[1]);
        for (unsigned arg = 0; arg < IR_MAX_ARGS && !is_copy; arg++)
            if (insts[i].args[arg] != IR_NONE && insts[insts[i].args[arg]].op == IR_OP_get)
                variables |= UINT64_C(1) << insts[insts[i].args[arg]].aux;
    }
    return variables;
}

void late_loads_end_instruction(Translator *t, Flow flow)
{
    static const IrHelper closes = IR_HELPER(close_step, 0, IR_VOID, IR_I32);
    const Dependencies *d = &t->dependencies;
    LateInstruction late = d->late;
    uint64_t read = d->read, written = d->written;
    IrRegion *ir = t->ir;
    /* It reads only general registers, and writes one and nothing else. */
    bool is_simple = flow == FLOW_CONTINUE && !d->has_accessed && read && d->read == (uint32_t)d->read &&
                     d->written == (uint32_t)d->written && __builtin_popcountll(written) == 1;
    IrValue result = is_simple ? value_set(t, __builtin_ctzll(written)) : IR_NONE;
    IrValue computed = result == IR_NONE ? IR_NONE : emit_computation(ir, result, read);

    if (computed == IR_NONE)
        late_loads_emit_use(t, read & ~(uint64_t)d->controlling & ~(late.copied & ~find_computed_with(t)));
    FOR_EACH_VARIABLE (variable, written) {
        IrValue step = computed, value = late.load_count ? value_set(t, variable) : IR_NONE;
        for (unsigned i = 0; i < late.load_count; i++) {
            if (value != IR_NONE && late.loads[i].value == value) {
                step = late.loads[i].step;
                late.loads[i].value = IR_NONE;
            }
        }
        ir_store_field(ir, IR_SIZE_32, holder_of(variable), step == IR_NONE ? ir_const(ir, 0) : step);
    }
    /* The value of any other load has gone where it cannot be followed. */
    for (unsigned i = 0; i < late.load_count; i++)
        if (late.loads[i].value != IR_NONE)
            ir_helper_if(ir, IR_IF_NONZERO, late.loads[i].step, IR_NONE, &closes, IR_ARGUMENTS(late.loads[i].step));
}
