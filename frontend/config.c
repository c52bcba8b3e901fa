#include "frontend/config.h"

#include "frontend/instrument/observer.h"

#include <glib.h>

TranslatorConfig config_default(void)
{
    return (TranslatorConfig){ .cpu = cpu_models[0], .granule_bits = HTM_USUAL_GRANULE_BITS, .focus_end = UINT64_MAX };
}

void config_add_observer(TranslatorConfig *config, Observer *observer)
{
    const Observer **list = config->observers;
    size_t count = 0, used = 0;

    for (; list[count]; count++)
        used += (list[count]->state_size + sizeof(uint64_t) - 1) & -sizeof(uint64_t);
    if (count == MOST_OBSERVERS || used + observer->state_size > CPU_OBSERVER_BYTES)
        g_error("there is no room for another observer; raise MOST_OBSERVERS or CPU_OBSERVER_BYTES");
    observer->number = count;
    observer->state_offset = offsetof(CpuState, observer_states) + used;

    size_t place = count;
    for (; place > 0 && observer->may_leave && !list[place - 1]->may_leave; place--)
        list[place] = list[place - 1];
    list[place] = observer;
}

bool config_digest(const TranslatorConfig *config, ConfigDigest *digest)
{
    *digest = (ConfigDigest){ config->cpu.features,
                              config->cpu.unannounced,
                              config->cpu.midr,
                              config->cpu.segments,
                              config->ids,
                              config->host_features,
                              config->granule_bits,
                              config->fails_exclusives,
                              config->folds_addresses,
                              config->focus_start,
                              config->focus_end,
                              { { 0 } } };
    for (unsigned i = 0; config->observers[i]; i++) {
        const Observer *observer = config->observers[i];
        if (!observer->may_be_kept)
            return false;
        digest->observers[i][0] = (uintptr_t)observer->before_instruction;
        digest->observers[i][1] = (uintptr_t)observer->access;
        digest->observers[i][2] = observer->state_offset;
    }
    return true;
}

bool config_allows_short_cuts(const TranslatorConfig *config)
{
    for (const Observer *const *observer = config->observers; *observer; observer++)
        if (!(*observer)->allows_short_cuts)
            return false;
    return true;
}
