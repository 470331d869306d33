/* Fetches one attempt's answer over QRP: asks for pages, repeats what is lost, and finds the
 * MTU. */
#include "qrp.h"

#include "dnsweir/log/log.h"
#include "dnsweir/qrp/assembly.h"

#include <stdlib.h>

/* Per worker, for ordinary answers. Room for the server's largest zone transfer is added. */
enum { REASSEMBLY_BYTES_MAX = 16 << 20 };

/* Statuses come in the clear, so whoever can forge one must not keep a query going round. */
enum { RESTARTS_MAX = 4 };

/* After so many silences in a row, large packets are suspected of vanishing. */
enum { SILENCES_UNTIL_SMALL = 3, SILENCES_UNTIL_SMALL_MIDWAY = 6 };

enum { LOST_TRANSACTIONS_MAX = 2 * QRP_WINDOW_MAX };

/* Beyond TIMEOUT, for the resolver. The server drops a repeat of what it is still working on. */
#define RESOLVER_ALLOWANCE (100 * MILLISECOND)
#define FIRST_SETUP_WAIT (200 * MILLISECOND)
#define SMALL_MTU_MEMORY (600 * SECOND)

struct fetch {
    struct list sibling;
    struct qrp_link *link;
    struct attempt *attempt;
    struct list transactions; /* oldest first */
    struct timer timer;
    struct task ask;
    uint64_t started_at;
    uint64_t repeat_at;
    uint64_t retry_at;
    unsigned silences;
    unsigned restarts;
    bool tries_small_mtu;
    bool has_small_pages; /* because it tried that */

    struct qrp_assembly assembly;
    uint32_t most_in_flight;
    bool has_full_page;
    uint64_t last_page_at;
    uint64_t last_page_asked_at;
};

static const struct asker *asker_of(const struct fetch *fetch)
{
    return fetch->attempt->asker;
}

static uint64_t retry_timeout_of(const struct fetch *fetch)
{
    return server_retry_timeout(fetch->link->transport.server);
}

static void set_timer(struct fetch *fetch)
{
    timer_set(&fetch->timer, earlier(fetch->repeat_at, fetch->retry_at));
}

/* Doubled for each silence in a row, up to the retry timeout. */
static uint64_t backed_off(const struct fetch *fetch, uint64_t wait)
{
    uint64_t longer = earlier(wait << earlier(fetch->silences, 8), retry_timeout_of(fetch));
    return longer > wait ? longer : wait;
}

static uint8_t pages_per_request(const struct qrp_link *link, uint32_t room)
{
    uint32_t most = link_wrapping(link).is_tunnelled ? 1 : QRP_WINDOW_MAX;
    return (uint8_t)earlier(link->config->count != 0 ? link->config->count : most, room);
}

static void drop_transaction(struct fetch *fetch, struct transaction *transaction)
{
    link_forget(fetch->link, transaction);
    list_remove(&transaction->sibling);
    free(transaction);
}

static void forget_progress(struct fetch *fetch)
{
    LIST_FOR_EACH (link, &fetch->transactions)
        drop_transaction(fetch, CONTAINER_OF(link, struct transaction, sibling));
    link_upstreams(fetch->link)->reassembly_bytes -= qrp_assembly_size(&fetch->assembly);
    qrp_assembly_clear(&fetch->assembly);
    task_cancel(&fetch->ask);
    fetch->silences = 0;
    fetch->has_full_page = false;
}

struct attempt *fetch_end(struct fetch *fetch)
{
    struct attempt *attempt = fetch->attempt;

    forget_progress(fetch);
    timer_cancel(&fetch->timer);
    list_remove(&fetch->sibling);
    fetch->link->fetch_count--;
    transport_wake(&fetch->link->transport);
    free(fetch);
    return attempt;
}

void fetches_interrupt(struct qrp_link *link)
{
    LIST_FOR_EACH (item, &link->fetches)
        attempt_failed(fetch_end(CONTAINER_OF(item, struct fetch, sibling)), ATTEMPT_INTERRUPTED);
}

void fetches_fail_unbegun(struct qrp_link *link)
{
    LIST_FOR_EACH (item, &link->fetches) {
        struct fetch *fetch = CONTAINER_OF(item, struct fetch, sibling);
        if (fetch->assembly.message == NULL)
            attempt_failed(fetch_end(fetch), ATTEMPT_FAILED);
    }
}

static void send_request(struct fetch *fetch, const struct transaction *transaction)
{
    uint8_t *wire = link_upstreams(fetch->link)->outgoing;
    size_t size = query_render(&asker_of(fetch)->query, wire, 0, fetch->attempt->edns_mode);

    link_send(fetch->link, transaction, wire + DNS_ID_SIZE, size - DNS_ID_SIZE);
    fetch->attempt->may_have_arrived = true;
}

/* NULL without memory, which is one more loss. */
static struct transaction *begin_transaction(struct fetch *fetch, uint16_t mtu,
                                             struct qrp_pages pages)
{
    struct transaction *transaction = malloc(sizeof *transaction);

    if (transaction == NULL)
        return NULL;
    *transaction = (struct transaction){
        .fetch = fetch, .mtu = mtu, .pages = pages, .token = fetch->link->token};
    list_append(&fetch->transactions, &transaction->sibling);
    link_remember(fetch->link, transaction);
    send_request(fetch, transaction);
    return transaction;
}

static uint16_t usual_mtu(const struct qrp_link *link)
{
    return link_now(link) < link->small_mtu_until ? QRP_MTU_MIN : link->config->mtu;
}

/* A repeat is the same packet, so that the server can tell. An UPDATE gets none. */
static void send_initial(struct fetch *fetch)
{
    struct qrp_link *link = fetch->link;
    uint64_t wait = FIRST_SETUP_WAIT;

    if (link->has_token) {
        uint16_t mtu = fetch->tries_small_mtu ? QRP_MTU_MIN : usual_mtu(link);
        struct transaction *last =
            CONTAINER_OF(fetch->transactions.previous, struct transaction, sibling);
        uint8_t count = pages_per_request(link, qrp_pace_window(&link->pace));
        if (!list_is_empty(&fetch->transactions) && last->mtu == mtu && last->token == link->token)
            send_request(fetch, last);
        else
            begin_transaction(fetch, mtu, (struct qrp_pages){.count = count});
        stats_count(link_upstreams(link)->stats, COUNT_UPSTREAM_QUERIES);
        wait = qrp_pace_timeout(&link->pace, 1) + RESOLVER_ALLOWANCE;
    } else {
        link_ask_for_token(link);
    }
    fetch->repeat_at = link->has_token && !query_is_repeatable(&asker_of(fetch)->query)
                           ? NEVER
                           : link_now(link) + backed_off(fetch, wait);
    set_timer(fetch);
}

void fetches_resume(struct qrp_link *link)
{
    LIST_FOR_EACH (item, &link->fetches) {
        struct fetch *fetch = CONTAINER_OF(item, struct fetch, sibling);
        fetch->silences = 0;
        /* The wait until now was the handshake's. */
        fetch->attempt->sent_at = link_now(link);
        fetch->retry_at = link_now(link) + retry_timeout_of(fetch);
        send_initial(fetch);
    }
}

void fetch_restart(struct fetch *fetch, bool was_resolved)
{
    bool was_carried_out = (was_resolved || fetch->assembly.message != NULL) &&
                           !query_is_repeatable(&asker_of(fetch)->query);

    if (fetch->restarts++ == RESTARTS_MAX || was_carried_out) {
        attempt_failed(fetch_end(fetch), ATTEMPT_FAILED);
        return;
    }
    forget_progress(fetch);
    stats_count(link_upstreams(fetch->link)->stats, COUNT_UPSTREAM_RETRIES);
    send_initial(fetch);
}

static uint64_t page_timeout(const struct fetch *fetch)
{
    return backed_off(fetch, qrp_pace_timeout(&fetch->link->pace, fetch->most_in_flight));
}

/* At the end of a turn, so that one follow-up fills all the room that the turn's pages left. */
static void ask_for_pages(void *context)
{
    struct fetch *fetch = context;
    struct qrp_assembly *assembly = &fetch->assembly;
    uint32_t window = qrp_pace_window(&fetch->link->pace);
    uint64_t oldest = link_now(fetch->link);

    while (assembly->in_flight < window) {
        struct qrp_pages pages = qrp_assembly_ask(
            assembly, pages_per_request(fetch->link, window - assembly->in_flight));
        if (pages.count == 0 || begin_transaction(fetch, 0, pages) == NULL) {
            qrp_assembly_release(assembly, pages.page, pages.count, PAGE_LOST);
            break;
        }
    }
    if (assembly->in_flight > fetch->most_in_flight)
        fetch->most_in_flight = assembly->in_flight;
    LIST_FOR_EACH (link, &fetch->transactions) {
        const struct transaction *transaction = CONTAINER_OF(link, struct transaction, sibling);
        if (!transaction->is_lost)
            oldest = earlier(oldest, transaction->sent_at);
    }
    fetch->repeat_at = oldest + page_timeout(fetch);
    set_timer(fetch);
}

static void declare_losses(struct fetch *fetch)
{
    uint64_t now = link_now(fetch->link);
    uint64_t timeout = page_timeout(fetch);
    size_t lost = 0;

    LIST_FOR_EACH (link, &fetch->transactions) {
        struct transaction *transaction = CONTAINER_OF(link, struct transaction, sibling);
        if (!transaction->is_lost && transaction->sent_at + timeout <= now) {
            transaction->is_lost = true;
            stats_add_to(link_upstreams(fetch->link)->stats, COUNT_QRP_PAGES_LOST,
                         qrp_assembly_release(&fetch->assembly, transaction->pages.page,
                                              transaction->pages.count, PAGE_LOST));
        }
        lost += transaction->is_lost;
    }
    LIST_FOR_EACH (link, &fetch->transactions) {
        struct transaction *transaction = CONTAINER_OF(link, struct transaction, sibling);
        if (lost > LOST_TRANSACTIONS_MAX && transaction->is_lost) {
            drop_transaction(fetch, transaction);
            lost--;
        }
    }
    /* With a whole window unanswered, and not just the last page or two. */
    fetch->silences += fetch->assembly.in_flight == 0 && fetch->last_page_at + timeout <= now;
}

static bool suspects_large_pages(const struct fetch *fetch)
{
    struct qrp_wrapping wrapping = link_wrapping(fetch->link);

    return fetch->assembly.page_size + qrp_response_overhead(&wrapping, QRP_PAGE) > QRP_MTU_MIN &&
           fetch->silences >=
               (fetch->has_full_page ? SILENCES_UNTIL_SMALL_MIDWAY : SILENCES_UNTIL_SMALL);
}

static void on_timer(void *context)
{
    struct fetch *fetch = context;
    struct qrp_link *link = fetch->link;
    uint64_t now = link_now(link);

    if (now >= fetch->retry_at) {
        if (link->last_response_at + retry_timeout_of(fetch) <= now)
            probe_liveness(link->transport.server);
        fetch->retry_at = now + retry_timeout_of(fetch);
        attempt_retry(fetch->attempt);
    }
    if (now < fetch->repeat_at) {
        set_timer(fetch);
    } else if (fetch->assembly.message == NULL) {
        fetch->tries_small_mtu |= ++fetch->silences >= SILENCES_UNTIL_SMALL && link->has_token;
        stats_add_to(link_upstreams(link)->stats, COUNT_UPSTREAM_RETRIES, link->has_token);
        send_initial(fetch);
    } else {
        declare_losses(fetch);
        if (suspects_large_pages(fetch)) {
            fetch->tries_small_mtu = true;
            fetch->started_at = now;
            fetch_restart(fetch, true);
        } else {
            ask_for_pages(fetch);
        }
    }
}

/* Only once a small MTU has brought an answer while no large packet came for anyone. */
static void learn_mtu(const struct fetch *fetch)
{
    struct qrp_link *link = fetch->link;

    if (!fetch->has_small_pages || usual_mtu(link) == QRP_MTU_MIN ||
        link->last_large_packet_at >= fetch->started_at)
        return;
    link->small_mtu_until = link_now(link) + SMALL_MTU_MEMORY;
    LOG(LEVEL_WARNING, "qrp_mtu", LOG_TEXT("upstream", link->transport.server->config->url),
        LOG_NUMBER("mtu", QRP_MTU_MIN));
}

static bool read_answer(const struct fetch *fetch, struct message *answer, uint8_t *wire,
                        size_t size)
{
    store16(wire, 0);
    return message_parse(answer, wire, size) && attempt_matches(fetch->attempt, answer);
}

static void deliver_assembly(struct fetch *fetch)
{
    struct qrp_assembly whole = fetch->assembly;
    struct upstreams *upstreams = link_upstreams(fetch->link);
    struct message answer;
    bool is_good = read_answer(fetch, &answer, whole.message, DNS_ID_SIZE + (size_t)whole.total);

    learn_mtu(fetch);
    qrp_pace_end_transfer(&fetch->link->pace);
    upstreams->reassembly_bytes -= qrp_assembly_size(&whole);
    fetch->assembly = (struct qrp_assembly){0};
    if (is_good) {
        attempt_answered(fetch_end(fetch), &answer);
    } else {
        stats_count(upstreams->stats, COUNT_UPSTREAM_MALFORMED);
        attempt_failed(fetch_end(fetch), ATTEMPT_FAILED);
    }
    qrp_assembly_clear(&whole);
}

/* The first page decides among the initial requests. False if the fetch has failed. */
static bool begin_assembly(struct transaction *initial, const struct qrp_response *page)
{
    struct fetch *fetch = initial->fetch;
    const struct qrp_upstream_config *config = fetch->link->config;
    struct upstreams *upstreams = link_upstreams(fetch->link);
    size_t cost = qrp_assembly_cost(page);

    if (page->total > config->max_transfer_size) {
        LOG(LEVEL_WARNING, "qrp_transfer_too_large",
            LOG_NUMBER("max_transfer_mb", config->max_transfer_size >> 20));
    } else if (upstreams->reassembly_bytes + cost >
                   REASSEMBLY_BYTES_MAX + (size_t)config->max_transfer_size ||
               !qrp_assembly_begin(&fetch->assembly, page)) {
        stats_count(upstreams->stats, COUNT_OVERLOADED);
    } else {
        upstreams->reassembly_bytes += cost;
        LIST_FOR_EACH (link, &fetch->transactions) {
            if (link != &initial->sibling)
                drop_transaction(fetch, CONTAINER_OF(link, struct transaction, sibling));
        }
        /* The wait until now was the resolver's. */
        initial->sent_at = link_now(fetch->link);
        initial->pages.count = page->pages.count;
        fetch->most_in_flight = page->pages.count;
        fetch->has_small_pages = fetch->tries_small_mtu && initial->mtu == QRP_MTU_MIN;
        return true;
    }
    attempt_failed(fetch_end(fetch), ATTEMPT_FAILED);
    return false;
}

static void measure(struct fetch *fetch, const struct transaction *transaction, bool is_full)
{
    struct qrp_pace *pace = &fetch->link->pace;
    uint64_t now = link_now(fetch->link);

    if (transaction->mtu == 0)
        qrp_pace_add_trip(pace, now - transaction->sent_at);
    if (is_full && fetch->last_page_asked_at == transaction->sent_at)
        qrp_pace_add_gap(pace, now - fetch->last_page_at);
    fetch->has_full_page |= is_full;
    fetch->last_page_at = now;
    fetch->last_page_asked_at = transaction->sent_at;
    fetch->silences = 0;
    fetch->retry_at = now + retry_timeout_of(fetch);
    fetch->attempt->needs_retry = false;
}

static bool take_page(struct transaction *transaction, const struct qrp_response *page)
{
    struct fetch *fetch = transaction->fetch;
    struct qrp_assembly *assembly = &fetch->assembly;
    struct qrp_pages *asked = &transaction->pages;
    uint8_t count = page->pages.count;

    if (!qrp_assembly_fits(assembly, page) || count > asked->count ||
        page->pages.page - asked->page >= count ||
        (!asker_of(fetch)->is_transfer && page->total > DNS_MESSAGE_MAX - DNS_ID_SIZE))
        return false;
    if (assembly->message == NULL && !begin_assembly(transaction, page))
        return true;
    /* The server may send fewer than were asked for. */
    if (!transaction->is_lost)
        qrp_assembly_release(assembly, asked->page + count, (uint32_t)(asked->count - count),
                             PAGE_UNSENT);
    asked->count = count;
    if (qrp_assembly_add(assembly, page))
        measure(fetch, transaction, page->size == assembly->page_size);
    else
        stats_count(link_upstreams(fetch->link)->stats, COUNT_QRP_REPLAYED);

    if (assembly->missing == 0) {
        deliver_assembly(fetch);
        return true;
    }
    if (!transaction->is_lost && !qrp_assembly_awaits(assembly, asked->page, asked->count))
        drop_transaction(fetch, transaction);
    task_schedule(link_upstreams(fetch->link)->loop, &fetch->ask);
    return true;
}

bool fetch_take_response(struct transaction *transaction, struct qrp_response *response)
{
    struct fetch *fetch = transaction->fetch;
    struct message answer;

    if (response->opcode == QRP_PAGE)
        return take_page(transaction, response);
    if (transaction->mtu == 0 ||
        !read_answer(fetch, &answer, response->data - DNS_ID_SIZE, DNS_ID_SIZE + response->size))
        return false;
    attempt_answered(fetch_end(fetch), &answer);
    return true;
}

void fetch_start(struct qrp_link *link, struct attempt *attempt)
{
    struct qrp_wrapping wrapping = link_wrapping(link);
    size_t request_size =
        qrp_request_overhead(&wrapping, QRP_FOLLOW_UP) + attempt->asker->query.size - DNS_ID_SIZE;
    /* Requests have no pages, and must not be fragmented. */
    struct fetch *fetch = request_size <= link->config->mtu ? malloc(sizeof *fetch) : NULL;

    if (fetch == NULL) {
        attempt_failed(attempt, ATTEMPT_FAILED);
        return;
    }
    *fetch = (struct fetch){.link = link, .attempt = attempt, .started_at = link_now(link)};
    fetch->retry_at = fetch->started_at + retry_timeout_of(fetch);
    list_remove(&attempt->link);
    attempt->carrier = fetch;
    list_init(&fetch->transactions);
    list_append(&link->fetches, &fetch->sibling);
    link->fetch_count++;
    timer_init(&fetch->timer, link_upstreams(link)->loop, on_timer, fetch);
    task_init(&fetch->ask, ask_for_pages, fetch);
    send_initial(fetch);
}
