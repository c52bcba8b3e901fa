#include "htm/settings.h"

#include <criterion/criterion.h>
#include <criterion/new/assert.h>
#include <glib.h>
#include <string.h>

Test(settings, are_parsed)
{
    HtmOptions options = { "128", "2M", "64k", "0.25:MEM", "1", "4", "eager" };
    cr_assert(eq(ptr, htm_configure(&options), NULL));
    cr_expect(eq(u64, htm_granule_size(), 128));
    cr_expect(eq(sz, htm_settings.read_set, 2 << 20));
    cr_expect(eq(sz, htm_settings.write_set, 64 << 10));
    cr_expect(eq(u64, htm_settings.tx_fail, UINT64_C(1) << 30));
    cr_expect(eq(u32, htm_settings.tx_fail_status, 0x28000));
    cr_expect(htm_settings.ways == 4 && htm_settings.has_eager_conflicts);
    cr_expect(eq(u64, htm_settings.stxr_fail, UINT64_C(1) << 32));
}

Test(settings, that_are_wrong_are_named_and_change_nothing)
{
    static const struct {
        HtmOptions options;
        const char *start;
    } cases[] = {
        { { .granule = "48" }, "--granule=48:" },
        { { .granule = "8" }, "--granule=8:" },
        { { .granule = "4K" }, "--granule=4K:" },
        { { .granule = "" }, "--granule=:" },
        { { .granule = "128", .read_set = "64" }, "--tx-read-set=64:" },
        { { .write_set = "-1" }, "--tx-write-set=-1:" },
        { { .write_set = "65M" }, "--tx-write-set=65M:" },
        { { .write_set = "1Kb" }, "--tx-write-set=1Kb:" },
        { { .tx_fail = "1.5" }, "--tx-fail=1.5:" },
        { { .tx_fail = "nan" }, "--tx-fail=nan:" },
        { { .tx_fail = ":mem" }, "--tx-fail=:mem:" },
        { { .tx_fail = "1:luck" }, "--tx-fail=1:luck: the cause must be one of imp, mem," },
        { { .stxr_fail = "0.5:mem" }, "--stxr-fail=0.5:mem:" },
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *error = htm_configure(&cases[i].options);
        cr_expect(error && g_str_has_prefix(error, cases[i].start), "%s gave %s", cases[i].start, error);
        cr_expect(htm_granule_size() == 64 && htm_settings.tx_fail == 0);
    }
}
