/* Stands in for libFuzzer, so that any build can run a target on the files that it names. */
#include "tests/fuzz/fuzz.h"

#include <stdio.h>

int main(int argc, char **argv)
{
    LLVMFuzzerInitialize(&argc, &argv);
    for (char **path = argv + 1; *path; path++) {
        g_autofree char *data = NULL;
        size_t size;
        if (!g_file_get_contents(*path, &data, &size, NULL))
            g_error("%s cannot be read", *path);
        LLVMFuzzerTestOneInput((uint8_t *)data, size);
        fprintf(stderr, "Executed %s\n", *path);
    }
    return 0;
}
