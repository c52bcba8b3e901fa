/*
 * Invariant: a commit writes shared memory only while its journal is sealed, and holds all its locks for as long as
 * that lasts. So behind the lock of a dead process, either memory is whole, or a sealed journal says how to make it so.
 * A rescuer writes a word only while the dead process's lock still keeps everyone else away from it, and rescuers take
 * turns under tree_lock(). One that is killed itself leaves work that can simply be done again.
 * Tested by tests/guests/htm/shared.c, and modelled in tests/model/shared.pml.
 */
#include "htm/shared/table.h"

#include <sys/mman.h>

typedef struct JournalEntry {
    uint64_t place, value;
} JournalEntry;

typedef struct Journal {
    _Atomic size_t sealed_count; /* 0 unless it is sealed. */
    JournalEntry entries[];
} Journal;

HtmLock *htm_shared_locks;

static Lock journal_lock;
static Journal *own_journal;
static size_t entry_count;

bool htm_map_shared_locks(void)
{
    if (!htm_shared_locks)
        htm_shared_locks = tree_map(TREE_LOCKS, sizeof(HtmLock) << HTM_SHARED_LOCK_BITS);
    return htm_shared_locks;
}

static size_t most_entries(void)
{
    return htm_settings.write_set / sizeof(uint64_t);
}

static size_t journal_size(void)
{
    return sizeof(Journal) + most_entries() * sizeof(JournalEntry);
}

static Journal *map_journal(TreeMember member)
{
    Journal *journal = tree_map(TREE_JOURNALS + member, journal_size());

    if (!journal)
        htm_settings.on_no_memory();
    return journal;
}

void htm_take_journal(void)
{
    lock_take(&journal_lock);
    if (!own_journal)
        own_journal = map_journal(tree_self);
}

void htm_release_journal(void)
{
    lock_release(&journal_lock);
}

void htm_add_to_journal(uint64_t place, uint64_t value)
{
    own_journal->entries[entry_count++] = (JournalEntry){ place, value };
}

void htm_seal_journal(void)
{
    atomic_store_explicit(&own_journal->sealed_count, entry_count, memory_order_release);
}

void htm_empty_journal(void)
{
    atomic_store_explicit(&own_journal->sealed_count, entry_count = 0, memory_order_release);
}

void htm_forget_journal_in_child(void)
{
    if (own_journal)
        munmap(own_journal, journal_size());
    own_journal = NULL;
}

static void release_if_held_by(HtmLock *lock, uint64_t owner)
{
    uint64_t word = *lock;

    if ((word ^ owner) >> HTM_OWNER_SHIFT == 0)
        atomic_compare_exchange_strong(lock, &word, (HtmVersion)(word + 1));
}

/* What this process cannot write stays locked, for one that can. */
static void finish_commit(TreeMember member, uint64_t owner)
{
    Journal *journal = map_journal(member);
    size_t count = journal->sealed_count;
    const JournalEntry *end = journal->entries + (count <= most_entries() ? count : 0);
    bool is_written = true;

    for (const JournalEntry *entry = journal->entries; entry < end; entry++) {
        HtmLock *lock = htm_lock_of_place(entry->place);
        is_written &=
            (*lock ^ owner) >> HTM_OWNER_SHIFT == 0 && htm_process.host->write_place(entry->place, entry->value);
        /* The words of a granule follow each other. */
        if (entry + 1 == end || htm_lock_of_place(entry[1].place) != lock) {
            if (is_written)
                release_if_held_by(lock, owner);
            is_written = true;
        }
    }
    munmap(journal, journal_size());
}

void htm_rescue(HtmLock *lock)
{
    uint64_t word = *lock, holder = word >> HTM_OWNER_SHIFT;

    if (!holder || tree_is_alive(holder / 2, NULL))
        return;
    tree_lock();
    if (holder % 2 && *lock == word)
        finish_commit(holder / 2, word);
    release_if_held_by(lock, word);
    tree_unlock();
}
