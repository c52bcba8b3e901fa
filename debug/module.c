#include "debug/module.h"

#include "debug/debug_file.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "syscalls/calls/host_maps.h"

#include <fcntl.h>
#include <gelf.h>
#include <glib.h>

struct Module {
    char *path, *name;
    Elf *elf, *debug_elf; /* Either may be NULL. */
    GArray *segments;     /* GElf_Phdr */
    GArray *symbols;      /* Sorted. */

    bool has_looked_for_dwarf;
    Dwarf *dwarf;
    Dwarf_CFI *frames;
};

typedef struct FileMapping {
    HostMapping host;
    Module *module; /* NULL until it is needed. */
} FileMapping;

static GMutex lock;
static GHashTable *modules; /* By device and inode. */
static char **map_lines;
static GArray *file_mappings; /* FileMapping */
static unsigned map_version, map_generation;

void modules_lock(void)
{
    g_mutex_lock(&lock);
}

void modules_unlock(void)
{
    g_mutex_unlock(&lock);
}

static int compare_symbols(const void *first, const void *second)
{
    const Symbol *a = first, *b = second;
    if (a->start != b->start)
        return a->start < b->start ? -1 : 1;
    /* Among aliases the last is chosen: let it be the one that people write. */
    return (int)strspn(b->name, "_") - (int)strspn(a->name, "_");
}

static void read_symbols(Module *module, Elf *elf, Elf_Scn *section, size_t names_section)
{
    Elf_Data *data = elf_getdata(section, NULL);
    GElf_Sym entry;
    for (int i = 0; data && gelf_getsym(data, i, &entry); i++) {
        const char *name = elf_strptr(elf, names_section, entry.st_name);
        int type = GELF_ST_TYPE(entry.st_info);
        /* Those that start with a dollar only mark where code and data begin. */
        if (!name || !name[0] || name[0] == '$' || entry.st_shndx == SHN_UNDEF || entry.st_shndx == SHN_ABS ||
            type == STT_TLS || type == STT_SECTION)
            continue;
        Symbol symbol = { entry.st_value, entry.st_size, name };
        g_array_append_val(module->symbols, symbol);
    }
}

static void read_symbol_tables(Module *module, Elf *elf)
{
    GElf_Shdr header;
    for (Elf_Scn *section = elf_nextscn(elf, NULL); section; section = elf_nextscn(elf, section))
        if (gelf_getshdr(section, &header) && (header.sh_type == SHT_SYMTAB || header.sh_type == SHT_DYNSYM))
            read_symbols(module, elf, section, header.sh_link);
}

static Module *read_module(const char *path)
{
    Module *module = g_new(Module, 1);
    *module = (Module){ .path = g_strdup(path),
                        .name = g_path_get_basename(path),
                        .elf = open_elf(path),
                        .segments = g_array_new(false, false, sizeof(GElf_Phdr)),
                        .symbols = g_array_new(false, false, sizeof(Symbol)) };
    if (!module->elf)
        return module;
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(module->elf, i, &segment); i++)
        if (segment.p_type == PT_LOAD)
            g_array_append_val(module->segments, segment);

    module->debug_elf = open_debug_file(module->elf, path);
    module->frames = dwarf_getcfi_elf(module->elf);
    read_symbol_tables(module, module->elf);
    read_symbol_tables(module, module->debug_elf);
    g_array_sort(module->symbols, compare_symbols);
    return module;
}

static Module *module_of(const HostMapping *mapping)
{
    if (!modules)
        modules = g_hash_table_new(g_str_hash, g_str_equal);
    g_autofree char *key = g_strndup(mapping->file, mapping->file_length);
    Module *module = g_hash_table_lookup(modules, key);
    if (!module) {
        module = read_module(mapping->name);
        g_hash_table_insert(modules, g_steal_pointer(&key), module);
    }
    return module;
}

static void read_mappings(void)
{
    if (!file_mappings)
        file_mappings = g_array_new(false, false, sizeof(FileMapping));
    g_array_set_size(file_mappings, 0);
    g_strfreev(map_lines);
    map_version = guest_memory_version();
    map_generation = runtime_code_generation();
    map_lines = host_file_lines(AT_FDCWD, "/proc/thread-self/maps");
    FileMapping mapping = { 0 };
    for (char **line = map_lines; line && *line; line++)
        if (host_mapping_parse(*line, &mapping.host) && mapping.host.name[0] == '/' &&
            guest_memory_is_mapped(guest_address(mapping.host.start)))
            g_array_append_val(file_mappings, mapping);
}

/* The last that starts at or below the address, since a file's zeros follow it. Or NULL. */
static FileMapping *find_file_mapping(uint64_t address)
{
    for (unsigned i = file_mappings->len; i > 0; i--)
        if (g_array_index(file_mappings, FileMapping, i - 1).host.start <= address)
            return &g_array_index(file_mappings, FileMapping, i - 1);
    return NULL;
}

static Location locate_in(Module *module, const HostMapping *mapping, uint64_t address)
{
    uint64_t offset = mapping->offset + host_address(address) - mapping->start;
    for (unsigned i = 0; i < module->segments->len; i++) {
        const GElf_Phdr *segment = &g_array_index(module->segments, GElf_Phdr, i);
        if (offset - segment->p_offset < segment->p_memsz && mapping->offset >= guest_page_down(segment->p_offset))
            return (Location){ address, module, segment->p_vaddr + offset - segment->p_offset };
    }
    return (Location){ address, host_address(address) < mapping->end ? module : NULL, offset };
}

/* Code stays where it is until its generation ends, whatever else is mapped meanwhile. */
static bool is_known_code(uint64_t address)
{
    const FileMapping *mapping = find_file_mapping(host_address(address));
    return mapping && mapping->module && host_address(address) < mapping->host.end &&
           map_generation == runtime_code_generation();
}

static Location locate(uint64_t address, bool is_code)
{
    address = guest_address(address);
    Location location = { .address = address };

    if (!guest_memory_is_mapped(address))
        return location;
    modules_lock();
    if (!map_lines || (map_version != guest_memory_version() && !(is_code && is_known_code(address))))
        read_mappings();
    FileMapping *mapping = find_file_mapping(host_address(address));
    if (mapping) {
        if (!mapping->module)
            mapping->module = module_of(&mapping->host);
        location = locate_in(mapping->module, &mapping->host, address);
    }
    modules_unlock();
    return location;
}

Location module_locate(uint64_t address)
{
    return locate(address, false);
}

Location module_locate_code(uint64_t address)
{
    return guest_memory_is_writable(address) ? (Location){ .address = address } : locate(address, true);
}

const char *module_name(const Module *module)
{
    return module->name;
}

/* A label with no size, as in hand-written assembly, reaches to the next symbol. */
static const Symbol *symbol_at(const Module *module, uint64_t address)
{
    unsigned low = 0, high = module->symbols->len;
    while (low < high) {
        unsigned middle = (low + high) / 2;
        if (g_array_index(module->symbols, Symbol, middle).start <= address)
            low = middle + 1;
        else
            high = middle;
    }
    const Symbol *symbol = low ? &g_array_index(module->symbols, Symbol, low - 1) : NULL;
    return symbol && (!symbol->size || address - symbol->start < symbol->size) ? symbol : NULL;
}

const Symbol *module_symbol(Location location)
{
    return location.module ? symbol_at(location.module, location.linked) : NULL;
}

Dwarf *module_dwarf(Module *module)
{
    if (!module || !module->elf)
        return NULL;
    if (module->has_looked_for_dwarf)
        return module->dwarf;
    module->has_looked_for_dwarf = true;
    module->dwarf = dwarf_begin_elf(module->debug_elf ? module->debug_elf : module->elf, DWARF_C_READ, NULL);

    /* Left to itself, libdw would keep a descriptor for the part that dwz has moved out. */
    Elf *shared_part = module->dwarf ? open_shared_debug_file(module->dwarf, module->path) : NULL;
    if (shared_part)
        dwarf_setalt(module->dwarf, dwarf_begin_elf(shared_part, DWARF_C_READ, NULL));
    return module->dwarf;
}

Dwarf_Frame *module_frame(Location location)
{
    Dwarf_Frame *frame;
    if (location.module &&
        (dwarf_cfi_addrframe(location.module->frames, location.linked, &frame) == 0 ||
         dwarf_cfi_addrframe(dwarf_getcfi(module_dwarf(location.module)), location.linked, &frame) == 0))
        return frame;
    return NULL;
}
