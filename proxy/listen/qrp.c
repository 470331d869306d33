/* Checks each QRP request's source, token and encryption before it is answered. */
#include "qrp.h"
#include "constructors.h"

#include <sodium.h>
#include <stdlib.h>

/* For ordinary answers. Room for the largest zone transfer is added. */
enum { STORE_SIZE = 8 << 20 };

/* SERVERTOKEN and STATUS. */
enum { SETUP_RESPONSE_BODY_SIZE = 5 };

static bool charge(const struct qrp_caller *caller)
{
    struct qrp_service *service = caller->service;

    if (qrp_guard_charge(&service->guard, &caller->origin.client,
                         loop_now(service->resolver->loop)))
        return true;
    stats_count(service->resolver->stats, COUNT_QRP_RATE_LIMITED);
    return false;
}

/* Its address may be forged. */
static void answer_unverified(const struct qrp_caller *caller, enum qrp_status status)
{
    if (charge(caller))
        qrp_send_status(caller, status);
}

/* Another server would answer our answer, and so on for good, always with the same REQUESTID. */
static bool is_echo(struct qrp_service *service, const struct qrp_request *request)
{
    if (request->size != SETUP_RESPONSE_BODY_SIZE)
        return false;
    uint64_t hash = qrp_hash(service->guard.hash_key, request->id, QRP_ID_SIZE);
    uint64_t *last = &service->guard.echoes[hash % QRP_ECHOES];
    bool is_known = *last == hash;
    *last = hash;
    return is_known;
}

static const struct qrp_key_pair *key_with_tag(const struct qrp_listen_config *config,
                                               const uint8_t *tag)
{
    for (size_t i = 0; i < config->key_count; i++) {
        if (memcmp(config->keys[i].public_key, tag, QRP_TAG_SIZE) == 0)
            return &config->keys[i];
    }
    return NULL;
}

/* False if the request is dropped without a status. */
static bool read_boxed(struct qrp_caller *caller, struct qrp_request *request,
                       enum qrp_status *status)
{
    struct qrp_service *service = caller->service;
    const struct qrp_key_pair *server = key_with_tag(service->config, request->key_tag);

    *status = server == NULL ? QRP_BAD_KEY_TAG : QRP_BAD_AUTHENTICATION;
    if (server == NULL || !qrp_listen_admits_key(service->config, request->client_key))
        return true;
    const uint8_t *known = qrp_guard_find_key(&service->guard, server, request->client_key);
    if (known != NULL) {
        memcpy(caller->shared_key, known, QRP_KEY_SIZE);
    } else {
        if (!charge(caller))
            return false;
        stats_count(service->resolver->stats, COUNT_QRP_KEY_EXCHANGES);
        if (crypto_box_beforenm(caller->shared_key, request->client_key, server->secret_key) != 0)
            return true;
    }
    caller->is_boxed = true;
    *status = qrp_read_request_body(request, caller->shared_key);
    if (known == NULL && *status != QRP_BAD_AUTHENTICATION)
        qrp_guard_keep_key(&service->guard, server, request->client_key, caller->shared_key);
    return true;
}

static void take_from_known_address(struct qrp_caller *caller, struct qrp_request *request)
{
    enum qrp_status status = QRP_BAD_AUTHENTICATION;

    if (request->opcode == QRP_BOXED) {
        if (!read_boxed(caller, request, &status))
            return;
    } else if (!caller->service->config->require_encryption) {
        status = qrp_read_request_body(request, NULL);
    }
    if (status == QRP_OK)
        qrp_call(caller, request);
    else
        qrp_send_status(caller, status);
}

static bool take(struct datagram_service *datagrams, const struct origin *origin, uint8_t *bytes,
                 size_t size, bool is_cut)
{
    struct qrp_service *service = CONTAINER_OF(datagrams, struct qrp_service, datagrams);
    struct qrp_caller caller = {.service = service, .origin = *origin};
    struct stats *stats = service->resolver->stats;
    struct qrp_request request;

    if (service->is_tunnel && !qrp_untunnel(&bytes, &size, false, &caller.tunnel_id))
        return false;
    if (!resolver_admits(service->resolver, origin, &protocols[PROTOCOL_QRP]))
        return true;
    enum qrp_status status = qrp_read_request_head(&request, bytes, size);
    if (request.id == NULL) {
        stats_count(stats, COUNT_QRP_MALFORMED);
        return true;
    }
    memcpy(caller.id, request.id, QRP_ID_SIZE);
    if (status == QRP_OK && request.opcode == QRP_SETUP && is_echo(service, &request))
        stats_count(stats, COUNT_QRP_REPLAYED);
    else if (status != QRP_OK || request.opcode == QRP_SETUP)
        answer_unverified(&caller, status);
    else if (!qrp_token_is_valid(&service->secrets, &origin->client, time(NULL), request.token))
        answer_unverified(&caller, QRP_BAD_TOKEN);
    else if (is_cut)
        qrp_send_status(&caller, QRP_BAD_FORMAT);
    else
        take_from_known_address(&caller, &request);
    return true;
}

static void destroy(struct datagram_service *datagrams)
{
    struct qrp_service *service = CONTAINER_OF(datagrams, struct qrp_service, datagrams);

    qrp_store_destroy(&service->store);
    sodium_memzero(service->guard.keys, sizeof service->guard.keys);
    free(service);
}

struct datagram_service *qrp_service_new(struct resolver *resolver, const struct endpoint *endpoint,
                                         struct send_batch *replies)
{
    struct qrp_service *service = calloc(1, sizeof *service);

    if (service == NULL)
        return NULL;
    service->resolver = resolver;
    service->datagrams = (struct datagram_service){take, destroy};
    service->config = qrp_listen_config_of(endpoint->options);
    service->replies = replies;
    service->is_tunnel = address_port(&endpoint->address) == DNS_PORT;
    qrp_secrets_init(&service->secrets, service->config->secret);
    qrp_store_init(&service->store, resolver->loop,
                   STORE_SIZE + (size_t)service->config->max_transfer_size);
    randombytes_buf(service->guard.hash_key, sizeof service->guard.hash_key);
    return &service->datagrams;
}

struct listener *qrp_listener_new(struct listener_context *context, const struct endpoint *endpoint,
                                  int fd)
{
    return datagram_listener_new(context, endpoint, fd, qrp_service_new);
}
