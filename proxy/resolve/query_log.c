/* The fields of the `policy` and `query` lines, and which names they may show. */
#include "query_log.h"

#include "dnsweir/dns/mnemonic.h"
#include "dnsweir/log/log.h"

enum { FIELDS_MAX = 10 };

struct line {
    struct log_field fields[FIELDS_MAX];
    size_t count;
    char client[ADDRESS_TEXT_SIZE];
    char server[ADDRESS_TEXT_SIZE];
    char name[NAME_TEXT_SIZE];
    char type[MNEMONIC_SIZE];
};

/* NOLINTNEXTLINE(bugprone-macro-parentheses): `field` is an initialiser. */
#define ADD(line, field) ((line)->fields[(line)->count++] = (struct log_field)field)

static void begin_line(struct line *line, const struct request *request, const uint8_t *name)
{
    line->count = 0;
    ADD(line, LOG_TEXT("client", address_host_to_text(&request->origin.client, line->client)));
    ADD(line, LOG_TEXT("transport", request->protocol->name));
    ADD(line, LOG_TEXT("name", name != NULL ? name_to_text(name, line->name) : ""));
    ADD(line, LOG_TEXT("type", type_to_text(request->question.type, line->type)));
}

static void add_arrival(struct line *line, struct request *request)
{
    if (request->resolver->policy->startup->intercept.mode == INTERCEPT_OFF)
        return;
    ADD(line, LOG_TEXT("server", address_host_to_text(request_destination(request), line->server)));
    ADD(line, LOG_TEXT("interface", request_interface(request)));
}

static const uint8_t *last_label(const uint8_t *label)
{
    while (*label != 0 && label[*label + 1] != 0)
        label += *label + 1;
    return label;
}

static bool hides_names(const struct decision *decision)
{
    return decision->sensitive && decision->log != LOG_QUERIES_ALL;
}

/* False if the line is not wanted. */
static bool begin_decision(struct line *line, const struct request *request,
                           const struct name *name, const struct decision *decision)
{
    if (decision->log == LOG_QUERIES_NONE || !log_enabled(LEVEL_INFO))
        return false;
    begin_line(line, request, hides_names(decision) ? last_label(name->wire) : name->wire);
    return true;
}

void log_decision(struct request *request, const struct name *name, const struct decision *decision,
                  const struct name *cname)
{
    const struct policy *policy = request->resolver->policy;
    char cname_text[NAME_TEXT_SIZE];
    struct line line;

    if (decision->by == DECIDED_BY_RULE && decision->rule_index < policy->rule_count)
        rule_hits_count(request->resolver->rule_hits, decision->rule_index);
    if (!begin_decision(&line, request, name, decision))
        return;
    ADD(&line, LOG_TEXT("action", action_to_text(decision->action)));
    ADD(&line, LOG_TEXT("rule", decision->rule));
    if (decision->list != NULL)
        ADD(&line, LOG_TEXT("list", decision->list->path));
    if (cname != NULL && !hides_names(decision))
        ADD(&line, LOG_TEXT("cname", name_to_text(cname->wire, cname_text)));
    add_arrival(&line, request);
    log_event(LEVEL_INFO, "policy", line.fields, line.count);
}

void log_do_bit(struct request *request, const struct name *name, const struct decision *decision)
{
    struct line line;

    if (!begin_decision(&line, request, name, decision))
        return;
    ADD(&line, LOG_TEXT("action", do_bit_words[decision->do_bit]));
    ADD(&line, LOG_TEXT("rule", "do_bit"));
    add_arrival(&line, request);
    log_event(LEVEL_INFO, "policy", line.fields, line.count);
}

void log_turned_away(const struct resolver *resolver, const union address *client,
                     const struct protocol *protocol, const char *action, const char *rule)
{
    char text[ADDRESS_TEXT_SIZE];

    if (resolver->policy->log.queries == LOG_QUERIES_NONE)
        return;
    LOG(LEVEL_INFO, "policy", LOG_TEXT("client", address_host_to_text(client, text)),
        LOG_TEXT("transport", protocol->name), LOG_TEXT("action", action), LOG_TEXT("rule", rule));
}

void log_reply(struct request *request, uint16_t rcode, uint64_t duration_us)
{
    char rcode_text[MNEMONIC_SIZE];
    struct line line;

    if (!log_enabled(LEVEL_INFO))
        return;

    begin_line(&line, request, request->question.size > 0 ? request->question.wire : NULL);
    ADD(&line, LOG_TEXT("rcode", rcode_to_text(rcode, rcode_text)));
    ADD(&line, LOG_NUMBER("duration_us", duration_us));
    add_arrival(&line, request);
    log_event_each(LEVEL_INFO, "query", line.fields, line.count);
}
