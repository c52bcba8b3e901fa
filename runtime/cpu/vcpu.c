/* A CPU's life, and the host signals that concern it. */
#include "frontend/sve/length.h"
#include "htm/exclusives/quick.h"
#include "runtime/cpu/devices.h"
#include "runtime/cpu/sharing.h"
#include "runtime/cpu/solo.h"
#include "runtime/cpu/transaction.h"
#include "runtime/cpu/world.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime_internal.h"
#include "support/free_list.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    SIGNAL_STACK_SIZE = 128 << 10,
    WHOLE_SIZE = SIGNAL_STACK_SIZE + sizeof(Vcpu),
    SIZE_WITHOUT_GUARDS = (SIGNAL_STACK_SIZE + offsetof(Vcpu, cpu.guard_map) + HOST_PAGE_SIZE - 1) & -HOST_PAGE_SIZE,
};

static FreeList spare_vcpus; /* They keep their stacks. */

static void *map_zeros(uintptr_t hint, size_t size)
{
    void *memory =
        mmap(guest_pointer(hint), size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

/*
 * The guard map is most of a CPU, and few programs use it. Under a limit on memory it is mapped at its first use. The
 * CPU then lies far from where the kernel puts other mappings, so that the room stays free.
 */
static uint8_t *map_without_guards(void)
{
    static const uint64_t zone = UINT64_C(0x690000000000), slot_size = 2 << 20, slot_count = 1 << 20;
    static atomic_uint slots_used;
    uint64_t hint = zone + slots_used++ % slot_count * slot_size;
    uint8_t *memory = map_zeros(hint, SIZE_WITHOUT_GUARDS);

    if (memory && (uintptr_t)memory != hint) {
        munmap(memory, SIZE_WITHOUT_GUARDS);
        return NULL;
    }
    return memory;
}

/* Returns false if the address is not in the part that map_without_guards() has left out. */
static bool complete_guard_map(Vcpu *vcpu, const void *address)
{
    uintptr_t start = (uintptr_t)vcpu->signal_stack + vcpu->mapped_size, size = WHOLE_SIZE - vcpu->mapped_size;

    if (vcpu->mapped_size == WHOLE_SIZE || (uintptr_t)address - start >= size)
        return false;
    if ((uintptr_t)map_zeros(start, size) != start)
        htm_settings.on_no_memory();
    vcpu->mapped_size = WHOLE_SIZE;
    return true;
}

void vcpu_map_whole(Vcpu *vcpu)
{
    complete_guard_map(vcpu, vcpu->cpu.points);
}

static void release(Vcpu *vcpu)
{
    for (unsigned i = 0; i < G_N_ELEMENTS(vcpu->returns); i++)
        x86_return_stack_free(&vcpu->returns[i].stack);
    munmap(vcpu->signal_stack, vcpu->mapped_size);
}

static bool can_read(uint64_t address)
{
    uint8_t byte;
    return guest_read(&byte, address, sizeof byte);
}

static void unwind(CpuState *cpu)
{
    x86_abandon(&cpu->core, LEAVE_UNWOUND);
}

static void leave(CpuState *cpu, CpuExit reason)
{
    if (vcpu_of(cpu)->interpreted)
        x86_abandon(&cpu->core, reason);
    x86_leave_helper(runtime.cache.memory, &cpu->core, reason);
}

static const CpuHost host = {
    .can_read = can_read,
    .unwind = unwind,
    .leave = leave,
    .read_counter = devices_read_counter,
    .read_clock = devices_read_clock,
    .read_random = devices_read_random,
};

static Vcpu *allocate(void)
{
    uint8_t *part = runtime.memory_limit ? map_without_guards() : NULL,
            *memory = part ? part : map_zeros(0, WHOLE_SIZE);

    if (!memory)
        return NULL;
    Vcpu *vcpu = (Vcpu *)(memory + SIGNAL_STACK_SIZE);
    vcpu->signal_stack = memory;
    vcpu->mapped_size = part ? SIZE_WITHOUT_GUARDS : WHOLE_SIZE;
    if (x86_return_stack_init(&vcpu->returns[0].stack) && x86_return_stack_init(&vcpu->returns[1].stack))
        return vcpu;
    release(vcpu);
    return NULL;
}

static Vcpu *renew(Vcpu *vcpu)
{
    void *signal_stack = vcpu->signal_stack;
    size_t mapped_size = vcpu->mapped_size;
    X86ReturnStack outside = vcpu->returns[0].stack, inside = vcpu->returns[1].stack;

    memset(vcpu, 0, offsetof(Vcpu, cpu.long_vectors));
    vcpu->signal_stack = signal_stack;
    vcpu->mapped_size = mapped_size;
    vcpu->returns[0].stack = outside;
    vcpu->returns[1].stack = inside;
    return vcpu;
}

Vcpu *vcpu_new(void)
{
    Vcpu *spare = free_list_take(&spare_vcpus), *vcpu = spare ? renew(spare) : allocate();

    if (!vcpu)
        return NULL;
    vcpu->cpu.spare_place = &vcpu->cpu.spare;
    vcpu->cpu.model = &runtime_config()->cpu;
    vcpu->cpu.host = &host;
    cpu_set_segments(&vcpu->cpu, vcpu->cpu.model->segments);
    vcpu->current_returns = &vcpu->returns[0];
    vcpu->current_returns->table = NO_TABLE;
    transaction_add_cpu(vcpu);
    world_add(vcpu);
    return vcpu;
}

void vcpu_attach(Vcpu *vcpu)
{
    vcpu->pid = getpid();
    vcpu->tid = gettid();
    sigaltstack(&(stack_t){ .ss_sp = vcpu->signal_stack, .ss_size = SIGNAL_STACK_SIZE }, NULL);
}

void vcpu_recover(Vcpu *vcpu)
{
    atomic_store(&vcpu->running, false);
    atomic_store(&vcpu->kick_pending, false);
    htm_recover(&vcpu->cpu.htm);
}

void vcpu_free(Vcpu *vcpu)
{
    stack_t current;

    if (sigaltstack(NULL, &current) == 0 && current.ss_sp == vcpu->signal_stack)
        sigaltstack(&(stack_t){ .ss_flags = SS_DISABLE }, NULL);
    if (vcpu->tid == gettid())
        solo_note_ending(vcpu);
    world_remove(vcpu);
    sharing_remove_cpu(vcpu);
    CPU_NOTIFY(removed, &vcpu->cpu);
    htm_leave(&vcpu->cpu.htm);
    g_free(vcpu->interpreted);
    Vcpu *surplus = free_list_put(&spare_vcpus, vcpu);
    if (surplus)
        release(surplus);
}

pid_t vcpu_thread_of(const CpuState *cpu)
{
    return vcpu_of((CpuState *)cpu)->tid;
}

CpuState *vcpu_state(Vcpu *vcpu)
{
    return &vcpu->cpu;
}

static void attend(Vcpu *vcpu, ucontext_t *context)
{
    /* A visitor stops by itself, at the end of its budget. */
    if (context && !vcpu->visitor && __atomic_load_n(&vcpu->cpu.core.scratch.attention, __ATOMIC_SEQ_CST))
        x86_interrupt(runtime.cache.memory, &vcpu->cpu.core, context);
}

void vcpu_interrupt(Vcpu *vcpu, ucontext_t *context)
{
    atomic_store(&vcpu->interrupted, true);
    __atomic_store_n(&vcpu->cpu.core.scratch.attention, 1, __ATOMIC_SEQ_CST);
    attend(vcpu, context);
}

static bool handle_fault(Vcpu *vcpu, const siginfo_t *info, ucontext_t *context)
{
    IrState *state = &vcpu->cpu.core;

    for (unsigned i = 0; i < G_N_ELEMENTS(vcpu->returns); i++)
        if (x86_return_stack_make_room(&vcpu->returns[i].stack, (uintptr_t)info->si_addr, context))
            return true;
    vcpu->fault = (Stop){
        .kind = STOP_FAULT, .address = (uintptr_t)info->si_addr, .signal = info->si_signo, .code = info->si_code
    };
    /* The interpreter's state is always precise, and a buffered transaction's is about to be thrown away. */
    if (vcpu->interpreted || transaction_is_buffered(vcpu)) {
        x86_abandon_context(state, LEAVE_FAULT, context);
        return true;
    }
    return x86_leave_at_fault(runtime.cache.memory, state, LEAVE_FAULT, context);
}

bool vcpu_handle_signal(Vcpu *vcpu, const siginfo_t *info, ucontext_t *context)
{
    if (info->si_signo == KICK_SIGNAL && info->si_code <= 0) {
        /* Somebody else's signal may have swallowed a kick. */
        x86_restart_guard(runtime.cache.memory, context);
        if (!sharing_accept_kick(vcpu, info) && !world_accept_kick(vcpu, info))
            return false;
        attend(vcpu, context);
        return true;
    }
    if (vcpu->visitor)
        vcpu = vcpu->visitor;
    if (info->si_code == SEGV_MAPERR && info->si_signo == SIGSEGV && complete_guard_map(vcpu, info->si_addr))
        return true;
    if (info->si_code <= 0 || !vcpu->in_code)
        return false;
    if (info->si_signo != SIGTRAP)
        return htm_recover_from_fault(context) || handle_fault(vcpu, info, context);
    vcpu->steps++;
    x86_interrupt(runtime.cache.memory, &vcpu->cpu.core, context);
    return true;
}
