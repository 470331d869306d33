/* Finds the last message of a zone transfer, which only its SOA records mark (RFC 5936, 1995). */
#pragma once

#include "dnsweir/dns/message.h"

struct transfer_end {
    bool asks_increments;
    uint32_t client_serial;
    uint32_t serial;
    uint64_t records;
    unsigned soas_left; /* with `serial`, before the end */
};

/* Starts to follow the transfer that `query`, for AXFR or IXFR, asks for. */
void transfer_end_init(struct transfer_end *end, const struct message *query);

/* Takes each response in turn. Returns true if it is the last, as an error always is. */
bool transfer_end_reached(struct transfer_end *end, const struct message *response);
