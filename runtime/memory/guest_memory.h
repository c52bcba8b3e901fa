/*
 * The record of the guest's mappings, and the calls that change them.
 *
 * The guest shares one address space with tmemu. Whatever is not in the record is not the guest's: it cannot be mapped
 * over, unmapped or reprotected. The host never executes guest pages, so PROT_EXEC exists only in the record and is
 * PROT_READ on the host. The record holds guest addresses, which are the host's unless layout.h folds them.
 */
#pragma once

#include "runtime/memory/guest_access.h"

#include <stdatomic.h>
#include <sys/mman.h>

enum {
    MAPPING_PROTECTION = PROT_READ | PROT_WRITE | PROT_EXEC,
    MAPPING_SHARED = 1 << 3,
    MAPPING_NOT_INHERITED = 1 << 4, /* MADV_DONTFORK */
    MAPPING_CONFINED = 1 << 5,      /* Shared, but no other process can have it: anonymous, and newer than any fork. */
    MAPPING_FLAGS = (1 << 6) - 1,
};

/* Neighbours with the same flags and bias count as one mapping. */
typedef struct GuestMapping {
    uint64_t start, end;
    unsigned flags;      /* PROT_* and MAPPING_* */
    uint64_t place_bias; /* For guest_memory_shared_place(); 0 in private memory. */
} GuestMapping;

/* ---- Queries. They take no lock, and may be made inside vcpu_run() and its signal handlers. ---- */

/* Finds the mapping that holds the address, or else the next one above it. */
bool guest_memory_next(uint64_t address, GuestMapping *mapping);
/* Whether the whole range is mapped, with at least these flags. */
bool guest_memory_has(uint64_t start, uint64_t length, unsigned flags);
/* How many bytes are mapped with all of the first flags, and none of the second. */
uint64_t guest_memory_total(unsigned with, unsigned without);
/*
 * 0 in private memory. Otherwise a number that is the same for every address at which this byte is mapped, and seldom
 * for any other. It has the address's offset in its page. The address may be the host's, as for
 * guest_memory_is_shared().
 */
uint64_t guest_memory_shared_place(uint64_t address);
extern atomic_uint guest_record_version, guest_record_sharing_version;

/* Changes whenever the mappings do. */
static inline unsigned guest_memory_version(void)
{
    return guest_record_version;
}

/* Changes whenever the shared ones do. It is 0 until there has been one. */
static inline unsigned guest_memory_sharing_version(void)
{
    return guest_record_sharing_version;
}

static inline bool guest_memory_is_mapped(uint64_t address)
{
    return guest_memory_has(address, 1, 0);
}

static inline bool guest_memory_is_executable(uint64_t address)
{
    return guest_memory_has(address, 1, PROT_EXEC);
}

static inline bool guest_memory_is_writable(uint64_t address)
{
    return guest_memory_has(address, 1, PROT_WRITE);
}

static inline bool guest_memory_is_shared(uint64_t address)
{
    return guest_memory_has(guest_address(address), 1, MAPPING_SHARED);
}

/*
 * ---- Changes. Make them outside vcpu_run(). ----
 * Each takes the arguments of the system call that it stands for, and returns its result or minus the error number.
 * They tell the runtime about code that is gone.
 */
int64_t guest_memory_map(uint64_t start, uint64_t length, int protection, int flags, int fd, uint64_t offset);
int64_t guest_memory_unmap(uint64_t start, uint64_t length);
int64_t guest_memory_protect(uint64_t start, uint64_t length, int protection);
int64_t guest_memory_remap(uint64_t start, uint64_t length, uint64_t new_length, int flags, uint64_t new_start);
int64_t guest_memory_advise(uint64_t start, uint64_t length, int advice);
/* shmat() of a segment of this length. */
int64_t guest_memory_attach(int segment, uint64_t start, uint64_t length, int flags);

/* For pages larger than the host's; see file_tails.h. The first two are its first two functions. */
bool guest_memory_add_tail(uint64_t start);
bool guest_memory_add_tail_at_fault(uint64_t address);
/* Call this whenever a file may have grown. */
void guest_memory_refresh_tails(void);

/* Brackets fork(), outside the runtime's own bracket. */
void guest_memory_before_fork(void);
void guest_memory_after_fork_in_parent(void);
void guest_memory_after_fork_in_child(void);
