/* The QRP transport of one server: qrp_link.c has the socket and the token, qrp_fetch.c gets the
 * payload for one attempt, and qrp_discovery.c finds port and key. */
#pragma once

#include "dnsweir/qrp/config.h"
#include "dnsweir/upstream/server.h"

#include "dnsweir/qrp/pace.h"
#include "dnsweir/qrp/packet.h"
#include "dnsweir/qrp/signal.h"
#include "dnsweir/util/random.h"

enum { TRANSACTION_BUCKETS = 1024 };

/* At ten a second, enough for the longest round trip. */
enum { SETUPS_KEPT = 64 };

/* One request that may still be answered. */
struct transaction {
    struct transaction *next_in_bucket;
    struct list sibling;
    struct fetch *fetch; /* NULL for a setup */
    uint8_t id[QRP_ID_SIZE];
    uint16_t tunnel_id;
    uint32_t token;
    uint64_t sent_at;
    uint16_t mtu; /* of an initial request; 0 in a follow-up */
    struct qrp_pages pages;
    bool is_lost; /* its pages were asked for again, but still count if they come */
};

struct qrp_link {
    struct transport transport;
    const struct qrp_upstream_config *config;
    struct qrp_discovery *discovery;

    bool knows_peer;
    union address peer;
    bool is_boxed;
    uint8_t server_key[QRP_KEY_SIZE];
    uint8_t shared_key[QRP_KEY_SIZE];

    struct qrp_socket *socket;
    int error; /* that the socket has met */
    struct task report_error;
    bool has_token;
    uint32_t token;
    struct transaction setups[SETUPS_KEPT];
    unsigned setup_count;
    uint64_t setup_not_before;

    struct qrp_pace pace;
    uint64_t small_mtu_until;
    uint64_t last_response_at;
    uint64_t last_large_packet_at;

    struct list fetches;
    size_t fetch_count;
    struct random_pool random;
    struct transaction *transactions[TRANSACTION_BUCKETS];
};

static inline struct upstreams *link_upstreams(const struct qrp_link *link)
{
    return link->transport.server->upstreams;
}

static inline uint64_t link_now(const struct qrp_link *link)
{
    return server_now(link->transport.server);
}

struct qrp_wrapping link_wrapping(const struct qrp_link *link);

/* Gives the transaction its IDs, by which responses find it until link_forget. */
void link_remember(struct qrp_link *link, struct transaction *transaction);
void link_forget(struct qrp_link *link, struct transaction *transaction);

/* Sends an initial request or a follow-up with this DATA. */
void link_send(struct qrp_link *link, const struct transaction *transaction, uint8_t *data,
               size_t size);

/* Sends a setup request, unless one has just left. */
void link_ask_for_token(struct qrp_link *link);

/* Interrupts the fetches under way if that is another port or key. False for a key that is no good.
 */
bool link_set_peer(struct qrp_link *link, uint16_t port, const uint8_t *server_key);

/* Takes over a queued attempt, or fails it. */
void fetch_start(struct qrp_link *link, struct attempt *attempt);

/* Ends the fetch, and returns its attempt for the caller to end. */
struct attempt *fetch_end(struct fetch *fetch);
void fetches_interrupt(struct qrp_link *link);

/* Those that have a page go on: another server may take the address over. */
void fetches_fail_unbegun(struct qrp_link *link);

/* The link has its first token. */
void fetches_resume(struct qrp_link *link);

/* False for a response that does not fit its transaction. */
bool fetch_take_response(struct transaction *transaction, struct qrp_response *response);

/* After a status that asks for a new initial request. */
void fetch_restart(struct fetch *fetch, bool was_resolved);

/* NULL without memory. */
struct qrp_discovery *discovery_new(struct qrp_link *link);
void discovery_free(struct qrp_discovery *discovery);

/* Starts the lookups if they are due. They end in link_set_peer, or in failing the backlog. */
void discovery_refresh(struct qrp_discovery *discovery);
