/* Picks the usable A and AAAA records out of an answer section. */
#include "dnsweir/dns/address_records.h"

struct address_records address_records_of(const struct message *response)
{
    int family = response->type == DNS_TYPE_A ? AF_INET : AF_INET6;
    size_t size = family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
    struct address_records found = {.ttl = UINT32_MAX};
    struct reader in = message_records(response);

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        if (record.ttl < found.ttl)
            found.ttl = record.ttl;
        if (record.type != response->type || record.end - record.data != size ||
            found.count == ADDRESS_RECORDS_MAX)
            continue;
        union address address = address_from_bytes(family, response->wire + record.data, 0, 0);
        if (!address_is_wildcard(&address))
            found.addresses[found.count++] = address;
    }
    return found;
}
