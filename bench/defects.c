/*
 * Concurrency bugs of the common shapes, on which the search of --explore is measured.
 *
 *   defects               lists them
 *   defects NAME          exits with 1, crashes or deadlocks under some schedule
 *   defects NAME fixed    never does
 */
#include <linux/futex.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    MOST_THREADS = 101,
    EARLIER_TESTS = 200,
    SEATS = 6,
    NODES = 3,
    TABLE_SIZE = 512,
};

#define REQUIRE(condition) ((condition) ? (void)0 : (fputs("failed: " #condition "\n", stderr), _exit(1)))

typedef void (*Body)(long id);

static bool is_fixed;
static pthread_mutex_t cure = PTHREAD_MUTEX_INITIALIZER, locks[SEATS];
static volatile long balance, width, height;
static Body bodies[MOST_THREADS];

/* The section that the defective form leaves unprotected. */
static void enter(void)
{
    if (is_fixed)
        pthread_mutex_lock(&cure);
}

static void leave(void)
{
    if (is_fixed)
        pthread_mutex_unlock(&cure);
}

static void *run_body(void *slot)
{
    (*(Body *)slot)((Body *)slot - bodies);
    return NULL;
}

static pthread_t start(long id, Body body)
{
    pthread_t thread;

    bodies[id] = body;
    REQUIRE(pthread_create(&thread, NULL, run_body, &bodies[id]) == 0);
    return thread;
}

/* Runs `count` threads of one kind and then one of another, and joins them. */
static void together(long count, Body many, Body last)
{
    pthread_t threads[MOST_THREADS];

    for (long i = 0; i <= count; i++)
        threads[i] = start(i, i < count ? many : last);
    for (long i = 0; i <= count; i++)
        pthread_join(threads[i], NULL);
}

static long add_locked(int lock, volatile long *word, long amount)
{
    pthread_mutex_lock(&locks[lock]);
    long sum = *word += amount;
    pthread_mutex_unlock(&locks[lock]);
    return sum;
}

/* ---- Atomicity ---- */

static void deposit(long id)
{
    (void)id;
    enter();
    balance = balance + 1;
    leave();
}

static void lost_update(void)
{
    together(1, deposit, deposit);
    REQUIRE(balance == 2);
}

static void count_correctly(long id)
{
    for (int i = 0; i < 20; i++)
        add_locked(0, &width, id);
}

static void after_200_tests(void)
{
    for (int i = 0; i < EARLIER_TESTS; i++)
        together(1, count_correctly, count_correctly);
    lost_update();
}

static int compare_numbers(const void *a, const void *b)
{
    return *(const int *)a - *(const int *)b;
}

static void sort_privately(long id)
{
    int *table = malloc(TABLE_SIZE * sizeof *table);

    for (int i = 0; i < TABLE_SIZE; i++)
        table[i] = (i * 7919 + (int)id) % 1009;
    qsort(table, TABLE_SIZE, sizeof *table, compare_numbers);
    free(table);
}

static void deposit_amid_work(long id)
{
    sort_privately(id);
    deposit(id);
    sort_privately(id);
}

static void amid_private_work(void)
{
    together(1, deposit_amid_work, deposit_amid_work);
    REQUIRE(balance == 2);
}

static void resize(long id)
{
    (void)id;
    enter();
    width = 2;
    height = 3;
    leave();
}

static void measure(long id)
{
    (void)id;
    enter();
    long seen_width = width, seen_height = height;
    leave();
    REQUIRE(seen_width == 0 || seen_height == 3);
}

static void torn_pair_50_threads(void)
{
    together(50, resize, measure);
}

static void fill_in_stages(long id)
{
    (void)id;
    enter();
    add_locked(0, &width, 1);
    add_locked(1, &height, 1);
    leave();
}

static void read_stages(long id)
{
    (void)id;
    enter();
    REQUIRE(add_locked(0, &width, 0) == 0 || add_locked(1, &height, 0) > 0);
    leave();
}

static void two_stages_100_threads(void)
{
    together(100, fill_in_stages, read_stages);
}

static void count_under_one_lock(long id)
{
    (void)id;
    pthread_mutex_lock(&locks[0]);
    long before = balance;
    balance = before + 1;
    REQUIRE(balance == before + 1);
    pthread_mutex_unlock(&locks[0]);
}

static void count_under_another(long id)
{
    (void)id;
    add_locked(is_fixed ? 0 : 1, &balance, 1);
}

static void wrong_lock(void)
{
    together(7, count_under_another, count_under_one_lock);
}

/* ---- Order ---- */

static void count_to_three(long id)
{
    (void)id;
    enter();
    for (long i = 1; i <= 3; i++)
        width = i;
    leave();
}

static void watch_counting(long id)
{
    long seen = 0;

    (void)id;
    enter();
    for (int i = 0; i < 3; i++)
        seen = 10 * seen + width;
    leave();
    REQUIRE(seen != 123);
}

static void five_switches(void)
{
    together(1, count_to_three, watch_counting);
}

static void withdraw(long id)
{
    add_locked(0, &balance, -id);
}

static void audit(long id)
{
    (void)id;
    REQUIRE(add_locked(0, &balance, 0) > (is_fixed ? -7 : -6));
}

static void never_joined(void)
{
    for (long i = 0; i < 4; i++)
        start(i, i ? withdraw : audit);
}

static _Atomic int top, below[NODES + 1], owners[NODES + 1];

static int pop(void)
{
    int node = top;

    while (node && !atomic_compare_exchange_strong(&top, &node, below[node]))
        continue;
    REQUIRE(!node || owners[node]++ == 0);
    return node;
}

static void push(int node)
{
    int old = top;

    owners[node] = 0;
    do
        below[node] = old;
    while (node && !atomic_compare_exchange_strong(&top, &old, node));
}

static void borrow_nodes(long id)
{
    enter();
    int first = pop();
    pop();
    if (id && first)
        push(first);
    leave();
}

static void aba_in_a_stack(void)
{
    for (int node = 1; node <= NODES; node++)
        push(node);
    together(1, borrow_nodes, borrow_nodes);
}

/* ---- Waiting ---- */

static void dine(long id)
{
    long left = id, right = (id + 1) % SEATS;

    pthread_mutex_lock(&locks[is_fixed && right < left ? right : left]);
    pthread_mutex_lock(&locks[is_fixed && right < left ? left : right]);
    pthread_mutex_unlock(&locks[left]);
    pthread_mutex_unlock(&locks[right]);
}

static void six_philosophers(void)
{
    together(SEATS - 1, dine, dine);
}

static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void await_balance(long id)
{
    (void)id;
    pthread_mutex_lock(&cure);
    while (!balance)
        pthread_cond_wait(&changed, &cure);
    pthread_mutex_unlock(&cure);
}

static void announce_balance(long id)
{
    deposit(id);
    pthread_cond_signal(&changed);
}

static void lost_wake_up(void)
{
    together(1, await_balance, announce_balance);
}

static _Atomic int event;

static void await_event(long id)
{
    (void)id;
    do
        syscall(SYS_futex, &event, FUTEX_WAIT_PRIVATE, 0, NULL);
    while (is_fixed && !event);
    REQUIRE(event);
}

static void signal_event(long id)
{
    (void)id;
    event = 1;
    syscall(SYS_futex, &event, FUTEX_WAKE_PRIVATE, 1);
}

static void spurious_wake_up(void)
{
    together(1, await_event, signal_event);
}

#define DEFECT(name) \
    {                \
#name, name  \
    }

static const struct {
    const char *name;
    void (*run)(void);
} defects[] = {
    DEFECT(lost_update),          DEFECT(after_200_tests),        DEFECT(amid_private_work),
    DEFECT(torn_pair_50_threads), DEFECT(two_stages_100_threads), DEFECT(wrong_lock),
    DEFECT(five_switches),        DEFECT(never_joined),           DEFECT(aba_in_a_stack),
    DEFECT(six_philosophers),     DEFECT(lost_wake_up),           DEFECT(spurious_wake_up),
};

int main(int argc, char **argv)
{
    is_fixed = argc > 2;
    for (size_t i = 0; i < sizeof defects / sizeof *defects; i++) {
        if (argc < 2) {
            puts(defects[i].name);
        } else if (strcmp(argv[1], defects[i].name) == 0) {
            defects[i].run();
            return 0;
        }
    }
    return argc < 2 ? 0 : 2;
}
