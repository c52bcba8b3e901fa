#include "debug/report/failure.h"

#include "debug/report/sightings.h"
#include "frontend/instrument/tracing.h"
#include "htm/shared/table.h"
#include "htm/transaction/lines.h"
#include "htm/transaction/transaction.h"
#include "runtime/memory/guest_memory.h"

#include <glib.h>

enum {
    INSTRUCTION_SIZE = 4,
    LONGEST_BLOCK = 256,
    LOCK_WORDS = 8, /* A transaction that finds its lock held has touched no more granules than this. */
};

const CauseInfo cause_info[CAUSE_COUNT] = {
#define CAUSE(id, name, deed, remedy) { name, deed, remedy },
#include "debug/report/causes.def"
#undef CAUSE
};

typedef struct Diagnosis {
    const CpuState *cpu;
    const Attempt *attempt;
    StackCache *cache;
    StackId callers_at_trace;

    /* The granule that best explains a conflict. */
    unsigned rank;
    const Touch *touch;
    Write write;
    bool has_write, may_be_true;
} Diagnosis;

Party party_at(uint32_t thread, StackId site, StackId stack)
{
    Party party = { .thread = thread, .site = site, .stack = stack };
    uint64_t pc = stack_nodes[stack].location.address;
    if (guest_memory_is_executable(pc))
        guest_read(&party.word, pc, sizeof party.word);
    return party;
}

Party party_of(StackCache *cache, uint32_t thread, StackId site, const Access *access)
{
    static const char *const names[] = { [TRACE_READ] = "read", [TRACE_WRITE] = "write", [TRACE_ATOMIC] = "update" };
    Party party = party_at(thread, site, stacks_push(cache, access->callers, trace_address(access->action)));
    party.access = names[trace_kind(access->action)];
    party.size = trace_bytes(access->action);
    party.data = module_locate(access->address);
    return party;
}

void party_name_data(Party *party, StackCache *cache)
{
    if (party->access && !party->data.module)
        party->block = heap_find(cache, party->data.address);
}

/* ---- Conflicts ---- */

/* A write that is newer than `version`. */
static bool find_write(uint64_t granule, HtmVersion version, Write *write)
{
    return writes_find(granule, write) && (int32_t)(write->version - version) > 0;
}

/* Of `size` bytes that the transaction saw as `seen`, those that are different now. */
static ByteMask changed_bytes(uint64_t address, const void *seen, unsigned size)
{
    ByteMask changed = 0;
    for (unsigned done = 0; done < size; done += HTM_MAX_ACCESS) {
        uint8_t now[HTM_MAX_ACCESS];
        unsigned count = MIN(size - done, sizeof now);
        if (!guest_read(now, address + done, count))
            return UINT64_MAX;
        for (unsigned i = 0; i < count; i++)
            if (now[i] != ((const uint8_t *)seen)[done + i])
                changed |= byte_mask(address + done + i, 1);
    }
    return changed;
}

/*
 * A conflict is false sharing only if that is known of every granule that was written: its latest write missed this
 * transaction's bytes, and they still have their values.
 */
static void examine(Diagnosis *diagnosis, uint64_t address, HtmVersion version, const void *seen, unsigned size)
{
    uint64_t granule = granule_of(address);
    HtmLock *lock = htm_lock_for(granule);
    bool is_suspect = htm_is_short(diagnosis->cpu->htm.engine) || granule == diagnosis->cpu->htm.tx.failure_address;
    /* This waits for a writer that is still under way, and so has not yet left its name. */
    if (htm_read_version(lock) == version && (!is_suspect || !changed_bytes(address, seen, size)))
        return;
    const Touch *touch = touches_find(&diagnosis->attempt->touches, granule);
    Write write = { 0 };
    bool has_write = !htm_is_shared_lock(lock) && find_write(granule, version, &write);
    ByteMask used = touch ? touch->read | touch->written : UINT64_MAX;
    bool overlaps = has_write && write.bytes & used;
    bool may_be_true = !has_write || overlaps || changed_bytes(address, seen, size) & used;

    /* A write to other bytes is not the one that changed these. */
    has_write = has_write && (overlaps || !may_be_true);
    diagnosis->may_be_true |= may_be_true;
    unsigned rank = 1 + may_be_true + overlaps;
    if (touch && rank > diagnosis->rank) {
        diagnosis->rank = rank;
        diagnosis->touch = touch;
        diagnosis->write = write;
        diagnosis->has_write = has_write;
    }
}

/* The transaction's first access to any of these bytes, or else the one that says most about the granule. */
static Access access_to(const Diagnosis *diagnosis, const Touch *touch, ByteMask bytes)
{
    if (touch->read && access_mask(&touch->first_read, touch->granule) & bytes)
        return touch->first_read;
    Access access = { .callers = diagnosis->callers_at_trace };
    for (const TraceEntry *entry = diagnosis->attempt->trace->start; entry < diagnosis->attempt->trace->end; entry++)
        if (follow_entry(diagnosis->cache, entry, &access) && access_mask(&access, touch->granule) & bytes)
            return access;
    return touch->written && !(touch->read & bytes) ? touch->first_write : touch->first_read;
}

/* It fills in each slot of a table once, beside others that are in use. No program can avoid that. */
static bool is_in_loader(const Party *party)
{
    const Module *module = stack_nodes[party->stack].location.module;
    return module && g_str_has_prefix(module_name(module), "ld-");
}

static void examine_all(Diagnosis *diagnosis, const HtmThread *thread)
{
    if (htm_is_short(thread->engine)) {
        for (const HtmWordRead *read = thread->shorts.reads; read < thread->shorts.reads_end; read++)
            examine(diagnosis, read->address, read->version, &read->value, sizeof read->value);
        for (const HtmWordWrite *write = thread->shorts.writes; write < thread->shorts.writes_end; write++)
            examine(diagnosis, write->address, write->version, NULL, 0);
        return;
    }
    HTM_FOR_EACH_READ (read, &thread->tx)
        examine(diagnosis, read->address, read->version, &read->value,
                sizeof read->value - read->unused_bits / CHAR_BIT);
    HTM_FOR_EACH_LINE (line, &thread->tx)
        examine(diagnosis, htm_line_address(line), line->version, line->original, htm_granule_size());
}

/* The transaction was cut short, so what its site always uses of the granule counts as used too. */
static void examine_intrusion(Diagnosis *diagnosis)
{
    const Attempt *attempt = diagnosis->attempt;
    const Write *intrusion = &attempt->intrusion;
    const Touch *touch = diagnosis->touch = touches_find(&attempt->touches, intrusion->access.address);

    diagnosis->write = *intrusion;
    diagnosis->has_write = true;
    diagnosis->may_be_true = !touch || intrusion->bytes & (touch->read | touch->written |
                                                           sighting_of_data(attempt->site, touch->granule).always);
}

static void diagnose_conflict(Failure *failure, Diagnosis *diagnosis)
{
    HtmStatus cause = diagnosis->cpu->transaction.failure.cause;
    const Write *write = &diagnosis->write;

    if (diagnosis->attempt->intrusion.thread)
        examine_intrusion(diagnosis);
    else
        examine_all(diagnosis, &diagnosis->cpu->htm);
    if (!diagnosis->touch)
        return;
    Access access = access_to(diagnosis, diagnosis->touch, diagnosis->has_write ? write->bytes : 0);
    failure->culprit = party_of(diagnosis->cache, failure->culprit.thread, failure->culprit.site, &access);
    if (diagnosis->has_write)
        failure->other = party_of(diagnosis->cache, write->thread, write->site, &write->access);
    /* One that gave up early, as on finding its lock held, has not shown which bytes it would use. */
    bool gave_up = cause & HTM_CNCL || cause == HTM_INTERRUPTED;
    failure->is_false_sharing = !diagnosis->may_be_true && !gave_up && !is_in_loader(&failure->other);
}

/* ---- Other causes ---- */

/* Whether it may have given up because of what another thread did, such as taking the lock. */
static bool may_be_contended(const Attempt *attempt, HtmStatus status)
{
    if (htm_is_alone())
        return false;
    Write write;
    for (unsigned i = 0; i < MIN(attempt->touches.count, LOCK_WORDS); i++)
        if (writes_find(attempt->touches.all[i].granule, &write) && write.thread != attempt->thread)
            return true;
    return status & HTM_RTRY;
}

static Cause cause_of_error(const CpuState *cpu)
{
    const HtmTransaction *tx = &cpu->htm.tx;
    uint32_t word = 0;
    if (htm_settings.would_fault && tx->failure_address &&
        guest_memory_has(tx->failure_address, 1, tx->failed_to_write ? PROT_WRITE : PROT_READ))
        return CAUSE_FIRST_TOUCH;
    if (cpu->htm.tx.failure_address || cpu->htm.tx.refusal ||
        (cpu->transaction.failure.exit != CPU_EXIT_FORBIDDEN && cpu->transaction.failure.exit != CPU_EXIT_UNDEFINED))
        return CAUSE_FAULT;
    guest_read(&word, cpu->core.registers.pc, sizeof word);
    return decode_traits(word) & DECODE_SYSCALL ? CAUSE_SYSTEM_CALL : CAUSE_INSTRUCTION;
}

static Cause cause_of(const CpuState *cpu, HtmStatus status, const Touches *touches)
{
    if (cpu->htm.tx.injected)
        return CAUSE_INJECTED;
    switch (status) {
    case HTM_CONFLICT:
        return CAUSE_CONFLICT;
    case HTM_ERR:
        return cause_of_error(cpu);
    case HTM_SIZE:
        return trace_kind(touches->latest.action) == TRACE_READ ? CAUSE_READ_SET : CAUSE_WRITE_SET;
    case HTM_NEST:
        return CAUSE_NESTING;
    case HTM_DBG:
        return CAUSE_BREAKPOINT;
    case HTM_IMP:
        return CAUSE_SHARED_MEMORY;
    case HTM_INTERRUPTED:
        if (cpu->htm.tx.refusal == status && !cpu->htm.tx.failure_address)
            return CAUSE_PREEMPTED;
        return cpu->transaction.failure.cause == status && !cpu->transaction.failure.exit ? CAUSE_SIGNAL
                                                                                          : CAUSE_REMAPPED;
    default:
        return CAUSE_CANCEL;
    }
}

/* The instruction that it had reached, or else the latest that is known. */
static uint64_t final_pc(const CpuState *cpu, const Attempt *attempt)
{
    if (cpu->transaction.failure.lost_registers)
        return attempt->touches.latest.action ? trace_address(attempt->touches.latest.action) : attempt->start;
    bool is_after = !cpu->transaction.failure.cause ||
                    (!cpu->transaction.failure.exit && cpu->core.registers.pc == attempt->start + INSTRUCTION_SIZE);
    return cpu->core.registers.pc - (is_after ? INSTRUCTION_SIZE : 0);
}

/* The access at fault, or NULL if the cause is not an access. A logged read is refused long after it was made. */
static const Access *access_at_fault(const CpuState *cpu, Cause cause, const Touches *touches)
{
    const HtmTransaction *tx = &cpu->htm.tx;
    const Touch *touch = tx->refusal || cause == CAUSE_REMAPPED ? touches_find(touches, tx->failure_address) : NULL;
    if (touch)
        return touch->read ? &touch->first_read : &touch->first_write;
    bool is_misaligned =
        cpu->transaction.failure.exit == CPU_EXIT_MISALIGNED && cpu->core.registers.pc % INSTRUCTION_SIZE == 0;
    return (cpu->transaction.failure.lost_registers || is_misaligned) && touches->latest.action ? &touches->latest
                                                                                                : NULL;
}

void failure_diagnose(Failure *failure, const CpuState *cpu, HtmStatus status, Attempt *attempt, StackCache *cache)
{
    Touches *touches = &attempt->touches;
    Diagnosis diagnosis = { .cpu = cpu, .attempt = attempt, .cache = cache, .callers_at_trace = touches->callers };

    if (cpu->transaction.failure.lost_registers)
        trace_drop_unreached_pieces(attempt->trace, cpu->last_address);
    touches_add(touches, cache, attempt->trace->start, attempt->trace->end);
    Cause cause = cause_of(cpu, status, touches);
    uint64_t pc = final_pc(cpu, attempt);
    uint32_t unfinished = ((uint32_t)pc - attempt->trace->block) / INSTRUCTION_SIZE;
    *failure =
        (Failure){ .status = status,
                   .cause = cause,
                   .culprit = { .thread = attempt->thread, .site = attempt->site },
                   .is_lasting =
                       cause == CAUSE_CANCEL ? !may_be_contended(attempt, status) : cause_info[cause].remedy != NULL,
                   .instructions = attempt->trace->instructions + (unfinished < LONGEST_BLOCK ? unfinished + 1 : 0) };
    if (cause == CAUSE_SYSTEM_CALL)
        failure->syscall = cpu->core.registers.integer[CPU_SYSCALL_NUMBER];
    if (cause == CAUSE_CONFLICT)
        diagnose_conflict(failure, &diagnosis);
    if (failure->culprit.access)
        return;

    const Access *access = access_at_fault(cpu, cause, touches);
    StackId callers = pc == attempt->start ? attempt->callers : touches->callers;
    failure->culprit = access ? party_of(cache, attempt->thread, attempt->site, access)
                              : party_at(attempt->thread, attempt->site, stacks_push(cache, callers, pc));
}
