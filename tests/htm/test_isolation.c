/* Races on real threads. */
#include "tests/effort.h"
#include "tests/htm/machine.h"

#include <glib.h>
#include <sys/mman.h>

TestSuite(isolation, .init = machine_start, .timeout = 100);

enum {
    ROUNDS = 100000 / TEST_SHORTENING,
    ACCOUNTS = 8,
};

static atomic_bool done;
static atomic_uint violations;

static uint64_t *account(unsigned number)
{
    return &memory[1][number % ACCOUNTS * WORDS_PER_GRANULE];
}

static uint64_t total(void)
{
    uint64_t sum = 0;
    for (unsigned i = 0; i < ACCOUNTS; i++)
        sum += *account(i);
    return sum;
}

static void transfer_and_audit(Cpu *cpu, unsigned index)
{
    for (unsigned round = 0; round < ROUNDS / 16 && !violations;) {
        uint64_t *from = account(htm_random(&cpu->htm)), *to = account(htm_random(&cpu->htm)), sum = 0;
        tx_begin(cpu);
        tx_store(cpu, from, tx_load(cpu, from) - index);
        tx_store(cpu, to, tx_load(cpu, to) + index);
        for (unsigned i = 0; i < ACCOUNTS; i++)
            sum += tx_load(cpu, account(i));
        HtmStatus status = sum == 0 ? htm_commit(&cpu->htm) : htm_fail(&cpu->htm, HTM_CNCL);
        violations += status != 0 && status != HTM_CONFLICT;
        round += status == 0;
    }
}

Test(isolation, many_conflicting_transactions_all_get_through_and_none_acts_on_a_torn_state)
{
    run_cpus(32, transfer_and_audit);
    cr_expect(eq(uint, violations, 0));
    cr_expect(eq(u64, total(), 0));
}

static void write_all_or_read_two(Cpu *cpu, unsigned index)
{
    for (uint64_t round = 1; index == 0 && round <= ROUNDS; round++) {
        tx_begin(cpu);
        for (unsigned i = 0; i < ACCOUNTS; i++)
            tx_store(cpu, account(i), round);
        violations += htm_commit(&cpu->htm) != 0;
    }
    for (unsigned turn = 0; index != 0 && !done; turn++) {
        uint64_t earlier = plain_load(cpu, account(turn));
        violations += plain_load(cpu, account(turn / ACCOUNTS)) < earlier;
    }
    done = true;
}

Test(isolation, plain_loads_see_no_half_commit_and_fail_no_transaction)
{
    run_cpus(2, write_all_or_read_two);
    cr_expect(eq(uint, violations, 0));
}

/* Whichever order the two take, the top of the word is the plain store's. */
static void store_or_increment(Cpu *cpu, unsigned index)
{
    for (uint64_t turn = 1; index == 0 && turn <= 4 * ROUNDS; turn++) {
        plain_store(cpu, account(0), turn << 40);
        linger(turn % 64);
        violations += plain_load(cpu, account(0)) >> 40 != turn;
    }
    while (index != 0 && !done) {
        tx_begin(cpu);
        tx_store(cpu, account(0), tx_load(cpu, account(0)) + 1);
        htm_commit(&cpu->htm);
    }
    done = true;
}

Test(isolation, a_commit_loses_no_plain_store)
{
    run_cpus(2, store_or_increment);
    cr_expect(eq(uint, violations, 0));
}

/* This stands for the kernel: it takes no lock, and writes the other half of the transactions' word. */
static void write_halves(Cpu *cpu, unsigned index)
{
    volatile uint32_t *halves = (uint32_t *)account(0);
    for (uint32_t turn = 1; index == 0 && turn <= 10 * ROUNDS; turn++) {
        halves[1] = turn;
        linger(turn % 128);
        violations += halves[1] != turn;
    }
    for (uint32_t turn = 1; index != 0 && !done; turn++) {
        tx_begin(cpu);
        g_assert_cmphex(tx_write(cpu, account(0), sizeof turn, &turn), ==, 0);
        violations += htm_commit(&cpu->htm) == 0 && halves[0] != turn;
    }
    done = true;
}

Test(isolation, a_commit_loses_no_byte_that_the_kernel_writes)
{
    run_cpus(2, write_halves);
    cr_expect(eq(uint, violations, 0));
}

static atomic_uint stores_begun, stores_made;

/* The store passes its test before the page is marked, and changes no value: only the handshake can catch it. */
static void first_touch(Cpu *cpu, unsigned index)
{
    cpu->window_delay = 100000;
    for (unsigned page = 0; page < MEMORY_PAGES; page += 2) {
        if (index == 0) {
            for (unsigned round = 0; stores_begun <= page;)
                htm_back_off(&round);
            plain_store(cpu, memory[page], 0);
            stores_made = page + 1;
            continue;
        }
        Cpu *other = (Cpu *)(cpu->htm.next ? cpu->htm.next : htm_process.threads);
        stores_begun = page + 1;
        for (unsigned round = 0; !other->in_window && stores_made <= page;)
            htm_back_off(&round);
        tx_begin(cpu);
        uint64_t value;
        g_assert_cmphex(tx_read(cpu, memory[page], sizeof value, &value), ==, 0);
        bool store_is_to_come = other->in_window;
        linger(1000);
        store_is_to_come &= other->in_window;
        for (unsigned round = 0; stores_made <= page;)
            htm_back_off(&round);
        violations += htm_commit(&cpu->htm) == 0 && store_is_to_come;
    }
    for (unsigned round = 0; index == 0 && !done;)
        htm_back_off(&round);
    done = true;
}

Test(isolation, a_store_that_has_passed_its_guard_lands_before_the_first_touch)
{
    run_cpus(2, first_touch);
    cr_expect(eq(uint, violations, 0));
}

static void protect(int protection)
{
    htm_begin_change((uintptr_t)memory[1], (uintptr_t)memory[2]);
    g_assert_cmpint(mprotect(memory[1], HTM_PAGE_SIZE, protection), ==, 0);
    page_kinds[1] = protection & PROT_WRITE ? HTM_PAGE_WRITABLE : HTM_PAGE_READ_ONLY;
    htm_end_change();
}

static void fill_page_until_done(Cpu *cpu)
{
    for (uint64_t value = 1; !done; value++) {
        HtmStatus status = 0;
        tx_begin(cpu);
        for (unsigned i = 0; i < WORDS_PER_PAGE && !status; i++)
            status = tx_write(cpu, &memory[1][i], sizeof value, &value);
        if (!status)
            htm_commit(&cpu->htm);
    }
}

static bool page_is_torn(void)
{
    return memory[1][0] != memory[1][WORDS_PER_PAGE - 1];
}

static void fill_or_protect(Cpu *cpu, unsigned index)
{
    for (unsigned round = 0; index == 0 && round < 3000 / TEST_SHORTENING; round++) {
        protect(PROT_READ);
        violations += page_is_torn();
        protect(PROT_READ | PROT_WRITE);
        linger(round * 37 % 50000);
    }
    if (index != 0)
        fill_page_until_done(cpu);
    done = true;
}

Test(isolation, a_commit_never_meets_a_page_that_has_become_read_only)
{
    run_cpus(2, fill_or_protect);
    cr_expect(eq(uint, violations, 0));
}

static void fill_or_pause(Cpu *cpu, unsigned index)
{
    for (unsigned round = 0; index == 0 && round < 3000 / TEST_SHORTENING; round++) {
        htm_pause();
        violations += page_is_torn() || htm_is_locked(*htm_lock_of((uintptr_t)memory[1]));
        htm_resume();
        linger(round * 37 % 50000);
    }
    if (index != 0)
        fill_page_until_done(cpu);
    done = true;
}

Test(isolation, a_pause_finds_no_commit_in_flight)
{
    run_cpus(2, fill_or_pause);
    cr_expect(eq(uint, violations, 0));
}
