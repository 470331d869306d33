/* A client's query: all that its reply depends on. */
#pragma once

#include "dnsweir/policy/match/decision.h"
#include "dnsweir/resolve/resolver.h"

struct request {
    struct resolver *resolver;
    struct origin origin;
    union address server; /* see request_server */
    uint64_t received_at;
    uint16_t id;
    uint16_t flags;
    uint16_t type;
    uint16_t class;
    uint16_t size_limit;
    bool edns;
    bool dnssec_ok; /* after the DO policy */
    bool do_cleared;
    bool is_padded; /* and so is its reply */
    bool opaque;
    bool was_intercepted; /* for one that has lost its channel: origin.landed is then its server */
    bool is_exempt;       /* from validation */
    bool is_validated;
    bool is_sensitive;
    bool strips_dnssec; /* from a response */
    bool hides_ad;
    enum log_queries log;
    uint8_t links; /* local CNAMEs that were followed for it */
    size_t question_size;
    const uint8_t *question; /* in the client's own letter case */

    /* While it waits for a local CNAME's target: the reply so far, and where in it that name is. */
    const uint8_t *chain;
    uint16_t chain_size;
    uint16_t target_at;
};

/* The address that the client asked. It is looked up when first needed. */
const union address *request_destination(struct request *request);

/* The name of the interface that the query came in by, if the policy needs interfaces. */
const char *request_interface(const struct request *request);

/* The request as the policy sees it, for this name. */
struct policy_query request_for_policy(struct request *request, const struct name *name);

static inline void channel_done(struct channel *channel)
{
    if (channel->done != NULL)
        channel->done(channel);
}

/* forward.c */

/* It points into the request. */
struct route route_to_group(struct request *request, size_t group);

/* Each of these is true if a copy of the request now waits for an upstream. */

bool forward_to_group(struct request *request, const struct message *query,
                      const struct decision *decision);

/* The request has its `chain`. */
bool forward_for_target(struct request *request, const struct name *target,
                        const struct decision *decision);

/* To the server that the client asked, untouched; to the default group if that is the proxy. */
bool forward_untouched(struct request *request, const struct message *query);

/* reply.c shapes every reply for its client: ID, letter case, OPT, DO, keepalive and size. */

void reply_relay(const struct request *request, const struct message *response,
                 enum edns_error error);

/* Starts a reply of our own: header and question. Records may follow, then reply_finish. */
struct writer reply_begin(const struct request *request, uint16_t flags);
void reply_finish(const struct request *request, struct writer *out, uint16_t rcode,
                  enum edns_error error, const char *error_text);

void reply_error(const struct request *request, uint16_t rcode, enum edns_error error);
void reply_explained(const struct request *request, uint16_t rcode, enum edns_error error,
                     const char *error_text);

/* Sends the client to TCP. */
void reply_truncated(const struct request *request);

/* local_answer.c */

/* Carries out any decision for `name` but forward and pass. True if a copy of the request now waits
 * for an upstream, to which a CNAME led. */
bool answer_locally(struct request *request, const struct name *name,
                    const struct decision *decision);

/* Replies with the request's `chain` and this response for its target. */
void answer_with_target(const struct request *request, const struct message *response,
                        enum edns_error error);

/* query_log.c: each writes its line if the request's or the policy's setting asks for it. */

/* Also counts the rule's hit. `cname` is the name in the response that the decision is about, or
 * NULL. */
void log_decision(struct request *request, const struct name *name, const struct decision *decision,
                  const struct name *cname);
void log_do_bit(struct request *request, const struct name *name, const struct decision *decision);
void log_turned_away(const struct resolver *resolver, const union address *client,
                     enum client_transport transport, const char *action, const char *rule);
void log_reply(const struct request *request, uint16_t rcode, uint64_t duration_us);
