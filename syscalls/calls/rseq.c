/*
 * The host cannot restart translated code, so a thread takes ownership of its CPU's number when it stores `rseq_cs`,
 * and aborts at its next access in the section if another has taken it since; see rseq_owners.h. It also aborts if the
 * host or the scheduler has preempted it, which is not needed for safety.
 *
 * Until the process uses a section, translated code is as ever, and the dispatcher only reads `rseq_cs`. It does so
 * whenever it meets new code, and so at the first branch after that field is first set.
 *
 * Invariant: a thread makes an access in a section only while it has pinned its CPU, which it can do only if it has
 * been the owner ever since it entered. No CPU is pinned outside translated code.
 * Tested by tests/guests/rseq.c.
 */
#include "syscalls/calls/rseq.h"

#include "runtime/schedule/cores.h"
#include "runtime/schedule/weak_memory.h"
#include "syscalls/calls/rseq_observer.h"
#include "syscalls/scheduled/scheduled.h"
#include "syscalls/tool.h"

#include <sched.h>
#include <sys/rseq.h>

enum {
    AREA_SIZE = 32,
    NODE_OFFSET = 20,          /* `node_id`, and then `mm_cid`. */
    LONGEST_SECTION = 1 << 20, /* In nanoseconds. Under --cores a longer one counts as preempted. */
};

static const uint64_t ADDRESS_END = UINT64_C(1) << 48;

/* ---- The guest's area ---- */

static uint32_t current_cpu(const GuestThread *thread)
{
    if (runtime_scheduler())
        return scheduled_core_count() && thread->task ? cores_place_of(thread->task) : 0;
    int cpu = sched_getcpu();
    return MAX(cpu, 0);
}

/* The concurrency id is the CPU's number too, and so is just as exclusive. */
static bool show_cpu(const ThreadRseq *rseq, uint32_t start_id, uint32_t id)
{
    unsigned node = 0;

    if (!runtime_scheduler())
        getcpu(NULL, &node);
    return guest_write(rseq->area, (uint32_t[]){ start_id, id }, 2 * sizeof id) &&
           guest_write(rseq->area + NODE_OFFSET, (uint32_t[]){ node, start_id }, 2 * sizeof id);
}

static void refresh_cpu(GuestThread *thread)
{
    ThreadRseq *rseq = &thread->rseq;
    uint32_t cpu = current_cpu(thread);

    if (cpu == rseq->cpu)
        return;
    rseq->cpu = cpu;
    rseq->descriptor = 0; /* It may still own the new CPU from an earlier visit, but not for this section. */
    show_cpu(rseq, cpu, cpu);
}

static uint64_t read_descriptor_address(const CpuState *cpu)
{
    uint64_t address;
    return cpu->rseq_cs_address && COPY_IN(&address, cpu->rseq_cs_address) ? address : 0;
}

/* Makes it the thread's section, which is empty if this returns false. */
static bool read_descriptor(ThreadRseq *rseq, uint64_t address, struct rseq_cs *section)
{
    bool is_valid = COPY_IN(section, address) && section->version == 0 && section->start_ip < ADDRESS_END &&
                    section->post_commit_offset < ADDRESS_END - section->start_ip &&
                    section->abort_ip - section->start_ip >= section->post_commit_offset;

    rseq->descriptor = address;
    rseq->start = is_valid ? section->start_ip : 0;
    rseq->end = is_valid ? section->start_ip + section->post_commit_offset : 0;
    return is_valid;
}

static bool is_inside(const ThreadRseq *rseq, uint64_t pc)
{
    return pc >= rseq->start && pc < rseq->end;
}

/* ---- Preemption. The host clears its own `rseq_cs` when it preempts a thread outside the section that it names. ----
 */

/* NULL if the host's preemptions cannot be seen, or must not be. */
static volatile struct rseq *host_area(void)
{
    bool is_usable = __rseq_size && !runtime_scheduler();
    return is_usable ? (struct rseq *)((char *)__builtin_thread_pointer() + __rseq_offset) : NULL;
}

static void begin_watching_for_preemption(ThreadRseq *rseq)
{
    static const uint32_t signature[2] = { RSEQ_SIG };
    static const struct rseq_cs empty_section = { .abort_ip = (uintptr_t)&signature[1] };
    volatile struct rseq *host = host_area();

    rseq->has_lost_turn = rseq->owner.is_in_tree = false;
    rseq->entry_time = runtime_scheduler() ? runtime_scheduler()->now : 0;
    if (host)
        host->rseq_cs = (uintptr_t)&empty_section;
}

static bool was_preempted(const GuestThread *thread)
{
    const ThreadRseq *rseq = &thread->rseq;
    volatile struct rseq *host = host_area();

    if (scheduled_core_count())
        return current_cpu(thread) != rseq->cpu || runtime_scheduler()->now > rseq->entry_time + LONGEST_SECTION;
    return rseq->has_lost_turn || (host && !host->rseq_cs);
}

/* ---- Outside translated code ---- */

static void take_cpu(GuestThread *thread)
{
    /* A context switch is a barrier for both threads. */
    if (owner_take(&thread->rseq.owner, thread->rseq.cpu) && thread->task)
        weak_memory_meet_kernel(thread->task, KERNEL_RENDEZVOUS);
    begin_watching_for_preemption(&thread->rseq);
}

bool rseq_preempt(GuestThread *thread)
{
    ThreadRseq *rseq = &thread->rseq;
    uint64_t address = read_descriptor_address(thread->cpu), *pc = &thread->cpu->core.registers.pc;
    struct rseq_cs section;
    uint32_t signature;

    if (rseq->area)
        refresh_cpu(thread);
    if (!address)
        return true;
    if (!read_descriptor(rseq, address, &section) || !COPY_IN(&signature, section.abort_ip - sizeof signature) ||
        signature != rseq->signature || (section.flags && is_inside(rseq, *pc)))
        return false;
    rseq_observe_section(rseq->start, rseq->end);
    if (is_inside(rseq, *pc))
        *pc = section.abort_ip;
    rseq->descriptor = 0;
    return COPY_OUT(thread->cpu->rseq_cs_address, &rseq->descriptor);
}

/* Returns false if the thread has run a part of the section while another may have had its CPU. */
static bool enter(GuestThread *thread, bool is_on_time)
{
    ThreadRseq *rseq = &thread->rseq;
    struct rseq_cs section;

    read_descriptor(rseq, read_descriptor_address(thread->cpu), &section);
    rseq_observe_section(rseq->start, rseq->end);
    if (is_on_time)
        refresh_cpu(thread);
    else if (is_inside(rseq, thread->cpu->core.registers.pc) && thread->process->thread_count > 1)
        return false;
    take_cpu(thread);
    return true;
}

void rseq_attend(GuestThread *thread)
{
    RseqRequest request = thread->rseq.request;

    thread->rseq.request = RSEQ_NOTHING;
    if (request == RSEQ_NOTHING || !read_descriptor_address(thread->cpu))
        return;
    owner_clear_way_in_tree(&thread->rseq.owner, thread->rseq.cpu);
    if ((request == RSEQ_PREEMPT || !enter(thread, request == RSEQ_ENTER)) && !rseq_preempt(thread))
        process_die(
            &(FatalSignal){ .info = &(siginfo_t){ .si_signo = SIGSEGV, .si_code = SI_KERNEL }, .cpu = thread->cpu });
}

/* ---- In translated code. Leaving it in this way also fails a transaction, whose commit would come too late. ---- */

static bool ask(GuestThread *thread, RseqRequest request)
{
    thread->rseq.request = request;
    vcpu_interrupt(thread->vcpu, NULL);
    return true;
}

uint32_t rseq_after_store(CpuState *cpu)
{
    GuestThread *thread = cpu->rseq_thread;
    uint64_t address = read_descriptor_address(cpu);
    struct rseq_cs section;

    if (!thread)
        return false;
    if (cpu->htm.engine)
        return ask(thread, RSEQ_PREEMPT);
    if (!address)
        return false;
    ThreadRseq *rseq = &thread->rseq;
    read_descriptor(rseq, address, &section);
    begin_watching_for_preemption(rseq);
    if (current_cpu(thread) != rseq->cpu || !owner_holds(&rseq->owner, rseq->cpu) ||
        !rseq_observes_section(rseq->start, rseq->end))
        return ask(thread, RSEQ_ENTER);
    return false;
}

uint32_t rseq_before_instruction(CpuState *cpu, uint64_t pc, uint32_t is_access)
{
    GuestThread *thread = cpu->rseq_thread;
    uint64_t address = read_descriptor_address(cpu);

    if (!address)
        return false;
    ThreadRseq *rseq = &thread->rseq;
    if (address != rseq->descriptor)
        return ask(thread, RSEQ_DISCOVER);
    if (!is_inside(rseq, pc))
        return false;
    if (was_preempted(thread) || cpu->htm.engine ||
        !(is_access ? owner_pin(&rseq->owner, rseq->cpu) : owner_holds(&rseq->owner, rseq->cpu)))
        return ask(thread, RSEQ_PREEMPT);
    return false;
}

uint32_t rseq_before_access(CpuState *cpu, uint64_t address)
{
    GuestThread *thread = cpu->rseq_thread;

    if (!thread || !thread->rseq.owner.pinned || !guest_memory_sharing_version() ||
        !guest_memory_is_shared(untagged(address)) ||
        owner_pin_in_tree(&thread->rseq.owner, thread->rseq.cpu, thread->tid))
        return false;
    return ask(thread, RSEQ_PREEMPT);
}

void rseq_after_access(CpuState *cpu)
{
    GuestThread *thread = cpu->rseq_thread;

    if (thread)
        owner_unpin(&thread->rseq.owner);
}

/* ---- Events ---- */

static unsigned look_for_section(CpuState *cpu, unsigned reason)
{
    GuestThread *thread = cpu->rseq_thread;
    uint64_t address = read_descriptor_address(cpu);

    rseq_after_access(cpu);
    if (UNLIKELY(address) && address != thread->rseq.descriptor && !thread->rseq.request)
        ask(thread, RSEQ_DISCOVER);
    return reason;
}

/* Under --cores the turn passes between cores that run at once, so there it is no preemption. */
static void note_lost_turn(CpuState *cpu)
{
    GuestThread *thread = cpu->rseq_thread;

    if (thread && !scheduled_core_count())
        thread->rseq.has_lost_turn = true;
}

static void follow_migration(const Syscall *call, int64_t result)
{
    if (call->thread->rseq.area && result != RESULT_THREAD_ENDED)
        refresh_cpu(call->thread);
}

void rseq_register(void)
{
    static CpuListener listener = { .left_code = look_for_section, .got_turn = note_lost_turn };
    static Tool tool = { .cpu_listener = &listener, .left_call = follow_migration };

    tool_register(&tool);
}

int64_t sys_rseq(Syscall *call)
{
    GuestThread *thread = call->thread;
    ThreadRseq *rseq = &thread->rseq;
    ThreadRseq given = { .area = cpu_x(thread->cpu)[0], .length = call->args[1], .signature = call->args[3] };
    unsigned flags = call->args[2];

    if (flags & ~RSEQ_FLAG_UNREGISTER)
        return -EINVAL;
    if (flags || rseq->area) {
        if (!rseq->area || given.area != rseq->area || given.length != rseq->length)
            return -EINVAL;
        if (given.signature != rseq->signature)
            return -EPERM;
        if (!flags)
            return -EBUSY;
        if (!show_cpu(rseq, 0, RSEQ_CPU_ID_UNINITIALIZED))
            return -EFAULT;
        *rseq = (ThreadRseq){ 0 };
        thread->cpu->rseq_cs_address = 0;
        return 0;
    }
    if (given.length < AREA_SIZE || given.area % AREA_SIZE)
        return -EINVAL;
    uint64_t field = given.area + offsetof(struct rseq, rseq_cs);
    given.cpu = current_cpu(thread);
    if (!show_cpu(&given, given.cpu, given.cpu) || !COPY_OUT(field, &given.descriptor))
        return -EFAULT;
    *rseq = given;
    thread->cpu->rseq_cs_address = field;
    thread->cpu->rseq_thread = thread;
    return 0;
}
