/* The two-byte framing of DNS over TCP and TLS. */
#include "dnsweir/net/framing.h"

#include "dnsweir/dns/dns.h"
#include "dnsweir/dns/wire.h"

enum { LENGTH_SIZE = 2 };

size_t framing_size(const uint8_t *bytes)
{
    return LENGTH_SIZE + (size_t)load16(bytes);
}

bool framing_has_message(const struct stream *stream)
{
    return stream_input_size(stream) >= LENGTH_SIZE &&
           stream_input_size(stream) >= framing_size(stream_input(stream));
}

void framing_deliver(struct stream *stream,
                     void (*take)(struct stream *stream, const uint8_t *wire, size_t size))
{
    while (stream_offers_input(stream) && framing_has_message(stream)) {
        const uint8_t *frame = stream_input(stream);
        stream_take(stream, framing_size(frame));
        take(stream, frame + LENGTH_SIZE, load16(frame));
    }
}

void framing_send(struct stream *stream, const uint8_t *wire, size_t size)
{
    uint8_t *frame = stream_queue(stream, LENGTH_SIZE + size);

    assert(size <= DNS_MESSAGE_MAX);
    if (frame == NULL)
        return;
    store16(frame, size);
    memcpy(frame + LENGTH_SIZE, wire, size);
}
