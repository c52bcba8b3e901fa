#include "debug/symbols.h"

#include <dwarf.h>
#include <inttypes.h>
#include <libiberty/demangle.h>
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

/* These two need the modules' lock. */
static const char *keep_name(const char *name)
{
    static GStringChunk *names;

    if (!names)
        names = g_string_chunk_new(BUFSIZ);
    return g_string_chunk_insert_const(names, name);
}

/* C++ or Rust, without the parameters. NULL if the name is neither. */
static const char *demangle(const char *name)
{
    g_autofree char *readable = name ? cplus_demangle(name, DMGL_AUTO) : NULL;
    return readable ? keep_name(readable) : NULL;
}

const char *symbol_name(const Symbol *symbol)
{
    modules_lock();
    const char *readable = demangle(symbol->name);
    modules_unlock();
    return readable ? readable : symbol->name;
}

bool symbols_is_outline_atomic(Location location)
{
    static const char *const prefixes[] = { "__aarch64_cas", "__aarch64_swp", "__aarch64_ld" };
    const Symbol *symbol = module_symbol(location);

    for (size_t i = 0; symbol && i < G_N_ELEMENTS(prefixes); i++)
        if (g_str_has_prefix(symbol->name, prefixes[i]))
            return true;
    return false;
}

char *symbols_describe_location(Location location)
{
    if (!location.module)
        return NULL;
    const Symbol *symbol = module_symbol(location);
    GString *text = g_string_new("");
    append_printable(text, symbol ? symbol_name(symbol) : module_name(location.module));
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
    return place->file && (g_str_has_suffix(place->file, "/arm_acle.h") || g_str_has_suffix(place->file, "/tme.h"));
}

/* GCC may split a function, and then inline the one part into the other as if its first line had called it. */
static bool is_split_off(Dwarf_Die *inner, Dwarf_Die *outer)
{
    int line;
    return g_strcmp0(dwarf_diename(inner), dwarf_diename(outer)) == 0 && dwarf_decl_line(inner, &line) == 0 &&
           (unsigned)line == number_of(inner, DW_AT_call_line);
}

static Dwarf_Die declaration_of(Dwarf_Die die)
{
    Dwarf_Attribute link;

    for (unsigned i = 0; i < DEEPEST_SCOPE; i++)
        if ((!dwarf_attr(&die, DW_AT_abstract_origin, &link) && !dwarf_attr(&die, DW_AT_specification, &link)) ||
            !dwarf_formref_die(&link, &die))
            break;
    return die;
}

/* With its namespaces and classes. A function that is local to its file may have no mangled name to take them from. */
static const char *function_name(Dwarf_Die *function)
{
    Dwarf_Attribute attribute;
    const char *name = demangle(dwarf_formstring(dwarf_attr_integrate(function, DW_AT_linkage_name, &attribute)));

    if (name || !dwarf_diename(function))
        return name;
    g_autoptr(GString) text = g_string_new(dwarf_diename(function));
    g_autofree Dwarf_Die *scopes = NULL;
    Dwarf_Die declaration = declaration_of(*function);
    for (int i = 1, count = dwarf_getscopes_die(&declaration, &scopes); i < count; i++) {
        int tag = dwarf_tag(&scopes[i]);
        const char *scope = dwarf_diename(&scopes[i]);
        if (tag == DW_TAG_namespace && !scope)
            scope = "(anonymous namespace)";
        if (scope && (tag == DW_TAG_namespace || tag == DW_TAG_class_type || tag == DW_TAG_structure_type ||
                      tag == DW_TAG_union_type))
            g_string_prepend(g_string_prepend(text, "::"), scope);
    }
    return keep_name(text->str);
}

/* With split DWARF, the unit in the program has only the lines, and the rest is in a .dwo file. */
static Dwarf_Die full_unit(Dwarf_Die *unit)
{
    Dwarf_Die split = { 0 };
    uint8_t type;

    bool is_split = dwarf_cu_info(unit->cu, NULL, &type, NULL, &split, NULL, NULL, NULL) == 0 && type == DW_UT_skeleton;
    return is_split && split.cu ? split : *unit;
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
    Dwarf_Die whole = full_unit(unit);
    find_functions(&whole, place->location.linked, 0, functions);
    for (unsigned i = 0; i < functions->len; i++) {
        Dwarf_Die *function = &g_array_index(functions, Dwarf_Die, i);
        const char *name = function_name(function);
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
    Place place = { .location = location, .function = symbol ? symbol_name(symbol) : NULL };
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
