/* What arm64 Linux says of a fault: si_code, si_addr, and the syndrome in the frame. */
#include "frontend/decode/decode.h"
#include "syscalls/loader/initial_stack.h"
#include "syscalls/process/process.h"

/* Fields of ESR_EL1, which a frame shows for a fault. */
enum {
    SYNDROME_CLASS_SHIFT = 26,
    SYNDROME_32_BIT_INSTRUCTION = 1 << 25,
    SYNDROME_WRITE = 1 << 6,
    SYNDROME_CACHE_MAINTENANCE = 1 << 8,
    CLASS_INSTRUCTION_ABORT = 0x20,
    CLASS_PC_ALIGNMENT = 0x22,
    CLASS_DATA_ABORT = 0x24,
    STATUS_TRANSLATION_FAULT = 0x07,
    STATUS_PERMISSION_FAULT = 0x0f,
    STATUS_ALIGNMENT_FAULT = 0x21,
};

enum {
    TAG_SHIFT = 56
};

static siginfo_t fault_info(int number, int code, uint64_t address)
{
    siginfo_t info;
    memset(&info, 0, sizeof info);
    info.si_signo = number;
    info.si_code = code;
    info.si_addr = GSIZE_TO_POINTER(address);
    return info;
}

/* An address with bit 55 set is the kernel's, and has no tag. */
static bool is_kernels(uint64_t address)
{
    return address >> (TAG_SHIFT - 1) & 1;
}

static uint64_t hide_tag(uint64_t address)
{
    return is_kernels(address) ? address : untagged(address);
}

void signal_hide_tag(siginfo_t *info)
{
    if (SIGNAL_BIT(info->si_signo) & RUNTIME_SIGNALS && info->si_code > 0 && info->si_code < SI_KERNEL)
        info->si_addr = GSIZE_TO_POINTER(hide_tag((uintptr_t)info->si_addr));
}

static void note_fault(ThreadSignals *signals, uint64_t address, uint64_t class, unsigned detail)
{
    signals->fault_address = hide_tag(address);
    signals->fault_syndrome = class << SYNDROME_CLASS_SHIFT | SYNDROME_32_BIT_INSTRUCTION | detail;
}

/* The record decides the code, since to the guest neither tmemu's own memory nor the stack's room to grow is mapped. */
static siginfo_t abort_info(ThreadSignals *signals, int number, uint64_t address, unsigned class, unsigned detail)
{
    GuestMapping mapping;
    uint64_t place = hide_tag(address);
    bool is_forbidden =
        number == SIGSEGV && guest_memory_next(place, &mapping) && mapping.start <= place && !stack_has_no_page(place);
    /* A page without any permission has no valid entry in the page tables. */
    bool has_entry = is_forbidden && mapping.flags & MAPPING_PROTECTION;

    note_fault(signals, address, class, detail | (has_entry ? STATUS_PERMISSION_FAULT : STATUS_TRANSLATION_FAULT));
    if (number == SIGBUS)
        return fault_info(SIGBUS, BUS_ADRERR, address);
    return fault_info(SIGSEGV, is_forbidden ? SEGV_ACCERR : SEGV_MAPERR, address);
}

/* The host never sees a tag. It came from the base register, or else from the index. */
static uint64_t with_tag(CpuState *cpu, uint32_t word, uint64_t address)
{
    const DecodeRow *row = decode_find(word);

    if (!row || !(row->traits & DECODE_MEMORY) || is_kernels(address))
        return address;
    uint64_t sum = cpu_x(cpu)[decode_rn(word)];
    if (decode_find_field(row, "rm") && host_address(untagged(cpu->last_address)) == host_address(untagged(address)))
        sum = cpu->last_address;
    return address | sum >> TAG_SHIFT << TAG_SHIFT;
}

static siginfo_t describe_access(GuestThread *thread, const Stop *stop, bool *is_write)
{
    CpuState *cpu = thread->cpu;
    uint32_t word = 0;

    guest_read(&word, cpu->core.registers.pc, sizeof word);
    unsigned traits = decode_traits(word);
    /* An atomic instruction counts as a read if a read would have faulted too. */
    bool is_readable =
        stop->kind == STOP_FAULT && stop->signal == SIGSEGV && guest_memory_has(hide_tag(stop->address), 1, PROT_READ);
    *is_write = traits & DECODE_STORE && (!(traits & DECODE_LOAD) || is_readable);

    unsigned detail = *is_write ? SYNDROME_WRITE : 0;
    uint64_t address = with_tag(cpu, word, stop->address);
    if (traits & DECODE_CACHE) {
        address = decode_rd(word) == CPU_SP ? 0 : cpu_x(cpu)[decode_rd(word)];
        detail |= *is_write ? 0 : SYNDROME_CACHE_MAINTENANCE | SYNDROME_WRITE;
    }
    if (stop->kind == STOP_FAULT)
        return abort_info(&thread->signals, stop->signal, address, CLASS_DATA_ABORT, detail);
    note_fault(&thread->signals, address, CLASS_DATA_ABORT, detail | STATUS_ALIGNMENT_FAULT);
    return fault_info(SIGBUS, BUS_ADRALN, address);
}

void signal_describe_fault(GuestThread *thread, const Stop *stop, siginfo_t *info, bool *is_write)
{
    ThreadSignals *signals = &thread->signals;
    uint64_t pc = thread->cpu->core.registers.pc;

    *is_write = false;
    if (stop->kind == STOP_MISALIGNED && pc % sizeof(uint32_t)) {
        note_fault(signals, 0, CLASS_PC_ALIGNMENT, 0);
        *info = fault_info(SIGBUS, BUS_ADRALN, pc);
    } else if (stop->kind == STOP_FAULT || stop->kind == STOP_MISALIGNED) {
        *info = describe_access(thread, stop, is_write);
    } else if (stop->kind == STOP_FETCH_FAULT) {
        *info = abort_info(signals, guest_memory_is_executable(pc) ? SIGBUS : SIGSEGV, pc, CLASS_INSTRUCTION_ABORT, 0);
    } else if (stop->kind == STOP_BREAKPOINT) {
        *info = fault_info(SIGTRAP, TRAP_BRKPT, pc);
    } else {
        signals->fault_address = signals->fault_syndrome = 0;
        *info = fault_info(SIGILL, ILL_ILLOPC, pc);
    }
}

/* Linux gives SEGV_ACCERR if any mapping ends above the stack pointer, whether or not it holds that. */
siginfo_t signal_describe_bad_frame(GuestThread *thread)
{
    uint64_t sp = cpu_x(thread->cpu)[CPU_SP];
    GuestMapping next;

    thread->signals.fault_address = thread->signals.fault_syndrome = 0;
    return fault_info(SIGSEGV, guest_memory_next(hide_tag(sp), &next) ? SEGV_ACCERR : SEGV_MAPERR, sp);
}
