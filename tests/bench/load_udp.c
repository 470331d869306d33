/* The load over UDP sockets, which keep their ports. */
#include "load.h"

#include <sys/socket.h>

enum { FIRST_CLIENT = 0x7f010001 }; /* 127.1.0.1 */

struct source {
    _Alignas(struct cmsghdr) char bytes[CMSG_SPACE(sizeof(struct in_pktinfo))];
};

static int open_udp(const struct path *path)
{
    int fd = check(socket(AF_INET, SOCK_DGRAM, 0));

    if (path->clients == 0)
        check(connect(fd, (const struct sockaddr *)&path->proxy, sizeof path->proxy));
    return fd;
}

static void set_source(struct msghdr *header, struct source *room, unsigned client)
{
    struct in_pktinfo info = {.ipi_spec_dst = {htonl(FIRST_CLIENT + client)}};

    header->msg_control = room->bytes;
    header->msg_controllen = sizeof room->bytes;
    struct cmsghdr *control = header->msg_control;
    *control = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof info), .cmsg_level = IPPROTO_IP, .cmsg_type = IP_PKTINFO};
    memcpy(CMSG_DATA(control), &info, sizeof info);
}

static void send_udp(const struct path *path, int fd, struct burst *burst)
{
    struct sockaddr_in proxy = path->proxy;
    struct mmsghdr headers[BURST];
    struct iovec data[BURST];
    struct source sources[BURST];

    for (unsigned i = 0; i < burst->count; i++) {
        struct msghdr *header = &headers[i].msg_hdr;
        data[i] = (struct iovec){burst->queries[i], QUERY_SIZE};
        *header = (struct msghdr){.msg_iov = &data[i], .msg_iovlen = 1};
        if (path->clients > 0) {
            header->msg_name = &proxy;
            header->msg_namelen = sizeof proxy;
            set_source(header, &sources[i], (burst->first + i) % path->clients);
        }
    }
    sendmmsg(fd, headers, burst->count, 0);
}

void receive_datagrams(int fd, size_t header_size)
{
    static uint8_t bytes[BURST][REPLY_MAX];
    struct mmsghdr headers[BURST];
    struct iovec data[BURST];

    for (unsigned i = 0; i < BURST; i++) {
        data[i] = (struct iovec){bytes[i], REPLY_MAX};
        headers[i].msg_hdr = (struct msghdr){.msg_iov = &data[i], .msg_iovlen = 1};
    }
    for (int i = 0, count = recvmmsg(fd, headers, BURST, MSG_DONTWAIT, NULL); i < count; i++) {
        if (headers[i].msg_len > header_size)
            take_reply(bytes[i] + header_size, headers[i].msg_len - header_size);
    }
}

static void receive_udp(int fd)
{
    receive_datagrams(fd, 0);
}

const struct transport over_udp = {SOCKETS_MAX, open_udp, send_udp, receive_udp};
