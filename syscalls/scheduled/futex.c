/* Futexes in private memory, as waits of the scheduler's. Those that other processes can reach are the host's. */
#include "syscalls/scheduled/internal.h"

#include <linux/futex.h>

enum {
    LONGEST_ROBUST_LIST = 2048,
    ROBUST_PI = 1, /* In a pointer of that list. */
    OPERAND_BITS = 12,
};

/* The oldest waiter whose ticket is above `after`. */
static Task *next_waiter(uint64_t address, uint32_t bitset, uint64_t after)
{
    Task *found = NULL;

    for (Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_WAITING && task->wait.address == address && task->wait.bitset & bitset &&
            task->wait.ticket > after && (!found || task->wait.ticket < found->wait.ticket))
            found = task;
    return found;
}

static int64_t wake(uint64_t address, uint32_t bitset, int most)
{
    int count = 0;

    for (Task *task; count < most && (task = next_waiter(address, bitset, 0)); count++)
        scheduler_wake(task);
    return count;
}

bool signal_restarts_call(const GuestThread *thread)
{
    int number = thread->signals.caught.si_signo;

    process_lock();
    SignalAction action = number ? signal_action(number) : (SignalAction){ 0 };
    process_unlock();
    return action.flags & SA_RESTART;
}

static int64_t block(Syscall *call, uint32_t bitset, uint64_t deadline)
{
    if (call->thread->signals.attention)
        return RESULT_RESTART;
    Wait wait = { .call = call->row->name, .deadline = deadline, .address = call->args[0], .bitset = bitset };
    WaitEnd end = scheduler_wait(task_of(call), wait);
    return end == WAIT_WOKEN ? 0 : end == WAIT_TIMED_OUT ? -ETIMEDOUT : -EINTR;
}

static int64_t wait_if_equal(Syscall *call, uint32_t bitset, uint64_t deadline)
{
    uint32_t value;

    if (!COPY_IN(&value, call->args[0]))
        return -EFAULT;
    if (value != (uint32_t)call->args[2])
        return -EAGAIN;
    if (deadline > scheduler->now && injection_wakes(task_of(call), call->args[0]))
        return 0;
    int64_t result = block(call, bitset, deadline);
    return result == -EINTR && !call->args[3] && signal_restarts_call(call->thread) ? RESULT_RESTART : result;
}

static int64_t requeue(const uint64_t *args, bool compares)
{
    uint32_t value = args[5];

    if ((int)args[2] < 0 || (int)args[3] < 0 || args[4] % sizeof value)
        return -EINVAL;
    if (compares && !COPY_IN(&value, args[0]))
        return -EFAULT;
    if (value != (uint32_t)args[5])
        return -EAGAIN;
    int64_t count = wake(args[0], FUTEX_BITSET_MATCH_ANY, (int)args[2]);
    uint64_t ticket = 0;
    Task *task;
    for (int left = (int)args[3]; left > 0 && (task = next_waiter(args[0], FUTEX_BITSET_MATCH_ANY, ticket)); left--) {
        task->wait.address = args[4];
        ticket = task->wait.ticket;
        count++;
    }
    return count;
}

static int32_t operand_at(uint32_t how, unsigned shift)
{
    return (int32_t)(how << (32 - OPERAND_BITS - shift)) >> (32 - OPERAND_BITS);
}

static int64_t wake_after_operation(const uint64_t *args)
{
    uint32_t how = args[5], operation = how >> 28 & ~FUTEX_OP_OPARG_SHIFT, comparison = how >> 24 & 0xf;
    uint32_t operand = operand_at(how, OPERAND_BITS);
    int32_t old, compared = operand_at(how, 0);

    if (how >> 28 & FUTEX_OP_OPARG_SHIFT)
        operand = 1U << operand % 32;
    if (!COPY_IN(&old, args[4]))
        return -EFAULT;
    const uint32_t results[] = { [FUTEX_OP_SET] = operand,
                                 [FUTEX_OP_ADD] = old + operand,
                                 [FUTEX_OP_OR] = old | operand,
                                 [FUTEX_OP_ANDN] = old & ~operand,
                                 [FUTEX_OP_XOR] = old ^ operand };
    const bool holds[] = { [FUTEX_OP_CMP_EQ] = old == compared,
                           [FUTEX_OP_CMP_NE] = old != compared,
                           [FUTEX_OP_CMP_LT] =
                               old<compared, [FUTEX_OP_CMP_LE] = old <= compared, [FUTEX_OP_CMP_GT] = old> compared,
                           [FUTEX_OP_CMP_GE] = old >= compared };
    if (operation >= G_N_ELEMENTS(results) || comparison >= G_N_ELEMENTS(holds))
        return -ENOSYS;
    if (!COPY_OUT(args[4], &results[operation]))
        return -EFAULT;
    int64_t count = wake(args[0], FUTEX_BITSET_MATCH_ANY, MAX((int)args[2], 1));
    return count + (holds[comparison] ? wake(args[4], FUTEX_BITSET_MATCH_ANY, MAX((int)args[3], 1)) : 0);
}

/* ---- Locks with priority inheritance, whose word is their owner's id ---- */

static int64_t lock(Syscall *call, bool waits, uint64_t deadline)
{
    const Task *task = task_of(call);
    uint32_t word;

    if (!COPY_IN(&word, call->args[0]))
        return -EFAULT;
    pid_t owner = (pid_t)(word & FUTEX_TID_MASK);
    if (owner == thread_of(task)->id)
        return -EDEADLK;
    if (owner && !ids_find_task(owner))
        return -ESRCH;
    word = owner ? word | FUTEX_WAITERS : (word & FUTEX_OWNER_DIED) | thread_of(task)->id;
    if (!COPY_OUT(call->args[0], &word))
        return -EFAULT;
    if (!owner || !waits)
        return owner ? -EAGAIN : 0;
    int64_t result = block(call, FUTEX_BITSET_MATCH_ANY, deadline);
    return result == -EINTR ? RESULT_RESTART : result;
}

static int64_t hand_over(uint64_t address, uint32_t flags)
{
    Task *successor = next_waiter(address, FUTEX_BITSET_MATCH_ANY, 0);
    uint32_t word = flags | (successor ? thread_of(successor)->id | FUTEX_WAITERS : 0);

    if (!COPY_OUT(address, &word))
        return -EFAULT;
    if (successor)
        scheduler_wake(successor);
    return 0;
}

static int64_t unlock(const Task *task, uint64_t address)
{
    uint32_t word;

    if (!COPY_IN(&word, address))
        return -EFAULT;
    return (pid_t)(word & FUTEX_TID_MASK) == thread_of(task)->id ? hand_over(address, 0) : -EPERM;
}

/* ---- The calls ---- */

static bool is_lock_call(int command)
{
    return command == FUTEX_LOCK_PI || command == FUTEX_LOCK_PI2 || command == FUTEX_TRYLOCK_PI ||
           command == FUTEX_UNLOCK_PI;
}

static int64_t serve_private(Syscall *call, int command, uint64_t deadline)
{
    const uint64_t *args = call->args;
    uint32_t bitset = command == FUTEX_WAIT_BITSET || command == FUTEX_WAKE_BITSET ? args[5] : FUTEX_BITSET_MATCH_ANY;

    if (args[0] % sizeof(uint32_t) || !bitset)
        return -EINVAL;
    switch (command) {
    case FUTEX_WAIT:
    case FUTEX_WAIT_BITSET:
        return wait_if_equal(call, bitset, deadline);
    case FUTEX_WAKE:
    case FUTEX_WAKE_BITSET:
        return wake(args[0], bitset, MAX((int)args[2], 1));
    case FUTEX_REQUEUE:
    case FUTEX_CMP_REQUEUE:
        return requeue(args, command == FUTEX_CMP_REQUEUE);
    case FUTEX_WAKE_OP:
        return wake_after_operation(args);
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
        return lock(call, command != FUTEX_TRYLOCK_PI, deadline);
    case FUTEX_UNLOCK_PI:
        return unlock(task_of(call), args[0]);
    default:
        return -ENOSYS;
    }
}

int64_t scheduled_futex(Syscall *call)
{
    int flags = (int)call->args[1], command = flags & FUTEX_CMD_MASK;
    bool is_absolute = command == FUTEX_WAIT_BITSET || command == FUTEX_LOCK_PI || command == FUTEX_LOCK_PI2;
    clockid_t clock = flags & FUTEX_CLOCK_REALTIME || command == FUTEX_LOCK_PI ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    uint64_t time, deadline = NO_DEADLINE;

    if ((is_absolute || command == FUTEX_WAIT) && call->args[3]) {
        int64_t error = copy_in_time(&time, call->args[3]);
        if (error)
            return error;
        deadline = is_absolute ? deadline_at(task_of(call), clock, time) : saturated_sum(scheduler->now, time);
    }
    /* The host would look for a lock's owner by an id that it does not know. */
    if (!(flags & FUTEX_PRIVATE_FLAG) && guest_memory_is_shared(call->args[0]))
        return is_lock_call(command) ? -ENOSYS : shared_futex_serve(call, deadline);
    return serve_private(call, command, deadline);
}

/* Programs fall back on futex(), as on kernels before 5.16. */
int64_t scheduled_futex_waitv(Syscall *call)
{
    return syscall_not_implemented(call);
}

int64_t scheduled_set_tid_address(Syscall *call)
{
    call->thread->exit_word = call->args[0];
    return call->thread->id;
}

int64_t scheduled_set_robust_list(Syscall *call)
{
    if (call->args[1] != sizeof(struct robust_list_head))
        return -EINVAL;
    call->thread->robust_list = call->args[0];
    /* Only the host hears of SIGKILL. */
    return call->thread->id == call->thread->tid ? serve_as_usual(call) : 0;
}

int64_t scheduled_get_robust_list(Syscall *call)
{
    const Task *task = call->args[0] ? ids_find_task((pid_t)call->args[0]) : task_of(call);
    const uint64_t size = sizeof(struct robust_list_head);

    if (!task)
        return serve_as_usual(call);
    return COPY_OUT(call->args[1], &thread_of(task)->robust_list) && COPY_OUT(call->args[2], &size) ? 0 : -EFAULT;
}

/* ---- A thread's end ---- */

static void wake_one_anywhere(uint64_t address)
{
    if (!wake(address, FUTEX_BITSET_MATCH_ANY, 1) && guest_memory_is_shared(address)) {
        syscall(SYS_futex, host_address(address), FUTEX_WAKE, 1);
        await_woken_calls();
    }
}

static void abandon_lock(const Task *task, uint64_t entry, int64_t offset)
{
    uint64_t address = (entry & ~(uint64_t)ROBUST_PI) + offset;
    uint32_t word;

    if (!COPY_IN(&word, address) || (pid_t)(word & FUTEX_TID_MASK) != thread_of(task)->id)
        return;
    if (entry & ROBUST_PI) {
        hand_over(address, FUTEX_OWNER_DIED);
        return;
    }
    word = (word & FUTEX_WAITERS) | FUTEX_OWNER_DIED;
    if (COPY_OUT(address, &word) && word & FUTEX_WAITERS)
        wake_one_anywhere(address);
}

void futexes_abandon_locks(const Task *task)
{
    struct {
        uint64_t first;
        int64_t offset;
        uint64_t pending;
    } head;

    if (!thread_of(task)->robust_list || !COPY_IN(&head, thread_of(task)->robust_list))
        return;
    uint64_t entry = head.first, next;
    for (unsigned i = 0; i < LONGEST_ROBUST_LIST && entry != thread_of(task)->robust_list; i++, entry = next) {
        if (!COPY_IN(&next, entry & ~(uint64_t)ROBUST_PI))
            break;
        abandon_lock(task, entry, head.offset);
    }
    if (head.pending)
        abandon_lock(task, head.pending, head.offset);
}

/* Threads that nobody has joined would otherwise hardly run. A status that tells of a failure must not be overtaken. */
int64_t scheduled_exit_group(Syscall *call)
{
    if ((uint8_t)call->args[0] == 0)
        injection_linger(task_of(call));
    return serve_as_usual(call);
}

void futexes_note_ended_thread(Task *task)
{
    futexes_abandon_locks(task);
    if (thread_of(task)->exit_word && COPY_OUT(thread_of(task)->exit_word, &(uint32_t){ 0 }))
        wake_one_anywhere(thread_of(task)->exit_word);
}
