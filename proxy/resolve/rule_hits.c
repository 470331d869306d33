/* The rules' counters, and how they outlive a reload. */
#include "dnsweir/resolve/rule_hits.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

struct rule_hits {
    size_t count;
    atomic_uint_least64_t by_rule[];
};

struct rule_hits *rule_hits_new(const struct policy *policy)
{
    struct rule_hits *hits = calloc(1, sizeof *hits + policy->rule_count * sizeof *hits->by_rule);

    if (hits != NULL)
        hits->count = policy->rule_count;
    return hits;
}

void rule_hits_free(struct rule_hits *hits)
{
    free(hits);
}

void rule_hits_count(struct rule_hits *hits, size_t rule)
{
    assert(rule < hits->count);
    atomic_fetch_add_explicit(&hits->by_rule[rule], 1, memory_order_relaxed);
}

uint64_t rule_hits_of(const struct rule_hits *hits, size_t rule)
{
    assert(rule < hits->count);
    return hits->by_rule[rule];
}

static bool is_named_by_position(const struct policy *policy, size_t index)
{
    char numbered[sizeof "rule-18446744073709551615"];

    snprintf(numbered, sizeof numbered, "rule-%zu", index + 1);
    return strcmp(policy_rule_name(policy, index), numbered) == 0;
}

void rule_hits_carry(struct rule_hits *hits, const struct policy *policy,
                     const struct rule_hits *old_hits, const struct policy *old)
{
    json_t *by_name = json_object();

    for (size_t i = 0; i < old->rule_count; i++) {
        if (policy->rule_count != old->rule_count && is_named_by_position(old, i))
            continue;
        const char *name = policy_rule_name(old, i);
        json_int_t sum = json_integer_value(json_object_get(by_name, name)) +
                         (json_int_t)rule_hits_of(old_hits, i);
        json_object_set_new(by_name, name, json_integer(sum));
    }
    for (size_t i = 0; i < policy->rule_count; i++) {
        const char *name = policy_rule_name(policy, i);
        hits->by_rule[i] += (uint64_t)json_integer_value(json_object_get(by_name, name));
        json_object_del(by_name, name);
    }
    json_decref(by_name);
}
