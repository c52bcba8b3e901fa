#include "syscalls/calls/proc_files.h"

#include "runtime/runtime.h"
#include "syscalls/calls/call.h"
#include "syscalls/calls/host_maps.h"
#include "syscalls/loader/cpu_info.h"
#include "syscalls/scheduled/scheduled.h"

#include <inttypes.h>
#include <stdio.h>

#define CPU_FOLDER "/sys/devices/system/cpu/cpu"
#define CPU_ID_FOLDER CPU_FOLDER "[0-9]*/regs/identification"

enum {
    MAPS_NAME_COLUMN = 73
};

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

static const char *name_of_anonymous(const GuestMapping *piece)
{
    if (piece->start <= guest_program.initial_sp && guest_program.initial_sp < piece->end)
        return "[stack]";
    if (piece->start <= guest_program.heap_start && guest_program.heap_start < piece->end)
        return "[heap]";
    return piece->start == guest_program.vdso ? "[vdso]" : "";
}

/* tmemu's own memory is listed, without access, so that every gap in the list is really free. */
static void append_mapping(GString *text, const HostMapping *host, const GuestMapping *piece, bool is_guests)
{
    size_t line_start = text->len;
    g_string_append_printf(text, "%08" PRIx64 "-%08" PRIx64 " ", piece->start, piece->end);
    if (is_guests)
        g_string_append_printf(text, "%c%c%c%c %08" PRIx64 " %.*s ", piece->flags & PROT_READ ? 'r' : '-',
                               piece->flags & PROT_WRITE ? 'w' : '-', piece->flags & PROT_EXEC ? 'x' : '-',
                               host->sharing, host->name[0] == '/' ? host->offset + piece->start - host->start : 0,
                               host->file_length, host->file);
    else
        g_string_append(text, "---p 00000000 00:00 0 ");
    const char *name = !is_guests ? "[tmemu]" : host->name[0] ? host->name : name_of_anonymous(piece);
    if (name[0])
        g_string_append_printf(text, "%*s%s", (int)MAX(0, MAPS_NAME_COLUMN - (gssize)(text->len - line_start)), "",
                               name);
    g_string_append_c(text, '\n');
}

/* One host mapping may be several to the guest, or partly tmemu's. In smaps each repeats the host's figures. */
static void write_maps(GString *text, char **host_lines)
{
    for (char **line = host_lines; *line; line++) {
        HostMapping host, next_host;
        if (!host_mapping_parse(*line, &host) || strcmp(host.name, "[vsyscall]") == 0)
            continue;
        for (GuestMapping piece = { .end = host.start }, next; piece.end < host.end;) {
            piece.start = piece.end;
            if (!guest_memory_next(piece.start, &next))
                next.start = UINT64_MAX;
            bool is_guests = next.start <= piece.start;
            piece.end = MIN(is_guests ? next.end : next.start, host.end);
            piece.flags = next.flags;
            append_mapping(text, &host, &piece, is_guests);
            for (char **figure = line + 1; *figure && **figure && !host_mapping_parse(*figure, &next_host); figure++)
                g_string_append_printf(text, "%s\n", *figure);
        }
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
    g_string_append_printf(text, "%zu\n", sizeof(IrVector));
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

const ProcFile proc_files[] = {
    { "/proc", "cpuinfo", .write = write_cpuinfo },
    { PROC_OWN_FOLDER, "auxv", .write = write_auxv },
    { PROC_OWN_FOLDER, "cmdline", .write = write_cmdline },
    { PROC_OWN_FOLDER, "environ", .write = write_environ },
    { PROC_OWN_FOLDER, "maps", .write = write_maps, .needs_host = true },
    { PROC_OWN_FOLDER, "smaps", .write = write_maps, .needs_host = true },
    { PROC_OWN_FOLDER, "stat", .write = write_stat, .needs_host = true },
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
