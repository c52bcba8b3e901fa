/*
 * Invariant: while there is a soloist, nothing else in the process reads or writes the guest's memory, but for the
 * kernel's comparison of a futex word. Every other CPU is asleep or waits in vcpu_wake_up(), and every ended thread is
 * gone from the kernel, which writes as it ends one. A CPU sets `soloist` and then reads each `is_asleep`; a waker does
 * the opposite; so one of them sees the other.
 *
 * That comparison may see a store that is later undone. If it matches, the sleeper might as well have fallen asleep
 * before the solo began: the word had that value then, and a soloist makes no system call, so it has woken nobody. If
 * it does not match, the sleeper learns that it was overtaken, and tries again.
 * Tested by tests/guests/htm/solo.c, and modelled in tests/model/solo.pml.
 */
#include "runtime/cpu/solo.h"

#include "htm/process.h"
#include "htm/transaction/short.h"
#include "runtime/cpu/world.h"
#include "runtime/memory/guest_memory.h"

#include <errno.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    /* A waker costs the soloist as much as a thousand transactions, so after one it waits this many commits. */
    COMMITS_BETWEEN_TRIES = HTM_SHORT_PERIOD / 2,
    FEW_THREADS = 16, /* Among no more, a try is cheap enough to follow each system call. */
};

typedef struct HostThread {
    pid_t pid, tid;
} HostThread;

static Vcpu *_Atomic soloist;
static atomic_bool is_forbidden;

static Lock ending_lock;
static GArray *ending_threads;
static atomic_uint ending_count;

/*
 * Whether the kernel has made its last write for the thread. An ended leader stays a zombie, which can still be sent
 * signals, until the whole process ends. But by then it has no memory to read from.
 */
static bool is_gone(HostThread thread)
{
    char byte = 0;
    struct iovec place = { &byte, sizeof byte };

    if (tgkill(thread.pid, thread.tid, 0) != 0)
        return true;
    return thread.tid == thread.pid && process_vm_readv(thread.tid, &place, 1, &place, 1, 0) < 0 && errno == ESRCH;
}

/* Adds the thread, unless it is NULL, and forgets those that are gone. */
static void update_ending_threads(const HostThread *thread)
{
    lock_take(&ending_lock);
    if (!ending_threads)
        ending_threads = g_array_new(false, false, sizeof(HostThread));
    for (unsigned i = ending_threads->len; i-- > 0;) {
        if (is_gone(g_array_index(ending_threads, HostThread, i)))
            g_array_remove_index_fast(ending_threads, i);
    }
    if (thread)
        g_array_append_val(ending_threads, *thread);
    ending_count = ending_threads->len;
    lock_release(&ending_lock);
}

void solo_note_ending(const Vcpu *vcpu)
{
    update_ending_threads(&(HostThread){ vcpu->pid, vcpu->tid });
}

static bool ended_threads_are_gone(void)
{
    if (ending_count > 0)
        update_ending_threads(NULL);
    return ending_count == 0;
}

/* Other processes can see shared memory, and the translator reads code. */
static bool is_memory_private(void)
{
    return guest_memory_total(MAPPING_SHARED, 0) == 0 && guest_memory_total(PROT_WRITE | PROT_EXEC, 0) == 0;
}

static bool is_asleep(Vcpu *other, G_GNUC_UNUSED const Vcpu *vcpu)
{
    return other->sleep.is_asleep;
}

/* Another process that shares the memory could be left waiting, if this one were stopped or killed. */
static bool is_out_of_the_way(Vcpu *other, const Vcpu *vcpu)
{
    Sleep *sleep = &other->sleep;
    uint32_t word;

    if (!sleep->is_asleep || other->pid != vcpu->pid)
        return false;
    sleep->was_overtaken = true;
    return !sleep->futex || (guest_read(&word, sleep->futex, sizeof word) && word == sleep->value);
}

bool solo_begin(Vcpu *vcpu)
{
    uint32_t commits = vcpu->cpu.htm.shorts.commits;
    Vcpu *nobody = NULL;

    if (vcpu->is_soloist)
        return true;
    if (commits - vcpu->commits_at_solo < vcpu->commits_between_solos || is_forbidden)
        return false;
    vcpu->commits_at_solo = commits;
    vcpu->commits_between_solos = COMMITS_BETWEEN_TRIES;
    /* The first look only spares wakers a needless wait. */
    if (!world_holds_for_others(vcpu, is_asleep) || !atomic_compare_exchange_strong(&soloist, &nobody, vcpu))
        return false;
    vcpu->is_soloist = world_holds_for_others(vcpu, is_out_of_the_way) && !is_forbidden && is_memory_private() &&
                       ended_threads_are_gone();
    if (!vcpu->is_soloist)
        soloist = NULL;
    return vcpu->is_soloist;
}

void solo_end(Vcpu *vcpu, bool is_disturbed)
{
    if (htm_is_alone() || (!is_disturbed && htm_process.thread_count <= FEW_THREADS))
        vcpu->commits_between_solos = 0;
    vcpu->cpu.htm.shorts.next_engine = HTM_BUFFERED;
    vcpu->commits_at_solo = vcpu->cpu.htm.shorts.commits;
    vcpu->is_soloist = false;
    soloist = NULL;
}

void vcpu_fall_asleep(Vcpu *vcpu, uint64_t futex, uint32_t value)
{
    vcpu->sleep.futex = futex;
    vcpu->sleep.value = value;
    vcpu->sleep.was_overtaken = false;
    atomic_store_explicit(&vcpu->sleep.is_asleep, true, memory_order_release);
}

bool vcpu_wake_up(Vcpu *vcpu)
{
    vcpu->sleep.is_asleep = false;
    for (unsigned round = 0; soloist; htm_back_off(&round))
        world_call_attention();
    return vcpu->sleep.was_overtaken;
}

void vcpu_forbid_solos(void)
{
    is_forbidden = true;
}
