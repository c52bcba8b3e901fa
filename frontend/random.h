/* The numbers that RNDR and RNDRRS give. */
#pragma once

#include <stdint.h>

/* Makes them a fixed sequence, which all threads share. Otherwise they are the host kernel's. */
void cpu_seed_random(uint64_t seed);
