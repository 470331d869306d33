/* Reads `rules`: what each is called, and what it does. */
#include "dnsweir/policy/match/rule_set.h"
#include "sections.h"

#include <stdlib.h>
#include <string.h>

/* These stand for built-in decisions in the log. */
static bool is_reserved(const char *name)
{
    return strcmp(name, "special-use") == 0 || strcmp(name, "do_bit") == 0 ||
           strcmp(name, "allow") == 0;
}

static char *read_rule_name(struct loader *loader, const struct node *node, size_t index)
{
    char numbered[sizeof "rule-4294967295"];

    if (node != NULL && !is_identifier(node_text(node)))
        report_value(loader, node, NULL, IDENTIFIER_ALLOWED);
    else if (node != NULL && is_reserved(node_text(node)))
        report_value(loader, node, "the log uses it for a built-in decision",
                     "any name but special-use, do_bit and allow");
    else if (node != NULL)
        return allocated(loader, strdup(node_text(node)));
    snprintf(numbered, sizeof numbered, "rule-%u", (unsigned)index + 1);
    return allocated(loader, strdup(numbered));
}

static size_t read_group(struct loader *loader, const struct node *node)
{
    const struct policy *policy = loader->policy;
    const char *name = node_text(node);
    struct choices groups = {.typed = name};

    for (size_t i = 0; name != NULL && i < policy->group_count; i++) {
        if (strcasecmp(name, policy->groups[i].name) == 0)
            return i;
    }
    for (size_t i = 0; i < policy->group_count; i++)
        choices_add(&groups, policy->groups[i].name, quote(policy->groups[i].name).text);
    report_value(loader, node, choices_hint(&groups, "not the name of a group in \"upstreams\""),
                 groups.text);
    return GROUP_DEFAULT;
}

/* `true` is at least the rule's own lines, and `false` none. */
static enum log_queries read_log(struct loader *loader, const struct node *node)
{
    enum log_queries usual = loader->policy->log.queries;
    bool is_on = false;

    if (node == NULL || !node_to_bool(node, &is_on))
        return read_log_queries(loader, node, usual);
    if (!is_on)
        return LOG_QUERIES_NONE;
    return usual == LOG_QUERIES_ALL ? usual : LOG_QUERIES_POLICY;
}

/* True if the key is there, and goes with the rule's action. */
static bool is_for(struct loader *loader, const struct node *node, const struct rule *rule,
                   enum action action)
{
    if (node != NULL && rule->action != action)
        report(loader, node, "no use with the action %s; allowed: only with %s",
               action_to_text(rule->action), action_to_text(action));
    return node != NULL && rule->action == action;
}

static const struct node *require_action(struct object *rule)
{
    struct choices names = {0};

    for (size_t i = 0; i < ACTION_COUNT && actions[i].is_for_rules; i++)
        choices_add(&names, actions[i].name, actions[i].name);
    return object_require(rule, "action", names.text);
}

/* A validated answer is shared only among askers whose keys would come by the same routes. */
static void note_askers(struct policy *policy, size_t index)
{
    struct rule_set *set = policy->rules;
    struct rule *rule = &set->rules[index];
    bool forwards = rule->action == ACTION_FORWARD;

    for (enum property property = 0; property < PROPERTIES; property++) {
        if (property != BY_TYPE && rule->asks[property].count > 0)
            rule->askers = identity_add(rule->askers + property, rule->asks[property].keys,
                                        rule->asks[property].count * sizeof(struct key));
    }
    if (rule->askers != 0)
        rule_bits_add(forwards ? &set->routes_by_asker : &set->others_by_asker, index);
    policy->routes_by_asker |= forwards && rule->askers != 0;
    policy->diverts |= forwards && (rule->group != GROUP_DEFAULT || rule->is_insecure);
}

static void read_rule(struct loader *loader, const struct node *node, size_t index)
{
    struct rule_set *set = loader->policy->rules;
    struct rule *rule = &set->rules[index];
    struct object object = object_open(loader, node);

    rule->name = read_rule_name(loader, object_get(&object, "name"), index);
    const struct node *match = object_get(&object, "match");
    bool has_action = read_action(loader, require_action(&object), true, &rule->action);
    load_match(loader, node, match, index);

    const struct node *upstream = object_get(&object, "upstream");
    const struct node *records =
        rule->action == ACTION_ANSWER
            ? object_require(&object, "records", "a list such as [\"A 192.168.1.9\"]")
            : object_get(&object, "records");
    if (is_for(loader, upstream, rule, ACTION_FORWARD))
        rule->group = read_group(loader, upstream);
    if (records != NULL && (!has_action || is_for(loader, records, rule, ACTION_ANSWER)))
        load_records(loader, records, index);

    static const char *const dnssec_words[] = {"insecure", NULL};
    const struct node *dnssec = object_get(&object, "dnssec");
    if (dnssec != NULL && (!has_action || is_for(loader, dnssec, rule, ACTION_FORWARD)))
        rule->is_insecure = read_word(loader, dnssec, dnssec_words, 1) == 0;

    const struct node *with_aliases = object_get(&object, "with_aliases");

    if (with_aliases != NULL && (!has_action || is_for(loader, with_aliases, rule, ACTION_FORWARD)))
        read_bool(loader, with_aliases, &rule->keeps_aliases);

    const struct node *do_bit = object_get(&object, "do_bit");
    rule->do_bit = loader->policy->do_bit;
    read_do_bit(loader, do_bit, &rule->do_bit);
    if (rule->action == ACTION_PASS && do_bit != NULL)
        report(loader, do_bit,
               "no use with the action pass, which changes nothing; allowed: with any other");
    rule->log = read_log(loader, object_get(&object, "log"));
    object_close(&object);

    if (rule->action == ACTION_FORWARD && rule->asks[BY_TYPE].count == 0)
        rule_bits_add(&set->routing, index);
    note_askers(loader->policy, index);
    loader->policy->matches_interface |= rule->asks[BY_INTERFACE].count > 0;
    loader->policy->matches_server |= rule->asks[BY_SERVER].count > 0;
}

void load_rules(struct loader *loader, const struct node *list)
{
    struct policy *policy = loader->policy;
    size_t count = items_count(list);
    size_t index = 0;

    if (count > RULES_MAX) {
        report(loader, list, "%zu rules; allowed: at most %d, so put names in lists", count,
               RULES_MAX);
        return;
    }
    struct rule_set *set = policy->rules = allocated(loader, calloc(1, sizeof *set));
    if (set != NULL)
        set->rules = allocated(loader, calloc(count + 1, sizeof *set->rules));

    if (set == NULL || set->rules == NULL || policy->special_use == NULL)
        return;
    set->count = policy->rule_count = count;
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        read_rule(loader, item, index++);
    if (policy->lists->names != NULL && !name_set_seal(policy->lists->names))
        allocated(loader, NULL);
}
