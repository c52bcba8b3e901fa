/*
 * New threads and processes. A thread is a host thread, fork() is the host's, and a child of vfork() really runs in
 * its parent's memory, with the thread that made it as its stand-in (support/stand_in.h).
 *
 * Invariant: a child with memory of its own starts with no lock held. The forking thread holds the process's lock,
 * which covers every use of the heap and of GLib outside the runtime, and waits for threads that are ending to leave
 * those libraries. Then it takes the lock of the guest's mappings, and the runtime's.
 * Signals stay blocked throughout, so none is caught by both sides.
 * Tested by tests/guests/processes.c.
 */
#include "frontend/sve/length.h"
#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/process/thread.h"
#include "syscalls/tool.h"

#include <linux/futex.h>
#include <linux/sched.h>
#include <pthread.h>
#include <semaphore.h>
#include <sys/prctl.h>

static const uint64_t UNSHARED_BY_THREADS = CLONE_FS | CLONE_FILES | CLONE_SYSVSEM;
static const uint64_t TID_FLAGS = CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID;
static const uint64_t IGNORED_FLAGS = CLONE_DETACHED | CLONE_UNTRACED | CLONE_PTRACE;

typedef struct Clone {
    struct clone_args args; /* `stack` is the new stack pointer, or 0. */
    bool is_clone3;
    bool is_followed; /* The parent's tracer traces the child too. */
    GuestThread *child;
    ArchState state;            /* The parent's. */
    SignalAction setxid_action; /* Whoever runs first after pthread_create() puts it back. */
    sem_t started;
    sem_t *left;    /* Unless it is NULL, the stand-in posts this once the child has left the parent's memory. */
    char name[16];  /* The parent's, if its stand-in has another. */
    int64_t result; /* For a parent that has left the call to another host thread. */
} Clone;

static void adjust_child_registers(CpuState *cpu, const struct clone_args *args)
{
    if (args->stack)
        cpu_x(cpu)[CPU_SP] = args->stack;
    if (args->flags & CLONE_SETTLS)
        cpu->tpidr = args->tls;
}

static uint64_t exit_word(const struct clone_args *args)
{
    return args->flags & CLONE_CHILD_CLEARTID ? args->child_tid : 0;
}

static Tracee tracee_of_child(const Clone *clone, const GuestThread *parent)
{
    return clone->is_followed ? (Tracee){ .is_traced = true, .options = parent->tracee.options } : (Tracee){ 0 };
}

static bool prepare_child(Clone *clone, const GuestThread *parent)
{
    GuestThread *child = clone->child = thread_new(parent->process);
    if (!child)
        return false;
    if (!(clone->args.flags & CLONE_THREAD)) {
        child->process = child->own_process = g_memdup2(parent->process, sizeof *parent->process);
        child->process->thread_count = 1;
        child->process->tracer = (TracerState){ 0 };
        child->process->own_actions = *parent->process->actions;
        if (!(clone->args.flags & CLONE_SIGHAND))
            child->process->actions = &child->process->own_actions;
    }
    if (clone->args.flags & CLONE_VFORK)
        child->signals.stack = parent->signals.stack;
    sem_init(&clone->started, 0, 0);
    seccomp_inherit(child, parent);
    child->vector_length_flags = parent->vector_length_flags;
    child->segments_on_exec = parent->segments_on_exec;
    cpu_set_segments(child->cpu, cpu_segments(parent->cpu));
    child->passes_tags = parent->passes_tags;
    child->disabled_keys = parent->disabled_keys;
    child->signals.mask = parent->signals.mask;
    child->tracee = tracee_of_child(clone, parent);
    child->exit_word = exit_word(&clone->args);
    cpu_save(parent->cpu, &clone->state, ARCH_ALL);
    return true;
}

static void attach_child(const Clone *clone)
{
    CpuState *cpu = clone->child->cpu;

    cpu_restore(cpu, &clone->state, ARCH_ALL);
    cpu_x(cpu)[0] = 0;
    adjust_child_registers(cpu, &clone->args);
    thread_attach(clone->child);
}

static void store_tid(const struct clone_args *args, uint64_t flag, uint64_t address, pid_t tid)
{
    if (args->flags & flag)
        COPY_OUT(address, &tid); /* The kernel ignores a bad address too. */
}

static void adopt_tid(const struct clone_args *args, const GuestThread *thread)
{
    store_tid(args, CLONE_CHILD_SETTID, args->child_tid, thread->id);
    syscall(SYS_set_tid_address, thread->task ? 0 : host_address(exit_word(args)));
}

static void clear_handlers(void)
{
    process_lock();
    for (int number = 1; number <= LAST_SIGNAL; number++)
        if (current_process()->actions->of[number].handler > HANDLER_IGNORE)
            signal_set_action(number, &(SignalAction){ .handler = HANDLER_DEFAULT });
    process_unlock();
}

/* ---- Threads ---- */

/* Until it posts, this runs under the parent's hold on the process's lock. */
static void *run_thread(void *untyped_clone)
{
    Clone *clone = untyped_clone;
    GuestThread *thread = clone->child;
    int unshared = (int)(~clone->args.flags & UNSHARED_BY_THREADS);

    current_thread = thread;
    signal_set_action(SIGNAL_SETXID, &clone->setxid_action);
    /* Docker's seccomp profile refuses this. No System V adjustment is worth a failure, as few programs make any. */
    if (unshared && unshare(unshared) != 0 && unshared != CLONE_SYSVSEM) {
        clone->result = -errno;
        sem_post(&clone->started);
        thread_retire(thread);
        return NULL;
    }
    attach_child(clone);
    thread->process->thread_count++;
    signals_resume(thread);
    store_tid(&clone->args, CLONE_PARENT_SETTID, clone->args.parent_tid, thread->id);
    adopt_tid(&clone->args, thread);
    clone->result = thread->id;
    sem_post(&clone->started);
    thread_run(thread);
    return NULL;
}

/* Returns 0 once the child has started, or else frees it and returns the error number. `stack` may be NULL. */
static int start_host_thread(Clone *clone, void *(*run)(void *), void *stack)
{
    clone->setxid_action = signal_action(SIGNAL_SETXID);
    pthread_attr_t attributes;
    pthread_t id;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (stack)
        pthread_attr_setstack(&attributes, stack, thread_host_stack_size());
    int error = pthread_create(&id, &attributes, run, clone);
    pthread_attr_destroy(&attributes);
    if (error) {
        signal_set_action(SIGNAL_SETXID, &clone->setxid_action);
        thread_free(clone->child);
    }
    while (!error && sem_wait(&clone->started) != 0)
        continue;
    return error;
}

static int64_t clone_thread(Clone *clone, GuestThread *parent)
{
    const uint64_t needed = CLONE_THREAD | CLONE_VM | CLONE_SIGHAND;
    const uint64_t optional = UNSHARED_BY_THREADS | TID_FLAGS | IGNORED_FLAGS | CLONE_SETTLS | CLONE_PARENT | CLONE_IO;
    if ((clone->args.flags & ~optional) != needed || clone->args.set_tid_size)
        return -EINVAL;
    process_lock();
    int error = prepare_child(clone, parent) ? start_host_thread(clone, run_thread, clone->child->host_stack) : EAGAIN;
    process_unlock();
    return error ? -error : clone->result;
}

/* ---- Processes ---- */

/* Makes the call, and has the child run `start(argument)` if there is a new stack. */
long host_clone(long number, const uint64_t args[SYSCALL_ARGS], void (*start)(Clone *), Clone *argument);
__asm__(".pushsection .text\n"
        "host_clone:\n"
        "   push    %rbx\n"
        "   mov     %rdx, %rbx\n"
        "   mov     %rcx, %r9\n"
        "   mov     %rdi, %rax\n"
        "   mov     (%rsi), %rdi\n"
        "   mov     16(%rsi), %rdx\n"
        "   mov     24(%rsi), %r10\n"
        "   mov     8(%rsi), %rsi\n"
        "   syscall\n"
        "   test    %rax, %rax\n"
        "   jnz     1f\n"
        "   test    %rbx, %rbx\n"
        "   jz      1f\n"
        "   xor     %ebp, %ebp\n"
        "   mov     %r9, %rdi\n"
        "   call    *%rbx\n"
        "1: pop     %rbx\n"
        "   ret\n"
        ".popsection\n");

/* Makes the request, less what concerns the CPU and the handlers, which on the host are tmemu's. */
static int64_t clone_on_host(Clone *clone, struct clone_args host, void (*start)(Clone *))
{
    host.flags &= ~(CLONE_SETTLS | CLONE_CLEAR_SIGHAND | CLONE_PTRACE);
    host.pidfd = host_address(host.pidfd);
    host.parent_tid = host_address(host.parent_tid);
    host.child_tid = host_address(host.child_tid);
    host.set_tid = host_address(host.set_tid);
    host.stack = start ? (uintptr_t)clone->child->host_stack : 0;
    host.stack_size = start ? thread_host_stack_size() : 0;
    const uint64_t new_style[SYSCALL_ARGS] = { (uintptr_t)&host, sizeof host };
    const uint64_t old_style[SYSCALL_ARGS] = { host.flags | host.exit_signal, host.stack + host.stack_size,
                                               host.parent_tid, host.child_tid };
    return host_clone(clone->is_clone3 ? SYS_clone3 : SYS_clone, clone->is_clone3 ? new_style : old_style, start,
                      clone);
}

/* The child borrows the thread-local storage of its stand-in. */
static _Noreturn void run_sharing_child(Clone *clone)
{
    GuestThread *thread = clone->child;
    stand_in_accept(current_stand_in);
    if (clone->name[0])
        prctl(PR_SET_NAME, clone->name);
    attach_child(clone);
    if (clone->args.flags & CLONE_CLEAR_SIGHAND)
        clear_handlers();
    signals_resume(thread);
    store_tid(&clone->args, CLONE_CHILD_SETTID, clone->args.child_tid, thread->tid);
    thread_run_as_leader(thread);
}

/* Makes a child in this memory, and stands in for it until it has left. `announced` is a parent that runs on. */
static int64_t stand_in_for_child(Clone *clone, Clone *announced)
{
    GuestThread *child = clone->child, *parent = current_thread;
    StandIn stand_in;
    struct clone_args host = clone->args;

    stand_in_init(&stand_in);
    host.flags = (host.flags & ~(CLONE_VFORK | CLONE_CHILD_SETTID)) | CLONE_CHILD_CLEARTID;
    host.child_tid = (uintptr_t)&stand_in.turn;
    child->suspended_parent = parent;
    current_stand_in = &stand_in;
    int64_t result = clone_on_host(clone, host, run_sharing_child);
    if (announced) {
        announced->result = result;
        sem_post(&announced->started);
    }
    if (result > 0) {
        signals_allow_faults();
        stand_in_serve(&stand_in);
    }
    current_thread = parent;
    current_stand_in = NULL;
    vcpu_recover(child->vcpu);
    process_recover_lock(&stand_in);
    if (result > 0 && child->exit_word && COPY_OUT(child->exit_word, &(pid_t){ 0 }))
        syscall(SYS_futex, host_address(child->exit_word), FUTEX_WAKE, 1);
    return result;
}

/* The parent's Clone is gone once it has its answer. */
static void *stand_in_for_running_parent(void *untyped_clone)
{
    Clone *parents = untyped_clone, clone = *parents;

    current_thread = clone.child;
    signal_set_action(SIGNAL_SETXID, &clone.setxid_action);
    current_thread = NULL;
    prctl(PR_GET_NAME, clone.name);
    thread_name_as_helper();
    stand_in_for_child(&clone, parents);
    if (clone.left)
        sem_post(clone.left);
    thread_retire(clone.child);
    return NULL;
}

static int64_t clone_with_own_stand_in(Clone *clone, GuestThread *parent)
{
    process_lock();
    int error = prepare_child(clone, parent) ? start_host_thread(clone, stand_in_for_running_parent, NULL) : ENOMEM;
    process_unlock();
    return error ? -error : clone->result;
}

/* The tracer may run the child while it keeps the parent stopped, so the parent cannot be the stand-in. */
static int64_t vfork_followed(Clone *clone, GuestThread *parent)
{
    sem_t left;

    sem_init(&left, 0, 0);
    clone->left = &left;
    clone->result = 0;
    int64_t result = clone_with_own_stand_in(clone, parent);
    if (result > 0)
        tracee_report_event(parent, PTRACE_EVENT_VFORK, result);
    while (clone->result && sem_wait(&left) != 0)
        continue;
    clone->left = NULL;
    return result;
}

static int64_t clone_sharing_memory(Clone *clone, GuestThread *parent)
{
    if (!(clone->args.flags & CLONE_VFORK))
        return clone->args.flags & (CLONE_NEWPID | CLONE_CLEAR_SIGHAND) ? -EINVAL
                                                                        : clone_with_own_stand_in(clone, parent);
    if (clone->is_followed)
        return vfork_followed(clone, parent);
    process_lock();
    bool is_prepared = prepare_child(clone, parent);
    process_unlock();
    if (!is_prepared)
        return -ENOMEM;

    int64_t result = stand_in_for_child(clone, NULL);
    process_lock();
    thread_free(clone->child);
    process_unlock();
    return result;
}

/* glibc's fork() resets its own locks and lists in the child, but takes no flags. */
static bool is_plain_fork(const struct clone_args *args)
{
    return !(args->flags & ~(TID_FLAGS | IGNORED_FLAGS | CLONE_SETTLS | CLONE_CLEAR_SIGHAND)) &&
           args->exit_signal == SIGCHLD && !args->set_tid_size;
}

static int64_t fork_with_locks_held(Clone *clone, GuestThread *thread)
{
    process_lock();
    while (!reap_ended_threads())
        sched_yield();
    guest_memory_before_fork();
    runtime_before_fork();
    int64_t result = is_plain_fork(&clone->args) ? host_result(fork()) : clone_on_host(clone, clone->args, NULL);
    if (result == 0) {
        runtime_after_fork_in_child(thread->vcpu);
        guest_memory_after_fork_in_child();
        threads_after_fork_in_child(thread);
        thread->exit_word = exit_word(&clone->args);
        thread->robust_list = 0;
        thread->tracee = tracee_of_child(clone, thread);
    } else {
        runtime_after_fork_in_parent();
        guest_memory_after_fork_in_parent();
    }
    TOOLS_NOTIFY(forked, thread, result == 0);
    process_unlock();
    return result;
}

static int64_t clone_copying_memory(Clone *clone, GuestThread *thread)
{
    int64_t result = fork_with_locks_held(clone, thread);
    if (result == 0 && clone->args.flags & CLONE_CLEAR_SIGHAND)
        clear_handlers();
    signals_resume(thread);
    if (result == 0) {
        adjust_child_registers(thread->cpu, &clone->args);
        adopt_tid(&clone->args, thread);
    } else if (result > 0) {
        store_tid(&clone->args, CLONE_PARENT_SETTID, clone->args.parent_tid, (pid_t)result);
    }
    return result;
}

static int64_t make_child(Clone *clone, GuestThread *thread)
{
    if (!signals_pause_all(thread))
        return RESULT_RESTART;
    /* A child of vfork() must make its own children itself, although it holds locks meanwhile. */
    StandIn *stand_in = current_stand_in;
    current_stand_in = NULL;
    int64_t result = clone->args.flags & CLONE_THREAD ? clone_thread(clone, thread)
                     : clone->args.flags & CLONE_VM   ? clone_sharing_memory(clone, thread)
                                                      : clone_copying_memory(clone, thread);
    current_stand_in = result == 0 ? NULL : stand_in;
    return result;
}

static void tell_tracer(const Clone *clone, GuestThread *thread, int64_t result)
{
    uint64_t flags = clone->args.flags;

    if (clone->is_followed)
        tracee_set_following(thread, false);
    if (result > 0 && clone->is_followed && !(flags & CLONE_VFORK && flags & CLONE_VM))
        tracee_report_event(thread, tracee_clone_event(flags, (int)clone->args.exit_signal), result);
    if (result > 0 && flags & CLONE_VFORK)
        tracee_report_event(thread, PTRACE_EVENT_VFORK_DONE, result);
}

static int64_t do_clone(Clone *clone, GuestThread *thread)
{
    FOR_TOOLS_WITH (tool, refuses_clone)
        if (tool->refuses_clone(thread, clone->args.flags))
            return -EINVAL;
    if (!(clone->args.flags & CLONE_THREAD))
        FOR_TOOLS_WITH (tool, making_process)
            tool->making_process();
    clone->is_followed = tracee_follows_clone(thread, clone->args.flags, (int)clone->args.exit_signal);
    if (clone->is_followed)
        tracee_set_following(thread, true);
    int64_t result = make_child(clone, thread);
    if (result && thread->tracee.is_traced)
        tell_tracer(clone, thread, result);
    signals_resume(thread);
    return result;
}

int64_t sys_clone(Syscall *call)
{
    uint32_t flags = call->args[0];
    Clone clone = { .args = { .flags = flags & ~CSIGNAL,
                              .exit_signal = flags & CSIGNAL,
                              .stack = call->args[1],
                              .parent_tid = call->args[2],
                              .tls = call->args[3],
                              .child_tid = call->args[4] } };
    return do_clone(&clone, call->thread);
}

int64_t sys_clone3(Syscall *call)
{
    Clone clone = { .is_clone3 = true };
    struct clone_args *args = &clone.args;
    int64_t error = copy_in_extensible(args, sizeof *args, CLONE_ARGS_SIZE_VER0, call->args[0], call->args[1]);
    if (error)
        return error;
    if (!args->stack != !args->stack_size || (args->flags & CLONE_SIGHAND && args->flags & CLONE_CLEAR_SIGHAND) ||
        args->flags & CLONE_DETACHED || (args->flags & CLONE_THREAD && args->exit_signal))
        return -EINVAL;
    args->stack += args->stack_size;
    return do_clone(&clone, call->thread);
}
