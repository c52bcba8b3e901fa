#include "cli/explore_aim.h"

#include "runtime/schedule/seeded.h"

enum {
    FIRST_LEARNERS = 4,
    LEARNING_PERIOD = 8, /* Later, one run in so many learns. */
    MOST_PAIRS = 1 << 16,
    MOST_AIMED_PAIRS = 512, /* A plan must fit in an argument of execve(). */
};

typedef struct Pair {
    uint32_t first, second;
    uint64_t run; /* The number of the first that saw them in this order. */
} Pair;

static GPtrArray *pairs;     /* In the order of their runs. */
static GHashTable *pair_set; /* The same. A Pair begins with its key. */

bool aim_learns_from(uint64_t number)
{
    return number < FIRST_LEARNERS || number % LEARNING_PERIOD == LEARNING_PERIOD - 1;
}

void aim_learn(uint64_t number, const Journal *journal)
{
    if (!pairs) {
        pairs = g_ptr_array_new();
        pair_set = g_hash_table_new(g_int64_hash, g_int64_equal);
    }
    for (uint64_t i = 0; i < MIN(journal->count, JOURNAL_ENTRIES) && pairs->len < MOST_PAIRS; i++) {
        const uint64_t *points = journal->entries[i].item.values;
        Pair pair = { points[0], points[1], number };
        if (g_hash_table_contains(pair_set, &pair))
            continue;
        g_ptr_array_add(pairs, g_memdup2(&pair, sizeof pair));
        g_hash_table_add(pair_set, pairs->pdata[pairs->len - 1]);
    }
}

static bool is_aimed(uint64_t number)
{
    return number >= FIRST_LEARNERS && number % 2 == 1;
}

uint64_t aim_runs_needed(uint64_t number)
{
    return is_aimed(number) ? MAX(number / 2, FIRST_LEARNERS) : 0;
}

static void aim_at(GArray *plan, GHashTable *points, uint32_t point)
{
    if (g_hash_table_add(points, GUINT_TO_POINTER(point)))
        g_array_append_val(plan, ((PlanItem){ PLAN_AIM, { point } }));
}

/* Pairs are drawn independently, so a test's chance does not fall with the number of other tests until a plan is full.
 */
GArray *aim_plan(uint64_t number, uint64_t seed)
{
    uint64_t horizon = aim_runs_needed(number), known = 0;

    while (pairs && known < pairs->len && ((const Pair *)pairs->pdata[known])->run < horizon)
        known++;
    if (known == 0)
        return NULL;
    GArray *plan = plan_new();
    g_autoptr(GHashTable) points = g_hash_table_new(NULL, NULL);
    Random random = random_stream(seed, STREAM_PLANS);
    uint64_t wanted = MIN(random_one_in(&random, 4) ? known / 4 + 1 : known, MOST_AIMED_PAIRS);
    uint64_t holding = random_scale(&random, 1, 6);
    for (uint64_t i = 0; i < known; i++) {
        const Pair *pair = pairs->pdata[i],
                   *opposite = g_hash_table_lookup(pair_set, &(Pair){ pair->second, pair->first, 0 });
        bool is_one_sided = !opposite || opposite->run >= horizon;
        if (random_below(&random, known) >= wanted)
            continue;
        aim_at(plan, points, pair->first);
        aim_at(plan, points, pair->second);
        if (is_one_sided && random_one_in(&random, holding))
            g_array_append_val(plan, ((PlanItem){ PLAN_HOLD, { pair->first, pair->second } }));
    }
    return plan;
}
