#include "runtime/cpu/devices.h"

#include "frontend/cpu.h"

#include <errno.h>
#include <glib.h>
#include <stdatomic.h>
#include <sys/random.h>

static ClockReader clock_reader;
static bool is_seeded;
static _Atomic uint64_t random_counter;

uint64_t devices_read_counter(void)
{
    _Static_assert(CPU_COUNTER_HZ == 1000000000, "the counter counts nanoseconds");
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_RAW, &now);
    return (uint64_t)now.tv_sec * CPU_COUNTER_HZ + now.tv_nsec;
}

void devices_set_clocks(ClockReader reader)
{
    clock_reader = reader;
}

int64_t devices_read_clock(uint64_t pc, uint64_t request, uint64_t counter)
{
    return clock_reader ? clock_reader(pc, request, counter) : CPU_NO_SUCH_INSTRUCTION;
}

void devices_seed_random(uint64_t seed)
{
    is_seeded = true;
    random_counter = seed;
}

/* A counter, scrambled by multiplying it with the golden ratio. It needs no lock that a fork could leave held. */
static uint64_t next_seeded(void)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    uint64_t x = atomic_fetch_add(&random_counter, golden) + golden;

    for (unsigned round = 0; round < 3; round++)
        x = (x ^ x >> 32) * golden;
    return x ^ x >> 32;
}

uint64_t devices_read_random(void)
{
    uint64_t value;

    if (is_seeded)
        return next_seeded();
    while (getrandom(&value, sizeof value, 0) != sizeof value)
        if (errno != EINTR)
            g_error("the host has no random numbers for RNDR: %s", g_strerror(errno));
    return value;
}
