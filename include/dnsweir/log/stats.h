/* Counters. Each worker writes its own set, without locks; any thread may read them. */
#pragma once

#include "dnsweir/dns/protocol.h"

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

/* docs/logging.md explains each. */
enum counter {
    COUNT_QUERIES,
    COUNT_QUERIES_OVER, /* one for each protocol: see counter_for_protocol */
    COUNT_ANSWERS = COUNT_QUERIES_OVER + PROTOCOL_COUNT,
    COUNT_NOERROR,
    COUNT_FORMERR,
    COUNT_SERVFAIL,
    COUNT_NXDOMAIN,
    COUNT_REFUSED,
    COUNT_OTHER_RCODE,
    COUNT_TRUNCATED,
    COUNT_MALFORMED,
    COUNT_DENIED,
    COUNT_RATE_LIMITED,
    COUNT_DROPPED,
    COUNT_PASSED,
    COUNT_BLOCKED,
    COUNT_LOCAL_ANSWERS,
    COUNT_SPECIAL_USE,
    COUNT_DO_BIT,
    COUNT_OVERLOADED,
    COUNT_SEND_FAILED,
    COUNT_CACHE_HITS,
    COUNT_CACHE_MISSES,
    COUNT_CACHE_STALE,
    COUNT_CACHE_PREFETCHES,
    COUNT_SYNTHESISED,
    COUNT_DNSSEC_SECURE,
    COUNT_DNSSEC_INSECURE,
    COUNT_DNSSEC_BOGUS,
    COUNT_DNSSEC_FETCHES,
    COUNT_FLOOD_LIMITED,
    COUNT_MERGED,
    COUNT_UPSTREAM_QUERIES,
    COUNT_UPSTREAM_CONNECTIONS,
    COUNT_UPSTREAM_REUSED,
    COUNT_UPSTREAM_RETRIES,
    COUNT_UPSTREAM_HEDGES,
    COUNT_UPSTREAM_HEDGES_WON,
    COUNT_UPSTREAM_PROBES,
    COUNT_UPSTREAM_TIMEOUTS,
    COUNT_UPSTREAM_MALFORMED,
    COUNT_UPSTREAM_TLS_HANDSHAKES,
    COUNT_UPSTREAM_TLS_RESUMED,
    COUNT_UPSTREAM_TLS_FAILED,
    COUNT_TCP_ACCEPTED,
    COUNT_TCP_REJECTED,
    COUNT_TCP_SHED,
    COUNT_TLS_HANDSHAKES,
    COUNT_TLS_FAILED,
    COUNT_QUEUE_OVERFLOWS,
    COUNT_QRP_SETUPS,
    COUNT_QRP_FOLLOW_UPS,
    COUNT_QRP_KEY_EXCHANGES,
    COUNT_QRP_BAD_TOKEN,
    COUNT_QRP_BAD_COOKIE,
    COUNT_QRP_MALFORMED,
    COUNT_QRP_UNAUTHENTICATED,
    COUNT_QRP_REPLAYED,
    COUNT_QRP_RATE_LIMITED,
    COUNT_QRP_PAGES_LOST,
    COUNTERS,
};

/* Returns the counter of the queries that came over `protocol`. */
static inline enum counter counter_for_protocol(const struct protocol *protocol)
{
    return (enum counter)(COUNT_QUERIES_OVER + protocol->id);
}

struct counter_name {
    const char *key;
    const char *help;
};

extern const struct counter_name counter_names[COUNTERS];

/* Eight buckets to each doubling, up to 2^32 microseconds: a percentile is off by at most 1/8. */
enum { LATENCY_BUCKETS = 30 * 8 };

struct stats {
    atomic_uint_least64_t counters[COUNTERS];
    atomic_uint_least64_t latency[LATENCY_BUCKETS];
    atomic_uint_least64_t latency_sum;
};

struct stats_totals {
    uint64_t counters[COUNTERS];
    uint64_t latency[LATENCY_BUCKETS];
    uint64_t latency_sum;
    uint64_t cache_bytes;
    uint64_t cache_entries;
    uint64_t cache_evictions;
};

/* Adds `amount` to a value that only this thread writes, and so needs no locked instruction. */
static inline void stats_increase(atomic_uint_least64_t *value, uint64_t amount)
{
    atomic_store_explicit(value, atomic_load_explicit(value, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

/* Adds `amount` to a counter. Only for the thread that owns `stats`. */
static inline void stats_add_to(struct stats *stats, enum counter counter, uint64_t amount)
{
    stats_increase(&stats->counters[counter], amount);
}

/* Adds one to a counter. Only for the thread that owns `stats`. */
static inline void stats_count(struct stats *stats, enum counter counter)
{
    stats_add_to(stats, counter, 1);
}

/* Counts a reply, its rcode and its latency. Only for the thread that owns `stats`. */
void stats_count_answer(struct stats *stats, uint16_t rcode, uint64_t latency_us);

/* Adds one worker's counters and latencies to `totals`. Safe from any thread. */
void stats_add(struct stats_totals *totals, const struct stats *stats);

/* Returns the latency, in microseconds, that `percent` of the answers between `before` and `now`
 * stayed within; 0 if there were none. */
uint64_t stats_percentile(const struct stats_totals *now, const struct stats_totals *before,
                          unsigned percent);

/* Returns how many answers fell in the buckets up to `latency_us`. For a power of two from 16 on,
 * those are exactly the answers that took less. */
uint64_t stats_answers_within(const struct stats_totals *totals, uint64_t latency_us);

enum { STATS_FIELDS = COUNTERS + 7 };

struct log_field;

/* Fills in the STATS_FIELDS fields of the `stats` line: the totals of `now`, and the percentiles
 * since `before`. */
void stats_list(struct log_field *fields, const struct stats_totals *now,
                const struct stats_totals *before);

/* Logs the `stats` line, with the fields of stats_list. */
void stats_log(const struct stats_totals *now, const struct stats_totals *before);
