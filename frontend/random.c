#include "frontend/random.h"

#include "frontend/decode_fields.h"

#include <errno.h>
#include <glib.h>
#include <stdatomic.h>
#include <sys/random.h>

static bool is_seeded;
static _Atomic uint64_t counter;

void cpu_seed_random(uint64_t seed)
{
    is_seeded = true;
    counter = seed;
}

/* A counter, scrambled by multiplying it with the golden ratio. It needs no lock that a fork could leave held. */
static uint64_t next_seeded(void)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;
    uint64_t x = atomic_fetch_add(&counter, golden) + golden;

    for (unsigned round = 0; round < 3; round++)
        x = (x ^ x >> 32) * golden;
    return x ^ x >> 32;
}

static uint64_t read_random(CpuState *cpu)
{
    uint64_t value;

    (void)cpu;
    if (is_seeded)
        return next_seeded();
    while (getrandom(&value, sizeof value, 0) != sizeof value)
        if (errno != EINTR)
            g_error("the host has no random numbers for RNDR: %s", g_strerror(errno));
    return value;
}

/* Clear flags mean success. */
Flow translate_mrs_random(Translator *t, const MrsRandomFields *f)
{
    static const IrHelper helper = IR_HELPER(read_random, 0, IR_I64, IR_VOID);

    write_gpr_or_zr(t, f->rt, ir_helper(t->ir, &helper, IR_ARGUMENTS(IR_NONE)));
    ir_set_flags(t->ir, ir_const(t->ir, 0));
    return FLOW_CONTINUE;
}
