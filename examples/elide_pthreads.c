/*
 * Elides the pthread mutexes and rwlocks of an unmodified program that is linked dynamically with glibc:
 *
 *     tmemu -E LD_PRELOAD=./elide_pthreads.so PROGRAM
 *
 * Invariant: a transaction has read its lock as free, and whoever really takes the lock runs a full barrier before it
 * touches the data. So the two cannot overlap. Only plain mutexes are elided, since the other types record an owner.
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <arm_acle.h>
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>

enum {
    ATTEMPTS = 6,
    SPINS = 2000,    /* A lock that stays held for longer is better waited for in the kernel. */
    WRITE_PHASE = 1, /* A bit that glibc leaves set in a free rwlock. */
    MUTEX_TYPE = 0xff,
};

/* The C library's own function of this name. */
#define REAL(name)                          \
    __extension__({                         \
        static void *_Atomic real;          \
        if (!real)                          \
            real = dlsym(RTLD_NEXT, #name); \
        (__typeof__(name) *)real;           \
    })

/* The word in which glibc keeps the state of a lock, and the bits of it that mean "held". */
typedef struct LockWord {
    const unsigned *word;
    unsigned held;
} LockWord;

static LockWord mutex_word(const pthread_mutex_t *mutex)
{
    return (LockWord){ (const unsigned *)&mutex->__data.__lock, ~0U };
}

static LockWord rwlock_word(const pthread_rwlock_t *rwlock)
{
    return (LockWord){ &rwlock->__data.__readers, ~(unsigned)WRITE_PHASE };
}

static bool is_plain(const pthread_mutex_t *mutex)
{
    int type = mutex->__data.__kind & MUTEX_TYPE;
    return type == PTHREAD_MUTEX_NORMAL || type == PTHREAD_MUTEX_ADAPTIVE_NP;
}

static bool is_held(LockWord lock)
{
    return __atomic_load_n(lock.word, __ATOMIC_ACQUIRE) & lock.held;
}

static bool becomes_free(LockWord lock)
{
    for (int spin = 0; spin < SPINS; spin++)
        if (!is_held(lock))
            return true;
    return false;
}

static bool begin_elided(LockWord lock)
{
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        uint64_t status = __tstart();
        if (status == 0) {
            if (!is_held(lock))
                return true;
            __tcancel(_TMFAILURE_RTRY);
        }
        if (!(status & _TMFAILURE_RTRY) || !becomes_free(lock))
            break;
    }
    return false;
}

/* A lock that is being unlocked and reads as free was elided. */
static bool end_elided(LockWord lock)
{
    if (!__ttest() || is_held(lock))
        return false;
    __tcommit();
    return true;
}

/* glibc takes a lock with acquire ordering alone, which lets the section's loads pass the store to the lock. */
static int after_taking(int result)
{
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
    return result;
}

int pthread_mutex_lock(pthread_mutex_t *mutex)
{
    return is_plain(mutex) && begin_elided(mutex_word(mutex)) ? 0 : after_taking(REAL(pthread_mutex_lock)(mutex));
}

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
    return is_plain(mutex) && end_elided(mutex_word(mutex)) ? 0 : REAL(pthread_mutex_unlock)(mutex);
}

int pthread_rwlock_rdlock(pthread_rwlock_t *rwlock)
{
    return begin_elided(rwlock_word(rwlock)) ? 0 : after_taking(REAL(pthread_rwlock_rdlock)(rwlock));
}

int pthread_rwlock_wrlock(pthread_rwlock_t *rwlock)
{
    return begin_elided(rwlock_word(rwlock)) ? 0 : after_taking(REAL(pthread_rwlock_wrlock)(rwlock));
}

int pthread_rwlock_unlock(pthread_rwlock_t *rwlock)
{
    return end_elided(rwlock_word(rwlock)) ? 0 : REAL(pthread_rwlock_unlock)(rwlock);
}

/*
 * These must find the caller's locks really held: a try of one fails, and a wait releases one. So they end any elision
 * for good, and the section runs again under its lock.
 */
#define NEVER_ELIDED(name, parameters, ...)           \
    int name parameters                               \
    {                                                 \
        if (__ttest())                                \
            __tcancel(0);                             \
        return after_taking(REAL(name)(__VA_ARGS__)); \
    }

typedef const struct timespec *Deadline;

/* clang-format off */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
NEVER_ELIDED(pthread_mutex_trylock, (pthread_mutex_t *m), m)
NEVER_ELIDED(pthread_mutex_timedlock, (pthread_mutex_t *m, Deadline d), m, d)
NEVER_ELIDED(pthread_mutex_clocklock, (pthread_mutex_t *m, clockid_t c, Deadline d), m, c, d)
NEVER_ELIDED(pthread_cond_wait, (pthread_cond_t *v, pthread_mutex_t *m), v, m)
NEVER_ELIDED(pthread_cond_timedwait, (pthread_cond_t *v, pthread_mutex_t *m, Deadline d), v, m, d)
NEVER_ELIDED(pthread_cond_clockwait, (pthread_cond_t *v, pthread_mutex_t *m, clockid_t c, Deadline d), v, m, c, d)
NEVER_ELIDED(pthread_rwlock_tryrdlock, (pthread_rwlock_t *l), l)
NEVER_ELIDED(pthread_rwlock_trywrlock, (pthread_rwlock_t *l), l)
NEVER_ELIDED(pthread_rwlock_timedrdlock, (pthread_rwlock_t *l, Deadline d), l, d)
NEVER_ELIDED(pthread_rwlock_timedwrlock, (pthread_rwlock_t *l, Deadline d), l, d)
NEVER_ELIDED(pthread_rwlock_clockrdlock, (pthread_rwlock_t *l, clockid_t c, Deadline d), l, c, d)
NEVER_ELIDED(pthread_rwlock_clockwrlock, (pthread_rwlock_t *l, clockid_t c, Deadline d), l, c, d)
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
/* clang-format on */
