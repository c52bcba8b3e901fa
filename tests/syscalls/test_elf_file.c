#include "runtime/memory/guest_memory.h"
#include "syscalls/loader/elf_file.h"

#include <criterion/criterion.h>
#include <glib.h>
#include <unistd.h>

typedef struct Sample {
    Elf64_Ehdr header;
    Elf64_Phdr load, loader;
    char loader_name[8];
    char data[8];
} Sample;

static const Sample good = {
    .header = { .e_ident = { ELFMAG0, ELFMAG1, ELFMAG2, ELFMAG3, ELFCLASS64, ELFDATA2LSB, EV_CURRENT },
                .e_type = ET_DYN,
                .e_machine = EM_AARCH64,
                .e_phoff = offsetof(Sample, load),
                .e_phentsize = sizeof(Elf64_Phdr),
                .e_phnum = 2 },
    .load = { .p_type = PT_LOAD,
              .p_flags = PF_R,
              .p_filesz = offsetof(Sample, data),
              .p_memsz = 9000,
              .p_align = 1 << 21 },
    .loader = { .p_type = PT_INTERP, .p_offset = offsetof(Sample, loader_name), .p_filesz = sizeof good.loader_name },
    .loader_name = "/loader",
    .data = "not bss",
};

static ElfFile elf;

static ElfVerdict read_sample(const Sample *sample, size_t size)
{
    static int fd;
    if (!fd)
        fd = memfd_create("sample", 0);
    if (ftruncate(fd, 0) != 0 || pwrite(fd, sample, size, 0) != (ssize_t)size)
        cr_assert_fail("the sample cannot be written");
    return elf_file_read(&elf, fd);
}

Test(elf_file, is_mapped_aligned_with_zeros_after_its_data)
{
    ElfImage image;
    cr_assert_eq(read_sample(&good, sizeof good), ELF_USABLE);
    cr_expect_str_eq(elf.loader, "/loader");
    cr_assert_eq(elf_file_map(&elf, 0, &image), 0);
    const Sample *mapped = guest_pointer(image.bias);
    cr_expect_eq(image.bias % good.load.p_align, 0);
    cr_expect_eq(image.headers, (uintptr_t)&mapped->load);
    cr_expect_str_eq(mapped->loader_name, "/loader");
    cr_expect_str_eq(mapped->data, "");
    cr_expect(guest_memory_has(image.bias, good.load.p_memsz, PROT_READ));
    cr_expect(!guest_memory_is_writable(image.bias) && !guest_memory_is_mapped(image.end));
}

Test(elf_file, is_refused_wherever_it_is_cut)
{
    for (size_t size = 0; size < offsetof(Sample, data); size++)
        cr_expect_neq(read_sample(&good, size), ELF_USABLE, "at %zu bytes", size);
}

#define CHECK_BROKEN(field, value)                                             \
    do {                                                                       \
        Sample sample = good;                                                  \
        sample.field = (value);                                                \
        cr_expect_eq(read_sample(&sample, sizeof sample), ELF_BROKEN, #field); \
    } while (0)

Test(elf_file, is_refused_if_its_headers_are_impossible)
{
    CHECK_BROKEN(header.e_type, ET_REL);
    CHECK_BROKEN(header.e_phnum, 0);
    CHECK_BROKEN(header.e_phnum, UINT16_MAX);
    CHECK_BROKEN(header.e_phentsize, 1);
    CHECK_BROKEN(header.e_phoff, UINT64_MAX);
    CHECK_BROKEN(load.p_type, PT_NOTE);
    CHECK_BROKEN(load.p_memsz, 1);
    CHECK_BROKEN(load.p_memsz, UINT64_MAX);
    CHECK_BROKEN(load.p_vaddr, 1);
    CHECK_BROKEN(load.p_vaddr, -UINT64_C(4096));
    CHECK_BROKEN(load.p_offset, -UINT64_C(4096));
    CHECK_BROKEN(loader.p_filesz, 3);
    CHECK_BROKEN(loader.p_filesz, UINT64_MAX);
    CHECK_BROKEN(loader.p_offset, UINT64_MAX);
}
