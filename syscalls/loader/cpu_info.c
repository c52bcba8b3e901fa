#include "syscalls/loader/cpu_info.h"

#include <glib.h>

enum {
    HWCAP_BITS = 64,
    HZ_PER_BOGOMIPS = 500000,
};

static const struct {
    uint8_t feature, bit;
    char name[14];
} hwcaps[] = {
#define HWCAP(feature, name, bit) { FEATURE_##feature, bit, name },
#include "syscalls/loader/hwcaps.def"
#undef HWCAP
};

static uint64_t hwcap_word(const CpuModel *model, unsigned word)
{
    uint64_t bits = 0;

    for (size_t i = 0; i < G_N_ELEMENTS(hwcaps); i++)
        if (hwcaps[i].bit / HWCAP_BITS == word && cpu_announces(model, hwcaps[i].feature))
            bits |= UINT64_C(1) << hwcaps[i].bit % HWCAP_BITS;
    return bits;
}

uint64_t cpu_info_hwcap(const CpuModel *model)
{
    return hwcap_word(model, 0);
}

uint64_t cpu_info_hwcap2(const CpuModel *model)
{
    return hwcap_word(model, 1);
}

static void append_feature_names(GString *text, const CpuModel *model)
{
    for (size_t i = 0; i < G_N_ELEMENTS(hwcaps); i++)
        if (cpu_announces(model, hwcaps[i].feature))
            g_string_append_printf(text, " %s", hwcaps[i].name);
    g_string_append_c(text, '\n');
}

char *cpu_info_text(const CpuModel *model, unsigned processors)
{
    GString *text = g_string_new(NULL);
    uint32_t midr = model->midr;

    for (unsigned i = 0; i < processors; i++) {
        g_string_append_printf(text, "processor\t: %u\nBogoMIPS\t: %d.00\nFeatures\t:", i,
                               CPU_COUNTER_HZ / HZ_PER_BOGOMIPS);
        append_feature_names(text, model);
        g_string_append_printf(text,
                               "CPU implementer\t: 0x%02x\nCPU architecture: 8\nCPU variant\t: 0x%x\n"
                               "CPU part\t: 0x%03x\nCPU revision\t: %u\n\n",
                               midr >> 24, midr >> 20 & 0xf, midr >> 4 & 0xfff, midr & 0xf);
    }
    return g_string_free(text, false);
}

IdRegisters cpu_info_id_registers(const CpuModel *model)
{
    /* Linux answers every read of a feature register, and shows these values in place of the fields that it hides. */
    IdRegisters ids = {
        .readable = UINT64_MAX << ID_FIRST_FEATURES | 1 << ID_MIDR | 1 << ID_MPIDR | 1 << ID_REVIDR,
        .values = { [ID_MPIDR] = 0x80000000, [ID_PFR0] = 0x11, [ID_DFR0] = 0x6, [ID_MMFR0] = 0xff000000 },
    };

    for (unsigned id = 0; id < ID_REGISTER_COUNT; id++)
        ids.values[id] |= cpu_id_register(model, id);
    return ids;
}

char *cpu_info_help(void)
{
    GString *text = g_string_new("Available CPUs:\n");

    for (const CpuModel *model = cpu_models; model->name; model++) {
        g_string_append_printf(text, "  %-12s", model->name);
        append_feature_names(text, model);
    }
    g_string_append(text, "Each has TME, unless it is given as NAME,tme=off.\n");
    return g_string_free(text, false);
}
