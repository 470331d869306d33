/* The OPT record and its options (RFC 6891). */
#pragma once

#include "dnsweir/dns/dns.h"
#include "dnsweir/dns/record.h"

enum { EDNS_OPT_SIZE = 11, EDNS_OPTION_HEADER_SIZE = 4 };
enum { KEEPALIVE_UNIT_MS = 100 };

/* RFC 8467 section 4.1. */
enum { QUERY_PADDING_BLOCK = 128, RESPONSE_PADDING_BLOCK = 468 };

enum keepalive_form { KEEPALIVE_ABSENT, KEEPALIVE_EMPTY, KEEPALIVE_TIMEOUT, KEEPALIVE_MALFORMED };

struct edns {
    bool present;
    bool dnssec_ok;
    bool is_padded;
    uint8_t version;
    uint8_t rcode_high;
    uint16_t udp_size;
    enum keepalive_form keepalive;
    uint32_t keepalive_ms; /* for KEEPALIVE_TIMEOUT */
    const uint8_t *options;
    size_t options_size;
};

/* Reads the OPT record `opt` of the message at `wire`, whose bytes `edns` then borrows. Returns
 * false if the options do not fill the record exactly; the fields are set even so. */
bool edns_parse(struct edns *edns, const uint8_t *wire, const struct record *opt);

struct edns_option {
    uint16_t code;
    uint16_t size;
    const uint8_t *data;
};

/* Reads the option at `*offset`, which starts at 0, and moves past it. Returns false at the end,
 * and at an option that is cut short. */
static inline bool edns_next_option(const struct edns *edns, size_t *offset,
                                    struct edns_option *option)
{
    size_t left = edns->options_size - *offset;

    if (left < EDNS_OPTION_HEADER_SIZE)
        return false;
    const uint8_t *start = edns->options + *offset;
    *option =
        (struct edns_option){load16(start), load16(start + 2), start + EDNS_OPTION_HEADER_SIZE};
    if (option->size > left - EDNS_OPTION_HEADER_SIZE)
        return false;
    *offset += EDNS_OPTION_HEADER_SIZE + (size_t)option->size;
    return true;
}

/* Appends an OPT record without options, with the high bits of `rcode`. Returns the offset of its
 * length, for patch_length once options have been added. The caller counts the record in the
 * header. */
size_t edns_begin(struct writer *out, uint16_t udp_size, uint16_t rcode, bool dnssec_ok);

/* Which of the options that identify a client may pass to the next hop. */
struct passed_options {
    bool client_subnet;
    bool client_id; /* a MAC address, or a router's number for a device */
};

/* Appends the options of `from` that may pass to the next hop. Cookies, keepalive, padding, QRP's
 * tunnel and lists of algorithms never do. */
void edns_copy_options(struct writer *out, const struct edns *from, struct passed_options passed);

/* True if edns_copy_options would append anything. */
bool edns_has_options_to_copy(const struct edns *from, struct passed_options passed);

/* Returns the extended error by which a resolver says that it has forged, blocked, censored or
 * filtered the answer, or EDE_NONE. */
enum edns_error edns_filter_error(const struct edns *edns);

/* Appends a keepalive option (RFC 7828), with the timeout rounded down to 100 ms. */
void edns_write_keepalive(struct writer *out, uint32_t timeout_ms);

/* Appends a padding option that fills `out` to a multiple of `block`, or to its capacity; nothing
 * if there is no room. It must be the last option of the last record. */
void edns_write_padding(struct writer *out, size_t block);

/* Appends an extended error option (RFC 8914). `text` may be NULL. */
void edns_write_error(struct writer *out, enum edns_error error, const char *text);
