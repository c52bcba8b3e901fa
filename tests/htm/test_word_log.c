#include "htm/transaction/word_log.h"
#include "tests/htm/machine.h"

TestSuite(word_log, .init = machine_start, .timeout = 60);

/* The CPU has claimed the first page. */
static Cpu *cpu_with_logs(void)
{
    Cpu *cpu = cpu_new();

    tx_begin(cpu);
    tx_store(cpu, memory[0], 0);
    cr_assert(eq(u32, htm_commit(&cpu->htm), 0));
    cr_assert(htm_may_try_short(&cpu->htm));
    return cpu;
}

static void log_store(Cpu *cpu, uint64_t *word, uint64_t value)
{
    HtmLock *lock = htm_lock_of((uintptr_t)word);

    *cpu->htm.shorts.writes_end++ = (HtmWordWrite){
        .address = (uintptr_t)word, .value = value, .mask = UINT64_MAX, .lock_index = lock - htm_locks, .version = *lock
    };
}

Test(word_log, write_to_a_granule_that_it_has_only_written_conflicts)
{
    Cpu *cpu = cpu_with_logs(), *other = cpu_new();
    uint64_t *words = memory[0];

    for (unsigned count = 1; count <= 3; count++) {
        for (unsigned i = 0; i < count; i++)
            log_store(cpu, &words[i * WORDS_PER_GRANULE], 7);
        plain_store(other, &words[(count - 1) * WORDS_PER_GRANULE + 1], 0);
        cr_expect(eq(int, htm_commit_word_log(&cpu->htm), HTM_STALE));
        cr_expect(eq(u64, plain_load(other, words), 0));
        htm_end_short(&cpu->htm);
    }
    log_store(cpu, words, 7);
    plain_store(other, &words[WORDS_PER_GRANULE], 0);
    cr_expect(eq(int, htm_commit_word_log(&cpu->htm), HTM_VALID));
    cr_expect(eq(u64, plain_load(other, words), 7));
}
