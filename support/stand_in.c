/*
 * Invariant: one process at a time runs on the child's stack, and `turn` says which. The kernel may clear `turn` at any
 * moment, so it changes only by compare-and-swap. A critical section that the stand-in has begun, it finishes.
 * Tested by tests/support/test_stand_in.c and tests/guests/processes.c.
 */
#include "support/stand_in.h"

#include <errno.h>
#include <linux/futex.h>
#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    CHILD_IS_GONE,
    CHILD_WORKS,
    CHILD_ASKS,
    STAND_IN_WORKS,
    CHILD_CALLS,
    HAS_SLEEPER = 1 << 3,

    YIELDS_BEFORE_SLEEP = 100, /* Most turns are over in microseconds, far sooner than a sleeper would wake. */
};

_Thread_local StandIn *current_stand_in;

/*
 * Saves the caller's context, and goes on in the context `to`. With a `function`, `to` is instead the top of a stack on
 * which to call that, and its result is the context.
 */
void stand_in_switch(StandIn *argument, void **saved, void *to, void *(*function)(StandIn *));
__asm__(".pushsection .text\n"
        "stand_in_switch:\n"
        "   .irp    register, rbx, rbp, r12, r13, r14, r15\n"
        "   push    %\\register\n"
        "   .endr\n"
        "   mov     %rsp, (%rsi)\n"
        "   mov     %rdx, %rsp\n"
        "   jrcxz   1f\n"
        "   call    *%rcx\n"
        "   mov     %rax, %rsp\n"
        "1: .irp    register, r15, r14, r13, r12, rbp, rbx\n"
        "   pop     %\\register\n"
        "   .endr\n"
        "   ret\n"
        ".popsection\n");

/* This leaves errno alone, which belongs to whichever of the two is at work. */
static int64_t system_call(long number, const uint64_t args[6])
{
    register uint64_t r10 __asm__("r10") = args[3], r8 __asm__("r8") = args[4], r9 __asm__("r9") = args[5];

    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(args[0]), "S"(args[1]), "d"(args[2]), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}

/* The futex is not a private one, since the kernel's own wake-up is not. */
static int64_t futex(StandIn *stand_in, int operation, uint32_t value, const struct timespec *timeout)
{
    return system_call(SYS_futex,
                       (const uint64_t[6]){ (uintptr_t)&stand_in->turn, operation, value, (uintptr_t)timeout });
}

static uint32_t turn_of(const StandIn *stand_in)
{
    return stand_in->turn & ~HAS_SLEEPER;
}

static void pass_turn(StandIn *stand_in, uint32_t next)
{
    uint32_t word = stand_in->turn;

    while (word != CHILD_IS_GONE && !atomic_compare_exchange_weak(&stand_in->turn, &word, next))
        continue;
    if (word & HAS_SLEEPER)
        futex(stand_in, FUTEX_WAKE, 1, NULL);
}

/* Returns false if the time ran out first. */
static bool wait_while(StandIn *stand_in, uint32_t turn, const struct timespec *timeout)
{
    for (unsigned i = 0; i < YIELDS_BEFORE_SLEEP && turn_of(stand_in) == turn; i++)
        sched_yield();
    while (turn_of(stand_in) == turn) {
        atomic_compare_exchange_strong(&stand_in->turn, &(uint32_t){ turn }, turn | HAS_SLEEPER);
        if (futex(stand_in, FUTEX_WAIT, turn | HAS_SLEEPER, timeout) == -ETIMEDOUT)
            return false;
    }
    return true;
}

void stand_in_init(StandIn *stand_in)
{
    stand_in->turn = CHILD_WORKS;
    stand_in->pid = getpid();
    stand_in->tid = gettid();
    stand_in->can_help = stand_in->has_died = false;
    stand_in->depth = 0;
}

void stand_in_serve(StandIn *stand_in)
{
    while (wait_while(stand_in, CHILD_WORKS, NULL) && turn_of(stand_in) != CHILD_IS_GONE) {
        pass_turn(stand_in, STAND_IN_WORKS);
        if (turn_of(stand_in) == CHILD_IS_GONE)
            return;
        stand_in_switch(stand_in, &stand_in->serving_context, stand_in->child_context, NULL);
        pass_turn(stand_in, CHILD_WORKS);
    }
}

/* With CLONE_PARENT, or in a new namespace of process ids, the child has no way to watch its stand-in. */
void stand_in_accept(StandIn *stand_in)
{
    stand_in->can_help = getppid() == stand_in->pid;
}

bool stand_in_has_died(StandIn *stand_in)
{
    if (stand_in->can_help && gettid() != stand_in->tid &&
        (getppid() != stand_in->pid ||
         system_call(SYS_tgkill, (const uint64_t[6]){ stand_in->pid, stand_in->tid }) == -ESRCH)) {
        stand_in->can_help = false;
        stand_in->has_died = true;
    }
    return stand_in->has_died;
}

/* The child runs this on the waiting stack. Returns the context in which its work goes on. */
static void *wait_for_stand_in(StandIn *stand_in)
{
    static const struct timespec patience = { .tv_nsec = 100000000 };

    pass_turn(stand_in, CHILD_ASKS);
    for (uint32_t turn; (turn = turn_of(stand_in)) != CHILD_WORKS;) {
        if (turn == CHILD_CALLS) {
            stand_in->call_result = system_call((long)stand_in->call[0], stand_in->call + 1);
            pass_turn(stand_in, STAND_IN_WORKS);
        } else if (!wait_while(stand_in, turn, &patience) && stand_in_has_died(stand_in)) {
            /* A stand-in that was killed at work has left the shared memory half changed. */
            if (turn_of(stand_in) == STAND_IN_WORKS)
                kill(getpid(), SIGKILL);
            if (turn_of(stand_in) == CHILD_ASKS)
                pass_turn(stand_in, CHILD_WORKS);
        }
    }
    return stand_in->child_context;
}

void stand_in_take_over(StandIn *stand_in)
{
    if (stand_in->can_help)
        stand_in_switch(stand_in, &stand_in->child_context, stand_in->waiting_stack + STAND_IN_STACK_SIZE,
                        wait_for_stand_in);
}

void stand_in_hand_back(StandIn *stand_in)
{
    if (stand_in->can_help)
        stand_in_switch(stand_in, &stand_in->child_context, stand_in->serving_context, NULL);
}

int64_t stand_in_system_call(long number, const uint64_t args[6])
{
    StandIn *stand_in = current_stand_in;

    if (!stand_in || !stand_in->can_help || stand_in->depth == 0)
        return system_call(number, args);
    const uint64_t call[] = { number, args[0], args[1], args[2], args[3], args[4], args[5] };
    stand_in->call = call;
    stand_in->call_result = -ESRCH;
    pass_turn(stand_in, CHILD_CALLS);
    wait_while(stand_in, CHILD_CALLS, NULL);
    stand_in->call = NULL;
    return stand_in->call_result;
}
