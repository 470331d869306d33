/* What the load and the stub both need. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/util/loop.h"

#include <stdio.h>
#include <stdlib.h>

enum scheme { UDP, TCP, TLS, QRP };

/* On the command line: SCHEME://ADDRESS:PORT/TAG. The tag goes into the answers. */
struct endpoint {
    const char *text;
    enum scheme scheme;
    union address address;
    unsigned tag;
};

struct endpoint endpoint_from_text(const char *text);

/* Exits with errno's text unless `holds`. */
static inline void require(bool holds, const char *what)
{
    if (!holds) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

/* Also sets an alarm, so that the program ends by itself should the soak die. */
void begin(struct loop *loop, const char *lifetime_seconds);

void watch(struct loop *loop, struct event *event, int fd, event_callback_fn ready, void *context);

/* With buffers so large that no datagram is lost at this end. */
int open_datagram_socket(const union address *address);

/* Makes close() reset the connection. */
void abort_on_close(int fd);

uint64_t scramble(uint64_t value);

/* From a fixed seed. */
unsigned random_below(unsigned bound);
