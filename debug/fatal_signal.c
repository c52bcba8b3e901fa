#include "debug/fatal_signal.h"

#include "debug/call_stack.h"
#include "debug/disassemble.h"
#include "debug/symbols.h"
#include "runtime/memory/guest_memory.h"

#include <inttypes.h>
#include <unistd.h>

enum {
    INSTRUCTION_SIZE = 4,
    REGISTERS_PER_LINE = 3,
    STACK_REACH = 64 << 10, /* How far from SP a function's own frame may lie. */
};

static void append_access_fault(GString *text, const FatalSignal *fatal)
{
    uint64_t address = (uintptr_t)fatal->info->si_addr, sp = cpu_x(fatal->cpu)[CPU_SP];
    bool is_fetch = address == fatal->cpu->core.registers.pc && !fatal->is_write;
    const char *access = is_fetch ? "jump to" : fatal->is_write ? "write to" : "read of";
    const char *trouble = is_fetch ? "is not executable" : fatal->is_write ? "is not writable" : "is not readable";
    if (fatal->info->si_signo == SIGBUS && fatal->info->si_code == BUS_ADRALN) {
        g_string_append_printf(text, ": misaligned %s 0x%" PRIx64, is_fetch ? access : "access to", address);
        return;
    }
    if (fatal->info->si_signo == SIGBUS)
        trouble = "lies beyond the end of its file";
    else if (fatal->info->si_code == SEGV_MAPERR)
        trouble = "is not mapped";
    g_string_append_printf(text, ": %s 0x%" PRIx64 ", which %s", access, address, trouble);
    if (!is_fetch && address - sp + STACK_REACH < (uint64_t)2 * STACK_REACH && !guest_memory_is_writable(address))
        g_string_append(text, " (stack overflow?)");
}

static void append_cause(GString *text, const FatalSignal *fatal, uint32_t word)
{
    const siginfo_t *info = fatal->info;
    g_string_append_printf(text, "tmemu: guest killed by %s", linux_signal_name(info->si_signo));
    if (fatal->is_fault && info->si_signo == SIGILL)
        g_string_append_printf(text, ": undefined instruction 0x%08x at %p", word, info->si_addr);
    else if (fatal->is_fault && info->si_signo == SIGTRAP)
        g_string_append(text, ": breakpoint");
    else if (fatal->is_fault)
        append_access_fault(text, fatal);
    else if (fatal->is_bad_frame)
        g_string_append(text, ": a signal frame cannot be written, or is damaged");
    else if (info->si_code <= 0 && info->si_pid == getpid())
        g_string_append(text, ", sent by itself");
    else if (info->si_code <= 0)
        g_string_append_printf(text, ", sent by process %d", info->si_pid);
    g_string_append_c(text, '\n');
}

static void append_registers(GString *text, const CpuState *cpu)
{
    const IrRegisters *registers = &cpu->core.registers;
    for (unsigned i = 0; i < IR_CLASS_VARIABLES; i++) {
        if (i == CPU_SP)
            g_string_append(text, "  sp ");
        else
            g_string_append_printf(text, "  x%-2u", i);
        g_string_append_printf(text, " %016" PRIx64 "%s", registers->integer[i],
                               (i + 1) % REGISTERS_PER_LINE ? "" : "\n");
    }
    unsigned flags = ir_flags_value(&registers->flags);
    g_string_append_printf(text, "  flags %c%c%c%c\n", flags & IR_FLAG_N ? 'N' : '-', flags & IR_FLAG_Z ? 'Z' : '-',
                           flags & IR_FLAG_C ? 'C' : '-', flags & IR_FLAG_V ? 'V' : '-');
}

/* To the guest it is just an undefined instruction. */
static bool is_stray_commit(const FatalSignal *fatal, uint32_t word)
{
    return fatal->is_fault && fatal->info->si_signo == SIGILL && word_is_tcommit(fatal->cpu->model, word);
}

char *fatal_signal_explain(const FatalSignal *fatal)
{
    GString *text = g_string_new("");
    uint64_t pc = fatal->cpu->core.registers.pc;
    uint32_t word = 0;
    bool has_word = pc % INSTRUCTION_SIZE == 0 && guest_memory_is_executable(pc) && guest_read(&word, pc, sizeof word);
    append_cause(text, fatal, word);
    if (is_stray_commit(fatal, word))
        g_string_append(text, "  This is a TCOMMIT outside a transaction. Usually an elided lock was unlocked\n"
                              "  twice, or without being locked: it read as free, so the unlock committed.\n");
    g_string_append_printf(text, "  pc 0x%" PRIx64, pc);
    if (has_word) {
        g_string_append_printf(text, ":  %08x  ", word);
        disassemble_guest(text, pc, word);
    }
    g_string_append_c(text, '\n');
    CallStack stack;
    call_stack_of(&stack, fatal->cpu);
    symbols_append_stack(text, "  ", stack.addresses, stack.depth);
    append_registers(text, fatal->cpu);
    return g_string_free(text, false);
}
