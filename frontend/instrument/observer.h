/*
 * An observer adds its own IR to translated code, at the events that it chooses. It is registered once, in the
 * TranslatorConfig, and where there is none nothing is emitted.
 */
#pragma once

#include "frontend/memory/access.h"

/* Any function may be NULL. All are called at translation time. */
struct Observer {
    void (*begin_block)(const Observer *self, Translator *t);
    /* Before the instruction's origin, so what it emits stays even if the instruction is discarded. */
    void (*before_instruction)(const Observer *self, Translator *t);
    /* At the start of the origin. If the instruction is discarded, this is called again, with t->row NULL. */
    void (*begin_instruction)(const Observer *self, Translator *t);
    /* Before the access is checked or made. It may be emitted for an instruction that then runs again. */
    void (*access)(const Observer *self, Translator *t, const MemoryAccess *access);
    void (*end_instruction)(const Observer *self, Translator *t);
    /* Before the branch that t->end describes. */
    void (*end_block)(const Observer *self, Translator *t);

    /* Inside TSTART and TCOMMIT of a short transaction, of whose start no HtmListener hears. */
    void (*start_short)(const Observer *self, Translator *t);
    void (*before_short_commit)(const Observer *self, Translator *t);
    /* A transaction will probably write the granule with this lock, so the observer may prefetch its own data. */
    void (*expect_write)(const Observer *self, Translator *t, IrValue lock_index);
    /* Yields CNTVCT_EL0, for an observer that keeps a time of its own. */
    IrValue (*read_counter)(const Observer *self, Translator *t);

    /* It may exit before an instruction or an access. Such observers come first, so that no other sees one twice. */
    bool may_leave;
    bool only_counts; /* It is left out of modes with COUNT_NOTHING. */
    /*
     * It can do without the events that short cuts hide: the instructions between a paired load-exclusive and its
     * store, and the difference between a short attempt that is abandoned and one that commits.
     */
    bool allows_short_cuts;
    /*
     * Its code may serve other processes: it depends on the translation key alone, takes guest addresses from
     * ir_address(), and names nothing of the host's but static variables and functions.
     */
    bool may_be_kept;
    uint32_t
        address_bits;  /* Kept code may also depend on these bits of its guest address, as on those within a page. */
    size_t state_size; /* Of what it keeps in each CPU. That starts as zeros. */

    /* config_add_observer() fills these in. */
    unsigned number;
    size_t state_offset; /* In CpuState, for ir_load_field() and the like. */
};

static inline void *observer_state(const Observer *observer, const CpuState *cpu)
{
    return (char *)cpu + observer->state_offset;
}

/* Eight bytes that the observer may use while a block is translated. */
static inline void *observer_note(const Observer *observer, Translator *t)
{
    return t->observer_notes[observer->number];
}

/* Calls one function of every observer that has it. */
#define OBSERVE(t, event, ...)                                                             \
    for (const Observer *const *each_ = (t)->config->observers; UNLIKELY(*each_); each_++) \
    (*each_)->event && !((*each_)->only_counts && (t)->mode.counting == COUNT_NOTHING)     \
        ? (*each_)->event(*each_, __VA_ARGS__)                                             \
        : (void)0
