/*
 * The loop that runs a guest thread, and its end.
 *
 * The host kernel itself clears the guest's thread id and walks its robust futexes when the host thread ends, in the
 * right order. That takes the word by which glibc would learn that the host stack is free, so stacks are tmemu's own.
 *
 * Invariant: a host stack is unmapped or reused only once the kernel no longer knows its thread.
 * Tested by tests/guests/processes.c.
 */
#include "syscalls/thread.h"

#include "htm/spares.h"
#include "runtime/weak_memory.h"
#include "syscalls/call.h"
#include "syscalls/debugger.h"
#include "syscalls/scheduled/scheduled.h"

static GSList *ended_threads;
static HtmSpares spare_stacks;

static bool is_gone(const GuestThread *thread)
{
    return tgkill(getpid(), thread->tid, 0) != 0;
}

bool threads_have_settled(void)
{
    bool settled = true;
    for (GSList *link = ended_threads, *next; link; link = next) {
        GuestThread *thread = link->data;
        next = link->next;
        if (is_gone(thread)) {
            ended_threads = g_slist_delete_link(ended_threads, link);
            thread_free(thread);
        } else {
            settled = false;
        }
    }
    return settled;
}

static void *new_host_stack(void)
{
    void *stack = htm_take_spare(&spare_stacks);
    if (stack)
        return stack;
    stack = mmap(NULL, HOST_STACK_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK,
                 -1, 0);
    if (stack == MAP_FAILED)
        return NULL;
    if (mprotect(stack, GUEST_PAGE_SIZE, PROT_NONE) == 0)
        return stack;
    munmap(stack, HOST_STACK_SIZE);
    return NULL;
}

GuestThread *thread_new(GuestProcess *process)
{
    threads_have_settled();
    GuestThread *thread = calloc(1, sizeof *thread);
    if (!thread)
        return NULL;
    thread->process = process;
    thread->host_stack = new_host_stack();
    thread->vcpu = vcpu_new();
    if (!thread->vcpu || !thread->host_stack) {
        thread_free(thread);
        return NULL;
    }
    thread->cpu = vcpu_state(thread->vcpu);
    return thread;
}

void thread_free(GuestThread *thread)
{
    if (thread->vcpu)
        vcpu_free(thread->vcpu);
    void *surplus = htm_leave_spare(&spare_stacks, thread->host_stack);
    if (surplus)
        munmap(surplus, HOST_STACK_SIZE);
    if (thread->exec_memory)
        g_ptr_array_unref(thread->exec_memory);
    g_free(thread->own_process);
    free(thread);
}

void thread_attach(GuestThread *thread)
{
    thread->tid = gettid();
    vcpu_attach(thread->vcpu);
    current_thread = thread;
    if (thread->process->debugger)
        thread->process->debugger->thread_started(thread);
}

void threads_after_fork_in_child(GuestThread *survivor)
{
    /* The other threads' stacks stay mapped: glibc may still have them in its lists. */
    ended_threads = NULL;
    survivor->process->debugger = NULL;
    survivor->cpu->debug = (CpuDebug){ 0 };
    survivor->tid = gettid();
    survivor->process->thread_count = 1;
    survivor->signals.held_set = 0;
}

int64_t sys_exit(Syscall *call)
{
    if (call->thread->task && signals_pause(call->thread))
        scheduled_end_thread(call->thread);
    if (!signals_pause_all(call->thread))
        return RESULT_RESTART;
    if (--call->thread->process->thread_count == 0)
        process_exit((int)call->args[0]);
    return RESULT_THREAD_ENDED;
}

static bool serve_in_view(GuestThread *thread)
{
    thread->process->debugger->entering_call(thread);
    bool goes_on = syscall_serve(thread);
    const LinuxDebugger *debugger = thread->process->debugger; /* A child of fork() has none. */
    if (debugger)
        (goes_on ? debugger->left_call : debugger->thread_ending)(thread);
    return goes_on;
}

static void run_until_exit(GuestThread *thread)
{
    for (;;) {
        if (signals_are_due(&thread->signals)) {
            signals_deliver(thread);
            if (weak_memory_is_on && thread->task)
                weak_memory_meet_kernel(thread->task, KERNEL_ENCOUNTER);
        }
        Stop stop = vcpu_run(thread->vcpu);
        if (stop.kind == STOP_SYSCALL) {
            if (!(thread->process->debugger ? serve_in_view(thread) : syscall_serve(thread)))
                return;
        } else if (stop.kind != STOP_INTERRUPT) {
            signals_raise_fault(thread, &stop);
        }
    }
}

void thread_retire(GuestThread *thread)
{
    process_lock();
    current_thread = NULL;
    if (thread->vcpu)
        vcpu_free(thread->vcpu);
    thread->vcpu = NULL;
    thread->tid = gettid();
    if (thread->tid != getpid())
        ended_threads = g_slist_prepend(ended_threads, thread);
    process_unlock();
}

void thread_run(GuestThread *thread)
{
    Task *task = thread->task;
    if (task)
        scheduler_wait_for_turn(task);
    run_until_exit(thread);
    int status = (int)cpu_x(thread->cpu)[0];
    thread_retire(thread);
    if (task)
        scheduler_remove(task);
    /* The kernel keeps a leader until the whole process ends, and may report its status then. */
    if (gettid() == getpid())
        syscall(SYS_exit, status);
}

void thread_run_as_leader(GuestThread *thread)
{
    thread_run(thread);
    g_assert_not_reached();
}
