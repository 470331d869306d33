/* The socket options that each kind of endpoint needs. */
#include "endpoint_socket.h"

#include "dnsweir/net/socket.h"

#include <netinet/tcp.h>

/* Some thousand queries, for a burst that arrives while the worker is not running. */
enum { UDP_BUFFER_SIZE = 2 << 20 };

enum { FAST_OPEN_BACKLOG = 256 };

/* Without this, the kernel would hold megabytes for each client that does not read. */
enum { TCP_UNSENT_MAX = 64 * 1024 };

static bool report_ports(int fd, int family)
{
    if (family == AF_INET6)
        return socket_set(fd, IPPROTO_IPV6, IPV6_RECVORIGDSTADDR, 1);
    return socket_set(fd, IPPROTO_IP, IP_RECVORIGDSTADDR, 1);
}

static bool prepare_udp(int fd, const struct endpoint *endpoint, const struct policy *policy)
{
    int family = endpoint->address.any.sa_family;
    bool tproxy = endpoint->intercepts && policy->startup->intercept.mode == INTERCEPT_TPROXY;

    socket_size_buffers(fd, UDP_BUFFER_SIZE);
    return (!address_is_wildcard(&endpoint->address) || socket_report_arrivals(fd, family)) &&
           (!tproxy || report_ports(fd, family));
}

static bool prepare_tcp(int fd)
{
    /* Both are refinements, which a kernel may lack. */
    socket_set(fd, IPPROTO_TCP, TCP_FASTOPEN, FAST_OPEN_BACKLOG);
    socket_set(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, TCP_UNSENT_MAX);
    return socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
}

int endpoint_open(const struct endpoint *endpoint, const struct policy *policy, bool is_shared)
{
    const struct intercept_config *intercept = &policy->startup->intercept;
    bool is_stream = endpoint->protocol->socket_type == SOCK_STREAM;
    int family = endpoint->address.any.sa_family;
    /* Under `bypass`, nftables looks for the socket as it would for TPROXY. */
    bool transparent =
        endpoint->intercepts && (intercept->mode == INTERCEPT_TPROXY || intercept->bypass);
    int fd =
        socket_open(family, endpoint->protocol->socket_type, 0, intercept_socket_mark(intercept));

    if (fd < 0)
        return -1;
    if ((family != AF_INET6 || socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        (!is_shared || socket_set(fd, SOL_SOCKET, SO_REUSEPORT, 1)) &&
        (!transparent || socket_make_transparent(fd, family)) &&
        ((!is_stream && !policy_needs_interfaces(policy)) || socket_report_arrivals(fd, family)) &&
        (is_stream ? prepare_tcp(fd) : prepare_udp(fd, endpoint, policy)) &&
        bind(fd, &endpoint->address.any, address_size(&endpoint->address)) == 0 &&
        (!is_stream || listen(fd, LISTEN_BACKLOG) == 0))
        return fd;
    return socket_discard(fd);
}
