#include "runtime/schedule/plan.h"

#include <inttypes.h>
#include <string.h>

/* How many numbers each kind has. Zeros at the end may be left out. */
static const uint8_t value_counts[UINT8_MAX + 1] = {
    [PLAN_AIM] = 1,           [PLAN_HOLD] = 2,         [PLAN_PROCESS] = 1,      [PLAN_TURN] = 1,
    [PLAN_TURN_TO_POINT] = 4, [PLAN_TURN_TO_CALL] = 3, [PLAN_TURN_TO_TIME] = 4, [PLAN_FAILURE] = 2,
    [PLAN_WAKE] = 2,          [PLAN_LINGER] = 1,       [PLAN_REORDER] = 1,      [PLAN_DRAWS] = 1,
};

GArray *plan_new(void)
{
    return g_array_new(false, false, sizeof(PlanItem));
}

static bool parse_item(PlanItem *item, const char *text)
{
    *item = (PlanItem){ .kind = (uint8_t)text[0] };
    if (!value_counts[item->kind])
        return false;
    g_auto(GStrv) numbers = g_strsplit(text + 1, ".", value_counts[item->kind]);
    for (unsigned i = 0; numbers[i]; i++)
        if (!g_ascii_string_to_unsigned(numbers[i], 16, 0, INT64_MAX, &item->values[i], NULL))
            return false;
    return numbers[0];
}

GArray *plan_parse(const char *text, uint64_t *seed)
{
    g_auto(GStrv) parts = g_strsplit(text, ":", 2);
    g_autoptr(GArray) plan = plan_new();
    bool needs_process = false;

    if (!parts[0] || !g_ascii_string_to_unsigned(parts[0], 10, 0, UINT64_MAX, seed, NULL))
        return NULL;
    g_auto(GStrv) words = g_strsplit(parts[1] ? parts[1] : "", ",", -1);
    for (char **word = words; *word; word++) {
        PlanItem item;
        if (!parse_item(&item, *word))
            return NULL;
        needs_process |= item.kind != PLAN_AIM && item.kind != PLAN_HOLD;
        g_array_append_val(plan, item);
    }
    if ((parts[1] && plan->len == 0) || (needs_process && !plan_find(plan, PLAN_PROCESS)))
        return NULL;
    return g_steal_pointer(&plan);
}

char *plan_format(uint64_t seed, const GArray *plan)
{
    GString *text = g_string_new(NULL);
    char separator = ':';

    g_string_printf(text, "%" PRIu64, seed);
    PLAN_FOR_EACH (item, plan) {
        unsigned count = value_counts[item->kind];
        while (count > 1 && item->values[count - 1] == 0)
            count--;
        g_string_append_c(text, separator);
        for (unsigned i = 0; i < count; i++)
            g_string_append_printf(text, "%c%" PRIx64, i ? '.' : item->kind, item->values[i]);
        separator = ',';
    }
    return g_string_free(text, false);
}

const PlanItem *plan_find(const GArray *plan, PlanKind kind)
{
    PLAN_FOR_EACH (item, plan)
        if (item->kind == kind)
            return item;
    return NULL;
}
