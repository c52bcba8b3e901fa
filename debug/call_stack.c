#include "debug/call_stack.h"

#include "debug/module.h"
#include "htm/transaction/lines.h"
#include "runtime/memory/guest_memory.h"

#include <dwarf.h>
#include <glib.h>
#include <stdlib.h>

enum {
    INSTRUCTION_SIZE = 4,
    ADDRESS_BITS = 48, /* Above them a return address may have a signature. */
};

/* Where a function has saved one of its caller's registers, from the canonical frame address. */
typedef struct Saved {
    bool is_saved;
    int64_t offset;
} Saved;

typedef struct FrameRule {
    unsigned base; /* The register that the canonical frame address is reckoned from. */
    int64_t offset;
    Saved fp, lr;
} FrameRule;

/* FP and LR are kept as the addresses of their values, so that only those that matter are read. */
typedef struct Walk {
    CallStack *stack;
    const HtmThread *thread;
    uint64_t pc, sp; /* SP is 0 once it is not known. */
    uint64_t fp_place, lr_place;
} Walk;

static Saved find_saved(Dwarf_Frame *frame, int number)
{
    Dwarf_Op room[3], *ops;
    size_t count;
    if (dwarf_frame_register(frame, number, room, &ops, &count) != 0 || count == 0 || count > 2 ||
        ops[0].atom != DW_OP_call_frame_cfa || (count == 2 && ops[1].atom != DW_OP_plus_uconst))
        return (Saved){ 0 };
    return (Saved){ true, count == 2 ? (int64_t)ops[1].number : 0 };
}

static bool find_rule(uint64_t pc, FrameRule *rule)
{
    Location location = module_locate(pc);
    Dwarf_Op *ops;
    size_t count;

    modules_lock();
    Dwarf_Frame *frame = module_frame(location);
    bool is_known = frame && dwarf_frame_cfa(frame, &ops, &count) == 0 && count == 1 && ops->atom == DW_OP_bregx &&
                    (ops->number == CPU_SP || ops->number == CPU_FP);
    if (is_known)
        *rule = (FrameRule){ ops->number, (int64_t)ops->number2, find_saved(frame, CPU_FP),
                             find_saved(frame, dwarf_frame_info(frame, NULL, NULL, NULL)) };
    modules_unlock();
    free(frame);
    return is_known;
}

static uint64_t as_the_thread_sees(const HtmThread *thread, uint64_t address)
{
    if (thread && thread->tx.depth > 0)
        HTM_FOR_EACH_LINE (line, &thread->tx)
            if (line->write_tag == htm_tag_of(address))
                return address + line->displacement;
    return address;
}

/* 0 if it cannot be read. */
static uint64_t read_word(Walk *walk, uint64_t address)
{
    CallStack *stack = walk->stack;
    uint64_t value;
    if (!address || address % sizeof value || stack->word_count == G_N_ELEMENTS(stack->words) ||
        !guest_read(&value, as_the_thread_sees(walk->thread, address), sizeof value))
        return 0;
    stack->words[stack->word_count].place = guest_pointer(address);
    stack->words[stack->word_count++].value = value;
    return value;
}

/* The call before the return address that is kept there, or 0. */
static uint64_t read_call(Walk *walk, uint64_t place)
{
    uint64_t call = read_word(walk, place) % (UINT64_C(1) << ADDRESS_BITS) - INSTRUCTION_SIZE;
    return call % INSTRUCTION_SIZE == 0 && guest_memory_is_executable(call) ? call : 0;
}

static uint64_t step_by_rule(Walk *walk, const FrameRule *rule)
{
    uint64_t top;
    if (rule->base == CPU_FP)
        top = read_word(walk, walk->fp_place) + rule->offset;
    else if (walk->sp)
        top = walk->sp + rule->offset;
    else if (rule->fp.is_saved)
        top = read_word(walk, walk->fp_place) - rule->fp.offset;
    else
        return 0;
    walk->sp = top;
    if (rule->fp.is_saved)
        walk->fp_place = top + rule->fp.offset;
    return read_call(walk, rule->lr.is_saved ? top + rule->lr.offset : walk->lr_place);
}

static bool in_one_function(uint64_t first, uint64_t second)
{
    const Symbol *symbol = module_symbol(module_locate(first));
    return symbol && symbol == module_symbol(module_locate(second));
}

/* The innermost function may have made no record, and then LR alone knows its caller. */
static uint64_t step_by_record(Walk *walk)
{
    uint64_t record = read_word(walk, walk->fp_place);
    uint64_t call = record ? read_call(walk, record + sizeof record) : 0, latest = read_call(walk, walk->lr_place);
    walk->sp = 0;
    if (latest && latest != call && !in_one_function(latest, walk->pc))
        return latest;
    walk->fp_place = record;
    return call;
}

void call_stack_walk(CallStack *stack, uint64_t pc, uint64_t sp, const uint64_t *fp, const uint64_t *lr,
                     const HtmThread *thread)
{
    Walk walk = { stack, thread, pc, sp, (uintptr_t)fp, (uintptr_t)lr };
    FrameRule rule;

    stack->depth = stack->word_count = 0;
    do {
        stack->addresses[stack->depth++] = walk.pc;
        walk.pc = find_rule(walk.pc, &rule) ? step_by_rule(&walk, &rule) : step_by_record(&walk);
        walk.lr_place = 0;
    } while (walk.pc && stack->depth < CALL_STACK_DEPTH);
}

void call_stack_of(CallStack *stack, const CpuState *cpu)
{
    const uint64_t *x = cpu->core.registers.integer;
    call_stack_walk(stack, cpu->core.registers.pc, x[CPU_SP], &x[CPU_FP], &x[CPU_LR], &cpu->htm);
}
