#include "tests/htm/machine.h"

#include <time.h>

TestSuite(marks, .init = machine_start, .timeout = 60);

enum {
    BOTH = HTM_GUARD_LOADS | HTM_GUARD_STORES
};

static unsigned guards_of(Cpu *cpu, unsigned page)
{
    htm_fill_map(&cpu->htm, (uintptr_t)memory[page]);
    return ~cpu->map[htm_map_slot((uintptr_t)memory[page])] & BOTH;
}

#define EXPECT_GUARDS(cpu, page, guards) cr_expect(eq(uint, guards_of(cpu, page), guards))

/* One that has run plain code on the test's memory. */
static Cpu *busy_cpu(void)
{
    Cpu *cpu = cpu_new();

    guards_of(cpu, 0);
    guards_of(cpu, MEMORY_PAGES - 1);
    return cpu;
}

static void touch(Cpu *cpu, unsigned page, bool writes)
{
    tx_begin(cpu);
    if (writes)
        tx_store(cpu, memory[page], 1);
    else
        tx_load(cpu, memory[page]);
    cr_assert(eq(u32, htm_commit(&cpu->htm), 0));
}

Test(marks, guard_other_threads_on_the_page_and_the_one_before)
{
    Cpu *a = busy_cpu(), *b = busy_cpu();
    touch(a, 2, false);
    touch(a, 6, true);
    Cpu *late = cpu_new();

    static const unsigned expected[] = { 0, HTM_GUARD_STORES, HTM_GUARD_STORES, 0, 0, BOTH, BOTH, 0 };
    for (unsigned page = 0; page < 8; page++) {
        EXPECT_GUARDS(a, page, 0);
        EXPECT_GUARDS(b, page, expected[page]);
        EXPECT_GUARDS(late, page, expected[page]);
    }
}

Test(marks, only_the_first_two_markers_need_a_handshake)
{
    Cpu *cpus[] = { busy_cpu(), busy_cpu(), busy_cpu() };
    for (unsigned i = 0; i < 6; i++)
        touch(cpus[i % 3], 1, true);
    cr_expect(eq(uint, handshakes, 2));
    for (unsigned i = 0; i < 3; i++)
        EXPECT_GUARDS(cpus[i], 1, BOTH);
}

Test(marks, go_with_their_thread)
{
    Cpu *a = busy_cpu(), *b = busy_cpu(), *c = busy_cpu();
    touch(a, 1, true);
    touch(b, 2, false);
    cpu_free(a);
    EXPECT_GUARDS(b, 1, 0);
    EXPECT_GUARDS(c, 0, 0);
    EXPECT_GUARDS(c, 1, HTM_GUARD_STORES);
}

Test(marks, that_are_idle_are_swept_once_they_have_cost_enough)
{
    Cpu *idle = busy_cpu(), *busy = busy_cpu(), *plain = busy_cpu();
    touch(idle, 1, true);
    tx_begin(busy);
    tx_watch(busy, memory[4]);

    for (unsigned i = 0; i < 2000000; i++)
        plain_store(plain, memory[1], i);
    EXPECT_GUARDS(plain, 1, 0);
    EXPECT_GUARDS(plain, 4, HTM_GUARD_STORES);
    touch(idle, 1, true);
    EXPECT_GUARDS(plain, 1, BOTH);
}

Test(marks, a_crowded_group_shares_one_handshake)
{
    Cpu *a = busy_cpu(), *b = busy_cpu();
    unsigned first = HTM_GROUP_PAGES - htm_map_slot((uintptr_t)memory) % HTM_GROUP_PAGES;

    for (unsigned page = first; page < first + HTM_GROUP_PAGES; page++)
        touch(a, page, true);
    cr_expect(eq(uint, handshakes, HTM_CROWDED_PAGES));
    for (unsigned page = first; page < first + HTM_GROUP_PAGES; page++)
        EXPECT_GUARDS(b, page, BOTH);
    EXPECT_GUARDS(b, first + HTM_GROUP_PAGES, 0);
}

Test(marks, a_newcomer_claims_a_crowded_group_at_once_where_it_may)
{
    Cpu *holders[] = { busy_cpu(), busy_cpu() }, *newcomer = busy_cpu();
    unsigned first = HTM_GROUP_PAGES - htm_map_slot((uintptr_t)memory) % HTM_GROUP_PAGES;

    for (unsigned i = 0; i < 2 * HTM_GROUP_PAGES; i++)
        touch(holders[i / HTM_GROUP_PAGES], first + i % HTM_GROUP_PAGES, true);
    unsigned before = handshakes;
    page_kinds[first + 1] = HTM_PAGE_READ_ONLY;
    is_shared_page[first + 2] = true;
    touch(newcomer, first, true);
    cr_expect(eq(uint, handshakes, before));
    for (unsigned i = 0; i <= HTM_GROUP_PAGES; i++)
        cr_expect(eq(int, htm_page_is_claimed(&newcomer->htm, (uintptr_t)memory[first + i], true),
                     i != 1 && i != 2 && i != HTM_GROUP_PAGES));
}

Test(marks, a_thread_leaves_no_claim_and_no_guard_behind)
{
    static const uint8_t zeros[HTM_MAP_SIZE];
    Cpu *cpus[] = { busy_cpu(), busy_cpu() }, *successor = busy_cpu();

    for (size_t i = 0; i < 2; i++) {
        tx_begin(cpus[i]);
        tx_store(cpus[i], memory[4 * i], 1);
        cr_assert(eq(u32, htm_commit(&cpus[i]->htm), 0));
    }
    htm_leave(&cpus[0]->htm);
    cr_expect(eq(int, memcmp(cpus[0]->map, zeros, sizeof zeros), 0));
    tx_begin(successor);
    cr_expect(successor->htm.claims == cpus[0]->htm.claims);
    cr_expect(not(htm_page_is_claimed(&successor->htm, (uintptr_t)memory[0], false)));
}

Test(marks, leave_alone_a_thread_that_has_not_been_near_the_page)
{
    static const uint8_t zeros[HTM_MAP_SIZE];
    Cpu *marker = cpu_new(), *other = cpu_new();

    touch(marker, 1, true);
    cr_expect(eq(uint, handshakes, 0));
    cr_expect(eq(int, memcmp(other->map, zeros, sizeof zeros), 0));
    plain_store(other, memory[3], 1);
    cr_expect(eq(uint, other->map[htm_map_slot((uintptr_t)memory[3])], BOTH));
    EXPECT_GUARDS(other, 1, BOTH);
}

Test(marks, that_come_back_seldom_are_swept_soon)
{
    Cpu *marker = busy_cpu(), *plain = busy_cpu();
    unsigned stores[2] = { 0 };

    for (size_t round = 0; round < 2; round++) {
        touch(marker, 1, true);
        for (; guards_of(plain, 1); stores[round]++)
            plain_store(plain, memory[1], 1);
        nanosleep(&(struct timespec){ .tv_nsec = 1000000 }, NULL);
    }
    cr_expect(lt(uint, 20 * stores[1], stores[0]));
}
