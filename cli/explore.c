/*
 * Runs go at once, but are judged in the order of their seeds, so the result does not depend on how many do. A failure
 * counts only once it has been replayed alone.
 */
#include "cli/explore.h"

#include "cli/explore_aim.h"
#include "cli/explore_shrink.h"
#include "cli/explore_verdict.h"
#include "debug/symbols.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    WAITING_PER_JOB = 2, /* So many runs may have ended before an earlier one has, and more if there are few jobs. */
    LEAST_WAITING = 32,
    MOST_SHOWN = 10,       /* Further distinct failures are only counted. */
    LONGEST_SCRIPT = 1000, /* In items. A longer one is of less use than the seed. */
};

/* One way of failing. */
typedef struct Failure {
    char *symptom, *summary;
    uint64_t first_seed, count;
} Failure;

static const Exploration *settings;
static unsigned jobs;
static GQueue unjudged; /* Of Run, by seed. */
static uint64_t judged, failed;
static GArray *failures;
static const Run *reference; /* For --same-output. */

bool explore_parse_seeds(Exploration *exploration, const char *text)
{
    g_auto(GStrv) ends = g_strsplit(text, "..", 2);

    exploration->first = 1;
    exploration->last = EXPLORE_DEFAULT_SEEDS;
    if (!ends[0])
        return true;
    if (!ends[1])
        return g_ascii_string_to_unsigned(text, 10, 1, UINT64_MAX, &exploration->last, NULL);
    return g_ascii_string_to_unsigned(ends[0], 10, 0, UINT64_MAX, &exploration->first, NULL) &&
           g_ascii_string_to_unsigned(ends[1], 10, exploration->first, UINT64_MAX, &exploration->last, NULL);
}

static _Noreturn void finish(void)
{
    runs_finish();
    if (!failed && isatty(STDERR_FILENO))
        fprintf(stderr, "tmemu: seeds %" PRIu64 " to %" PRIu64 " passed\n", settings->first, settings->last);
    if (failed && settings->keeps_going) {
        fprintf(stderr, "tmemu: %" PRIu64 " of %" PRIu64 " seeds failed, in %u %s:\n", failed, judged, failures->len,
                failures->len == 1 ? "way" : "ways");
        for (unsigned i = 0; i < MIN(failures->len, MOST_SHOWN); i++) {
            const Failure *failure = &g_array_index(failures, Failure, i);
            fprintf(stderr, "  %" PRIu64 " like seed %" PRIu64 ": %s\n", failure->count, failure->first_seed,
                    failure->summary);
        }
    }
    _exit(failed ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* ---- Judging ---- */

static bool needs_reference(void)
{
    return settings->wants_same_output && !reference;
}

/* The runs that have ended since may have been disturbed too, so they are all made again. */
static void go_on_alone(const Run *replay)
{
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, "tmemu: seed %" PRIu64 " failed beside other runs, but not in that way alone; ",
                    replay->seed);
    if (replay->journal->written_file[0]) {
        g_string_append(text, "they may have collided over a file, such as ");
        append_printable(text, replay->journal->written_file);
    } else {
        g_string_append(text, "they may have collided over a file, a port or the time limit");
    }
    runs_show_progress(NULL);
    fprintf(stderr, "%s. Going on as with --jobs=1\n", text->str);
    jobs = 1;
    g_queue_clear_full(&unjudged, (GDestroyNotify)run_free);
}

static Run *replay_alone(const Run *run)
{
    Run *replay = run_new(run->seed, g_array_ref(run->plan));

    run_add_journal(replay, JOURNAL_SCRIPT);
    run_alone(replay);
    return replay;
}

/* With --same-output, the first seed may be the one that has met the bug. */
static void show_reference(void)
{
    bool is_minimal;
    g_autoptr(Run) replay = replay_alone(reference);
    g_autofree char *symptom = verdict_symptom(replay);
    g_autoptr(Run) shrunk = symptom ? NULL : shrink(replay, &is_minimal);

    if (shrunk)
        verdict_show_reference(shrunk);
}

static void show_failure(const Run *replay)
{
    bool is_minimal = true;
    g_autoptr(Run) shrunk = settings->uses_plans && !verdict_is_time_limit(replay) ? shrink(replay, &is_minimal) : NULL;

    if (shrunk && shrunk->plan->len <= LONGEST_SCRIPT)
        verdict_show(shrunk, is_minimal ? NULL : "There was no time to shrink it further");
    else
        verdict_show(replay, NULL);
    if (shrunk && shrunk->status == 0 && shrunk->plan->len == 1)
        show_reference();
}

/* Shows a new way of failing. Returns false if the run was only disturbed by others, and is to be made again. */
static bool confirm(const Run *run, const char *symptom)
{
    g_autoptr(Run) replay = replay_alone(run);
    g_autofree char *again = verdict_symptom(replay);

    if (g_strcmp0(again, symptom) == 0) {
        show_failure(replay);
    } else if (run->had_company) {
        go_on_alone(replay);
        return false;
    } else {
        verdict_show(run, "A second run of it went otherwise, so it also depends on something that no seed controls");
    }
    return true;
}

static bool count_failure(const Run *run, const char *symptom)
{
    unsigned i = 0;

    while (i < failures->len && strcmp(g_array_index(failures, Failure, i).symptom, symptom) != 0)
        i++;
    if (i == failures->len) {
        if (i < MOST_SHOWN && !confirm(run, symptom))
            return false;
        g_array_append_val(failures, ((Failure){ g_strdup(symptom), verdict_summary(run), run->seed, 0 }));
    }
    g_array_index(failures, Failure, i).count++;
    failed++;
    return true;
}

static void judge(Run *ended)
{
    g_autoptr(Run) run = ended;
    g_autofree char *symptom = verdict_symptom(run);

    if (symptom && judged == 0 && verdict_is_own_error(run)) {
        runs_finish();
        verdict_show_output(run);
        _exit(WEXITSTATUS(run->status));
    }
    if (symptom && !count_failure(run, symptom))
        return;
    if (run->journal)
        aim_learn(judged, run->journal);
    if (!symptom && needs_reference())
        verdict_set_reference(reference = g_steal_pointer(&run));
    if (judged++ == settings->last - settings->first || (failed && !settings->keeps_going))
        finish();
}

/* ---- The loop ---- */

/* The run whose output is the reference goes alone, so that no other can have disturbed it. */
static bool may_start(uint64_t number)
{
    return number <= settings->last - settings->first && runs_count_living() < jobs &&
           unjudged.length < (needs_reference() ? 1 : LEAST_WAITING + WAITING_PER_JOB * jobs) &&
           aim_runs_needed(number) <= judged;
}

static void start(uint64_t number)
{
    uint64_t seed = settings->first + number;
    Run *run = run_new(seed, aim_plan(number, seed));

    if (settings->uses_plans && aim_learns_from(number))
        run_add_journal(run, JOURNAL_CONFLICTS);
    g_queue_push_tail(&unjudged, run);
    run_start(run);
}

/* Descriptors are scarce when there are hundreds of jobs. */
static void drop_needless_output(void *item, G_GNUC_UNUSED void *data)
{
    Run *run = item;

    if (!run->pid && run->status == 0 && !settings->wants_same_output)
        run_close_streams(run);
}

static void drive(void)
{
    for (;; runs_wait()) {
        while (unjudged.length && !((const Run *)g_queue_peek_head(&unjudged))->pid)
            judge(g_queue_pop_head(&unjudged));
        g_queue_foreach(&unjudged, drop_needless_output, NULL);
        while (may_start(judged + unjudged.length))
            start(judged + unjudged.length);
        g_autofree char *progress =
            g_strdup_printf("tmemu: exploring seeds %" PRIu64 " to %" PRIu64 ": %" PRIu64 " passed", settings->first,
                            settings->last, judged - failed);
        runs_show_progress(progress);
    }
}

static unsigned count_cores(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (unsigned)CPU_COUNT(&cores) : g_get_num_processors();
}

Assignment explore(const Exploration *exploration)
{
    settings = exploration;
    jobs = settings->jobs ? settings->jobs : count_cores();
    failures = g_array_new(false, false, sizeof(Failure));
    verdict_init(settings);
    return runs_drive(settings, drive);
}
