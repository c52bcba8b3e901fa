/*
 * The input is damage to do to a sound archive: a list of Edits. The program whose translations it holds must then
 * give the right result, and the archive must be one that can be added to.
 */
#include "runtime/kept/store.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "tests/fuzz/fuzz.h"

#include <unistd.h>

enum {
    STEPS = 24,
    ROUNDS = 50,
    ARCHIVE_ROOM = 1 << 14,
};

typedef struct Edit {
    uint16_t offset;
    uint8_t byte, count;
} Edit;

static int program_fd, store_fd;
static Vcpu *vcpu;
static uint8_t sound[ARCHIVE_ROOM];
static off_t place;
static size_t archive_size;
static bool has_reused;

static int store_descriptor(void)
{
    return store_fd;
}

static void read_log(const char *text, G_GNUC_UNUSED size_t length)
{
    has_reused = !strstr(text, "reused 0 ");
}

/* It adds 1 to STEPS to X0, in a block each, for ROUNDS rounds. Then it adds its own address to X0. */
static void write_program(void)
{
    uint32_t words[HOST_PAGE_SIZE / sizeof(uint32_t)] = { 0 }, *word = words;

    for (uint32_t step = 1; step <= STEPS; step++) {
        *word++ = 0x91000000 | step << 10; /* add x0, x0, #step */
        *word++ = 0x14000001;              /* b .+4 */
    }
    *word++ = 0xf1000421;                                      /* subs x1, x1, #1 */
    *word++ = 0x54000001 | (-(2U * STEPS + 1) & 0x7ffff) << 5; /* b.ne start */
    *word++ = 0x10000002;                                      /* adr x2, . */
    *word++ = 0x8b020000;                                      /* add x0, x0, x2 */
    *word = 0xd4000001;                                        /* svc #0 */
    program_fd = memfd_create("program", 0);
    g_assert_true(write(program_fd, words, sizeof words) == sizeof words);
}

/* Unmapping saves what has been translated. */
static void run_program(void)
{
    int64_t start = guest_memory_map(0, HOST_PAGE_SIZE, PROT_READ | PROT_EXEC, MAP_PRIVATE, program_fd, 0);
    CpuState *cpu = vcpu_state(vcpu);

    cpu->core.registers.pc = start;
    cpu_x(cpu)[0] = 0;
    cpu_x(cpu)[1] = ROUNDS;
    g_assert_cmpint(vcpu_run(vcpu).kind, ==, STOP_SYSCALL);
    g_assert_cmphex(cpu_x(cpu)[0] - start, ==, ROUNDS * STEPS * (STEPS + 1) / 2 + (2 * STEPS + 2) * sizeof(uint32_t));
    g_assert_cmpint(guest_memory_unmap(start, HOST_PAGE_SIZE), ==, 0);
}

int LLVMFuzzerInitialize(G_GNUC_UNUSED int *argc, G_GNUC_UNUSED char ***argv)
{
    g_assert_true(runtime_init(&(RuntimeOptions){ .config = config_default(), .hot_threshold = ROUNDS / 2 }));
    store_fd = memory_store_create();
    runtime_keep_translations(&(KeptOptions){ memory_store_new(store_descriptor, 1 << 20), read_log });
    vcpu = vcpu_new();
    vcpu_attach(vcpu);
    write_program();
    run_program();
    place = lseek(store_fd, 0, SEEK_DATA);
    archive_size = lseek(store_fd, place, SEEK_HOLE) - place;
    g_assert_true(archive_size < sizeof sound && pread(store_fd, sound, sizeof sound, place) == sizeof sound);
    run_program();
    g_assert_true(has_reused);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t damaged[ARCHIVE_ROOM + UINT8_MAX];

    memcpy(damaged, sound, sizeof sound);
    for (Edit edit; size >= sizeof edit; data += sizeof edit, size -= sizeof edit) {
        memcpy(&edit, data, sizeof edit);
        memset(damaged + edit.offset % archive_size, edit.byte, edit.count % 16 + 1);
    }
    g_assert_true(pwrite(store_fd, damaged, sizeof damaged, place) == sizeof damaged);
    run_program();
    run_program();
    return 0;
}
