/* Reads the packet-info and original-destination control messages of IPv4 and IPv6. */
#include "arrival.h"

#include "dnsweir/net/socket.h"

#include <string.h>

static bool is(const struct cmsghdr *control, int level, int type)
{
    return control->cmsg_level == level && control->cmsg_type == type;
}

void arrival_of_datagram(struct origin *origin, struct msghdr *header)
{
    uint16_t port = address_port(&origin->local_address);

    for (struct cmsghdr *control = CMSG_FIRSTHDR(header); control != NULL;
         control = CMSG_NXTHDR(header, control)) {
        if (is(control, IPPROTO_IP, IP_PKTINFO)) {
            struct in_pktinfo info;
            memcpy(&info, CMSG_DATA(control), sizeof info);
            origin->interface = (unsigned)info.ipi_ifindex;
            origin->local_address.v4.sin_addr = info.ipi_spec_dst;
        } else if (is(control, IPPROTO_IPV6, IPV6_PKTINFO)) {
            struct in6_pktinfo info;
            memcpy(&info, CMSG_DATA(control), sizeof info);
            origin->interface = info.ipi6_ifindex;
            origin->local_address =
                address_from_bytes(AF_INET6, &info.ipi6_addr, 0, info.ipi6_ifindex);
        } else if (is(control, IPPROTO_IP, IP_ORIGDSTADDR) ||
                   is(control, IPPROTO_IPV6, IPV6_ORIGDSTADDR)) {
            union address original;
            memcpy(&original, CMSG_DATA(control), address_size(&origin->local_address));
            port = address_port(&original);
        }
    }
    address_set_port(&origin->local_address, port);
}

void arrival_of_connection(struct origin *origin, int fd)
{
    bool v6 = origin->client.any.sa_family == AF_INET6;
    struct arrival_control control;
    socklen_t size = sizeof control;

    /* These report the interface of the handshake. */
    if (getsockopt(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_2292PKTOPTIONS : IP_PKTOPTIONS,
                   &control, &size) == 0)
        arrival_of_datagram(origin,
                            &(struct msghdr){.msg_control = &control, .msg_controllen = size});
    /* Otherwise the kernel keeps a copy of each segment, to report on. */
    if (v6)
        socket_set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 0);
    size = sizeof origin->local_address;
    getsockname(fd, &origin->local_address.any, &size);
}
