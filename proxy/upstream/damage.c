/* Counts the names whose replies were damaged only with EDNS, and decides when to leave it out. */
#include "dnsweir/upstream/server.h"

#include "dnsweir/log/log.h"

static bool handles_edns(const struct server *server)
{
    return server_now(server) < server->damage.intact_until;
}

static size_t name_count(const struct server *server)
{
    return server_now(server) < server->damage.names_until ? server->damage.name_count : 0;
}

/* The long wait is for a server's first fault, and for the one that would decide. */
uint64_t damage_wait(const struct server *server)
{
    return name_count(server) == (handles_edns(server) ? 0 : DAMAGED_NAMES_KEPT)
               ? server_retry_timeout(server)
               : server_round_trip_limit(server);
}

/* True if an intact reply to the fuller query may still be on its way. */
static bool may_be_forged(const struct attempt *attempt)
{
    const struct server *server = attempt->transport->server;

    LIST_FOR_EACH (link, &attempt->asker->attempts) {
        const struct attempt *other = CONTAINER_OF(link, struct attempt, sibling);
        if (other->transport->server == server && other->was_damaged &&
            attempt_wait(other) < server->upstreams->retry_timeout)
            return true;
    }
    return false;
}

/* True if it differs from all that are kept, and there is no room for more. */
static bool add_name(struct server *server, const struct name *name)
{
    struct damage *damage = &server->damage;
    uint8_t bytes[crypto_shorthash_BYTES];
    uint64_t hash;

    crypto_shorthash(bytes, name->wire, name->size, server->upstreams->merge_key);
    memcpy(&hash, bytes, sizeof hash);
    damage->name_count = name_count(server);
    for (size_t i = 0; i < damage->name_count; i++) {
        if (damage->names[i] == hash)
            return false;
    }
    if (damage->name_count == DAMAGED_NAMES_KEPT)
        return true;
    damage->names[damage->name_count++] = hash;
    damage->names_until = server_now(server) + EDNS_MODE_MEMORY;
    return false;
}

void damage_note_response(const struct attempt *attempt, const struct message *response)
{
    struct server *server = attempt->transport->server;

    if (attempt->edns_mode != EDNS_MODE_NONE && response->counts[DNS_ANSWER] > 0)
        server->damage.intact_until = server_now(server) + EDNS_MODE_MEMORY;
    /* An intact reply after a damaged one shows a forger at work. */
    if (attempt->was_damaged)
        server->damage.name_count = 0;
    if (!attempt->after_damage || !message_is_answer(response))
        return;
    LOG(server->config->is_original ? LEVEL_DEBUG : LEVEL_WARNING, "upstream_damaged",
        LOG_TEXT("upstream", server->config->url));
    if (add_name(server, &response->name) && !may_be_forged(attempt) &&
        (attempt->edns_mode != EDNS_MODE_NONE || !handles_edns(server)))
        server_remember_edns_mode(server, attempt->edns_mode, "damaged");
}
