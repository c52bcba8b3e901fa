/* The shape of the guest's address space. It does not change once the guest has a mapping. */
#pragma once

#include "frontend/memory/fold.h"

#include <stdbool.h>

enum {
    HOST_PAGE_SIZE = 4096
};

typedef struct GuestLayout {
    uint64_t page_size;
    uint64_t end;          /* No mapping reaches beyond this. */
    uint64_t fold_bit;     /* FOLD_BIT if addresses are wider than the host's, or else 0. */
    uint64_t program_base; /* For a position-independent program. */
    uint64_t stack_top;
    uint64_t mappings_top; /* Other mappings go downwards from here; or where the host likes, if this is 0. */
} GuestLayout;

extern GuestLayout guest_layout;

/* Room below `stack_top` for the stack, should the guest raise its limit; and so the size of an unlimited stack. */
static const uint64_t STACK_GROWTH_ROOM = UINT64_C(1) << 30;

/* `random` moves the program, the stack and the mappings about. */
void guest_layout_init(unsigned address_bits, uint64_t page_size, uint64_t random);
/* Call this first to have the address of every mapping depend only on this number and on the other mappings. */
void guest_memory_choose_addresses(uint64_t random);

static inline bool guest_has_large_pages(void)
{
    return guest_layout.page_size != HOST_PAGE_SIZE;
}

static inline uint64_t guest_page_down(uint64_t address)
{
    return address & -guest_layout.page_size;
}

static inline uint64_t guest_page_up(uint64_t address)
{
    return guest_page_down(address + guest_layout.page_size - 1);
}

static inline uint64_t host_page_up(uint64_t address)
{
    return (address + HOST_PAGE_SIZE - 1) & -(uint64_t)HOST_PAGE_SIZE;
}

/* Where the host has the byte at a guest address. A host address is returned as it is. */
static inline uint64_t host_address(uint64_t address)
{
    return address & guest_layout.fold_bit ? address ^ FOLD_MASK : address;
}

/* The reverse, for a byte that is mapped. A guest address is returned as it is. */
uint64_t guest_address(uint64_t address);
/* Whether the guest may map this range: it is within its width, and in one piece on the host. */
bool guest_layout_allows(uint64_t start, uint64_t end);
