/* The socket on which the stub waits: a port of the loopback interface, or a Unix socket that only its user can use. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>
#include <sys/un.h>

typedef struct Listener {
    union {
        struct sockaddr any;
        struct sockaddr_in port;
        struct sockaddr_un path;
    } address;
    int fd;
    int folder; /* The working folder in which the path was bound. */
} Listener;

/* Digits are a port, and all else is a path. Both return NULL, or a one-line message. */
char *listener_parse(Listener *listener, const char *text);
char *listener_open(Listener *listener);

int listener_accept(const Listener *listener);
/* Removes the socket's file, if it has one. */
void listener_remove(const Listener *listener);
