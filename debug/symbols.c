#include "debug/symbols.h"

#include "runtime/guest_memory.h"
#include "syscalls/host_maps.h"

#include <fcntl.h>
#include <gelf.h>
#include <glib.h>
#include <inttypes.h>
#include <unistd.h>

typedef struct Symbol {
    uint64_t start, size;
    const char *name;
} Symbol;

/* A file, read once and kept. Its addresses are those that it was linked for. */
typedef struct Module {
    char *name;
    GArray *segments; /* GElf_Phdr */
    GArray *symbols;  /* Sorted. */
    GStringChunk *names;
} Module;

static GMutex lock;
static GHashTable *modules; /* By device and inode. */
static char **map_lines;
static unsigned map_version;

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
        Symbol symbol = { entry.st_value, entry.st_size, g_string_chunk_insert(module->names, name) };
        g_array_append_val(module->symbols, symbol);
    }
}

static void read_elf(Module *module, Elf *elf)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(elf, i, &segment); i++)
        if (segment.p_type == PT_LOAD)
            g_array_append_val(module->segments, segment);
    GElf_Shdr header;
    for (Elf_Scn *section = elf_nextscn(elf, NULL); section; section = elf_nextscn(elf, section))
        if (gelf_getshdr(section, &header) && (header.sh_type == SHT_SYMTAB || header.sh_type == SHT_DYNSYM))
            read_symbols(module, elf, section, header.sh_link);
    g_array_sort(module->symbols, compare_symbols);
}

static Module *read_module(const char *path)
{
    Module *module = g_new(Module, 1);
    *module = (Module){ g_path_get_basename(path), g_array_new(false, false, sizeof(GElf_Phdr)),
                        g_array_new(false, false, sizeof(Symbol)), g_string_chunk_new(GUEST_PAGE_SIZE) };
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return module;
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ, NULL);
    if (elf)
        read_elf(module, elf);
    elf_end(elf);
    close(fd);
    return module;
}

static const Module *module_of(const HostMapping *mapping)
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

static bool find_mapping(uint64_t address, HostMapping *mapping)
{
    if (!map_lines || map_version != guest_memory_version()) {
        g_strfreev(map_lines);
        map_version = guest_memory_version();
        map_lines = host_file_lines(AT_FDCWD, "/proc/thread-self/maps");
    }
    for (char **line = map_lines; line && *line; line++)
        if (host_mapping_parse(*line, mapping) && mapping->start <= address && address < mapping->end)
            return mapping->name[0] == '/';
    return false;
}

static uint64_t linked_address(const Module *module, uint64_t file_offset)
{
    for (unsigned i = 0; i < module->segments->len; i++) {
        const GElf_Phdr *segment = &g_array_index(module->segments, GElf_Phdr, i);
        if (file_offset - segment->p_offset < segment->p_filesz)
            return segment->p_vaddr + file_offset - segment->p_offset;
    }
    return file_offset;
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

static char *describe(uint64_t address, bool with_module)
{
    g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&lock);
    (void)locker;
    HostMapping mapping;
    if (!guest_memory_is_mapped(address) || !find_mapping(address, &mapping))
        return NULL;
    const Module *module = module_of(&mapping);
    uint64_t linked = linked_address(module, mapping.offset + address - mapping.start);
    const Symbol *symbol = symbol_at(module, linked);
    if (!symbol)
        return g_strdup_printf("%s+%#" PRIx64, module->name, linked);

    GString *text = g_string_new(symbol->name);
    if (linked > symbol->start)
        g_string_append_printf(text, "+%#" PRIx64, linked - symbol->start);
    if (with_module)
        g_string_append_printf(text, " (%s)", module->name);
    return g_string_free(text, false);
}

char *symbols_describe(uint64_t address)
{
    return describe(address, false);
}

char *symbols_describe_fully(uint64_t address)
{
    return describe(address, true);
}
