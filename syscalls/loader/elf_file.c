#include "syscalls/loader/elf_file.h"

#include "runtime/memory/guest_memory.h"

#include <errno.h>
#include <glib.h>
#include <sys/stat.h>
#include <unistd.h>

static const uint64_t ADDRESS_LIMIT = UINT64_C(1) << 48; /* The widest layout's. */
static const uint64_t MOST_ALIGNMENT = UINT64_C(1) << 30;

static const char truncated[] = "is truncated; copy or build it again";
static const char malformed[] = "has malformed program headers; link it again";
static const char small_pages[] = "is linked for smaller pages than -p gives; link it with -z max-page-size=65536";

static bool read_exactly(int fd, void *to, size_t size, uint64_t offset)
{
    return offset <= INT64_MAX && pread(fd, to, size, (off_t)offset) == (ssize_t)size;
}

static const char *foreign_problem(const Elf64_Ehdr *header, ssize_t size)
{
    static const char marked_script[] = "\xef\xbb\xbf#!";

    if (size == 0)
        return "is empty; copy or build it again";
    if (size >= (ssize_t)sizeof marked_script && memcmp(header->e_ident, marked_script, sizeof marked_script - 1) == 0)
        return "has a byte-order mark before its #! line; save it without one";
    if (size < SELFMAG || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return "is not an ELF program; name an AArch64 Linux executable";
    if (size < (ssize_t)sizeof(Elf32_Ehdr))
        return truncated;
    if (header->e_ident[EI_CLASS] != ELFCLASS64)
        return "is a 32-bit program; build it for 64-bit AArch64";
    if (header->e_ident[EI_DATA] != ELFDATA2LSB)
        return "is a big-endian program; build it for little-endian AArch64";
    if (header->e_machine == EM_X86_64)
        return "is an x86-64 program; run it without tmemu, or build it with aarch64-linux-gnu-gcc";
    if (header->e_machine != EM_AARCH64)
        return "is a program for another processor; build it with aarch64-linux-gnu-gcc";
    return NULL;
}

static const char *add_loadable(ElfFile *elf, const Elf64_Phdr *segment, uint64_t file_size)
{
    if (segment->p_filesz > segment->p_memsz)
        return malformed;
    if (segment->p_vaddr >= ADDRESS_LIMIT || segment->p_memsz >= ADDRESS_LIMIT - segment->p_vaddr)
        return "needs addresses beyond 48 bits; link it lower";
    if (segment->p_filesz && (segment->p_offset > file_size || segment->p_filesz > file_size - segment->p_offset))
        return truncated;
    if (segment->p_filesz && (segment->p_vaddr - segment->p_offset) % HOST_PAGE_SIZE)
        return "has a segment that is not aligned to 4 KiB pages; link it again";
    if (segment->p_filesz && (segment->p_vaddr - segment->p_offset) % guest_layout.page_size)
        return small_pages;
    /* Linux would map one over the other, and the program would crash. */
    if (guest_has_large_pages() && segment->p_memsz && segment->p_align < guest_layout.page_size &&
        guest_page_down(segment->p_vaddr) < elf->end)
        return small_pages;
    if (segment->p_memsz == 0)
        return NULL;
    elf->start = MIN(elf->start, guest_page_down(segment->p_vaddr));
    elf->end = MAX(elf->end, guest_page_up(segment->p_vaddr + segment->p_memsz));
    if (__builtin_popcountll(segment->p_align) == 1 && segment->p_align <= MOST_ALIGNMENT)
        elf->alignment = MAX(elf->alignment, segment->p_align);
    return NULL;
}

static const char *read_loader(ElfFile *elf, const Elf64_Phdr *segment)
{
    if (segment->p_filesz < 2 || segment->p_filesz > sizeof elf->loader)
        return malformed;
    if (!read_exactly(elf->fd, elf->loader, segment->p_filesz, segment->p_offset))
        return truncated;
    return elf->loader[0] && !elf->loader[segment->p_filesz - 1] ? NULL : malformed;
}

static const char *read_segments(ElfFile *elf)
{
    const Elf64_Ehdr *header = &elf->header;
    if (header->e_type != ET_EXEC && header->e_type != ET_DYN)
        return "is not an executable but an object or core file; link it first";
    if (header->e_phentsize != sizeof(Elf64_Phdr) || header->e_phnum == 0)
        return malformed;
    if (header->e_phnum > ELF_MOST_SEGMENTS)
        return "has more than 64 KiB of program headers, which is Linux's limit; link it with fewer segments";
    struct stat status;
    if (fstat(elf->fd, &status) != 0 ||
        !read_exactly(elf->fd, elf->segments, header->e_phnum * sizeof(Elf64_Phdr), header->e_phoff))
        return truncated;

    const char *problem = NULL;
    for (const Elf64_Phdr *segment = elf->segments; !problem && segment < elf->segments + header->e_phnum; segment++) {
        if (segment->p_type == PT_LOAD)
            problem = add_loadable(elf, segment, status.st_size);
        else if (segment->p_type == PT_INTERP && !elf->loader[0])
            problem = read_loader(elf, segment);
        else if (segment->p_type == PT_GNU_STACK)
            elf->wants_executable_stack = segment->p_flags & PF_X;
    }
    return problem || elf->end ? problem : malformed;
}

ElfVerdict elf_file_read(ElfFile *elf, int fd)
{
    elf->fd = fd;
    elf->loader[0] = 0;
    elf->start = UINT64_MAX;
    elf->end = 0;
    elf->alignment = guest_layout.page_size;
    elf->wants_executable_stack = false;
    ssize_t size = pread(fd, &elf->header, sizeof elf->header, 0);
    elf->problem = foreign_problem(&elf->header, size);
    if (elf->problem)
        return ELF_NOT_OURS;
    elf->problem = size < (ssize_t)sizeof elf->header ? truncated : read_segments(elf);
    return elf->problem ? ELF_BROKEN : ELF_USABLE;
}

/* Claims the whole span of a position-independent file, so that its segments keep their distances. Returns its start.
 */
static int64_t reserve(const ElfFile *elf, uint64_t hint)
{
    const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    uint64_t size = elf->end - elf->start;
    uint64_t slack = elf->alignment - guest_layout.page_size;
    int64_t area = guest_memory_map(hint, size + slack, PROT_NONE, flags, -1, 0);
    if (area < 0)
        return area;
    uint64_t before = (elf->start - area) & (elf->alignment - 1);
    if (before)
        guest_memory_unmap(area, before);
    if (slack > before)
        guest_memory_unmap(area + before + size, slack - before);
    return area + (int64_t)before;
}

/* Goes over a reservation or an earlier segment. Where there is none, it gives -EEXIST if tmemu is in the way. */
static int64_t map_fixed(uint64_t start, uint64_t end, int protection, int fd, uint64_t offset)
{
    GuestMapping next;
    bool is_free = !guest_memory_next(start, &next) || next.start >= end;
    int flags = MAP_PRIVATE | (is_free ? MAP_FIXED_NOREPLACE : MAP_FIXED) | (fd < 0 ? MAP_ANONYMOUS : 0);

    return guest_memory_map(start, end - start, protection, flags, fd, offset);
}

/* The file may end inside the page. */
static bool clear_rest_of_page(uint64_t address)
{
    uint64_t tail = host_page_up(address);

    memset(guest_pointer(address), 0, tail - address);
    return tail == guest_page_up(address) || guest_memory_add_tail(tail);
}

static int64_t map_segment(int fd, const Elf64_Phdr *segment, uint64_t address)
{
    int protection = (segment->p_flags & PF_R ? PROT_READ : 0) | (segment->p_flags & PF_W ? PROT_WRITE : 0) |
                     (segment->p_flags & PF_X ? PROT_EXEC : 0);
    uint64_t start = guest_page_down(address), data_end = address + segment->p_filesz;
    uint64_t file_end = segment->p_filesz ? guest_page_up(data_end) : start;
    uint64_t end = guest_page_up(address + segment->p_memsz);
    int64_t result = 0;
    if (file_end > start) {
        bool has_tail = segment->p_memsz > segment->p_filesz && data_end < file_end;
        result = map_fixed(start, file_end, has_tail ? protection | PROT_WRITE : protection, fd,
                           guest_page_down(segment->p_offset));
        if (result >= 0 && has_tail && !clear_rest_of_page(data_end))
            result = -ENOMEM;
        if (result >= 0 && has_tail && !(protection & PROT_WRITE))
            result = guest_memory_protect(start, file_end - start, protection);
    }
    if (result >= 0 && end > file_end)
        result = map_fixed(file_end, end, protection, -1, 0);
    return MIN(result, 0);
}

static void note_segment(ElfImage *image, const Elf64_Phdr *segment, uint64_t headers_offset)
{
    uint64_t start = image->bias + segment->p_vaddr, end = start + segment->p_filesz;
    if (headers_offset >= segment->p_offset && headers_offset - segment->p_offset < segment->p_filesz)
        image->headers = start + headers_offset - segment->p_offset;
    if (segment->p_flags & PF_X) {
        image->code_start = MIN(image->code_start, start);
        image->code_end = MAX(image->code_end, end);
    }
    image->data_start = MAX(image->data_start, start);
    image->data_end = MAX(image->data_end, end);
}

int64_t elf_file_map(const ElfFile *elf, uint64_t hint, ElfImage *image)
{
    int64_t start = elf->header.e_type == ET_EXEC ? (int64_t)elf->start : reserve(elf, hint);
    if (start < 0)
        return start;
    uint64_t bias = start - elf->start;
    *image = (ElfImage){
        .bias = bias, .entry = bias + elf->header.e_entry, .end = bias + elf->end, .code_start = UINT64_MAX
    };
    for (const Elf64_Phdr *segment = elf->segments; segment < elf->segments + elf->header.e_phnum; segment++) {
        if (segment->p_type != PT_LOAD || segment->p_memsz == 0)
            continue;
        int64_t error = map_segment(elf->fd, segment, bias + segment->p_vaddr);
        if (error)
            return error;
        note_segment(image, segment, elf->header.e_phoff);
    }
    return 0;
}
