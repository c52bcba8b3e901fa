/*
 * The input is a file to execute. It must be refused with a remedy, or else be mapped within the span that it
 * claims.
 */
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "syscalls/loader/elf_file.h"
#include "tests/fuzz/fuzz.h"

#include <unistd.h>

static int fd;

int LLVMFuzzerInitialize(G_GNUC_UNUSED int *argc, G_GNUC_UNUSED char ***argv)
{
    fd = memfd_create("input", 0);
    g_assert_true(runtime_init(&(RuntimeOptions){ 0 }));
    return 0;
}

static void check_span(const ElfFile *elf, const ElfImage *image)
{
    uint64_t start = image->bias + elf->start;
    GuestMapping mapping;

    g_assert_cmphex(image->bias % elf->alignment, ==, 0);
    for (const Elf64_Phdr *segment = elf->segments; segment < elf->segments + elf->header.e_phnum; segment++)
        g_assert_true(segment->p_type != PT_LOAD ||
                      guest_memory_has(image->bias + segment->p_vaddr, segment->p_memsz, 0));
    g_assert_true(guest_memory_next(0, &mapping) && mapping.start == start);
    g_assert_false(guest_memory_next(image->end, &mapping));
    g_assert_true(!image->headers || guest_memory_is_mapped(image->headers));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static ElfFile elf;
    ElfImage image;

    g_assert_true(pwrite(fd, data, size, 0) == (ssize_t)size && ftruncate(fd, size) == 0);
    if (elf_file_read(&elf, fd) != ELF_USABLE) {
        g_assert_nonnull(strstr(elf.problem, "; "));
        return 0;
    }
    g_assert_nonnull(memchr(elf.loader, 0, sizeof elf.loader));
    if (elf_file_map(&elf, 0, &image) == 0)
        check_span(&elf, &image);
    for (GuestMapping mapping; guest_memory_next(0, &mapping);)
        g_assert_cmpint(guest_memory_unmap(mapping.start, mapping.end - mapping.start), ==, 0);
    return 0;
}
