/* Binding a netfilter queue. proxy/listen/queue.c reads it. */
#include "dnsweir/intercept/queue_socket.h"

#include "dnsweir/net/socket.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_queue/libnetfilter_queue.h>
#include <stdalign.h>

/* The buffer fills first, at some thousand packets, since only that overflow is reported. */
enum { BUFFER_SIZE = 4 << 20, QUEUE_LENGTH_MAX = 65536 };

/* Without NFQA_CFG_F_GSO the kernel splits offloaded packets and completes their checksums. */
static bool bind_queue(int fd, const struct intercept_config *config, uint16_t number)
{
    alignas(struct nlmsghdr) char message[QUEUE_MESSAGE_MAX] = {0};
    struct nlmsghdr *request = nfq_nlmsg_put(message, NFQNL_MSG_CONFIG, number);

    nfq_nlmsg_cfg_put_cmd(request, AF_UNSPEC, NFQNL_CFG_CMD_BIND);
    nfq_nlmsg_cfg_put_params(
        request, config->mode == INTERCEPT_NFQUEUE ? NFQNL_COPY_PACKET : NFQNL_COPY_META,
        QUEUE_PACKET_MAX);
    nfq_nlmsg_cfg_put_qmaxlen(request, QUEUE_LENGTH_MAX);
    mnl_attr_put_u32(request, NFQA_CFG_MASK, htonl(NFQA_CFG_F_FAIL_OPEN));
    mnl_attr_put_u32(request, NFQA_CFG_FLAGS, htonl(config->bypass ? NFQA_CFG_F_FAIL_OPEN : 0));
    if (send(fd, request, request->nlmsg_len, 0) < 0)
        return false;

    /* A refusal is waiting by now. Anything else is the first packet, which stays. */
    ssize_t size = recv(fd, message, sizeof message, MSG_PEEK);
    if (size <= 0 || request->nlmsg_type != NLMSG_ERROR)
        return true;
    errno = -((const struct nlmsgerr *)mnl_nlmsg_get_payload(request))->error;
    return false;
}

int queue_socket_open(const struct intercept_config *config, uint16_t number)
{
    int fd = socket_open(AF_NETLINK, SOCK_RAW, NETLINK_NETFILTER, 0);

    if (fd < 0)
        return -1;
    socket_size_buffers(fd, BUFFER_SIZE);
    return bind_queue(fd, config, number) ? fd : socket_discard(fd);
}
