/* No chance is certain, so a program that retries gets through in the end. */
#include "runtime/injection.h"

#include "htm/process.h"
#include "runtime/history.h"
#include "runtime/vcpu_internal.h"

#include <glib.h>

#define ONE_IN(count) ((UINT64_C(1) << 32) / (count))

/* Half of the runs have none, since a failure hides the bugs that need a commit. */
static const HtmChance tx_chances[] = { 0, 0, 0, 0, ONE_IN(64), ONE_IN(8), ONE_IN(2), 7 * ONE_IN(8) };
static const HtmChance stxr_chances[] = { 0, 0, ONE_IN(16), ONE_IN(2) };
/* Those that can strike any transaction. */
static const HtmStatus causes[] = { HTM_CONFLICT, HTM_INTERRUPTED, HTM_IMP, HTM_SIZE };

static Random failures;
static bool mixes_causes;

#define DRAW_FROM(table) (table)[random_below(&failures, G_N_ELEMENTS(table))]

static void note_refused_store(HtmThread *thread)
{
    CpuState *cpu = (CpuState *)((char *)thread - offsetof(CpuState, htm));
    const Task *task = vcpu_of(cpu)->task;

    if (task)
        history_add(HISTORY_FAILURES, task,
                    (Event){ .what = "had an injected failure of a store-exclusive",
                             .pc = cpu->count.exclusive_pc,
                             .address = thread->monitor.address });
}

void injection_init(uint64_t seed)
{
    const SchedulerOptions *options = scheduler_options();

    failures = random_stream(seed, STREAM_FAILURES);
    htm_settings.is_scheduled = true;
    htm_process.note_refused_store = note_refused_store;
    HtmChance tx_fail = DRAW_FROM(tx_chances), stxr_fail = DRAW_FROM(stxr_chances);
    if (!options->keeps_stxr_fail)
        htm_settings.stxr_fail = stxr_fail;
    if (!options->keeps_tx_fail) {
        htm_settings.tx_fail = tx_fail;
        htm_settings.tx_fail_status = DRAW_FROM(causes);
        mixes_causes = random_one_in(&failures, 2);
    }
}

void injection_note_failed_transaction(Vcpu *vcpu, HtmStatus status)
{
    const HtmTransaction *tx = &vcpu->cpu.htm.tx;

    history_add(HISTORY_FAILURES, vcpu->task,
                (Event){ .what = tx->injected ? "had an injected failure of a transaction" : "had a transaction fail",
                         .pc = vcpu->cpu.core.registers.pc - 4,
                         .address = tx->injected ? 0 : tx->failure_address,
                         .status = status });
    if (tx->injected && mixes_causes)
        htm_settings.tx_fail_status = DRAW_FROM(causes);
}
