#include "syscalls/loader/binfmt.h"

#include <errno.h>
#include <linux/binfmts.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/xattr.h>

BinfmtStart binfmt_examine(int argc, char **argv)
{
    errno = 0;
    int fd = (int)getauxval(AT_EXECFD);
    BinfmtStart start = { .fd = errno == ENOENT ? -1 : fd };

    start.has_argv0 = getauxval(AT_FLAGS) & AT_FLAGS_PRESERVE_ARGV0;
    start.executed_path = (const char *)getauxval(AT_EXECFN);
    /* Without flags, the only sign is that the file which was executed is the first argument, and is not tmemu. */
    start.is_by_kernel = argc > 1 && start.executed_path &&
                         (start.has_argv0 || start.fd >= 0 ||
                          (strcmp(start.executed_path, argv[1]) == 0 && strcmp(argv[0], argv[1]) != 0));
    return start;
}

bool is_privileged(void)
{
    return getauxval(AT_SECURE);
}

bool binfmt_would_grant_privileges(int fd)
{
    struct stat status;
    return (fstat(fd, &status) == 0 && status.st_mode & (S_ISUID | S_ISGID)) ||
           fgetxattr(fd, "security.capability", NULL, 0) > 0;
}
