#include "syscalls/calls/trace.h"

#include "syscalls/tool.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

enum {
    LINE_CAPACITY = 2048,
    MOST_TEXT = 256,
    MOST_BYTES = 32,
    MOST_TEXTS = 16,
    MOST_ERROR = 4095,
};

/* On the stack, so that tracing needs neither the heap nor a lock. What does not fit is cut off. */
typedef struct Line {
    char text[LINE_CAPACITY];
    size_t length;
} Line;

/* The thread whose line still lacks its result, or 0. Forked processes write to one file, so they share it. */
static atomic_int unshared_open_line, *open_line = &unshared_open_line;

static void (*write_trace)(const char *text, size_t length);

static void trace_init(void)
{
    void *shared = mmap(NULL, sizeof *open_line, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared != MAP_FAILED)
        open_line = shared;
}

G_GNUC_PRINTF(2, 3) static void add(Line *line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    line->length += g_vsnprintf(line->text + line->length, sizeof line->text - line->length, format, arguments);
    line->length = MIN(line->length, sizeof line->text - 1);
    va_end(arguments);
}

/* Returns true if the thread's own line is still open. Another's is closed first. */
static bool take_output(Line *line, bool leave_open)
{
    int tid = current_thread->tid, owner = atomic_exchange(open_line, leave_open ? tid : 0);
    line->length = 0;
    if (owner && owner != tid)
        add(line, " <unfinished ...>\n");
    return owner == tid;
}

static void add_quoted(Line *line, const char *bytes, size_t size, bool is_cut)
{
    add(line, "\"");
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] == '\n')
            add(line, "\\n");
        else if (bytes[i] == '"' || bytes[i] == '\\')
            add(line, "\\%c", bytes[i]);
        else
            add(line, g_ascii_isprint(bytes[i]) ? "%c" : "\\%03o", (uint8_t)bytes[i]);
    }
    add(line, is_cut ? "\"..." : "\"");
}

static void add_pointer(Line *line, uint64_t address)
{
    if (address)
        add(line, "%#" PRIx64, address);
    else
        add(line, "NULL");
}

static void add_text(Line *line, uint64_t address)
{
    char text[MOST_TEXT];
    int64_t length = copy_in_text(text, sizeof text, address);
    if (length == -EFAULT)
        add_pointer(line, address);
    else
        add_quoted(line, text, length < 0 ? sizeof text : (size_t)length, length < 0);
}

static void add_texts(Line *line, uint64_t address)
{
    uint64_t text;
    add(line, "{");
    for (unsigned i = 0; i <= MOST_TEXTS && COPY_IN(&text, address + i * sizeof text) && text; i++) {
        add(line, "%s", i ? "," : "");
        if (i < MOST_TEXTS)
            add_text(line, text);
        else
            add(line, "...");
    }
    add(line, "}");
}

static void add_buffer(Line *line, const Syscall *call, unsigned index)
{
    const SyscallArgument *argument = &call->row->arguments[index];
    char bytes[MOST_BYTES];
    uint64_t size = call->args[argument->count], shown = MIN(size, sizeof bytes);
    if (!argument->is_written && argument->unit == 1 && call->args[index] &&
        guest_read(bytes, call->args[index], shown))
        add_quoted(line, bytes, shown, shown < size);
    else
        add_pointer(line, call->args[index]);
}

static void add_open_flags(Line *line, int guest_flags)
{
#define FLAG(name)  \
    {               \
        name, #name \
    }
    static const struct {
        int bits;
        const char *name;
    } names[] = {
        FLAG(O_CREAT),    FLAG(O_EXCL),    FLAG(O_NOCTTY),  FLAG(O_TRUNC),     FLAG(O_APPEND),
        FLAG(O_NONBLOCK), FLAG(O_SYNC),    FLAG(O_TMPFILE), FLAG(O_DIRECTORY), FLAG(O_NOFOLLOW),
        FLAG(O_NOATIME),  FLAG(O_CLOEXEC), FLAG(O_DIRECT),  FLAG(O_PATH),
    };
#undef FLAG
    static const char *const modes[] = { "O_RDONLY", "O_WRONLY", "O_RDWR", "O_ACCMODE" };
    int flags = open_flags_to_host(guest_flags);
    add(line, "%s", modes[flags & O_ACCMODE]);
    flags &= ~O_ACCMODE;
    for (size_t i = 0; i < G_N_ELEMENTS(names); i++) {
        if ((flags & names[i].bits) == names[i].bits) {
            add(line, "|%s", names[i].name);
            flags &= ~names[i].bits;
        }
    }
    if (flags)
        add(line, "|%#x", open_flags_to_guest(flags));
}

static void add_signal(Line *line, int number)
{
    if (linux_signal_name(number))
        add(line, "%s", linux_signal_name(number));
    else
        add(line, "%d", number);
}

static void add_argument(Line *line, const Syscall *call, unsigned index)
{
    uint64_t value = call->args[index];
    switch (call->row->arguments[index].kind) {
    case ARG_DIRFD:
        if ((int)value == AT_FDCWD) {
            add(line, "AT_FDCWD");
            break;
        }
        G_GNUC_FALLTHROUGH;
    case ARG_INT:
    case ARG_ID:
    case ARG_FD:
        add(line, "%d", (int)value);
        break;
    case ARG_LONG:
        add(line, "%" PRId64, (int64_t)value);
        break;
    case ARG_FLAGS:
    case ARG_AT_FLAGS:
        add(line, "%#x", (unsigned)value);
        break;
    case ARG_HEX:
    case ARG_OPAQUE:
    case ARG_IOCTL:
        add(line, "%#" PRIx64, value);
        break;
    case ARG_MODE:
        add(line, "%#o", (unsigned)value);
        break;
    case ARG_SIGNAL:
        add_signal(line, (int)value);
        break;
    case ARG_OPEN_FLAGS:
        add_open_flags(line, (int)value);
        break;
    case ARG_TEXT:
    case ARG_PATH:
    case ARG_LINK:
        add_text(line, value);
        break;
    case ARG_TEXTS:
        add_texts(line, value);
        break;
    case ARG_BUFFER:
        add_buffer(line, call, index);
        break;
    default:
        add_pointer(line, value);
        break;
    }
}

/* Starts a line, before the arguments are converted, so that a call which hangs can be seen. */
static void trace_call(const Syscall *call, uint64_t number)
{
    Line line;
    take_output(&line, true);
    if (call->row)
        add(&line, "%d %s(", call->thread->id, call->row->name);
    else
        add(&line, "%d syscall_%" PRIu64 "(", call->thread->id, number);
    for (unsigned i = 0; call->row && i < SYSCALL_ARGS && call->row->arguments[i].kind != ARG_NONE; i++) {
        add(&line, "%s", i ? "," : "");
        add_argument(&line, call, i);
    }
    add(&line, ")");
    write_trace(line.text, line.length);
}

static bool returns_address(const SyscallRow *row)
{
    return row && (row->handler == sys_mmap || row->handler == sys_mremap || row->handler == sys_brk ||
                   row->handler == sys_shmat);
}

static void trace_result(const Syscall *call, int64_t result)
{
    Line line;
    if (!take_output(&line, false))
        add(&line, "%d <... %s resumed>", call->thread->id, call->row ? call->row->name : "syscall");
    if (result == RESULT_RESTART)
        add(&line, " = ? (to be restarted)\n");
    else if (result == RESULT_NONE || result == RESULT_THREAD_ENDED)
        add(&line, "\n");
    else if (result < 0 && result >= -MOST_ERROR)
        add(&line, " = -1 errno=%d (%s)\n", (int)-result, strerrordesc_np((int)-result));
    else
        add(&line, returns_address(call->row) ? " = %#" PRIx64 "\n" : " = %" PRId64 "\n", result);
    write_trace(line.text, line.length);
}

/* Ends the thread's line, for a call that will not return. */
static int trace_departure(Departure how, int value)
{
    Line line;
    if (how == DEPARTURE_SIGNAL)
        return value;
    if (take_output(&line, false))
        add(&line, "\n");
    write_trace(line.text, line.length);
    return value;
}

static void trace_signal(siginfo_t *info)
{
    Line line;
    take_output(&line, false);
    add(&line, "%d --- ", current_thread->id);
    add_signal(&line, info->si_signo);
    if (info->si_code <= 0 || info->si_signo == SIGCHLD)
        add(&line, " {si_code=%d, si_pid=%d} ---\n", info->si_code, info->si_pid);
    else
        add(&line, " {si_code=%d, si_addr=%p} ---\n", info->si_code, info->si_addr);
    write_trace(line.text, line.length);
}

void trace_register(void (*write)(const char *text, size_t length))
{
    static Tool tool = { .departing = trace_departure,
                         .entering_call = trace_call,
                         .left_call = trace_result,
                         .taking_signal = trace_signal };

    write_trace = write;
    trace_init();
    tool_register(&tool);
}
