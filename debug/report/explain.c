#include "debug/report/explain.h"

#include "debug/disassemble.h"
#include "debug/report/quiet_lock.h"
#include "debug/report/recorder.h"
#include "syscalls/linux.h"

#include <inttypes.h>

enum {
    COLUMNS = 80,
    MOST_FRAMES = 32,
    MOST_LINES = 8, /* Of a stack. */
    PLACES_IN_LOG = 3,
};

static QuietLock lock;
static GArray **node_places; /* By StackId, since a search of DWARF is slow. */

GArray *stack_places(StackId stack)
{
    GArray *places = g_array_new(false, false, sizeof(Place));
    if (!node_places)
        node_places = g_new0(GArray *, MOST_STACKS);
    if (stack && stack_nodes[stack].callers && symbols_is_outline_atomic(stack_nodes[stack].location))
        stack = stack_nodes[stack].callers;
    for (unsigned depth = 0; stack && depth < MOST_FRAMES; depth++, stack = stack_nodes[stack].callers) {
        if (!node_places[stack]) {
            node_places[stack] = g_array_new(false, false, sizeof(Place));
            symbols_find_places(stack_nodes[stack].location, node_places[stack]);
        }
        g_array_append_vals(places, node_places[stack]->data, node_places[stack]->len);
    }
    return places;
}

static bool is_start_up(const Place *place)
{
    static const char *const functions[] = { "_start", "__libc_start*", "start_thread", "thread_start" };
    const char *module = place->location.module ? module_name(place->location.module) : "";

    for (size_t i = 0; place->function && i < G_N_ELEMENTS(functions); i++)
        if (g_pattern_match_simple(functions[i], place->function))
            return true;
    return g_str_has_prefix(module, "libc.so") || g_str_has_prefix(module, "ld-");
}

bool stack_is_start_up(StackId stack)
{
    Location location = stack_nodes[stack].location;
    const Symbol *symbol = module_symbol(location);

    /* The C library also calls back, as qsort() does, but then the program is among its callers. */
    for (StackId caller = stack; caller; caller = stack_nodes[caller].callers) {
        const Symbol *each = module_symbol(stack_nodes[caller].location);
        if (stack_nodes[caller].callers &&
            !is_start_up(&(Place){ stack_nodes[caller].location, each ? each->name : NULL, NULL, 0, false }))
            return false;
    }
    return stack && is_start_up(&(Place){ .location = location, .function = symbol ? symbol->name : NULL });
}

/* How many are worth showing: nobody needs to be told how libc starts a thread. */
static unsigned useful_places(const GArray *places)
{
    const Place *place = (const Place *)places->data;
    unsigned count = places->len;

    /* In a stripped program, _start is known only by what it calls. */
    if (count > 1 && place[count - 2].function && g_str_has_prefix(place[count - 2].function, "__libc_start_main"))
        count--;
    while (count > 0 && is_start_up(&place[count - 1]))
        count--;
    return count > 0 ? count : places->len;
}

char *stack_summary(StackId stack, unsigned count)
{
    g_autoptr(GArray) places = stack_places(stack);
    GString *text = g_string_new(stack ? "" : "an unknown place");
    for (unsigned i = 0; i < MIN(count, useful_places(places)); i++)
        symbols_append_place(g_string_append(text, i > 0 ? ", from " : ""), &g_array_index(places, Place, i));
    return g_string_free(text, false);
}

/* The nearest function with source lines, since the nearest of all is often operator new or strdup(). */
static void append_allocation(GString *text, StackId stack)
{
    g_autoptr(GArray) places = stack_places(stack);
    unsigned i = 0;

    while (i < places->len &&
           (!g_array_index(places, Place, i).file || strstr(g_array_index(places, Place, i).file, "/include/")))
        i++;
    symbols_append_place(text, &g_array_index(places, Place, i < places->len ? i : 0));
}

char *data_name(const Party *party)
{
    char *name = symbols_describe_location(party->data);

    if (name || !party->block.stack)
        return name ? name : g_strdup_printf("0x%" PRIx64, party->data.address);
    GString *text = g_string_new("");
    g_string_printf(text, "heap+0x%" PRIx64 " (%" PRIu64 " bytes from ", party->data.address - party->block.start,
                    party->block.size);
    append_allocation(text, party->block.stack);
    return g_string_free(g_string_append_c(text, ')'), false);
}

char *instruction_text(const Party *party)
{
    GString *text = g_string_new("");
    disassemble_guest(text, stack_nodes[party->stack].location.address, party->word);
    return g_string_free(text, false);
}

char *party_summary(const Party *party)
{
    if (!party->access)
        return g_strdup_printf("thread %u", party->thread);
    g_autofree char *name = data_name(party);
    if (party->size == 0)
        return g_strdup_printf("thread %u writes to %s by a system call", party->thread, name);
    return g_strdup_printf("thread %u %ss %u byte%s at %s%s", party->thread, party->access, party->size,
                           party->size == 1 ? "" : "s", name, party->site ? "" : ", outside any transaction");
}

char *failure_summary(const Failure *failure)
{
    const char *deed = cause_info[failure->cause].deed, *call = linux_syscall_name(failure->syscall);
    if (failure->cause == CAUSE_SYSTEM_CALL && call)
        return g_strdup_printf("%s (%s)", deed, call);
    if (failure->cause == CAUSE_CANCEL)
        return g_strdup_printf("%s with TCANCEL #0x%x", deed, (uint16_t)failure->status);
    if (failure->cause == CAUSE_READ_SET || failure->cause == CAUSE_WRITE_SET) {
        size_t bytes = failure->cause == CAUSE_READ_SET ? htm_settings.read_set : htm_settings.write_set;
        g_autofree char *granules = count_text(bytes >> htm_settings.granule_bits);
        if (failure->cause == CAUSE_WRITE_SET && htm_settings.ways)
            return g_strdup_printf("%s (%s granules, in %u ways)", deed, granules, htm_settings.ways);
        return g_strdup_printf("%s (%s granules)", deed, granules);
    }
    return g_strconcat(deed, failure->is_false_sharing ? " over different bytes of one granule" : NULL, NULL);
}

char *count_text(uint64_t count)
{
    GString *text = g_string_new("");
    g_string_printf(text, "%" PRIu64, count);
    for (gssize place = (gssize)text->len - 3; place > 0; place -= 3)
        g_string_insert_c(text, place, ',');
    return g_string_free(text, false);
}

/* Where to end a line of this many columns: at a space if there is one. */
static const char *find_break(const char *line, unsigned columns)
{
    const char *end = line, *space = NULL;
    for (unsigned used = 0; *end; end = g_utf8_next_char(end)) {
        if (*end == ' ' && end > line)
            space = end;
        used += 1 + g_unichar_iswide(g_utf8_get_char(end));
        if (used > columns)
            return space ? space : end;
    }
    return end;
}

void append_wrapped(GString *text, unsigned indent, unsigned hang, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *whole = g_strdup_vprintf(format, arguments);
    va_end(arguments);

    for (const char *line = whole; *line; indent += hang, hang = 0) {
        const char *end = find_break(line, COLUMNS - indent);
        g_string_append_printf(text, "%*s%.*s\n", indent, "", (int)(end - line), line);
        line = end + (*end == ' ');
    }
}

void append_stack(GString *text, unsigned indent, StackId stack)
{
    g_autoptr(GArray) places = stack_places(stack);
    g_autoptr(GString) line = g_string_new("");
    for (unsigned i = 0; i < MIN(MOST_LINES, useful_places(places)); i++) {
        symbols_append_place(g_string_assign(line, i == 0 ? "in " : "by "), &g_array_index(places, Place, i));
        append_wrapped(text, indent, strlen("by "), "%s", line->str);
    }
}

void append_party(GString *text, unsigned indent, const char *label, const Party *party)
{
    g_autofree char *summary = party_summary(party), *instruction = instruction_text(party);
    append_wrapped(text, indent, 2, "%s%s: %s", label, summary, instruction);
    append_stack(text, indent + 2, party->stack);
}

void append_parties(GString *text, unsigned indent, const Failure *failure)
{
    append_party(text, indent, "", &failure->culprit);
    if (failure->other.thread)
        append_party(text, indent, "and ", &failure->other);
    else if (failure->cause == CAUSE_CONFLICT)
        append_wrapped(text, indent, 2, "and the other thread's write is not on record");
}

/* ---- Single events ---- */

static char *finish(GString *text)
{
    quiet_unlock(&lock);
    return g_string_free(text, false);
}

static GString *begin_record(uint32_t thread)
{
    quiet_lock(&lock);
    GString *text = g_string_new("");
    g_string_printf(text, "tme: thread %u ", thread);
    return text;
}

char *explain_start(const Attempt *attempt)
{
    GString *text = begin_record(attempt->thread);
    g_autofree char *site = stack_summary(attempt->site, PLACES_IN_LOG);
    g_string_append_printf(text, "start in %s\n", site);
    return finish(text);
}

char *explain_commit(const Attempt *attempt, uint64_t instructions)
{
    GString *text = begin_record(attempt->thread);
    g_string_append_printf(text, "commit after %" PRIu64 " instructions, granules read %u, written %u\n", instructions,
                           attempt->touches.granules_read, attempt->touches.granules_written);
    return finish(text);
}

static void append_party_briefly(GString *text, const Party *party)
{
    g_autofree char *summary = party_summary(party), *stack = stack_summary(party->stack, PLACES_IN_LOG);
    g_string_append_printf(text, "; %s in %s", summary, stack);
}

char *explain_failure(const Failure *failure)
{
    GString *text = begin_record(failure->culprit.thread);
    g_autofree char *summary = failure_summary(failure);
    g_string_append_printf(text, "failure 0x%x (%s): %s", failure->status, cause_info[failure->cause].name, summary);
    append_party_briefly(text, &failure->culprit);
    if (failure->other.thread)
        append_party_briefly(text, &failure->other);
    return finish(g_string_append_c(text, '\n'));
}

char *explain_last_failure(const CpuState *cpu)
{
    const Failure *failure = recorder_last_failure(cpu);
    if (!failure)
        return NULL;
    quiet_lock(&lock);
    GString *text = g_string_new("");
    g_autofree char *summary = failure_summary(failure);
    append_wrapped(text, 0, 2, "The transaction failed with status 0x%x (%s): it %s.", failure->status,
                   cause_info[failure->cause].name, summary);
    append_parties(text, 2, failure);
    append_wrapped(text, 0, 0, "It started");
    append_stack(text, 2, failure->culprit.site);
    return finish(text);
}
