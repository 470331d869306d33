#include "dnsweir/listen/listen.h"

#include "dnsweir/net/socket.h"

#include <netinet/tcp.h>

/* Some thousand queries, for a burst that arrives while the worker is not running. */
enum { UDP_BUFFER_SIZE = 2 << 20 };

enum { FAST_OPEN_BACKLOG = 256 };

/* Without this, the kernel would hold megabytes for each client that does not read. */
enum { TCP_UNSENT_MAX = 64 * 1024 };

bool endpoint_report_arrivals(const struct endpoint *endpoint, int fd)
{
    if (endpoint->address.any.sa_family == AF_INET6)
        return socket_set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    return socket_set(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

static bool report_ports(int fd, int family)
{
    if (family == AF_INET6)
        return socket_set(fd, IPPROTO_IPV6, IPV6_RECVORIGDSTADDR, 1);
    return socket_set(fd, IPPROTO_IP, IP_RECVORIGDSTADDR, 1);
}

static bool prepare_udp(int fd, const struct endpoint *endpoint, const struct policy *policy)
{
    int family = endpoint->address.any.sa_family;
    bool tproxy = endpoint->intercepts && policy->intercept.mode == INTERCEPT_TPROXY;

    socket_size_buffers(fd, UDP_BUFFER_SIZE);
    return (!address_is_wildcard(&endpoint->address) || endpoint_report_arrivals(endpoint, fd)) &&
           (!tproxy || report_ports(fd, family));
}

static bool prepare_tcp(int fd)
{
    /* Both are refinements, which a kernel may lack. */
    socket_set(fd, IPPROTO_TCP, TCP_FASTOPEN, FAST_OPEN_BACKLOG);
    socket_set(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, TCP_UNSENT_MAX);
    return socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
}

int endpoint_open(const struct endpoint *endpoint, const struct policy *policy)
{
    const struct intercept_config *intercept = &policy->intercept;
    bool tcp = transport_is_stream(endpoint->transport);
    int family = endpoint->address.any.sa_family;
    /* Under `bypass`, nftables looks for the socket as it would for TPROXY. */
    bool transparent =
        endpoint->intercepts && (intercept->mode == INTERCEPT_TPROXY || intercept->bypass);
    int fd =
        socket_open(family, tcp ? SOCK_STREAM : SOCK_DGRAM, 0, intercept_socket_mark(intercept));

    if (fd < 0)
        return -1;
    if ((family != AF_INET6 || socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        (!endpoint->shared || socket_set(fd, SOL_SOCKET, SO_REUSEPORT, 1)) &&
        (!transparent || socket_make_transparent(fd, family)) &&
        ((!tcp && !policy_needs_interfaces(policy)) || endpoint_report_arrivals(endpoint, fd)) &&
        (tcp ? prepare_tcp(fd) : prepare_udp(fd, endpoint, policy)) &&
        bind(fd, &endpoint->address.any, address_size(&endpoint->address)) == 0 &&
        (!tcp || listen(fd, TCP_BACKLOG) == 0))
        return fd;
    return socket_discard(fd);
}

bool endpoint_serves(const struct endpoint *endpoint, struct resolver *resolver,
                     const struct origin *origin)
{
    if (!endpoint->intercepts ||
        interfaces_find(resolver->interfaces, origin->interface)->is_intercepted ||
        policy_listens_on(resolver->policy, &origin->local_address, endpoint->transport))
        return true;
    stats_count(resolver->stats, COUNT_DENIED);
    return false;
}

void count_failed_reply(void *resolver, int error)
{
    (void)error;
    stats_count(((struct resolver *)resolver)->stats, COUNT_SEND_FAILED);
}
