/* Asks for a host's A and AAAA records, through the policy's upstreams or the C library. */
#include "host_lookup.h"

#include "asking.h"

#include <resolv.h>
#include <sodium.h>

static void take_addresses(void *context, const struct message *response)
{
    struct host_addresses *found = context;
    struct address_records records = address_records_of(response);

    for (size_t i = 0; i < records.count; i++)
        found->addresses[found->count++] = records.addresses[i];
}

static void ask_system_servers(const struct message *query, struct host_addresses *found)
{
    static uint8_t wire[DNS_MESSAGE_MAX];
    int size = res_send(query->wire, (int)query->size, wire, sizeof wire);
    struct message response;

    if (size >= DNS_HEADER_SIZE && message_parse(&response, wire, (size_t)size))
        take_addresses(found, &response);
}

struct host_addresses look_up_unchecked(const struct name *host, const struct policy *policy)
{
    static const uint16_t types[] = {DNS_TYPE_A, DNS_TYPE_AAAA};
    struct asking *asking = policy != NULL ? asking_open(policy) : NULL;
    struct host_addresses found = {0};

    for (size_t i = 0; i < sizeof types / sizeof *types; i++) {
        uint8_t wire[DNS_UDP_CLASSIC];
        struct writer out = {.wire = wire, .capacity = sizeof wire};
        enum upstream_failure failure;
        struct message query;

        message_begin(&out, DNS_FLAG_RD | DNS_FLAG_CD, host, types[i]);
        store16(wire, randombytes_uniform(UINT16_MAX + 1));
        message_parse(&query, wire, out.size);
        if (policy == NULL)
            ask_system_servers(&query, &found);
        else if (asking != NULL)
            asking_ask(asking, &query, take_addresses, &found, &failure);
    }
    asking_close(asking);
    return found;
}
