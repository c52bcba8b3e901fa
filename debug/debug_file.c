#include "debug/debug_file.h"

#include "syscalls/calls/paths.h"

#include <elfutils/libdwelf.h>
#include <fcntl.h>
#include <glib.h>
#include <unistd.h>
#include <zlib.h>

#define DEBUG_FOLDER "/usr/lib/debug"

/* A file that is left from another build would give wrong lines. The checksum serves where there is no build id. */
typedef struct Build {
    const uint8_t *id;
    ssize_t id_size;
    GElf_Word checksum;
} Build;

Elf *open_elf(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return NULL;
    elf_version(EV_CURRENT);
    Elf *elf = elf_begin(fd, ELF_C_READ_MMAP, NULL);
    if (elf_kind(elf) != ELF_K_ELF || elf_cntl(elf, ELF_C_FDREAD) != 0) {
        elf_end(elf);
        elf = NULL;
    }
    close(fd);
    return elf;
}

static bool is_of_build(Elf *elf, const Build *build)
{
    const void *id;
    size_t size;

    if (build->id_size > 0)
        return dwelf_elf_gnu_build_id(elf, &id) == build->id_size && memcmp(id, build->id, build->id_size) == 0;
    const char *bytes = elf_rawfile(elf, &size);
    return bytes && crc32_z(0, (const Bytef *)bytes, size) == build->checksum;
}

/* Takes over `path`. */
static Elf *open_same_build(char *path, const Build *build)
{
    char buffer[PATH_MAX];
    Elf *elf = open_elf(path_in_sysroot(path, buffer));

    g_free(path);
    if (elf && !is_of_build(elf, build)) {
        elf_end(elf);
        return NULL;
    }
    return elf;
}

static Elf *open_by_id(const Build *build)
{
    if (build->id_size <= 0)
        return NULL;
    GString *path = g_string_new(DEBUG_FOLDER "/.build-id/");
    for (ssize_t i = 0; i < build->id_size; i++)
        g_string_append_printf(path, "%02x%s", build->id[i], i == 0 ? "/" : "");
    return open_same_build(g_string_free(g_string_append(path, ".debug"), false), build);
}

Elf *open_debug_file(Elf *elf, const char *path)
{
    Build build = { 0 };
    build.id_size = dwelf_elf_gnu_build_id(elf, (const void **)&build.id);
    const char *name = dwelf_elf_gnu_debuglink(elf, &build.checksum);
    g_autofree char *folder = g_path_get_dirname(path);
    const char *const places[][2] = { { folder, "" }, { folder, ".debug" }, { DEBUG_FOLDER, folder } };
    Elf *found = open_by_id(&build);

    for (size_t i = 0; name && !found && i < G_N_ELEMENTS(places); i++) {
        g_autofree char *place = g_build_filename(places[i][0], places[i][1], name, NULL);
        /* A link may have the name of the stripped file itself. */
        found = strcmp(place, path) == 0 ? NULL : open_same_build(g_steal_pointer(&place), &build);
    }
    return found;
}

Elf *open_shared_debug_file(Dwarf *dwarf, const char *path)
{
    const char *name;
    Build build = { 0 };

    build.id_size = dwelf_dwarf_gnu_debugaltlink(dwarf, &name, (const void **)&build.id);
    if (build.id_size <= 0)
        return NULL;
    g_autofree char *folder = g_path_get_dirname(path);
    Elf *found = open_same_build(g_canonicalize_filename(name, folder), &build);
    return found ? found : open_by_id(&build);
}
