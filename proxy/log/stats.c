/* The counters' names, the latency histogram, and the sums over workers. */
#include "dnsweir/log/stats.h"

#include "dnsweir/dns/dns.h"
#include "dnsweir/log/log.h"

#include <string.h>

enum { STEP_BITS = 3, STEPS = 1 << STEP_BITS };

#define AS_COUNTER_NAME(ID, name, ...) \
    [COUNT_QUERIES_OVER + PROTOCOL_##ID] = {"queries_" #name, "Messages from clients over " #ID},

const struct counter_name counter_names[COUNTERS] = {
    [COUNT_QUERIES] = {"queries", "Messages from clients"},
    PROTOCOLS(AS_COUNTER_NAME) /* queries_udp, and so on */
        [COUNT_ANSWERS] = {"answers", "Replies to clients"},
    [COUNT_NOERROR] = {"noerror", "Replies with NOERROR"},
    [COUNT_FORMERR] = {"formerr", "Replies with FORMERR"},
    [COUNT_SERVFAIL] = {"servfail", "Replies with SERVFAIL"},
    [COUNT_NXDOMAIN] = {"nxdomain", "Replies with NXDOMAIN"},
    [COUNT_REFUSED] = {"refused", "Replies with REFUSED"},
    [COUNT_OTHER_RCODE] = {"other_rcode", "Replies with another rcode"},
    [COUNT_TRUNCATED] = {"truncated", "Replies with TC"},
    [COUNT_MALFORMED] = {"malformed", "Malformed messages from clients"},
    [COUNT_DENIED] = {"denied", "Datagrams and connections from strangers"},
    [COUNT_RATE_LIMITED] = {"rate_limited", "Queries beyond rate_limit"},
    [COUNT_DROPPED] = {"dropped", "Queries that a rule dropped"},
    [COUNT_PASSED] = {"passed", "Queries that a rule passed to their server"},
    [COUNT_BLOCKED] = {"blocked", "Queries that were blocked"},
    [COUNT_LOCAL_ANSWERS] = {"local_answers", "Queries answered from a rule's records"},
    [COUNT_SPECIAL_USE] = {"special_use", "Queries for special-use names"},
    [COUNT_DO_BIT] = {"do_bit", "Queries whose DO bit was cleared or rejected"},
    [COUNT_OVERLOADED] = {"overloaded", "Queries turned away for lack of room"},
    [COUNT_SEND_FAILED] = {"send_failed", "Replies that could not be sent"},
    [COUNT_CACHE_HITS] = {"cache_hits", "Queries that the cache answered"},
    [COUNT_CACHE_MISSES] = {"cache_misses", "Queries that the cache could not answer"},
    [COUNT_CACHE_STALE] = {"cache_stale", "Expired answers given"},
    [COUNT_CACHE_PREFETCHES] = {"cache_prefetches", "Answers refreshed early"},
    [COUNT_SYNTHESISED] = {"synthesised", "Answers made from cached NSEC or NSEC3"},
    [COUNT_DNSSEC_SECURE] = {"dnssec_secure", "Answers found secure"},
    [COUNT_DNSSEC_INSECURE] = {"dnssec_insecure", "Answers found insecure"},
    [COUNT_DNSSEC_BOGUS] = {"dnssec_bogus", "Answers found bogus"},
    [COUNT_DNSSEC_FETCHES] = {"dnssec_fetches", "Own queries for DS and DNSKEY"},
    [COUNT_FLOOD_LIMITED] = {"flood_limited", "Queries held back for a flooded zone"},
    [COUNT_MERGED] = {"merged", "Queries that shared an upstream query"},
    [COUNT_UPSTREAM_QUERIES] = {"upstream_queries", "Queries sent upstream"},
    [COUNT_UPSTREAM_CONNECTIONS] = {"upstream_connections", "Connections opened to upstreams"},
    [COUNT_UPSTREAM_REUSED] = {"upstream_reused", "Queries on a connection used before"},
    [COUNT_UPSTREAM_RETRIES] = {"upstream_retries", "Upstream queries sent again"},
    [COUNT_UPSTREAM_HEDGES] = {"upstream_hedges", "Late queries sent a second time"},
    [COUNT_UPSTREAM_HEDGES_WON] = {"upstream_hedges_won",
                                   "Late queries that the second attempt answered"},
    [COUNT_UPSTREAM_PROBES] = {"upstream_probes", "Own queries that test an upstream"},
    [COUNT_UPSTREAM_TIMEOUTS] = {"upstream_timeouts", "Upstream queries that timed out"},
    [COUNT_UPSTREAM_MALFORMED] = {"upstream_malformed", "Malformed or unexpected responses"},
    [COUNT_UPSTREAM_TLS_HANDSHAKES] = {"upstream_tls_handshakes", "Upstream handshakes completed"},
    [COUNT_UPSTREAM_TLS_RESUMED] = {"upstream_tls_resumed", "Upstream sessions resumed"},
    [COUNT_UPSTREAM_TLS_FAILED] = {"upstream_tls_failed", "Upstream handshakes that failed"},
    [COUNT_TCP_ACCEPTED] = {"tcp_accepted", "Client connections served"},
    [COUNT_TCP_REJECTED] = {"tcp_rejected", "Client connections closed at once"},
    [COUNT_TCP_SHED] = {"tcp_shed", "Client connections closed for the memory they held"},
    [COUNT_TLS_HANDSHAKES] = {"tls_handshakes", "Client handshakes completed"},
    [COUNT_TLS_FAILED] = {"tls_failed", "Client handshakes that failed"},
    [COUNT_QUEUE_OVERFLOWS] = {"queue_overflows", "Overflows of a netfilter queue"},
    [COUNT_QRP_SETUPS] = {"qrp_setups", "QRP setups answered"},
    [COUNT_QRP_FOLLOW_UPS] = {"qrp_follow_ups", "QRP follow-ups taken"},
    [COUNT_QRP_KEY_EXCHANGES] = {"qrp_key_exchanges", "QRP shared keys computed"},
    [COUNT_QRP_BAD_TOKEN] = {"qrp_bad_token", "QRP requests with a bad token"},
    [COUNT_QRP_BAD_COOKIE] = {"qrp_bad_cookie", "QRP requests with a bad cookie"},
    [COUNT_QRP_MALFORMED] = {"qrp_malformed", "Malformed QRP requests"},
    [COUNT_QRP_UNAUTHENTICATED] = {"qrp_unauthenticated",
                                   "QRP requests that failed to authenticate"},
    [COUNT_QRP_REPLAYED] = {"qrp_replayed", "QRP packets dropped as repeats"},
    [COUNT_QRP_RATE_LIMITED] = {"qrp_rate_limited", "QRP requests beyond their source's share"},
    [COUNT_QRP_PAGES_LOST] = {"qrp_pages_lost", "QRP pages asked for again"},
};

static size_t bucket_of(uint64_t latency_us)
{
    uint32_t value = latency_us < UINT32_MAX ? (uint32_t)latency_us : UINT32_MAX;
    if (value < STEPS)
        return value;
    size_t shift = (size_t)(31 - STEP_BITS - __builtin_clz(value));
    return shift * STEPS + (value >> shift);
}

static uint64_t bucket_top(size_t bucket)
{
    if (bucket < STEPS)
        return bucket;
    return ((uint64_t)(bucket % STEPS + STEPS + 1) << (bucket / STEPS - 1)) - 1;
}

static enum counter counter_of(uint16_t rcode)
{
    switch (rcode) {
    case DNS_NOERROR:
        return COUNT_NOERROR;
    case DNS_FORMERR:
        return COUNT_FORMERR;
    case DNS_SERVFAIL:
        return COUNT_SERVFAIL;
    case DNS_NXDOMAIN:
        return COUNT_NXDOMAIN;
    case DNS_REFUSED:
        return COUNT_REFUSED;
    default:
        return COUNT_OTHER_RCODE;
    }
}

void stats_count_answer(struct stats *stats, uint16_t rcode, uint64_t latency_us)
{
    stats_count(stats, COUNT_ANSWERS);
    stats_count(stats, counter_of(rcode));
    stats_increase(&stats->latency[bucket_of(latency_us)], 1);
    stats_increase(&stats->latency_sum, latency_us);
}

void stats_add(struct stats_totals *totals, const struct stats *stats)
{
    for (size_t i = 0; i < COUNTERS; i++)
        totals->counters[i] += atomic_load_explicit(&stats->counters[i], memory_order_relaxed);
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        totals->latency[i] += atomic_load_explicit(&stats->latency[i], memory_order_relaxed);
    totals->latency_sum += atomic_load_explicit(&stats->latency_sum, memory_order_relaxed);
}

uint64_t stats_percentile(const struct stats_totals *now, const struct stats_totals *before,
                          unsigned percent)
{
    uint64_t all = 0;
    uint64_t seen = 0;

    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        all += now->latency[i] - before->latency[i];
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        seen += now->latency[i] - before->latency[i];
        if (seen * 100 >= all * percent)
            return bucket_top(i);
    }
    return 0;
}

uint64_t stats_answers_within(const struct stats_totals *totals, uint64_t latency_us)
{
    uint64_t count = 0;

    for (size_t i = 0; i < LATENCY_BUCKETS && bucket_top(i) <= latency_us; i++)
        count += totals->latency[i];
    return count;
}

void stats_list(struct log_field *fields, const struct stats_totals *now,
                const struct stats_totals *before)
{
    const struct log_field others[STATS_FIELDS - COUNTERS] = {
        LOG_NUMBER("log_dropped", log_dropped()),
        LOG_NUMBER("cache_bytes", now->cache_bytes),
        LOG_NUMBER("cache_entries", now->cache_entries),
        LOG_NUMBER("cache_evictions", now->cache_evictions),
        LOG_NUMBER("latency_p50_us", stats_percentile(now, before, 50)),
        LOG_NUMBER("latency_p90_us", stats_percentile(now, before, 90)),
        LOG_NUMBER("latency_p99_us", stats_percentile(now, before, 99)),
    };

    for (size_t i = 0; i < COUNTERS; i++)
        fields[i] = (struct log_field)LOG_NUMBER(counter_names[i].key, now->counters[i]);
    memcpy(fields + COUNTERS, others, sizeof others);
}

void stats_log(const struct stats_totals *now, const struct stats_totals *before)
{
    struct log_field fields[STATS_FIELDS];

    stats_list(fields, now, before);
    log_event_each(LEVEL_INFO, "stats", fields, STATS_FIELDS);
}
