/* Opens sockets, sets their options for either family, and asks the kernel about routes. */
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

int socket_open(int family, int type, int protocol, uint32_t mark)
{
    int fd = socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);

    if (fd >= 0 && mark != 0 && !socket_set(fd, SOL_SOCKET, SO_MARK, (int)mark))
        return socket_discard(fd);
    return fd;
}

int socket_discard(int fd)
{
    int error = errno;

    close(fd);
    errno = error;
    return -1;
}

bool socket_set(int fd, int level, int option, int value)
{
    return setsockopt(fd, level, option, &value, sizeof value) == 0;
}

void socket_size_buffers(int fd, int size)
{
    if (!socket_set(fd, SOL_SOCKET, SO_RCVBUFFORCE, size))
        socket_set(fd, SOL_SOCKET, SO_RCVBUF, size);
    if (!socket_set(fd, SOL_SOCKET, SO_SNDBUFFORCE, size))
        socket_set(fd, SOL_SOCKET, SO_SNDBUF, size);
}

bool socket_make_transparent(int fd, int family)
{
    if (family == AF_INET6)
        return socket_set(fd, IPPROTO_IPV6, IPV6_TRANSPARENT, 1);
    return socket_set(fd, IPPROTO_IP, IP_TRANSPARENT, 1);
}

bool socket_report_arrivals(int fd, int family)
{
    if (family == AF_INET6)
        return socket_set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    return socket_set(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

size_t socket_path_mtu(const union address *peer)
{
    bool v6 = peer->any.sa_family == AF_INET6;
    int fd = socket_open(peer->any.sa_family, SOCK_DGRAM, 0, 0);
    int mtu = 0;
    socklen_t size = sizeof mtu;

    if (fd < 0)
        return SIZE_MAX;
    if (connect(fd, &peer->any, address_size(peer)) == 0)
        getsockopt(fd, v6 ? IPPROTO_IPV6 : IPPROTO_IP, v6 ? IPV6_MTU : IP_MTU, &mtu, &size);
    close(fd);
    return mtu > 0 ? (size_t)mtu : SIZE_MAX;
}

bool socket_source_is_current(int fd, const union address *peer, uint32_t mark)
{
    union address sources[2] = {0};
    socklen_t sizes[2] = {sizeof *sources, sizeof *sources};
    int trial = socket_open(peer->any.sa_family, SOCK_DGRAM, 0, mark);

    if (trial < 0)
        return true;
    bool is_current = connect(trial, &peer->any, address_size(peer)) == 0 &&
                      getsockname(trial, &sources[0].any, &sizes[0]) == 0 &&
                      getsockname(fd, &sources[1].any, &sizes[1]) == 0 &&
                      address_same_host(&sources[0], &sources[1]);
    close(trial);
    return is_current;
}
