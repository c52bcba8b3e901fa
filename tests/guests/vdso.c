/* The vDSO's clocks, against the system calls. */
#include "tests/guests/htm/tme.h"

#include <sys/auxv.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>

static const clockid_t clocks[] = {
    CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_MONOTONIC_RAW, CLOCK_REALTIME_COARSE, CLOCK_MONOTONIC_COARSE,
    CLOCK_BOOTTIME, CLOCK_TAI
};

static long nanoseconds(struct timespec time)
{
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static long by_system_call(long number, clockid_t clock)
{
    struct timespec time;

    CHECK_EQ(syscall(number, clock, &time), 0);
    return nanoseconds(time);
}

static void read_each_clock_in_a_transaction(void)
{
    static struct timespec time, step;

    for (size_t i = 0; i < sizeof clocks / sizeof *clocks; i++) {
        /* The first calls are outside, for the dynamic linker's sake. */
        CHECK(clock_gettime(clocks[i], &time) == 0 && clock_getres(clocks[i], &step) == 0);
        time = step = (struct timespec){ 0 };
        long before = by_system_call(SYS_clock_gettime, clocks[i]);
        CHECK_EQ(TRANSACTION(clock_gettime(clocks[i], &time); clock_getres(clocks[i], &step)), COMMITTED);
        CHECK(before <= nanoseconds(time) && nanoseconds(time) <= by_system_call(SYS_clock_gettime, clocks[i]));
        CHECK_EQ(nanoseconds(step), by_system_call(SYS_clock_getres, clocks[i]));
    }
}

TEST(reading_a_clock_commits)
{
    read_each_clock_in_a_transaction();
}

TEST_WITH(reading_a_simulated_clock_commits, "--cores=2")
{
    read_each_clock_in_a_transaction();
}

TEST(the_time_of_day_commits)
{
    static struct timeval time;

    CHECK_EQ(gettimeofday(&time, NULL), 0);
    long before = by_system_call(SYS_clock_gettime, CLOCK_REALTIME) / 1000;
    CHECK_EQ(TRANSACTION(gettimeofday(&time, NULL)), COMMITTED);
    long read = time.tv_sec * 1000000 + time.tv_usec;
    CHECK(before <= read && read <= by_system_call(SYS_clock_gettime, CLOCK_REALTIME) / 1000);
}

TEST(other_clocks_take_a_system_call_as_on_linux)
{
    struct timespec time;

    CHECK_EQ(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time), 0);
    CHECK_EQ(TRANSACTION(clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time)), FORBIDDEN);
    CHECK_ERRNO(clock_gettime(1000, &time), EINVAL);
}

TEST(the_vdso_is_an_elf_image_in_the_maps)
{
    char line[256], start[32];
    unsigned long address = getauxval(AT_SYSINFO_EHDR);
    FILE *maps = fopen("/proc/self/maps", "r");

    CHECK(address && memcmp((void *)address, "\177ELF", 4) == 0); /* NOLINT(performance-no-int-to-ptr) */
    snprintf(start, sizeof start, "%lx-", address);
    while (fgets(line, sizeof line, maps) && !strstr(line, start))
        continue;
    CHECK(strstr(line, "[vdso]"));
}
