#include "runtime/memory/guest_record.h"

#include <criterion/criterion.h>
#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>

enum {
    PAGES = 48,
    EDITS = 200000
};

static uint64_t page(unsigned number)
{
    return (uint64_t)number * HOST_PAGE_SIZE;
}

Test(guest_memory, record_agrees_with_a_table_of_pages, .timeout = 20)
{
    static const unsigned choices[] = { UINT_MAX, PROT_NONE, PROT_READ, PROT_READ | PROT_EXEC | MAPPING_SHARED };
    unsigned model[PAGES + 1];
    for (unsigned i = 0; i <= PAGES; i++)
        model[i] = MAPPING_ABSENT;
    g_autoptr(GRand) random = g_rand_new_with_seed(1);

    for (int round = 0; round < 5000; round++) {
        int start = g_rand_int_range(random, 0, PAGES),
            end = g_rand_int_range(random, start, MIN(start + 9, PAGES)) + 1;
        unsigned flags = choices[g_rand_int_range(random, 0, G_N_ELEMENTS(choices))];
        guest_record_set((GuestMapping){ page(start), page(end), flags, 0 });
        for (int i = start; i < end; i++)
            model[i] = flags;

        GuestMapping found;
        for (unsigned first = 0, last; first < PAGES; first = last) {
            for (last = first + 1; last < PAGES && model[last] == model[first];)
                last++;
            bool agrees = model[first] == MAPPING_ABSENT
                              ? !guest_memory_next(page(first), &found) || found.start == page(last)
                              : guest_memory_next(page(last) - 1, &found) && found.start == page(first) &&
                                    found.end == page(last) && found.flags == model[first];
            if (!agrees)
                cr_assert_fail("round %d, pages %u to %u", round, first, last);
        }
        unsigned private_readable = 0;
        for (unsigned i = 0; i < PAGES; i++)
            private_readable += model[i] == PROT_READ;
        if (guest_memory_total(PROT_READ, MAPPING_SHARED) != page(private_readable))
            cr_assert_fail("round %d, the total", round);

        int floor = g_rand_int_range(random, 0, PAGES), ceiling = g_rand_int_range(random, 0, PAGES + 1);
        int length = g_rand_int_range(random, 1, 8), gap_end = 0;
        for (int i = floor, run = 0; i < ceiling; i++) {
            run = model[i] == MAPPING_ABSENT ? run + 1 : 0;
            gap_end = run >= length ? i + 1 : gap_end;
        }
        if (guest_record_highest_gap(page(floor), page(ceiling), page(length)) != page(gap_end))
            cr_assert_fail("round %d, the highest gap of %d pages from %d to %d", round, length, floor, ceiling);
    }
}

static atomic_int edits;

/* Each edit takes the tree apart, and joins it again. */
static void *keep_editing(void *unused)
{
    for (; edits < EDITS; edits++) {
        guest_record_set((GuestMapping){ page(1), page(2), PROT_READ, 0 });
        guest_record_set((GuestMapping){ page(1), page(2), MAPPING_ABSENT, 0 });
    }
    return unused;
}

Test(guest_memory, readers_never_see_half_an_edit, .timeout = 60)
{
    enum {
        LAST = 20000
    };
    for (unsigned i = 2; i <= LAST; i++)
        guest_record_set((GuestMapping){ page(2 * i), page(2 * i + 1), PROT_EXEC, 0 });
    pthread_t writer;
    cr_assert(pthread_create(&writer, NULL, keep_editing, NULL) == 0);
    unsigned mistakes = 0;
    while (edits < EDITS)
        mistakes += !guest_memory_is_executable(page(2 * LAST));
    pthread_join(writer, NULL);
    cr_expect_eq(mistakes, 0);
}
