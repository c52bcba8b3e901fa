#include "debug/core_file.h"

#include "frontend/sve/length.h"
#include "syscalls/process/process.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    NOTE_ALIGNMENT = 4
};

/* Anything larger is a reservation, such as a sanitizer's shadow, which would take hours to read. */
static const uint64_t LARGEST_MAPPING = UINT64_C(16) << 30;

/* arm64's struct elf_prstatus. */
typedef struct ThreadStatus {
    int32_t signal, code, error;
    int16_t current_signal;
    uint64_t pending, blocked;
    int32_t pid, parent, group, session;
    uint64_t times[8];
    uint64_t x[IR_CLASS_VARIABLES], pc, pstate;
    int32_t has_floating_point;
} ThreadStatus;
_Static_assert(sizeof(ThreadStatus) == 392, "the kernel's layout");

typedef struct SimdStatus {
    IrVector v[IR_CLASS_VARIABLES];
    uint32_t fpsr, fpcr, reserved[2];
} SimdStatus;

static void append_note(GByteArray *notes, uint32_t type, const void *contents, size_t size)
{
    static const char owners[2][2 * NOTE_ALIGNMENT] = { "CORE", "LINUX" };
    const char *owner = owners[type == NT_ARM_SVE];
    Elf64_Nhdr header = { .n_namesz = strlen(owner) + 1, .n_descsz = size, .n_type = type };
    g_byte_array_append(notes, (const uint8_t *)&header, sizeof header);
    g_byte_array_append(notes, (const uint8_t *)owner, sizeof *owners);
    g_byte_array_append(notes, contents, size);
}

/* A struct user_sve_header, an image of the registers, and then FPSR and FPCR, each padded to 16 bytes. */
static void append_sve_note(GByteArray *notes, const CpuState *cpu)
{
    enum {
        HAS_IMAGE = 1
    };
    const uint32_t controls[4] = { cpu_fpsr(cpu), cpu->fpcr };
    struct {
        uint32_t size, most_size;
        uint16_t vector_bytes, most_vector_bytes, flags, reserved;
    } header = { .flags = HAS_IMAGE };
    unsigned segments = cpu_segments(cpu), most = cpu_grant_segments(cpu->model, SVE_MOST_SEGMENTS);

    header.size = sizeof header + ((segments * SVE_IMAGE_BYTES + 15) & -16U) + sizeof controls;
    header.most_size = sizeof header + ((most * SVE_IMAGE_BYTES + 15) & -16U) + sizeof controls;
    header.vector_bytes = segments * IR_VECTOR_BYTES;
    header.most_vector_bytes = most * IR_VECTOR_BYTES;
    g_autofree uint8_t *note = g_malloc0(header.size);
    memcpy(note, &header, sizeof header);
    cpu_read_sve_image(cpu, note + sizeof header);
    memcpy(note + header.size - sizeof controls, controls, sizeof controls);
    append_note(notes, NT_ARM_SVE, note, header.size);
}

static GByteArray *make_notes(const FatalSignal *fatal)
{
    const IrRegisters *registers = &fatal->cpu->core.registers;
    ThreadStatus status = { .signal = fatal->info->si_signo,
                            .current_signal = (int16_t)fatal->info->si_signo,
                            .pid = gettid(),
                            .parent = getppid(),
                            .pc = registers->pc,
                            .pstate = pstate_join(&fatal->cpu->core.registers.flags, fatal->cpu->controls),
                            .has_floating_point = true };
    SimdStatus simd = { .fpsr = cpu_fpsr(fatal->cpu), .fpcr = fatal->cpu->fpcr };
    memcpy(status.x, registers->integer, sizeof status.x);
    memcpy(simd.v, registers->vector, sizeof simd.v);

    GByteArray *notes = g_byte_array_new();
    append_note(notes, NT_PRSTATUS, &status, sizeof status);
    append_note(notes, NT_SIGINFO, fatal->info, sizeof *fatal->info);
    append_note(notes, NT_AUXV, guest_program.auxv, guest_program.auxv_size);
    append_note(notes, NT_FPREGSET, &simd, sizeof simd);
    if (cpu_announces(fatal->cpu->model, FEATURE_SVE))
        append_sve_note(notes, fatal->cpu);
    return notes;
}

/* The notes, then each mapping, with their places in the file. */
static GArray *plan_segments(size_t notes_size)
{
    GArray *segments = g_array_new(false, false, sizeof(Elf64_Phdr));
    Elf64_Phdr segment = { .p_type = PT_NOTE, .p_filesz = notes_size, .p_align = NOTE_ALIGNMENT };
    g_array_append_val(segments, segment);
    for (GuestMapping m = { 0 }; segments->len < PN_XNUM - 1 && guest_memory_next(m.end, &m);) {
        uint64_t size = m.end - m.start;
        segment = (Elf64_Phdr){ .p_type = PT_LOAD,
                                .p_flags = (m.flags & PROT_READ ? PF_R : 0) | (m.flags & PROT_WRITE ? PF_W : 0) |
                                           (m.flags & PROT_EXEC ? PF_X : 0),
                                .p_vaddr = m.start,
                                .p_filesz = m.flags & MAPPING_PROTECTION && size <= LARGEST_MAPPING ? size : 0,
                                .p_memsz = size,
                                .p_align = HOST_PAGE_SIZE };
        g_array_append_val(segments, segment);
    }
    uint64_t offset = sizeof(Elf64_Ehdr) + segments->len * sizeof segment;
    for (unsigned i = 0; i < segments->len; i++) {
        g_array_index(segments, Elf64_Phdr, i).p_offset = offset;
        offset = guest_page_up(offset + g_array_index(segments, Elf64_Phdr, i).p_filesz);
    }
    return segments;
}

static bool write_at(int fd, const void *bytes, size_t size, uint64_t offset)
{
    errno = ENOSPC;
    return pwrite(fd, bytes, size, (off_t)offset) == (ssize_t)size;
}

/* Pages of zeros become holes. */
static bool write_memory(int fd, const Elf64_Phdr *segment, uint64_t limit)
{
    static const uint8_t zeros[HOST_PAGE_SIZE];
    uint8_t page[HOST_PAGE_SIZE];
    for (uint64_t done = 0; done < segment->p_filesz && segment->p_offset + done < limit; done += sizeof page)
        if (guest_read(page, segment->p_vaddr + done, sizeof page) && memcmp(page, zeros, sizeof page) != 0 &&
            !write_at(fd, page, sizeof page, segment->p_offset + done))
            return false;
    return true;
}

static bool write_contents(int fd, const FatalSignal *fatal, uint64_t limit)
{
    g_autoptr(GByteArray) notes = make_notes(fatal);
    g_autoptr(GArray) planned = plan_segments(notes->len);
    const Elf64_Phdr *segments = &g_array_index(planned, Elf64_Phdr, 0), *last = &segments[planned->len - 1];
    const Elf64_Ehdr header = { .e_ident = { ELFMAG0, ELFMAG1, ELFMAG2, ELFMAG3, ELFCLASS64, ELFDATA2LSB, EV_CURRENT },
                                .e_type = ET_CORE,
                                .e_machine = EM_AARCH64,
                                .e_version = EV_CURRENT,
                                .e_phoff = sizeof header,
                                .e_ehsize = sizeof header,
                                .e_phentsize = sizeof *segments,
                                .e_phnum = planned->len };
    bool is_written = write_at(fd, &header, sizeof header, 0) &&
                      write_at(fd, segments, planned->len * sizeof *segments, header.e_phoff) &&
                      write_at(fd, notes->data, notes->len, segments[0].p_offset);
    for (const Elf64_Phdr *segment = segments + 1; is_written && segment <= last; segment++)
        is_written = write_memory(fd, segment, limit);
    return is_written && ftruncate(fd, (off_t)MIN(limit, last->p_offset + last->p_filesz)) == 0;
}

char *core_file_write(const FatalSignal *fatal)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_CORE, &limit) != 0 || limit.rlim_cur < HOST_PAGE_SIZE || prctl(PR_GET_DUMPABLE) != 1)
        return NULL;
    g_autofree char *program = g_path_get_basename(guest_program.path);
    g_autofree char *name = g_strdup_printf("tmemu_%.200s_%d.core", program, getpid());
    int fd = open(name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    char *outcome = fd >= 0 && write_contents(fd, fatal, limit.rlim_cur)
                        ? g_strdup_printf("tmemu: wrote %s\n", name)
                        : g_strdup_printf("tmemu: %s cannot be written: %s\n", name, strerror(errno));
    if (fd >= 0)
        close(fd);
    return outcome;
}
