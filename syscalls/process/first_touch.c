/* The host's kernel fills its page tables as lazily as the guest's would, so it is asked: see pagemap in proc(5). */
#include "syscalls/process/first_touch.h"

#include "htm/pages/mappings.h"
#include "syscalls/tool.h"

#include <fcntl.h>

enum {
    EXCLUSIVE_BIT = 56,
    FILE_BIT = 61,
    PRESENT_BIT = 63,
};

/* A private page can be written only once it is this process's own: not the zero page, a file's, or a parent's. */
static bool would_fault(uint64_t address, bool to_write)
{
    uint64_t entry = 0;

    if (pread(own_descriptor(OWN_PAGE_MAP), &entry, sizeof entry, (off_t)(address / HOST_PAGE_SIZE * sizeof entry)) < 0)
        linux_refuse(EXIT_CANNOT_RUN, "--tx-first-touch=fail cannot read /proc/self/pagemap (%s)", strerror(errno));
    bool is_own = entry >> EXCLUSIVE_BIT & 1 && !(entry >> FILE_BIT & 1);
    return !(entry >> PRESENT_BIT & 1) || (to_write && !is_own && !guest_memory_is_shared(address));
}

static char *open_page_map(void)
{
    own_descriptor_close(OWN_PAGE_MAP);
    int fd = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return g_strdup_printf("--tx-first-touch=fail needs /proc/self/pagemap (%s); mount /proc", strerror(errno));
    own_descriptor_adopt(OWN_PAGE_MAP, fd);
    return NULL;
}

/* After a fork every page is to be copied on write, in both processes. */
static void follow_fork(G_GNUC_UNUSED GuestThread *thread, bool is_child)
{
    if (is_child)
        g_free(open_page_map());
    lock_take(&htm_process.lock);
    htm_drop_claims(0, (uint64_t)HTM_MAP_SIZE * HTM_PAGE_SIZE);
    lock_release(&htm_process.lock);
}

void first_touch_register(void)
{
    static Tool tool = { .program_loaded = open_page_map, .forked = follow_fork };

    htm_settings.would_fault = would_fault;
    tool_register(&tool);
}
