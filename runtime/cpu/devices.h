/* The counter and the random numbers that a CPU reads from its system registers. */
#pragma once

#include <stdint.h>

uint64_t devices_read_counter(void);
uint64_t devices_read_random(void);
/* Makes the random numbers a fixed sequence, which all threads share. Otherwise they are the host kernel's. */
void devices_seed_random(uint64_t seed);

/* As CpuHost.read_clock. */
typedef int64_t (*ClockReader)(uint64_t pc, uint64_t request, uint64_t counter);
void devices_set_clocks(ClockReader reader);
int64_t devices_read_clock(uint64_t pc, uint64_t request, uint64_t counter);
