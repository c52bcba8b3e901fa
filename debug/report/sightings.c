#include "debug/report/sightings.h"

#include "debug/report/quiet_lock.h"
#include "htm/transaction/lines.h"

enum {
    SLOT_BITS = 18,
    ROOM = 3 << (SLOT_BITS - 2),
    /* Beyond half the room only small transactions are recorded, so that large ones leave some for other sites. */
    FEW_GRANULES = 8,
    IS_INSTRUCTION = 1, /* Added to its address. */
    SITE_SHIFT = 48,
};

typedef struct Slot {
    uint64_t key; /* 0 if it is empty. */
    Sighting sighting;
} Slot;

static QuietLock lock;
static Slot *slots;
static unsigned slots_used;

void sightings_reset(void)
{
    g_free(slots);
    slots = g_new0(Slot, 1 << SLOT_BITS);
    slots_used = 0;
}

static uint64_t key_of(StackId site, uint64_t address)
{
    return (uint64_t)site << SITE_SHIFT | trace_address(address);
}

static Slot *probe(uint64_t key)
{
    size_t index = key * UINT64_C(0x9e3779b97f4a7c15) >> (64 - SLOT_BITS);

    while (slots[index].key && slots[index].key != key)
        index = (index + 1) % (1 << SLOT_BITS);
    return &slots[index];
}

static Sighting *add(StackId site, uint64_t address)
{
    Slot *slot = probe(key_of(site, address));

    slots_used += !slot->key;
    slot->key = key_of(site, address);
    return &slot->sighting;
}

static void add_write(const Touch *touch, const HtmThread *thread)
{
    Sighting *sighting = add(NO_STACK, touch->granule);
    const HtmLine *line = thread->engine == HTM_BUFFERED ? htm_find_line(&thread->tx, touch->granule) : NULL;

    sighting->written |= touch->written;
    if (line && line->original != line->data)
        ++*(memcmp(line->original, line->data, htm_granule_size()) == 0 ? &sighting->idle_stores : &sighting->changes);
}

static void add_touch(const Attempt *attempt, const Touch *touch, const HtmThread *thread)
{
    Sighting *sighting = add(attempt->site, touch->granule);
    ByteMask used = touch->read | touch->written;

    sighting->read |= touch->read;
    sighting->written |= touch->written;
    if (thread) {
        sighting->always = sighting->committed ? sighting->always & used : used;
        sighting->committed |= used;
    }
    if (is_thread_private(touch->granule, attempt->touches.sp, attempt->touches.tls))
        return;
    if (touch->read)
        add(attempt->site, trace_address(touch->first_read.action) + IS_INSTRUCTION)->read = true;
    if (touch->written)
        add(attempt->site, trace_address(touch->first_write.action) + IS_INSTRUCTION)->written = true;
    if (touch->written && thread)
        add_write(touch, thread);
}

void sightings_add(const Attempt *attempt, const HtmThread *thread)
{
    const unsigned count = attempt->touches.count, slots_per_touch = 4;

    quiet_lock(&lock);
    if (slots_used + slots_per_touch * count < (count > FEW_GRANULES ? ROOM / 2 : ROOM))
        for (unsigned i = 0; i < count; i++)
            add_touch(attempt, &attempt->touches.all[i], thread);
    quiet_unlock(&lock);
}

static Sighting find(StackId site, uint64_t address)
{
    quiet_lock(&lock);
    Sighting sighting = probe(key_of(site, address))->sighting;
    quiet_unlock(&lock);
    return sighting;
}

Sighting sighting_of_data(StackId site, uint64_t address)
{
    return find(site, granule_of(address));
}

Sighting sighting_of_instruction(StackId site, uint64_t pc)
{
    return find(site, pc + IS_INSTRUCTION);
}
