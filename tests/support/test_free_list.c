#include "support/free_list.h"

#include <criterion/criterion.h>
#include <criterion/new/assert.h>
#include <pthread.h>
#include <stdbool.h>

TestSuite(free_list, .timeout = 60);

enum {
    THINGS = FREE_LIST_SLOTS + 1,
    THREADS = 4,
    ROUNDS = 200000,
};

static FreeList list;
static atomic_bool is_owned[THINGS];

Test(free_list, only_so_many_are_kept)
{
    for (size_t i = 0; i < THINGS; i++)
        cr_expect(eq(int, free_list_put(&list, &is_owned[i]) != NULL, i == FREE_LIST_SLOTS));
    for (size_t i = 0; i < THINGS; i++)
        cr_expect(eq(int, free_list_take(&list) == NULL, i == FREE_LIST_SLOTS));
}

static void *take_and_put(void *first)
{
    free_list_put(&list, first);
    for (unsigned round = 0; round < ROUNDS; round++) {
        atomic_bool *thing = free_list_take(&list);
        if (!thing)
            continue;
        if (atomic_exchange(thing, true))
            cr_fatal("two threads own one mapping");
        *thing = false;
        free_list_put(&list, thing);
    }
    return NULL;
}

Test(free_list, none_is_lost_or_has_two_owners)
{
    pthread_t threads[THREADS];
    unsigned count = 0;

    for (size_t i = 0; i < THREADS; i++)
        cr_assert(eq(int, pthread_create(&threads[i], NULL, take_and_put, &is_owned[i]), 0));
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    while (free_list_take(&list))
        count++;
    cr_expect(eq(uint, count, THREADS));
}
