/* `dnsweir explain`: decides a query from the command line by the policy, and prints why. */
#include "commands.h"

#include "dnsweir/dns/mnemonic.h"
#include "dnsweir/dns/presentation.h"
#include "dnsweir/policy/match/decision.h"

#include <getopt.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "Usage: dnsweir explain [-c FILE] [OPTION]... NAME [TYPE]\n\n"
    "Shows which rule, list line or built-in policy decides a query. Sends nothing.\n\n"
    "  -c, --config FILE     the policy\n"
    "      --client ADDR     who asks; 127.0.0.1 by default\n"
    "      --server ADDR     whom it asks; the same default\n"
    "      --interface NAME  where the query comes in; by default lo for a loopback client, and\n"
    "                        the first of intercept.interfaces for any other\n"
    "      --udp, --tcp, --tls, --qrp\n"
    "                        its transport; UDP by default\n"
    "      --do              it sets the DO bit\n"
    "      --bufsize N       its UDP buffer; 1232 by default\n"
    "      --json            print one JSON object\n"
    "  -h, --help            show this text\n";

struct explaining {
    const char *path;
    bool as_json;
    union address client;
    union address server;
    struct name name;
    struct policy_query query;
};

static int take_option(struct explaining *explaining, int option, const char *name)
{
    struct policy_query *query = &explaining->query;
    uint32_t size = 0;

    switch (option) {
    case 'c':
        explaining->path = optarg;
        return GO_ON;
    case 'a':
    case 's':
        return address_from_text(option == 'a' ? &explaining->client : &explaining->server, optarg,
                                 DNS_PORT) == NULL
                   ? GO_ON
                   : wrong_usage("no IP address:", optarg);
    case 'i':
        query->interface = optarg;
        return GO_ON;
    case 'p':
        query->protocol = protocol_named(name, strlen(name));
        return GO_ON;
    case 'd':
        query->dnssec_ok = true;
        return GO_ON;
    case 'b':
        if (!number_from_argument(optarg, 0, UINT16_MAX, &size))
            return wrong_usage("a buffer size is from 0 to 65535, not", optarg);
        query->udp_size = size > 0 ? (uint16_t)size : 1;
        return GO_ON;
    case 'j':
        explaining->as_json = true;
        return GO_ON;
    default:
        fputs(usage, stdout);
        return EXIT_SUCCESS;
    }
}

#define AS_OPTION(ID, name, ...) {#name, no_argument, NULL, 'p'},

static int read_arguments(struct explaining *explaining, int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"client", required_argument, NULL, 'a'},
        {"server", required_argument, NULL, 's'},
        {"interface", required_argument, NULL, 'i'},
        {"do", no_argument, NULL, 'd'},
        {"bufsize", required_argument, NULL, 'b'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        PROTOCOLS(AS_OPTION){0},
    };
    int index = 0;

    for (int result; (result = getopt_long(argc, argv, ":c:h", options, &index)) != -1;) {
        int status = result == '?' || result == ':'
                         ? wrong_option(result, argv)
                         : take_option(explaining, result, options[index].name);
        if (status != GO_ON)
            return status;
    }
    if (argc - optind == 1 || argc - optind == 2)
        return read_question(argv + optind, &explaining->name, &explaining->query.type);
    fputs(usage, stderr);
    return EXIT_USAGE;
}

/* NULL, and a path that is not UTF-8, become null. */
static void set_text(json_t *object, const char *key, const char *text)
{
    json_t *value = json_string(text);
    json_object_set_new(object, key, value != NULL ? value : json_null());
}

static void add_servers(json_t *result, const struct group_config *group)
{
    json_t *servers = json_array();

    for (size_t i = 0; i < group->server_count; i++)
        json_array_append_new(servers, json_string(group->servers[i].url));
    set_text(result, "upstream", group->name);
    json_object_set_new(result, "servers", servers);
}

static void add_records(json_t *result, const struct local_records *records,
                        const struct name *name)
{
    json_t *lines = json_array();
    struct local_record record;

    for (size_t at = 0; local_records_next(records, &at, &record);) {
        char *line = local_record_is_for(&record, name) ? record_to_text(name, &record) : NULL;
        json_array_append_new(lines, json_string(line));
        free(line);
    }
    json_object_set_new(result, "records", lines);
}

static void describe(json_t *result, const struct policy *policy, const struct decision *decision,
                     const struct name *name)
{
    char text[NAME_TEXT_SIZE];

    set_text(result, "action", action_to_text(decision->action));
    set_text(result, "rule", decision->rule);
    if (decision->is_by_name || decision->by == DECIDED_BY_SPECIAL_USE)
        set_text(result, decision->is_by_name ? "matched" : "zone",
                 name_to_text(name->wire + (decision->is_by_name ? decision->match_offset
                                                                 : decision->zone_offset),
                              text));
    if (decision->list != NULL) {
        set_text(result, "list", decision->list->path);
        json_object_set_new(result, "line", json_integer(decision_list_line(decision, name)));
    }
    if (decision->action == ACTION_FORWARD)
        add_servers(result, &policy->groups[decision->group]);
    if (decision->action == ACTION_ANSWER)
        add_records(result, decision->records, name);
}

/* True if the decision answers `*name` with a CNAME, whose target `*name` then is. */
static bool follow_alias(const struct decision *decision, uint16_t type, struct name *name)
{
    struct local_record record;

    for (size_t at = 0; decision->action == ACTION_ANSWER && type_follows_aliases(type) &&
                        local_records_next(decision->records, &at, &record);) {
        if (record.type == DNS_TYPE_CNAME && local_record_is_for(&record, name))
            return local_record_target(&record, name);
    }
    return false;
}

/* Lists the decision for each target of the policy's CNAMEs. A block or a loop at their end is what
 * the client gets, so it takes the place of the first decision. */
static void add_aliases(json_t *result, const struct policy *policy, struct policy_query query,
                        struct decision decision)
{
    struct name target = *query.name;
    json_t *aliases = json_array();
    char text[NAME_TEXT_SIZE];
    size_t links = 0;

    query.name = &target;
    while (follow_alias(&decision, query.type, &target) && links++ < ALIAS_LINKS_MAX) {
        json_t *step = json_pack("{ss}", "name", name_to_text(target.wire, text));
        decision = policy_decide(policy, &query);
        describe(step, policy, &decision, &target);
        json_array_append_new(aliases, step);
    }
    if (links > ALIAS_LINKS_MAX) {
        set_text(result, "action", "servfail");
    } else if (links > 0 && decision_withholds(&decision) && decision.action != ACTION_LOOPBACK) {
        json_object_del(result, "matched");
        json_object_del(result, "list");
        json_object_del(result, "line");
        set_text(result, "cname", text);
        describe(result, policy, &decision, &target);
    }
    if (links > 0)
        json_object_set(result, "aliases", aliases);
    json_decref(aliases);
}

static void add_decision(json_t *result, const struct policy *policy,
                         const struct policy_query *query)
{
    struct decision decision = policy_decide(policy, query);

    set_text(result, "do_bit", query->dnssec_ok ? do_bit_words[decision.do_bit] : NULL);
    if (decision_is_formerr(&decision)) {
        set_text(result, "action", "formerr");
        set_text(result, "rule", "do_bit");
        return;
    }
    describe(result, policy, &decision, query->name);
    add_aliases(result, policy, *query, decision);
}

static json_t *explain(const struct policy *policy, struct policy_query query)
{
    const struct intercept_config *intercept = &policy->startup->intercept;
    char name[NAME_TEXT_SIZE];
    char type[MNEMONIC_SIZE];
    json_t *result =
        json_pack("{sssssssssn}", "name", name_to_text(query.name->wire, name), "type",
                  type_to_text(query.type, type), "action", "refuse", "rule", "allow", "upstream");

    if (!query.protocol->truncates)
        query.udp_size = 0;
    if (query.interface == NULL && address_is_loopback(query.client))
        query.interface = "lo";
    if (query.interface == NULL)
        query.interface = intercept->interface_count > 0 ? intercept->interfaces[0].name : "";
    if (policy_admits_address(policy, query.client) ||
        policy_admits_interface(policy, query.interface))
        add_decision(result, policy, &query);
    return result;
}

static void print_alias(const char *key, const json_t *step)
{
    const char *rule = json_string_value(json_object_get(step, "rule"));
    const char *group = json_string_value(json_object_get(step, "upstream"));

    printf("%-9s %s: %s%s%s (%s)\n", key, json_string_value(json_object_get(step, "name")),
           json_string_value(json_object_get(step, "action")), group != NULL ? " to " : "",
           group != NULL ? group : "", rule != NULL ? rule : "no rule matches");
}

static void print_value(const char *key, const json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        print_value(i == 0 ? key : "", json_array_get(value, i));
    if (json_is_object(value))
        print_alias(key, value);
    else if (json_is_string(value))
        printf("%-9s %s\n", key, json_string_value(value));
    else if (json_is_integer(value))
        printf("%-9s %" JSON_INTEGER_FORMAT "\n", key, json_integer_value(value));
}

static void print_result(json_t *result, bool as_json)
{
    if (as_json) {
        json_dumpf(result, stdout, 0);
        putchar('\n');
        return;
    }
    if (json_is_null(json_object_get(result, "rule")))
        set_text(result, "rule", "none matches");
    for (void *item = json_object_iter(result); item != NULL;
         item = json_object_iter_next(result, item))
        print_value(json_object_iter_key(item), json_object_iter_value(item));
}

int command_explain(int argc, char **argv)
{
    struct explaining explaining = {.query = {.name = &explaining.name,
                                              .protocol = &protocols[PROTOCOL_UDP],
                                              .udp_size = DNS_UDP_SAFE,
                                              .client = &explaining.client,
                                              .server = &explaining.server}};

    address_from_text(&explaining.client, "127.0.0.1", DNS_PORT);
    explaining.server = explaining.client;
    int status = read_arguments(&explaining, argc, argv);
    if (status != GO_ON)
        return status;
    struct policy_source source = policy_source_for(explaining.path);
    struct policy *policy = policy_load(&source, stderr);
    if (policy == NULL)
        return EXIT_FAILURE;
    json_t *result = explain(policy, explaining.query);
    print_result(result, explaining.as_json);
    json_decref(result);
    policy_free(policy);
    return result != NULL ? finish_output() : EXIT_FAILURE;
}
