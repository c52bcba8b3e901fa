/*
 * Each line of the input is the body of a packet for the GDB stub. One that starts with `!` is sent as it is, without
 * a frame, and an empty one stops the target. Whatever the stub sends back must be well framed.
 */
#include "debug/gdb/packet.h"
#include "debug/gdb/session.h"
#include "runtime/runtime.h"
#include "tests/fuzz/fuzz.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>

enum {
    THREADS = 2,
    MEMORY_SIZE = 0x10000,
};

static CpuState cpus[THREADS];
static uint8_t memory[MEMORY_SIZE];
static bool is_running;
static GdbPoint last_point;

static void list_threads(GArray *ids)
{
    for (int id = 1; id <= THREADS; id++)
        g_array_append_val(ids, id);
}

static CpuState *cpu_of(int thread, G_GNUC_UNUSED bool to_write)
{
    g_assert_false(is_running);
    return thread >= 1 && thread <= THREADS ? &cpus[thread - 1] : NULL;
}

static const siginfo_t *signal_info(int thread)
{
    static const siginfo_t info = { .si_signo = SIGSEGV };
    return thread == 1 ? &info : NULL;
}

static char *describe_thread(int thread)
{
    return thread == 1 ? g_strdup("<$#}*&>") : NULL;
}

static size_t read_memory(G_GNUC_UNUSED int thread, uint64_t address, void *bytes, size_t size)
{
    g_assert_false(is_running);
    address = MIN(address, MEMORY_SIZE);
    size = MIN(size, MEMORY_SIZE - address);
    memcpy(bytes, memory + address, size);
    return size;
}

static bool write_memory(G_GNUC_UNUSED int thread, uint64_t address, const void *bytes, size_t size)
{
    g_assert_false(is_running);
    if (address > MEMORY_SIZE || size > MEMORY_SIZE - address)
        return false;
    memcpy(memory + address, bytes, size);
    return true;
}

static bool set_point(GdbPoint point, bool is_set)
{
    g_assert_cmpuint(point.kind, <, GDB_POINT_KINDS);
    last_point = point;
    return is_set;
}

static int open_file(const char *path)
{
    int fd = *path == '/' ? open("/dev/zero", O_RDONLY) : -1;
    return fd < 0 ? -ENOENT : fd;
}

static void monitor(const char *command, GString *answer)
{
    g_string_append(answer, command);
}

static void pass_signals(G_GNUC_UNUSED SignalSet signals)
{
    g_assert_false(is_running);
}

static bool resume(const GdbAction *actions, size_t count)
{
    g_assert_false(is_running);
    for (size_t i = 0; i < count; i++) {
        g_assert_true(actions[i].signal >= 0 && actions[i].signal <= SIGRTMAX);
        is_running |= actions[i].thread <= THREADS;
    }
    return is_running;
}

static void interrupt(void)
{
    g_assert_true(is_running);
}

static const Elf64_auxv_t auxv[] = { { AT_PHDR, { 64 } }, { AT_PHNUM, { 2 } }, { AT_NULL, { 0 } } };

static int read_link(const char *path, char link[PATH_MAX])
{
    return (int)MIN(g_strlcpy(link, path, PATH_MAX), PATH_MAX - 1);
}

static void set_catches(G_GNUC_UNUSED const GdbCatches *catches)
{
}

static const GdbTarget target = {
    .pid = 1,
    .program = "/program",
    .auxv = auxv,
    .auxv_size = sizeof auxv,
    .list_threads = list_threads,
    .cpu = cpu_of,
    .signal_info = signal_info,
    .describe_thread = describe_thread,
    .read_memory = read_memory,
    .write_memory = write_memory,
    .set_point = set_point,
    .open_file = open_file,
    .read_link = read_link,
    .set_catches = set_catches,
    .monitor = monitor,
    .pass_signals = pass_signals,
    .resume = resume,
    .reverse = resume,
    .interrupt = interrupt,
};

int LLVMFuzzerInitialize(G_GNUC_UNUSED int *argc, G_GNUC_UNUSED char ***argv)
{
    g_assert_true(runtime_init(&(RuntimeOptions){ .config = config_default(), .code_cache_size = 1 << 20 }));
    return 0;
}

/* Empties `output`, and returns how many packets it held. */
static unsigned take_answers(GString *output)
{
    static GdbParser parser;
    unsigned count = 0;

    for (size_t i = 0; i < output->len; i++) {
        GdbInput input = gdb_parse_byte(&parser, output->str[i]);
        g_assert_true(input != GDB_INPUT_CORRUPT && input != GDB_INPUT_INTERRUPT);
        count += input == GDB_INPUT_PACKET || input == GDB_INPUT_OVERSIZED;
    }
    g_assert_cmpint(parser.state, ==, GDB_BETWEEN_PACKETS);
    g_string_truncate(output, 0);
    return count;
}

static GdbOutcome play_line(GdbSession *session, const char *line, size_t length, GdbStopKind next_stop)
{
    g_autoptr(GString) output = g_string_new("");
    g_autoptr(GString) packet = g_string_new("");
    GdbOutcome outcome = GDB_GO_ON;
    bool was_running = is_running, is_raw = length > 0 && *line == '!';

    if (length == 0) {
        is_running = false;
        gdb_session_report(session, &(GdbStop){ next_stop, 2, SIGUSR1, 3, last_point }, "note", output);
    } else if (is_raw) {
        outcome = gdb_session_receive(session, line + 1, length - 1, output);
    } else {
        gdb_append_packet(packet, line, length);
        outcome = gdb_session_receive(session, packet->str, packet->len, output);
    }
    /* GDB waits for ever for a missing answer. That to a packet which resumes the target is the next stop. */
    bool is_answered = take_answers(output) > 0;
    g_assert_true(is_raw || is_answered == (length == 0 ? was_running : is_running == was_running));
    return outcome;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    GdbSession *session = gdb_session_new(&target, &(GdbStop){ .thread = 1, .value = SIGTRAP });
    const char *line = (const char *)data, *end = line + size;

    is_running = false;
    memset(memory, 0, sizeof memory);
    for (unsigned number = 0; line < end; number++) {
        const char *line_end = memchr(line, '\n', end - line) ?: end;
        if (play_line(session, line, line_end - line, number % (GDB_STOP_KILLED + 1)) != GDB_GO_ON)
            break;
        line = line_end + (line_end < end);
    }
    gdb_session_free(session);
    return 0;
}
