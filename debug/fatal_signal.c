#include "debug/fatal_signal.h"

#include "debug/disassemble.h"
#include "debug/symbols.h"
#include "runtime/guest_memory.h"

#include <inttypes.h>
#include <unistd.h>

enum {
    FRAME_POINTER = 29,
    INSTRUCTION_SIZE = 4,
    REGISTERS_PER_LINE = 3,
    MOST_CALLERS = 12,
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
    else if (info->si_signo == SIGSEGV && info->si_code == SI_KERNEL)
        g_string_append(text, ": a signal frame cannot be written, or is damaged");
    else if (info->si_code <= 0 && info->si_pid == getpid())
        g_string_append(text, ", sent by itself");
    else if (info->si_code <= 0)
        g_string_append_printf(text, ", sent by process %d", info->si_pid);
    g_string_append_c(text, '\n');
}

/* Control characters in a name must not reach the terminal. */
static void append_place(GString *text, const char *label, uint64_t address)
{
    g_autofree char *place = symbols_describe_fully(address);
    g_string_append_printf(text, "  %-6s 0x%" PRIx64 "%s", label, address, place ? " in " : "");
    for (const char *c = place; c && *c; c++)
        g_string_append_c(text, g_ascii_iscntrl(*c) ? '?' : *c);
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

/* By the chain of frame records. A leaf has none, so the link register comes first. */
static void append_callers(GString *text, CpuState *cpu)
{
    uint64_t link = cpu_x(cpu)[CPU_LR], frame = cpu_x(cpu)[FRAME_POINTER], record[2];
    if (guest_memory_is_executable(link - INSTRUCTION_SIZE))
        append_place(text, "lr", link);
    for (unsigned depth = 0; depth < MOST_CALLERS && guest_read(record, frame, sizeof record); depth++) {
        if (!guest_memory_is_executable(record[1] - INSTRUCTION_SIZE))
            break;
        if (depth > 0 || record[1] != link)
            append_place(text, "caller", record[1] - INSTRUCTION_SIZE);
        frame = record[0];
    }
}

char *fatal_signal_explain(const FatalSignal *fatal)
{
    GString *text = g_string_new("");
    uint64_t pc = fatal->cpu->core.registers.pc;
    uint32_t word = 0;
    bool has_word = pc % INSTRUCTION_SIZE == 0 && guest_memory_is_executable(pc) && guest_read(&word, pc, sizeof word);
    append_cause(text, fatal, word);
    append_place(text, "pc", pc);
    if (has_word) {
        g_string_append_printf(text, "         %08x  ", word);
        disassemble_guest(text, pc, word);
        g_string_append_c(text, '\n');
    }
    append_callers(text, fatal->cpu);
    append_registers(text, fatal->cpu);
    return g_string_free(text, false);
}
