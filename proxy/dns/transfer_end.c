/* Counts the SOA records of an AXFR or IXFR, across its messages. */
#include "dnsweir/dns/transfer_end.h"

void transfer_end_init(struct transfer_end *end, const struct message *query)
{
    struct reader in = message_records(query);

    *end = (struct transfer_end){.soas_left = 1};
    if (query->type != DNS_TYPE_IXFR || query->counts[DNS_AUTHORITY] == 0)
        return;
    struct record record = record_read(&in);
    end->asks_increments = record.type == DNS_TYPE_SOA;
    end->client_serial = record_soa_serial(query->wire, &record);
}

static bool client_is_current(const struct transfer_end *end)
{
    return end->asks_increments && end->client_serial - end->serial <= INT32_MAX;
}

bool transfer_end_reached(struct transfer_end *end, const struct message *response)
{
    struct reader in = message_records(response);

    if (response->rcode != DNS_NOERROR)
        return true;
    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        end->records++;
        if (record.type != DNS_TYPE_SOA) {
            if (end->records == 1)
                return true;
            continue;
        }
        uint32_t serial = record_soa_serial(response->wire, &record);
        if (end->records == 1)
            end->serial = serial;
        else if (serial != end->serial && end->records == 2)
            end->soas_left = 2; /* increments: the new SOA also opens the last one's additions */
        else if (serial == end->serial && --end->soas_left == 0)
            return true;
    }
    return end->records == 0 || (end->records == 1 && client_is_current(end));
}
