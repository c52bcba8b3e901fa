#include "syscalls/loader/vdso.h"

#include "runtime/cpu/devices.h"
#include "syscalls/scheduled/scheduled.h"

#include <time.h>

extern const unsigned char vdso_image[];
extern const unsigned vdso_size;

/* Those that Linux's vDSO reads. For the others it makes the system call. */
static const unsigned SERVED_CLOCKS = 1 << CLOCK_REALTIME | 1 << CLOCK_MONOTONIC | 1 << CLOCK_MONOTONIC_RAW |
                                      1 << CLOCK_REALTIME_COARSE | 1 << CLOCK_MONOTONIC_COARSE | 1 << CLOCK_BOOTTIME |
                                      1 << CLOCK_TAI;

/* The low half of a request is the clock. The high half asks for its resolution, in place of its time. */
static int64_t read_clock(uint64_t pc, uint64_t request, uint64_t counter)
{
    uint32_t clock = request;
    struct timespec now;

    if (pc - guest_program.vdso >= vdso_size)
        return CPU_NO_SUCH_INSTRUCTION;
    if (clock > CLOCK_TAI || !(SERVED_CLOCKS >> clock & 1))
        return -1;
    if (request >> 32)
        return clock_getres((clockid_t)clock, &now) == 0 && now.tv_sec == 0 ? now.tv_nsec : -1;
    if (runtime_scheduler())
        return scheduled_read_clock(clock, counter);
    return clock_gettime((clockid_t)clock, &now) == 0 ? now.tv_sec * INT64_C(1000000000) + now.tv_nsec : -1;
}

bool vdso_map(void)
{
    int64_t start = guest_memory_map(0, vdso_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (start < 0)
        return false;
    memcpy(guest_pointer(start), vdso_image, vdso_size);
    guest_program.vdso = start;
    devices_set_clocks(read_clock);
    return guest_memory_protect(start, vdso_size, PROT_READ | PROT_EXEC) == 0;
}
