/* Reads and writes EDNS options, and decides which of them pass to the next hop. */
#include "dnsweir/dns/edns.h"

bool edns_parse(struct edns *edns, const uint8_t *wire, const struct record *opt)
{
    *edns = (struct edns){
        .present = true,
        .dnssec_ok = (opt->ttl & EDNS_FLAG_DO) != 0,
        .version = (uint8_t)(opt->ttl >> 16),
        .rcode_high = (uint8_t)(opt->ttl >> 24),
        .udp_size = opt->class,
        .options = wire + opt->data,
        .options_size = opt->end - opt->data,
    };

    struct edns_option option;
    size_t at = 0;

    while (edns_next_option(edns, &at, &option)) {
        edns->is_padded |= option.code == EDNS_PADDING;
        if (option.code != EDNS_KEEPALIVE)
            continue;
        if (option.size == 2) {
            edns->keepalive = KEEPALIVE_TIMEOUT;
            edns->keepalive_ms = load16(option.data) * (uint32_t)KEEPALIVE_UNIT_MS;
        } else {
            edns->keepalive = option.size == 0 ? KEEPALIVE_EMPTY : KEEPALIVE_MALFORMED;
        }
    }
    return at == edns->options_size;
}

size_t edns_begin(struct writer *out, uint16_t udp_size, uint16_t rcode, bool dnssec_ok)
{
    uint8_t opt[EDNS_OPT_SIZE] = {[2] = DNS_TYPE_OPT, [5] = (uint8_t)(rcode >> 4)};

    store16(opt + 3, udp_size);
    store16(opt + 7, dnssec_ok ? EDNS_FLAG_DO : 0);
    write_bytes(out, opt, sizeof opt);
    return out->size - 2;
}

static bool crosses_hops(uint16_t code, struct passed_options passed)
{
    switch (code) {
    case EDNS_CLIENT_SUBNET:
        return passed.client_subnet;
    case EDNS_UMBRELLA_ID:
    case EDNS_CISCO_DEVICE_ID:
    case EDNS_MAC:
    case EDNS_MAC_TEXT:
    case EDNS_CPE_ID:
        return passed.client_id;
    case EDNS_KEY_ALGORITHMS:
    case EDNS_DS_ALGORITHMS:
    case EDNS_NSEC3_ALGORITHMS:
    case EDNS_COOKIE:
    case EDNS_KEEPALIVE:
    case EDNS_PADDING:
    case EDNS_QRP_TUNNEL:
        return false;
    default:
        return true;
    }
}

void edns_copy_options(struct writer *out, const struct edns *from, struct passed_options passed)
{
    struct edns_option option;

    for (size_t at = 0; edns_next_option(from, &at, &option);) {
        if (crosses_hops(option.code, passed))
            write_bytes(out, option.data - EDNS_OPTION_HEADER_SIZE,
                        EDNS_OPTION_HEADER_SIZE + (size_t)option.size);
    }
}

bool edns_has_options_to_copy(const struct edns *from, struct passed_options passed)
{
    struct edns_option option;

    for (size_t at = 0; edns_next_option(from, &at, &option);) {
        if (crosses_hops(option.code, passed))
            return true;
    }
    return false;
}

enum edns_error edns_filter_error(const struct edns *edns)
{
    struct edns_option option;

    for (size_t at = 0; edns_next_option(edns, &at, &option);) {
        uint16_t error =
            option.code == EDNS_EXTENDED_ERROR && option.size >= 2 ? load16(option.data) : 0;
        if (error == EDE_FORGED || (error >= EDE_BLOCKED && error <= EDE_FILTERED))
            return error;
    }
    return EDE_NONE;
}

void edns_write_keepalive(struct writer *out, uint32_t timeout_ms)
{
    write16(out, EDNS_KEEPALIVE);
    write16(out, 2);
    write16(out, timeout_ms / KEEPALIVE_UNIT_MS);
}

void edns_write_padding(struct writer *out, size_t block)
{
    size_t start = out->size + EDNS_OPTION_HEADER_SIZE;
    size_t end = (start + block - 1) / block * block;

    if (out->failed || start > out->capacity)
        return;
    if (end > out->capacity)
        end = out->capacity;
    write16(out, EDNS_PADDING);
    write16(out, end - start);
    memset(out->wire + start, 0, end - start);
    out->size = end;
}

void edns_write_error(struct writer *out, enum edns_error error, const char *text)
{
    if (text == NULL)
        text = "";
    write16(out, EDNS_EXTENDED_ERROR);
    write16(out, 2 + strlen(text));
    write16(out, (size_t)error);
    write_bytes(out, text, strlen(text));
}
