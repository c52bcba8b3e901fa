/* The calls that ask about the machine or the time, and the few others that the host would answer as an x86. */
#include "syscalls/calls/call.h"
#include "syscalls/process/vector_length.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/time.h>
#include <sys/utsname.h>
#include <time.h>

/* ---- These go through glibc, and so through the host's vDSO, without entering the kernel. ---- */

int64_t sys_clock_gettime(Syscall *call)
{
    struct timespec now;
    if (clock_gettime((clockid_t)call->args[0], &now) != 0)
        return -errno;
    return COPY_OUT(call->args[1], &now) ? 0 : -EFAULT;
}

int64_t sys_clock_getres(Syscall *call)
{
    struct timespec resolution;
    if (clock_getres((clockid_t)call->args[0], &resolution) != 0)
        return -errno;
    return !call->args[1] || COPY_OUT(call->args[1], &resolution) ? 0 : -EFAULT;
}

int64_t sys_gettimeofday(Syscall *call)
{
    if (call->args[1])
        return syscall_forward(call);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    struct timeval coarser;
    TIMESPEC_TO_TIMEVAL(&coarser, &now);
    return !call->args[0] || COPY_OUT(call->args[0], &coarser) ? 0 : -EFAULT;
}

int64_t sys_getcpu(Syscall *call)
{
    unsigned answers[2];
    if (getcpu(&answers[0], &answers[1]) != 0)
        return -errno;
    for (size_t i = 0; i < G_N_ELEMENTS(answers); i++)
        if (call->args[i] && !COPY_OUT(call->args[i], &answers[i]))
            return -EFAULT;
    return 0;
}

/* ---- The machine ---- */

int64_t sys_uname(Syscall *call)
{
    struct utsname names;
    uname(&names);
    strncpy(names.machine, "aarch64", sizeof names.machine);
    if (linux_options->release)
        strncpy(names.release, linux_options->release, sizeof names.release - 1);
    return COPY_OUT(call->args[0], &names) ? 0 : -EFAULT;
}

/* This CPU has no AArch32. */
int64_t sys_personality(Syscall *call)
{
    return (call->args[0] & PER_MASK) == PER_LINUX32 ? -EINVAL : syscall_forward(call);
}

/* tmemu registers for the private expedited barrier itself, so the host would allow it to a guest that has not. */
int64_t sys_membarrier(Syscall *call)
{
    enum {
        GET_REGISTRATIONS = 1 << 9 /* The last command of Linux 6.12. */
    };
    static atomic_bool is_registered;
    int command = (int)call->args[0];

    if (command > GET_REGISTRATIONS)
        return -EINVAL;
    if (command == MEMBARRIER_CMD_PRIVATE_EXPEDITED && !call->args[1] && !is_registered)
        return -EPERM;
    int64_t result = syscall_forward(call);
    if (command == MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED && result == 0)
        is_registered = true;
    if (command == MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ && result == 0)
        owners_evict_all();
    if (command == MEMBARRIER_CMD_QUERY && result > 0)
        result &= 2 * GET_REGISTRATIONS - 1;
    if (command == GET_REGISTRATIONS && result > 0 && !is_registered)
        result &= ~MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED;
    return result;
}

/* Signatures are empty whatever the keys are, so there is nothing to reset or to turn off. */
static int64_t control_keys(Syscall *call)
{
    const uint64_t address_keys = PR_PAC_APIAKEY | PR_PAC_APIBKEY | PR_PAC_APDAKEY | PR_PAC_APDBKEY;
    uint64_t keys = call->args[1], enabled = call->args[2];
    uint8_t *disabled = &call->thread->disabled_keys;

    if (!cpu_has(call->thread->cpu->model, FEATURE_PACA) || call->args[3] || call->args[4])
        return -EINVAL;
    switch ((int)call->args[0]) {
    case PR_PAC_RESET_KEYS:
        return keys & ~(address_keys | PR_PAC_APGAKEY) || enabled ? -EINVAL : 0;
    case PR_PAC_GET_ENABLED_KEYS:
        return keys || enabled ? -EINVAL : (int64_t)(address_keys & ~*disabled);
    default:
        if (keys & ~address_keys || enabled & ~keys)
            return -EINVAL;
        *disabled = (*disabled | keys) & ~enabled;
        return 0;
    }
}

/* Linux keeps the vector in an array of a fixed size, which is the result. */
static int64_t get_auxv(const Syscall *call)
{
    size_t size = MIN(call->args[2], sizeof guest_program.auxv);

    if (call->args[3] || call->args[4])
        return -EINVAL;
    return guest_write(call->args[1], guest_program.auxv, size) ? (int64_t)sizeof guest_program.auxv : -EFAULT;
}

int64_t sys_prctl(Syscall *call)
{
    enum {
        SET_MDWE = 65,
        GET_MDWE = 66,
        GET_AUXV = 0x41555856
    }; /* Newer than Linux 6.1. */
    switch ((int)call->args[0]) {
    case PR_SET_TAGGED_ADDR_CTRL:
        if (call->args[1] & ~PR_TAGGED_ADDR_ENABLE || call->args[2] || call->args[3] || call->args[4])
            return -EINVAL;
        call->thread->passes_tags = call->args[1];
        return 0;
    case PR_GET_TAGGED_ADDR_CTRL:
        return call->args[1] || call->args[2] || call->args[3] || call->args[4] ? -EINVAL : call->thread->passes_tags;
    case PR_SVE_SET_VL:
        return vector_length_set(call->thread, call->args[1]);
    case PR_SVE_GET_VL:
        return vector_length_get(call->thread);
    case PR_PAC_RESET_KEYS:
    case PR_PAC_GET_ENABLED_KEYS:
    case PR_PAC_SET_ENABLED_KEYS:
        return control_keys(call);
    case PR_GET_SECCOMP:
        return seccomp_mode(call->thread);
    case PR_SET_SECCOMP:
        return seccomp_set_mode(call->thread, call->args[1], call->args[2]);
    case GET_AUXV:
        return get_auxv(call);
    /* Either x86 only, or they would act on tmemu's code and memory instead of the guest's. */
    case PR_GET_TSC:
    case PR_SET_TSC:
    case PR_SET_SYSCALL_USER_DISPATCH:
    case PR_SET_MM:
    case SET_MDWE:
    case GET_MDWE:
        return -EINVAL;
    default:
        return syscall_forward(call);
    }
}

/* ---- System V semaphores: the host pads each time. ---- */

typedef struct GuestSemaphoreStatus {
    struct ipc_perm permissions;
    int64_t operation_time, change_time;
    uint64_t count, unused[2];
} GuestSemaphoreStatus;

int64_t sys_semctl(Syscall *call)
{
    int command = (int)call->args[2];
    if (command != IPC_SET && command != IPC_STAT && command != SEM_STAT && command != SEM_STAT_ANY)
        return syscall_forward(call);
    uint64_t address = call->args[3];
    struct semid_ds host = { 0 };
    if (command == IPC_SET && !COPY_IN(&host.sem_perm, address))
        return -EFAULT;
    call->args[3] = (uintptr_t)&host;
    int64_t result = syscall_forward(call);
    GuestSemaphoreStatus guest = { host.sem_perm, host.sem_otime, host.sem_ctime, host.sem_nsems, { 0 } };
    return command == IPC_SET || result < 0 || COPY_OUT(address, &guest) ? result : -EFAULT;
}
