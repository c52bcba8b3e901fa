#include "tests/htm/machine.h"

#include "htm/transaction/lines.h"

#include <glib.h>
#include <string.h>

_Alignas(HTM_PAGE_SIZE) uint64_t memory[MEMORY_PAGES][WORDS_PER_PAGE];
HtmPageKind page_kinds[MEMORY_PAGES];
bool is_shared_page[MEMORY_PAGES];
atomic_uint handshakes;

/* The runtime restarts an access that has passed its test. Waiting for it to finish has the same effect. */
static void restart_guards(void)
{
    handshakes++;
    for (HtmThread *thread = htm_process.threads; thread; thread = thread->next)
        for (unsigned round = 0; ((Cpu *)thread)->in_window;)
            htm_back_off(&round);
}

static HtmPageKind page_kind(uint64_t address)
{
    uint64_t page = (address - (uintptr_t)memory) / HTM_PAGE_SIZE;
    return page < MEMORY_PAGES ? page_kinds[page] : HTM_PAGE_WRITABLE;
}

static uint64_t shared_place(uint64_t address)
{
    uint64_t page = (address - (uintptr_t)memory) / HTM_PAGE_SIZE;
    return page < MEMORY_PAGES && is_shared_page[page] ? address : 0;
}

/* This machine has no process tree. */
static HtmWatch watch_of(G_GNUC_UNUSED uint64_t address, G_GNUC_UNUSED bool to_write)
{
    return HTM_IS_NOT_WATCHED;
}

void machine_start(void)
{
    static const HtmHost host = { restart_guards, page_kind, shared_place, watch_of, NULL };
    htm_process.host = &host;
    for (unsigned page = 0; page < MEMORY_PAGES; page++)
        page_kinds[page] = HTM_PAGE_WRITABLE;
}

Cpu *cpu_new(void)
{
    Cpu *cpu = g_new0(Cpu, 1);
    htm_join(&cpu->htm, cpu->map);
    return cpu;
}

void cpu_free(Cpu *cpu)
{
    htm_leave(&cpu->htm);
    g_free(cpu);
}

typedef struct Runner {
    pthread_t thread;
    Cpu *cpu;
    unsigned index;
    void (*body)(Cpu *cpu, unsigned index);
} Runner;

static void *run(void *argument)
{
    Runner *runner = argument;
    runner->body(runner->cpu, runner->index);
    cpu_free(runner->cpu);
    return NULL;
}

void run_cpus(unsigned count, void (*body)(Cpu *cpu, unsigned index))
{
    g_autofree Runner *runners = g_new(Runner, count);
    for (unsigned i = 0; i < count; i++)
        runners[i] = (Runner){ .cpu = cpu_new(), .index = i, .body = body };
    for (unsigned i = 0; i < count; i++)
        cr_assert(eq(int, pthread_create(&runners[i].thread, NULL, run, &runners[i]), 0));
    for (unsigned i = 0; i < count; i++)
        pthread_join(runners[i].thread, NULL);
}

void linger(unsigned turns)
{
    for (volatile unsigned turn = 0; turn < turns; turn++)
        continue;
}

/* If this is true, the caller makes its access and closes the window. */
static bool passes_guard(Cpu *cpu, const uint64_t *word, unsigned guard)
{
    cpu->in_window = true;
    if (~__atomic_load_n(&cpu->map[htm_map_slot((uintptr_t)word)], __ATOMIC_RELAXED) & guard) {
        cpu->in_window = false;
        return false;
    }
    linger(cpu->window_delay);
    return true;
}

uint64_t plain_load(Cpu *cpu, const uint64_t *word)
{
    uint64_t value;
    if (passes_guard(cpu, word, HTM_GUARD_LOADS))
        value = __atomic_load_n(word, __ATOMIC_RELAXED);
    else
        htm_load(&cpu->htm, (uintptr_t)word, sizeof value, &value);
    cpu->in_window = false;
    return value;
}

void plain_store(Cpu *cpu, uint64_t *word, uint64_t value)
{
    if (passes_guard(cpu, word, HTM_GUARD_STORES))
        __atomic_store_n(word, value, __ATOMIC_RELAXED);
    else
        htm_store(&cpu->htm, (uintptr_t)word, sizeof value, &value);
    cpu->in_window = false;
}

HtmStatus tx_read(Cpu *cpu, const void *place, unsigned size, void *to)
{
    const void *copy = htm_open(&cpu->htm, (uintptr_t)place, size, false);
    if (!copy)
        return htm_fail(&cpu->htm, cpu->htm.tx.failure);
    memcpy(to, copy, size);
    return 0;
}

HtmStatus tx_write(Cpu *cpu, void *place, unsigned size, const void *from)
{
    void *copy = htm_open(&cpu->htm, (uintptr_t)place, size, true);
    if (!copy)
        return htm_fail(&cpu->htm, cpu->htm.tx.failure);
    memcpy(copy, from, size);
    if (copy == cpu->htm.tx.straddle)
        htm_finish_straddling_store(&cpu->htm, size);
    return 0;
}

/* Not cr_assert(), which is slow even when it passes. */
void tx_begin(Cpu *cpu)
{
    g_assert_true(htm_begin(&cpu->htm));
}

uint64_t tx_load(Cpu *cpu, const uint64_t *word)
{
    HtmTransaction *tx = &cpu->htm.tx;
    uint64_t address = (uintptr_t)word, value = 0;

    if (*htm_slot_of(tx, address) == &htm_no_line && !((uintptr_t)(tx->log_end + 1) & HTM_LOG_BYTES)) {
        HtmLock *lock = htm_lock_of(address);
        HtmVersion version = *lock;
        value = __atomic_load_n(word, __ATOMIC_RELAXED);
        *tx->log_end++ = (HtmRead){ address, value, lock - htm_locks, version, 0, false };
        return value;
    }
    g_assert_cmphex(tx_read(cpu, word, sizeof value, &value), ==, 0);
    return value;
}

void tx_store(Cpu *cpu, uint64_t *word, uint64_t value)
{
    g_assert_cmphex(tx_write(cpu, word, sizeof value, &value), ==, 0);
}

void tx_watch(Cpu *cpu, const uint64_t *word)
{
    tx_load(cpu, word);
    g_assert_true(htm_poll(&cpu->htm));
}
