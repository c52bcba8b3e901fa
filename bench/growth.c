/* growth FUNCTIONS CALLS: writes that many different AArch64 functions, as a JIT would, and calls each that often. */
#include "bench/bench.h"

#include <sys/mman.h>

enum {
    BLOCKS = 4,
    BLOCK_WORDS = 8,
    FUNCTION_WORDS = BLOCKS * BLOCK_WORDS + 1,
};

typedef uint64_t Function(uint64_t x0, uint64_t *x1);

static uint32_t *write_block(uint32_t *code, uint64_t *seed)
{
    uint32_t slot = next_random(seed) % 8, constant = next_random(seed) % 4096, shift = 1 + next_random(seed) % 63;

    *code++ = 0xf9400022 | slot << 10;     /* ldr  x2, [x1, #8 * slot] */
    *code++ = 0x91000000 | constant << 10; /* add  x0, x0, #constant */
    *code++ = 0xcac00043 | shift << 10;    /* eor  x3, x2, x0, ror #shift */
    *code++ = 0xf100007f | constant << 10; /* cmp  x3, #constant */
    *code++ = 0x54000063;                  /* b.lo 1f */
    *code++ = 0x8b030000;                  /* add  x0, x0, x3 */
    *code++ = 0xf9000023 | slot << 10;     /* str  x3, [x1, #8 * slot] */
    *code++ = 0x9a838000;                  /* 1: csel x0, x0, x3, hi */
    return code;
}

int main(int argc, char **argv)
{
    long functions = argument(argc, argv, 1), calls = argument(argc, argv, 2);
    size_t size = (functions + 1) * FUNCTION_WORDS * sizeof(uint32_t);
    uint32_t *code = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), *end = code;
    uint64_t digest = 1, slots[8] = { 0 };

    if (code == MAP_FAILED)
        abort();
    for (long i = 0; i < functions; i++) {
        for (int block = 0; block < BLOCKS; block++)
            end = write_block(end, &digest);
        *end++ = 0xd65f03c0; /* ret */
    }
    if (mprotect(code, size, PROT_READ | PROT_EXEC) != 0)
        abort();
    __builtin___clear_cache((char *)code, (char *)end);
    for (uint32_t *function = code; function < end; function += FUNCTION_WORDS) {
        for (long i = 0; i < calls; i++)
            digest = ((Function *)function)(digest, slots);
    }
    return print_digest(digest);
}
