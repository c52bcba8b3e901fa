#include "debug/report/lock_ranking.h"

#include "debug/report/explain.h"
#include "debug/report/ranking.h"
#include "debug/report/sightings.h"

enum {
    LARGEST_NON_FAMILY = 8
};

static void free_account(void *account)
{
    g_array_unref(((LockAccount *)account)->sites);
    g_free(account);
}

static uint64_t confirmed_address(const Usage *usage)
{
    if (usage->address <= LOCK_WITHOUT_ROOM || locks_may_be_at(usage->address))
        return usage->address;
    return locks_find_confirmed(granule_of(usage->address), byte_mask(usage->address, usage->word.size));
}

/* A word that only looks like a lock counts if a confirmed one is read by the same instruction, or the site has none.
 */
static uint64_t address_of_lock(const Usage *usage, const Usage *main_usage, GHashTable *lock_readers)
{
    if (confirmed_address(usage))
        return confirmed_address(usage);
    bool is_data = sighting_of_data(NO_STACK, usage->address).written & byte_mask(usage->address, 1);
    bool has_confirmed = main_usage && confirmed_address(main_usage);
    if (usage->is_subscription && !is_data &&
        (!has_confirmed ||
         g_hash_table_contains(lock_readers, guest_pointer(stack_nodes[usage->word.stack].location.address))))
        return usage->address;
    /* What a fallback took beside its lock is of no account. */
    if (!main_usage || (usage->address && !usage->is_subscription) || (main_usage == usage && is_data))
        return LOCK_NOT_SEEN;
    return has_confirmed ? confirmed_address(main_usage) : main_usage->address;
}

static uint64_t weight_of(const Usage *usage)
{
    if (usage->address <= LOCK_WITHOUT_ROOM || (!usage->is_subscription && !confirmed_address(usage)))
        return 0;
    return (confirmed_address(usage) ? UINT64_C(1) << 62 : 1) + usage->counts[LOCK_ELIDED] +
           usage->counts[LOCK_FALLBACKS];
}

static void add_site(LockAccount *account, StackId site)
{
    for (unsigned i = 0; i < account->sites->len; i++)
        if (g_array_index(account->sites, StackId, i) == site)
            return;
    g_array_append_val(account->sites, site);
}

static void add_counts(LockAccount *account, const uint64_t counts[LOCK_COUNTS])
{
    for (unsigned i = 0; i < LOCK_COUNTS; i++)
        account->counts[i] += counts[i];
}

static GPtrArray *gather_by_address(void)
{
    GPtrArray *accounts = g_ptr_array_new_with_free_func(free_account);
    g_autoptr(GHashTable) by_address = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) lock_readers = g_hash_table_new(NULL, NULL);
    const Usage **main_usages = g_new0(const Usage *, MOST_STACKS);

    for (unsigned i = 0; i < lock_usages->len; i++) {
        const Usage *usage = lock_usages->pdata[i], **main_usage = &main_usages[usage->site];
        if (weight_of(usage) > (*main_usage ? weight_of(*main_usage) : 0))
            *main_usage = usage;
        if (usage->is_subscription && confirmed_address(usage))
            g_hash_table_add(lock_readers, guest_pointer(stack_nodes[usage->word.stack].location.address));
    }
    for (unsigned i = 0; i < lock_usages->len; i++) {
        const Usage *usage = lock_usages->pdata[i];
        uint64_t address = address_of_lock(usage, main_usages[usage->site], lock_readers);
        LockAccount *account = g_hash_table_lookup(by_address, guest_pointer(address));
        if (address == LOCK_NOT_SEEN)
            continue;
        if (!account) {
            account = g_new0(LockAccount, 1);
            account->instances = 1;
            account->sites = g_array_new(false, false, sizeof(StackId));
            g_hash_table_insert(by_address, guest_pointer(address), account);
            g_ptr_array_add(accounts, account);
        }
        if (usage->address == address && !account->word.access)
            account->word = usage->word;
        if (usage->site)
            add_site(account, representative_stack(usage->site));
        add_counts(account, usage->counts);
    }
    g_free((void *)main_usages);
    return accounts;
}

/* NULL if the lock is in no variable or heap block. */
static const void *family_of(const LockAccount *account)
{
    const Party *word = &account->word;
    return word->block.stack ? (const void *)&stack_nodes[representative_stack(word->block.stack)]
                             : module_symbol(word->data);
}

static void merge_families(GPtrArray *accounts)
{
    g_autoptr(GHashTable) sizes = g_hash_table_new(NULL, NULL);
    g_autoptr(GHashTable) heads = g_hash_table_new(NULL, NULL);

    for (unsigned i = 0; i < accounts->len; i++) {
        void *family = (void *)family_of(accounts->pdata[i]);
        g_hash_table_insert(sizes, family, guest_pointer(GPOINTER_TO_UINT(g_hash_table_lookup(sizes, family)) + 1));
    }
    for (unsigned i = accounts->len; i-- > 0;) {
        LockAccount *account = accounts->pdata[i];
        void *family = (void *)family_of(account);
        LockAccount *head = g_hash_table_lookup(heads, family);
        if (!family || GPOINTER_TO_UINT(g_hash_table_lookup(sizes, family)) <= LARGEST_NON_FAMILY)
            continue;
        if (!head) {
            g_hash_table_insert(heads, family, account);
            continue;
        }
        head->instances++;
        if (account->word.data.address < head->word.data.address)
            head->word = account->word;
        add_counts(head, account->counts);
        for (unsigned j = 0; j < account->sites->len; j++)
            add_site(head, g_array_index(account->sites, StackId, j));
        g_ptr_array_remove_index_fast(accounts, i);
    }
}

/* The work that elision has failed to run in parallel, or has thrown away. */
static uint64_t cost_of(const LockAccount *lock)
{
    return lock->counts[LOCK_WASTED_INSTRUCTIONS] + lock->counts[LOCK_HELD_INSTRUCTIONS];
}

static int compare_accounts(const void *first, const void *second)
{
    const LockAccount *a = *(LockAccount *const *)first, *b = *(LockAccount *const *)second;
    int order = compare_counts(cost_of(a), cost_of(b));
    return order ? order : compare_counts(lock_sections(a), lock_sections(b));
}

GPtrArray *rank_locks(void)
{
    GPtrArray *accounts = gather_by_address();

    merge_families(accounts);
    g_ptr_array_sort(accounts, compare_accounts);
    return accounts;
}

char *lock_name(const LockAccount *lock)
{
    if (!lock->word.access)
        return g_strdup("all that found no room");
    g_autofree char *name = data_name(&lock->word), *others = count_text(lock->instances - 1);
    return lock->instances > 1 ? g_strdup_printf("%s and %s like it", name, others) : g_steal_pointer(&name);
}
