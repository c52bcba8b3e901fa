/*
 * The loop that runs a guest thread, and its end.
 *
 * The host kernel itself clears the guest's thread id and walks its robust futexes when the host thread ends, in the
 * right order. That takes the word by which glibc would learn that the host stack is free, so stacks are tmemu's own.
 *
 * Invariant: a host stack is unmapped or reused only once the kernel no longer knows its thread.
 * Tested by tests/guests/processes.c.
 */
#include "syscalls/process/thread.h"

#include "support/free_list.h"
#include "syscalls/calls/large_pages.h"
#include "syscalls/ptrace/debug_unit.h"
#include "syscalls/ptrace/memory.h"
#include "syscalls/tool.h"

#include <sys/prctl.h>

GuestThreads guest_threads;

static GSList *ended_threads;
static FreeList spare_stacks;

static bool is_gone(const GuestThread *thread)
{
    return tgkill(getpid(), thread->tid, 0) != 0;
}

bool reap_ended_threads(void)
{
    bool are_all_gone = true;
    for (GSList *link = ended_threads, *next; link; link = next) {
        GuestThread *thread = link->data;
        next = link->next;
        if (is_gone(thread)) {
            ended_threads = g_slist_delete_link(ended_threads, link);
            thread_free(thread);
        } else {
            are_all_gone = false;
        }
    }
    return are_all_gone;
}

/* The deepest user is libdw, when it explains a crash. */
size_t thread_host_stack_size(void)
{
    return linux_options->memory_limit ? 512 << 10 : 4 << 20;
}

void thread_name_as_helper(void)
{
    prctl(PR_SET_NAME, HELPER_THREAD_NAME);
}

static void *new_host_stack(void)
{
    void *stack = free_list_take(&spare_stacks);
    if (stack)
        return stack;
    stack = mmap(NULL, thread_host_stack_size(), PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (stack == MAP_FAILED)
        return NULL;
    if (mprotect(stack, HOST_PAGE_SIZE, PROT_NONE) == 0)
        return stack;
    munmap(stack, thread_host_stack_size());
    return NULL;
}

GuestThread *thread_new(GuestProcess *process)
{
    reap_ended_threads();
    GuestThread *thread = calloc(1, sizeof *thread);
    if (!thread)
        return NULL;
    LIST_INSERT_HEAD(&guest_threads, thread, link);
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
    LIST_REMOVE(thread, link);
    if (thread->vcpu)
        vcpu_free(thread->vcpu);
    void *surplus = free_list_put(&spare_stacks, thread->host_stack);
    if (surplus)
        munmap(surplus, thread_host_stack_size());
    seccomp_forget(thread);
    g_free(thread->exec_arguments);
    if (thread->own_process)
        tracer_clear(&thread->own_process->tracer);
    g_free(thread->own_process);
    free(thread);
}

void thread_attach(GuestThread *thread)
{
    thread->id = thread->tid = gettid();
    vcpu_attach(thread->vcpu);
    current_thread = thread;
    TOOLS_NOTIFY(thread_started, thread);
}

void threads_after_fork_in_child(GuestThread *survivor)
{
    /* The other threads' stacks stay mapped: glibc may still have them in its lists. */
    ended_threads = NULL;
    LIST_INIT(&guest_threads);
    LIST_INSERT_HEAD(&guest_threads, survivor, link);
    survivor->id = survivor->tid = gettid();
    survivor->process->thread_count = 1;
    survivor->signals.held_set = 0;
    survivor->process->tracer = (TracerState){ 0 };
    traced_memory_after_fork_in_child();
}

int64_t sys_set_tid_address(Syscall *call)
{
    call->thread->exit_word = call->args[0];
    /* The kernel's word of a child of vfork() is its stand-in's, which clears the guest's. */
    return current_stand_in ? call->thread->tid : syscall_forward(call);
}

int64_t sys_exit(Syscall *call)
{
    tracee_prepare_exit(call->thread);
    if (!signals_pause_all(call->thread))
        return RESULT_RESTART;
    if (--call->thread->process->thread_count == 0)
        process_exit((int)call->args[0]);
    return RESULT_THREAD_ENDED;
}

static void run_until_exit(GuestThread *thread)
{
    for (;;) {
        if (signals_are_due(&thread->signals)) {
            signals_deliver(thread);
            TOOLS_NOTIFY(signals_delivered, thread);
        }
        Stop stop = UNLIKELY(thread->tracee.uses_debug_unit) ? debug_unit_run(thread) : vcpu_run(thread->vcpu);
        if (stop.kind == STOP_SYSCALL) {
            if (!(UNLIKELY(thread->tracee.is_traced) ? tracee_serve_call(thread) : syscall_serve(thread)))
                return;
        } else if (stop.kind != STOP_INTERRUPT && !large_pages_mend_fault(&stop)) {
            signals_raise_fault(thread, &stop);
        } else {
            rseq_attend(thread);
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
    TOOLS_NOTIFY(thread_ending, thread);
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
