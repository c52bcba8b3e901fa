/*
 * Invariants:
 * 1. While the holder of the runtime's lock has stopped the world, no CPU is `running`. A CPU sets `running` and then
 *    reads `stopping`; the stopper does the opposite; so one of them sees the other. No CPU waits for the lock while
 *    it is `running`.
 * 2. A kick is a signal to a `running` CPU. Once it is sent and membarrier() has returned, that CPU runs its handler
 *    before any other instruction, so the sender waits for nobody, however few the cores.
 * 3. No kick reaches a CPU that has left, where it could interrupt a system call. The sender sets `kick_pending` and
 *    then reads `running`; the leaver does the opposite, and stays for a kick that may be on its way.
 *
 * Tested by tests/guests/changing_code.c, translation.c and htm/isolation.c.
 */
#include "runtime/cpu/world.h"

#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

World world;

static pthread_mutex_t runtime_lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
/* For the list and for sending kicks. A running CPU may take it, so its holder waits for nothing. */
static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER;
static Vcpu *vcpus;
static atomic_uint vcpu_count;
static bool has_membarrier;

void world_add(Vcpu *vcpu)
{
    pthread_mutex_lock(&list_lock);
    /* This is quick only while the process has one thread. */
    if (vcpus && !has_membarrier)
        has_membarrier = syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0;
    vcpu->next = vcpus;
    vcpus = vcpu;
    vcpu_count++;
    pthread_mutex_unlock(&list_lock);
}

void world_remove(Vcpu *vcpu)
{
    /* The child of a vfork may have been killed while it ran. */
    atomic_store(&vcpu->running, false);
    atomic_store(&vcpu->kick_pending, false);
    pthread_mutex_lock(&list_lock);
    for (Vcpu **place = &vcpus; *place; place = &(*place)->next) {
        if (*place == vcpu) {
            *place = vcpu->next;
            vcpu_count--;
            break;
        }
    }
    pthread_mutex_unlock(&list_lock);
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
    pthread_mutex_lock(&list_lock);
    getppid();
    atomic_store(&vcpu->kick_pending, false);
    pthread_mutex_unlock(&list_lock);
}

void world_lock(Vcpu *vcpu)
{
    if (vcpu)
        world_leave(vcpu);
    pthread_mutex_lock(&runtime_lock);
}

void world_unlock(Vcpu *vcpu)
{
    if (atomic_load_explicit(&world.stopping, memory_order_relaxed))
        atomic_store(&world.stopping, false);
    if (vcpu)
        atomic_store(&vcpu->running, true);
    pthread_mutex_unlock(&runtime_lock);
}

static bool send_kick(const Vcpu *vcpu)
{
    siginfo_t info = { .si_signo = KICK_SIGNAL, .si_code = SI_QUEUE, .si_value.sival_ptr = &world };
    return syscall(SYS_rt_tgsigqueueinfo, vcpu->pid, vcpu->tid, KICK_SIGNAL, &info) == 0;
}

void vcpu_nudge(Vcpu *vcpu)
{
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
    if (info->si_code != SI_QUEUE || info->si_value.sival_ptr != &world)
        return false;
    atomic_store(&vcpu->kick_pending, false);
    return true;
}

/* Returns whether any was running. */
static bool kick_others(bool to_dispatcher)
{
    bool any = false;
    pid_t self = gettid();

    atomic_thread_fence(memory_order_seq_cst);
    pthread_mutex_lock(&list_lock);
    for (Vcpu *vcpu = vcpus; vcpu; vcpu = vcpu->next)
        any |= vcpu->tid != self && kick(vcpu, to_dispatcher);
    pthread_mutex_unlock(&list_lock);
    return any;
}

static bool is_any_kick_pending(void)
{
    bool pending = false;

    pthread_mutex_lock(&list_lock);
    for (Vcpu *vcpu = vcpus; vcpu; vcpu = vcpu->next)
        pending |= atomic_load(&vcpu->kick_pending) && atomic_load(&vcpu->running);
    pthread_mutex_unlock(&list_lock);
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

    pthread_mutex_lock(&list_lock);
    for (Vcpu *other = vcpus; other && holds; other = other->next)
        holds = other == vcpu || test(other, vcpu);
    pthread_mutex_unlock(&list_lock);
    return holds;
}

void world_before_fork(void)
{
    pthread_mutex_lock(&list_lock);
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
    pthread_mutex_unlock(&list_lock);
    return lost;
}
