/*
 * Invariants:
 * 1. While the holder of the runtime's lock has stopped the world, no CPU is `running`. A CPU sets `running` and then
 *    reads `stopping`; the stopper does the opposite; so one of them sees the other. No CPU waits for the lock while
 *    it is `running`.
 * 2. A kick is a signal to a `running` CPU. Once it is sent and membarrier() has returned, that CPU runs its handler
 *    before any other instruction, so the sender waits for nobody, however few the cores.
 * 3. No kick reaches a CPU that has left, where it could interrupt a system call. The sender sets `kick_pending` and
 *    then reads `running`; the leaver does the opposite, and stays for a kick that may be on its way.
 * 4. A signal that one thread sends to another never merges with a kick or a single step of the same number, as it
 *    would in the kernel's queue. If the target may have either pending, the signal waits in its Vcpu instead.
 *
 * Tested by tests/guests/changing_code.c, signals.c, translation.c and htm/isolation.c.
 */
#include "runtime/cpu/world.h"

#include "support/lock.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

World world;

static Lock runtime_lock;
/* For the list and for sending kicks. A running CPU may take it, so its holder waits for nothing. */
static Lock list_lock;
static Vcpu *vcpus;
static atomic_uint vcpu_count;
static bool has_membarrier;

void world_add(Vcpu *vcpu)
{
    lock_take(&list_lock);
    /* This is quick only while the process has one thread. */
    if (vcpus && !has_membarrier)
        has_membarrier = syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
    vcpu->next = vcpus;
    vcpus = vcpu;
    vcpu_count++;
    lock_release(&list_lock);
}

void world_remove(Vcpu *vcpu)
{
    lock_take(&list_lock);
    for (Vcpu **place = &vcpus; *place; place = &(*place)->next) {
        if (*place == vcpu) {
            *place = vcpu->next;
            vcpu_count--;
            break;
        }
    }
    lock_release(&list_lock);
}

bool world_has_several_cpus(void)
{
    return atomic_load_explicit(&vcpu_count, memory_order_relaxed) > 1;
}

void world_enter(Vcpu *vcpu)
{
    atomic_store(&vcpu->running, true);
    if (atomic_load(&world.stopping)) {
        world_lock(vcpu);
        world_unlock(vcpu);
    }
}

void world_leave(Vcpu *vcpu)
{
    atomic_store(&vcpu->running, false);
    if (!atomic_load(&vcpu->kick_pending))
        return;
    /* The sender is done once it lets go of the lock, and any return from the kernel then delivers the signal. */
    lock_take(&list_lock);
    lock_release(&list_lock);
    getppid();
    atomic_store(&vcpu->kick_pending, false);
}

void world_lock(Vcpu *vcpu)
{
    if (vcpu)
        world_leave(vcpu);
    lock_take(&runtime_lock);
}

void world_unlock(Vcpu *vcpu)
{
    if (atomic_load_explicit(&world.stopping, memory_order_relaxed))
        atomic_store(&world.stopping, false);
    if (vcpu)
        atomic_store(&vcpu->running, true);
    lock_release(&runtime_lock);
}

static bool send_kick(const Vcpu *vcpu)
{
    siginfo_t info = { .si_signo = KICK_SIGNAL, .si_code = SI_QUEUE, .si_value.sival_ptr = &world };
    return syscall(SYS_rt_tgsigqueueinfo, vcpu->pid, vcpu->tid, KICK_SIGNAL, &info) == 0;
}

void vcpu_nudge(Vcpu *vcpu)
{
    atomic_store(&vcpu->was_nudged, true);
    send_kick(vcpu);
}

/* Returns whether the CPU is running. */
static bool kick(Vcpu *vcpu, bool to_dispatcher)
{
    if (!atomic_load(&vcpu->running))
        return false;
    if (to_dispatcher)
        __atomic_store_n(&vcpu->cpu.core.scratch.attention, 1, __ATOMIC_SEQ_CST);
    if (atomic_exchange(&vcpu->kick_pending, true))
        return true;

    bool sent = atomic_load(&vcpu->running) && send_kick(vcpu);
    if (!sent)
        atomic_store(&vcpu->kick_pending, false);
    return sent;
}

bool world_accept_kick(Vcpu *vcpu, const siginfo_t *info)
{
    bool is_marked = info->si_code == SI_QUEUE && info->si_value.sival_ptr == &world;
    /* When the user's queue of signals is full, the kernel delivers the number alone, with this in place of the rest.
     */
    bool is_bare = info->si_code == SI_USER && info->si_pid == 0;
    bool was_nudged = atomic_exchange(&vcpu->was_nudged, false);

    if (!is_marked && !(is_bare && (was_nudged || atomic_load(&vcpu->kick_pending))))
        return false;
    atomic_store(&vcpu->kick_pending, false);
    return true;
}

static void post(Vcpu *vcpu, const siginfo_t *info, void (*send)(void *), void *argument)
{
    unsigned bit = 1U << info->si_signo;
    bool was_posted = atomic_fetch_or(&vcpu->posted_set, bit) & bit;

    /* A CPU that enters from now on runs no code, but comes for the list's lock. */
    vcpu_interrupt(vcpu, NULL);
    if (was_posted)
        return;
    vcpu->posted[info->si_signo] = *info;
    if (!kick(vcpu, true) && !atomic_load(&vcpu->kick_pending)) {
        send(argument);
        atomic_fetch_and(&vcpu->posted_set, ~bit);
    }
}

bool vcpu_send_signal(pid_t tid, const siginfo_t *info, void (*send)(void *), void *argument)
{
    pid_t pid = getpid();
    Vcpu *vcpu;

    if (current_stand_in || tid == gettid())
        return false;
    lock_take(&list_lock);
    for (vcpu = vcpus; vcpu && (vcpu->tid != tid || vcpu->pid != pid);)
        vcpu = vcpu->next;
    if (vcpu)
        post(vcpu, info, send, argument);
    lock_release(&list_lock);
    return vcpu;
}

void world_raise_posted_signals(Vcpu *vcpu)
{
    siginfo_t posted[G_N_ELEMENTS(vcpu->posted)];

    lock_take(&list_lock);
    unsigned set = atomic_exchange(&vcpu->posted_set, 0);
    memcpy(posted, vcpu->posted, sizeof posted);
    lock_release(&list_lock);
    for (; set; set &= set - 1)
        syscall(SYS_rt_tgsigqueueinfo, vcpu->pid, vcpu->tid, __builtin_ctz(set), &posted[__builtin_ctz(set)]);
}

/* Returns whether any was running. */
static bool kick_others(bool to_dispatcher)
{
    bool any = false;
    pid_t self = gettid();

    atomic_thread_fence(memory_order_seq_cst);
    lock_take(&list_lock);
    for (Vcpu *vcpu = vcpus; vcpu; vcpu = vcpu->next)
        any |= vcpu->tid != self && kick(vcpu, to_dispatcher);
    lock_release(&list_lock);
    return any;
}

static bool is_any_kick_pending(void)
{
    bool pending = false;

    lock_take(&list_lock);
    for (Vcpu *vcpu = vcpus; vcpu; vcpu = vcpu->next)
        pending |= atomic_load(&vcpu->kick_pending) && atomic_load(&vcpu->running);
    lock_release(&list_lock);
    return pending;
}

static void kick_and_make_sure(bool to_dispatcher)
{
    if (!kick_others(to_dispatcher))
        return;
    if (has_membarrier && syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0)
        return;
    /* Some sandboxes refuse the call. */
    while (is_any_kick_pending())
        sched_yield();
}

void world_stop(void)
{
    atomic_store(&world.stopping, true);
    while (kick_others(true))
        nanosleep(&(struct timespec){ .tv_nsec = 1000 }, NULL);
}

void world_announce_dead_code(void)
{
    atomic_fetch_add(&world.epoch, 1);
    kick_and_make_sure(true);
}

void world_restart_guards(void)
{
    kick_and_make_sure(false);
}

void world_call_attention(void)
{
    kick_others(true);
}

bool world_holds_for_others(const Vcpu *vcpu, bool (*test)(Vcpu *other, const Vcpu *vcpu))
{
    bool holds = true;

    lock_take(&list_lock);
    for (Vcpu *other = vcpus; other && holds; other = other->next)
        holds = other == vcpu || test(other, vcpu);
    lock_release(&list_lock);
    return holds;
}

void world_before_fork(void)
{
    lock_take(&list_lock);
}

Vcpu *world_after_fork(Vcpu *survivor_in_child)
{
    Vcpu *lost = NULL;

    if (survivor_in_child) {
        for (Vcpu *vcpu = vcpus, *next; vcpu; vcpu = next) {
            next = vcpu->next;
            if (vcpu != survivor_in_child) {
                vcpu->next = lost;
                lost = vcpu;
            }
        }
        vcpus = survivor_in_child;
        vcpus->next = NULL;
        vcpu_count = 1;
    }
    lock_release(&list_lock);
    return lost;
}
