/* What every other suite relies on: a failed check is noticed, and threads run. */
#include "tests/guests/guest_test.h"

#include <stdatomic.h>

static void fail_a_check(void)
{
    CHECK_EQ(getpid(), 0);
}

TEST(failed_check_ends_the_process)
{
    int status = status_of_child(fail_a_check);

    if (!WIFEXITED(status) || WEXITSTATUS(status) != 1)
        abort();
}

static atomic_int threads_seen;

static void note_thread(int index)
{
    threads_seen |= 1 << index;
}

TEST(every_thread_runs)
{
    run_threads(4, note_thread);
    CHECK_EQ(threads_seen, 0xf);
}
