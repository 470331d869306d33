/* Stands in for proxy/upstream/, and keeps its contract: a response is well-formed and fits. */
#include "rig.h"

#include "dnsweir/dns/transfer_end.h"
#include "dnsweir/upstream/query.h"

WRAPS(upstream_ask);
WRAPS(upstream_transfer);

enum { PENDING_MAX = 64, SERVERS = 2, ANSWERS_PER_STEP_MAX = 20000 };

struct pending {
    struct waiter *waiter;
    server_set server;
    bool is_transfer;
    uint8_t *wire;
    size_t size;
};

static const struct input *script;
static struct message responses[STEPS_MAX]; /* of size 0 where a step is none */
static struct pending queue[PENDING_MAX];
static size_t queued;

void script_begin(const struct input *input)
{
    REQUIRE(queued == 0);
    script = input;
    for (size_t i = 0; input != NULL && i < input->count; i++) {
        const struct step *step = &input->steps[i];
        if ((kind_of(step) != STEP_RESPONSE && kind_of(step) != STEP_EXCHANGE) ||
            step->size < DNS_HEADER_SIZE || !message_parse(&responses[i], step->bytes, step->size))
            responses[i].size = 0;
    }
}

static bool enqueue(const struct route *route, const struct message *query, struct waiter *waiter,
                    bool is_transfer)
{
    static const struct name onion = {sizeof "\5onion", "\5onion"};
    server_set left = ~route->avoided & ((1U << SERVERS) - 1);

    REQUIRE(query->question_size > 0 && !name_within(&query->name, &onion));
    if (left == 0 || queued == PENDING_MAX)
        return false;
    list_init(&waiter->link);
    waiter->has_joined = false;
    queue[queued++] = (struct pending){waiter, left & -left, is_transfer,
                                       exact_copy(query->wire, query->size), query->size};
    return true;
}

bool wrap_upstream_ask(struct upstreams *upstreams, const struct route *route,
                       const struct message *query, bool dnssec_ok, struct waiter *waiter)
{
    return script != NULL ? enqueue(route, query, waiter, false)
                          : real_upstream_ask(upstreams, route, query, dnssec_ok, waiter);
}

bool wrap_upstream_transfer(struct upstreams *upstreams, const struct route *route,
                            const struct message *query, struct waiter *waiter)
{
    return script != NULL ? enqueue(route, query, waiter, true)
                          : real_upstream_transfer(upstreams, route, query, waiter);
}

static void answer(const struct pending *pending, size_t from)
{
    struct waiter *waiter = pending->waiter;
    struct message asked;
    struct transfer_end end;

    REQUIRE(message_parse(&asked, pending->wire, pending->size));
    const struct query query = {asked.wire, asked.size, asked.question_size, 0};
    transfer_end_init(&end, &asked);
    waiter->answered_by = pending->server;
    /* The second server starts a step later, so that it may know better. */
    from += pending->server - 1;
    for (size_t i = 0; i < script->count; i++) {
        const struct message *response = &responses[(from + i) % script->count];
        if (response->size == 0 || !query_matches(&query, response))
            continue;
        bool last = !pending->is_transfer || transfer_end_reached(&end, response);
        waiter->handlers->response(waiter, response, last);
        if (last)
            return;
    }
    waiter->handlers->failed(waiter, from % UPSTREAM_BOGUS);
}

void script_answer(struct resolver *resolver, size_t from)
{
    world_turn(resolver->loop);
    for (int answers = 0; queued > 0; answers++) {
        struct pending first = queue[0];
        REQUIRE(answers < ANSWERS_PER_STEP_MAX);
        memmove(queue, queue + 1, --queued * sizeof *queue);
        answer(&first, from);
        free(first.wire);
        world_turn(resolver->loop);
    }
}
