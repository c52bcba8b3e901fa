#include "debug/report/writes.h"

#include <criterion/criterion.h>
#include <criterion/new/assert.h>
#include <pthread.h>

enum {
    GRANULE = 0x40000,
    READINGS = 2000000,
};

TestSuite(writes, .init = writes_init, .timeout = 60);

/* Every field follows from the number. */
static void note(uint64_t granule, uint16_t number)
{
    Access access = { trace_action(TRACE_WRITE, 1, number), granule + number % 64, number };
    writes_note(granule, &access, number + 1, number, number);
}

static uint32_t entry_of(uint64_t granule)
{
    return htm_lock_index(granule >> HTM_USUAL_GRANULE_BITS) % WRITE_ENTRIES;
}

static uint64_t find_alias(uint64_t granule)
{
    uint64_t alias = granule;
    do
        alias += htm_granule_size();
    while (entry_of(alias) != entry_of(granule));
    return alias;
}

static bool is_whole(const Write *write)
{
    uint64_t number = write->thread;
    return write->bytes == number + 1 && write->site == number && write->access.callers == number &&
           trace_address(write->access.action) == number && write->access.address == GRANULE + number % 64;
}

Test(writes, a_granule_has_its_latest_write_until_another_takes_its_place)
{
    Write write;
    cr_expect(not(writes_find(GRANULE, &write)));
    note(GRANULE, 5);
    note(GRANULE, 7);
    cr_expect(writes_find(GRANULE, &write) && is_whole(&write) && write.thread == 7 && write.version == 1);
    note(find_alias(GRANULE), 7);
    cr_expect(not(writes_find(GRANULE, &write)));
}

static atomic_bool is_over;

static void *keep_writing(void *unused)
{
    for (uint16_t number = 0; !is_over; number++)
        note(GRANULE, number);
    return unused;
}

Test(writes, a_reader_never_gets_parts_of_two)
{
    pthread_t writer;
    unsigned torn = 0;
    Write write;
    pthread_create(&writer, NULL, keep_writing, NULL);
    for (unsigned found = 0; found < READINGS;) {
        if (writes_find(GRANULE, &write)) {
            found++;
            torn += !is_whole(&write);
        }
    }
    is_over = true;
    pthread_join(writer, NULL);
    cr_expect(eq(uint, torn, 0));
}

Test(writes, masks_are_exact_up_to_64_bytes_and_never_too_small_beyond)
{
    cr_expect(eq(u64, byte_mask(GRANULE + 8, 4), 0xf00));
    cr_expect(eq(u64, byte_mask(GRANULE + 60, 16), UINT64_C(0xf) << 60));
    cr_expect(eq(u64, access_mask(&(Access){ trace_action(TRACE_READ, 16, 4), GRANULE - 4, 0 }, GRANULE), 0xfff));
    htm_settings.granule_bits = 8;
    cr_expect(eq(u64, byte_mask(GRANULE + 7, 2), 0x6));
}
