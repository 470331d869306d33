/* The names that must not get NXDOMAIN, since a client would take that for all types and for all
 * names below (RFC 8020), and so for what the rules provide there. */
#include "dnsweir/policy/match/rule_set.h"

static bool imply(struct rule_set *set, const struct name *name, uint32_t reasons)
{
    uint32_t *value = name_tree_value(&set->implied, name);

    if (value != NULL)
        *value |= reasons;
    return value != NULL;
}

bool rule_set_add_implied(struct rule_set *set, size_t rule, const struct name *name, bool exact)
{
    enum action action = set->rules[rule].action;
    uint32_t reason = action == ACTION_ANSWER ? IMPLIED_BY_ANSWER : IMPLIED_BY_ROUTE;
    struct name parent = *name;

    if (action != ACTION_ANSWER && action != ACTION_FORWARD)
        return true;
    if (action == ACTION_ANSWER && set->rules[rule].asks[BY_TYPE].count > 0 && name->size > 1 &&
        !imply(set, name, reason | (exact ? 0 : IMPLIED_BELOW)))
        return false;
    for (name_parent(&parent, &parent); parent.size > 1; name_parent(&parent, &parent)) {
        if (!imply(set, &parent, reason))
            return false;
    }
    return true;
}

bool rule_set_implies(const struct rule_set *set, const struct name *name, unsigned reasons)
{
    struct name_hit hits[NAME_HITS_MAX];

    for (size_t left = name_tree_find(&set->implied, name, hits); left > 0; left--) {
        const struct name_hit *hit = &hits[left - 1];
        if ((hit->value & reasons) != 0 && (hit->offset == 0 || (hit->value & IMPLIED_BELOW) != 0))
            return true;
    }
    return false;
}
