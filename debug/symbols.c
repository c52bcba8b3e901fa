#include "debug/symbols.h"

#include <dwarf.h>
#include <inttypes.h>
#include <stdlib.h>

enum {
    DEEPEST_SCOPE = 256, /* Damaged DWARF must not exhaust the stack. */
};

void append_printable(GString *text, const char *name)
{
    while (*name) {
        gunichar character = g_utf8_get_char_validated(name, -1);
        if (g_unichar_validate(character) && g_unichar_isprint(character)) {
            g_string_append_unichar(text, character);
            name = g_utf8_next_char(name);
        } else {
            g_string_append_printf(text, "\\x%02x", (uint8_t)*name++);
        }
    }
}

char *symbols_describe_location(Location location)
{
    if (!location.module)
        return NULL;
    const Symbol *symbol = module_symbol(location);
    GString *text = g_string_new("");
    append_printable(text, symbol ? symbol->name : module_name(location.module));
    if (!symbol || location.linked > symbol->start)
        g_string_append_printf(text, "+%#" PRIx64, location.linked - (symbol ? symbol->start : 0));
    return g_string_free(text, false);
}

char *symbols_describe(uint64_t address)
{
    return symbols_describe_location(module_locate(address));
}

/* Clang leaves out the index that dwarf_addrdie() needs. */
static bool find_unit(Dwarf *dwarf, uint64_t address, Dwarf_Die *unit)
{
    if (dwarf_addrdie(dwarf, address, unit))
        return true;
    for (Dwarf_CU *each = NULL; dwarf_get_units(dwarf, each, &each, NULL, NULL, unit, NULL) == 0;)
        if (dwarf_haspc(unit, address) > 0)
            return true;
    return false;
}

/* Appends the functions below `parent` that hold the address, the innermost first. */
static bool find_functions(Dwarf_Die *parent, uint64_t address, unsigned depth, GArray *functions)
{
    Dwarf_Die die;
    for (int end = depth < DEEPEST_SCOPE ? dwarf_child(parent, &die) : 1; !end; end = dwarf_siblingof(&die, &die)) {
        int tag = dwarf_tag(&die);
        bool holds = dwarf_haspc(&die, address) > 0;
        /* A lambda's code is described inside its function, but lies elsewhere. */
        bool holds_below = find_functions(&die, address, depth + 1, functions);
        if (holds && (tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine))
            g_array_append_val(functions, die);
        if (holds || holds_below)
            return true;
    }
    return false;
}

static unsigned number_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word value;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), &value) == 0 ? value : 0;
}

/* Nobody wants to be told that TSTART is in __tstart(). */
static bool is_intrinsic(const Place *place)
{
    return place->file && g_str_has_suffix(place->file, "/arm_acle.h");
}

/* GCC may split a function, and then inline the one part into the other as if its first line had called it. */
static bool is_split_off(Dwarf_Die *inner, Dwarf_Die *outer)
{
    int line;
    return g_strcmp0(dwarf_diename(inner), dwarf_diename(outer)) == 0 && dwarf_decl_line(inner, &line) == 0 &&
           (unsigned)line == number_of(inner, DW_AT_call_line);
}

/* Leaves `place` as the outermost function, and appends those that were inlined into it. */
static void read_dwarf(Dwarf_Die *unit, Place *place, GArray *places)
{
    Dwarf_Line *line = dwarf_getsrc_die(unit, place->location.linked);
    int number;
    if (line && dwarf_lineno(line, &number) == 0) {
        place->file = dwarf_linesrc(line, NULL, NULL);
        place->line = number;
    }
    Dwarf_Files *files = NULL;
    dwarf_getsrcfiles(unit, &files, NULL);
    g_autoptr(GArray) functions = g_array_new(false, false, sizeof(Dwarf_Die));
    find_functions(unit, place->location.linked, 0, functions);
    for (unsigned i = 0; i < functions->len; i++) {
        Dwarf_Die *function = &g_array_index(functions, Dwarf_Die, i);
        const char *name = dwarf_diename(function);
        if (dwarf_tag(function) == DW_TAG_subprogram) {
            place->function = name ? name : place->function;
            break;
        }
        if (i + 1 < functions->len && is_split_off(function, function + 1))
            continue;
        Place inlined = { place->location, name, place->file, place->line, .is_inlined = true };
        if (!is_intrinsic(&inlined))
            g_array_append_val(places, inlined);
        place->file = dwarf_filesrc(files, number_of(function, DW_AT_call_file), NULL, NULL);
        place->line = number_of(function, DW_AT_call_line);
    }
}

void symbols_find_places(Location location, GArray *places)
{
    const Symbol *symbol = module_symbol(location);
    Place place = { .location = location, .function = symbol ? symbol->name : NULL };
    Dwarf_Die unit;

    modules_lock();
    Dwarf *dwarf = module_dwarf(location.module);
    if (dwarf && find_unit(dwarf, location.linked, &unit))
        read_dwarf(&unit, &place, places);
    modules_unlock();
    g_array_append_val(places, place);
}

void symbols_append_place(GString *text, const Place *place)
{
    g_autofree char *description = symbols_describe_location(place->location);
    if (place->file && place->function)
        append_printable(text, place->function);
    else if (description)
        g_string_append(text, description);
    else
        g_string_append_printf(text, "0x%" PRIx64, place->location.address);

    if (place->file) {
        const char *slash = strrchr(place->file, '/');
        append_printable(g_string_append(text, " at "), slash ? slash + 1 : place->file);
        g_string_append_printf(text, ":%u", place->line);
    } else if (module_symbol(place->location)) {
        append_printable(g_string_append(text, " ("), module_name(place->location.module));
        g_string_append_c(text, ')');
    }
}

void symbols_append_stack(GString *text, const char *indent, const uint64_t *addresses, unsigned count)
{
    g_autoptr(GArray) places = g_array_new(false, false, sizeof(Place));
    for (unsigned i = 0; i < count; i++)
        symbols_find_places(module_locate(addresses[i]), places);
    for (unsigned i = 0; i < places->len; i++) {
        g_string_append_printf(text, "%s%s ", indent, i == 0 ? "in" : "by");
        symbols_append_place(text, &g_array_index(places, Place, i));
        g_string_append_c(text, '\n');
    }
}
