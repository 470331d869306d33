/* Gathers datagrams, each with its source address, and sends them by sendmmsg. */
#include "dnsweir/net/send_batch.h"

#include <errno.h>
#include <string.h>

static void flush(void *context)
{
    struct send_batch *batch = context;

    for (unsigned done = 0; done < batch->count;) {
        int sent = sendmmsg(batch->fd, batch->headers + done, batch->count - done, 0);
        if (sent <= 0) {
            /* The error is the first datagram's alone. */
            batch->failed(batch->context, errno);
            sent = 1;
        }
        done += (unsigned)sent;
    }
    batch->count = 0;
    batch->bytes_used = 0;
}

void send_batch_init(struct send_batch *batch, struct loop *loop, int fd,
                     void (*failed)(void *context, int error), void *context)
{
    batch->loop = loop;
    batch->failed = failed;
    batch->context = context;
    batch->count = 0;
    batch->bytes_used = 0;
    batch->fd = fd;
    task_init(&batch->flush, flush, batch);
}

void send_batch_destroy(struct send_batch *batch)
{
    task_cancel(&batch->flush);
}

static void set_control(struct msghdr *header, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *control = header->msg_control;

    header->msg_controllen = CMSG_SPACE(size);
    *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(control), data, size);
}

static void set_source(struct msghdr *header, const union address *source, unsigned interface)
{
    if (source->any.sa_family == AF_INET) {
        struct in_pktinfo info = {.ipi_ifindex = (int)interface,
                                  .ipi_spec_dst = source->v4.sin_addr};
        set_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    } else if (!IN6_IS_ADDR_MULTICAST(&source->v6.sin6_addr)) {
        /* A link-local source means nothing without its interface. */
        struct in6_pktinfo info = {source->v6.sin6_addr,
                                   interface != 0 ? interface : source->v6.sin6_scope_id};
        set_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
}

uint8_t *send_batch_add(struct send_batch *batch, size_t size, const union address *peer,
                        const union address *source, unsigned interface)
{
    if (batch->count == BATCH)
        flush(batch);
    struct batched_datagram *datagram = &batch->datagrams[batch->count];
    struct msghdr *header = &batch->headers[batch->count++].msg_hdr;

    datagram->data = (struct iovec){batch->bytes + batch->bytes_used, size};
    batch->bytes_used += size;
    *header = (struct msghdr){
        .msg_iov = &datagram->data,
        .msg_iovlen = 1,
        .msg_control = datagram->control,
    };
    if (peer != NULL) {
        datagram->peer = *peer;
        header->msg_name = &datagram->peer;
        header->msg_namelen = address_size(peer);
    }
    if (source != NULL)
        set_source(header, source, interface);
    task_schedule(batch->loop, &batch->flush);
    return datagram->data.iov_base;
}
