/* A resolver, and one client on a channel that notes what it is told. The only upstream is a socket
 * of the test on loopback. Time stands still unless a test moves it or turns the loop. */
#pragma once

#include "../../../proxy/resolve/cached.h"
#include "../../../proxy/resolve/stages.h"
#include "../packet.h"
#include "../policy/fixture.h"

#define ADDRESS_RECORD "a.com. 100 IN A 192.0.2.1"

enum { QUERY_ID = 0xbeef, IDLE_MS = 12300, CALLS_MAX = 16 };
enum { RESPONSE_FLAGS = DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA };

static struct {
    struct loop loop;
    struct stats stats;
    struct policy *policy;
    struct resolver resolver;
    bool is_running;
    int upstream;

    struct channel channel;
    struct origin origin;
    char calls[CALLS_MAX * sizeof "done 4294967295, "]; /* each with its stream_id */

    struct packet query;
    struct packet response;
    struct packet reply;
    struct request request;
    struct decision decision;
    struct forwarding forwarding;
    struct answer answer;
} rig;

static inline void note_call(const char *method, uint32_t stream_id)
{
    size_t used = strlen(rig.calls);

    snprintf(rig.calls + used, sizeof rig.calls - used, "%s%s %u", used > 0 ? ", " : "", method,
             stream_id);
}

static inline void keep_reply(const uint8_t *wire, size_t size)
{
    rig.reply.out = (struct writer){.wire = rig.reply.wire, .capacity = sizeof rig.reply.wire};
    write_bytes(&rig.reply.out, wire, size);
    packet_parse(&rig.reply);
    assert_int_equal(rig.reply.message.end, size);
    assert_int_equal(rig.reply.message.id, QUERY_ID);
    assert_true((rig.reply.message.flags & DNS_FLAG_QR) != 0);
}

static inline void on_send(const struct origin *origin, const uint8_t *wire, size_t size)
{
    note_call("send", origin->stream_id);
    keep_reply(wire, size);
}

static inline void on_done(const struct origin *origin)
{
    note_call("done", origin->stream_id);
}

static inline uint32_t on_state_keepalive(struct channel *channel)
{
    (void)channel;
    return IDLE_MS;
}

static inline void on_resume(struct request *request, struct answer *answer)
{
    note_call("resume", request->origin.stream_id);
    rig.answer = *answer;
    request_finish(request);
}

static inline void save_nothing(void)
{
}

static inline union address address_of(const char *text)
{
    union address address;

    assert_null(address_from_text(&address, text, DNS_PORT));
    return address;
}

static inline void use_protocol(enum protocol_id id)
{
    rig.channel.protocol = &protocols[id];
}

/* `settings` are keys of a policy, which has the groups `default` and `other`. */
static inline void start(const char *settings)
{
    struct resolver *resolver = &rig.resolver;
    union address upstream = address_of("127.0.0.1");
    char json[2048];

    memset(&rig, 0, sizeof rig);
    address_set_port(&upstream, 0);
    rig.upstream = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    assert_int_equal(bind(rig.upstream, &upstream.any, address_size(&upstream)), 0);
    assert_int_equal(getsockname(rig.upstream, &upstream.any, &(socklen_t){sizeof upstream}), 0);
    snprintf(json, sizeof json,
             "{'upstreams': {'default': 'udp://127.0.0.1:%u', 'other': 'qrp://127.0.0.1:%u'}, %s}",
             address_port(&upstream), address_port(&upstream), settings);
    rig.policy = load(json);

    assert_true(loop_init(&rig.loop));
    resolver->loop = &rig.loop;
    resolver->policy = rig.policy;
    resolver->stats = &rig.stats;
    resolver->limiter = rate_limiter_new();
    resolver->cache = cache_new(1);
    resolver->rule_hits = rule_hits_new(rig.policy);
    resolver->trust_store = trust_store_new(save_nothing);
    cache_resize(resolver->cache, rig.policy->cache.size, rig.policy->dnssec.validate);
    rig.is_running = true;
    assert_true(resolver_init(resolver, CALLS_MAX));

    rig.channel =
        (struct channel){.send = on_send, .done = on_done, .state_keepalive = on_state_keepalive};
    use_protocol(PROTOCOL_UDP);
    rig.origin = (struct origin){.channel = &rig.channel,
                                 .client = address_of("127.0.0.1"),
                                 .local_address = address_of("127.0.0.1:5300")};
}

static inline void destroy_resolver(void)
{
    if (rig.is_running)
        resolver_destroy(&rig.resolver);
    rig.is_running = false;
    loop_run_tasks(&rig.loop);
}

static inline int tear_down(void **state)
{
    (void)state;
    if (rig.policy == NULL)
        return 0;
    destroy_resolver();
    trust_store_free(rig.resolver.trust_store);
    rule_hits_free(rig.resolver.rule_hits);
    cache_free(rig.resolver.cache);
    rate_limiter_free(rig.resolver.limiter);
    loop_destroy(&rig.loop);
    policy_free(rig.policy);
    rig.policy = NULL;
    return close(rig.upstream);
}

static inline void pass_time(uint64_t duration)
{
    rig.loop.now = loop_now(&rig.loop) + duration;
}

static inline uint64_t counted(enum counter counter)
{
    return rig.stats.counters[counter];
}

/* Starts the query, without OPT. `flags` are set beside RD. */
static inline void ask(const char *name, uint16_t type, uint16_t flags)
{
    packet_begin(&rig.query, DNS_FLAG_RD | flags, name, type);
    store16(rig.query.wire, QUERY_ID);
    packet_parse(&rig.query);
}

static inline void ask_with_edns(const char *name, uint16_t type)
{
    ask(name, type, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "");
}

static inline struct request *open_request(void)
{
    request_init(&rig.request, &rig.resolver, &rig.origin, &rig.query.message, on_resume);
    return &rig.request;
}

/* Each of these three runs one stage for the query, after those that it depends on. */

static inline enum stage_result run_policy(void)
{
    return apply_policy(open_request(), &rig.query.message, &rig.decision, &rig.answer);
}

static inline enum stage_result run_local(void)
{
    assert_int_equal(run_policy(), STAGE_NEXT);
    return answer_locally(&rig.request, &rig.query.message.name, &rig.decision, &rig.answer);
}

static inline enum stage_result run_route(void)
{
    assert_int_equal(run_local(), STAGE_NEXT);
    return choose_route(&rig.request, &rig.query.message, &rig.decision, &rig.forwarding,
                        &rig.answer);
}

/* Starts an upstream's response with one answer record, or with NULL none. */
static inline void respond(const char *name, uint16_t flags, const char *record)
{
    packet_begin(&rig.response, RESPONSE_FLAGS | flags, name, DNS_TYPE_A);
    if (record != NULL)
        packet_add(&rig.response, DNS_ANSWER, record);
}

/* Caches the response as if a client had asked for it. It overwrites the query. */
static inline void cache_response(void)
{
    char name[NAME_TEXT_SIZE];

    ask(name_to_text(rig.response.message.name.wire, name), DNS_TYPE_A, 0);
    assert_int_equal(run_route(), STAGE_NEXT);
    cached_store_plain(&rig.resolver, &rig.forwarding.plan, &rig.response.message);
}

/* The answer as the client would get it. */
static inline const struct message *shape(void)
{
    assert_int_not_equal(rig.answer.kind, ANSWER_NONE);
    struct reply reply = shape_reply(&rig.request, &rig.answer);
    keep_reply(reply.wire, reply.size);
    assert_int_equal(reply.rcode, rig.reply.message.rcode);
    return &rig.reply.message;
}

static inline const char *reply_text(enum dns_section section)
{
    return section_text(rig.reply.wire, rig.reply.out.size, section);
}

/* Its `data` is NULL if the reply has none. */
static inline struct edns_option reply_option(uint16_t code)
{
    struct edns_option option;

    for (size_t at = 0; edns_next_option(&rig.reply.message.edns, &at, &option);) {
        if (option.code == code)
            return option;
    }
    return (struct edns_option){0};
}

static inline int reply_error(void)
{
    struct edns_option option = reply_option(EDNS_EXTENDED_ERROR);

    return option.data != NULL ? load16(option.data) : EDE_NONE;
}
