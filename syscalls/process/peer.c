#include "syscalls/process/peer.h"

#include "syscalls/process/thread.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    PATH_SIZE = sizeof "/proc/-2147483648/cmdline",
    STATUS_SIZE = 32 << 10, /* It lists the user's groups. */
    MOST_AUXV_ENTRIES = 64,
};

int peer_open(pid_t tid, const char *name)
{
    char path[PATH_SIZE];
    snprintf(path, sizeof path, "/proc/%d/%s", tid, name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

ssize_t peer_read_file(pid_t tid, const char *name, void *bytes, size_t capacity)
{
    int fd = peer_open(tid, name);
    if (fd < 0)
        return -1;
    ssize_t size = read(fd, bytes, capacity);
    close(fd);
    return size;
}

static uint64_t field(const char *text, const char *label, int base)
{
    const char *place = strstr(text, label);
    return place ? strtoull(place + strlen(label), NULL, base) : 0;
}

bool peer_status(pid_t tid, PeerStatus *status)
{
    char text[STATUS_SIZE];
    ssize_t size = peer_read_file(tid, "status", text, sizeof text - 1);

    *status = (PeerStatus){ 0 };
    if (size <= 0)
        return false;
    text[size] = 0;
    status->process = (pid_t)field(text, "\nTgid:", 10);
    status->tracer = (pid_t)field(text, "\nTracerPid:", 10);
    status->caught = field(text, "\nSigCgt:", 16);
    status->pending = field(text, "\nSigPnd:", 16) | field(text, "\nShdPnd:", 16);
    status->is_helper = tid != status->process && g_str_has_prefix(text, "Name:\t" HELPER_THREAD_NAME "\n");
    return true;
}

bool peer_runs_tmemu(pid_t tid)
{
    char path[PATH_SIZE];
    struct stat own, other;

    snprintf(path, sizeof path, "/proc/%d/exe", tid);
    return stat(path, &other) == 0 && stat("/proc/thread-self/exe", &own) == 0 && own.st_dev == other.st_dev &&
           own.st_ino == other.st_ino;
}

uint64_t peer_address(pid_t tid, const volatile void *variable)
{
    Elf64_auxv_t auxv[MOST_AUXV_ENTRIES];
    ssize_t size = peer_runs_tmemu(tid) ? peer_read_file(tid, "auxv", auxv, sizeof auxv) : 0;

    for (ssize_t i = 0; i < size / (ssize_t)sizeof *auxv; i++)
        if (auxv[i].a_type == AT_ENTRY)
            return (uintptr_t)variable - getauxval(AT_ENTRY) + auxv[i].a_un.a_val;
    return 0;
}

bool peer_read(pid_t tid, void *to, uint64_t from, size_t size)
{
    struct iovec own = { to, size }, other = { guest_pointer(from), size };
    return process_vm_readv(tid, &own, 1, &other, 1, 0) == (ssize_t)size;
}

bool peer_write(pid_t tid, uint64_t to, const void *from, size_t size)
{
    struct iovec own = { (void *)from, size }, other = { guest_pointer(to), size };
    return process_vm_writev(tid, &own, 1, &other, 1, 0) == (ssize_t)size;
}

bool peer_read_variable(pid_t tid, void *to, const void *variable, size_t size)
{
    uint64_t address = peer_address(tid, variable);
    return address && peer_read(tid, to, address, size);
}

uint64_t peer_host_address(pid_t tid, uint64_t address)
{
    GuestLayout layout;
    bool is_folded =
        address & FOLD_BIT && peer_read_variable(tid, &layout, &guest_layout, sizeof layout) && layout.fold_bit;

    return is_folded ? address ^ FOLD_MASK : address;
}
