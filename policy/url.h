/* Where to listen and whom to ask: [SCHEME://]HOST[:PORT]. */
#pragma once

#include "values.h"

struct url {
    bool has_scheme;
    const struct protocol *protocol; /* TCP where there is no scheme */
    union address address;           /* with `has_host`, only its port counts */
    bool has_host;
    struct name host;
};

/* Parses a URL. Returns NULL, or what is wrong. With a `default_port` of 0 the port is required,
 * unless the protocol has a port of its own. */
const char *url_from_text(struct url *url, const char *text, uint16_t default_port);

/* Parses a host name: after IDNA, its labels hold only letters, digits, hyphens and underscores.
 * Returns NULL, or what is wrong. */
const char *host_from_text(struct name *host, const char *text);

/* An entry is a URL, or an object with "url" and options. Opens `options` for either, and returns
 * the node of the URL, or NULL after reporting that it is missing. */
const struct node *url_entry_open(struct loader *loader, const struct node *entry,
                                  const char *allowed, struct object *options);

/* Reads the URL at `node` by url_from_text. Returns false if `node` is NULL, or after reporting a
 * mistake with the forms that are `allowed`. */
bool read_url(struct loader *loader, const struct node *node, uint16_t default_port,
              const char *allowed, struct url *url);
