/* No chance is certain, so a program that retries gets through in the end. */
#include "runtime/schedule/injection.h"

#include "htm/listener.h"
#include "runtime/cpu/vcpu_internal.h"
#include "runtime/schedule/scheduler.h"

#include <glib.h>

#define ONE_IN(count) ((UINT64_C(1) << 32) / (count))

/* Half of the runs have none, since a failure hides the bugs that need a commit. */
static const HtmChance tx_chances[] = { 0, 0, 0, 0, ONE_IN(64), ONE_IN(8), ONE_IN(2), 7 * ONE_IN(8) };
static const HtmChance stxr_chances[] = { 0, 0, ONE_IN(16), ONE_IN(2) };
/* Those that can strike any transaction. */
static const HtmStatus causes[] = { HTM_CONFLICT, HTM_INTERRUPTED, HTM_IMP, HTM_SIZE };

#define DRAW_FROM(injection, table) (table)[random_below(&(injection)->random, G_N_ELEMENTS(table))]

void injection_init(Scheduler *scheduler, uint64_t seed)
{
    Injection *injection = &scheduler->injection;

    injection->random = random_stream(seed, STREAM_FAILURES);
    HtmChance tx_fail = DRAW_FROM(injection, tx_chances), stxr_fail = DRAW_FROM(injection, stxr_chances);
    if (scheduler->options.cores)
        return;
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
        history_add(&task->scheduler->history, HISTORY_FAILURES, task,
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
    history_add(&task->scheduler->history, HISTORY_FAILURES, task,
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
