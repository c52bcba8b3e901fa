#include "cli/explore_verdict.h"

#include "cli/explore_input.h"
#include "cli/output.h"
#include "debug/schedule_report.h"
#include "debug/symbols.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CHUNK = 64 << 10,
    SHOWN_LINE = 120,
};

static const Exploration *settings;
static const Run *reference;
static char *reference_digest;

void verdict_init(const Exploration *exploration)
{
    settings = exploration;
}

/* ---- Symptoms ---- */

static char *digest_output(const Run *run)
{
    g_autoptr(GChecksum) sum = g_checksum_new(G_CHECKSUM_MD5);
    guchar chunk[CHUNK];
    ssize_t size;

    for (off_t offset = 0; (size = pread(run->streams[RUN_OUTPUT], chunk, sizeof chunk, offset)) > 0; offset += size)
        g_checksum_update(sum, chunk, size);
    return g_strdup(g_checksum_get_string(sum));
}

void verdict_set_reference(const Run *run)
{
    reference = run;
    reference_digest = digest_output(run);
}

bool verdict_is_time_limit(const Run *run)
{
    return settings->time_limit && run->duration >= settings->time_limit &&
           (run->status == W_EXITCODE(EXIT_TIME_LIMIT, 0) || run->status == SIGKILL);
}

/* The first line of a stream that matches, or NULL. The events that tmemu lists do not count. */
static char *find_line(const Run *run, RunStream stream, const char *pattern)
{
    g_autoptr(GString) text = run_read(run, stream, NULL);
    g_autoptr(GRegex) regex = g_regex_new(pattern, G_REGEX_RAW | G_REGEX_CASELESS, 0, NULL);
    g_auto(GStrv) lines = g_strsplit(text->str, "\n", -1);
    bool is_event = false;

    for (char **line = lines; *line; line++) {
        is_event = schedule_is_history_title(*line) || (is_event && **line == ' ');
        if (!is_event && g_regex_match(regex, *line, 0, NULL))
            return g_strdup(g_strstrip(*line));
    }
    return NULL;
}

/* The line that best tells this failure from others, or NULL. */
static char *find_telling_line(const Run *run)
{
    static const char complaint[] = "\\b(assert\\w*|bug|error|fail(s|ed|ure)?|fatal|panic\\w*)\\b";
    static const struct {
        RunStream stream;
        const char *pattern;
    } clues[] = {
        { RUN_ERRORS, "^SUMMARY: " }, /* A sanitizer's. */
        { RUN_ERRORS, complaint },
        { RUN_ERRORS, "^ +(in|by) .* at \\S+:\\d+$" }, /* A frame of a crash or a deadlock. */
        { RUN_OUTPUT, complaint },
        { RUN_ERRORS, "\\S" },
    };
    char *line = NULL;

    for (size_t i = 0; i < G_N_ELEMENTS(clues) && !line; i++)
        line = find_line(run, clues[i].stream, clues[i].pattern);
    return line;
}

/* Addresses, ids and counts vary between runs that fail alike, but line numbers do not. */
static char *without_numbers(const char *line)
{
    g_autoptr(GRegex) number = g_regex_new("0x[[:xdigit:]]+|(?<!:|line |\\d)\\d+", G_REGEX_RAW, 0, NULL);

    return g_regex_replace_literal(number, line, -1, 0, "", 0, NULL);
}

char *verdict_symptom(const Run *run)
{
    if (run->status == 0) {
        g_autofree char *digest = reference ? digest_output(run) : NULL;
        return g_strcmp0(digest, reference_digest) == 0 ? NULL : g_steal_pointer(&digest);
    }
    if (verdict_is_time_limit(run))
        return g_strdup("time limit");
    g_autofree char *line = find_telling_line(run), *words = without_numbers(line ? line : "");
    return g_strdup_printf("%d %s", run->status, words);
}

bool verdict_is_own_error(const Run *run)
{
    int status = WIFEXITED(run->status) ? WEXITSTATUS(run->status) : 0;
    g_autoptr(GString) errors = run_read(run, RUN_ERRORS, NULL);

    return status >= EXIT_USAGE && status <= EXIT_NOT_FOUND && g_str_has_prefix(errors->str, "tmemu: ") &&
           strchr(errors->str, '\n') == errors->str + errors->len - 1;
}

/* ---- The command that replays a run ---- */

static void append_word(GString *text, const char *word)
{
    bool is_plain = *word && !word[strspn(word, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-+=/.,:@%")];
    g_autofree char *quoted = is_plain ? g_strdup(word) : g_shell_quote(word);

    g_string_append_printf(text, " %s", quoted);
}

/* How many words, from this one on, are an option that only the driver takes. */
static unsigned count_driver_words(const char *word)
{
    static const char *const names[] = { "explore", "jobs", "keep-going", "same-output" };
    const char *name = word + strspn(word, "-");
    g_autofree char *bare = g_strndup(name, strcspn(name, "="));

    for (size_t i = 0; i < G_N_ELEMENTS(names) && name != word; i++)
        if (strcmp(bare, names[i]) == 0)
            return strcmp(name, "jobs") == 0 ? 2 : 1;
    return 0;
}

static void append_replay(GString *text, const Run *run)
{
    static char *input;
    const char *variable = g_getenv("TMEMU_OPTIONS");
    g_autofree char *quoted = variable ? g_shell_quote(variable) : NULL, *schedule = plan_format(run->seed, run->plan);

    if (quoted)
        g_string_append_printf(text, " TMEMU_OPTIONS=%s", quoted);
    append_word(text, settings->arguments[0]);
    g_string_append_printf(text, " --schedule=%s", schedule);
    if (settings->has_default_limit && verdict_is_time_limit(run))
        g_string_append_printf(text, " --time-limit=%d", EXPLORE_DEFAULT_SECONDS);
    for (char **word = settings->arguments + 1; *word;) {
        unsigned skipped = word < settings->command ? count_driver_words(*word) : 0;
        if (!skipped)
            append_word(text, *word);
        word += MAX(skipped, 1);
    }
    input = input ? input : input_save();
    g_string_append(text, input ? " <" : " # with the same input");
    if (input)
        append_word(text, input);
}

/* ---- What is shown ---- */

static void append_quoted_line(GString *text, const char *start)
{
    g_autofree char *line = g_strndup(start, MIN(strcspn(start, "\n"), SHOWN_LINE));

    g_string_append_c(text, '"');
    append_printable(text, line);
    g_string_append_c(text, '"');
}

static void append_difference(GString *text, const Run *run)
{
    off_t skipped, also_skipped;
    g_autoptr(GString) own = run_read(run, RUN_OUTPUT, &skipped);
    g_autoptr(GString) other = run_read(reference, RUN_OUTPUT, &also_skipped);
    size_t start = 0;

    g_string_append_printf(text, "its output differs from that of seed %" PRIu64, reference->seed);
    if (skipped || also_skipped)
        return;
    for (size_t i = 0; i < MIN(own->len, other->len) && own->str[i] == other->str[i]; i++)
        start = own->str[i] == '\n' ? i + 1 : start;
    g_string_append(text, ", with ");
    append_quoted_line(text, own->str + start);
    g_string_append(text, " for ");
    append_quoted_line(text, other->str + start);
}

static void append_failure(GString *text, const Run *run)
{
    int status = run->status;
    const char *signal = WIFSIGNALED(status) ? linux_signal_name(WTERMSIG(status)) : NULL;

    if (status == 0)
        append_difference(text, run);
    else if (verdict_is_time_limit(run))
        g_string_append(text, "it reached the time limit, which --time-limit sets");
    else if (signal)
        g_string_append_printf(text, "it was killed by %s", signal);
    else if (WIFSIGNALED(status))
        g_string_append_printf(text, "it was killed by signal %d", WTERMSIG(status));
    else
        g_string_append_printf(text, "exit status %d%s", WEXITSTATUS(status),
                               WEXITSTATUS(status) == EXIT_DEADLOCK ? ", which is that of a deadlock" : "");
}

char *verdict_summary(const Run *run)
{
    GString *text = g_string_new(NULL);
    g_autofree char *line = run->status && !verdict_is_time_limit(run) ? find_telling_line(run) : NULL;

    append_failure(text, run);
    if (line) {
        g_string_append(text, ", after ");
        append_quoted_line(text, line);
    }
    return g_string_free(text, false);
}

void verdict_show_output(const Run *run)
{
    /* The verdict matters even if nobody reads the output. Later runs must inherit the action as it was. */
    void (*action)(int) = signal(SIGPIPE, SIG_IGN);

    runs_show_progress(NULL);
    for (RunStream stream = 0; stream < RUN_STREAMS; stream++) {
        off_t skipped;
        g_autoptr(GString) text = run_read(run, stream, &skipped);
        if (skipped)
            fprintf(stderr, "tmemu: leaving out the first %jd bytes of output\n", (intmax_t)skipped);
        if (stream == RUN_ERRORS && text->len && text->str[text->len - 1] != '\n')
            g_string_append_c(text, '\n');
        output_write_all(STDOUT_FILENO + (int)stream, text->str, text->len);
    }
    signal(SIGPIPE, action);
}

void verdict_show(const Run *run, const char *remark)
{
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, "tmemu: seed %" PRIu64 " failed: ", run->seed);
    append_failure(text, run);
    if (remark)
        g_string_append_printf(text, ". %s", remark);
    g_string_append(text, ". To replay it:\n ");
    append_replay(text, run);
    g_string_append_c(text, '\n');
    verdict_show_output(run);
    output_write_all(STDERR_FILENO, text->str, text->len);
}

void verdict_show_reference(const Run *run)
{
    g_autoptr(GString) text = g_string_new(NULL);

    g_string_printf(text, "tmemu: so it is probably seed %" PRIu64 " whose output is wrong. To replay that:\n ",
                    run->seed);
    append_replay(text, run);
    g_string_append_c(text, '\n');
    verdict_show_output(run);
    output_write_all(STDERR_FILENO, text->str, text->len);
}
