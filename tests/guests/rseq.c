/* Restartable sequences, in the area that glibc has registered. */
#include "tests/guests/linux_test.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <sys/rseq.h>

/* The body may use x9, and branch to 4f to give up. It yields whether it has reached its end. */
#define SECTION_SIGNED(signature, body, ...)                                                    \
    ({                                                                                          \
        int is_done;                                                                            \
        __asm__ volatile(".pushsection .data\n .balign 32\n"                                    \
                         "3: .quad 0, 1f, 2f - 1f, 4f\n .popsection\n"                          \
                         "adrp x9, 3b\n add x9, x9, :lo12:3b\n str x9, [%[area], #8]\n"         \
                         "1:" body "\n2: mov %w[done], #1\n b 5f\n .inst %c[sign]\n"            \
                         "4: mov %w[done], #0\n5:"                                              \
                         : [done] "=&r"(is_done)                                                \
                         : [area] "r"(own_area()), [sign] "i"((uint64_t)signature), __VA_ARGS__ \
                         : "x9", "x10", "cc", "memory");                                        \
        is_done;                                                                                \
    })
#define SECTION(...) SECTION_SIGNED(RSEQ_SIG, __VA_ARGS__)

static volatile struct rseq *own_area(void)
{
    return (struct rseq *)((char *)__builtin_thread_pointer() + __rseq_offset);
}

static void move_to(int cpu)
{
    cpu_set_t set;

    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    CHECK_OK(sched_setaffinity(0, sizeof set, &set));
}

static void visit_every_cpu(void)
{
    cpu_set_t allowed;
    unsigned told;

    CHECK(__rseq_size > 0);
    CHECK_OK(sched_getaffinity(0, sizeof allowed, &allowed));
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &allowed))
            continue;
        move_to(cpu);
        CHECK_EQ(own_area()->cpu_id, cpu);
        CHECK_EQ(own_area()->cpu_id_start, cpu);
        CHECK_OK(syscall(SYS_getcpu, &told, NULL));
        CHECK_EQ(told, cpu);
    }
}

TEST(cpu_id_follows_the_thread)
{
    visit_every_cpu();
}

TEST_WITH(cpu_id_follows_the_thread_among_cores, "--cores=4")
{
    visit_every_cpu();
}

TEST(registration_is_checked)
{
    static struct rseq other;

    CHECK_ERRNO(syscall(SYS_rseq, own_area(), 32, 0, RSEQ_SIG), EBUSY);
    CHECK_ERRNO(syscall(SYS_rseq, &other, 32, 0, RSEQ_SIG), EINVAL);
    CHECK_ERRNO(syscall(SYS_rseq, own_area(), 32, RSEQ_FLAG_UNREGISTER, 1), EPERM);
    CHECK_OK(syscall(SYS_rseq, own_area(), 32, RSEQ_FLAG_UNREGISTER, RSEQ_SIG));
    CHECK_EQ((int)own_area()->cpu_id, RSEQ_CPU_ID_UNINITIALIZED);
    CHECK_ERRNO(syscall(SYS_rseq, &other, 16, 0, 1), EINVAL);
    CHECK_ERRNO(syscall(SYS_rseq, (char *)&other + 8, 32, 0, 1), EINVAL);
    other.cpu_id = -1;
    CHECK_OK(syscall(SYS_rseq, &other, 32, 0, 1));
    CHECK((int)other.cpu_id >= 0);
}

/* ---- Per-CPU counters ---- */

typedef struct Counter {
    _Alignas(64) uint64_t value;
} Counter;

static Counter *counters;
static int additions, delay;
static atomic_int restarts;

/* The delay makes it likely that a thread is preempted between its load and its store. */
static void add_to_own_counter(int index)
{
    (void)index;
    for (int done = 0; done < additions;) {
        uint32_t cpu = own_area()->cpu_id_start;
        if (SECTION("ldr w9, [%[area], #4]\n cmp w9, %w[cpu]\n b.ne 4f\n"
                    "ldr x9, [%[counter]]\n mov w10, %w[delay]\n"
                    "6: subs w10, w10, #1\n b.pl 6b\n"
                    "add x9, x9, #1\n str x9, [%[counter]]",
                    [cpu] "r"(cpu), [counter] "r"(&counters[cpu]), [delay] "r"(delay)))
            done++;
        else
            restarts++;
    }
}

static uint64_t total(void)
{
    uint64_t sum = 0;

    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++)
        sum += counters[cpu].value;
    return sum;
}

static void count_on_threads(int threads, int each, int wait)
{
    counters = (Counter *)new_pages(CPU_SETSIZE * sizeof *counters / PAGE, RW, MAP_PRIVATE);
    additions = each;
    delay = wait;
    run_threads(threads, add_to_own_counter);
    CHECK_EQ(total(), threads * each);
}

TEST(no_addition_is_lost)
{
    move_to(sched_getcpu());
    count_on_threads(6, 100000, 10);
    CHECK(restarts > 0);
}

TEST(no_addition_is_lost_as_threads_migrate)
{
    count_on_threads(8, 200000, 0);
}

TEST_WITH(no_addition_is_lost_when_interpreted, "--interpret")
{
    count_on_threads(4, 500, 3);
}

/* Each child has a schedule of its own. */
static void count_briefly(void)
{
    count_on_threads(3, 200, 3);
}

TEST_WITH(no_addition_is_lost_in_any_schedule, "--schedule=1 --weak-memory")
{
    for (int run = 0; run < 10; run++)
        CHECK_EXITS(status_of_child(count_briefly), 0);
}

TEST_WITH(no_addition_is_lost_among_cores, "--cores=3")
{
    count_on_threads(5, 3000, 3);
}

/* Processes in a scheduled run all have CPU 0, and switch inside sections. So this fails unless they exclude each
 * other. */
TEST_WITH(no_addition_is_lost_between_processes, "--schedule=1")
{
    counters = (Counter *)new_pages(CPU_SETSIZE * sizeof *counters / PAGE, RW, MAP_SHARED);
    additions = 100000;
    pid_t child = fork();
    add_to_own_counter(0);
    if (child == 0)
        _exit(0);
    CHECK_EXITS(status_of(child), 0);
    CHECK_EQ(total(), 2 * additions);
}

/* ---- What aborts a section ---- */

static atomic_bool is_over;

static void spin_in_section(void)
{
    CHECK(!SECTION("b 1b", "r"(0)));
}

static void spin_outside_or_in(int index)
{
    for (int i = 0; index == 0 && i < 3; i++)
        spin_in_section();
    is_over |= index == 0;
    while (!is_over)
        continue;
}

TEST(preemption_aborts)
{
    move_to(sched_getcpu());
    run_threads(2, spin_outside_or_in);
}

static void fence_or_spin(int index)
{
    for (int i = 0; index == 0 && i < 100; i++)
        spin_in_section();
    is_over |= index == 0;
    while (!is_over) {
        CHECK_OK(syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ, 0, 0));
        usleep(50);
    }
}

TEST(membarrier_aborts)
{
    CHECK_OK(syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ, 0, 0));
    run_threads(2, fence_or_spin);
}

static volatile int handled;

static void check_that_frame_is_at_abort(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    CHECK_EQ(((uint32_t *)((ucontext_t *)context)->uc_mcontext.pc)[-1], RSEQ_SIG);
    CHECK_EQ(own_area()->rseq_cs, 0);
    handled++;
}

TEST(signal_aborts_before_its_handler)
{
    on_signal(SIGSEGV, 0, check_that_frame_is_at_abort);
    while (handled < 1000)
        CHECK(!SECTION("str xzr, [%[nowhere]]", [nowhere] "r"(8L)));
}

static void abort_with_wrong_signature(void)
{
    on_signal(SIGILL, 0, check_that_frame_is_at_abort);
    SECTION_SIGNED(0, "udf #0", "r"(0));
}

TEST(wrong_signature_is_fatal)
{
    CHECK_KILLED(status_of_child(abort_with_wrong_signature), SIGSEGV);
}
