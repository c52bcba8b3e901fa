/* Where a path of the guest's leads on the host. */
#pragma once

#include <limits.h>
#include <stdbool.h>

/*
 * Chooses the sysroot: the user's, or else one that holds `loader`, the program's dynamic loader, which may be NULL.
 * Returns where the loader is to be found, which may be in `buffer`.
 */
const char *paths_init(const char *loader, char buffer[PATH_MAX]);
/* Where the loader of another program would be found, were it to start. */
const char *path_of_loader(const char *loader, char buffer[PATH_MAX]);

/* The path inside the sysroot if something is there, else `path` itself. */
const char *path_in_sysroot(const char *path, char buffer[PATH_MAX]);
/* The same, but following /proc/PID/exe leads to that guest's program. */
const char *path_for_host(int folder, const char *path, bool follows_last_link, char buffer[PATH_MAX]);
