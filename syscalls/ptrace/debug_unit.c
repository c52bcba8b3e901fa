#include "syscalls/ptrace/debug_unit.h"

#include "frontend/instrument/traps.h"
#include "runtime/runtime.h"
#include "syscalls/process/thread.h"

/* The state in each CPU. It is zero outside debug_unit_run(). */
typedef struct Armed {
    CpuTraps traps;
    GuestThread *thread;
    bool has_trapped;
    uint64_t touched; /* The watched address that the instruction is about to access, or 0. */
} Armed;

static Traps traps;

static Armed *armed_in(const CpuState *cpu)
{
    return observer_state(&traps.instructions, cpu);
}

static bool is_enabled(const DebugSlot *slot)
{
    return slot->control & SLOT_ENABLED;
}

static bool has_breakpoint(const DebugSlots *slots, uint64_t pc)
{
    for (unsigned i = 0; i < DEBUG_SLOT_COUNT; i++)
        if (is_enabled(&slots->breakpoints[i]) && slots->breakpoints[i].address == pc)
            return true;
    return false;
}

static bool has_any(const DebugSlot slots[DEBUG_SLOT_COUNT])
{
    for (unsigned i = 0; i < DEBUG_SLOT_COUNT; i++)
        if (is_enabled(&slots[i]))
            return true;
    return false;
}

/* ---- In translated code ---- */

static uint32_t is_watched(CpuState *cpu, uint64_t address, uint32_t size, uint32_t kind)
{
    Armed *armed = armed_in(cpu);
    uint32_t wanted = (kind != ACCESS_WRITE ? SLOT_LOADS : 0) | (kind != ACCESS_READ ? SLOT_STORES : 0);

    for (unsigned i = 0; i < DEBUG_SLOT_COUNT; i++) {
        const DebugSlot *slot = &armed->thread->tracee.slots.watchpoints[i];
        uint8_t bytes = is_enabled(slot) && slot->control & wanted ? slot->control >> SLOT_BYTES_SHIFT : 0;
        for (; bytes; bytes &= bytes - 1) {
            uint64_t byte = untagged(slot->address) + __builtin_ctz(bytes);
            if (byte - untagged(address) < size) {
                armed->touched = byte;
                return true;
            }
        }
    }
    return false;
}

static void on_entering_code(CpuState *cpu)
{
    traps_rearm(&armed_in(cpu)->traps, cpu->core.registers.pc);
}

static void on_trap(CpuState *cpu)
{
    Armed *armed = armed_in(cpu);

    if (armed->thread) {
        armed->has_trapped = true;
        vcpu_interrupt(armed->thread->vcpu, NULL);
    }
}

/* Until it needs these, a traced process runs the same code as any other. */
static void add_traps(bool for_accesses)
{
    static const IrHelper watches = IR_HELPER(is_watched, 0, IR_I32, IR_I64, IR_I32, IR_I32);
    static CpuListener listener = { .entering_code = on_entering_code, .trapped = on_trap };
    static bool has_instructions, has_accesses;

    process_lock();
    if (!has_instructions) {
        traps_init(&traps, &watches);
        traps.instructions.state_size = sizeof(Armed);
        runtime_add_observer(&traps.instructions);
        runtime_add_listener(&listener);
    }
    if (for_accesses && !has_accesses)
        runtime_add_observer(&traps.accesses);
    has_instructions = true;
    has_accesses |= for_accesses;
    process_unlock();
}

/* ---- For the thread ---- */

/* All threads share the code, so an instruction traps for as long as any has a breakpoint on it. */
static void note_breakpoints(const DebugSlots *slots)
{
    const GuestThread *thread;

    for (unsigned i = 0; i < DEBUG_SLOT_COUNT; i++) {
        bool is_wanted = false;
        if (!is_enabled(&slots->breakpoints[i]))
            continue;
        LIST_FOREACH(thread, &guest_threads, link)
        is_wanted |= has_breakpoint(&thread->tracee.slots, slots->breakpoints[i].address);
        runtime_set_breakpoint(slots->breakpoints[i].address, is_wanted);
    }
}

void debug_unit_set_slots(GuestThread *thread, const DebugSlots *slots)
{
    Tracee *tracee = &thread->tracee;
    DebugSlots earlier = tracee->slots;

    tracee->uses_debug_unit = tracee->mode == TRACE_STEP || has_any(slots->breakpoints) || has_any(slots->watchpoints);
    if (memcmp(&earlier, slots, sizeof earlier) == 0)
        return;
    process_lock();
    tracee->slots = *slots;
    note_breakpoints(&earlier);
    note_breakpoints(slots);
    process_unlock();
}

static Stop raise_trap(GuestThread *thread, int code, uint64_t address)
{
    siginfo_t info = { .si_signo = SIGTRAP, .si_code = code };

    memcpy(&info.si_addr, &address, sizeof address);
    signals_raise_trap(thread, &info);
    return (Stop){ .kind = STOP_INTERRUPT };
}

void debug_unit_end_step(GuestThread *thread)
{
    raise_trap(thread, TRAP_TRACE, thread->cpu->core.registers.pc);
}

/* One instruction by itself ignores the breakpoints of other threads. `outcome` is the state afterwards. */
static Stop run_armed(GuestThread *thread, bool is_one_instruction, Armed *outcome)
{
    bool watches = has_any(thread->tracee.slots.watchpoints);

    add_traps(watches);
    Armed *armed = armed_in(thread->cpu);
    *armed = (Armed){ .thread = thread,
                      .traps = { .client = is_one_instruction ? NULL : thread,
                                 .stops_next = is_one_instruction,
                                 .is_stepping = is_one_instruction,
                                 .step_pc = thread->cpu->core.registers.pc,
                                 .has_watchpoints = watches } };
    Stop stop = vcpu_run(thread->vcpu);
    *outcome = *armed;
    *armed = (Armed){ 0 };
    return stop;
}

/* A step that enters a signal handler ends before its first instruction. */
Stop debug_unit_run(GuestThread *thread)
{
    const Tracee *tracee = &thread->tracee;
    const uint64_t *pc = &thread->cpu->core.registers.pc;
    bool steps = tracee->mode == TRACE_STEP;
    Armed outcome;

    for (bool is_one_instruction = steps;; is_one_instruction = !is_one_instruction) {
        if (steps && *pc != tracee->step_pc)
            return raise_trap(thread, TRAP_TRACE, *pc);
        if (has_breakpoint(&tracee->slots, *pc))
            return raise_trap(thread, TRAP_HWBKPT, *pc);
        Stop stop = run_armed(thread, is_one_instruction, &outcome);
        if (outcome.touched)
            return raise_trap(thread, TRAP_HWBKPT, outcome.touched);
        if (steps && stop.kind != STOP_SYSCALL &&
            ((outcome.has_trapped && outcome.traps.stops_now) || *pc != tracee->step_pc))
            return raise_trap(thread, TRAP_TRACE, *pc);
        if (!outcome.has_trapped || steps || thread->rseq.request || signals_are_due(&thread->signals))
            return stop;
    }
}
