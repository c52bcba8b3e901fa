#include "debug/gdb/reverse.h"

#include "debug/gdb/control.h"
#include "debug/gdb/memory.h"
#include "debug/gdb/past.h"
#include "debug/gdb/points.h"

#include <inttypes.h>

/* What GDB has asked the threads to do. */
typedef struct Move {
    const GdbAction *actions;
    size_t count;
    const GdbAction *step;
    const RecordedThread *stepper; /* The one that `step` is for. */
    const RecordedThread *loner;   /* The only one that has an action, if only one has. */
    bool has_stepped;
} Move;

static GdbTarget live;
static bool has_stop;
static GdbStop last_stop;
static const char *last_note;
/* The guest had stopped for a signal, which GDB forgets on its way back. So it hears of that again on its return. */
static bool owes_signal;

/* NULL if there was no such thread then. */
static const RecordedThread *find_thread(int id)
{
    for (unsigned i = 0; i < recording.threads->len; i++) {
        const RecordedThread *thread = recording.threads->pdata[i];
        if (thread->id == id && thread->now.is_alive)
            return thread;
    }
    return NULL;
}

/* ---- Moving ---- */

static Move plan_move(const GdbAction *actions, size_t count)
{
    Move move = { actions, count, .loner = count == 1 ? find_thread(actions[0].thread) : NULL };

    for (size_t i = 0; i < count && !move.stepper; i++) {
        move.step = &actions[i];
        if (actions[i].steps)
            move.stepper = actions[i].thread == GDB_ALL_THREADS ? recording.current : find_thread(actions[i].thread);
    }
    return move;
}

/* As in the present, a thread that has no action moves all the same, but does not stop. */
static bool is_seen(const Move *move, const RecordedThread *thread)
{
    for (size_t i = 0; i < move->count; i++)
        if (move->actions[i].thread == GDB_ALL_THREADS || move->actions[i].thread == thread->id)
            return true;
    return false;
}

static GdbStop stop_of(const RecordedThread *thread, GdbStopKind kind, GdbPoint point)
{
    return (GdbStop){ kind, thread ? thread->id : control_last_stop().thread, SIGTRAP, .point = point };
}

static GdbStop plain_stop(const RecordedThread *thread, GdbStopKind kind)
{
    return stop_of(thread, kind, (GdbPoint){ 0 });
}

static bool find_watchpoint(uint64_t start, uint64_t end, GdbPoint *found)
{
    for (uint64_t position = start; position < end && points_have_watchpoints(); position++) {
        const Entry *entry = recording_entry(position);
        if (entry->kind == ENTRY_ACCESS && points_find_watchpoint(entry->address, entry->value, entry->index, found))
            return true;
    }
    return false;
}

/* Finds the entries of the latest instruction that is in effect. Returns false unless the log holds them all. */
static bool find_previous(uint64_t *start, uint64_t *end)
{
    uint64_t oldest = recording_oldest();

    for (*end = past_position(); *end > oldest && recording_entry(*end - 1)->kind != ENTRY_INSTRUCTION;)
        --*end;
    if (*end == oldest)
        return false;
    for (*start = *end - 1; *start > oldest; --*start) {
        const Entry *before = recording_entry(*start - 1);
        if (!before->is_instruction || before->kind == ENTRY_INSTRUCTION)
            return true;
    }
    return false;
}

/* As on hardware, a watchpoint stops a thread before it crosses the instruction, and GDB then steps it across. */
static GdbStop run_backward(const Move *move)
{
    const RecordedThread *followed = move->stepper ? move->stepper : move->loner;
    uint64_t origin = past_position(), start, end;
    GdbPoint point;

    while (find_previous(&start, &end)) {
        past_move_to(end);
        const RecordedThread *thread = recording.current;
        g_assert(thread);
        if (followed && !followed->now.is_alive)
            break;
        if (is_seen(move, thread) && find_watchpoint(start, end, &point))
            return stop_of(thread, GDB_STOP_POINT, point);
        past_move_to(start);
        origin = thread == followed ? start : origin;
        if (is_seen(move, thread) && points_find_breakpoint(thread->now.state.registers.pc, &point))
            return stop_of(thread, GDB_STOP_POINT, point);
        if (thread == move->stepper)
            return plain_stop(thread, GDB_STOP_PLAIN);
    }
    if (followed)
        past_move_to(origin);
    return plain_stop(followed ? followed : recording.current, GDB_STOP_HISTORY_START);
}

static bool is_step_over(const Move *move)
{
    if (!move->has_stepped || !move->stepper->now.is_alive || move->stepper->now.is_in_call)
        return false;
    uint64_t pc = move->stepper->now.state.registers.pc;
    return pc < move->step->range_start || pc >= move->step->range_end;
}

/* Redoes what lies between two instructions. A step ends before the switch that follows it. */
static void reach_next_instruction(const Move *move)
{
    for (uint64_t position = past_position(); position < recording.end; past_move_to(++position)) {
        const Entry *entry = recording_entry(position);
        if (entry->is_instruction || (entry->kind == ENTRY_SWITCH && is_step_over(move)))
            return;
    }
}

/* Returns false if it reaches the present without a stop. */
static bool run_forward(Move *move, GdbStop *stop)
{
    for (;;) {
        reach_next_instruction(move);
        const RecordedThread *thread = recording.current;
        uint64_t start = past_position(), end = start;
        GdbPoint point;

        if (is_step_over(move)) {
            *stop = plain_stop(move->stepper, GDB_STOP_PLAIN);
            return true;
        }
        if (move->loner && !move->loner->now.is_alive) {
            *stop = plain_stop(thread, GDB_STOP_PLAIN);
            stop->value = 0;
            return true;
        }
        if (start == recording.end)
            return false;
        while (recording_entry(end++)->kind != ENTRY_INSTRUCTION)
            continue;
        if (is_seen(move, thread) &&
            (points_find_breakpoint(thread->now.state.registers.pc, &point) || find_watchpoint(start, end, &point))) {
            *stop = stop_of(thread, GDB_STOP_POINT, point);
            return true;
        }
        past_move_to(end);
        move->has_stepped |= thread && thread == move->stepper;
    }
}

static void leave_if_in_present(void)
{
    if (past_position() == recording.end)
        past_leave();
}

static bool reverse(const GdbAction *actions, size_t count)
{
    has_stop = true;
    if (!recording.ring) {
        last_stop = plain_stop(NULL, GDB_STOP_HISTORY_START);
        last_note = runtime_scheduler()
                        ? "Nothing has been recorded; leave ,history=0 out of tmemu's -g.\n"
                        : "Reverse execution needs a scheduled run; start tmemu with --schedule=SEED.\n";
        return true;
    }
    if (recording.has_long_vectors) {
        last_stop = plain_stop(NULL, GDB_STOP_HISTORY_START);
        last_note = "Reverse execution is not implemented for SVE vectors of more than 128 bits.\n";
        return true;
    }
    bool was_in_present = !past_is_entered();
    if (was_in_present)
        past_enter();
    Move move = plan_move(actions, count);
    last_stop = run_backward(&move);
    owes_signal |= was_in_present && control_last_stop().kind == GDB_STOP_SIGNAL;
    if (last_stop.kind == GDB_STOP_HISTORY_START && recording_oldest() > 0)
        last_note = "What came before is forgotten. With -g ADDRESS,history=MIB tmemu can keep more.\n";
    leave_if_in_present();
    return true;
}

static bool resume(const GdbAction *actions, size_t count)
{
    if (past_is_entered()) {
        Move move = plan_move(actions, count);
        has_stop = run_forward(&move, &last_stop);
        leave_if_in_present();
        if (has_stop)
            return true;
    }
    if (!owes_signal)
        return live.resume(actions, count);
    owes_signal = false;
    last_stop = control_last_stop();
    return has_stop = true;
}

bool reverse_take_stop(GdbStop *stop, const char **note)
{
    bool had_stop = has_stop;

    *stop = last_stop;
    *note = g_steal_pointer(&last_note);
    has_stop = false;
    return had_stop;
}

void reverse_return_to_present(void)
{
    if (past_is_entered())
        past_leave();
    owes_signal = false;
}

/* ---- Looking. The past cannot be changed. ---- */

static void list_threads(GArray *ids)
{
    if (!past_is_entered())
        live.list_threads(ids);
    for (unsigned i = 0; past_is_entered() && i < recording.threads->len; i++) {
        const RecordedThread *thread = recording.threads->pdata[i];
        if (thread->now.is_alive)
            g_array_append_val(ids, thread->id);
    }
}

static CpuState *cpu_of(int id, bool to_write)
{
    if (!past_is_entered())
        return live.cpu(id, to_write);
    return to_write || !find_thread(id) ? NULL : past_cpu(find_thread(id));
}

static const siginfo_t *signal_info(int id)
{
    return past_is_entered() ? NULL : live.signal_info(id);
}

static char *describe_thread(int id)
{
    if (!past_is_entered())
        return live.describe_thread(id);
    const RecordedThread *thread = find_thread(id);
    if (!thread || !thread->now.transaction_depth)
        return g_strdup("in the past");
    return g_strdup_printf("in the past, in a transaction at depth %" PRIu64, thread->now.transaction_depth);
}

static size_t read_memory(int id, uint64_t address, void *bytes, size_t size)
{
    if (!past_is_entered())
        return live.read_memory(id, address, bytes, size);
    return past_read(find_thread(id), address, bytes, size);
}

static bool write_memory(int id, uint64_t address, const void *bytes, size_t size)
{
    uint64_t start = untagged(address), value;

    if (past_is_entered())
        return false;
    if (recording.ring) {
        recording_take();
        for (uint64_t word = start & -sizeof word; word < start + size; word += sizeof word)
            if (gdb_memory_read(NULL, word, &value, sizeof value) == sizeof value)
                recording_add(ENTRY_MEMORY, word, value);
        recording_release();
    }
    return live.write_memory(id, address, bytes, size);
}

static void monitor(const char *command, GString *answer)
{
    if (past_is_entered())
        g_string_append(answer, "These commands speak of the present. Run forward to it first.\n");
    else
        live.monitor(command, answer);
}

void reverse_extend(GdbTarget *target)
{
    live = *target;
    target->list_threads = list_threads;
    target->cpu = cpu_of;
    target->signal_info = signal_info;
    target->describe_thread = describe_thread;
    target->read_memory = read_memory;
    target->write_memory = write_memory;
    target->monitor = monitor;
    target->resume = resume;
    target->reverse = reverse;
}
