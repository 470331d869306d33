/* The rows of the protocol table as data, and the options that belong to one protocol. */
#include "dnsweir/dns/protocol.h"

#include <string.h>
#include <strings.h>

/* It names every column, so that a row that lacks one does not compile. */
#define AS_ROW(ID, name, port, socket, tls, pads, keepalive, spoofable, truncates, intercepted) \
    {#name, PROTOCOL_##ID, socket, port, tls, pads, keepalive, spoofable, truncates, intercepted},

const struct protocol protocols[PROTOCOL_COUNT] = {PROTOCOLS(AS_ROW)};

const struct protocol *protocol_named(const char *text, size_t size)
{
    for (const struct protocol *row = protocols; row < protocols + PROTOCOL_COUNT; row++) {
        if (strlen(row->name) == size && strncasecmp(text, row->name, size) == 0)
            return row;
    }
    return NULL;
}

void protocol_options_hold(struct protocol_options *options)
{
    if (options != NULL)
        counted_hold(&options->counted);
}

void protocol_options_release(struct protocol_options *options)
{
    if (options != NULL)
        counted_release(&options->counted);
}

bool protocol_options_equal(const struct protocol_options *a, const struct protocol_options *b)
{
    return a == NULL || b == NULL ? a == b : a->equal(a, b);
}
