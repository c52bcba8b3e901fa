#include "syscalls/calls/host_maps.h"

#include <fcntl.h>
#include <glib.h>
#include <stdio.h>
#include <unistd.h>

char **host_file_lines(int folder, const char *path)
{
    int fd = openat(folder, path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return NULL;
    g_autoptr(GString) text = g_string_new("");
    char chunk[BUFSIZ];
    for (ssize_t size; (size = read(fd, chunk, sizeof chunk)) > 0;)
        g_string_append_len(text, chunk, size);
    close(fd);
    return g_strsplit(text->str, "\n", 0);
}

/* START-END rwxp OFFSET DEVICE INODE NAME */
bool host_mapping_parse(const char *line, HostMapping *mapping)
{
    char *rest;
    mapping->start = strtoull(line, &rest, 16);
    if (*rest != '-' || rest == line)
        return false;
    mapping->end = strtoull(rest + 1, &rest, 16);
    if (strlen(rest) < strlen(" rwxp 00000000 00:00 0"))
        return false;
    mapping->sharing = rest[strlen(" rwx")];
    mapping->offset = strtoull(rest + strlen(" rwxp"), &rest, 16);
    mapping->file = rest + 1;
    const char *end = strchrnul(strchrnul(mapping->file, ' ') + 1, ' ');
    mapping->file_length = (int)(end - mapping->file);
    mapping->name = end + strspn(end, " ");
    return true;
}
