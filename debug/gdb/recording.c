/*
 * Each thread has a copy of its registers. An instruction reports those that it has set, and whenever translated code
 * is left or entered all of them are compared. That covers system calls, signals and failed transactions alike.
 */
#include "debug/gdb/recording.h"

#include "htm/transaction/lines.h"
#include "htm/transaction/transaction.h"
#include "runtime/memory/guest_memory.h"
#include "tcg-lite/vector.h"

#include <pthread.h>

_Static_assert(sizeof(ThreadWords) / sizeof(uint64_t) <= NO_WORD, "an entry can name every word");

/* The observer's state in each CPU. */
typedef struct CpuRecord {
    RecordedThread *thread; /* NULL in a child of vfork(), of which only the stores are recorded. */
    uint64_t begun;         /* The address of an instruction that has not been recorded yet, or 0. */
} CpuRecord;

Recording recording;

static Observer observer;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

IR_LEAN static CpuRecord *record_of(const CpuState *cpu)
{
    return (CpuRecord *)((const char *)cpu + observer.state_offset);
}

void recording_take(void)
{
    pthread_mutex_lock(&lock);
}

void recording_release(void)
{
    pthread_mutex_unlock(&lock);
}

/* ---- The log ---- */

IR_LEAN static void add(EntryKind kind, bool is_instruction, unsigned index, uint64_t address, uint64_t value)
{
    *recording_entry(recording.end++) = (Entry){ kind, is_instruction, index, address, { value } };
}

void recording_add(EntryKind kind, uint64_t address, uint64_t value)
{
    add(kind, false, 0, host_address(address), value);
}

/* The walk back needs an entry before the first instruction, to know that it is whole. */
void recording_forget(void)
{
    recording.start = recording.end;
    recording_add(ENTRY_SWITCH, 0, (uintptr_t)recording.current);
}

static void switch_to(RecordedThread *thread)
{
    if (recording.current != thread)
        recording_add(ENTRY_SWITCH, 0, (uintptr_t)recording.current);
    recording.current = thread;
}

IR_LEAN static void set_word(RecordedThread *thread, bool is_instruction, unsigned index, uint64_t value)
{
    if (thread->now.words[index] != value)
        add(ENTRY_REGISTER, is_instruction, index, 0, thread->now.words[index]);
    thread->now.words[index] = value;
}

static void set_outside(RecordedThread *thread, unsigned index, uint64_t value)
{
    switch_to(thread);
    set_word(thread, false, index, value);
}

static uint64_t depth_of(const CpuState *cpu)
{
    return htm_in_transaction(&cpu->htm) ? cpu->htm.tx.depth : 0;
}

static void compare_registers(RecordedThread *thread)
{
    ThreadWords real = thread->now;

    recording.has_long_vectors |= thread->cpu->upper_segments > 0;
    cpu_save(thread->cpu, &real.state, ARCH_ALL);
    real.nzcv = ir_flags_value(&real.state.registers.flags);
    real.state.registers.flags = thread->now.state.registers.flags;
    real.transaction_depth = depth_of(thread->cpu);
    for (unsigned i = 0; i < G_N_ELEMENTS(real.words); i++)
        if (real.words[i] != thread->now.words[i])
            set_outside(thread, i, real.words[i]);
}

void recording_catch_up(void)
{
    for (unsigned i = 0; i < recording.threads->len; i++) {
        RecordedThread *thread = recording.threads->pdata[i];
        if (thread->cpu)
            compare_registers(thread);
    }
}

static void save_memory(uint64_t address, uint64_t size, bool is_instruction)
{
    uint64_t value;

    for (uint64_t word = address & -sizeof value; word < address + size && guest_read(&value, word, sizeof value);
         word += sizeof value)
        add(ENTRY_MEMORY, is_instruction, 0, word, value);
}

/* The first store to a granule brings all of it into the write set. */
static void save_write_set(const HtmTransaction *tx, uint64_t address, uint64_t size)
{
    for (uint64_t word = address & -sizeof word; word < address + size; word += sizeof word) {
        const HtmLine *line = htm_find_line(tx, word);
        uint64_t granule = word & -htm_granule_size();

        if (line && line->write_tag) {
            add(ENTRY_BUFFERED, true, true, word, line->data[(word - granule) / sizeof word]);
            continue;
        }
        for (uint64_t offset = 0; offset < htm_granule_size(); offset += sizeof word)
            add(ENTRY_BUFFERED, true, false, granule + offset, 0);
    }
}

/* ---- What translated code calls ---- */

IR_LEAN static void note_word(CpuState *cpu, uint32_t index, uint64_t value)
{
    if (record_of(cpu)->thread)
        set_word(record_of(cpu)->thread, true, index, value);
}

IR_LEAN static void note_instruction(CpuState *cpu, uint64_t pc, uint32_t index, uint64_t value)
{
    CpuRecord *record = record_of(cpu);

    if (!record->thread)
        return;
    record->begun = 0;
    add(ENTRY_INSTRUCTION, true, index, pc, index == NO_WORD ? 0 : record->thread->now.words[index]);
    if (index != NO_WORD)
        record->thread->now.words[index] = value;
}

IR_LEAN static void note_read(CpuState *cpu, uint64_t address, uint32_t size, uint32_t kind)
{
    if (record_of(cpu)->thread)
        add(ENTRY_ACCESS, true, kind, address, size);
}

static void note_write(CpuState *cpu, uint64_t address, uint32_t size, uint32_t kind)
{
    bool is_followed = record_of(cpu)->thread;

    note_read(cpu, address, size, kind);
    if (is_followed && htm_in_transaction(&cpu->htm))
        save_write_set(&cpu->htm.tx, untagged(address), size);
    else if (recording.ring)
        save_memory(untagged(address), size, is_followed);
}

/* What is no variable of the IR. The parts that few instructions change come only with `parts`. */
static void note_others(CpuState *cpu, uint32_t parts)
{
    RecordedThread *thread = record_of(cpu)->thread;
    ThreadWords real;

    if (!thread)
        return;
    unsigned first = parts ? WORD_OF(state.predicates) : WORD_OF(state.fpsr);
    memcpy(&real.words[first], &thread->now.words[first], (WORD_OF(nzcv) - first) * sizeof *real.words);
    cpu_save(cpu, &real.state, parts & ARCH_CONTROLS);
    real.state.fpsr = cpu_fpsr(cpu);
    for (unsigned i = first; i < WORD_OF(nzcv); i++)
        set_word(thread, true, i, real.words[i]);
    set_word(thread, true, WORD_OF(transaction_depth), depth_of(cpu));
}

/* ---- The observer. Its note is where the instruction's IR begins. ---- */

static void begin_instruction(const Observer *self, Translator *t)
{
    ir_store_field(t->ir, IR_SIZE_64, self->state_offset + offsetof(CpuRecord, begun), ir_address(t->ir, t->pc));
    *(uint64_t *)observer_note(self, t) = t->ir->inst_count;
}

static void observe_access(G_GNUC_UNUSED const Observer *self, Translator *t, const MemoryAccess *access)
{
    static const IrHelper reads = IR_HELPER(note_read, IR_HELPER_LEAN, IR_VOID, IR_I64, IR_I32, IR_I32);
    static const IrHelper writes = IR_HELPER(note_write, 0, IR_VOID, IR_I64, IR_I32, IR_I32);
    IrRegion *ir = t->ir;

    ir_helper(ir, access->kind == ACCESS_READ ? &reads : &writes,
              IR_ARGUMENTS(access->address, ir_const(ir, 1U << access->size), ir_const(ir, access->kind)));
}

static void emit_word(IrRegion *ir, unsigned index, IrValue value)
{
    static const IrHelper helper = IR_HELPER(note_word, IR_HELPER_LEAN, IR_VOID, IR_I32, IR_I64);

    ir_helper(ir, &helper, IR_ARGUMENTS(ir_const(ir, index), value));
}

static void emit_variable(IrRegion *ir, unsigned variable)
{
    IrValue value = ir_get(ir, variable);

    if (variable < IR_FIRST_VECTOR) {
        emit_word(ir, WORD_OF(state.registers.integer) + variable, value);
        return;
    }
    for (unsigned half = 0; half < 2; half++)
        emit_word(ir, WORD_OF(state.registers.vector) + 2 * (variable - IR_FIRST_VECTOR) + half,
                  ir_vextract(ir, IR_SIZE_64, value, half));
}

static void end_instruction(const Observer *self, Translator *t)
{
    static const IrHelper others = IR_HELPER(note_others, 0, IR_VOID, IR_I32);
    static const IrHelper ends = IR_HELPER(note_instruction, IR_HELPER_LEAN, IR_VOID, IR_I64, IR_I32, IR_I64);
    IrRegion *ir = t->ir;
    uint64_t written = 0;
    bool writes_flags = false, is_rare = has_trait(t, DECODE_SCALABLE | DECODE_CONTROL);

    for (uint64_t i = *(uint64_t *)observer_note(self, t); i < ir->inst_count; i++) {
        written |= ir->insts[i].op == IR_OP_set ? UINT64_C(1) << ir->insts[i].aux : 0;
        writes_flags |= (ir_op_info[ir->insts[i].op].traits & IR_WRITES_FLAGS) != 0;
    }
    unsigned first = (uint32_t)written ? (unsigned)__builtin_ctzll(written) : NO_WORD;
    for (uint64_t left = first == NO_WORD ? written : written & (written - 1); left; left &= left - 1)
        emit_variable(ir, __builtin_ctzll(left));
    if (writes_flags)
        emit_word(ir, WORD_OF(nzcv), ir_get_flags(ir));
    if (is_rare || has_trait(t, DECODE_VECTOR | DECODE_UNTRACKED) || in_transaction(t))
        ir_helper(ir, &others, IR_ARGUMENTS(ir_const(ir, is_rare ? ARCH_CONTROLS : 0)));
    ir_helper(ir, &ends,
              IR_ARGUMENTS(ir_address(ir, t->pc), ir_const(ir, first),
                           first == NO_WORD ? ir_const(ir, 0) : ir_get(ir, first)));
}
_Static_assert(WORD_OF(state.registers.integer) == 0, "a general register's variable is the index of its word");

/* ---- Events outside translated code ---- */

static void release_if_taken(RecordedThread **thread)
{
    if (*thread)
        recording_release();
}

static RecordedThread *take_for(const CpuState *cpu)
{
    if (record_of(cpu)->thread)
        recording_take();
    return record_of(cpu)->thread;
}

/* Declares the CPU's thread, and holds the log to the end of the scope. Returns at once if the CPU is not recorded. */
#define TAKE_FOR(thread, cpu)                                                          \
    __attribute__((cleanup(release_if_taken))) RecordedThread *thread = take_for(cpu); \
    if (!(thread))                                                                     \
    return

static void on_entering_code(CpuState *cpu)
{
    TAKE_FOR(thread, cpu);
    switch_to(thread);
    compare_registers(thread);
}

/* A few instructions leave before their end although they are done. One that is not done may have made accesses. */
static void end_stretch(CpuState *cpu)
{
    TAKE_FOR(thread, cpu);
    uint64_t pc = cpu->core.registers.pc, begun = record_of(cpu)->begun;

    if (begun && pc == begun + 4)
        note_instruction(cpu, begun, NO_WORD, 0);
    record_of(cpu)->begun = 0;
    for (uint64_t position = recording.end; position > recording_oldest(); position--) {
        Entry *entry = recording_entry(position - 1);
        if (!entry->is_instruction || entry->kind == ENTRY_INSTRUCTION)
            break;
        entry->is_instruction = false;
    }
    thread->now.state.registers.pc = pc;
    compare_registers(thread);
}

static unsigned on_left_code(CpuState *cpu, unsigned reason)
{
    end_stretch(cpu);
    return reason;
}

static void on_transaction_end(CpuState *cpu, HtmStatus status)
{
    TAKE_FOR(thread, cpu);
    switch_to(thread);
    HTM_FOR_EACH_LINE (line, &cpu->htm.tx) {
        for (size_t i = 0; line->original != line->data && i < htm_granule_size() / sizeof *line->data; i++) {
            uint64_t address = htm_line_address(line) + i * sizeof *line->data;
            add(ENTRY_BUFFERED, false, true, address, line->data[i]);
            if (!status && line->original[i] != line->data[i])
                recording_add(ENTRY_MEMORY, address, line->original[i]);
        }
    }
    compare_registers(thread);
}

static void on_call(const Syscall *call, G_GNUC_UNUSED uint64_t number)
{
    TAKE_FOR(thread, call->thread->cpu);
    set_outside(thread, WORD_OF(is_in_call), true);
    if (call->row)
        recording_before_call(thread, call);
}

static void on_return(const Syscall *call, G_GNUC_UNUSED int64_t result)
{
    TAKE_FOR(thread, call->thread->cpu);
    recording_after_call(thread);
    compare_registers(thread);
    set_outside(thread, WORD_OF(is_in_call), false);
}

static void before_write(uint64_t address, size_t size)
{
    recording_take();
    save_memory(host_address(address), size, false);
    recording_release();
}

static void drop_forgotten_threads(void)
{
    for (unsigned i = recording.threads->len; i-- > 0;) {
        const RecordedThread *thread = recording.threads->pdata[i];
        if (!thread->cpu && thread->ended < recording_oldest())
            g_ptr_array_remove_index(recording.threads, i);
    }
}

static void on_thread_start(GuestThread *guest)
{
    if (!recording.ring || guest->own_process)
        return;
    RecordedThread *thread = g_new0(RecordedThread, 1);

    thread->id = guest->tid;
    thread->cpu = guest->cpu;
    recording_take();
    record_of(guest->cpu)->thread = thread;
    g_ptr_array_add(recording.threads, thread);
    set_outside(thread, WORD_OF(is_alive), true);
    compare_registers(thread);
    drop_forgotten_threads();
    recording_release();
}

static void on_thread_end(GuestThread *guest)
{
    TAKE_FOR(thread, guest->cpu);
    set_outside(thread, WORD_OF(is_alive), false);
    switch_to(NULL);
    thread->ended = recording.end;
    thread->cpu = NULL;
    record_of(guest->cpu)->thread = NULL;
}

static void on_fork(GuestThread *guest, bool is_child)
{
    if (!is_child)
        return;
    munmap(g_steal_pointer(&recording.ring), (recording.mask + 1) * sizeof(Entry));
    guest_write_listener = NULL;
    record_of(guest->cpu)->thread = NULL;
}

bool recording_start(uint64_t bytes)
{
    static CpuListener listener = { .entering_code = on_entering_code,
                                    .left_code = on_left_code,
                                    .transaction_ended = on_transaction_end };
    static Tool tool = { .observer = &observer,
                         .cpu_listener = &listener,
                         .thread_started = on_thread_start,
                         .thread_ending = on_thread_end,
                         .forked = on_fork,
                         .entering_call = on_call,
                         .left_call = on_return };
    Entry *ring = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (ring == MAP_FAILED)
        return false;
    madvise(ring, bytes, MADV_WIPEONFORK);
    madvise(ring, bytes, MADV_HUGEPAGE);
    recording = (Recording){ .ring = ring,
                             .mask = bytes / sizeof *ring - 1,
                             .threads = g_ptr_array_new_with_free_func(g_free) };
    observer = (Observer){ .begin_instruction = begin_instruction,
                           .access = observe_access,
                           .end_instruction = end_instruction,
                           .state_size = sizeof(CpuRecord) };
    guest_write_listener = before_write;
    tool_register(&tool);
    return true;
}
