/* The exclusives monitors, and events. A load between LDXR and STXR makes tmemu use its exact monitor. */
#include "tests/guests/htm/tme.h"

#include <fcntl.h>
#include <setjmp.h>

static _Alignas(PAGE) volatile uint64_t cell[PAGE / sizeof(uint64_t)];

/* Yields W3. The text finds the cell in %1. */
#define STATUS_OF(text)                                                   \
    __extension__({                                                       \
        long status_;                                                     \
        __asm__ volatile(text "; mov %w0, w3"                             \
                         : "=r"(status_)                                  \
                         : "r"(cell)                                      \
                         : "x0", "x1", "x2", "x3", "x8", "cc", "memory"); \
        status_;                                                          \
    })

#define CHECK_SIZE(load, store, low, high)                                                      \
    do {                                                                                        \
        for (int is_exact = 0; is_exact < 2; is_exact++) {                                      \
            cell[0] = 0x8887868584838281;                                                       \
            cell[1] = 0x9897969594939291;                                                       \
            CHECK_EQ(is_exact ? STATUS_OF(load ", [%1]; ldr xzr, [sp]; " CHANGE store ", [%1]") \
                              : STATUS_OF(load ", [%1]; " CHANGE store ", [%1]"),               \
                     0);                                                                        \
            CHECK_EQ(cell[0], low);                                                             \
            CHECK_EQ(cell[1], high);                                                            \
        }                                                                                       \
    } while (0)
/* The shift would show a load that was not zero-extended. */
#define CHANGE "lsr x0, x0, #4; add x1, x1, #1; "

TEST(every_size_and_pair_works)
{
    CHECK_SIZE("ldxrb w0", "stxrb w3, w0", 0x8887868584838208, 0x9897969594939291);
    CHECK_SIZE("ldaxrh w0", "stlxrh w3, w0", 0x8887868584830828, 0x9897969594939291);
    CHECK_SIZE("ldaxr w0", "stxr w3, w0", 0x8887868508483828, 0x9897969594939291);
    CHECK_SIZE("ldxr x0", "stlxr w3, x0", 0x0888786858483828, 0x9897969594939291);
    CHECK_SIZE("ldxp w0, w1", "stxp w3, w0, w1", 0x8887868608483828, 0x9897969594939291);
    CHECK_SIZE("ldaxp x0, x1", "stlxp w3, x0, x1", 0x0888786858483828, 0x9897969594939292);
}

TEST(a_store_fails_without_its_own_load)
{
    CHECK_EQ(STATUS_OF("clrex; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; clrex; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; stxr w3, x0, [%1]; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; mov x8, #172; svc #0; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(STATUS_OF("ldxr w0, [%1]; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(STATUS_OF("mov x2, %1; ldxr x0, [x2]; add x2, x2, #8; stxr w3, %1, [x2]"), 1);
    CHECK_EQ(STATUS_OF("add x2, %1, #128; ldxr x0, [%1]; ldxr x0, [x2]; stxr w3, %1, [%1]"), 1);
    CHECK_EQ(cell[0] | cell[1], 0);
}

TEST(a_pair_may_hold_branches_and_calls)
{
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; cbz x0, 1f; mov x0, #1; 1: stxr w3, x0, [%1]"), 0);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; adr x2, 1f; br x2; 1: isb; stxr w3, x0, [%1]"), 0);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; str xzr, [%1, #8]; stxr w3, x0, [%1]"), 0);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; mov x2, #99; 1: subs x2, x2, #1; b.ne 1b; stxr w3, x0, [%1]"), 0);
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; cbz x0, 1f; stxr w3, %1, [%1]; b 2f; 1: stxr w3, x0, [%1]; 2:"), 0);
    /* As compilers rotate a loop: the store comes first. */
    CHECK_EQ(STATUS_OF("mov w3, #7; b 2f; 1: stxr w3, x0, [%1]; b 3f; 2: ldxr x0, [%1]; cbz x0, 1b; 3:"), 0);
    CHECK_EQ(STATUS_OF("mov w3, #7; b 2f; 1: stxr w3, x0, [%1]; b 3f; 2: ldxr x0, [%1]; cbnz x0, 1b; 3:"), 7);
    /* The branch leaves a pair and comes back to its store, which may fail for a while but not for ever. */
    CHECK_EQ(
        STATUS_OF("1: ldxr x0, [%1]; cbz x0, 3f; 2: stxr w3, %1, [%1]; cbnz w3, 1b; b 4f; 3: ldr x2, [sp]; b 2b; 4:"),
        0);
    CHECK_EQ(cell[0], cell);
}

TEST(only_the_outer_edges_of_a_transaction_clear_the_monitor)
{
    CHECK_EQ(STATUS_OF("ldxr x0, [%1]; tstart x1; stxr w3, x0, [%1]; tcommit"), 1);
    CHECK_EQ(STATUS_OF("tstart x1; ldxr x0, [%1]; tcommit; stxr w3, x0, [%1]"), 1);
    CHECK_EQ(STATUS_OF("tstart x1; cbnz x1, 1f; ldxr x0, [%1]; tcancel #0; 1: stxr w3, x0, [%1]"), 1);
    CHECK_EQ(STATUS_OF("tstart x1; ldxr x0, [%1]; tstart x1; tcommit; stxr w3, x0, [%1]; tcommit"), 0);
}

static sigjmp_buf recovery;
static volatile uintptr_t fault_address, fault_x3;

static void recover(int signal, siginfo_t *info, void *context)
{
    fault_address = (uintptr_t)info->si_addr;
    fault_x3 = ((ucontext_t *)context)->uc_mcontext.regs[3];
    siglongjmp(recovery, signal);
}

#define CHECK_FAULT(text, pointer, signal)      \
    do {                                        \
        int caught = sigsetjmp(recovery, 1);    \
        if (!caught)                            \
            RUN("mov x3, #77; " text, pointer); \
        CHECK_EQ(caught, signal);               \
        CHECK_EQ(fault_address, pointer);       \
        CHECK_EQ(fault_x3, 77);                 \
    } while (0)

TEST(misaligned_and_forbidden_accesses_fault_precisely)
{
    const struct sigaction action = { .sa_sigaction = recover, .sa_flags = SA_SIGINFO };
    volatile char *const bytes = (volatile char *)cell;
    char *volatile read_only = map_pages(1, PROT_READ, MAP_PRIVATE);
    sigaction(SIGBUS, &action, NULL);
    sigaction(SIGSEGV, &action, NULL);

    CHECK_FAULT("ldxrh w3, [%0]", bytes + 15, SIGBUS);
    CHECK_FAULT("ldxr x3, [%0]; stxr w3, x0, [%0]", bytes + 12, SIGBUS);
    CHECK_FAULT("ldxp x2, x3, [%0]", bytes + 8, SIGBUS);
    CHECK_FAULT("clrex; stxr w3, x0, [%0]", bytes + 12, SIGBUS);
    CHECK_FAULT("ldadd x0, x3, [%0]", bytes + 12, SIGBUS);
    CHECK_FAULT("casp x2, x3, x0, x1, [%0]", bytes + 8, SIGBUS);
    /* Twice, since a fault must not leave the granule locked. */
    for (volatile int i = 0; i < 2; i++) {
        CHECK_FAULT("ldxr x0, [%0]; stxr w3, x0, [%0]", read_only, SIGSEGV);
        CHECK_FAULT("ldxr x0, [%0]; ldr xzr, [sp]; stxr w3, x0, [%0]", read_only, SIGSEGV);
        CHECK_FAULT("ldxp x0, x1, [%0]; stxp w3, x0, x1, [%0]", read_only, SIGSEGV);
    }
}

static _Alignas(PAGE) atomic_long turn;
static void (*intrusion)(void);
static long status_around_intrusion;

static void take_turns(int index)
{
    if (index == 1) {
        await(&turn, 1);
        intrusion();
        turn = 2;
        return;
    }
    __asm__ volatile("ldxr x0, [%1]; mov x1, #1; stlr x1, [%2]\n"
                     "1: wfe; ldar x1, [%2]; tbz x1, #1, 1b\n"
                     "stxr %w0, x0, [%1]"
                     : "=&r"(status_around_intrusion)
                     : "r"(cell), "r"(&turn)
                     : "x0", "x1", "memory");
}

static long status_around(void (*action)(void))
{
    turn = 0;
    intrusion = action;
    run_threads(2, take_turns);
    return status_around_intrusion;
}

/* X(name, status, statement): what another thread does inside the pair. None leaves the memory changed. */
#define INTRUSIONS(X)                                                                  \
    X(a_b_a, 1, cell[0] = 1; cell[0] = 0)                                              \
    X(last_byte, 1, RUN("strb wzr, [%0, #63]", cell))                                  \
    X(straddling_store, 1, RUN("stur xzr, [%0, #60]", cell))                           \
    X(vector, 1, RUN("movi v0.2d, #0; str q0, [%0, #16]", cell))                       \
    X(zeroing, 1, RUN("dc zva, %0", cell))                                             \
    X(atomic, 1, RUN("stset xzr, [%0]", cell))                                         \
    X(wide_swap, 1, RUN("mov x0, #0; mov x1, #0; casp x0, x1, x0, x1, [%0]", cell))    \
    X(exclusive, 1, RUN("1: ldxr x0, [%0]; stxr w1, x0, [%0]; cbnz w1, 1b", cell))     \
    X(commit, 1, CHECK_EQ(TRANSACTION(cell[3] = 0), COMMITTED))                        \
    X(system_call, 1, CHECK_EQ(read(open("/dev/zero", O_RDONLY), (void *)cell, 8), 8)) \
    X(loads, 0, RUN("ldr x0, [%0]; ldaxr x0, [%0]; prfm pldl1keep, [%0]", cell))       \
    X(next_granule, 0, cell[8] = 0)                                                    \
    X(failed_transaction, 0, (void)TRANSACTION(cell[0] = 1; __tcancel(0)))

#define X(name, status, statement)                 \
    static void name(void)                         \
    {                                              \
        statement;                                 \
    }                                              \
    TEST(store_gives_##status##_after_##name)      \
    {                                              \
        for (int round = 0; round < 3; round++)    \
            CHECK_EQ(status_around(name), status); \
    }
INTRUSIONS(X)
#undef X

enum {
    THREADS = 6,
    ROUNDS = 30000,
};

static void add_every_way(int index)
{
    for (int round = 0; round < ROUNDS; round++) {
        switch ((index + round) % 7) {
        case 0:
            RUN("1: ldxr x0, [%0]; add x0, x0, #1; stxr w1, x0, [%0]; cbnz w1, 1b", cell);
            break;
        case 1:
            RUN("1: ldxr x0, [%0]; ldr xzr, [sp]; add x0, x0, #1; stxr w1, x0, [%0]; cbnz w1, 1b", cell);
            break;
        case 2:
            RUN("b 2f; 1: add x0, x0, #1; stlxr w1, x0, [%0]; cbz w1, 3f; 2: ldaxr x0, [%0]; tbz x0, #63, 1b; 3:",
                cell);
            break;
        case 3:
            RUN("1: ldxp x0, x1, [%0]; add x0, x0, #1; stxp w2, x0, x1, [%0]; cbnz w2, 1b", cell);
            break;
        case 4:
            RUN("mov x0, #1; stadd x0, [%0]", cell);
            break;
        case 5:
            RUN("1: ldr x0, [%0]; add x0, x0, #1; ldumax x0, x1, [%0]; cmp x1, x0; b.hs 1b", cell);
            break;
        default:
            while (TRANSACTION(cell[0]++) != COMMITTED)
                continue;
        }
    }
}

TEST(every_kind_of_increment_adds_up)
{
    run_threads(THREADS, add_every_way);
    CHECK_EQ(cell[0], THREADS * ROUNDS);
}

static void take_tickets(int index)
{
    (void)index;
    for (int round = 0; round < ROUNDS / 30; round++) {
        RUN("mov x0, #1; ldadda x0, x0, [%0]; add x2, %0, #64; sevl; 1: wfe; ldaxr x1, [x2]; cmp x0, x1; b.ne 1b",
            cell);
        cell[16]++;
        __atomic_store_n(&cell[8], cell[8] + 1, __ATOMIC_RELEASE);
    }
}

TEST(a_ticket_lock_that_waits_in_wfe_gets_through_with_more_threads_than_cores)
{
    run_threads(THREADS, take_tickets);
    CHECK_EQ(cell[16], THREADS * (ROUNDS / 30));
}

static long waiter_sleeps;

static void wait_or_release(int index)
{
    if (index == 1) {
        await(&turn, 1);
        usleep(300000);
        cell[0] = 1;
        RUN("sev", 0);
        return;
    }
    struct rusage before, after;
    getrusage(RUSAGE_THREAD, &before);
    turn = 1;
    RUN("1: wfe; ldr x0, [%0]; cbz x0, 1b", cell);
    getrusage(RUSAGE_THREAD, &after);
    waiter_sleeps = after.ru_nvcsw - before.ru_nvcsw;
}

TEST(a_long_wait_sleeps)
{
    run_threads(2, wait_or_release);
    CHECK(waiter_sleeps > 0);
}

static void *sleep_for_ever(void *unused)
{
    pause();
    return unused;
}

/* The load between the two keeps them from being paired. */
static unsigned store_after_loads(const long *loaded, long *stored)
{
    unsigned failed;

    __asm__ volatile("ldxr x9, [%1]; ldr x9, [%1]; add x9, x9, #1; stxr %w0, x9, [%2]"
                     : "=&r"(failed)
                     : "r"(loaded), "r"(stored)
                     : "x9", "memory");
    return failed;
}

static void store_to_read_only_page(void)
{
    static const long constant = 1;

    for (int i = 0; i < 100; i++)
        store_after_loads(&constant, (long *)&constant);
}

static void store_to_read_only_page_among_threads(void)
{
    pthread_t thread;

    CHECK_EQ(pthread_create(&thread, NULL, sleep_for_ever, NULL), 0);
    store_to_read_only_page();
}

TEST(exact_monitor_checks_the_address_and_faults_precisely_alone_and_among_threads)
{
    static long cells[2];
    pthread_t thread;

    CHECK_EQ(WTERMSIG(status_of_child(store_to_read_only_page)), SIGSEGV);
    CHECK_EQ(WTERMSIG(status_of_child(store_to_read_only_page_among_threads)), SIGSEGV);
    for (int round = 1; round <= 2; round++) {
        CHECK_EQ(store_after_loads(&cells[0], &cells[1]), 1);
        while (store_after_loads(&cells[0], (long *)((uintptr_t)&cells[0] | 0x2aUL << 56)))
            continue;
        CHECK(cells[0] == round && cells[1] == 0);
        CHECK_EQ(pthread_create(&thread, NULL, sleep_for_ever, NULL), 0);
    }
}
