/* Each word of memory has a cell with its latest write and reads. Words share cells, so some conflicts are missed. */
#include "runtime/schedule/conflicts.h"

#include "runtime/schedule/tactic.h"

#include <string.h>

enum {
    WORD_SIZE = 8,
    CELLS = 1 << 16,
    CELLS_PER_PAGE = 512,
    KNOWN_PAIRS = 1 << 14,
    /* Hearing of an access takes as long as fifty, so a thread is heard only for so many after each start or gap. */
    HEARD_ACCESSES = 1 << 18,
};

typedef struct Cell {
    uint64_t word;
    SeenAccess write;
    SeenAccess reads[2]; /* The latest, and the latest by any other thread. */
} Cell;

static bool learns, explains;
static Cell *cells;
static uint64_t now;
static uint64_t known_pairs[KNOWN_PAIRS];
static Gap gaps[HISTORY_PER_TOPIC];
static uint64_t gap_count;

void conflicts_start(const Scheduler *scheduler)
{
    const Journal *journal = scheduler->options.journal;

    learns = journal_is_for(journal, JOURNAL_CONFLICTS);
    explains = strategy_is_scripted(scheduler) && !journal_is_for(journal, JOURNAL_TRIAL);
    g_clear_pointer(&cells, g_free);
    gap_count = 0;
}

void conflicts_admit(Task *task, Task *creator)
{
    if (task == creator || !(learns || explains))
        return;
    if (!cells)
        cells = g_new0(Cell, CELLS);
    task->search.creator = creator->number;
    task->search.created_at = ++now;
    task->search.accesses_to_hear = creator->search.accesses_to_hear = HEARD_ACCESSES;
}

bool conflicts_want_accesses(const Task *task)
{
    /* A thread may go on alone after its gap. */
    return task->search.accesses_to_hear > 0 && (explains || !is_alone(task));
}

/* ---- Learning ---- */

static void learn_pair(const Task *task, PointId first, PointId second)
{
    uint64_t pair = (uint64_t)(first & POINT_NAME) << 32 | (second & POINT_NAME);
    uint64_t *known = &known_pairs[random_next(&(Random){ pair }) % KNOWN_PAIRS];

    if (*known == pair || !first || !second)
        return;
    *known = pair;
    journal_add(task->scheduler->options.journal, JOURNAL_CONFLICTS, 0,
                (PlanItem){ PLAN_HOLD, { first & POINT_NAME, second & POINT_NAME } });
}

/* Where a thread can be stopped before the access. */
static PointId point_before(const SeenAccess *access)
{
    return access->point & POINT_IS_IN_FOCUS ? access->point : access->call;
}

/* ---- Explaining ---- */

static bool have_same_places(const Conflict *a, const Conflict *b)
{
    return a->first.action == b->first.action && a->second.action == b->second.action &&
           a->first.call == b->first.call && a->second.call == b->second.call;
}

/* Keeps the list in the order of the first accesses' times, latest first, if `is_before`; else in the order of arrival.
 */
static void add_conflict(ConflictList *list, const Conflict *conflict, bool is_before)
{
    unsigned place = 0;

    for (unsigned i = 0; i < list->count; i++)
        if (have_same_places(&list->conflicts[i], conflict))
            return;
    while (place < list->count && (!is_before || list->conflicts[place].first.time >= conflict->first.time))
        place++;
    if (place == GAP_CONFLICTS)
        return;
    list->count = MIN(list->count + 1, GAP_CONFLICTS);
    memmove(&list->conflicts[place + 1], &list->conflicts[place], (list->count - 1 - place) * sizeof *conflict);
    list->conflicts[place] = *conflict;
}

static void explain(const Conflict *conflict)
{
    const SeenAccess *first = &conflict->first, *second = &conflict->second;

    for (Gap *gap = gaps; gap < gaps + MIN(gap_count, G_N_ELEMENTS(gaps)); gap++) {
        if (first->thread == gap->thread && first->time < gap->start && !gap->end)
            add_conflict(&gap->before, conflict, true);
        else if (second->thread == gap->thread && first->time > gap->start && first->time < gap->end)
            add_conflict(&gap->after, conflict, false);
    }
}

const Gap *conflicts_open_gap(const Task *task)
{
    if (!explains)
        return NULL;
    Gap *gap = &gaps[gap_count++ % G_N_ELEMENTS(gaps)];
    *gap = (Gap){ .thread = task->number, .start = ++now };
    for (Task *each = task->scheduler->tasks; each; each = each->next)
        each->search.accesses_to_hear = cells ? HEARD_ACCESSES : 0;
    return gap;
}

/* ---- Accesses ---- */

static void compare(const Task *task, uint64_t word, const SeenAccess *first, const SeenAccess *second)
{
    uint8_t common = first->bytes & second->bytes;
    bool is_before_creation = first->thread == task->search.creator && first->time < task->search.created_at;

    if (!common || first->thread == second->thread || is_before_creation)
        return;
    if (explains) {
        explain(&(Conflict){ word + __builtin_ctz(common), *first, *second });
        return;
    }
    learn_pair(task, point_before(first), point_before(second));
}

static void note_word(const Task *task, uint64_t word, const SeenAccess *access)
{
    uint64_t index = word / WORD_SIZE;
    Cell *cell = &cells[(index + random_next(&(Random){ index / CELLS_PER_PAGE })) % CELLS];

    if (cell->word != word) {
        cell->word = word;
        cell->write.bytes = cell->reads[0].bytes = cell->reads[1].bytes = 0;
    }
    compare(task, word, &cell->write, access);
    if (trace_kind(access->action) == TRACE_READ) {
        if (cell->reads[0].thread != access->thread)
            cell->reads[1] = cell->reads[0];
        cell->reads[0] = *access;
        return;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(cell->reads); i++)
        compare(task, word, &cell->reads[i], access);
    cell->write = *access;
}

void conflicts_note_access(Task *task, uint64_t address, TraceAction action, uint64_t lr, uint64_t fp)
{
    const CpuPoints *points = points_of(task);

    if (!conflicts_want_accesses(task))
        return;
    task->search.accesses_to_hear--;
    if (!(points->accessing & POINT_IS_SHARED))
        return;
    SeenAccess access = { ++now, action, task->number, points->accessing, points->last_call, 0, { 0 } };
    if (explains)
        history_guess_callers(access.callers, lr, fp);
    for (Gap *gap = gaps; gap < gaps + MIN(gap_count, G_N_ELEMENTS(gaps)); gap++)
        if (gap->thread == task->number && !gap->end)
            gap->end = now;
    for (uint64_t end = address + trace_bytes(action), next; address < end; address = next) {
        uint64_t word = address - address % WORD_SIZE;
        next = MIN(word + WORD_SIZE, end);
        access.bytes = (1U << (next - word)) - (1U << (address - word));
        note_word(task, word, &access);
    }
}
