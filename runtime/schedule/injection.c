/* No chance is certain, so a program that retries gets through in the end. */
#include "runtime/schedule/injection.h"

#include "htm/listener.h"
#include "htm/weak/weak.h"
#include "runtime/cpu/vcpu_internal.h"
#include "runtime/runtime.h"
#include "runtime/schedule/tactic.h"

#include <stdlib.h>
#include <string.h>

enum {
    LINGERING = 1 << 22,          /* In nanoseconds. */
    REORDER_NAME = (1 << 24) - 1, /* The bits of an address in a PLAN_REORDER. */
    KNOWN_REORDERINGS = 4096,
};

#define ONE_IN(count) ((UINT64_C(1) << 32) / (count))

/* Half of the runs have none, since a failure hides the bugs that need a commit. */
static const HtmChance tx_chances[] = { 0, 0, 0, 0, ONE_IN(64), ONE_IN(8), ONE_IN(2), 7 * ONE_IN(8) };
static const HtmChance stxr_chances[] = { 0, 0, ONE_IN(16), ONE_IN(2) };
static const uint64_t wake_odds[] = { 0, 0, 0, 0, 0, 0, 2, 8 };
/* Those that can strike any transaction. */
static const HtmStatus causes[] = { HTM_CONFLICT, HTM_INTERRUPTED, HTM_IMP, HTM_SIZE };

#define DRAW_FROM(injection, table) (table)[random_below(&(injection)->random, G_N_ELEMENTS(table))]

/* ---- Choices, which a script makes in place of chance ---- */

static GArray *scripted; /* The plan's items, sorted for bsearch(). */

static int compare_items(const void *a, const void *b)
{
    const PlanItem *one = a, *other = b;

    return one->kind != other->kind ? (int)one->kind - (int)other->kind
                                    : memcmp(one->values, other->values, sizeof one->values);
}

static bool choose(const Scheduler *scheduler, PlanItem choice, bool is_drawn)
{
    if (strategy_is_scripted(scheduler))
        return bsearch(&choice, scripted->data, scripted->len, sizeof choice, compare_items);
    if (is_drawn)
        journal_add(scheduler->options.journal, JOURNAL_SCRIPT, scheduler->strategy.process, choice);
    return is_drawn;
}

static bool choose_failure(HtmThread *thread, bool is_drawn)
{
    Task *task = vcpu_of(cpu_of_thread(thread))->task;

    if (!task)
        return is_drawn;
    return choose(task->scheduler, (PlanItem){ PLAN_FAILURE, { task->number, task->search.failure_draws++ } },
                  is_drawn);
}

/* The journal needs each instruction only once. */
static bool allows_reordering(uint64_t pc)
{
    static uint64_t known[KNOWN_REORDERINGS];
    const Scheduler *scheduler = runtime_scheduler();
    uint64_t *entry = &known[pc / 4 % KNOWN_REORDERINGS], key = pc ^ (uint64_t)scheduler->strategy.process << 32;

    if (*entry == key)
        return true;
    if (!choose(scheduler, (PlanItem){ PLAN_REORDER, { pc & REORDER_NAME } }, true))
        return false;
    *entry = key;
    return true;
}

uint64_t injection_weak_seed(const Scheduler *scheduler, uint64_t seed)
{
    const PlanItem *draws = strategy_is_scripted(scheduler) ? plan_find(scheduler->options.plan, PLAN_DRAWS) : NULL;

    return random_stream(seed, STREAM_WEAK_MEMORY).state + (draws ? draws->values[0] : 0);
}

static void note_injection(const Task *task, const char *what, uint64_t address)
{
    history_add(&task->scheduler->history, HISTORY_INJECTIONS, task,
                (Event){ .what = what, .pc = task->cpu->core.registers.pc, .address = address });
}

/* In Linux such a wake-up is one that another thread had meant for an earlier user of the word. */
bool injection_wakes(Task *task, uint64_t address)
{
    Injection *injection = &task->scheduler->injection;

    if (is_alone(task) || !choose(task->scheduler, (PlanItem){ PLAN_WAKE, { task->number, task->search.wake_draws++ } },
                                  injection->wake_odds && random_one_in(&injection->waits, injection->wake_odds)))
        return false;
    note_injection(task, "had a spurious wake-up", address);
    return true;
}

void injection_linger(Task *task)
{
    Scheduler *scheduler = task->scheduler;
    bool has_rival = false;

    for (const Task *other = scheduler->tasks; other; other = other->next)
        has_rival |= is_rival(other, task) || other->state == TASK_HELD_BACK;
    if (!has_rival || !choose(scheduler, (PlanItem){ PLAN_LINGER, { task->number } }, scheduler->injection.lingers))
        return;
    note_injection(task, "was slow to end the process", 0);
    scheduler_wait(task, (Wait){ .call = task->wait.call, .deadline = scheduler->now + LINGERING });
}

/* ---- Failures ---- */

/* The user's own rates hold in a script too. */
static bool may_script_failures(const SchedulerOptions *options)
{
    return !(options->keeps_tx_fail && htm_settings.tx_fail) && !(options->keeps_stxr_fail && htm_settings.stxr_fail);
}

static void start_choosing(Scheduler *scheduler, uint64_t seed)
{
    Injection *injection = &scheduler->injection;

    injection->waits = random_stream(seed, STREAM_WAITS);
    injection->wake_odds = wake_odds[random_below(&injection->waits, G_N_ELEMENTS(wake_odds))];
    injection->lingers = !random_one_in(&injection->waits, 4);
    if (!scripted && strategy_is_scripted(scheduler)) {
        scripted = g_array_copy((GArray *)scheduler->options.plan);
        g_array_sort(scripted, compare_items);
    }
    bool has_choices = strategy_is_scripted(scheduler) || journal_is_for(scheduler->options.journal, JOURNAL_SCRIPT);
    htm_settings.choose_failure = has_choices && may_script_failures(&scheduler->options) ? choose_failure : NULL;
    htm_weak_set_filter(has_choices ? allows_reordering : NULL);
}

void injection_init(Scheduler *scheduler, uint64_t seed)
{
    Injection *injection = &scheduler->injection;

    injection->random = random_stream(seed, STREAM_FAILURES);
    HtmChance tx_fail = DRAW_FROM(injection, tx_chances), stxr_fail = DRAW_FROM(injection, stxr_chances);
    if (scheduler->options.cores)
        return;
    start_choosing(scheduler, seed);
    if (!scheduler->options.keeps_stxr_fail)
        htm_settings.stxr_fail = stxr_fail;
    if (!scheduler->options.keeps_tx_fail) {
        htm_settings.tx_fail = tx_fail;
        htm_settings.tx_fail_status = DRAW_FROM(injection, causes);
        injection->mixes_causes = random_one_in(&injection->random, 2);
    }
}

static void note_failed_exclusive(HtmThread *thread)
{
    const Task *task = vcpu_of(cpu_of_thread(thread))->task;

    if (task)
        history_add(&task->scheduler->history, HISTORY_INJECTIONS, task,
                    (Event){ .what = "had an injected failure of a store-exclusive",
                             .pc = task->count->atomic_pc,
                             .address = thread->monitor.address });
}

static void note_ended_transaction(CpuState *cpu, HtmStatus status)
{
    const Task *task = vcpu_of(cpu)->task;
    const HtmTransaction *tx = &cpu->htm.tx;

    /* On many cores most failures are mere contention, and far too frequent to record. */
    if (!task || !status || (task->scheduler->options.cores && !tx->injected))
        return;
    history_add(&task->scheduler->history, tx->injected ? HISTORY_INJECTIONS : HISTORY_FAILURES, task,
                (Event){ .what = tx->injected ? "had an injected failure of a transaction" : "had a transaction fail",
                         .pc = cpu->core.registers.pc - 4,
                         .address = tx->injected ? 0 : tx->failure_address,
                         .status = status });
    if (tx->injected && task->scheduler->injection.mixes_causes)
        htm_settings.tx_fail_status = DRAW_FROM(&task->scheduler->injection, causes);
}

void injection_listen(void)
{
    static HtmListener exclusives = { .failed_exclusive = note_failed_exclusive };
    static CpuListener transactions = { .transaction_ended = note_ended_transaction };

    htm_settings.is_scheduled = true;
    htm_add_listener(&exclusives);
    runtime_add_listener(&transactions);
}
