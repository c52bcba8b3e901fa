#include "syscalls/calls/proc_files.h"

#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/proc_maps.h"
#include "syscalls/loader/cpu_info.h"
#include "syscalls/scheduled/scheduled.h"

#include <inttypes.h>
#include <stdio.h>

#define CPU_FOLDER "/sys/devices/system/cpu/cpu"
#define CPU_ID_FOLDER CPU_FOLDER "[0-9]*/regs/identification"

static void append_guest_bytes(GString *text, uint64_t start, uint64_t end)
{
    g_string_set_size(text, end - start);
    if (!guest_read(text->str, start, end - start))
        g_string_truncate(text, 0);
}

static void write_cmdline(GString *text, G_GNUC_UNUSED char **host_lines)
{
    append_guest_bytes(text, guest_program.arguments, guest_program.environment);
    /* A program that has written over the last zero has a title, which may run on into the environment. */
    if (text->len && text->str[text->len - 1]) {
        append_guest_bytes(text, guest_program.arguments, guest_program.environment_end);
        g_string_truncate(text, strlen(text->str) + 1);
    }
}

static void write_environ(GString *text, G_GNUC_UNUSED char **host_lines)
{
    append_guest_bytes(text, guest_program.environment, guest_program.environment_end);
}

static void write_auxv(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_len(text, (const char *)guest_program.auxv, (gssize)guest_program.auxv_size);
}

static void write_cpuinfo(GString *text, G_GNUC_UNUSED char **host_lines)
{
    long cores = scheduled_core_count();
    g_autofree char *info = cpu_info_text(&runtime_config()->cpu, cores ? cores : sysconf(_SC_NPROCESSORS_ONLN));
    g_string_append(text, info);
}

static void write_stat(GString *text, char **host_lines)
{
    enum {
        FIRST_AFTER_NAME = 3
    };
    const GuestProgram *p = &guest_program;
    /* By their numbers in proc(5). */
    const uint64_t own[] = {
        [26] = p->code_start,  [27] = p->code_end,        [28] = p->initial_sp, [45] = p->data_start,
        [46] = p->data_end,    [47] = p->heap_start,      [48] = p->arguments,  [49] = p->environment,
        [50] = p->environment, [51] = p->environment_end,
    };
    g_autofree char *host = g_strjoinv("\n", host_lines);
    const char *name_end = strrchr(host, ')');
    if (!name_end)
        return;
    g_string_append_len(text, host, name_end + 1 - host);
    g_auto(GStrv) fields = g_strsplit(name_end + 2, " ", 0);
    for (size_t number = FIRST_AFTER_NAME; fields[number - FIRST_AFTER_NAME]; number++) {
        if (number < G_N_ELEMENTS(own) && own[number])
            g_string_append_printf(text, " %" PRIu64, own[number]);
        else
            g_string_append_printf(text, " %s", fields[number - FIRST_AFTER_NAME]);
    }
}

static void write_fdinfo(GString *text, char **host_lines)
{
    static const char label[] = "flags:\t";

    for (char **line = host_lines; *line && (**line || line[1]); line++) {
        if (g_str_has_prefix(*line, label))
            g_string_append_printf(text, "%s0%o\n", label,
                                   open_flags_to_guest((int)strtol(*line + strlen(label), NULL, 8)));
        else
            g_string_append_printf(text, "%s\n", *line);
    }
}

static void write_architecture(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append(text, "aarch64\n");
}

static void write_release(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_printf(text, "%s\n", linux_options->release);
}

static bool has_own_release(G_GNUC_UNUSED const char *path)
{
    return linux_options->release;
}

static void write_vector_length(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_printf(text, "%zu\n", runtime_config()->cpu.segments * sizeof(IrVector));
}

static bool has_sve(G_GNUC_UNUSED const char *path)
{
    return cpu_announces(&runtime_config()->cpu, FEATURE_SVE);
}

static void write_midr(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_printf(text, "0x%016" PRIx64 "\n", runtime_config()->ids.values[ID_MIDR]);
}

static void write_revidr(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_printf(text, "0x%016" PRIx64 "\n", runtime_config()->ids.values[ID_REVIDR]);
}

static bool has_cpu(const char *path)
{
    return g_str_has_prefix(path, CPU_FOLDER) &&
           strtol(path + strlen(CPU_FOLDER), NULL, 10) <
               (scheduled_core_count() ? scheduled_core_count() : sysconf(_SC_NPROCESSORS_CONF));
}

static void write_core_list(GString *text, G_GNUC_UNUSED char **host_lines)
{
    g_string_append_printf(text, scheduled_core_count() > 1 ? "0-%u\n" : "%u\n", scheduled_core_count() - 1);
}

static bool has_own_cores(G_GNUC_UNUSED const char *path)
{
    return scheduled_core_count();
}

static bool has_large_pages(G_GNUC_UNUSED const char *path)
{
    return guest_has_large_pages();
}

const ProcFile proc_files[] = {
    { "/proc", "cpuinfo", .write = write_cpuinfo },
    { PROC_OWN_FOLDER, "auxv", .write = write_auxv },
    { PROC_OWN_FOLDER, "cmdline", .write = write_cmdline },
    { PROC_OWN_FOLDER, "environ", .write = write_environ },
    { PROC_OWN_FOLDER, "maps", .write = proc_write_maps, .needs_host = true },
    { PROC_OWN_FOLDER, "smaps", .write = proc_write_maps, .needs_host = true },
    { PROC_OWN_FOLDER, "stat", .write = write_stat, .needs_host = true },
    { PROC_OWN_FOLDER, "statm", .write = proc_write_statm, .needs_host = true, .exists = has_large_pages },
    { PROC_OWN_FOLDER "/fdinfo", "*", .write = write_fdinfo, .needs_host = true },
    { "/proc/sys/kernel", "arch", .write = write_architecture },
    { "/proc/sys/kernel", "osrelease", .write = write_release, .exists = has_own_release },
    { "/proc/sys/abi", "sve_default_vector_length", .write = write_vector_length, .exists = has_sve },
    { "/sys/devices/system/cpu", "online", .write = write_core_list, .exists = has_own_cores },
    { "/sys/devices/system/cpu", "possible", .write = write_core_list, .exists = has_own_cores },
    { "/sys/devices/system/cpu", "present", .write = write_core_list, .exists = has_own_cores },
    { CPU_ID_FOLDER, "midr_el1", .write = write_midr, .exists = has_cpu },
    { CPU_ID_FOLDER, "revidr_el1", .write = write_revidr, .exists = has_cpu },
    { 0 },
};
