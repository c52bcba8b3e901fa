/* Transactions against other threads. */
#include "tests/guests/htm/tme.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>

/* The watched granule is the first of the middle page. */
static _Alignas(PAGE) char pages[3][PAGE];
static volatile long *const watched = (long *)pages[1];
static _Alignas(PAGE) atomic_long done;
static _Alignas(PAGE) atomic_long count;

static void (*intrusion)(void);
static uint64_t expected_status;

/* The transaction never ends by itself, nor makes another access. */
static void watch_or_intrude(int index)
{
    if (index == 0) {
        CHECK_EQ(TRANSACTION(*watched; for (;;) idle(1)), expected_status);
        done = 1;
    }
    while (!done)
        intrusion();
}

static int zeros(void)
{
    static int file;
    return file ? file : (file = open("/dev/zero", O_RDONLY));
}

static void map_watched_page(void)
{
    CHECK(mmap(pages[1], PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == pages[1]);
}

/* X(name, status, statement): writes that change no value, and changes to the mapping. */
#define INTRUSIONS(X)                                                                                       \
    X(a_byte, CONFLICT, RUN("strb wzr, [%0, #63]", watched))                                                \
    X(a_release, CONFLICT, RUN("stlr xzr, [%0]", watched))                                                  \
    X(a_tagged_store, CONFLICT, RUN("orr x0, %0, #0x3c << 56; str xzr, [x0]", watched))                     \
    X(a_vector, CONFLICT, RUN("movi v0.2d, #0; str q0, [%0, #48]", watched))                                \
    X(a_lane, CONFLICT, RUN("movi v0.2d, #0; st1 {v0.h}[3], [%0]", watched))                                \
    X(an_unaligned_store, CONFLICT, RUN("stur xzr, [%0, #63]", watched))                                    \
    X(a_store_from_the_page_before, CONFLICT, RUN("stur xzr, [%0, #-7]", watched))                          \
    X(a_vector_from_the_page_before, CONFLICT, RUN("movi v0.2d, #0; stur q0, [%0, #-15]", watched))         \
    X(a_pair_from_the_page_before, CONFLICT, RUN("stp xzr, xzr, [%0, #-8]", watched))                       \
    X(a_push, CONFLICT, RUN("mov x0, sp; add sp, %0, #16; stp xzr, xzr, [sp, #-16]!; mov sp, x0", watched)) \
    X(an_atomic, CONFLICT, RUN("stadd xzr, [%0]", watched))                                                 \
    X(a_maximum, CONFLICT, RUN("stumax xzr, [%0]", watched))                                                \
    X(a_wide_swap, CONFLICT, RUN("mov x0, #0; mov x1, #0; casp x0, x1, x0, x1, [%0]", watched))             \
    X(a_paired_exclusive, CONFLICT, RUN("ldxr x0, [%0]; stxr w1, x0, [%0]", watched))                       \
    X(an_exact_exclusive, CONFLICT, RUN("ldxr x0, [%0]; ldr xzr, [sp]; stxr w1, x0, [%0]", watched))        \
    X(zeroing, CONFLICT, RUN("dc zva, %0", watched))                                                        \
    X(a_commit, CONFLICT, (void)TRANSACTION(*watched = 0))                                                  \
    X(a_read, CONFLICT, CHECK_EQ(read(zeros(), pages, PAGE + 1), PAGE + 1))                                 \
    X(a_scattered_read, CONFLICT, CHECK_EQ(readv(zeros(), &(struct iovec){ pages[1], 1 }, 1), 1))           \
    X(a_converted_structure, CONFLICT, CHECK_EQ(fstat(zeros(), (struct stat *)pages[1]), 0))                \
    X(reprotecting, INTERRUPTED, CHECK_EQ(mprotect(pages[1], PAGE, PROT_READ), 0))                          \
    X(discarding, INTERRUPTED, CHECK_EQ(madvise(pages[1], PAGE, MADV_DONTNEED), 0))                         \
    X(replacing, INTERRUPTED, map_watched_page())

#define X(name, status, statement)        \
    static void name(void)                \
    {                                     \
        statement;                        \
    }                                     \
    TEST(it_is_failed_by_##name)          \
    {                                     \
        intrusion = name;                 \
        expected_status = status;         \
        run_threads(2, watch_or_intrude); \
    }
INTRUSIONS(X)
#undef X

static void commit_or_look(int index)
{
    for (int round = 0; index == 0 && round < 2000; round++)
        CHECK_EQ(TRANSACTION(*watched; idle(3000)), COMMITTED);
    while (index != 0 && !done) {
        RUN("ldr x0, [%0]; ldaxr x0, [%0]; prfm pldl1keep, [%0]; str xzr, [%0, #64]; stur xzr, [%0, #-8]", watched);
        CHECK_EQ(TRANSACTION(*watched; watched[16]++), COMMITTED);
        CHECK_EQ(munmap(private_pages(1), PAGE), 0);
    }
    done = 1;
}

TEST(loads_prefetches_neighbours_and_other_mappings_never_fail_it)
{
    run_threads(2, commit_or_look);
}

/* Every commit gives the same number to bytes on both sides of a page's edge. */
static void fill_or_sample(int index)
{
    for (long round = 1; index == 0 && round <= 100000; round++)
        CHECK_EQ(TRANSACTION(RUN("ldrb w0, [%0]; add w0, w0, #1; dup v0.16b, w0; stp q0, q0, [%0, #-16]", watched);
                             watched[-16] = watched[16] = round),
                 COMMITTED);
    while (index != 0 && !done) {
        uint64_t across, low, high;
        long left, right, again;
        __asm__ volatile("ldur %0, [%3, #-3]; ldur q0, [%3, #-8]; mov %1, v0.d[0]; mov %2, v0.d[1]"
                         : "=&r"(across), "=&r"(low), "=&r"(high)
                         : "r"(watched)
                         : "v0");
        CHECK_EQ(across, (uint8_t)across * 0x0101010101010101);
        CHECK_EQ(low, high);
        left = __atomic_load_n(&watched[-16], __ATOMIC_ACQUIRE);
        right = __atomic_load_n(&watched[16], __ATOMIC_ACQUIRE);
        again = __atomic_load_n(&watched[-16], __ATOMIC_ACQUIRE);
        CHECK(left <= right && right <= again);
    }
    done = 1;
}

TEST(no_load_sees_half_a_commit)
{
    run_threads(2, fill_or_sample);
}

static void keep_equal_or_compare(int index)
{
    for (long round = 0; index == 0 && round < 50000; round++)
        CHECK_EQ(TRANSACTION(watched[0]++; watched[64]++), COMMITTED);
    while (index != 0 && !done) {
        uint64_t status = TRANSACTION(long first = watched[0]; idle(100); long difference = watched[64] - first;
                                      if (difference == 1) __tcancel(0); if (difference == 2) RUN("ldr x0, [%0]", 0L);
                                      if (difference > 2) for (;;) idle(1));
        CHECK(status == COMMITTED || status == CONFLICT);
    }
    done = 1;
}

TEST(no_status_shows_a_state_that_never_was)
{
    run_threads(2, keep_equal_or_compare);
}

enum {
    FRESH_PAGES = 1500
};
static volatile long *fresh;

/* The plain thread is in the middle of its stores when each page is first touched. Every other page stays unmarked. */
static void race_for_fresh_pages(int index)
{
    for (long page = 0; page < FRESH_PAGES; page++) {
        volatile long *word = &fresh[2 * page * (PAGE / sizeof(long))];
        if (index == 0) {
            while (*word == 0 && !done)
                idle(1);
            TRANSACTION(*word += 1L << 40);
            count = page + 1;
            continue;
        }
        long additions = 0;
        for (; count <= page; additions++) {
            RUN("mov x0, #1; stadd x0, [%0]", word);
            if (additions % 4096 == 4095)
                sched_yield();
        }
        CHECK_EQ(*word % (1L << 40), additions);
    }
}

TEST(it_holds_at_a_pages_first_touch)
{
    fresh = private_pages(2 * FRESH_PAGES);
    run_threads(2, race_for_fresh_pages);
}

enum {
    ACCOUNTS = 4,
    ACCOUNT_STRIDE = 1000 / sizeof(long),
};
static _Alignas(PAGE) atomic_long lock;

static long balance(void)
{
    long sum = 0;
    for (int i = 0; i < ACCOUNTS; i++)
        sum += watched[i * ACCOUNT_STRIDE];
    return sum;
}

static long transfer(unsigned turn)
{
    watched[turn % ACCOUNTS * ACCOUNT_STRIDE] += turn;
    idle(10);
    watched[turn / ACCOUNTS % ACCOUNTS * ACCOUNT_STRIDE] -= turn;
    return balance();
}

static void elide_or_lock(int index)
{
    for (unsigned turn = index; turn < index + 2000u; turn++) {
        long sum = 0;
        if (turn % 7 == 0 || TRANSACTION(if (lock) __tcancel(0); sum = transfer(turn)) != COMMITTED) {
            while (atomic_exchange(&lock, 1))
                sched_yield();
            atomic_thread_fence(memory_order_seq_cst);
            sum = transfer(turn);
            lock = 0;
        }
        CHECK_EQ(sum, 0);
    }
}

TEST(elision_is_safe_with_many_more_threads_than_cores)
{
    run_threads(64, elide_or_lock);
}

static void elide_or_spawn(int index)
{
    for (int round = 0; index == 0 && round < 40; round++)
        run_threads(2, elide_or_lock);
    while (index != 0 && !done)
        elide_or_lock(index);
    done = 1;
}

TEST(elision_is_safe_as_threads_come_and_go)
{
    CHECK_EQ(TRANSACTION(transfer(1)), COMMITTED);
    run_threads(2, elide_or_spawn);
}

static void count_signal(int signal)
{
    (void)signal;
    count += __ttest() == 0 ? 1 : -1000000;
}

static void elide_until_signalled(int index)
{
    while (count < 200) {
        CHECK(count >= 0);
        elide_or_lock(index);
    }
}

TEST(elision_is_safe_under_a_hail_of_signals)
{
    sigaction(SIGALRM, &(struct sigaction){ .sa_handler = count_signal, .sa_flags = SA_RESTART }, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){ { .tv_usec = 200 }, { .tv_usec = 200 } }, NULL);
    run_threads(3, elide_until_signalled);
}

/* So many guarded stores pass between two transactions that the mark is swept away, and must be made again. */
static void watch_rarely_or_store(int index)
{
    for (long round = 1; index == 0 && round <= 3; round++) {
        while (watched[16] < round * 1000000)
            usleep(1000);
        CHECK_EQ(TRANSACTION(*watched; for (;;) idle(1)), CONFLICT);
    }
    while (index != 0 && !done) {
        *watched = 0;
        watched[16]++;
    }
    done = 1;
}

TEST(it_holds_after_idle_marks_are_swept)
{
    run_threads(2, watch_rarely_or_store);
}

static void make_writable(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    (void)context;
    count += info->si_addr == watched + 1;
    CHECK_EQ(mprotect(pages[1], PAGE, PROT_READ | PROT_WRITE), 0);
}

static void mark_or_fault(int index)
{
    if (index == 0) {
        CHECK_EQ(TRANSACTION(*watched = 1), COMMITTED);
        count = 1;
        await(&done, 1);
        return;
    }
    await(&count, 1);
    CHECK_EQ(mprotect(pages[1], PAGE, PROT_READ), 0);
    watched[1] = 2;
    done = 1;
}

TEST(a_guarded_store_that_faults_can_be_retried)
{
    sigaction(SIGSEGV, &(struct sigaction){ .sa_sigaction = make_writable, .sa_flags = SA_SIGINFO }, NULL);
    run_threads(2, mark_or_fault);
    CHECK(count == 2 && watched[1] == 2);
}

static void cross_over(int index)
{
    for (int commits = 0; commits < 5000;)
        commits += TRANSACTION(watched[index % 2 * 64] += 1 + (watched[!(index % 2) * 64] < 0)) == COMMITTED;
}

TEST(crossed_transactions_do_not_livelock)
{
    run_threads(16, cross_over);
    CHECK_EQ(watched[0] + watched[64], 16 * 5000);
}

static void buffer_stores(int index)
{
    static _Alignas(PAGE) volatile long flags[2][PAGE], seen[2];
    static _Alignas(PAGE) atomic_long arrivals;
    for (long round = 1; round <= 10000; round++) {
        flags[index][0] = round;
        CHECK_EQ(TRANSACTION(), COMMITTED);
        seen[index] = flags[!index][0];
        arrivals++;
        await(&arrivals, 4 * round - 2);
        CHECK(seen[0] == round || seen[1] == round);
        arrivals++;
        await(&arrivals, 4 * round);
    }
}

TEST(even_an_empty_commit_is_a_full_barrier)
{
    run_threads(2, buffer_stores);
}

static void check_child(void)
{
    CHECK_EQ(balance(), 0);
    CHECK_EQ(TRANSACTION(transfer(6)), COMMITTED);
    run_threads(2, elide_or_lock);
}

static void fork_or_transfer(int index)
{
    for (int round = 0; index == 0 && round < 30; round++)
        CHECK_EQ(status_of_child(check_child), 0);
    for (unsigned turn = 0; index != 0 && !done; turn++) {
        TRANSACTION(transfer(turn));
        watched[1] = turn;
    }
    done = 1;
}

TEST(a_forked_child_gets_no_half_commit_and_no_held_lock)
{
    run_threads(3, fork_or_transfer);
}

static void fill_page(long value)
{
    for (unsigned i = 0; i < PAGE / sizeof(long); i++)
        watched[i] = value;
}

static void remap_or_fill(int index)
{
    for (int round = 0; index == 0 && round < 1000; round++) {
        CHECK_EQ(mprotect(pages[1], PAGE, PROT_READ), 0);
        CHECK_EQ(watched[0], watched[PAGE / sizeof(long) - 1]);
        CHECK_EQ(mprotect(pages[1], PAGE, PROT_NONE), 0);
        if (round % 2)
            CHECK_EQ(munmap(pages[1], PAGE), 0);
        map_watched_page();
        idle(round * 97 % 30000);
    }
    for (long round = 0; index != 0 && !done; round++) {
        uint64_t status = TRANSACTION(fill_page(round));
        CHECK(status == COMMITTED || status == INTERRUPTED || status == FORBIDDEN);
    }
    done = 1;
}

TEST(a_commit_never_faults_half_way)
{
    run_threads(2, remap_or_fill);
}

static int pipe_ends[2];

static void block_or_commit(int index)
{
    if (index == 0) {
        CHECK_EQ(read(pipe_ends[0], pages[1], 1), 1);
        return;
    }
    usleep(20000);
    CHECK_EQ(TRANSACTION(watched[0] = 0x200; watched[1] = 3), COMMITTED);
    CHECK_EQ(write(pipe_ends[1], "\1", 1), 1);
}

TEST(a_blocked_system_call_holds_nothing_up)
{
    CHECK_EQ(pipe(pipe_ends), 0);
    run_threads(2, block_or_commit);
    CHECK(watched[0] == 0x201 && watched[1] == 3);
}
