#include "debug/schedule_report.h"

#include "debug/call_stack.h"
#include "debug/symbols.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/schedule/conflicts.h"
#include "syscalls/scheduled/scheduled.h"

#include <inttypes.h>
#include <linux/futex.h>
#include <xmmintrin.h>

enum {
    MUTEX_OWNER_OFFSET = 8, /* In glibc's pthread_mutex_t. */
};

static void append_data(GString *text, uint64_t address)
{
    Location location = module_locate(address);
    g_autofree char *name = location.module && module_symbol(location) ? symbols_describe_location(location) : NULL;

    if (name)
        append_printable(text, name);
    else
        g_string_append_printf(text, "0x%" PRIx64, address);
}

/* ---- Stalls ---- */

static const Task *task_with_id_at(uint64_t address)
{
    uint32_t word = 0;
    const Task *task = runtime_scheduler()->tasks;

    if (guest_memory_has(address, sizeof word, PROT_WRITE))
        guest_read(&word, address, sizeof word);
    while (task && thread_of(task)->id != (pid_t)(word & FUTEX_TID_MASK))
        task = task->next;
    return task;
}

static void append_futex(GString *text, const Task *waiter)
{
    uint64_t address = waiter->wait.address;
    const Task *owner = task_with_id_at(address);

    if (owner && thread_of(owner)->exit_word == address) {
        g_string_append_printf(text, "waits for thread %u to end", owner->number);
        return;
    }
    owner = owner ? owner : task_with_id_at(address + MUTEX_OWNER_OFFSET);
    g_string_append(text, owner ? "waits for the mutex " : "waits on the futex ");
    append_data(text, address);
    if (owner == waiter)
        g_string_append(text, ", which it holds itself");
    else if (owner)
        g_string_append_printf(text, ", held by thread %u", owner->number);
}

char *schedule_explain_stall(Stall stall)
{
    GString *text =
        g_string_new(stall == STALL_DEADLOCK ? "tmemu: deadlock: every thread waits, and none can be woken\n"
                                             : "tmemu: the run has reached its time limit\n");

    for (const Task *task = runtime_scheduler()->tasks; task; task = task->next) {
        CallStack stack;
        g_string_append_printf(text, "  thread %u ", task->number);
        if (task->state == TASK_READY || task->state == TASK_HELD_BACK)
            g_string_append(text, "is running");
        else if (task->search.is_parked)
            g_string_append(text, "spins in a loop, on memory that no other thread will change");
        else if (task->wait.address)
            append_futex(text, task);
        else
            g_string_append_printf(text, "waits in %s", task->wait.call);
        g_string_append_c(text, '\n');
        call_stack_of(&stack, task->cpu);
        symbols_append_stack(text, "    ", stack.addresses, stack.depth);
    }
    return g_string_free(text, false);
}

/* ---- Places ---- */

static bool is_sanitizers(const char *file)
{
    return strstr(file, "/libsanitizer/") || strstr(file, "/compiler-rt/");
}

/* Whether the place has a source line, and not one in a header of the system's. */
static bool is_users(const Place *place)
{
    return place->file && !strstr(place->file, "/include/c++/") && !g_str_has_prefix(place->file, "/usr/include/") &&
           !is_sanitizers(place->file);
}

/* The functions that an instruction is in, innermost first, up to the first of the user's. Returns whether there is
 * one. */
static bool find_frames(GArray *places, uint64_t pc, const uint64_t callers[EVENT_CALLERS])
{
    bool skips_atomic = callers && callers[0] && symbols_is_outline_atomic(module_locate(pc));

    for (unsigned i = skips_atomic; i == 0 || (callers && i <= EVENT_CALLERS && callers[i - 1]); i++) {
        unsigned known = places->len;
        symbols_find_places(module_locate(i ? callers[i - 1] : pc), places);
        while (known < places->len)
            if (is_users(&g_array_index(places, Place, known++)))
                return true;
    }
    return false;
}

/* The innermost function; then the innermost of the user's, and where that was inlined. `callers` may be NULL. */
static void append_position(GString *text, uint64_t pc, const uint64_t callers[EVENT_CALLERS])
{
    g_autoptr(GArray) places = g_array_new(false, false, sizeof(Place));
    bool has_users = find_frames(places, pc, callers), has_shown_users = false;

    for (unsigned i = 0; i < places->len; i++) {
        const Place *place = &g_array_index(places, Place, i);
        if (i > 0 && !(has_users && is_users(place) && (!has_shown_users || i == places->len - 1)))
            continue;
        g_string_append(text, i ? ", by " : " in ");
        symbols_append_place(text, place);
        has_shown_users |= is_users(place);
    }
}

/* ---- What a preemption has led to ---- */

/* 2 for the user's own access, 1 for one that a library has made for the user, and else 0. */
static unsigned nearness_of(const SeenAccess *access)
{
    g_autoptr(GArray) places = g_array_new(false, false, sizeof(Place));

    if (!find_frames(places, trace_address(access->action), access->callers))
        return 0;
    const char *file = g_array_index(places, Place, 0).file;
    return file && !is_sanitizers(file) ? 2 : 1;
}

/* The first of those that are nearest to the user's code, or NULL. */
static const Conflict *choose_conflict(const ConflictList *list, unsigned *nearness)
{
    const Conflict *best = NULL;

    *nearness = 0;
    for (const Conflict *each = list->conflicts; each < list->conflicts + list->count; each++) {
        unsigned own = nearness_of(&each->first) + nearness_of(&each->second);
        if (!best || own > *nearness) {
            best = each;
            *nearness = own;
        }
    }
    return best;
}

/* Unless the text has it already. */
static void append_conflict(GString *text, const Conflict *conflict)
{
    static const char *const verbs[] = { [TRACE_READ] = "read", [TRACE_WRITE] = "wrote", [TRACE_ATOMIC] = "updated" };
    const SeenAccess *first = &conflict->first, *second = &conflict->second;
    g_autoptr(GString) lines = g_string_new(NULL);

    g_string_append_printf(lines, "    thread %u %s ", first->thread, verbs[trace_kind(first->action)]);
    append_data(lines, conflict->address);
    append_position(lines, trace_address(first->action), first->callers);
    g_string_append_printf(lines, "\n      and then thread %u %s it", second->thread,
                           verbs[trace_kind(second->action)]);
    append_position(lines, trace_address(second->action), second->callers);
    g_string_append_c(lines, '\n');
    if (!strstr(text->str, lines->str))
        g_string_append(text, lines->str);
}

static void append_gap(GString *text, const Gap *gap)
{
    unsigned nearness_before, nearness_after;
    const Conflict *before = choose_conflict(&gap->before, &nearness_before);
    const Conflict *after = choose_conflict(&gap->after, &nearness_after);

    if (before && nearness_before >= nearness_after)
        append_conflict(text, before);
    if (after && nearness_after >= nearness_before)
        append_conflict(text, after);
}

/* ---- The history ---- */

static const char latest_title[] = "tmemu: the last events of seed ", needed_title[] = "tmemu: to fail, seed ";

static void (*write_to_log)(const char *text, size_t length);

static void append_event(GString *text, const Event *event)
{
    g_string_append_printf(text, "thread %u %s", event->thread, event->what);
    if (event->status)
        g_string_append_printf(text, " (status 0x%x)", event->status);
    if (event->address) {
        g_string_append(text, " on ");
        append_data(text, event->address);
    }
    if (event->repeats)
        g_string_append_printf(text, " (the last of %" PRIu64 " here)", event->repeats + 1);
    if (event->pc)
        append_position(text, event->pc, event->callers);
    if (event->other_pc) {
        g_string_append_printf(text, "; thread %u %s", event->other, event->other_what);
        append_position(text, event->other_pc, NULL);
    } else if (event->other) {
        g_string_append_printf(text, "; thread %u ran", event->other);
    }
    g_string_append_c(text, '\n');
}

static void append_title(GString *text, const Scheduler *scheduler, unsigned topics, unsigned count)
{
    uint64_t seed = scheduler->options.seed, all = 0;

    for (HistoryTopic topic = 0; topic < HISTORY_TOPICS; topic++)
        all += topics >> topic & 1 ? scheduler->history.topics[topic].count : 0;
    if (!strategy_is_scripted(scheduler))
        g_string_printf(text, "%s%" PRIu64 " (strategy: %s), oldest first:\n", latest_title, seed,
                        scheduler->policy->name(scheduler));
    else if (count == 0)
        g_string_printf(text, "%s%" PRIu64 " needs nothing unusual: each thread runs until it waits or ends\n",
                        needed_title, seed);
    else if (all > count)
        g_string_printf(text, "%s%" PRIu64 " needs %" PRIu64 " events, of which these are the last:\n", needed_title,
                        seed, all);
    else
        g_string_printf(text, "%s%" PRIu64 " needs only %s:\n", needed_title, seed,
                        count == 1 ? "this" : "these, in this order");
}

char *schedule_explain_history(void)
{
    const Scheduler *scheduler = runtime_scheduler();
    bool is_scripted = strategy_is_scripted(scheduler);
    unsigned topics = is_scripted ? 1U << HISTORY_SCRIPT | 1U << HISTORY_INJECTIONS | 1U << HISTORY_MEMORY : ~0U;
    Event events[HISTORY_SIZE];
    unsigned count = history_recall(&scheduler->history, topics, events);

    if ((count == 0 && !is_scripted) || journal_is_for(scheduler->options.journal, JOURNAL_TRIAL))
        return NULL;
    GString *text = g_string_new(NULL);
    append_title(text, scheduler, topics, count);
    for (unsigned i = 0; i < count; i++) {
        g_string_append(text, "  ");
        append_event(text, &events[i]);
        if (events[i].gap)
            append_gap(text, events[i].gap);
    }
    return g_string_free(text, false);
}

bool schedule_is_history_title(const char *line)
{
    return g_str_has_prefix(line, latest_title) || g_str_has_prefix(line, needed_title);
}

/* Inside translated code, MXCSR holds the guest's flags. */
static void log_event(const Event *event)
{
    unsigned mxcsr = _mm_getcsr();
    GString *text = g_string_new("schedule: ");

    append_event(text, event);
    write_to_log(text->str, text->len);
    g_string_free(text, true);
    _mm_setcsr(mxcsr);
}

static void find_callers(uint64_t callers[EVENT_CALLERS], const CpuState *cpu)
{
    CallStack stack;

    call_stack_of(&stack, cpu);
    for (unsigned i = 1; i < stack.depth && i <= EVENT_CALLERS; i++)
        callers[i - 1] = stack.addresses[i];
}

void schedule_report_init(void (*write_log)(const char *text, size_t length))
{
    write_to_log = write_log;
    history_hooks = (HistoryHooks){ .log = write_log ? log_event : NULL, .find_callers = find_callers };
}
