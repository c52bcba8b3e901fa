/* locks CASE: two threads under elided locks. The case "correct" has no defect, and each other changes one thing. */
#include <arm_acle.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#if __has_attribute(noipa)
#define APART __attribute__((noipa))
#else
#define APART __attribute__((noinline))
#endif
#define IS(name) (strcmp(chosen, name) == 0)

enum {
    ROUNDS = 1500,
    TRIES = 4,
    SLOTS = 256,
};

typedef struct Cell {
    _Alignas(64) volatile long value;
} Cell;

static struct {
    _Alignas(64) bool skips_read, reads_late, hurries, forgets, calls, counts, restores, has_many, on_heap, reads_other;
    void (*take)(Cell *lock);
} how;

static Cell the_lock, many_locks[8], slots[SLOTS], total, *heap_cells;

static void wait_for(const Cell *lock)
{
    while (lock->value)
        continue;
}

#define TAKE(name, text)                                                               \
    APART static void name(Cell *lock)                                                 \
    {                                                                                  \
        for (long old = 0;; wait_for(lock), old = 0) {                                 \
            __asm__ volatile(text : "+&r"(old) : "r"(1L), "r"(lock) : "x9", "memory"); \
            if (!old)                                                                  \
                return;                                                                \
        }                                                                              \
    }

TAKE(correct, "swpa %1, %0, [%2]; dmb ish")
TAKE(swpal, "swpal %1, %0, [%2]")
TAKE(casal, "casal %0, %1, [%2]")
TAKE(swpa, "swpa %1, %0, [%2]")
TAKE(casa, "casa %0, %1, [%2]")
TAKE(load_barrier, "swpa %1, %0, [%2]; dmb ishld")
TAKE(exclusives, "1: ldaxr %0, [%2]; stxr w9, %1, [%2]; cbnz w9, 1b")

APART static void check(const Cell *lock)
{
    if (__atomic_load_n(&lock->value, __ATOMIC_ACQUIRE))
        __tcancel(_TMFAILURE_RTRY);
}

APART static void enter(Cell *lock)
{
    for (int attempt = 0; attempt < TRIES; attempt++) {
        unsigned long status = __tstart();
        if (status == 0) {
            if (!how.skips_read && !how.reads_late)
                check(how.reads_other ? many_locks : lock);
            return;
        }
        if (!(status & _TMFAILURE_RTRY))
            break;
        if (!how.hurries)
            wait_for(lock);
    }
    how.take(lock);
}

APART static void leave(Cell *lock)
{
    if (!__ttest()) {
        __atomic_store_n(&lock->value, 0, __ATOMIC_RELEASE);
        return;
    }
    if (how.reads_late)
        check(lock);
    __tcommit();
}

APART static void section(unsigned slot, int round)
{
    Cell *lock = how.has_many ? &many_locks[slot % 8] : &the_lock;

    enter(lock);
    slots[slot].value++;
    if (how.counts)
        total.value++;
    if (how.restores)
        total.value = 0;
    if (how.on_heap)
        heap_cells[2].value++;
    for (volatile int turn = 0; turn < 30; turn++)
        continue;
    if (how.calls && round % 20)
        getppid();
    if (how.forgets && round == ROUNDS - 1)
        return;
    leave(lock);
}

static void *work(void *first_seed)
{
    unsigned seed = first_seed != NULL;

    for (int round = 0; round < ROUNDS; round++)
        section(rand_r(&seed) % SLOTS, round);
    return NULL;
}

APART static void allocate_cells(void)
{
    heap_cells = memset(aligned_alloc(sizeof(Cell), 4 * sizeof(Cell)), 0, 4 * sizeof(Cell));
}

int main(int count, char **words)
{
    const char *chosen = words[count - 1];
    pthread_t other;

    how.take = IS("swpal") ? swpal : IS("casal") ? casal : IS("swpa") ? swpa : IS("casa") ? casa : correct;
    how.take = IS("load-barrier") ? load_barrier : IS("exclusives") ? exclusives : how.take;
    how.skips_read = IS("not-read") || IS("many-not-read");
    how.has_many = IS("many") || IS("many-not-read");
    how.reads_other = IS("other-read");
    how.reads_late = IS("late");
    how.hurries = IS("hurries");
    how.forgets = IS("forgets");
    how.calls = IS("calls");
    how.counts = IS("counts");
    how.restores = IS("restores");
    how.on_heap = IS("heap");
    allocate_cells();
    if (how.forgets)
        return work(NULL) != NULL;
    pthread_create(&other, NULL, work, &other);
    work(NULL);
    return pthread_join(other, NULL);
}
