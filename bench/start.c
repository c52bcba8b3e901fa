/* Does next to nothing, so its time is that of loading and starting a dynamically linked program. */
#include "bench/bench.h"

int main(void)
{
    return print_digest(0);
}
