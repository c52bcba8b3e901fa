/* Translators in every mode and with every observer, for tests that translate code but do not run it. */
#pragma once

#include "frontend/instrument/counting.h"
#include "frontend/instrument/tracing.h"
#include "frontend/instrument/traps.h"
#include "frontend/memory/model.h"
#include "tcg-lite/x86/code.h"

#include <glib.h>

enum {
    WITH_COUNTING = 1 << 0,
    WITH_TRACER = 1 << 1,
    WITH_DEBUGGER = 1 << 2,
};

static inline unsigned any_table(G_GNUC_UNUSED CodeSource *source, CpuMode mode)
{
    return cpu_mode_is_short(mode) ? X86_FIRST_VISITING_TABLE : 0;
}

/* Adds those of the WITH_ observers that can go with the mode, and sets how it counts. */
static inline void add_observers(TranslatorConfig *config, CpuMode *mode, unsigned which, bool counts_blocks)
{
    static const IrHelper plain = IR_HELPER(abort, 0, IR_VOID, IR_VOID),
                          lean = IR_HELPER(abort, IR_HELPER_LEAN, IR_I64, IR_VOID);
    static const IrHelper is_watched = IR_HELPER(abort, 0, IR_I32, IR_I64, IR_I32, IR_I32);
    static Tracer tracer = { .full = &plain,
                             .before_usual_commit = { [HTM_WORD_LOG] = &lean, [HTM_IN_PLACE] = &lean },
                             .before_other_commit = &plain,
                             .write_record_count = 2,
                             .write_record_size = 2 };
    static Observer counter;
    static Traps traps;

    if (which & WITH_TRACER) {
        tracer_init(&tracer);
        config_add_observer(config, &tracer.observer);
    }
    if (cpu_mode_is_short(*mode))
        return;
    if (which & WITH_COUNTING) {
        counter = counting_observer();
        config_add_observer(config, &counter);
        mode->counting = counts_blocks ? COUNT_BLOCKS : COUNT_INSTRUCTIONS;
    }
    if (which & WITH_DEBUGGER) {
        traps_init(&traps, &is_watched);
        config_add_observer(config, &traps.instructions);
        config_add_observer(config, &traps.accesses);
    }
}
