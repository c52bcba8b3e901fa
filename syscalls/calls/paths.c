#include "syscalls/calls/paths.h"

#include "syscalls/calls/proc.h"
#include "syscalls/process/process.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

/* Where Debian's cross compiler keeps its libraries, and then where QEMU looks by default. */
static const char *const usual_sysroots[] = {
    "/usr/aarch64-linux-gnu",
    "/etc/qemu-binfmt/aarch64",
    "/usr/gnemul/qemu-aarch64",
};

/* A sysroot that the user did not ask for must not hide the host's other files. */
static const char *const library_folders[] = { "/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/" };
/* A sysroot has only empty mount points for these. */
static const char *const kernel_folders[] = { "/proc", "/sys", "/dev" };

static const char *sysroot; /* Once the loader is known. */

static bool exists_under(const char *root, const char *path, char buffer[PATH_MAX])
{
    return path[0] == '/' && snprintf(buffer, PATH_MAX, "%s%s", root, path) < PATH_MAX && access(buffer, F_OK) == 0;
}

static const char *sysroot_for(const char *loader, char buffer[PATH_MAX])
{
    if (linux_options->sysroot || !loader || access(loader, F_OK) == 0)
        return linux_options->sysroot;
    for (size_t i = 0; i < G_N_ELEMENTS(usual_sysroots); i++)
        if (exists_under(usual_sysroots[i], loader, buffer))
            return usual_sysroots[i];
    return NULL;
}

static const char *path_under(const char *root, const char *path, char buffer[PATH_MAX])
{
    return root && path && exists_under(root, path, buffer) ? buffer : path;
}

const char *paths_init(const char *loader, char buffer[PATH_MAX])
{
    sysroot = sysroot_for(loader, buffer);
    return path_under(sysroot, loader, buffer);
}

const char *path_of_loader(const char *loader, char buffer[PATH_MAX])
{
    return path_under(sysroot_for(loader, buffer), loader, buffer);
}

static bool may_be_redirected(const char *path)
{
    for (size_t i = 0; i < G_N_ELEMENTS(kernel_folders); i++) {
        size_t length = strlen(kernel_folders[i]);
        if (strncmp(path, kernel_folders[i], length) == 0 && (path[length] == '/' || !path[length]))
            return false;
    }
    for (size_t i = 0; i < G_N_ELEMENTS(library_folders); i++)
        if (g_str_has_prefix(path, library_folders[i]))
            return true;
    return linux_options->sysroot;
}

const char *path_in_sysroot(const char *path, char buffer[PATH_MAX])
{
    const char *root = sysroot ? sysroot : linux_options->sysroot;
    return root && may_be_redirected(path) ? path_under(root, path, buffer) : path;
}

const char *path_for_host(int folder, const char *path, bool follows_last_link, char buffer[PATH_MAX])
{
    if (follows_last_link && proc_is_other_exe(folder, path, buffer))
        return buffer;
    if (!follows_last_link || !guest_program.path || !proc_is_own_exe(folder, path))
        return path_in_sysroot(path, buffer);
    if (own_descriptor(OWN_PROGRAM) < 0)
        return guest_program.path;
    proc_descriptor_path(own_descriptor(OWN_PROGRAM), buffer);
    return buffer;
}
