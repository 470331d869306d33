/* A QRP server on one worker's UDP socket. qrp.c checks requests, qrp_guard.c remembers what that
 * takes, and qrp_call.c gets each its answer. */
#pragma once

#include "dnsweir/net/send_batch.h"
#include "dnsweir/qrp/packet.h"
#include "dnsweir/qrp/secrets.h"
#include "dnsweir/qrp/store.h"
#include "dnsweir/util/random.h"
#include "udp.h"

/* Makes the QRP service for datagram_listener_new. On port 53 it leaves ordinary DNS to the
 * listener. */
datagram_service_maker qrp_service_new;

enum {
    QRP_SOURCES = 2048,
    QRP_ECHOES = 256,
    QRP_RECENT_REQUESTS = 4096,
    QRP_KEY_SETS = 256,
    QRP_KEYS_PER_SET = 4
};

/* Fixed tables, in which a newcomer takes the place of whatever hashes alike. */
struct qrp_guard {
    uint8_t hash_key[QRP_HASH_KEY_SIZE];
    struct qrp_source {
        uint64_t hash;
        uint64_t paid_until;
    } sources[QRP_SOURCES];
    struct qrp_recent_request {
        uint64_t hash;
        uint32_t token;
        bool is_pending;
    } recent[QRP_RECENT_REQUESTS];
    uint64_t echoes[QRP_ECHOES]; /* apart, since anyone can fill these */
    struct qrp_shared_key {
        const struct qrp_key_pair *server;
        uint8_t client[QRP_KEY_SIZE];
        uint8_t shared[QRP_KEY_SIZE];
    } keys[QRP_KEY_SETS][QRP_KEYS_PER_SET]; /* the newest of a set comes first */
};

/* Charges the client's source for work that costs it nothing: a setup response without a valid
 * token, or a key exchange. False if it is over its rate, and the request is to be dropped. */
bool qrp_guard_charge(struct qrp_guard *guard, const union address *client, uint64_t now);

/* The slot for a request with this hash, never NULL. It is that request's only if its `hash` is the
 * same. */
struct qrp_recent_request *qrp_guard_recent(struct qrp_guard *guard, uint64_t hash);

/* The key that `server` shares with this client, valid until the next qrp_guard_keep_key; or NULL
 * if it is not remembered. */
const uint8_t *qrp_guard_find_key(struct qrp_guard *guard, const struct qrp_key_pair *server,
                                  const uint8_t *client_key);

/* Remembers a copy of the key that `server` shares with this client. It displaces the oldest of its
 * set. */
void qrp_guard_keep_key(struct qrp_guard *guard, const struct qrp_key_pair *server,
                        const uint8_t *client_key, const uint8_t *shared_key);

struct qrp_service {
    struct datagram_service datagrams;
    struct resolver *resolver;
    const struct qrp_listen_config *config;
    struct send_batch *replies;
    bool is_tunnel;
    struct qrp_secrets secrets;
    struct random_pool random;
    struct {
        union address client;
        size_t mtu;
        uint64_t known_until;
    } last_path;
    struct qrp_store store;
    struct qrp_guard guard;
};

/* All that the responses to one request depend on. */
struct qrp_caller {
    struct qrp_service *service;
    struct origin origin;
    uint16_t tunnel_id;
    uint8_t id[QRP_ID_SIZE];
    bool is_boxed;
    uint8_t shared_key[QRP_KEY_SIZE];
};

/* Sends a setup response, and counts what it refuses. */
void qrp_send_status(const struct qrp_caller *caller, enum qrp_status status);

/* Answers a request that is well-formed and has a valid token, from the stored pages or through the
 * resolver. It keeps neither argument, and may overwrite the two bytes before the request's
 * data. */
void qrp_call(const struct qrp_caller *caller, const struct qrp_request *request);
