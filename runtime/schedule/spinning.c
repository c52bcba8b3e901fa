/*
 * A task is sampled every few thousand instructions. It spins if its registers are as at an earlier sample, and polls
 * if only a few differ, as when it counts its attempts. Either makes it give way, which is harmless if the guess is
 * wrong.
 *
 * To say that tasks are stuck takes more. Once all samples have long been repetitions, their accesses are watched too.
 * They are stuck if each comes back to the same registers and the same contents of all that it writes, no word that two
 * of them use ever changes, and nothing else can reach them: no clock, system call or shared mapping. They then wait as
 * on a futex, so that the scheduler skips to the next deadline, or reports a deadlock.
 */
#include "runtime/schedule/spinning.h"

#include "htm/weak/weak.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/schedule/tactic.h"

#include <string.h>
#include <xxhash.h>

enum {
    /* A loop of up to ten instructions is in the same place after any multiple of this. */
    SPIN_PERIOD = 2520,
    LONGEST_PERIOD = SPIN_PERIOD << 7,
    LONE_PERIOD = SPIN_PERIOD << 10,
    POLLING_REGISTERS = 3,
    FREE_POLLING =
        1 << 22, /* In instructions. A short loop that does real work looks the same, so a run is patient at first. */

    KNOWN_STATES = 1024,
    LEAST_REPEATS = 32,
    MOST_REPEATS = 1 << 16,
    STUCK_TIME = 1 << 16, /* Each task must have run for so long. */
    WATCHED_WORDS = 256,
    WORD_SIZE = sizeof(uint64_t),
};

typedef struct WatchedWord {
    uint64_t address, value;
    unsigned thread; /* 0 once a second has used it. */
    bool is_written, varies;
} WatchedWord;

static struct {
    uint64_t states[KNOWN_STATES];
    uint64_t epoch; /* It changes at each sign of progress, and so makes all states new. */
    uint64_t repeats, needed_repeats, watched_samples, new_states;
    uint64_t novelty; /* It changes at each new state or word. */
    bool is_watching, has_failed, has_parked;
    unsigned word_count;
    WatchedWord words[WATCHED_WORDS];
} proof;

/* ---- The proof ---- */

void spinning_start(void)
{
    proof.needed_repeats = LEAST_REPEATS;
    proof.has_parked = false;
}

static void start_again(bool is_watching)
{
    proof.epoch++;
    proof.novelty++;
    proof.repeats = proof.watched_samples = proof.new_states = proof.word_count = 0;
    proof.is_watching = is_watching;
    proof.has_failed = false;
}

void spinning_note_change(Scheduler *scheduler)
{
    start_again(false);
    for (Task *task = scheduler->tasks; task && proof.has_parked; task = task->next) {
        if (task->search.is_parked)
            task->state = TASK_READY;
        task->search.is_parked = false;
    }
    proof.has_parked = false;
}

bool spinning_wants_accesses(void)
{
    return proof.is_watching && !proof.has_failed;
}

static uint64_t peek(uint64_t address)
{
    uint64_t value = 0;

    proof.has_failed |= !guest_read(&value, address, sizeof value);
    return value;
}

static void check_word(WatchedWord *word)
{
    word->varies |= peek(word->address) != word->value;
    proof.has_failed |= word->varies && !word->thread;
}

static void watch_word(const Task *task, uint64_t address, bool is_written)
{
    WatchedWord *word = proof.words;

    while (word < proof.words + proof.word_count && word->address != address)
        word++;
    if (word == proof.words + WATCHED_WORDS) {
        proof.has_failed = true;
        return;
    }
    if (word == proof.words + proof.word_count) {
        *word = (WatchedWord){ .address = address, .value = peek(address), .thread = task->number };
        proof.word_count++;
        proof.novelty++;
    }
    proof.novelty += is_written && !word->is_written;
    word->is_written |= is_written;
    word->thread = word->thread == task->number ? word->thread : 0;
    check_word(word);
}

void spinning_note_access(const Task *task, uint64_t address, TraceAction action)
{
    uint64_t end = address + trace_bytes(action);

    /* Memory does not show what a transaction has written. */
    proof.has_failed |= task->cpu->htm.engine != HTM_NO_ENGINE;
    for (address -= address % WORD_SIZE; address < end && spinning_wants_accesses(); address += WORD_SIZE)
        watch_word(task, address, trace_kind(action) != TRACE_READ);
}

/* Whether it has read a clock, or made a system call other than to yield, since this was last asked. */
static bool has_looked_outside(Task *task)
{
    bool has_looked = task->count->has_read_clock || task->count->calls != 0;

    task->count->has_read_clock = false;
    task->count->calls = 0;
    return has_looked;
}

static bool is_new_state(const Task *task, uint64_t registers)
{
    uint64_t state = XXH3_64bits_withSeed(&registers, sizeof registers, proof.epoch << 32 | task->number);

    for (const WatchedWord *word = proof.words; word < proof.words + proof.word_count; word++)
        if (word->is_written && word->thread == task->number)
            state = random_next(&(Random){ state ^ peek(word->address) });
    uint64_t *known = &proof.states[state % KNOWN_STATES], *other = &proof.states[(state >> 32) % KNOWN_STATES];
    if (*known == state || *other == state)
        return false;
    *(proof.novelty % 2 ? known : other) = state;
    return true;
}

static bool have_all_repeated(const Scheduler *scheduler)
{
    for (const Task *task = scheduler->tasks; task; task = task->next)
        if (task->state == TASK_READY &&
            (task->search.novelty != proof.novelty || task->search.repeated_time < STUCK_TIME))
            return false;
    return true;
}

static bool can_be_reached(Scheduler *scheduler)
{
    for (WatchedWord *word = proof.words; word < proof.words + proof.word_count; word++) {
        check_word(word);
        proof.has_failed |= guest_memory_is_shared(word->address);
    }
    for (Task *task = scheduler->tasks; task; task = task->next)
        proof.has_failed |= task->state == TASK_READY && has_looked_outside(task);
    /* A timer of processor time runs only while they spin. */
    return proof.has_failed || scheduler->host->has_other_processes(false) ||
           scheduler->host->run_timers(false) != scheduler->host->run_timers(true);
}

static void park(Scheduler *scheduler)
{
    for (Task *task = scheduler->tasks; task; task = task->next) {
        if (task->state != TASK_READY)
            continue;
        task->state = TASK_WAITING;
        task->wait = (Wait){ .deadline = NO_DEADLINE };
        task->search.is_parked = true;
    }
    proof.has_parked = true;
}

static void advance_proof(Task *task, uint64_t registers)
{
    Scheduler *scheduler = task->scheduler;
    TaskSearch *search = &task->search;

    if (proof.is_watching && proof.has_failed)
        proof.needed_repeats = MIN(2 * proof.needed_repeats, MOST_REPEATS);
    if (has_looked_outside(task) || (proof.is_watching && (proof.has_failed || proof.watched_samples++ > MOST_REPEATS)))
        start_again(false);
    bool is_new = is_new_state(task, registers);
    proof.novelty += is_new;
    /* An interpreter's registers repeat while its memory goes on changing, and watching that is slow. */
    proof.has_failed |= proof.is_watching && is_new && ++proof.new_states > 2 * (uint64_t)KNOWN_STATES;
    proof.repeats = is_new ? 0 : proof.repeats + 1;
    search->repeated_time =
        search->novelty == proof.novelty ? search->repeated_time + task->run_time - search->sampled_at : 0;
    search->novelty = proof.novelty;
    search->sampled_at = task->run_time;
    if (proof.repeats < proof.needed_repeats || !have_all_repeated(scheduler))
        return;
    if (!proof.is_watching) {
        /* A stale load would end in time. */
        if (scheduler->orders_weakly)
            htm_weak_synchronise_all();
        start_again(true);
    } else if (can_be_reached(scheduler)) {
        proof.has_failed = true;
    } else {
        park(scheduler);
    }
}

/* ---- Samples ---- */

static SpinSample take_sample(const Task *task)
{
    const IrRegisters *registers = &task->cpu->core.registers;
    SpinSample sample = { .pc = registers->pc, .vectors = XXH3_64bits(registers->vector, sizeof registers->vector) };

    memcpy(sample.integers, registers->integer, sizeof sample.integers);
    return sample;
}

/* How many registers differ from the likest of the task's recent samples. */
static unsigned count_changes(const Task *task, const SpinSample *sample)
{
    unsigned fewest = UINT_MAX;

    for (const SpinSample *old = task->search.samples; old < task->search.samples + SPIN_SAMPLES; old++) {
        unsigned count = 0;
        if (old->pc != sample->pc || old->vectors != sample->vectors)
            continue;
        for (size_t i = 0; i < G_N_ELEMENTS(old->integers); i++)
            count += old->integers[i] != sample->integers[i];
        fewest = MIN(fewest, count);
    }
    return fewest;
}

void spinning_restart(Task *task)
{
    Strategy *run = &task->scheduler->strategy;

    run->spin_left = run->spin_period = is_alone(task) ? LONE_PERIOD : SPIN_PERIOD;
}

bool spinning_sample(Task *task)
{
    Strategy *run = &task->scheduler->strategy;
    SpinSample sample = take_sample(task);
    unsigned changes = count_changes(task, &sample);
    /* One sample is too little time to pay for a switch, unless the weak memory model slows the task down. */
    bool has_had_time = run->spin_period > SPIN_PERIOD || task->scheduler->orders_weakly;
    bool may_poll = changes <= POLLING_REGISTERS && has_had_time && !is_alone(task);

    task->search.samples[task->search.sample_count++ % SPIN_SAMPLES] = sample;
    advance_proof(task, XXH3_64bits(&sample, sizeof sample));
    run->polling_time += may_poll ? run->spin_period : 0;
    if (proof.repeats > 0 || proof.is_watching)
        run->spin_period = SPIN_PERIOD;
    else
        run->spin_period = MIN(2 * run->spin_period, is_alone(task) ? LONE_PERIOD : LONGEST_PERIOD);
    run->spin_left = run->spin_period;
    return changes == 0 || task->search.is_parked || (may_poll && run->polling_time > FREE_POLLING);
}

void spinning_note_yield(Task *task)
{
    SpinSample sample = take_sample(task);

    if (!task->is_in_code)
        task->count->calls--;
    advance_proof(task, XXH3_64bits(&sample, sizeof sample));
}
