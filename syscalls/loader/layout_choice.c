#include "syscalls/loader/layout_choice.h"

#include "runtime/runtime.h"
#include "syscalls/calls/large_pages.h"
#include "syscalls/calls/robust_lists.h"

#include <sys/auxv.h>

enum {
    /* ThreadSanitizer takes 39, 42 or 48 bits, but before LLVM 15 it misreports addresses with 42. */
    THREAD_SANITIZER_BITS = 39,
    GO_RACE_BITS = 48,
    MOST_NOTE_BYTES = 256,
    MOST_DYNAMIC_ENTRIES = 256,
};

#define FOR_EACH_SEGMENT(segment, elf, type)                                                               \
    for (const Elf64_Phdr *segment = (elf)->segments; (segment) < (elf)->segments + (elf)->header.e_phnum; \
         (segment)++)                                                                                      \
        if ((segment)->p_type == (type))

/* Returns how many bytes of the segment's start it has read. */
static size_t read_start(const ElfFile *elf, const Elf64_Phdr *segment, void *to, size_t size)
{
    ssize_t done = pread(elf->fd, to, MIN(size, segment->p_filesz), (off_t)segment->p_offset);
    return MAX(done, 0);
}

static bool is_go(const ElfFile *elf)
{
    static const char build_id_note[] = "\4\0\0\0Go\0"; /* Its type and its name. */
    char notes[MOST_NOTE_BYTES];

    FOR_EACH_SEGMENT (segment, elf, PT_NOTE)
        if (memmem(notes, read_start(elf, segment, notes, sizeof notes), build_id_note, sizeof build_id_note))
            return true;
    return false;
}

/* The race detector is C code, which Go's own linker adds only to a dynamic program. */
static bool may_have_c_code(const ElfFile *elf)
{
    FOR_EACH_SEGMENT (segment, elf, PT_TLS)
        return true;
    return elf->loader[0];
}

/* Every sanitizer starts from .preinit_array, and next to nothing else does. */
static bool has_preinit_array(const ElfFile *elf)
{
    Elf64_Dyn entries[MOST_DYNAMIC_ENTRIES];

    FOR_EACH_SEGMENT (segment, elf, PT_DYNAMIC)
        for (size_t i = read_start(elf, segment, entries, sizeof entries) / sizeof *entries; i-- > 0;)
            if (entries[i].d_tag == DT_PREINIT_ARRAY)
                return true;
    return false;
}

static bool segment_has_text(const ElfFile *elf, const Elf64_Phdr *segment, const char *text)
{
    size_t skipped = segment->p_offset % HOST_PAGE_SIZE, size = skipped + segment->p_filesz;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, elf->fd, (off_t)(segment->p_offset - skipped));

    if (bytes == MAP_FAILED)
        return false;
    bool is_there = memmem(bytes, size, text, strlen(text));
    munmap(bytes, size);
    return is_there;
}

/* This reads much of the file, so try the cheap tests first. */
static bool has_text(const ElfFile *elf, const char *text)
{
    FOR_EACH_SEGMENT (segment, elf, PT_LOAD)
        if (!(segment->p_flags & PF_W) && segment_has_text(elf, segment, text))
            return true;
    return false;
}

/* ThreadSanitizer's library holds this complaint. Go's race detector is the same library. */
static const char complaint[] = "ThreadSanitizer: unsupported VMA range";

static bool uses_go_race_detector(const ElfFile *elf)
{
    return may_have_c_code(elf) && is_go(elf) && has_text(elf, complaint);
}

static bool uses_thread_sanitizer(const ElfFile *elf)
{
    const char *preloaded = g_environ_getenv(linux_options->environment, "LD_PRELOAD");

    if (preloaded && (strstr(preloaded, "libtsan") || strstr(preloaded, "libclang_rt.tsan")))
        return true;
    return has_preinit_array(elf) && (has_text(elf, "__tsan_init") || has_text(elf, complaint));
}

/* The host's vDSO moves about exactly if addresses are to be random. */
static void lay_out(unsigned address_bits)
{
    guest_layout_init(address_bits, linux_options->page_size ? linux_options->page_size : HOST_PAGE_SIZE,
                      getauxval(AT_SYSINFO_EHDR));
}

void layout_begin(void)
{
    lay_out(linux_options->address_bits ? linux_options->address_bits : HOST_ADDRESS_BITS);
}

void layout_finish(const Executable *program)
{
    if (!linux_options->address_bits && uses_go_race_detector(&program->elf))
        lay_out(GO_RACE_BITS);
    else if (!linux_options->address_bits && uses_thread_sanitizer(&program->elf))
        lay_out(THREAD_SANITIZER_BITS);
    else if (guest_layout.fold_bit && uses_thread_sanitizer(&program->elf))
        linux_refuse(EXIT_CANNOT_RUN,
                     "%s uses ThreadSanitizer, which with 48 address bits claims more room than the host has; "
                     "leave --va-bits out, or give it 39 or 42",
                     program->path);

    if (guest_layout.fold_bit) {
        TranslatorConfig config = *runtime_config();
        config.folds_addresses = true;
        runtime_reconfigure(&config);
        robust_lists_register();
    }
    if (guest_has_large_pages())
        large_pages_register();
}
