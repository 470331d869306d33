/* Asks conntrack for a flow's original destination, and deletes the entries of DNS flows. */
#include "dnsweir/intercept/conntrack.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_conntrack/libnetfilter_conntrack.h>
#include <stdalign.h>
#include <stdlib.h>

/* SO_ORIGINAL_DST and IP6T_SO_ORIGINAL_DST, whose headers clash with the C library's. */
enum { ORIGINAL_DESTINATION = 80 };

enum { MESSAGE_SIZE = 8192 };

struct conntrack {
    struct mnl_socket *socket;
    struct nf_conntrack *entry; /* reused for every answer */
    uint32_t sequence;
    alignas(struct nlmsghdr) char message[MESSAGE_SIZE];
};

static struct nlmsghdr *begin_request(struct conntrack *conntrack, int family)
{
    struct nlmsghdr *request = mnl_nlmsg_put_header(conntrack->message);
    struct nfgenmsg *subject = mnl_nlmsg_put_extra_header(request, sizeof *subject);

    request->nlmsg_type = NFNL_SUBSYS_CTNETLINK << 8 | IPCTNL_MSG_CT_GET;
    request->nlmsg_flags = NLM_F_REQUEST;
    request->nlmsg_seq = ++conntrack->sequence;
    subject->nfgen_family = (uint8_t)family;
    return request;
}

static void put_reply_tuple(struct nlmsghdr *request, const union address *from,
                            const union address *to)
{
    bool v4 = from->any.sa_family == AF_INET;
    struct nlattr *tuple = mnl_attr_nest_start(request, CTA_TUPLE_REPLY);
    struct nlattr *part = mnl_attr_nest_start(request, CTA_TUPLE_IP);

    mnl_attr_put(request, v4 ? CTA_IP_V4_SRC : CTA_IP_V6_SRC, address_byte_count(from),
                 address_bytes(from));
    mnl_attr_put(request, v4 ? CTA_IP_V4_DST : CTA_IP_V6_DST, address_byte_count(to),
                 address_bytes(to));
    mnl_attr_nest_end(request, part);
    part = mnl_attr_nest_start(request, CTA_TUPLE_PROTO);
    mnl_attr_put_u8(request, CTA_PROTO_NUM, IPPROTO_UDP);
    mnl_attr_put_u16(request, CTA_PROTO_SRC_PORT, htons(address_port(from)));
    mnl_attr_put_u16(request, CTA_PROTO_DST_PORT, htons(address_port(to)));
    mnl_attr_nest_end(request, part);
    mnl_attr_nest_end(request, tuple);
}

static int keep_entry(const struct nlmsghdr *message, void *entry)
{
    return nfct_nlmsg_parse(message, entry) == 0 ? MNL_CB_OK : MNL_CB_ERROR;
}

/* The kernel answers inside the send, so this never waits. False, with errno set, on failure. */
static bool look_up(struct conntrack *conntrack, const struct origin *origin)
{
    struct nlmsghdr *request = begin_request(conntrack, origin->client.any.sa_family);
    ssize_t size = 0;

    put_reply_tuple(request, &origin->local_address, &origin->client);
    if (mnl_socket_sendto(conntrack->socket, request, request->nlmsg_len) < 0)
        return false;
    do
        size = mnl_socket_recvfrom(conntrack->socket, conntrack->message, MESSAGE_SIZE);
    while (size > 0 && request->nlmsg_seq != conntrack->sequence);
    return size > 0 && mnl_cb_run(conntrack->message, (size_t)size, 0, 0, keep_entry,
                                  conntrack->entry) == MNL_CB_OK;
}

union address conntrack_find_server(struct conntrack *conntrack, const struct origin *origin)
{
    int family = origin->client.any.sa_family;
    const void *bytes = NULL;

    if (look_up(conntrack, origin))
        bytes = nfct_get_attr(conntrack->entry,
                              family == AF_INET ? ATTR_ORIG_IPV4_DST : ATTR_ORIG_IPV6_DST);
    if (bytes == NULL)
        return origin->local_address;
    return address_from_bytes(family, bytes,
                              ntohs(nfct_get_attr_u16(conntrack->entry, ATTR_ORIG_PORT_DST)),
                              origin->interface);
}

union address conntrack_find_tcp_server(int fd, const struct origin *origin)
{
    int family = origin->client.any.sa_family;
    union address server = origin->local_address;
    socklen_t size = address_size(&server);

    if (getsockopt(fd, family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6, ORIGINAL_DESTINATION, &server,
                   &size) != 0)
        return origin->local_address;
    return address_from_bytes(family, address_bytes(&server), address_port(&server),
                              origin->interface);
}

struct conntrack *conntrack_open(void)
{
    static const struct origin nobody = {.client.v4.sin_family = AF_INET,
                                         .local_address.v4.sin_family = AF_INET};
    struct conntrack *conntrack = calloc(1, sizeof *conntrack);

    if (conntrack == NULL)
        return NULL;
    conntrack->entry = nfct_new();
    if (conntrack->entry != NULL)
        conntrack->socket = mnl_socket_open2(NETLINK_NETFILTER, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (conntrack->socket != NULL && (look_up(conntrack, &nobody) || errno == ENOENT))
        return conntrack;
    int error = errno;
    conntrack_close(conntrack);
    errno = error;
    return NULL;
}

void conntrack_close(struct conntrack *conntrack)
{
    if (conntrack == NULL)
        return;
    if (conntrack->socket != NULL)
        mnl_socket_close(conntrack->socket);
    if (conntrack->entry != NULL)
        nfct_destroy(conntrack->entry);
    free(conntrack);
}

struct forgetting {
    struct nfct_handle *deleter;
    const struct intercept_config *config;
};

static bool escapes(const struct intercept_config *config, const struct nf_conntrack *entry)
{
    int family = nfct_get_attr_u8(entry, ATTR_L3PROTO);
    const void *source =
        nfct_get_attr(entry, family == AF_INET ? ATTR_ORIG_IPV4_SRC : ATTR_ORIG_IPV6_SRC);

    if (config == NULL || config->mode == INTERCEPT_TPROXY || source == NULL ||
        (nfct_get_attr_u32(entry, ATTR_STATUS) & IPS_DST_NAT) != 0)
        return false;
    union address client = address_from_bytes(family, source, 0, 0);
    return !prefixes_contain(config->exempt, config->exempt_count, &client);
}

static int forget_if_due(enum nf_conntrack_msg_type type, struct nf_conntrack *entry, void *context)
{
    const struct forgetting *forgetting = context;
    uint8_t protocol = nfct_get_attr_u8(entry, ATTR_L4PROTO);

    (void)type;
    if (nfct_get_attr_u16(entry, ATTR_ORIG_PORT_DST) == htons(DNS_PORT) &&
        (protocol == IPPROTO_UDP ||
         (protocol == IPPROTO_TCP && escapes(forgetting->config, entry))))
        nfct_query(forgetting->deleter, NFCT_Q_DESTROY, entry);
    return NFCT_CB_CONTINUE;
}

void conntrack_forget_dns_flows(const struct intercept_config *now_in_force)
{
    struct forgetting forgetting = {nfct_open(CONNTRACK, 0), now_in_force};
    struct nfct_handle *lister = nfct_open(CONNTRACK, 0);
    uint32_t family = AF_UNSPEC;

    if (lister != NULL && forgetting.deleter != NULL &&
        nfct_callback_register(lister, NFCT_T_ALL, forget_if_due, &forgetting) == 0)
        nfct_query(lister, NFCT_Q_DUMP, &family);
    if (lister != NULL)
        nfct_close(lister);
    if (forgetting.deleter != NULL)
        nfct_close(forgetting.deleter);
}
