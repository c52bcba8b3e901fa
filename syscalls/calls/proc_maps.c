#include "syscalls/calls/proc_maps.h"

#include "syscalls/calls/host_maps.h"

#include <inttypes.h>

enum {
    MAPS_NAME_COLUMN = 73
};

/* As guest_memory_next(). */
static bool find_next(const AddressSpace *space, uint64_t address, GuestMapping *mapping)
{
    if (!space->mappings)
        return guest_memory_next(address, mapping);
    unsigned low = 0, high = space->mappings->len;
    while (low < high) {
        unsigned middle = low + (high - low) / 2;
        if (g_array_index(space->mappings, GuestMapping, middle).end > address)
            high = middle;
        else
            low = middle + 1;
    }
    *mapping = low < space->mappings->len ? g_array_index(space->mappings, GuestMapping, low) : (GuestMapping){ 0 };
    return low < space->mappings->len;
}

/* Whether a mapping of the guest's folds to this host address. */
static bool is_folded_here(const AddressSpace *space, uint64_t address)
{
    GuestMapping next;
    return space->layout->fold_bit && find_next(space, address ^ FOLD_MASK, &next) &&
           next.start <= (address ^ FOLD_MASK);
}

static bool is_room_for_stack(const AddressSpace *space, const GuestMapping *piece)
{
    return !(piece->flags & MAPPING_PROTECTION) && piece->end > space->program->stack_floor &&
           piece->end <= space->program->stack_top;
}

static uint64_t page_up(const AddressSpace *space, uint64_t address)
{
    return (address + space->layout->page_size - 1) & -space->layout->page_size;
}

static const char *name_of_anonymous(const AddressSpace *space, const GuestMapping *piece)
{
    if (piece->start <= space->program->initial_sp && space->program->initial_sp < piece->end)
        return "[stack]";
    if (piece->start <= space->program->heap_start && space->program->heap_start < piece->end)
        return "[heap]";
    return piece->start == space->program->vdso ? "[vdso]" : "";
}

/* tmemu's own memory is listed, without access, so that every gap in the list is really free. */
static void append_mapping(const AddressSpace *space, GString *text, const HostMapping *host, const GuestMapping *piece,
                           bool is_guests)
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
    const char *name = !is_guests ? "[tmemu]" : host->name[0] ? host->name : name_of_anonymous(space, piece);
    if (name[0])
        g_string_append_printf(text, "%*s%s", (int)MAX(0, MAPS_NAME_COLUMN - (gssize)(text->len - line_start)), "",
                               name);
    g_string_append_c(text, '\n');
}

/* In smaps, the lines that follow a mapping's own. */
static void append_figures(const AddressSpace *space, GString *text, char **lines)
{
    for (HostMapping next; *lines && **lines && !host_mapping_parse(*lines, &next); lines++) {
        const char *label_end = strstr(*lines, "PageSize:");
        if (label_end && strtoull(strchr(label_end, ':') + 1, NULL, 10) == HOST_PAGE_SIZE >> 10)
            g_string_append_printf(text, "%-16.*s%8" PRIu64 " kB\n", (int)(strchr(label_end, ':') + 1 - *lines), *lines,
                                   space->layout->page_size >> 10);
        else
            g_string_append_printf(text, "%s\n", *lines);
    }
}

/*
 * Lists a range of guest addresses that is one piece on the host. One host mapping may be several to the guest, or
 * partly tmemu's. In smaps each repeats the host's figures.
 */
static void append_range(const AddressSpace *space, GString *text, char **host_lines, uint64_t start, uint64_t end)
{
    const uint64_t shift = start - (start & FOLD_BIT ? start ^ FOLD_MASK : start);

    for (char **line = host_lines; *line; line++) {
        HostMapping host;
        if (!host_mapping_parse(*line, &host) || host.start >= FOLD_BIT)
            continue;
        host.start += shift;
        /* A page of the guest's goes with the host's mapping of its first byte. */
        uint64_t last = MIN(page_up(space, host.end + shift), end);
        for (GuestMapping piece = { .end = MAX(page_up(space, host.start), start) }, next; piece.end < last;) {
            piece.start = piece.end;
            if (!find_next(space, piece.start, &next))
                next.start = UINT64_MAX;
            bool is_guests = next.start <= piece.start;
            piece.end = MIN(is_guests ? next.end : next.start, last);
            piece.flags = next.flags;
            if (!is_guests && (shift || is_folded_here(space, piece.start)))
                continue;
            /* Another process has no use for the gaps, and GDB would put all this in a core file. */
            if (space->mappings && (!is_guests || is_room_for_stack(space, &piece)))
                continue;
            append_mapping(space, text, &host, &piece, is_guests);
            append_figures(space, text, line + 1);
        }
    }
}

void proc_write_maps_of(GString *text, char **host_lines, const AddressSpace *space)
{
    append_range(space, text, host_lines, 0, MIN(space->layout->end, FOLD_BIT));
    for (uint64_t start = FOLD_BIT; start < space->layout->end; start += FOLD_WINDOW)
        append_range(space, text, host_lines, start, start + FOLD_WINDOW);
}

void proc_write_maps(GString *text, char **host_lines)
{
    proc_write_maps_of(text, host_lines, &(AddressSpace){ &guest_program, &guest_layout, NULL });
}

/* Its numbers count pages. */
void proc_write_statm(GString *text, char **host_lines)
{
    for (char *rest = host_lines[0]; rest && *rest;) {
        uint64_t bytes = strtoull(rest, &rest, 10) * HOST_PAGE_SIZE;
        g_string_append_printf(text, "%" PRIu64 "%c", guest_page_up(bytes) / guest_layout.page_size,
                               *rest ? ' ' : '\n');
    }
}
