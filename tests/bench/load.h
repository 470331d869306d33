/* What the load's main loop shares with its transports. */
#pragma once

#include "stub.h"

#include <netinet/in.h>

enum { SOCKETS_MAX = 8, BURST = 16, QUERY_SIZE = 47, REPLY_MAX = 512 };

struct path {
    struct sockaddr_in proxy;
    unsigned clients; /* UDP: loopback addresses to send from in turn, or 0 for the default one */
    const char *interface; /* frames: where they leave */
    const char *source;    /* frames: an IPv4 address */
    const char *next_hop;  /* frames: a MAC address */
};

struct burst {
    unsigned first; /* how many queries were sent before these */
    unsigned count;
    uint8_t queries[BURST][QUERY_SIZE];
};

/* Each function exits on a failure that would spoil the figures. */
struct transport {
    unsigned sockets;
    int (*open)(const struct path *path);
    void (*send)(const struct path *path, int fd, struct burst *burst);
    /* `fd` is readable. Calls take_reply() for each DNS message. */
    void (*receive)(int fd);
};

extern const struct transport over_udp;
extern const struct transport over_tcp;
extern const struct transport over_frames;

void take_reply(const uint8_t *reply, size_t size);

/* Takes a burst of replies from a datagram socket. Each has `header_size` bytes before it. */
void receive_datagrams(int fd, size_t header_size);
