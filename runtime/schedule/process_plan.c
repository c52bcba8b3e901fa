/*
 * Processes can only affect each other through the kernel and through shared memory. So a turn ends after some number
 * of system calls, or if there is shared memory, of accesses or atomics; and at the latest with its slice. In a process
 * with several threads, each of their switches counts as one of those. The next process is drawn at random.
 *
 * Under --cores the process whose clock is earliest runs, until it is some way ahead of the next.
 */
#include "runtime/schedule/process_table.h"

#include "runtime/memory/guest_memory.h"

#include <glib.h>

enum {
    /* A switch takes as long as many thousands of instructions, so after these a run must earn its short turns. */
    FREE_PLANS = 4096,
    TIME_PER_PLAN = 1 << 18,
    MOST_STEPS = 256, /* A system call may take far longer than the clock says. */
    /* In bits of nanoseconds. One that shares memory may be spinning. */
    SHORTEST_SLICE = 13,
    LONGEST_SHARING_SLICE = 18,
    LONGEST_SLICE = 22,
    /* In nanoseconds. */
    SHARING_LEAD = 1 << 13,
    LEAD = 1 << 18,
};

static bool shares_memory(void)
{
    return guest_memory_total(MAPPING_SHARED | PROT_WRITE, 0) > 0;
}

void process_plan_start(Scheduler *scheduler, uint64_t seed)
{
    static const uint8_t bits[] = { 1, 2, 3, 5, 8, 12 };
    ProcessTable *table = scheduler->processes.table;

    table->random = random_stream(seed, STREAM_SWITCHES);
    table->countdown_bits = bits[random_below(&table->random, G_N_ELEMENTS(bits))];
    table->first_time = scheduler->now;
}

/* From when it can run, or NO_DEADLINE. */
static uint64_t start_time(const Scheduler *scheduler, const Process *process)
{
    if (!process_is_present(process))
        return NO_DEADLINE;
    if (process->is_ready && scheduler->options.cores)
        return process->time;
    return process->is_ready || process->has_news || process->tasks_back ? MIN(process->time, scheduler->now)
                                                                         : process->time;
}

Process *process_plan_choose(Scheduler *scheduler, const Process *excluded)
{
    ProcessTable *table = scheduler->processes.table;
    Process *chosen = NULL;
    unsigned count = 0;

    FOR_EACH_PROCESS (process, table) {
        uint64_t time = process == excluded ? NO_DEADLINE : start_time(scheduler, process);
        if (time == NO_DEADLINE || (time > scheduler->now && !process->is_ready))
            continue;
        if (scheduler->options.cores ? !chosen || time < start_time(scheduler, chosen)
                                     : random_one_in(&table->random, ++count))
            chosen = process;
    }
    return chosen;
}

static uint64_t earliest_rival(const Scheduler *scheduler)
{
    uint64_t earliest = NO_DEADLINE;

    FOR_EACH_PROCESS (process, scheduler->processes.table)
        if (process != scheduler->processes.self)
            earliest = MIN(earliest, start_time(scheduler, process));
    return earliest;
}

static ProcessPlan make_plan(const Scheduler *scheduler)
{
    static const PointKind kinds[] = { POINT_CALL, POINT_SYNC, POINT_UPDATE, POINT_UPDATE, POINT_STEP, POINT_STEP };
    ProcessTable *table = scheduler->processes.table;
    Random *random = &table->random;
    ProcessPlan plan = { .is_made = true, .kind = POINT_CALL, .countdown = MOST_STEPS };
    bool shares = shares_memory();

    if (scheduler->options.cores) {
        plan.end = scheduler->now + (shares ? SHARING_LEAD : LEAD);
        return plan;
    }
    plan.end = scheduler->now + (UINT64_C(1) << (shares ? LONGEST_SHARING_SLICE : LONGEST_SLICE));
    /* Some turns are long, so that one process gets far while another stands at a bad place. */
    if (table->plans >= FREE_PLANS + (scheduler->now - table->first_time) / TIME_PER_PLAN || random_one_in(random, 4))
        return plan;
    table->plans++;
    plan.countdown = random_below(random, random_scale(random, 1, table->countdown_bits));
    if (shares)
        plan.kind = kinds[random_below(random, G_N_ELEMENTS(kinds))];
    if (plan.kind == POINT_STEP)
        plan.end = scheduler->now + (UINT64_C(1) << SHORTEST_SLICE);
    return plan;
}

/* The points of a process with several threads are its strategy's. */
static bool counts_points(const Scheduler *scheduler)
{
    const ProcessPlan *plan = &scheduler->processes.plan;

    return plan->is_made && plan->kind != POINT_CALL && !scheduler->tasks->next;
}

uint64_t process_plan_arm(Task *task)
{
    Scheduler *scheduler = task->scheduler;
    ProcessPlan *plan = &scheduler->processes.plan;

    if (!plan->is_made) {
        uint64_t rival = earliest_rival(scheduler);
        *plan = rival <= scheduler->now ? make_plan(scheduler) : (ProcessPlan){ .end = rival };
    }
    uint64_t allowance = plan->end > scheduler->now ? plan->end - scheduler->now : 1;
    plan->is_armed = counts_points(scheduler);
    if (!plan->is_armed)
        return allowance;
    task->count->points[plan->kind] = plan->countdown;
    return plan->kind == POINT_STEP ? MIN(allowance, COUNT_CLOSE_RANGE) : allowance;
}

void process_plan_disarm(Task *task)
{
    ProcessPlan *plan = &task->scheduler->processes.plan;

    if (plan->is_armed) {
        plan->countdown = task->count->points[plan->kind];
        count_clear_points(task->count);
    }
    plan->is_armed = false;
}

void process_plan_note_newcomer(Scheduler *scheduler)
{
    scheduler->processes.plan = (ProcessPlan){ .is_over = random_one_in(&scheduler->processes.table->random, 2) };
}

Process *process_plan_step(Scheduler *scheduler)
{
    ProcessPlan *plan = &scheduler->processes.plan;

    if (plan->is_made && !scheduler->options.cores && !counts_points(scheduler) && plan->countdown-- == 0)
        plan->is_over = true;
    if (!plan->is_over && !(plan->is_made && scheduler->now >= plan->end))
        return NULL;
    *plan = (ProcessPlan){ 0 };
    if (scheduler->options.cores && earliest_rival(scheduler) > scheduler->now)
        return NULL;
    return process_plan_choose(scheduler, scheduler->processes.self);
}
