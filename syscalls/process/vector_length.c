#include "syscalls/process/vector_length.h"

#include "frontend/sve/length.h"

#include <errno.h>
#include <sys/prctl.h>

/* Linux grants the longest vectors that are no longer than those asked for. */
int64_t vector_length_set(GuestThread *thread, uint64_t request)
{
    CpuState *cpu = thread->cpu;
    uint64_t bytes = request & PR_SVE_VL_LEN_MASK, flags = request - bytes;

    if (!cpu_has(cpu->model, FEATURE_SVE) || flags & ~(PR_SVE_VL_INHERIT | PR_SVE_SET_VL_ONEXEC) || !bytes ||
        bytes % IR_VECTOR_BYTES || bytes > SVE_LONGEST_REQUEST)
        return -EINVAL;
    unsigned segments = cpu_grant_segments(cpu->model, bytes / IR_VECTOR_BYTES);
    thread->segments_on_exec = flags ? segments : 0;
    thread->vector_length_flags = flags & PR_SVE_VL_INHERIT;
    if (!(flags & PR_SVE_SET_VL_ONEXEC) && segments != cpu_segments(cpu)) {
        cpu_set_segments(cpu, segments);
        cpu->predicates = (CpuPredicates){ 0 };
    }
    return segments * IR_VECTOR_BYTES | thread->vector_length_flags;
}

int64_t vector_length_get(const GuestThread *thread)
{
    if (!cpu_has(thread->cpu->model, FEATURE_SVE))
        return -EINVAL;
    return cpu_segments(thread->cpu) * IR_VECTOR_BYTES | thread->vector_length_flags;
}

uint32_t vector_length_on_exec(const GuestThread *thread)
{
    return thread->segments_on_exec * IR_VECTOR_BYTES | thread->vector_length_flags;
}
