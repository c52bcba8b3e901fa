#include "debug/report/locks.h"

#include "debug/report/quiet_lock.h"

enum {
    MOST_USAGES = 16384,
    MOST_DEFECTS = 1024,
    CONFIRMED_BITS = 14,
    MOST_CONFIRMED = 1 << (CONFIRMED_BITS - 1),
};

GPtrArray *lock_usages, *lock_defects;

static QuietLock lock;
static GHashTable *usages, *defects;
/* A hash table by granule. Readers take no lock: an entry's bytes are set before its address. */
static struct {
    _Atomic uint64_t address, bytes;
} confirmed[1 << CONFIRMED_BITS];
static unsigned confirmed_count;

static unsigned hash_usage(const void *untyped)
{
    const Usage *usage = untyped;
    return usage->address / sizeof(uint32_t) * 31 + usage->site;
}

static int usages_are_equal(const void *first, const void *second)
{
    const Usage *a = first, *b = second;
    return a->address == b->address && a->site == b->site;
}

static unsigned hash_defect(const void *untyped)
{
    const Defect *defect = untyped;
    return (defect->lock.stack * 31 + defect->site) * 31 + defect->kind;
}

static int defects_are_equal(const void *first, const void *second)
{
    const Defect *a = first, *b = second;
    return a->kind == b->kind && a->site == b->site && a->lock.stack == b->lock.stack;
}

/* A child of fork() keeps the confirmed locks, since it has them too. */
void locks_reset(void)
{
    if (usages) {
        g_hash_table_unref(usages);
        g_hash_table_unref(defects);
        g_ptr_array_unref(lock_usages);
        g_ptr_array_unref(lock_defects);
    }
    usages = g_hash_table_new(hash_usage, usages_are_equal);
    defects = g_hash_table_new(hash_defect, defects_are_equal);
    lock_usages = g_ptr_array_new_with_free_func(g_free);
    lock_defects = g_ptr_array_new_with_free_func(g_free);
}

static Usage *look_up(StackId site, uint64_t address)
{
    static Usage key; /* Too large to clear for each search. */

    key.site = site;
    key.address = address;
    return g_hash_table_lookup(usages, &key);
}

Usage *locks_find_usage(StackCache *cache, uint32_t thread, StackId site, uint64_t address, const Access *word)
{
    quiet_lock(&lock);
    Usage *usage = look_up(site, address);
    if (!usage && address > LOCK_WITHOUT_ROOM && lock_usages->len >= MOST_USAGES)
        usage = look_up(site, address = LOCK_WITHOUT_ROOM);
    if (!usage) {
        usage = g_new(Usage, 1);
        *usage = (Usage){ .site = site, .address = address };
        if (address > LOCK_WITHOUT_ROOM) {
            usage->is_subscription = trace_kind(word->action) == TRACE_READ;
            usage->word = party_of(cache, thread, usage->is_subscription ? site : NO_STACK, word);
            party_name_data(&usage->word, cache);
        }
        g_hash_table_add(usages, usage);
        g_ptr_array_add(lock_usages, usage);
    }
    quiet_unlock(&lock);
    return usage;
}

void locks_add_defect(const Defect *defect)
{
    quiet_lock(&lock);
    Defect *known = g_hash_table_lookup(defects, defect);
    if (!known && lock_defects->len < MOST_DEFECTS) {
        known = g_memdup2(defect, sizeof *defect);
        g_hash_table_add(defects, known);
        g_ptr_array_add(lock_defects, known);
    }
    if (known) {
        known->count++;
        known->has_several_locks |= known->lock.data.address != defect->lock.data.address;
    }
    quiet_unlock(&lock);
}

IR_LEAN static size_t first_slot(uint64_t address)
{
    return (address >> htm_settings.granule_bits) * UINT64_C(0x9e3779b97f4a7c15) >> (64 - CONFIRMED_BITS);
}

#define FOR_EACH_SLOT(slot, key) \
    for (size_t slot = first_slot(key); confirmed[slot].address; (slot) = ((slot) + 1) % G_N_ELEMENTS(confirmed))

void locks_confirm(uint64_t address, ByteMask bytes)
{
    size_t slot = first_slot(address);

    quiet_lock(&lock);
    while (confirmed[slot].address && confirmed[slot].address != address)
        slot = (slot + 1) % G_N_ELEMENTS(confirmed);
    if (confirmed[slot].address || confirmed_count < MOST_CONFIRMED) {
        confirmed_count += !confirmed[slot].address;
        confirmed[slot].bytes |= bytes;
        confirmed[slot].address = address;
    }
    quiet_unlock(&lock);
}

uint64_t locks_find_confirmed(uint64_t granule, ByteMask bytes)
{
    FOR_EACH_SLOT(slot, granule)
    if (granule_of(confirmed[slot].address) == granule && confirmed[slot].bytes & bytes)
        return confirmed[slot].address;
    return 0;
}

IR_LEAN bool locks_may_be_at(uint64_t address)
{
    FOR_EACH_SLOT(slot, address)
    if (confirmed[slot].address == address)
        return true;
    return false;
}
