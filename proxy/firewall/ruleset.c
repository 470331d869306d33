/* Reads and edits other programs' nftables tables, through nft's JSON. */
#include "parts.h"

#include <stdlib.h>
#include <string.h>

#define OPENING_COMMENT "added by dnsweir"

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static bool has(const json_t *object, const char *key, const char *value)
{
    const char *text = text_at(object, key);
    return text != NULL && value != NULL && strcmp(text, value) == 0;
}

/* The table, chain, rule or other thing at `index`, if it is of that kind. */
static json_t *item_at(const json_t *ruleset, size_t index, const char *kind)
{
    return json_object_get(json_array_get(ruleset, index), kind);
}

json_t *ruleset_list(void)
{
    const char *words[] = {"nft", "--json", "--terse", "list", "ruleset", NULL};
    char *output = tool_output(words, NULL, NULL);
    json_t *document = output != NULL ? json_loads(output, 0, NULL) : NULL;
    json_t *ruleset = json_incref(json_object_get(document, "nftables"));

    json_decref(document);
    free(output);
    return ruleset;
}

const json_t *ruleset_find(const json_t *ruleset, const char *family, const char *table,
                           const char *chain)
{
    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *item = item_at(ruleset, i, chain != NULL ? "chain" : "table");
        if (has(item, "family", family) && has(item, chain != NULL ? "table" : "name", table) &&
            (chain == NULL || has(item, "name", chain)))
            return item;
    }
    return NULL;
}

/* As JSON, so that no name in the ruleset can be taken for syntax. Frees `commands`. */
static bool run(json_t *commands, FILE *errors)
{
    bool is_empty = json_array_size(commands) == 0;
    json_t *document = json_pack("{so}", "nftables", commands);
    char *script = json_dumps(document, 0);
    bool succeeded =
        script != NULL &&
        (is_empty || tool_run((const char *[]){"nft", "--json", "-f", "-", NULL}, script, errors));

    json_decref(document);
    free(script);
    return succeeded;
}

static bool holds_anything(const json_t *ruleset, const char *family, const char *table,
                           const char *chain)
{
    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *item = json_object_iter_value(json_object_iter(json_array_get(ruleset, i)));
        if (has(item, "family", family) && has(item, "table", table) &&
            (chain == NULL || has(item, "chain", chain)))
            return true;
    }
    return false;
}

static json_t *chain_deletion(const char *family, const char *table, const char *chain)
{
    return json_pack("{s{s{ssssss}}}", "delete", "chain", "family", family, "table", table, "name",
                     chain);
}

void ruleset_delete_if_unused(const json_t *ruleset, const char *family, const char *table,
                              const char *chain)
{
    const json_t *found = ruleset_find(ruleset, family, table, chain);

    if (found == NULL || has(found, "policy", "drop") ||
        holds_anything(ruleset, family, table, chain))
        return;
    run(chain != NULL
            ? json_pack("[o]", chain_deletion(family, table, chain))
            : json_pack("[{s{s{ssss}}}]", "delete", "table", "family", family, "name", table),
        NULL);
}

static bool needs_opening(const json_t *chain, enum firewall_backend backend)
{
    bool has_our_jump = backend == BACKEND_IPTABLES && !has(chain, "family", "inet") &&
                        has(chain, "table", "filter") &&
                        (has(chain, "name", "INPUT") || has(chain, "name", "OUTPUT"));

    return backend != BACKEND_AUTO && !has_our_jump && has(chain, "policy", "drop") &&
           (has(chain, "hook", "input") || has(chain, "hook", "output")) &&
           (has(chain, "family", "ip") || has(chain, "family", "ip6") ||
            has(chain, "family", "inet"));
}

static json_t *opening_for(const json_t *chain)
{
    json_t *masked = json_pack("{s[{s{ss}}i]}", "&", "meta", "key", "mark", MARK_DIVERTED);
    json_t *expressions = json_pack("[{s{sssosi}}{sn}]", "match", "op", "==", "left", masked,
                                    "right", MARK_DIVERTED, "accept");

    return json_pack("{s{s{ssssssssso}}}", "insert", "rule", "family", text_at(chain, "family"),
                     "table", text_at(chain, "table"), "chain", text_at(chain, "name"), "comment",
                     OPENING_COMMENT, "expr", expressions);
}

static json_t *deletion_of(const json_t *rule)
{
    return json_pack("{s{s{sssssssO}}}", "delete", "rule", "family", text_at(rule, "family"),
                     "table", text_at(rule, "table"), "chain", text_at(rule, "chain"), "handle",
                     json_object_get(rule, "handle"));
}

static bool is_our_chain(const char *name)
{
    return name != NULL && strncmp(name, "DNSWEIR", strlen("DNSWEIR")) == 0;
}

static bool is_our_rule(const json_t *rule)
{
    const json_t *expressions = json_object_get(rule, "expr");
    const json_t *last = json_array_get(expressions, json_array_size(expressions) - 1);

    return is_our_chain(text_at(rule, "chain")) ||
           is_our_chain(text_at(json_object_get(last, "jump"), "target"));
}

bool ruleset_purge(const char *family, const char *table, FILE *errors)
{
    json_t *ruleset = ruleset_list();
    json_t *rules = json_array();
    json_t *chains = json_array();

    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *rule = item_at(ruleset, i, "rule");
        const json_t *chain = item_at(ruleset, i, "chain");
        if (has(rule, "family", family) && has(rule, "table", table) && is_our_rule(rule))
            json_array_append_new(rules, deletion_of(rule));
        if (has(chain, "family", family) && has(chain, "table", table) &&
            is_our_chain(text_at(chain, "name")))
            json_array_append_new(chains, chain_deletion(family, table, text_at(chain, "name")));
    }
    bool is_listed = ruleset != NULL;
    if (!is_listed)
        fprintf(errors, "  neither iptables nor nft can read the table %s\n", table);
    json_array_extend(rules, chains);
    json_decref(chains);
    json_decref(ruleset);
    return run(rules, errors) && is_listed;
}

static bool is_opening(const json_t *rule)
{
    return has(rule, "comment", OPENING_COMMENT);
}

bool ruleset_open_chains(enum firewall_backend backend, FILE *errors)
{
    json_t *ruleset = ruleset_list();
    json_t *commands = json_array();

    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        if (is_opening(item_at(ruleset, i, "rule")))
            json_array_append_new(commands, deletion_of(item_at(ruleset, i, "rule")));
        else if (needs_opening(item_at(ruleset, i, "chain"), backend))
            json_array_append_new(commands, opening_for(item_at(ruleset, i, "chain")));
    }
    json_decref(ruleset);
    return run(commands, errors);
}
