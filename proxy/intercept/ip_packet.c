/* Walks IPv4 and IPv6 headers down to UDP, and computes UDP's checksum. */
#include "dnsweir/intercept/ip_packet.h"

#include "dnsweir/dns/wire.h"

enum { V4_FRAGMENT_BITS = 0x3fff, V4_SOURCE_AT = 12, V4_DESTINATION_AT = 16 };
enum { V6_FRAGMENT_BITS = 0xfff9, V6_SOURCE_AT = 8, V6_DESTINATION_AT = 24 };
enum { UDP_LENGTH_AT = 4 };

/* Each of these two leaves `in` at the transport's header, and ends it where the packet ends. */
static bool read_v4_header(struct ip_packet *packet, struct reader *in)
{
    size_t header_size = 4 * (read8(in) & 0xfU);
    read_skip(in, 1);
    size_t total_size = read16(in);
    read_skip(in, 2);
    bool is_fragment = (read16(in) & V4_FRAGMENT_BITS) != 0;
    read_skip(in, 1);
    packet->protocol = read8(in);

    if (in->failed || is_fragment || header_size < V4_HEADER_SIZE || total_size < header_size ||
        total_size > in->size)
        return false;
    packet->source = address_from_bytes(AF_INET, in->wire + V4_SOURCE_AT, 0, 0);
    packet->destination = address_from_bytes(AF_INET, in->wire + V4_DESTINATION_AT, 0, 0);
    in->at = header_size;
    in->size = total_size;
    return true;
}

static bool skip_extensions(struct ip_packet *packet, struct reader *in)
{
    for (;;) {
        uint8_t kind = packet->protocol;
        if (kind != IPPROTO_HOPOPTS && kind != IPPROTO_DSTOPTS && kind != IPPROTO_ROUTING &&
            kind != IPPROTO_FRAGMENT && kind != IPPROTO_AH)
            return true;
        packet->protocol = read8(in);
        size_t length = read8(in);
        uint16_t next_word = read16(in);
        size_t size = kind == IPPROTO_AH ? 4 * (length + 2) : 8 * (length + 1);
        if (kind == IPPROTO_FRAGMENT)
            size = 8;
        if (!read_skip(in, size - 4) ||
            (kind == IPPROTO_FRAGMENT && (next_word & V6_FRAGMENT_BITS) != 0))
            return false;
    }
}

static bool read_v6_header(struct ip_packet *packet, struct reader *in, unsigned interface)
{
    read_skip(in, 4);
    size_t total_size = V6_HEADER_SIZE + (size_t)read16(in);
    packet->protocol = read8(in);

    if (in->failed || total_size > in->size)
        return false;
    packet->source = address_from_bytes(AF_INET6, in->wire + V6_SOURCE_AT, 0, interface);
    packet->destination = address_from_bytes(AF_INET6, in->wire + V6_DESTINATION_AT, 0, interface);
    in->at = V6_HEADER_SIZE;
    in->size = total_size;
    return skip_extensions(packet, in);
}

bool ip_packet_parse(struct ip_packet *packet, const uint8_t *bytes, size_t size,
                     unsigned interface)
{
    struct reader in = {.wire = bytes, .size = size};
    unsigned version = size > 0 ? bytes[0] >> 4 : 0;

    if (version == 4 ? !read_v4_header(packet, &in)
                     : version != 6 || !read_v6_header(packet, &in, interface))
        return false;
    if (packet->protocol != IPPROTO_UDP)
        return true;
    size_t left = in.size - in.at;
    packet->datagram = bytes + in.at;
    address_set_port(&packet->source, read16(&in));
    address_set_port(&packet->destination, read16(&in));
    packet->datagram_size = read16(&in);
    return packet->datagram_size >= UDP_HEADER_SIZE && packet->datagram_size <= left;
}

static uint32_t sum_words(const uint8_t *bytes, size_t size)
{
    uint32_t sum = size % 2 != 0 ? (uint32_t)bytes[size - 1] << 8 : 0;

    for (size_t i = 0; i + 1 < size; i += 2)
        sum += load16(bytes + i);
    return sum;
}

/* 0 if the datagram holds its correct checksum. */
static uint16_t checksum(const uint8_t *datagram, size_t size, const union address *source,
                         const union address *destination)
{
    uint32_t sum = sum_words(datagram, size) + IPPROTO_UDP + (uint32_t)size +
                   sum_words(address_bytes(source), address_byte_count(source)) +
                   sum_words(address_bytes(destination), address_byte_count(destination));

    while (sum > UINT16_MAX)
        sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t)~sum;
}

bool ip_packet_has_good_checksum(const struct ip_packet *packet)
{
    if (load16(packet->datagram + UDP_CHECKSUM_AT) == 0)
        return packet->source.any.sa_family == AF_INET;
    return checksum(packet->datagram, packet->datagram_size, &packet->source,
                    &packet->destination) == 0;
}

void udp_write_header(uint8_t *datagram, size_t size, const union address *source,
                      const union address *destination)
{
    store16(datagram, address_port(source));
    store16(datagram + 2, address_port(destination));
    store16(datagram + UDP_LENGTH_AT, size);
    store16(datagram + UDP_CHECKSUM_AT, 0);
    uint16_t sum = checksum(datagram, size, source, destination);
    /* Zero would mean that there is none. */
    store16(datagram + UDP_CHECKSUM_AT, sum == 0 ? UINT16_MAX : sum);
}
