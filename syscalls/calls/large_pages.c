#include "syscalls/calls/large_pages.h"

#include "syscalls/tool.h"

static unsigned host_pages_per_page(void)
{
    return guest_layout.page_size / HOST_PAGE_SIZE;
}

int64_t large_pages_widen(Syscall *call)
{
    ArgumentKind kind = call->row->arguments[0].kind;
    int number = call->row->host_number;
    uint64_t start = guest_page_down(call->args[0]), end = guest_page_up(call->args[0] + call->args[1]);

    if (kind != ARG_PAGES && kind != ARG_MAPPED_PAGES)
        return 0;
    bool rounds_start =
        number == SYS_mlock || number == SYS_mlock2 || number == SYS_munlock || number == SYS_remap_file_pages;
    if ((start != call->args[0] && !rounds_start) || end < start)
        return -EINVAL;
    if (number == SYS_remap_file_pages) {
        end = start + guest_page_down(call->args[1]);
        call->args[3] *= host_pages_per_page();
    }
    call->args[0] = start;
    call->args[1] = end - start;
    return 0;
}

/* A page is resident if any part of it is. */
int64_t sys_mincore(Syscall *call)
{
    uint64_t start = call->args[0], end = guest_page_up(start + call->args[1]), answers = call->args[2];
    uint8_t states[HOST_PAGE_SIZE];

    if (!guest_has_large_pages())
        return syscall_forward(call);
    if (start != guest_page_down(start))
        return -EINVAL;
    for (uint64_t size; start < end; start += size) {
        size = MIN(end - start, sizeof states * HOST_PAGE_SIZE);
        if (mincore(guest_pointer(start), size, states) != 0)
            return -errno;
        for (size_t part = 0; part < size / HOST_PAGE_SIZE; part++) {
            uint8_t *page = &states[part / host_pages_per_page()];
            *page = states[part] | (part % host_pages_per_page() ? *page : 0);
        }
        if (!guest_write(answers, states, size / guest_layout.page_size))
            return -EFAULT;
        answers += size / guest_layout.page_size;
    }
    return 0;
}

bool large_pages_mend_fault(const Stop *stop)
{
    return guest_has_large_pages() && stop->kind == STOP_FAULT && stop->signal == SIGBUS &&
           guest_memory_add_tail_at_fault(stop->address);
}

/* A process learns that a file has grown through a system call, or makes it grow by one. */
static void refresh_tails(G_GNUC_UNUSED const Syscall *call, G_GNUC_UNUSED int64_t result)
{
    guest_memory_refresh_tails();
}

void large_pages_register(void)
{
    static Tool tool = { .left_call = refresh_tails };
    tool_register(&tool);
}
