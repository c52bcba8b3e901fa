#include "tests/tcg-lite/harness.h"

#include "tcg-lite/inspect.h"
#include "tcg-lite/interpret.h"
#include "tcg-lite/optimise.h"
#include "tcg-lite/x86/compile.h"
#include "tcg-lite/x86/execute.h"
#include "tcg-lite/x86/features.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/mman.h>

static HarnessState state;
static IrRegion region;
static uint8_t *memory;
static X86Code *code;
static X86ReturnStack return_stack;
static X86Compiled compiled;
static volatile bool interpreting;

/* AddressSanitizer must be told of frames that are abandoned. */
void forget_frames(void) __asm__("__asan_handle_no_return") __attribute__((weak));

static void on_fault(G_GNUC_UNUSED int number, G_GNUC_UNUSED siginfo_t *info, void *context)
{
    if (forget_frames)
        forget_frames();
    if (interpreting)
        x86_abandon_context(&state.core, HARNESS_FAULT, context);
    else if (!x86_leave_at_fault(code, &state.core, HARNESS_FAULT, context))
        abort();
}

void harness_init(const char *without)
{
    static uint8_t signal_stack[1 << 16];
    uint8_t favourites[IR_VARIABLES];
    IrHostFeatures host;

    cr_assert(x86_detect_features(without, &host));
    for (unsigned i = 0; i < IR_VARIABLES; i++)
        favourites[i] = i;
    if (code) {
        x86_code_free(code);
    } else {
        memory = mmap(NULL, 2 * HARNESS_MEMORY, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        cr_assert(mprotect(memory, HARNESS_MEMORY, PROT_READ | PROT_WRITE) == 0);
        cr_assert(x86_return_stack_init(&return_stack));
    }
    code = x86_code_new(16 * X86_MIN_CODE_SIZE, host, favourites, IR_VARIABLES);
    cr_assert(code);
    sigaltstack(&(stack_t){ .ss_sp = signal_stack, .ss_size = sizeof signal_stack }, NULL);
    sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK }, NULL);
}

HarnessState *harness_state(void)
{
    return &state;
}

uint8_t *harness_memory(void)
{
    return memory;
}

IrRegion *harness_begin(const IrGuard *guard)
{
    ir_begin_region(&region, code->host, guard);
    ir_begin_block(&region, 0, 1);
    ir_begin_origin(&region, 0);
    return &region;
}

void harness_end(IrRegion *ir)
{
    ir_jump(ir, ir_to_caller(HARNESS_DONE, 0));
}

uint64_t harness_corner_value(GRand *random)
{
    uint64_t bits = (uint64_t)g_rand_int(random) << 32 | g_rand_int(random);
    uint64_t power = 1ULL << ((8 << g_rand_int_range(random, 0, 4)) - 1);

    switch (g_rand_int_range(random, 0, 8)) {
    case 0:
        return g_rand_int_range(random, -2, 3);
    case 1:
        return power + g_rand_int_range(random, -1, 2);
    case 2:
        return 2 * power - g_rand_int_range(random, 0, 2);
    case 3:
        return bits >> g_rand_int_range(random, 0, 64);
    case 4:
        return 0 - (bits >> g_rand_int_range(random, 0, 64));
    case 5:
        return 1ULL << g_rand_int_range(random, 0, 64);
    default:
        return bits;
    }
}

void harness_randomise(Outcome *start, GRand *random)
{
    *start = (Outcome){ .nzcv = g_rand_int_range(random, 0, 16) };
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        start->registers.integer[i] = harness_corner_value(random);
        start->registers.vector[i] =
            (IrVector){ .u64 = { harness_corner_value(random), harness_corner_value(random) } };
    }
    uint32_t seed = g_rand_int(random);
    for (unsigned i = 0; i < HARNESS_MEMORY; i++)
        start->memory[i] = (seed = seed * 1664525 + 1013904223) >> 24;
}

static void load(const Outcome *start)
{
    state.core.registers = start->registers;
    state.core.registers.flags = ir_flags_from_value(start->nzcv);
    state.snapshot = (IrRegisters){ 0 };
    memcpy(state.fields, start->fields, sizeof state.fields);
    memcpy(memory, start->memory, HARNESS_MEMORY);
}

static void record(unsigned reason, Outcome *outcome)
{
    outcome->reason = reason == IR_LEAVE_UNLINKED ? IR_LEAVE_LOOKUP : reason;
    outcome->registers = state.core.registers;
    outcome->snapshot = state.snapshot;
    outcome->nzcv = ir_flags_value(&state.core.registers.flags);
    memcpy(outcome->fields, state.fields, sizeof state.fields);
    memcpy(outcome->memory, memory, HARNESS_MEMORY);
}

static char *describe(const IrRegion *ir)
{
    GString *text = g_string_new(NULL);
    ir_print(ir, text);
    return g_string_free(text, false);
}

static void verify(const IrRegion *ir)
{
    g_autofree char *fault = ir_verify(ir);
    if (fault)
        cr_assert_fail("%s\n%s", fault, describe(ir));
}

static unsigned interpret(IrState *running, const void *ir)
{
    return ir_interpret(running, ir);
}

void harness_interpret(const IrRegion *ir, const Outcome *start, Outcome *outcome)
{
    verify(ir);
    load(start);
    interpreting = true;
    record(x86_run_function(code, &state.core, interpret, ir), outcome);
    interpreting = false;
}

void harness_compile(IrRegion *ir, bool plan_registers)
{
    ir_optimise(ir);
    verify(ir);
    if (x86_compile(code, ir, &(X86Request){ .optimise = plan_registers }, &compiled))
        return;
    x86_code_reset(code);
    if (!x86_compile(code, ir, &(X86Request){ .optimise = plan_registers }, &compiled))
        cr_assert_fail("the region does not fit");
}

void harness_execute(const Outcome *start, Outcome *outcome)
{
    load(start);
    x86_return_stack_reset(&return_stack, code, &state.core);
    record(x86_run(code, &state.core, compiled.code), outcome);
}

static void compare(GString *differences, const char *name, unsigned number, uint64_t expected, uint64_t actual)
{
    if (expected != actual)
        g_string_append_printf(differences, "%s %u is %#" PRIx64 ", not %#" PRIx64 "\n", name, number, actual,
                               expected);
}

void harness_expect_same(const IrRegion *ir, const Outcome *expected, const Outcome *actual, const char *label)
{
    g_autoptr(GString) differences = g_string_new(NULL);

    compare(differences, "reason", 0, expected->reason, actual->reason);
    compare(differences, "pc", 0, expected->registers.pc, actual->registers.pc);
    compare(differences, "flags", 0, expected->nzcv, actual->nzcv);
    compare(differences, "snapshot's flags", 0, ir_flags_value(&expected->snapshot.flags),
            ir_flags_value(&actual->snapshot.flags));
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        compare(differences, "snapshot's x", i, expected->snapshot.integer[i], actual->snapshot.integer[i]);
        for (unsigned half = 0; half < 2; half++)
            compare(differences, "snapshot's v", i, expected->snapshot.vector[i].u64[half],
                    actual->snapshot.vector[i].u64[half]);
        compare(differences, "x", i, expected->registers.integer[i], actual->registers.integer[i]);
        compare(differences, "low half of v", i, expected->registers.vector[i].u64[0],
                actual->registers.vector[i].u64[0]);
        compare(differences, "high half of v", i, expected->registers.vector[i].u64[1],
                actual->registers.vector[i].u64[1]);
    }
    for (unsigned i = 0; i < sizeof expected->fields; i++)
        compare(differences, "field byte", i, expected->fields[i], actual->fields[i]);
    for (unsigned i = memcmp(expected->memory, actual->memory, HARNESS_MEMORY) ? 0 : HARNESS_MEMORY; i < HARNESS_MEMORY;
         i++)
        compare(differences, "memory byte", i, expected->memory[i], actual->memory[i]);
    if (differences->len)
        cr_assert_fail("%s:\n%s%s", label, differences->str, describe(ir));
}
