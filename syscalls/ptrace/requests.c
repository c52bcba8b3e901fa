/* The ptrace() call. */
#include "syscalls/calls/tagged_pointers.h"
#include "syscalls/process/peer.h"
#include "syscalls/ptrace/memory.h"
#include "syscalls/ptrace/register_sets.h"
#include "syscalls/ptrace/wait.h"

#include <linux/audit.h>
#include <stdio.h>

enum {
    KNOWN_OPTIONS = PTRACE_O_MASK & ~PTRACE_O_SUSPEND_SECCOMP,
};

typedef struct Request {
    int number;
    pid_t tid;
    uint64_t address, data;
} Request;

static int64_t refuse(int error, const char *what)
{
    dprintf(STDERR_FILENO, "tmemu: ptrace: %s\n", what);
    return -error;
}

static const char *left_out(const Request *request)
{
    bool has_options = request->number == PTRACE_SEIZE || request->number == PTRACE_SETOPTIONS;

    if (has_options && request->data & PTRACE_O_SUSPEND_SECCOMP)
        return "PTRACE_O_SUSPEND_SECCOMP is not implemented";
    switch (request->number) {
#define LEFT_OUT(name) \
    case name:         \
        return #name " is not implemented"
        LEFT_OUT(PTRACE_SYSEMU_SINGLESTEP);
        LEFT_OUT(PTRACE_SECCOMP_GET_FILTER);
        LEFT_OUT(PTRACE_SECCOMP_GET_METADATA);
        LEFT_OUT(PTRACE_GET_RSEQ_CONFIGURATION);
#undef LEFT_OUT
    default:
        return NULL;
    }
}

/* ---- Requests for a stopped tracee ---- */

static uint64_t address_on_host(const Request *request)
{
    return peer_host_address(request->tid, without_tag(request->address));
}

static int64_t peek(const Request *request)
{
    uint64_t word;
    int64_t error = host_ptrace(PTRACE_PEEKDATA, request->tid, address_on_host(request), (uintptr_t)&word);

    return error || COPY_OUT(request->data, &word) ? error : -EFAULT;
}

static int64_t poke(const Request *request)
{
    int64_t error = host_ptrace(PTRACE_POKEDATA, request->tid, address_on_host(request), request->data);

    if (!error)
        traced_memory_announce_write(request->tid, without_tag(request->address), sizeof request->data);
    return error;
}

static int64_t describe_call(const Target *target, const Request *request)
{
    const IrRegisters *registers = &target->stop.state.registers;
    const StopReport *report = &target->report;
    struct __ptrace_syscall_info info;
    size_t size = offsetof(struct __ptrace_syscall_info, entry);
    bool is_seccomp = report->code >> EVENT_SHIFT == PTRACE_EVENT_SECCOMP;

    memset(&info, 0, sizeof info);
    info.arch = AUDIT_ARCH_AARCH64;
    info.instruction_pointer = registers->pc;
    info.stack_pointer = registers->integer[CPU_SP];
    if (is_seccomp || (report->code == CALL_CODE && report->cause == FOR_CALL_ENTRY)) {
        info.op = is_seccomp ? PTRACE_SYSCALL_INFO_SECCOMP : PTRACE_SYSCALL_INFO_ENTRY;
        info.seccomp.nr = (int64_t)target->stop.call_number;
        memcpy(info.seccomp.args, registers->integer, sizeof info.seccomp.args);
        info.seccomp.ret_data = report->message;
        size += sizeof info.entry + (is_seccomp ? sizeof info.seccomp.ret_data : 0);
    } else if (report->code == CALL_CODE) {
        const int64_t least_error = -4095;
        info.op = PTRACE_SYSCALL_INFO_EXIT;
        info.exit.rval = (int64_t)registers->integer[0];
        info.exit.is_error = info.exit.rval < 0 && info.exit.rval >= least_error;
        size += sizeof info.exit.rval + sizeof info.exit.is_error;
    }
    return guest_write(request->data, &info, MIN(size, request->address)) ? (int64_t)size : -EFAULT;
}

static int64_t transfer_siginfo(Target *target, const Request *request)
{
    siginfo_t *info = &target->report.info, given;

    if (!info->si_signo)
        return -EINVAL;
    if (request->number == PTRACE_GETSIGINFO)
        return COPY_OUT(request->data, info) ? 0 : -EFAULT;
    if (!COPY_IN(&given, request->data))
        return -EFAULT;
    *info = given;
    return target->state == TARGET_STOPPED ? 0 : host_ptrace(PTRACE_SETSIGINFO, target->tid, 0, (uintptr_t)info);
}

static int64_t transfer_mask(Target *target, const Request *request)
{
    SignalSet mask = target->stop.mask;

    if (target->is_host_program)
        return host_ptrace(request->number, request->tid, request->address, host_address(request->data));
    if (request->address != sizeof mask)
        return -EINVAL;
    if (!(request->number == PTRACE_GETSIGMASK ? COPY_OUT(request->data, &mask) : COPY_IN(&mask, request->data)))
        return -EFAULT;
    target->stop.mask = mask & ~UNBLOCKABLE_SIGNALS;
    return 0;
}

static int64_t resume(Target *target, TraceMode mode, uint64_t signal)
{
    if (signal > LAST_SIGNAL)
        return -EIO;
    if (mode == TRACE_STEP && target->is_host_program)
        return refuse(EIO, "a host program cannot be stepped");
    target_resume(target, mode, (int)signal);
    return 0;
}

static int64_t serve_stopped(TracerState *tracer, Target *target, const Request *request)
{
    switch (request->number) {
    case PTRACE_PEEKTEXT:
    case PTRACE_PEEKDATA:
        return peek(request);
    case PTRACE_POKETEXT:
    case PTRACE_POKEDATA:
        return poke(request);
    case PTRACE_GETREGSET:
    case PTRACE_SETREGSET:
        if (request->number == PTRACE_SETREGSET && target->is_host_program)
            return refuse(EIO, "a host program's registers cannot be set");
        return register_set_transfer(&target->stop, request->address, request->data,
                                     request->number == PTRACE_SETREGSET);
    case PTRACE_GET_SYSCALL_INFO:
        return describe_call(target, request);
    case PTRACE_GETEVENTMSG:
        return COPY_OUT(request->data, &target->report.message) ? 0 : -EFAULT;
    case PTRACE_GETSIGINFO:
    case PTRACE_SETSIGINFO:
        return transfer_siginfo(target, request);
    case PTRACE_PEEKSIGINFO:
        return host_ptrace(request->number, request->tid, host_address(request->address), host_address(request->data));
    case PTRACE_GETSIGMASK:
    case PTRACE_SETSIGMASK:
        return transfer_mask(target, request);
    case PTRACE_SETOPTIONS:
        return request->data & ~KNOWN_OPTIONS ? -EINVAL : target_set_options(target, request->data);
    case PTRACE_CONT:
        return resume(target, TRACE_CONTINUE, request->data);
    case PTRACE_SYSCALL:
        return resume(target, TRACE_CALLS, request->data);
    case PTRACE_SYSEMU:
        return resume(target, TRACE_EMULATED_CALLS, request->data);
    case PTRACE_SINGLESTEP:
        return resume(target, TRACE_STEP, request->data);
    case PTRACE_LISTEN:
        return target_listen(target);
    case PTRACE_DETACH:
        if (request->data > LAST_SIGNAL)
            return -EIO;
        tracer_detach(tracer, target, (int)request->data);
        return 0;
    default:
        return -EIO; /* arm64 has no PTRACE_GETREGS or PTRACE_PEEKUSER either. */
    }
}

/* ---- The others ---- */

static int64_t serve(TracerState *tracer, const Request *request)
{
    uint64_t message;

    if (request->number == PTRACE_SEIZE && (request->address || request->data & ~KNOWN_OPTIONS))
        return -EIO;
    if (request->number == PTRACE_ATTACH || request->number == PTRACE_SEIZE)
        return tracer_attach(tracer, request->tid, request->number == PTRACE_SEIZE, request->data);
    if (request->number == PTRACE_KILL)
        return host_ptrace(PTRACE_KILL, request->tid, 0, 0);

    Target *target = tracer_find_or_adopt(tracer, request->tid);
    if (!target || target->owner != gettid())
        return -ESRCH;
    if (request->number == PTRACE_INTERRUPT)
        return target_interrupt(target);
    /* A tracer need not wait for a stop that it knows to have happened. */
    if (target->state == TARGET_RUNNING && target_peek(target) > 0) {
        lock_release_in_person(&tracer->lock);
        tracer_answer_summons(tracer);
        lock_take_in_person(&tracer->lock);
        target = tracer_find(tracer, request->tid);
    }
    if (!target || !target_is_stopped(target) || host_ptrace(PTRACE_GETEVENTMSG, request->tid, 0, (uintptr_t)&message))
        return -ESRCH;
    return serve_stopped(tracer, target, request);
}

int64_t sys_ptrace(Syscall *call)
{
    GuestThread *thread = call->thread;
    TracerState *tracer = &thread->process->tracer;
    Request request = { (int)call->args[0], (pid_t)call->args[1], call->args[2], call->args[3] };
    bool starts = request.number == PTRACE_TRACEME || request.number == PTRACE_ATTACH || request.number == PTRACE_SEIZE;

    if (left_out(&request))
        return refuse(EIO, left_out(&request));
    if (starts && access("/proc/thread-self/status", R_OK) != 0)
        return refuse(EPERM, "/proc must be mounted");
    if (request.number == PTRACE_TRACEME) {
        int64_t error = host_ptrace(PTRACE_TRACEME, 0, 0, 0);
        thread->tracee.is_traced |= !error;
        return error;
    }
    lock_take_in_person(&tracer->lock);
    int64_t result = serve(tracer, &request);
    lock_release_in_person(&tracer->lock);
    watchdog_start(thread);
    return result;
}
