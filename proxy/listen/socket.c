#include "dnsweir/listen.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

/* Some thousand queries, for a burst that arrives while the worker is not running. */
enum { UDP_BUFFER_SIZE = 2 << 20 };

enum { TCP_BACKLOG = 1024, FAST_OPEN_BACKLOG = 256 };

/* Without this, the kernel would hold megabytes for each client that does not read. */
enum { TCP_UNSENT_MAX = 64 * 1024 };

static bool set(int fd, int level, int option, int value)
{
    return setsockopt(fd, level, option, &value, sizeof value) == 0;
}

static bool prepare_udp(int fd, const union address *address)
{
    /* Only a privileged process may pass the system's cap; any other gets what there is. */
    if (!set(fd, SOL_SOCKET, SO_RCVBUFFORCE, UDP_BUFFER_SIZE))
        set(fd, SOL_SOCKET, SO_RCVBUF, UDP_BUFFER_SIZE);
    if (!set(fd, SOL_SOCKET, SO_SNDBUFFORCE, UDP_BUFFER_SIZE))
        set(fd, SOL_SOCKET, SO_SNDBUF, UDP_BUFFER_SIZE);
    if (!address_is_wildcard(address))
        return true;
    if (address->any.sa_family == AF_INET6)
        return set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    return set(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

static bool prepare_tcp(int fd)
{
    /* Both are refinements, which a kernel may lack. */
    set(fd, IPPROTO_TCP, TCP_FASTOPEN, FAST_OPEN_BACKLOG);
    set(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, TCP_UNSENT_MAX);
    return set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
}

int listen_socket_open(const union address *address, enum client_transport transport, bool shared)
{
    bool tcp = transport == CLIENT_TCP;
    int family = address->any.sa_family;
    int fd = socket(family, (tcp ? SOCK_STREAM : SOCK_DGRAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    if ((family != AF_INET6 || set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        (!shared || set(fd, SOL_SOCKET, SO_REUSEPORT, 1)) &&
        (tcp ? prepare_tcp(fd) : prepare_udp(fd, address)) &&
        bind(fd, &address->any, address_size(address)) == 0 &&
        (!tcp || listen(fd, TCP_BACKLOG) == 0))
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}
