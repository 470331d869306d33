#include "host_lookup.h"

#include "dnsweir/log/log.h"
#include "dnsweir/upstream/upstream.h"

#include <resolv.h>
#include <sodium.h>

enum { FAMILIES = 2, UDP_SOCKETS_MAX = 4 };

struct address_query {
    struct waiter waiter;
    struct host_addresses *found;
    uint16_t type;
    bool is_waiting;
    size_t size;
    uint8_t wire[DNS_UDP_CLASSIC];
};

static void write_query(struct address_query *query, const struct name *host)
{
    struct writer out = {.wire = query->wire, .capacity = sizeof query->wire};

    message_begin(&out, DNS_FLAG_RD | DNS_FLAG_CD, host, query->type);
    store16(query->wire, randombytes_uniform(UINT16_MAX + 1));
    query->size = out.size;
}

static void take_addresses(const struct address_query *query, const struct message *response)
{
    struct address_records records = address_records_of(response);

    for (size_t i = 0; i < records.count; i++)
        query->found->addresses[query->found->count++] = records.addresses[i];
}

static void ask_system_servers(const struct address_query *query)
{
    static uint8_t wire[DNS_MESSAGE_MAX];
    int size = res_send(query->wire, (int)query->size, wire, sizeof wire);
    struct message response;

    if (size >= DNS_HEADER_SIZE && message_parse(&response, wire, (size_t)size))
        take_addresses(query, &response);
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct address_query *query = CONTAINER_OF(waiter, struct address_query, waiter);

    take_addresses(query, response);
    query->is_waiting = !last;
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    (void)failure;
    CONTAINER_OF(waiter, struct address_query, waiter)->is_waiting = false;
}

static void ask_default_group(struct address_query *queries, const struct policy *policy,
                              struct loop *loop)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    static const struct route route = {.group = GROUP_DEFAULT};
    static struct stats stats;
    struct upstreams *upstreams = upstreams_new(loop, policy, &stats, UDP_SOCKETS_MAX);

    for (size_t i = 0; upstreams != NULL && i < FAMILIES; i++) {
        struct address_query *query = &queries[i];
        struct message message;
        query->waiter.handlers = &handlers;
        query->is_waiting = message_parse(&message, query->wire, query->size) &&
                            upstream_ask(upstreams, &route, &message, false, &query->waiter);
        for (loop_run_tasks(loop); query->is_waiting;)
            loop_turn(loop);
    }
    upstreams_free(upstreams);
    loop_run_tasks(loop);
}

static void ask_under(struct address_query *queries, const struct policy *policy)
{
    static const struct log_config log = {.level = LEVEL_WARNING};
    struct loop loop;

    if (!log_start(&log))
        return;
    if (loop_init(&loop))
        ask_default_group(queries, policy, &loop);
    loop_destroy(&loop);
    log_stop();
}

struct host_addresses look_up_unchecked(const struct name *host, const struct policy *policy)
{
    struct host_addresses found = {0};
    struct address_query queries[FAMILIES] = {{.found = &found, .type = DNS_TYPE_A},
                                              {.found = &found, .type = DNS_TYPE_AAAA}};

    for (size_t i = 0; i < FAMILIES; i++) {
        write_query(&queries[i], host);
        if (policy == NULL)
            ask_system_servers(&queries[i]);
    }
    if (policy != NULL)
        ask_under(queries, policy);
    return found;
}
