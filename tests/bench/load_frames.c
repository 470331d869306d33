/* The load as IPv4 packets on a packet socket. Each query has a new UDP port, as from a real stub
 * resolver, without the cost of a socket for each. The ports repeat after PORTS queries. */
#include "load.h"

#include <arpa/inet.h>
#include <err.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <netinet/ether.h>
#include <netinet/ip.h>
#include <netinet/udp.h>
#include <netpacket/packet.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { FIRST_PORT = 1024, PORTS = UINT16_MAX + 1 - FIRST_PORT };

struct headers {
    struct iphdr ip;
    struct udphdr udp;
};

static struct sockaddr_ll next_hop;
static struct headers template; /* lacks the source port and UDP's checksum */

static uint32_t sum_words(const void *data, size_t size)
{
    const uint8_t *bytes = data;
    uint32_t sum = 0;

    for (size_t i = 0; i < size; i++)
        sum += i % 2 == 0 ? bytes[i] * 256U : bytes[i];
    return sum;
}

/* In network order, and never 0, which for UDP would mean that there is none. */
static uint16_t checksum(uint32_t sum)
{
    return htons((uint16_t)(UINT16_MAX - sum % UINT16_MAX));
}

static int open_frames(const struct path *path)
{
    const struct ether_addr *mac = ether_aton(path->next_hop);
    struct in_addr source;

    next_hop = (struct sockaddr_ll){.sll_family = AF_PACKET,
                                    .sll_protocol = htons(ETHERTYPE_IP),
                                    .sll_ifindex = (int)if_nametoindex(path->interface),
                                    .sll_halen = ETHER_ADDR_LEN};
    if (next_hop.sll_ifindex == 0 || mac == NULL || inet_pton(AF_INET, path->source, &source) != 1)
        errx(EXIT_FAILURE, "--frames needs an interface, an IPv4 address and a MAC address");
    memcpy(next_hop.sll_addr, mac, ETHER_ADDR_LEN);

    template.ip = (struct iphdr){.version = IPVERSION,
                                 .ihl = sizeof template.ip / 4,
                                 .tot_len = htons(sizeof template + QUERY_SIZE),
                                 .frag_off = htons(IP_DF),
                                 .ttl = IPDEFTTL,
                                 .protocol = IPPROTO_UDP,
                                 .saddr = source.s_addr,
                                 .daddr = path->proxy.sin_addr.s_addr};
    template.ip.check = checksum(sum_words(&template.ip, sizeof template.ip));
    template.udp.dest = path->proxy.sin_port;
    template.udp.len = htons(sizeof template.udp + QUERY_SIZE);

    int fd = check(socket(AF_PACKET, SOCK_DGRAM, 0));
    check(setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){2 << 20}, sizeof(int)));
    check(bind(fd, (struct sockaddr *)&next_hop, sizeof next_hop));
    return fd;
}

static struct headers headers_for(const uint8_t *query, unsigned number)
{
    struct headers headers = template;
    uint32_t pseudo_header = sum_words(&headers.ip.saddr, sizeof headers.ip.saddr) +
                             sum_words(&headers.ip.daddr, sizeof headers.ip.daddr) + IPPROTO_UDP +
                             ntohs(headers.udp.len);

    headers.udp.source = htons((uint16_t)(FIRST_PORT + number % PORTS));
    headers.udp.check = checksum(pseudo_header + sum_words(&headers.udp, sizeof headers.udp) +
                                 sum_words(query, QUERY_SIZE));
    return headers;
}

static void send_frames(const struct path *path, int fd, struct burst *burst)
{
    struct mmsghdr messages[BURST];
    struct headers headers[BURST];
    struct iovec data[BURST][2];

    (void)path;
    for (unsigned i = 0; i < burst->count; i++) {
        headers[i] = headers_for(burst->queries[i], burst->first + i);
        data[i][0] = (struct iovec){&headers[i], sizeof headers[i]};
        data[i][1] = (struct iovec){burst->queries[i], QUERY_SIZE};
        messages[i].msg_hdr = (struct msghdr){.msg_name = &next_hop,
                                              .msg_namelen = sizeof next_hop,
                                              .msg_iov = data[i],
                                              .msg_iovlen = 2};
    }
    sendmmsg(fd, messages, burst->count, 0);
}

/* Any other packet on the link fails take_reply()'s checks. */
static void receive_frames(int fd)
{
    receive_datagrams(fd, sizeof(struct headers));
}

const struct transport over_frames = {1, open_frames, send_frames, receive_frames};
