/* Reads a zone's DS records, and picks the announcement that is meant for our server's address. */
#include "qrp.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/decision.h"

#include <stdlib.h>

enum { ANNOUNCEMENTS_MAX = 16 };

/* A result is kept for its TTL, within these; while the server is down, only for the first. */
#define REFRESH_MIN (3 * SECOND)
#define REFRESH_MAX (86400 * SECOND)

struct qrp_discovery {
    struct waiter waiter;
    struct qrp_link *link;
    struct task step; /* the lookups' handlers only take notes, and this acts on them */
    bool running;
    uint64_t ended_at;
    uint64_t lifetime;
    const char *failure;

    bool is_validating; /* the lookup under way */
    bool is_secure;     /* the announcements were validated */
    bool has_announcements;
    struct qrp_announcement announcements[ANNOUNCEMENTS_MAX];
    size_t count;
    size_t candidate; /* whose addresses are being looked up */
    bool is_found;
};

static const union address *address_of(const struct qrp_discovery *discovery)
{
    return &discovery->link->transport.server->config->address;
}

static uint16_t address_type(const struct qrp_discovery *discovery)
{
    return address_of(discovery)->any.sa_family == AF_INET ? DNS_TYPE_A : DNS_TYPE_AAAA;
}

/* The group that a client's query would take. If that has nothing but servers that are yet to be
 * discovered, the server itself is asked, as ordinary DNS. */
static struct route route_for(const struct qrp_discovery *discovery,
                              const struct decision *decision)
{
    const struct upstreams *upstreams = link_upstreams(discovery->link);
    size_t index = decision->action == ACTION_FORWARD ? decision->group : GROUP_DEFAULT;
    const struct group *group = upstreams->plan->groups[index];

    for (size_t i = 0; i < group->count; i++) {
        if ((group->discovering & 1U << i) == 0 && group->servers[i] != NULL)
            return (struct route){.group = index, .is_for_discovery = true};
    }
    return (struct route){.original = address_of(discovery),
                          .untouched = true,
                          .protocol = &protocols[PROTOCOL_UDP],
                          .is_for_discovery = true};
}

static bool look_up(struct qrp_discovery *discovery, const struct name *name, uint16_t type)
{
    struct upstreams *upstreams = link_upstreams(discovery->link);
    struct decision decision = policy_decide_for_self(upstreams->policy, name, type);
    struct route route = route_for(discovery, &decision);
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message query;

    discovery->is_validating = upstreams->policy->dnssec.validate &&
                               upstreams->ask_validated != NULL && !decision.is_insecure;
    if (discovery->is_validating)
        return upstreams->ask_validated(upstreams->validation_context, &route, name, type,
                                        &discovery->waiter);
    message_write_query(&out, name, type, false);
    return message_parse(&query, wire, out.size) &&
           upstream_ask(upstreams, &route, &query, false, &discovery->waiter);
}

/* An unvalidated record must not be able to switch encryption off. */
static void keep_usable(struct qrp_discovery *discovery)
{
    const struct qrp_upstream_config *config = discovery->link->config;
    bool needs_key = discovery->link->is_boxed;
    size_t kept = 0;

    for (size_t i = 0; i < discovery->count; i++) {
        const struct qrp_announcement *server = &discovery->announcements[i];
        needs_key |=
            server->has_key && (!config->has_name || name_equal(&server->name, &config->name));
    }
    for (size_t i = 0; i < discovery->count; i++) {
        const struct qrp_announcement *server = &discovery->announcements[i];
        if ((server->has_key || !needs_key) &&
            (!config->has_name || name_equal(&server->name, &config->name)))
            discovery->announcements[kept++] = *server;
    }
    discovery->count = kept;
}

static bool names_make_no_difference(const struct qrp_discovery *discovery)
{
    const struct qrp_announcement *first = discovery->announcements;

    for (const struct qrp_announcement *other = first; other < first + discovery->count; other++) {
        if (!name_equal(&other->name, &first->name) &&
            (other->port != first->port || memcmp(other->key, first->key, QRP_KEY_SIZE) != 0))
            return false;
    }
    return discovery->count > 0;
}

static void take_announcements(struct qrp_discovery *discovery, const struct message *response)
{
    const struct name *zone = &discovery->link->config->zone;
    struct reader in = message_records(response);

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        struct name owner;
        if (record.type != DNS_TYPE_DS ||
            !name_from_wire(&owner, in.wire, in.size, &record.start) || !name_equal(&owner, zone))
            continue;
        discovery->count += qrp_signal_read(in.wire + record.data, record.end - record.data, zone,
                                            discovery->announcements + discovery->count,
                                            ANNOUNCEMENTS_MAX - discovery->count);
        discovery->lifetime = earlier(discovery->lifetime, record.ttl * SECOND);
    }
    discovery->is_secure = discovery->is_validating && (response->flags & DNS_FLAG_AD) != 0;
    keep_usable(discovery);
    discovery->has_announcements = true;
    discovery->is_found = names_make_no_difference(discovery);
}

static void take_addresses(struct qrp_discovery *discovery, const struct message *response)
{
    const union address *address = address_of(discovery);
    struct reader in = message_records(response);

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        discovery->is_found |=
            record.type == address_type(discovery) &&
            record.end - record.data == address_byte_count(address) &&
            memcmp(in.wire + record.data, address_bytes(address), address_byte_count(address)) == 0;
    }
    discovery->candidate += !discovery->is_found;
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct qrp_discovery *discovery = CONTAINER_OF(waiter, struct qrp_discovery, waiter);

    (void)last;
    if (discovery->has_announcements)
        take_addresses(discovery, response);
    else
        take_announcements(discovery, response);
    task_schedule(link_upstreams(discovery->link)->loop, &discovery->step);
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    struct qrp_discovery *discovery = CONTAINER_OF(waiter, struct qrp_discovery, waiter);

    discovery->failure =
        failure == UPSTREAM_BOGUS ? "the lookup's answer is bogus" : "the lookup got no answer";
    task_schedule(link_upstreams(discovery->link)->loop, &discovery->step);
}

static void adopt(struct qrp_discovery *discovery)
{
    const struct qrp_announcement *server = &discovery->announcements[discovery->candidate];
    struct qrp_link *link = discovery->link;
    char name[NAME_TEXT_SIZE];
    char key[QRP_KEY_TEXT_SIZE] = "";
    bool is_news = !link->knows_peer || address_port(&link->peer) != server->port ||
                   memcmp(link->server_key, server->key, QRP_KEY_SIZE) != 0;

    if (!link_set_peer(link, server->port, server->has_key ? server->key : NULL)) {
        discovery->failure = "the announced key is no good";
    } else if (is_news) {
        if (server->has_key)
            sodium_bin2hex(key, sizeof key, server->key, QRP_KEY_SIZE);
        LOG_EACH(LEVEL_INFO, "qrp_discovered",
                 LOG_TEXT("upstream", link->transport.server->config->url),
                 LOG_TEXT("name", name_to_text(server->name.wire, name)),
                 LOG_NUMBER("port", server->port), LOG_TEXT("public_key", key),
                 LOG_TEXT("protection", !server->has_key       ? "none"
                                        : discovery->is_secure ? "authenticated"
                                                               : "opportunistic"));
    }
}

static void fail_backlog(const struct qrp_discovery *discovery)
{
    struct qrp_link *link = discovery->link;

    if (link->knows_peer)
        return;
    server_failed(link->transport.server, SERVER_UNREACHABLE, discovery->failure);
    transport_fail_backlog(&link->transport);
}

/* True if a lookup is under way. */
static bool go_on(struct qrp_discovery *discovery)
{
    if (discovery->is_found) {
        adopt(discovery);
    } else if (discovery->has_announcements && discovery->candidate == discovery->count) {
        discovery->failure = discovery->count == 0
                                 ? "no DS record announces a usable server"
                                 : "no announced name has this address; set `name`";
    } else if (discovery->has_announcements
                   ? look_up(discovery, &discovery->announcements[discovery->candidate].name,
                             address_type(discovery))
                   : look_up(discovery, &discovery->link->config->zone, DNS_TYPE_DS)) {
        return true;
    } else {
        discovery->failure = "too many queries are in flight";
    }
    return false;
}

static void step(void *context)
{
    struct qrp_discovery *discovery = context;

    if (discovery->failure == NULL && go_on(discovery))
        return;
    discovery->running = false;
    discovery->ended_at = link_now(discovery->link);
    if (discovery->failure == NULL)
        return;
    discovery->lifetime = 0;
    LOG(LEVEL_WARNING, "qrp_discovery_failed",
        LOG_TEXT("upstream", discovery->link->transport.server->config->url),
        LOG_TEXT("reason", discovery->failure));
    fail_backlog(discovery);
}

void discovery_refresh(struct qrp_discovery *discovery)
{
    struct qrp_link *link = discovery->link;
    bool is_short = server_is_down(link->transport.server) || discovery->lifetime < REFRESH_MIN;

    if (discovery->running)
        return;
    if (discovery->ended_at != 0 &&
        link_now(link) < discovery->ended_at + (is_short ? REFRESH_MIN : discovery->lifetime)) {
        fail_backlog(discovery);
        return;
    }
    *discovery = (struct qrp_discovery){.waiter.handlers = discovery->waiter.handlers,
                                        .link = link,
                                        .running = true,
                                        .lifetime = REFRESH_MAX};
    list_init(&discovery->waiter.link);
    task_init(&discovery->step, step, discovery);
    step(discovery);
}

struct qrp_discovery *discovery_new(struct qrp_link *link)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    struct qrp_discovery *discovery = calloc(1, sizeof *discovery);

    if (discovery == NULL)
        return NULL;
    discovery->waiter.handlers = &handlers;
    discovery->link = link;
    list_init(&discovery->waiter.link);
    task_init(&discovery->step, step, discovery);
    return discovery;
}

void discovery_free(struct qrp_discovery *discovery)
{
    if (discovery == NULL)
        return;
    list_remove(&discovery->waiter.link);
    task_cancel(&discovery->step);
    free(discovery);
}
