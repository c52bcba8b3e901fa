/* GDB does not say which thread it has selected, so each command speaks of all that it concerns. */
#include "debug/gdb/monitor.h"

#include "debug/gdb/control.h"
#include "debug/report/explain.h"
#include "htm/transaction/lines.h"
#include "htm/transaction/transaction.h"

#include <inttypes.h>
#include <unistd.h>

enum {
    MOST_RUNS_SHOWN = 32
};

static int compare_addresses(const void *first, const void *second)
{
    uint64_t a = *(const uint64_t *)first, b = *(const uint64_t *)second;
    return (a > b) - (a < b);
}

static void append_run(GString *text, uint64_t start, uint64_t end)
{
    g_autofree char *name = symbols_describe(start);

    g_string_append_printf(text, "    0x%" PRIx64 " to 0x%" PRIx64, start, end);
    if (name)
        append_printable(g_string_append(text, "  "), name);
    g_string_append_c(text, '\n');
}

/* A granule that has been written is in the write set alone. Neighbours are shown as one run. */
static void append_set(GString *text, const HtmTransaction *tx, bool is_written, bool is_whole)
{
    g_autoptr(GArray) sorted = g_array_new(false, false, sizeof(uint64_t));
    uint64_t size = htm_granule_size();

    HTM_FOR_EACH_LINE (line, tx)
        if (!line->write_tag == !is_written)
            g_array_append_vals(sorted, &(uint64_t){ htm_line_address(line) }, 1);
    g_array_sort(sorted, compare_addresses);
    g_string_append_printf(text, "  %s: %u of %zu granules of %" PRIu64 " bytes\n",
                           is_written ? "Write set" : "Read set", sorted->len,
                           (is_written ? htm_settings.write_set : htm_settings.read_set) / size, size);

    const uint64_t *granules = (void *)sorted->data;
    for (unsigned first = 0, end = 0, runs = 0; first < sorted->len; first = end, runs++) {
        if (runs == MOST_RUNS_SHOWN && !is_whole) {
            g_string_append_printf(text, "    and %u more: see `monitor transaction all`\n", sorted->len - first);
            break;
        }
        while (end < sorted->len && granules[end] == granules[first] + (end - first) * size)
            end++;
        append_run(text, granules[first], granules[end - 1] + size);
    }
}

static void append_transaction(GString *text, int thread, bool is_whole)
{
    const HtmThread *htm = &control_peek(thread)->cpu->htm;

    if (!htm_in_transaction(htm))
        return;
    g_string_append_printf(text, "Thread %d.%d is in a transaction, at depth %u.\n", getpid(), thread, htm->tx.depth);
    append_set(text, &htm->tx, false, is_whole);
    append_set(text, &htm->tx, true, is_whole);
}

char *monitor_explain_failure(int thread)
{
    const GuestThread *guest = control_peek(thread);
    return guest ? explain_last_failure(guest->cpu) : NULL;
}

static void append_failure(GString *text, int thread, G_GNUC_UNUSED bool is_whole)
{
    g_autofree char *explanation = monitor_explain_failure(thread);

    if (explanation)
        g_string_append_printf(text, "Thread %d.%d:\n%s", getpid(), thread, explanation);
}

/* A command either appends something for each thread, or sets which failures stop the guest. */
static const struct Command {
    const char *name, *help;
    const char *answer; /* If no thread gives one. */
    void (*append)(GString *text, int thread, bool is_whole);
    bool is_whole;
    FailureCatch catches;
} commands[] = {
    { "transaction", "show each open transaction's depth, read set and write set", "No thread is in a transaction.",
      .append = append_transaction },
    { "transaction all", "the same, however long the sets are", "No thread is in a transaction.",
      .append = append_transaction, .is_whole = true },
    { "failure", "explain each thread's last failed transaction", "No transaction of a living thread has failed.",
      .append = append_failure },
    { "catch", "stop when the next transaction fails", "The next failure will stop the program.",
      .catches = CATCH_NEXT },
    { "catch all", "stop whenever one fails", "Every failure will stop the program.", .catches = CATCH_ALL },
    { "catch none", "stop for none", "No failure will stop the program.", .catches = CATCH_NONE },
};

static void run(const struct Command *command, GString *answer)
{
    g_autoptr(GArray) ids = g_array_new(false, false, sizeof(int));

    if (command->append)
        control_list_threads(ids);
    else
        control_catch_failures(command->catches);
    for (unsigned i = 0; i < ids->len; i++)
        command->append(answer, g_array_index(ids, int, i), command->is_whole);
    if (answer->len == 0)
        g_string_append_printf(answer, "%s\n", command->answer);
}

void monitor_run(const char *command, GString *answer)
{
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++) {
        if (strcmp(command, commands[i].name) == 0) {
            run(&commands[i], answer);
            return;
        }
    }
    if (*command && strcmp(command, "help") != 0)
        g_string_append(answer, "There is no such command. These are tmemu's:\n");
    for (size_t i = 0; i < G_N_ELEMENTS(commands); i++)
        g_string_append_printf(answer, "monitor %-16s %s\n", commands[i].name, commands[i].help);
}

char *monitor_describe_thread(int thread)
{
    const GuestThread *guest = control_peek(thread);
    if (!guest)
        return NULL;

    g_autofree char *path = g_strdup_printf("/proc/self/task/%d/comm", guest->tid), *name = NULL;
    GString *text = g_string_new("");
    if (g_file_get_contents(path, &name, NULL, NULL))
        append_printable(text, g_strchomp(name));
    if (htm_in_transaction(&guest->cpu->htm))
        g_string_append_printf(text, "%sin a transaction at depth %u", text->len ? ", " : "", guest->cpu->htm.tx.depth);
    return g_string_free(text, false);
}
