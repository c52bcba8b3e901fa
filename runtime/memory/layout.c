#include "runtime/memory/layout.h"

#include "runtime/memory/guest_memory.h"

/*
 * With the host's own width, the guest shares the host's zones. The program lies apart from the libraries, so that its
 * heap can grow, and so does the stack, since libraries gain by being close to translated code.
 */
static const uint64_t PROGRAM_ZONE = UINT64_C(0x550000000000), STACK_TOP = UINT64_C(0x7ff000000000);
/* If tmemu chooses the addresses there, it stays below itself and all that the host chooses. */
static const uint64_t CHOSEN_TOP = UINT64_C(0x680000000000), HOST_SPREAD = UINT64_C(1) << 40;
/* Any other width is laid out as arm64 Linux does, which ThreadSanitizer relies on. */
static const uint64_t ARM_SPREAD = UINT64_C(1) << 29, STACK_GAP = UINT64_C(16) << 20;

GuestLayout guest_layout = { .page_size = HOST_PAGE_SIZE, .end = FOLD_BIT };

static bool is_seeded;
static uint64_t seed;

void guest_memory_choose_addresses(uint64_t random)
{
    is_seeded = true;
    seed = random;
}

/* Each call gives another offset. */
static uint64_t draw_offset(uint64_t *random, uint64_t spread)
{
    const uint64_t golden = 0x9e3779b97f4a7c15;

    *random = (*random + 1) * golden;
    return guest_page_down((*random >> 24) % spread);
}

void guest_layout_init(unsigned address_bits, uint64_t page_size, uint64_t random)
{
    GuestLayout *layout = &guest_layout;
    uint64_t end = UINT64_C(1) << address_bits;

    random = is_seeded ? seed : random;
    *layout = (GuestLayout){ .page_size = page_size, .end = end, .fold_bit = end > FOLD_BIT ? FOLD_BIT : 0 };
    if (address_bits != HOST_ADDRESS_BITS) {
        layout->program_base = guest_page_up(end / 3 * 2) + draw_offset(&random, ARM_SPREAD);
        layout->stack_top = end - draw_offset(&random, ARM_SPREAD);
    } else {
        layout->program_base = PROGRAM_ZONE + draw_offset(&random, HOST_SPREAD);
        if (!is_seeded && !guest_has_large_pages()) {
            layout->stack_top = STACK_TOP;
            return;
        }
        layout->stack_top = CHOSEN_TOP - draw_offset(&random, HOST_SPREAD);
    }
    layout->mappings_top = layout->stack_top - STACK_GROWTH_ROOM - STACK_GAP;
}

/* Of two guest addresses that fold to the same place, the host lets only one be mapped. */
uint64_t guest_address(uint64_t address)
{
    bool is_folded = guest_layout.fold_bit && address < FOLD_BIT && guest_memory_is_mapped(address ^ FOLD_MASK);
    return is_folded ? address ^ FOLD_MASK : address;
}

bool guest_layout_allows(uint64_t start, uint64_t end)
{
    return start < end && end <= guest_layout.end && (end <= FOLD_BIT || (start ^ (end - 1)) < FOLD_WINDOW);
}
