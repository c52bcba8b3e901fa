#include "htm/spares.h"
#include "tests/htm/machine.h"

#include <glib.h>

TestSuite(spares, .init = machine_start, .timeout = 60);

enum {
    THINGS = HTM_SPARE_SLOTS + 1,
    ROUNDS = 200000,
};

static HtmSpares spares;
static atomic_bool is_owned[THINGS];

Test(spares, only_so_many_are_kept)
{
    for (size_t i = 0; i < THINGS; i++)
        cr_expect(eq(int, htm_leave_spare(&spares, &is_owned[i]) != NULL, i == HTM_SPARE_SLOTS));
    for (size_t i = 0; i < THINGS; i++)
        cr_expect(eq(int, htm_take_spare(&spares) == NULL, i == HTM_SPARE_SLOTS));
}

static void take_and_leave(G_GNUC_UNUSED Cpu *cpu, unsigned index)
{
    htm_leave_spare(&spares, &is_owned[index]);
    for (unsigned round = 0; round < ROUNDS; round++) {
        atomic_bool *thing = htm_take_spare(&spares);
        if (!thing)
            continue;
        if (atomic_exchange(thing, true))
            cr_fatal("two threads own one spare");
        *thing = false;
        htm_leave_spare(&spares, thing);
    }
}

Test(spares, none_is_lost_or_has_two_owners)
{
    unsigned count = 0;

    run_cpus(4, take_and_leave);
    while (htm_take_spare(&spares))
        count++;
    cr_expect(eq(uint, count, 4));
}

Test(spares, a_thread_leaves_no_claim_and_no_guard_behind)
{
    static const uint8_t zeros[HTM_MAP_SIZE];
    Cpu *cpus[] = { cpu_new(), cpu_new() }, *heir = cpu_new();

    for (size_t i = 0; i < 2; i++) {
        tx_begin(cpus[i]);
        tx_store(cpus[i], memory[4 * i], 1);
        cr_assert(eq(u32, htm_commit(&cpus[i]->htm), 0));
    }
    htm_leave(&cpus[0]->htm);
    cr_expect(eq(int, memcmp(cpus[0]->map, zeros, sizeof zeros), 0));
    tx_begin(heir);
    cr_expect(heir->htm.claims == cpus[0]->htm.claims);
    cr_expect(not(htm_page_is_claimed(&heir->htm, (uintptr_t)memory[0], false)));
}
