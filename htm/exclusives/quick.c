/* Built without vector registers. monitor.c has the invariant. */
#include "htm/exclusives/quick.h"

#include "htm/pages/mappings.h"

/* Of 4 or 8 bytes. A leaf that leaves the stack alone, so that a fault can resume at htm_compare_swap_faulted. */
unsigned htm_fallible_compare_swap(uint64_t address, uint64_t expected, uint64_t desired, unsigned size);
extern const char htm_compare_swap_faulted[];

_Static_assert(HTM_STORED == 0 && HTM_NOT_STORED == 1 && HTM_TRY_SLOWLY == 2, "the results of the code below");
__asm__(".pushsection .text\n"
        "htm_fallible_compare_swap:\n"
        "   mov     %rsi, %rax\n"
        "   cmp     $4, %ecx\n"
        "   je      1f\n"
        "   lock cmpxchg %rdx, (%rdi)\n"
        "   jmp     2f\n"
        "1: lock cmpxchg %edx, (%rdi)\n"
        "2: mov     $0, %eax\n"
        "   setne   %al\n"
        "   ret\n"
        "htm_compare_swap_faulted:\n"
        "   mov     $2, %eax\n"
        "   ret\n"
        ".popsection\n");

bool htm_recover_from_fault(ucontext_t *context)
{
    greg_t *pc = &context->uc_mcontext.gregs[REG_RIP];

    if ((uintptr_t)*pc < (uintptr_t)htm_fallible_compare_swap || (uintptr_t)*pc >= (uintptr_t)htm_compare_swap_faulted)
        return false;
    *pc = (greg_t)htm_compare_swap_faulted;
    return true;
}

bool htm_watch_quickly(HtmThread *thread, uint64_t address)
{
    thread->monitor.state = HTM_MONITOR_OPEN;
    if (!htm_try_to_use_marks(thread) || !htm_has_mark(thread, address, HTM_MARK_TO_READ) ||
        htm_process.has_shared_memory)
        return false;
    thread->monitor.changes_seen = htm_change_count;
    thread->monitor.lock = htm_lock_of(address);
    uint64_t word = atomic_load_explicit(thread->monitor.lock, memory_order_acquire);
    thread->monitor.version = word;
    return !htm_is_locked(word);
}

unsigned htm_store_exclusive_quickly(HtmThread *thread, uint64_t address, unsigned size, uint64_t value)
{
    HtmMonitor *monitor = &thread->monitor;
    HtmLock *lock = htm_lock_of(address);
    uint64_t version = monitor->version;
    unsigned result = HTM_TRY_SLOWLY;

    if (monitor->state != htm_armed_state(size) || monitor->address != address || size < sizeof(uint32_t) ||
        monitor->changes_seen != htm_change_count || monitor->lock != lock || htm_listeners)
        return result;
    thread->held[0].lock = lock; /* For htm_recover(). */
    if (atomic_compare_exchange_strong(lock, &version, version | thread->owner)) {
        result = htm_fallible_compare_swap(address, monitor->value[0], value, size);
        atomic_store_explicit(lock, (HtmVersion)(version + (result == HTM_STORED)), memory_order_release);
    }
    atomic_signal_fence(memory_order_seq_cst);
    thread->held[0].lock = NULL;
    if (result != HTM_TRY_SLOWLY) {
        monitor->state = HTM_MONITOR_OPEN;
        htm_stop_using_marks(thread);
    }
    return result;
}
