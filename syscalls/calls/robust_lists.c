#include "syscalls/calls/robust_lists.h"

#include "syscalls/calls/call.h"
#include "syscalls/tool.h"

#include <linux/futex.h>

/* Returns what the word held, without the flag in its lowest bit; or 0 if it cannot be read. */
static uint64_t fold_in_place(uint64_t place)
{
    uint64_t pointer = 0;

    if (COPY_IN(&pointer, place) && pointer != host_address(pointer))
        COPY_OUT(place, &(uint64_t){ host_address(pointer) });
    return host_address(pointer) & ~UINT64_C(1);
}

/* Whoever takes one of these locks next writes over its link. */
static void fold_robust_list(G_GNUC_UNUSED GuestThread *thread)
{
    uint64_t head, size, first;

    if (syscall(SYS_get_robust_list, 0, &head, &size) != 0 || !guest_memory_is_mapped(guest_address(head)) ||
        !COPY_IN(&first, head) || host_address(first) == head)
        return;
    fold_in_place(head + offsetof(struct robust_list_head, list_op_pending));
    uint64_t entry = fold_in_place(head);
    for (unsigned i = 0; entry && entry != head && i < ROBUST_LIST_LIMIT; i++)
        entry = fold_in_place(entry);
}

static int depart(G_GNUC_UNUSED Departure how, int value)
{
    fold_robust_list(current_thread);
    return value;
}

void robust_lists_register(void)
{
    static Tool tool = { .thread_ending = fold_robust_list, .departing = depart, .sees_every_end = true };
    tool_register(&tool);
}
