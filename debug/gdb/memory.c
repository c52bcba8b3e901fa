#include "debug/gdb/memory.h"

#include "htm/transaction/lines.h"
#include "htm/transaction/transaction.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "runtime/schedule/scheduler.h"
#include "syscalls/calls/tagged_pointers.h"

#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

static int memory_file = -1;

void gdb_memory_open(void)
{
    memory_file = open("/proc/self/mem", O_RDWR | O_CLOEXEC);
}

/* Neither way can fault. Only the file gets past a page's protection, but it needs /proc. */
static bool copy(uint64_t address, void *bytes, size_t size, bool to_write)
{
    struct iovec own = { bytes, size }, guests = { guest_pointer(address), size };

    return (to_write ? pwritev : preadv)(memory_file, &own, 1, (off_t)host_address(address)) == (ssize_t)size ||
           (to_write ? process_vm_writev : process_vm_readv)(gettid(), &own, 1, &guests, 1, 0) == (ssize_t)size;
}

static const HtmLine *line_of(const CpuState *cpu, uint64_t address)
{
    if (!cpu || !htm_in_transaction(&cpu->htm))
        return NULL;
    return htm_find_line(&cpu->htm.tx, host_address(address));
}

/* Returns how much it did. */
static size_t transfer(const CpuState *cpu, uint64_t start, uint8_t *bytes, size_t size, bool to_write)
{
    size_t unit = cpu && htm_in_transaction(&cpu->htm) ? htm_granule_size() : HOST_PAGE_SIZE, done = 0;

    for (size_t piece; done < size; done += piece) {
        uint64_t address = start + done;
        const HtmLine *line = line_of(cpu, address);
        bool uses_memory = !line || (to_write && !line->write_tag);

        piece = MIN(size - done, unit - address % unit);
        if (uses_memory && (!guest_memory_is_mapped(address) || !copy(address, bytes + done, piece, to_write)))
            break;
        if (line && to_write)
            memcpy(htm_pointer(host_address(address) + line->displacement), bytes + done, piece);
        else if (line)
            memcpy(bytes + done, htm_pointer(host_address(address) + line->displacement), piece);
    }
    return done;
}

size_t gdb_memory_read(const CpuState *cpu, uint64_t address, void *bytes, size_t size)
{
    return transfer(cpu, without_tag(address), bytes, size, false);
}

/* No version is raised. Other threads' transactions and monitors notice by the value, as they do for the kernel. */
bool gdb_memory_write(const CpuState *cpu, uint64_t address, const void *bytes, size_t size)
{
    size_t done = transfer(cpu, without_tag(address), (uint8_t *)bytes, size, true);

    if (done)
        runtime_invalidate(without_tag(address), done);
    if (done && runtime_scheduler() && runtime_scheduler()->orders_weakly)
        htm_weak_synchronise_all();
    return done == size;
}
