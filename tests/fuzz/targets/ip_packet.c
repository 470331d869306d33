/* The input is a packet from a netfilter queue. */
#include "../harness/fuzz.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/intercept/ip_packet.h"

enum { INTERFACE = 7 };

void fuzz_setup(void)
{
}

/* A reply's checksum must hold, and must notice any changed bit of the payload. */
static void check_reply(const struct ip_packet *packet)
{
    uint8_t *datagram = exact_copy(packet->datagram, packet->datagram_size);
    struct ip_packet reply = {packet->destination, packet->source, IPPROTO_UDP, datagram,
                              packet->datagram_size};

    udp_write_header(datagram, reply.datagram_size, &reply.source, &reply.destination);
    REQUIRE(load16(datagram) == load16(packet->datagram + 2));
    REQUIRE(load16(datagram + UDP_CHECKSUM_AT) != 0 && ip_packet_has_good_checksum(&reply));
    /* Swapping the two ends leaves the sum as it is. */
    if (load16(packet->datagram + UDP_CHECKSUM_AT) != 0)
        REQUIRE(ip_packet_has_good_checksum(packet) ==
                (load16(datagram + UDP_CHECKSUM_AT) == load16(packet->datagram + UDP_CHECKSUM_AT)));
    datagram[reply.datagram_size - 1] ^= 1;
    REQUIRE(reply.datagram_size == UDP_HEADER_SIZE || !ip_packet_has_good_checksum(&reply));
    free(datagram);
}

static void check_text(const union address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    REQUIRE(strlen(address_to_text(address, text)) < sizeof text);
}

void fuzz_one(const struct input *input)
{
    struct ip_packet packet;

    if (!ip_packet_parse(&packet, input->bytes, input->size, 0))
        return;
    REQUIRE(packet.source.any.sa_family == packet.destination.any.sa_family);
    check_text(&packet.source);
    if (packet.protocol != IPPROTO_UDP)
        return;
    size_t end = (size_t)(packet.datagram - input->bytes) + packet.datagram_size;
    REQUIRE(packet.datagram_size >= UDP_HEADER_SIZE && end <= input->size);
    REQUIRE(ip_packet_has_good_checksum(&packet) || packet.source.any.sa_family == AF_INET6 ||
            load16(packet.datagram + UDP_CHECKSUM_AT) != 0);
    check_reply(&packet);

    uint8_t *cut = exact_copy(input->bytes, end - 1);
    REQUIRE(!ip_packet_parse(&packet, cut, end - 1, INTERFACE));
    free(cut);
}
