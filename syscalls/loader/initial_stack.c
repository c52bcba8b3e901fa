#include "syscalls/loader/initial_stack.h"

#include "runtime/cpu/devices.h"
#include "runtime/runtime.h"
#include "syscalls/loader/cpu_info.h"
#include "syscalls/process/process.h"

#include <errno.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <unistd.h>

enum {
    STACK_ALIGNMENT = 16,
    RANDOM_BYTES = 16,
    LEAST_FREE_STACK = 128 << 10,
    GUARD_SIZE = 1 << 20,
    CLOCK_TICKS = 100,
};

static const uint64_t LARGEST_STACK = UINT64_C(1) << 40;

static uint64_t usable_size;
static int protection;

static bool make_usable(uint64_t size)
{
    size = guest_page_up(MIN(size, guest_program.stack_top - guest_program.stack_floor - GUARD_SIZE));
    if (size > usable_size && guest_memory_protect(guest_program.stack_top - size, size - usable_size, protection) != 0)
        return false;
    usable_size = MAX(usable_size, size);
    return true;
}

bool stack_has_no_page(uint64_t address)
{
    GuestMapping mapping;

    return address >= guest_program.stack_floor && address < guest_program.stack_top - usable_size &&
           guest_memory_next(address, &mapping) && !(mapping.flags & MAPPING_PROTECTION);
}

void stack_grow_to(uint64_t size)
{
    process_lock();
    make_usable(size);
    process_unlock();
}

static int64_t reserve(uint64_t size)
{
    return guest_memory_map(guest_layout.stack_top - size, size, PROT_NONE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
}

static int64_t map_stack(uint64_t contents_size)
{
    struct rlimit limit;
    getrlimit(RLIMIT_STACK, &limit);
    uint64_t size = linux_options->stack_size         ? linux_options->stack_size
                    : limit.rlim_cur <= LARGEST_STACK ? limit.rlim_cur
                                                      : STACK_GROWTH_ROOM;
    if (size > LARGEST_STACK)
        return -ENOMEM;
    size = guest_page_up(MAX(size, contents_size + LEAST_FREE_STACK));

    uint64_t reserved = MAX(size, STACK_GROWTH_ROOM) + GUARD_SIZE;
    int64_t floor = reserve(reserved);
    if (floor < 0) {
        reserved = size + GUARD_SIZE; /* The address space is limited. */
        floor = reserve(reserved);
    }
    if (floor < 0)
        return floor;
    guest_program.stack_floor = floor;
    guest_program.stack_top = floor + reserved;
    return make_usable(size) ? 0 : -ENOMEM;
}

static uint64_t push(uint64_t *sp, const void *bytes, size_t size)
{
    *sp -= size;
    memcpy(guest_pointer(*sp), bytes, size);
    return *sp;
}

static uint64_t push_text(uint64_t *sp, const char *text)
{
    return push(sp, text, strlen(text) + 1);
}

static uint64_t size_of_texts(char **texts)
{
    uint64_t size = 0;
    for (; *texts; texts++)
        size += strlen(*texts) + 1;
    return size;
}

/* Copies the texts to `address`, and their new addresses, with a null pointer after them, to `pointers`. */
static uint64_t *place_texts(uint64_t *pointers, char **texts, uint64_t address)
{
    for (; *texts; texts++) {
        char *to = guest_pointer(address);
        *pointers++ = address;
        address += stpcpy(to, *texts) + 1 - to;
    }
    *pointers = 0;
    return pointers + 1;
}

static uint64_t push_random_bytes(uint64_t *sp)
{
    uint32_t words[RANDOM_BYTES / sizeof(uint32_t)];
    if (linux_options->is_seeded) {
        devices_seed_random(linux_options->seed);
        g_autoptr(GRand) generator = g_rand_new_with_seed(linux_options->seed ^ linux_options->seed >> 32);
        for (size_t i = 0; i < G_N_ELEMENTS(words); i++)
            words[i] = g_rand_int(generator);
    } else if (getrandom(words, sizeof words, GRND_NONBLOCK) != sizeof words) {
        memcpy(words, guest_pointer(getauxval(AT_RANDOM)), sizeof words);
    }
    return push(sp, words, sizeof words);
}

static void make_auxv(const StackContents *contents, uint64_t file_name, uint64_t platform, uint64_t random)
{
    const uint64_t auxv[][2] = {
        { AT_SYSINFO_EHDR, guest_program.vdso },
        { AT_MINSIGSTKSZ, signal_frame_room(&runtime_config()->cpu) },
        { AT_HWCAP, cpu_info_hwcap(&runtime_config()->cpu) },
        { AT_PAGESZ, guest_layout.page_size },
        { AT_CLKTCK, CLOCK_TICKS },
        { AT_PHDR, contents->image->headers },
        { AT_PHENT, sizeof(Elf64_Phdr) },
        { AT_PHNUM, contents->program->header.e_phnum },
        { AT_BASE, contents->loader_base },
        { AT_FLAGS, 0 },
        { AT_ENTRY, contents->image->entry },
        { AT_UID, getauxval(AT_UID) },
        { AT_EUID, getauxval(AT_EUID) },
        { AT_GID, getauxval(AT_GID) },
        { AT_EGID, getauxval(AT_EGID) },
        { AT_SECURE, getauxval(AT_SECURE) },
        { AT_RANDOM, random },
        { AT_HWCAP2, cpu_info_hwcap2(&runtime_config()->cpu) },
        { AT_EXECFN, file_name },
        { AT_PLATFORM, platform },
        { AT_NULL, 0 },
    };
    _Static_assert(sizeof auxv <= sizeof guest_program.auxv, "room for the copy");
    memcpy(guest_program.auxv, auxv, sizeof auxv);
    guest_program.auxv_size = sizeof auxv;
}

int64_t stack_create(const StackContents *contents)
{
    uint64_t argument_count = g_strv_length(contents->arguments);
    uint64_t pointers_size = (1 + argument_count + 1 + g_strv_length(contents->environment) + 1) * sizeof(uint64_t);
    uint64_t arguments_size = size_of_texts(contents->arguments),
             environment_size = size_of_texts(contents->environment);
    protection = PROT_READ | PROT_WRITE | (contents->program->wants_executable_stack ? PROT_EXEC : 0);
    int64_t error = map_stack(pointers_size + arguments_size + environment_size);
    if (error)
        return error;

    GuestProgram *program = &guest_program;
    uint64_t sp = program->stack_top - sizeof(uint64_t);
    uint64_t file_name = program->environment_end = push_text(&sp, contents->file_name);
    program->environment = program->environment_end - environment_size;
    sp = program->arguments = program->environment - arguments_size;
    uint64_t platform = push_text(&sp, "aarch64");
    make_auxv(contents, file_name, platform, push_random_bytes(&sp));

    program->initial_sp = (sp - program->auxv_size - pointers_size) & -(uint64_t)STACK_ALIGNMENT;
    uint64_t *words = guest_pointer(program->initial_sp);
    *words++ = argument_count;
    words = place_texts(words, contents->arguments, program->arguments);
    words = place_texts(words, contents->environment, program->environment);
    memcpy(words, program->auxv, program->auxv_size);
    return 0;
}
