/* Transactions and exact monitors on shared memory, against other processes and other mappings. */
#include "tests/guests/htm/tme.h"

#include <fcntl.h>
#include <sys/shm.h>

enum {
    ACCOUNTS = 24,
    ROUNDS = 20000,
};

typedef struct Cell {
    _Alignas(GRANULE) volatile long value;
} Cell;

typedef struct Bank {
    Cell accounts[ACCOUNTS], counter, done;
} Bank;

static Bank *bank;

static int new_file(void)
{
    int file = open("bank", O_RDWR | O_CREAT | O_TRUNC, 0600);
    CHECK_EQ(ftruncate(file, PAGE), 0);
    return file;
}

static Bank *map_file(int file, int protection)
{
    Bank *mapping = mmap(NULL, PAGE, protection, MAP_SHARED, file, 0);
    CHECK(mapping != MAP_FAILED);
    return mapping;
}

static void open_bank(void)
{
    bank = map_pages(1, PROT_READ | PROT_WRITE, MAP_SHARED);
}

static pid_t start(void (*body)(void))
{
    pid_t child = fork();

    CHECK(child >= 0);
    if (child == 0) {
        body();
        _exit(0);
    }
    return child;
}

static void join(pid_t child)
{
    int status;

    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

/* Every failure must be one that invites a retry. */
#define UNTIL_COMMITTED(...)                                                 \
    for (uint64_t status; (status = TRANSACTION(__VA_ARGS__)) != COMMITTED;) \
    CHECK(status == CONFLICT || status == INTERRUPTED)

static void raise_accounts(void)
{
    UNTIL_COMMITTED(for (int i = 0; i < ACCOUNTS; i++) bank->accounts[i].value++);
}

/* Returns the one value that all the accounts must have. */
static long audit(void)
{
    volatile long lowest = 0, highest = 0;

    UNTIL_COMMITTED(lowest = highest = bank->accounts[0].value; for (int i = 1; i < ACCOUNTS; i++) {
        long value = bank->accounts[i].value;
        lowest = value < lowest ? value : lowest;
        highest = value > highest ? value : highest;
    });
    CHECK_EQ(lowest, highest);
    return lowest;
}

static void raise_and_audit(void)
{
    for (int round = 0; round < ROUNDS; round++) {
        raise_accounts();
        audit();
    }
}

static void compete_with(void (*rival)(void))
{
    pid_t child = start(rival);

    raise_and_audit();
    join(child);
    CHECK_EQ(audit(), 2 * ROUNDS);
}

TEST(processes_are_isolated_in_anonymous_memory)
{
    open_bank();
    compete_with(raise_and_audit);
}

TEST(processes_are_isolated_in_system_v_memory)
{
    int segment = shmget(IPC_PRIVATE, PAGE, 0600);

    bank = shmat(segment, NULL, 0);
    CHECK_EQ(shmctl(segment, IPC_RMID, NULL), 0);
    compete_with(raise_and_audit);
}

static void execute_again(void)
{
    execl(test_argv[0], test_argv[0], test_argv[1], "again", NULL);
    FAIL("exec");
}

TEST(a_program_that_opens_the_file_by_name_is_isolated)
{
    if (test_argv[2]) {
        bank = map_file(open("bank", O_RDWR), PROT_READ | PROT_WRITE);
        raise_and_audit();
        _exit(0);
    }
    bank = map_file(new_file(), PROT_READ | PROT_WRITE);
    compete_with(execute_again);
}

static void add_atomically(void)
{
    for (int round = 0; round < 20 * ROUNDS; round++)
        __atomic_fetch_add(&bank->counter.value, 1, __ATOMIC_RELAXED);
    bank->done.value = 1;
}

TEST(a_process_without_transactions_loses_no_update)
{
    long commits = 0;

    open_bank();
    pid_t child = start(add_atomically);
    while (!bank->done.value)
        commits += TRANSACTION(bank->counter.value++) == COMMITTED;
    join(child);
    CHECK_EQ(bank->counter.value, 20L * ROUNDS + commits);
}

static void store_the_same_value(void)
{
    while (!bank->done.value)
        bank->counter.value = 0;
}

TEST(a_store_that_changes_nothing_fails_a_transaction_of_another_process)
{
    open_bank();
    pid_t child = start(store_the_same_value);
    CHECK_EQ(TRANSACTION(bank->counter.value; for (;;) idle(1)), CONFLICT);
    bank->done.value = 1;
    join(child);
}

/* The rival answers each odd value of `done` with a store that changes nothing. */
static void store_on_request(void)
{
    for (long turn = 1; turn < 20; turn += 2) {
        while (bank->done.value != turn)
            sched_yield();
        bank->counter.value = 0;
        __atomic_store_n(&bank->done.value, turn + 1, __ATOMIC_RELEASE);
    }
}

TEST(a_store_that_changes_nothing_clears_a_monitor_of_another_process)
{
    open_bank();
    pid_t child = start(store_on_request);
    for (long turn = 1; turn < 20; turn += 2) {
        int has_failed;
        __asm__ volatile("ldxr x0, [%1]; stlr %3, [%2]; 1: ldar x1, [%2]; cmp x1, %3; b.eq 1b; stxr %w0, x0, [%1]"
                         : "=&r"(has_failed)
                         : "r"(&bank->counter), "r"(&bank->done), "r"(turn)
                         : "x0", "x1", "cc", "memory");
        CHECK(has_failed);
    }
    join(child);
}

TEST(two_mappings_of_one_granule_are_one_in_a_transaction)
{
    int file = new_file();
    Bank *first = map_file(file, PROT_READ | PROT_WRITE), *second = map_file(file, PROT_READ | PROT_WRITE);

    UNTIL_COMMITTED(first->counter.value = 20; second->counter.value++; first->done.value = 2 * first->counter.value);
    CHECK_EQ(first->counter.value, 21);
    CHECK_EQ(second->done.value, 42);
}

TEST(a_read_only_file_can_be_read_and_not_written)
{
    volatile long seen = 0;

    map_file(new_file(), PROT_READ | PROT_WRITE)->counter.value = 7;
    bank = map_file(open("bank", O_RDONLY), PROT_READ);
    CHECK_EQ(TRANSACTION(seen = bank->counter.value), COMMITTED);
    CHECK_EQ(seen, 7);
    CHECK_EQ(TRANSACTION(bank->counter.value = 8), FORBIDDEN);
}

static void raise_for_ever(void)
{
    for (;;)
        raise_accounts();
}

/* The child spends a good part of its time in commits, so some of these kills find it in one. */
TEST(a_killed_process_leaves_its_commit_whole_and_no_lock_held)
{
    open_bank();
    for (unsigned round = 0; round < 150; round++) {
        long before = audit();
        pid_t child = start(raise_for_ever);
        while (bank->accounts[0].value < before + 200)
            sched_yield();
        idle(round * 37);
        CHECK_EQ(kill(child, SIGKILL), 0);
        CHECK_EQ(waitpid(child, NULL, 0), child);
    }
    audit();
}

TEST(without_room_for_its_locks_tmemu_refuses_shared_memory)
{
    CHECK_EQ(setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 1 << 20, 1 << 20 }), 0);
    open_bank();
    CHECK_EQ(TRANSACTION(bank->counter.value++), UNSUPPORTED);
    CHECK_EQ(bank->counter.value, 0);
}
