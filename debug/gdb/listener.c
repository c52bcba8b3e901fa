#include "debug/gdb/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <glib.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_path(const Listener *listener)
{
    return listener->address.any.sa_family == AF_UNIX;
}

char *listener_parse(Listener *listener, const char *text)
{
    struct sockaddr_un *path = &listener->address.path;
    const char *colon = strrchr(text, ':'), *last = colon && !strchr(text, '/') ? colon + 1 : text;
    guint64 port;

    if (last[strspn(last, "0123456789")]) {
        path->sun_family = AF_UNIX;
        if (g_strlcpy(path->sun_path, text, sizeof path->sun_path) < sizeof path->sun_path)
            return NULL;
        return g_strdup_printf("the path of a socket can have at most %zu bytes; give -g a shorter one",
                               sizeof path->sun_path - 1);
    }
    if (!g_ascii_string_to_unsigned(text, 10, 1, UINT16_MAX, &port, NULL))
        return g_strdup_printf("-g takes a loopback port from 1 to %u or the path of a socket, not '%s'", UINT16_MAX,
                               text);
    listener->address.port =
        (struct sockaddr_in){ .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = { htonl(INADDR_LOOPBACK) } };
    return NULL;
}

/* A process that is killed leaves its socket behind. Anything else at the path is somebody's, and stays. */
static void remove_if_abandoned(const struct sockaddr_un *path)
{
    struct stat status;

    if (lstat(path->sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return;
    /* A live stream socket refuses this for its type, and never learns of it. */
    int probe = socket(AF_UNIX, SOCK_DGRAM, 0);
    if (connect(probe, (const struct sockaddr *)path, sizeof *path) != 0 && errno == ECONNREFUSED)
        unlink(path->sun_path);
    close(probe);
}

char *listener_open(Listener *listener)
{
    int fd = listener->fd = socket(listener->address.any.sa_family, SOCK_STREAM, 0);

    if (is_path(listener)) {
        listener->folder = open(".", O_PATH);
        remove_if_abandoned(&listener->address.path);
        fchmod(fd, S_IRUSR | S_IWUSR);
    } else {
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ true }, sizeof(int));
    }
    socklen_t size = is_path(listener) ? sizeof listener->address.path : sizeof listener->address.port;
    if (fd >= 0 && bind(fd, &listener->address.any, size) == 0 && listen(fd, 1) == 0)
        return NULL;
    if (is_path(listener))
        return g_strdup_printf("the socket %s cannot be made (%s); give -g another path",
                               listener->address.path.sun_path, strerror(errno));
    return g_strdup_printf("port %u cannot be listened on (%s); give -g another",
                           ntohs(listener->address.port.sin_port), strerror(errno));
}

int listener_accept(const Listener *listener)
{
    int fd;

    while ((fd = accept(listener->fd, NULL, NULL)) < 0)
        g_usleep(G_USEC_PER_SEC / 10);
    if (!is_path(listener))
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ true }, sizeof(int));
    return fd;
}

void listener_remove(const Listener *listener)
{
    if (is_path(listener))
        unlinkat(listener->folder, listener->address.path.sun_path, 0);
}
