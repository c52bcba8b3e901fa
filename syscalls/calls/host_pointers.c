#include "syscalls/calls/host_pointers.h"

#include "syscalls/calls/proc.h"
#include "syscalls/calls/tagged_pointers.h"

#include <fnmatch.h>
#include <linux/aio_abi.h>
#include <linux/filter.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <sys/socket.h>
#include <sys/uio.h>

enum {
    MOST_POINTERS = 3,
    COPIES_SIZE = 192 << 10, /* Enough for the most messages of one call, with eight buffers each. */
    NO_ARGUMENT = SYSCALL_ARGS,
};

/* A structure that holds pointers. */
typedef struct Shape {
    uint8_t size, pointer_count;
    uint8_t pointers[MOST_POINTERS]; /* Their offsets. */
    bool has_vector;                 /* The first leads to as many struct iovec as the word after it says. */
} Shape;

#define WITH_POINTER(type, member) (&(const Shape){ sizeof(type), 1, { offsetof(type, member) }, false })
#define MESSAGE_POINTERS                                                                                          \
    3,                                                                                                            \
    {                                                                                                             \
        offsetof(struct msghdr, msg_iov), offsetof(struct msghdr, msg_name), offsetof(struct msghdr, msg_control) \
    }

static const Shape vector = { sizeof(struct iovec), 1, { offsetof(struct iovec, iov_base) }, false };
static const Shape message = { sizeof(struct msghdr), MESSAGE_POINTERS, true };
static const Shape counted_message = { sizeof(struct mmsghdr), MESSAGE_POINTERS, true };
static const Shape bare_pointer = { sizeof(uint64_t), 1, { 0 }, false };

/* An argument that points to structures with pointers. */
typedef struct Indirect {
    const Shape *shape;
    int host_number;
    uint8_t argument, count_argument;
    bool is_written;
    uint32_t selectors[2]; /* Arguments 1 and 2 must have these values, unless they are 0. */
} Indirect;

/* Those that the kinds in table.def do not show. */
static const Indirect special_cases[] = {
    { &vector, SYS_pselect6, 5, NO_ARGUMENT, false, { 0 } },
    { &vector, SYS_io_pgetevents, 5, NO_ARGUMENT, false, { 0 } },
    { &vector, SYS_process_vm_readv, 3, 4, false, { 0 } },
    { &vector, SYS_process_vm_writev, 3, 4, false, { 0 } },
    { &vector, SYS_process_madvise, 1, 2, false, { 0 } },
    { &bare_pointer, SYS_move_pages, 2, 1, false, { 0 } },
    { WITH_POINTER(struct ifconf, ifc_buf), SYS_ioctl, 2, NO_ARGUMENT, true, { SIOCGIFCONF } },
    { WITH_POINTER(struct ifreq, ifr_data), SYS_ioctl, 2, NO_ARGUMENT, true, { SIOCETHTOOL } },
    { WITH_POINTER(struct sock_fprog, filter),
      SYS_setsockopt,
      3,
      NO_ARGUMENT,
      false,
      { SOL_SOCKET, SO_ATTACH_FILTER } },
    { WITH_POINTER(struct sock_fprog, filter),
      SYS_setsockopt,
      3,
      NO_ARGUMENT,
      false,
      { SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF } },
};

typedef struct Copies {
    const GuestThread *thread;
    size_t used; /* In words. */
    uint64_t words[COPIES_SIZE / sizeof(uint64_t)];
} Copies;

/* Returns the address of the copy; or the original's if there can be none, which the kernel will then refuse. */
static uint64_t copy_structures(Copies *copies, const Shape *shape, uint64_t address, uint64_t count)
{
    const size_t stride = shape->size / sizeof(uint64_t);
    uint64_t *first = copies->words + copies->used;

    if (!address || count > (G_N_ELEMENTS(copies->words) - copies->used) / stride ||
        !guest_read(first, address, count * shape->size))
        return address;
    copies->used += count * stride;
    for (uint64_t *item = first; item < first + count * stride; item += stride) {
        for (unsigned i = 0; i < shape->pointer_count; i++) {
            uint64_t *pointer = item + shape->pointers[i] / sizeof *item;
            *pointer = pointer_for_host(copies->thread, *pointer);
            if (i == 0 && shape->has_vector)
                *pointer = copy_structures(copies, &vector, *pointer, pointer[1]);
        }
    }
    return (uintptr_t)first;
}

/* Gives the guest what the kernel has changed in the copy. That is never a pointer. */
static bool copy_back(const Shape *shape, uint64_t address, uint64_t copy, uint64_t count)
{
    uint8_t *item = guest_pointer(copy), original[UINT8_MAX];

    for (uint64_t end = address + count * shape->size; address < end; address += shape->size, item += shape->size) {
        if (!guest_read(original, address, shape->size))
            return false;
        for (unsigned i = 0; i < shape->pointer_count; i++)
            memcpy(item + shape->pointers[i], original + shape->pointers[i], sizeof(uint64_t));
        if (memcmp(item, original, shape->size) != 0 && !guest_write(address, item, shape->size))
            return false;
    }
    return true;
}

static bool is_selected(const Indirect *indirect, const Syscall *call)
{
    for (unsigned i = 0; i < G_N_ELEMENTS(indirect->selectors); i++)
        if (indirect->selectors[i] && indirect->selectors[i] != (uint32_t)call->args[1 + i])
            return false;
    return indirect->host_number == call->row->host_number;
}

/* Its shape is NULL if the argument points to no pointers. */
static Indirect describe(const Syscall *call, unsigned index)
{
    const SyscallArgument *argument = &call->row->arguments[index];

    if (argument->kind == ARG_VECTOR)
        return (Indirect){ .shape = &vector, .count_argument = index + 1 };
    if (argument->kind == ARG_MESSAGE)
        return (Indirect){ .shape = &message, .count_argument = NO_ARGUMENT, .is_written = argument->is_written };
    if (argument->kind == ARG_MESSAGES)
        return (Indirect){ .shape = &counted_message, .count_argument = index + 1, .is_written = true };
    for (const Indirect *special = special_cases; special < special_cases + G_N_ELEMENTS(special_cases); special++)
        if (special->argument == index && is_selected(special, call))
            return *special;
    return (Indirect){ 0 };
}

/* Converts the arguments from this one on, and then makes the call. */
static int64_t convert_from(Syscall *call, unsigned index, Copies *copies, int64_t (*forward)(Syscall *call))
{
    if (index == SYSCALL_ARGS)
        return forward(call);
    ArgumentKind kind = call->row->arguments[index].kind;
    uint64_t address = call->args[index];
    /* These may be plain numbers too. */
    bool is_doubtful = kind == ARG_OPAQUE || kind == ARG_IOCTL;
    if (kind >= ARG_PAGES && (!is_doubtful || guest_memory_is_mapped(address)))
        call->args[index] = address = host_address(address);

    Indirect indirect = describe(call, index);
    if (!indirect.shape)
        return convert_from(call, index + 1, copies, forward);
    uint64_t count = indirect.count_argument == NO_ARGUMENT ? 1 : (uint32_t)call->args[indirect.count_argument];
    if (kind == ARG_MESSAGES)
        count = MIN(count, UIO_MAXIOV); /* The kernel looks at no more. */
    uint64_t copy = call->args[index] = copy_structures(copies, indirect.shape, address, count);
    int64_t result = convert_from(call, index + 1, copies, forward);
    if (result < 0 || !indirect.is_written || copy == address)
        return result;
    return copy_back(indirect.shape, address, copy, kind == ARG_MESSAGES ? (uint64_t)result : count) ? result : -EFAULT;
}

/* A completion names its request by address, so the kernel must get the guest's own, converted for the moment. */
static int64_t submit_request(Syscall call, uint64_t address, Copies *copies, int64_t (*forward)(Syscall *call))
{
    uint64_t place = pointer_for_host(call.thread, address), field = place + offsetof(struct iocb, aio_buf);
    struct iocb request;

    if (!COPY_IN(&request, place))
        return -EFAULT;
    uint64_t buffer = pointer_for_host(call.thread, request.aio_buf);
    copies->used = 0;
    if (request.aio_lio_opcode == IOCB_CMD_PREADV || request.aio_lio_opcode == IOCB_CMD_PWRITEV)
        buffer = copy_structures(copies, &vector, buffer, request.aio_nbytes);
    call.args[1] = 1;
    call.args[2] = (uintptr_t)&place;
    int64_t result = COPY_OUT(field, &buffer) ? forward(&call) : -EFAULT;
    COPY_OUT(field, &request.aio_buf);
    return result;
}

static int64_t submit_requests(const Syscall *call, Copies *copies, int64_t (*forward)(Syscall *call))
{
    int64_t count = 0, result = 1;

    for (uint64_t address; result == 1 && count < (int64_t)call->args[1]; count += result == 1)
        result = COPY_IN(&address, call->args[2] + count * sizeof address)
                     ? submit_request(*call, address, copies, forward)
                     : -EFAULT;
    return count ? count : result;
}

static void unfold_completions(uint64_t events, int64_t count)
{
    uint64_t field = events + offsetof(struct io_event, obj), request;

    for (; count > 0 && COPY_IN(&request, field); count--, field += sizeof(struct io_event))
        COPY_OUT(field, &(uint64_t){ guest_address(request) });
}

/* In /proc/PID/mem an offset is an address. Returns the argument that holds a folded one, or NULL. */
static uint64_t *offset_to_fold(Syscall *call)
{
    int number = call->row->host_number;
    bool is_transfer = number == SYS_pread64 || number == SYS_pwrite64 || number == SYS_preadv ||
                       number == SYS_pwritev || number == SYS_preadv2 || number == SYS_pwritev2;
    uint64_t *offset = is_transfer ? &call->args[3] : number == SYS_lseek ? &call->args[1] : NULL;
    char path[PATH_MAX];

    if (!offset || *offset >> HOST_ADDRESS_BITS != 1 || !proc_descriptor_target((int)call->args[0], path))
        return NULL;
    return fnmatch("/proc/*/mem", path, 0) == 0 ? offset : NULL;
}

int64_t forward_with_host_pointers(const Syscall *call, int64_t (*forward)(Syscall *call))
{
    int number = call->row->host_number;
    Syscall host = *call;
    Copies copies;

    copies.thread = call->thread;
    copies.used = 0;
    if (guest_layout.fold_bit && number == SYS_io_submit && (int64_t)call->args[1] > 0)
        return submit_requests(call, &copies, forward);
    uint64_t *offset = offset_to_fold(&host);
    if (offset)
        *offset = host_address(*offset);
    int64_t result = convert_from(&host, 0, &copies, forward);
    if (number == SYS_io_getevents || number == SYS_io_pgetevents)
        unfold_completions(call->args[3], result);
    return offset && number == SYS_lseek && result >= 0 ? (int64_t)call->args[1] : result;
}
