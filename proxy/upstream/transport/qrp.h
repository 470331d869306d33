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

/* The upstreams that the link's server belongs to. */
static inline struct upstreams *link_upstreams(const struct qrp_link *link)
{
    return link->transport.server->upstreams;
}

/* The time of the loop's turn, in microseconds. */
static inline uint64_t link_now(const struct qrp_link *link)
{
    return server_now(link->transport.server);
}

/* How packets to the link's peer are tunnelled and encrypted. It points to the link's key. */
struct qrp_wrapping link_wrapping(const struct qrp_link *link);

/* Gives the transaction random IDs, by which responses find it. It must stay where it is until
 * link_forget. */
void link_remember(struct qrp_link *link, struct transaction *transaction);

/* Makes responses to the transaction count as replays. Harmless if it is not remembered. */
void link_forget(struct qrp_link *link, struct transaction *transaction);

/* Queues a remembered transaction's initial request or follow-up, with a copy of this DATA. It
 * opens the socket if need be. An error is handled at the end of the turn. */
void link_send(struct qrp_link *link, const struct transaction *transaction, uint8_t *data,
               size_t size);

/* Sends a setup request, unless one has just left. */
void link_ask_for_token(struct qrp_link *link);

/* Sets the server's port and its key, which is NULL in the clear. If either has changed, the
 * fetches under way are interrupted. False, with nothing changed, for a key that is no good. */
bool link_set_peer(struct qrp_link *link, uint16_t port, const uint8_t *server_key);

/* Takes a queued attempt out of the backlog and starts its fetch. It fails the attempt without
 * memory, or if the query does not fit one packet. */
void fetch_start(struct qrp_link *link, struct attempt *attempt);

/* Frees the fetch, and returns its attempt for the caller to end. */
struct attempt *fetch_end(struct fetch *fetch);

/* Ends each of the link's fetches with ATTEMPT_INTERRUPTED. */
void fetches_interrupt(struct qrp_link *link);

/* Fails the fetches that have no page yet. The others go on, since another server may take the
 * address over. */
void fetches_fail_unbegun(struct qrp_link *link);

/* Sends each fetch's initial request, once the link has its first token. */
void fetches_resume(struct qrp_link *link);

/* Takes a page or a whole answer for a fetch's transaction. That may free the transaction, and end
 * the fetch. False, with nothing freed, for a response that does not fit it. */
bool fetch_take_response(struct transaction *transaction, struct qrp_response *response);

/* Drops the fetch's pages, and sends a new initial request. `was_resolved` says that the server may
 * have carried the query out. It fails the fetch instead after too many restarts, or if that would
 * repeat an UPDATE. */
void fetch_restart(struct fetch *fetch, bool was_resolved);

/* Makes the discovery of `link`, which owns it. Nothing is looked up before discovery_refresh. NULL
 * without memory. */
struct qrp_discovery *discovery_new(struct qrp_link *link);

/* Stops waiting for its lookup, and frees it. Does nothing for NULL. */
void discovery_free(struct qrp_discovery *discovery);

/* Starts the lookups if they are due. They end in link_set_peer, or in failing the backlog. */
void discovery_refresh(struct qrp_discovery *discovery);
