/*
 * cliffs CASE AMOUNT: work that an emulator's short cuts may be bad at. `cliffs` alone lists the cases, each with its
 * usual amount and what it is measured against: ten times that amount, or QEMU.
 */
#include "bench/bench.h"

#include <arm_acle.h>
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

enum {
    PAGE = 4096,
    RW = PROT_READ | PROT_WRITE,
    PRIVATE = MAP_PRIVATE | MAP_ANONYMOUS,
    LANES = 1024,
};

static volatile uint64_t page[PAGE / sizeof(uint64_t)] __attribute__((aligned(PAGE))), one = 1;
static volatile bool is_done;
static pthread_barrier_t barrier;

static void *map(size_t size, int protection, int flags, int fd)
{
    void *start = mmap(NULL, size, protection, flags, fd, 0);

    if (start == MAP_FAILED)
        abort();
    return start;
}

static void add_in_transaction(volatile uint64_t *words, long count, long stride)
{
    while (__tstart() != 0)
        continue;
    for (long i = 0; i < count; i++)
        words[i * stride]++;
    __tcommit();
}

/* The load between them keeps the two from being one compare-and-swap. */
static void add_exclusively(void)
{
    uint64_t value, addend;
    unsigned failed;

    __asm__ volatile("1: ldxr %0, [%3]; ldr %1, [%4]; add %0, %0, %1; stxr %w2, %0, [%3]; cbnz %w2, 1b"
                     : "=&r"(value), "=&r"(addend), "=&r"(failed)
                     : "r"(page), "r"(&one)
                     : "memory");
}

/* ---- Growth ---- */

static uint64_t mappings(long count)
{
    setrlimit(RLIMIT_AS, &(struct rlimit){ 1UL << 40, 1UL << 40 });
    for (long i = 0; i < count; i++) {
        map(PAGE, i % 2 ? RW : PROT_READ, PRIVATE, -1);
        add_in_transaction(page, 1, 1);
    }
    return page[0];
}

static uint64_t dual_mapped_functions(long count)
{
    enum {
        WORDS = 16
    };
    size_t size = (count + 1) * WORDS * sizeof(uint32_t);
    int fd = memfd_create("code", 0);
    uint64_t digest = 0;

    if (ftruncate(fd, (off_t)size) != 0)
        abort();
    uint32_t *written = map(size, RW, MAP_SHARED, fd), *run = map(size, PROT_READ | PROT_EXEC, MAP_SHARED, fd);
    for (long i = 0; i < count; i++) {
        written[i * WORDS] = 0x91000400;     /* add x0, x0, #1 */
        written[i * WORDS + 1] = 0xd65f03c0; /* ret */
        __builtin___clear_cache((char *)&run[i * WORDS], (char *)&run[i * WORDS + 2]);
        for (int call = 0; call < 100; call++)
            digest = ((uint64_t(*)(uint64_t))(run + next_random(&digest) % (i + 1) * WORDS))(digest);
    }
    return digest;
}

static uint64_t granules_in_one_transaction(long count)
{
    uint64_t *words = map((count + 1) * 64, RW, PRIVATE | MAP_POPULATE, -1);

    add_in_transaction(words, count, 8);
    return words[0];
}

static void *transact_and_wait(void *unused)
{
    volatile uint64_t local = 0;

    add_in_transaction(&local, 1, 1);
    pthread_barrier_wait(&barrier);
    return unused;
}

static uint64_t threads_with_a_transaction(long count)
{
    pthread_t thread;

    pthread_barrier_init(&barrier, NULL, count + 1);
    for (long i = 0; i < count; i++)
        if (pthread_create(&thread, NULL, transact_and_wait, NULL) != 0)
            abort();
    pthread_barrier_wait(&barrier);
    return count;
}

/* ---- Beside QEMU ---- */

static uint64_t sparse_tables(long count)
{
    for (long i = 0; i < count; i++) {
        volatile char *table = map(64 << 20, RW, PRIVATE, -1);
        for (size_t offset = 0; offset < 64 << 20; offset += 2 << 20)
            table[offset] = 1;
    }
    return count;
}

static void ignore_signal(int number)
{
    (void)number;
}

static uint64_t registers_under_a_timer(long count)
{
    uint64_t a = 1, b = 2;

    signal(SIGALRM, ignore_signal);
    setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 250 }, { 0, 250 } }, NULL);
    for (long i = 0; i < count; i++)
        __asm__ volatile(".rept 32; add %0, %0, %1; eor %1, %0, %1, ror #7; .endr" : "+r"(a), "+r"(b));
    return a;
}

static void *add_each_millisecond(void *unused)
{
    for (; !is_done; usleep(1000))
        add_exclusively();
    return unused;
}

static void *add_all_the_time(void *unused)
{
    while (!is_done)
        add_exclusively();
    return unused;
}

static uint64_t store_beside(void *(*neighbour)(void *), long count)
{
    pthread_t thread;

    pthread_create(&thread, NULL, neighbour, NULL);
    for (long i = 0; i < count; i++)
        page[64 + i % 256] += i;
    is_done = true;
    pthread_join(thread, NULL);
    return page[64];
}

static uint64_t stores_beside_rare_exclusives(long count)
{
    return store_beside(add_each_millisecond, count);
}

static uint64_t stores_beside_constant_exclusives(long count)
{
    return store_beside(add_all_the_time, count);
}

static uint64_t multiply_and_add(float value, unsigned fpcr, long count)
{
    static float in[LANES], out[LANES];

    for (int i = 0; i < LANES; i++)
        in[i] = value;
    __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)fpcr));
    for (long round = 0; round < count; round++) {
        for (int i = 0; i < LANES; i++)
            out[i] = fmaf(in[i], 0.3F, in[i]);
        __asm__ volatile("" : : "r"(in), "r"(out) : "memory");
    }
    uint32_t bits;
    memcpy(&bits, out, sizeof bits);
    return bits;
}

static uint64_t nans(long count)
{
    return multiply_and_add(NAN, 0, count);
}

static uint64_t small_numbers_under_flush_to_zero(long count)
{
    return multiply_and_add(1e-15F, 1 << 24, count);
}

static uint64_t denormals_under_flush_to_zero(long count)
{
    return multiply_and_add(1e-42F, 1 << 24, count);
}

static uint64_t isb(long count)
{
    for (long i = 0; i < count; i++)
        __asm__ volatile("isb");
    return count;
}

static uint64_t exclusives_alone(long count)
{
    for (long i = 0; i < count; i++)
        add_exclusively();
    return page[0];
}

static void *sleep_for_ever(void *unused)
{
    pause();
    return unused;
}

static uint64_t exclusives_among_threads(long count)
{
    pthread_t thread;

    pthread_create(&thread, NULL, sleep_for_ever, NULL);
    return exclusives_alone(count);
}

#define CASE(name, amount, against)  \
    {                                \
#name, name, amount, against \
    }

static const struct {
    const char *name;
    uint64_t (*run)(long amount);
    long amount;
    const char *against;
} cases[] = {
    CASE(mappings, 6000, "ten"),
    CASE(dual_mapped_functions, 5000, "ten"),
    CASE(granules_in_one_transaction, 80000, "ten"),
    CASE(threads_with_a_transaction, 200, "ten"),
    CASE(sparse_tables, 64, "qemu"),
    CASE(registers_under_a_timer, 10000000, "qemu"),
    CASE(stores_beside_rare_exclusives, 100000000, "qemu"),
    CASE(stores_beside_constant_exclusives, 10000000, "qemu"),
    CASE(nans, 50000, "qemu"),
    CASE(small_numbers_under_flush_to_zero, 50000, "qemu"),
    CASE(denormals_under_flush_to_zero, 50000, "qemu"),
    CASE(isb, 100000000, "qemu"),
    CASE(exclusives_alone, 30000000, "qemu"),
    CASE(exclusives_among_threads, 30000000, "qemu"),
};

int main(int argc, char **argv)
{
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        if (argc < 2)
            printf("%s %ld %s\n", cases[i].name, cases[i].amount, cases[i].against);
        else if (strcmp(argv[1], cases[i].name) == 0)
            return print_digest(cases[i].run(argument(argc, argv, 2)));
    }
    return argc < 2 ? 0 : 2;
}
