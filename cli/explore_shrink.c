/*
 * Delta debugging (Zeller and Hildebrandt, TSE 2002) on the items of a script. Each candidate is really run, alone, and
 * is kept only if it fails as the original did.
 */
#include "cli/explore_shrink.h"

#include "cli/explore_verdict.h"

#include <inttypes.h>

enum {
    /* Shrinking may take as long as so many runs, but within these bounds, in microseconds. */
    AFFORDED_RUNS = 200,
    LEAST_TIME = 10 * G_USEC_PER_SEC,
    MOST_TIME = 60 * G_USEC_PER_SEC,
    SHORT_CUTS = 3,
    SLOWEST_TRIAL = 10, /* In times the original, and a second more. */
    OTHER_DRAWS = 3, /* A reordering depends on draws that another schedule shifts, so a candidate gets more chances. */
};

typedef struct Shrinker {
    const Run *failure;
    char *symptom;
    GArray *best;
    int64_t deadline;
    uint64_t draws;
    PlanItem last_turn; /* The original's, whose thread has probably noticed the failure. */
} Shrinker;

static bool has_time(const Shrinker *self)
{
    return g_get_monotonic_time() < self->deadline;
}

/* Returns NULL unless it fails as the original did. */
static Run *run_script(const Shrinker *self, GArray *script, JournalPurpose purpose)
{
    g_autoptr(Run) run = run_new(self->failure->seed, g_array_ref(script));
    g_autofree char *progress =
        g_strdup_printf("tmemu: seed %" PRIu64 " failed; shrinking its %u steps", run->seed, self->best->len);

    runs_show_progress(progress);
    if (purpose == JOURNAL_TRIAL)
        run->patience = SLOWEST_TRIAL * self->failure->duration + G_USEC_PER_SEC;
    run_add_journal(run, purpose);
    run_alone(run);
    g_autofree char *symptom = verdict_symptom(run);
    return g_strcmp0(symptom, self->symptom) == 0 ? g_steal_pointer(&run) : NULL;
}

static bool adopt_if_failing(Shrinker *self, GArray *candidate)
{
    g_autoptr(Run) run = has_time(self) ? run_script(self, candidate, JOURNAL_TRIAL) : NULL;

    if (!run)
        return false;
    g_array_unref(self->best);
    self->best = g_array_ref(candidate);
    return true;
}

/* Takes over the candidate. */
static bool try_candidate(Shrinker *self, GArray *candidate)
{
    bool is_adopted = adopt_if_failing(self, candidate);

    for (unsigned i = 0; i < OTHER_DRAWS && !is_adopted && plan_find(candidate, PLAN_REORDER); i++) {
        if (g_array_index(candidate, PlanItem, candidate->len - 1).kind == PLAN_DRAWS)
            g_array_set_size(candidate, candidate->len - 1);
        g_array_append_val(candidate, ((PlanItem){ PLAN_DRAWS, { ++self->draws } }));
        is_adopted = adopt_if_failing(self, candidate);
    }
    g_array_unref(candidate);
    return is_adopted;
}

/* ---- The passes ---- */

typedef bool (*Group)(PlanKind kind);

static bool is_injection(PlanKind kind)
{
    return kind == PLAN_FAILURE || kind == PLAN_WAKE || kind == PLAN_LINGER;
}

static bool is_reordering(PlanKind kind)
{
    return kind == PLAN_REORDER;
}

static bool is_aim(PlanKind kind)
{
    return kind == PLAN_AIM || kind == PLAN_HOLD;
}

static unsigned count_items(const GArray *script, Group is_member)
{
    unsigned count = 0;

    PLAN_FOR_EACH (item, script)
        count += is_member(item->kind);
    return count;
}

static GArray *without_items(const GArray *script, Group is_member, unsigned first, unsigned count)
{
    GArray *rest = plan_new();
    unsigned index = 0;

    PLAN_FOR_EACH (item, script)
        if (!is_member(item->kind) || index++ - first >= count)
            g_array_append_vals(rest, item, 1);
    return rest;
}

/* Tries without all of a group's items, then without each half, and so on. */
static void remove_items(Shrinker *self, Group is_member)
{
    for (unsigned size = count_items(self->best, is_member); size > 0; size = size == 1 ? 0 : (size + 1) / 2)
        for (unsigned first = 0; first < count_items(self->best, is_member) && has_time(self);)
            if (!try_candidate(self, without_items(self->best, is_member, first, size)))
                first += size;
}

static bool try_replacing(Shrinker *self, unsigned index, PlanItem item)
{
    GArray *candidate = g_array_copy(self->best);

    g_array_index(candidate, PlanItem, index) = item;
    return try_candidate(self, candidate);
}

/* Lets each turn run to its natural end, or else at least drops its hold. Returns whether any has changed. */
static bool simplify_turns(Shrinker *self)
{
    bool has_changed = false;

    for (unsigned i = 0; i < self->best->len && has_time(self); i++) {
        PlanItem turn = g_array_index(self->best, PlanItem, i), unheld = turn;
        if (!plan_is_turn(turn.kind) || turn.kind == PLAN_TURN)
            continue;
        unheld.values[TURN_HOLD] = 0;
        has_changed |= try_replacing(self, i, (PlanItem){ PLAN_TURN, { turn.values[TURN_THREAD] } }) ||
                       (turn.values[TURN_HOLD] && try_replacing(self, i, unheld));
    }
    return has_changed;
}

/* Turns may be needed only as the way to the last thread. So this tries going straight there from the first
 * preemptions. */
static void take_short_cut(Shrinker *self)
{
    unsigned turns = count_items(self->best, plan_is_turn), kept = 0, tried = 0;

    for (unsigned i = 0; i < self->best->len && tried < SHORT_CUTS; i++) {
        PlanKind kind = g_array_index(self->best, PlanItem, i).kind;
        kept += plan_is_turn(kind);
        if (!plan_is_turn(kind) || kind == PLAN_TURN || kept + 1 >= turns)
            continue;
        GArray *candidate = without_items(self->best, plan_is_turn, kept, turns - kept);
        tried++;
        if (try_candidate(self, g_array_insert_val(candidate, i + 1, self->last_turn)))
            return;
    }
}

/* The script is for the process that made the last choice. Any other keeps to its seed, and to the plan that it had. */
static GArray *script_of(const Run *failure)
{
    const Journal *journal = failure->journal;
    uint64_t count = MIN(journal->count, JOURNAL_ENTRIES);
    uint32_t process = count ? journal->entries[count - 1].process : 0;
    GArray *script = g_array_copy(failure->plan);

    g_array_append_val(script, ((PlanItem){ PLAN_PROCESS, { process } }));
    for (uint64_t i = 0; i < count; i++)
        if (journal->entries[i].process == process && journal->entries[i].item.kind)
            g_array_append_vals(script, &journal->entries[i].item, 1);
    return script;
}

Run *shrink(const Run *failure, bool *is_minimal)
{
    static const Group groups[] = { is_aim, is_injection, is_reordering, plan_is_turn };
    g_autofree char *symptom = verdict_symptom(failure);
    int64_t time = CLAMP(AFFORDED_RUNS * failure->duration, LEAST_TIME, MOST_TIME);
    Shrinker self = { failure, symptom, script_of(failure), g_get_monotonic_time() + time, 0, { PLAN_TURN, { 1 } } };

    PLAN_FOR_EACH (item, self.best)
        if (plan_is_turn(item->kind))
            self.last_turn.values[TURN_THREAD] = item->values[TURN_THREAD];
    bool is_repeated = failure->journal->count > 0 && try_candidate(&self, g_array_copy(self.best));

    for (bool has_changed = is_repeated; has_changed && has_time(&self);) {
        unsigned length = self.best->len;
        take_short_cut(&self);
        for (size_t i = 0; i < G_N_ELEMENTS(groups); i++)
            remove_items(&self, groups[i]);
        take_short_cut(&self);
        has_changed = simplify_turns(&self) || self.best->len < length;
    }
    *is_minimal = has_time(&self);
    Run *shrunk = is_repeated ? run_script(&self, self.best, JOURNAL_EXPLAIN) : NULL;
    g_array_unref(self.best);
    return shrunk;
}
