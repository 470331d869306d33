/* Looks up a server's A and AAAA records, keeps them for their TTL, and goes round them on
 * failure. */
#include "dnsweir/upstream/server.h"

#include "dnsweir/dns/address_records.h"
#include "dnsweir/log/log.h"

#include <stdlib.h>

/* Addresses are kept for their TTL, within these; while the server is down, only for the first. */
#define REFRESH_MIN (3 * SECOND)
#define REFRESH_MAX (86400 * SECOND)

/* Without any address, the next lookup comes as soon as the next probe may. */
#define RETRY_GAP (100 * MILLISECOND)

/* How long one family's addresses wait for the other's (RFC 8305 section 3). */
#define RESOLUTION_DELAY (50 * MILLISECOND)

enum { FAMILIES = 2, ADDRESSES_MAX = FAMILIES * ADDRESS_RECORDS_MAX };

struct family_lookup {
    struct waiter waiter;
    struct bootstrap *bootstrap;
    bool is_waiting;
    struct address_records found; /* by the last lookup that was answered */
};

struct bootstrap {
    struct server *server;
    struct family_lookup lookups[FAMILIES];
    struct timer settle; /* the lookups' handlers only take notes, and this acts on them */
    bool running;
    bool has_found; /* addresses, of either family, since it began to run */
    const char *failure;
    uint64_t ended_at;
    uint64_t lifetime;

    union address addresses[ADDRESSES_MAX];
    size_t count;
    size_t current;
};

static bool is_waiting(const struct bootstrap *bootstrap)
{
    return bootstrap->lookups[0].is_waiting || bootstrap->lookups[1].is_waiting;
}

static void end_lookup(struct family_lookup *lookup)
{
    struct bootstrap *bootstrap = lookup->bootstrap;

    lookup->is_waiting = false;
    if (!is_waiting(bootstrap))
        timer_set(&bootstrap->settle, server_now(bootstrap->server));
    else if (lookup->found.count > 0)
        timer_set(&bootstrap->settle, server_now(bootstrap->server) + RESOLUTION_DELAY);
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct family_lookup *lookup = CONTAINER_OF(waiter, struct family_lookup, waiter);

    (void)last;
    if (message_is_answer(response)) {
        lookup->found = address_records_of(response);
        lookup->bootstrap->has_found |= lookup->found.count > 0;
    } else {
        lookup->bootstrap->failure = "the bootstrap servers answer with an error";
    }
    end_lookup(lookup);
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    struct family_lookup *lookup = CONTAINER_OF(waiter, struct family_lookup, waiter);

    (void)failure;
    lookup->bootstrap->failure = "the bootstrap servers do not answer";
    end_lookup(lookup);
}

static void look_up(struct family_lookup *lookup, uint16_t type)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    static const struct route route = {.to_bootstrap = true};
    const struct server *server = lookup->bootstrap->server;
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message query;

    lookup->waiter.handlers = &handlers;
    message_write_query(&out, &server->config->host, type, false);
    if (!message_parse(&query, wire, out.size) ||
        !upstream_ask(server->upstreams, &route, &query, false, &lookup->waiter))
        on_failed(&lookup->waiter, UPSTREAM_OVERLOADED);
}

static size_t index_of(const struct bootstrap *bootstrap, const union address *address)
{
    size_t index = 0;

    while (index < bootstrap->count && !address_same_host(&bootstrap->addresses[index], address))
        index++;
    return index;
}

static void log_addresses(const struct bootstrap *bootstrap)
{
    char list[ADDRESSES_MAX * ADDRESS_TEXT_SIZE];
    char text[ADDRESS_TEXT_SIZE];
    size_t size = 0;

    for (size_t i = 0; i < bootstrap->count; i++)
        size += (size_t)snprintf(list + size, sizeof list - size, "%s%s", i > 0 ? " " : "",
                                 address_host_to_text(&bootstrap->addresses[i], text));
    LOG_EACH(LEVEL_INFO, "upstream_located", LOG_TEXT("upstream", bootstrap->server->config->url),
             LOG_TEXT("addresses", list));
}

/* The address in use stays while it is listed, and with it the connections. */
static void adopt_addresses(struct bootstrap *bootstrap)
{
    bootstrap->count = 0;
    bootstrap->lifetime = REFRESH_MAX;
    for (size_t family = 0; family < FAMILIES; family++) {
        const struct address_records *found = &bootstrap->lookups[family].found;
        for (size_t i = 0; i < found->count; i++) {
            bootstrap->addresses[bootstrap->count++] = found->addresses[i];
            bootstrap->lifetime = earlier(bootstrap->lifetime, found->ttl * SECOND);
        }
    }
    bootstrap->current = index_of(bootstrap, &bootstrap->server->address);
    if (bootstrap->current < bootstrap->count)
        return;
    bootstrap->current = 0;
    bootstrap->server->addresses_failed = 0;
    log_addresses(bootstrap);
    server_move(bootstrap->server, &bootstrap->addresses[0]);
}

static void fail_if_lost(const struct bootstrap *bootstrap)
{
    if (bootstrap->count > 0)
        return;
    server_failed(bootstrap->server, SERVER_UNREACHABLE, bootstrap->failure);
    server_fail_backlogs(bootstrap->server);
}

static void settle(void *context)
{
    struct bootstrap *bootstrap = context;

    if (bootstrap->lookups[0].found.count + bootstrap->lookups[1].found.count > 0)
        adopt_addresses(bootstrap);
    else if (bootstrap->failure == NULL)
        bootstrap->failure = "its host name has no address";
    if (is_waiting(bootstrap))
        return;
    bootstrap->running = false;
    bootstrap->ended_at = server_now(bootstrap->server);
    if (bootstrap->failure == NULL || bootstrap->has_found)
        return;
    bootstrap->lifetime = 0;
    LOG(LEVEL_WARNING, "bootstrap_failed", LOG_TEXT("upstream", bootstrap->server->config->url),
        LOG_TEXT("reason", bootstrap->failure));
    fail_if_lost(bootstrap);
}

static uint64_t next_lookup(const struct bootstrap *bootstrap)
{
    if (bootstrap->count == 0)
        return bootstrap->ended_at == 0 ? 0 : bootstrap->ended_at + RETRY_GAP;
    return bootstrap->ended_at +
           later(server_is_down(bootstrap->server) ? 0 : bootstrap->lifetime, REFRESH_MIN);
}

bool bootstrap_refresh(struct bootstrap *bootstrap)
{
    if (!bootstrap->running && server_now(bootstrap->server) >= next_lookup(bootstrap)) {
        bootstrap->running = true;
        bootstrap->has_found = false;
        bootstrap->failure = NULL;
        bootstrap->lookups[0].is_waiting = bootstrap->lookups[1].is_waiting = true;
        look_up(&bootstrap->lookups[0], DNS_TYPE_A);
        look_up(&bootstrap->lookups[1], DNS_TYPE_AAAA);
    } else if (!bootstrap->running) {
        fail_if_lost(bootstrap);
    }
    return bootstrap->count > 0;
}

void bootstrap_rotate(struct bootstrap *bootstrap)
{
    if (bootstrap->count < 2)
        return;
    bootstrap->current = (bootstrap->current + 1) % bootstrap->count;
    server_move(bootstrap->server, &bootstrap->addresses[bootstrap->current]);
}

bool bootstrap_try_next(struct bootstrap *bootstrap)
{
    if (bootstrap->server->addresses_failed + 1 >= bootstrap->count)
        return false;
    bootstrap->server->addresses_failed++;
    bootstrap_rotate(bootstrap);
    return true;
}

struct bootstrap *bootstrap_new(struct server *server)
{
    struct bootstrap *bootstrap = calloc(1, sizeof *bootstrap);

    if (bootstrap == NULL)
        return NULL;
    bootstrap->server = server;
    timer_init(&bootstrap->settle, server->upstreams->loop, settle, bootstrap);
    for (size_t family = 0; family < FAMILIES; family++) {
        bootstrap->lookups[family].bootstrap = bootstrap;
        list_init(&bootstrap->lookups[family].waiter.link);
    }
    return bootstrap;
}

void bootstrap_free(struct bootstrap *bootstrap)
{
    if (bootstrap == NULL)
        return;
    for (size_t family = 0; family < FAMILIES; family++)
        list_remove(&bootstrap->lookups[family].waiter.link);
    timer_cancel(&bootstrap->settle);
    free(bootstrap);
}
