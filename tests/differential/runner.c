/*
 * The guest side of the differential tester. Standard input holds a Header, the code of every case, and then states.
 * It runs each state and at once writes the state that results, so a crash shows which case caused it.
 *
 * It uses no C library and few instructions, so that it still works when those under test do not.
 */
#include "tests/differential/runner.h"

#include <asm/sigcontext.h>
#include <asm/siginfo.h>
#include <asm/signal.h>
#include <asm/ucontext.h>
#include <asm/unistd.h>
#include <linux/mman.h>
#include <linux/prctl.h>
#include <linux/sched.h>
#include <linux/time.h>
#include <stdbool.h>

#define CALL(name, ...) CALL_PADDED(__NR_##name, __VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define CALL_PADDED(number, a, b, c, d, e, f, ...) \
    system_call((long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f), number)
#define REQUIRE(condition) ((condition) ? (void)0 : fail("runner: failed: " #condition "\n", sizeof #condition + 16))
#define COUNT(array) (sizeof(array) / sizeof *(array))

typedef struct Range {
    uint64_t *start;
    uint64_t size;
} Range;

typedef struct Header {
    uint64_t state_size, memory_size, vector_bytes;
    Range arena; /* Inaccessible, but for the ranges below. */
    Range writable, readable;
    Range code; /* The runner puts the address of leave_case in its first eight bytes. */
    volatile uint64_t *memory;
    uint64_t guarded;     /* Whether another thread's transaction touches the start of `memory` first. */
    uint64_t interrupted; /* Whether a timer's signal keeps arriving. */
    uint64_t brief; /* Whether commits come just before each case, so that its transaction is tried as a brief one. */
    uint64_t from_file; /* Whether the code is mapped from a file, so that its translations can be kept. */
} Header;

State state;
uint64_t sve_bytes;
static Header header;
static volatile bool in_case, memory_is_marked;
static _Alignas(16) char signal_stack[1 << 16], thread_stack[1 << 12];

static _Noreturn void fail(const char *message, size_t length)
{
    for (CALL(write, 2, message, length);;)
        CALL(exit_group, 1);
}

/* Returns false at the end of the input. */
static bool receive(void *to, uint64_t size)
{
    long got = CALL(read, 0, to, size);

    REQUIRE(got == 0 || got == (long)size);
    return got != 0;
}

static void copy(volatile uint64_t *to, const volatile void *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to[i] = ((const volatile uint64_t *)from)[i];
}

/* The state's vectors and predicates are laid out as in a signal frame. */
static void copy_sve_registers(const struct _aarch64_ctx *record)
{
    size_t size = SVE_SIG_CONTEXT_SIZE(sve_bytes / SVE_VQ_BYTES);

    while (record->magic != SVE_MAGIC) {
        REQUIRE(record->magic != 0);
        record = record->magic == EXTRA_MAGIC ? (const void *)((const struct extra_context *)record)->datap
                                              : (const void *)((const char *)record + record->size);
    }
    REQUIRE(record->size >= size);
    for (size_t i = SVE_SIG_REGS_OFFSET; i < size; i++)
        ((uint8_t *)state.rest)[i - SVE_SIG_REGS_OFFSET] = ((const volatile uint8_t *)record)[i];
}

static void on_signal(int signal, const siginfo_t *info, const struct ucontext *context)
{
    const struct sigcontext *machine = &context->uc_mcontext;
    const struct fpsimd_context *vectors = (const void *)machine->__reserved;

    REQUIRE(in_case);
    REQUIRE(vectors->head.magic == FPSIMD_MAGIC);
    copy(state.x, machine->regs, COUNT(state.x));
    if (sve_bytes)
        copy_sve_registers(&vectors->head);
    for (size_t i = 0; i < COUNT(vectors->vregs); i++)
        copy(&state.rest[i * (sve_bytes ? sve_bytes / 8 : 2)], &vectors->vregs[i], 2);
    state.sp = machine->sp;
    state.pc = machine->pc;
    state.nzcv = machine->pstate & 0xf0000000;
    state.fpcr = vectors->fpcr;
    state.fpsr = vectors->fpsr;
    state.signal = signal;
    /* For SIGILL, QEMU's code is not the kernel's. */
    state.code = signal == SIGILL ? 0 : info->si_code;
    state.address = (uint64_t)info->si_addr;
    abandon_case();
}

static void catch_signals(void)
{
    static const int signals[] = { SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV };
    static const stack_t stack = { .ss_sp = signal_stack, .ss_size = sizeof signal_stack };
    static const struct sigaction action = { .sa_handler = (__sighandler_t)(void (*)(void))on_signal,
                                             .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER };

    REQUIRE(CALL(sigaltstack, &stack) == 0);
    for (size_t i = 0; i < COUNT(signals); i++)
        REQUIRE(CALL(rt_sigaction, signals[i], &action, NULL, sizeof(sigset_t)) == 0);
}

static void on_timer(int signal)
{
    (void)signal;
}

/* The cases must not be able to tell, wherever in the translated code a signal lands. */
static void start_timer(void)
{
    static const struct sigaction action = { .sa_handler = on_timer, .sa_flags = SA_ONSTACK | SA_RESTART };
    static const struct itimerval often = { .it_interval.tv_usec = 100, .it_value.tv_usec = 100 };

    REQUIRE(CALL(rt_sigaction, SIGALRM, &action, NULL, sizeof(sigset_t)) == 0);
    REQUIRE(CALL(setitimer, ITIMER_REAL, &often, NULL) == 0);
}

static void protect(const Range *range, int protection)
{
    REQUIRE(CALL(mprotect, range->start, range->size, protection) == 0);
}

static void move_code_to_file(void)
{
    long fd = CALL(memfd_create, "cases", 0);

    REQUIRE(CALL(write, fd, header.code.start, header.code.size) == (long)header.code.size);
    REQUIRE(CALL(mmap, header.code.start, header.code.size, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_FIXED, fd) ==
            (long)header.code.start);
}

static void map_arena(void)
{
    REQUIRE(CALL(mmap, header.arena.start, header.arena.size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE,
                 -1) == (long)header.arena.start);
    protect(&header.writable, PROT_READ | PROT_WRITE);
    protect(&header.readable, PROT_READ);
    protect(&header.code, PROT_READ | PROT_WRITE);
    REQUIRE(receive(header.code.start, header.code.size));
    header.code.start[0] = (uint64_t)leave_case;
    protect(&header.code, PROT_READ | PROT_EXEC);
    if (header.from_file)
        move_code_to_file();
}

static void commit_to(volatile uint64_t *word)
{
    __asm__ volatile("1: tstart x0; cbnz x0, 1b; ldr x0, %0; str x0, %0; tcommit" : "+Q"(*word) : : "x0", "memory");
}

/*
 * From then on the main thread runs guarded code, and takes its slow path on one of the memory's two pages. It is never
 * solo, since this thread's wait has something to write.
 */
static void mark_memory(void)
{
    struct timespec long_time = { .tv_sec = INT32_MAX };

    commit_to(header.memory);
    memory_is_marked = true;
    for (;;)
        CALL(ppoll, NULL, 0, &long_time);
}

void run_batch(void)
{
    REQUIRE(receive(&header, sizeof header) && header.state_size <= sizeof state);
    long length = CALL(prctl, PR_SVE_GET_VL);
    sve_bytes = length < 0 ? 0 : length;
    REQUIRE(header.vector_bytes == (sve_bytes ? sve_bytes : SVE_VQ_BYTES));
    size_t words = header.memory_size / 8;
    uint64_t *memory = (uint64_t *)((char *)&state + header.state_size) - words;
    map_arena();
    catch_signals();
    if (header.guarded) {
        long flags = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;

        REQUIRE(start_thread(flags, thread_stack + sizeof thread_stack, mark_memory) > 0);
        while (!memory_is_marked)
            CALL(sched_yield, 0);
    }
    if (header.interrupted)
        start_timer();
    while (receive(&state, header.state_size)) {
        copy(header.memory, memory, words);
        for (int i = 0; header.brief && i < 3; i++) {
            commit_to(&header.memory[0]);
            commit_to(&header.memory[words - 1]);
        }
        in_case = true;
        run_case();
        in_case = false;
        copy(memory, header.memory, words);
        REQUIRE(CALL(write, 1, &state, header.state_size) == (long)header.state_size);
    }
    for (;;)
        CALL(exit_group, 0);
}
