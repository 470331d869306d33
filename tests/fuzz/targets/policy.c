/* The steps are the files a to f: the policy, resolv.conf, and whatever the policy names. */
#include "../harness/rig.h"

#include "dnsweir/policy/match/decision.h"

enum { FILES = 6 };

/* The options of the first step. Reading a file takes a buffer of 8 MiB, which is slow under ASan,
 * so few inputs do. */
enum { RELOADS = 1, FROM_FILE = 0x7e };

void fuzz_setup(void)
{
}

static void decide(const struct policy *policy, const char *text, uint16_t type)
{
    union address client = rig_address("192.168.1.7");
    struct name name;

    REQUIRE(name_from_text(&name, text) == NULL);
    struct policy_query query = {.name = &name,
                                 .type = type,
                                 .dnssec_ok = true,
                                 .udp_size = DNS_UDP_CLASSIC,
                                 .client = &client,
                                 .protocol = &protocols[PROTOCOL_UDP],
                                 .interface = "br-lan",
                                 .server = &client};
    struct decision decision = policy_decide(policy, &query);
    REQUIRE(decision.rule_index <= policy->rule_count && decision.zone_offset < name.size);
    REQUIRE(decision.action != ACTION_FORWARD || decision.group < policy->group_count);
    REQUIRE(decision.action != ACTION_ANSWER || decision.records != NULL);
    policy_admits_address(policy, &client);
    policy_admits_interface(policy, query.interface);
}

static void use(const struct policy *policy)
{
    REQUIRE(policy->group_count > GROUP_DEFAULT && policy->startup->workers <= WORKERS_MAX);
    REQUIRE(policy->timeout_ms > 0 && policy->edns.max_udp_size >= DNS_UDP_CLASSIC);
    for (size_t i = 0; i < policy->group_count; i++) {
        const struct group_config *group = &policy->groups[i];
        REQUIRE(group->server_count > 0 && group->server_count <= GROUP_SERVERS_MAX);
        for (size_t j = 0; j < group->server_count; j++)
            REQUIRE(server_configs_equal(&group->servers[j], &group->servers[j]));
    }
    for (size_t i = 0; i < policy->rule_count; i++)
        REQUIRE(policy_rule_name(policy, i) != NULL);
    decide(policy, "printer.home.arpa", DNS_TYPE_A);
    decide(policy, "ads.example.net", DNS_TYPE_AAAA);
    decide(policy, "x.onion", DNS_TYPE_DS);
    decide(policy, ".", DNS_TYPE_ANY);
}

/* The same file again changes no setting that needs a restart. */
static void reload(struct policy *running, struct policy_source source, FILE *errors)
{
    source.previous = running;
    struct policy *next = policy_load(&source, errors);

    REQUIRE(next != NULL && next->dnssec.identity == running->dnssec.identity);
    REQUIRE(policy_keep_startup(next, running).count == 0);
    policy_free(next);
}

void fuzz_one(const struct input *input)
{
    static const char resolv_conf[] = "nameserver 192.0.2.53\n";
    const char *paths[FILES];
    char *mistakes = NULL;
    size_t size = 0;

    if (input->count == 0)
        return;
    const struct step *first = &input->steps[0];
    char *text = strndup((const char *)first->bytes, first->size);
    for (size_t i = 0; i < FILES; i++) {
        char name = (char)('a' + i);
        paths[i] = i < input->count
                       ? folder_write(name, input->steps[i].bytes, input->steps[i].size)
                       : folder_write(name, resolv_conf, sizeof resolv_conf - 1);
    }
    struct policy_source source = {.path = paths[0],
                                   .resolv_conf = paths[1],
                                   .text = (first->options & FROM_FILE) == FROM_FILE ? NULL : text};
    FILE *errors = open_memstream(&mistakes, &size);
    REQUIRE(errors != NULL);
    struct policy *policy = policy_load(&source, errors);
    if (policy != NULL) {
        use(policy);
        if ((first->options & RELOADS) != 0)
            reload(policy, source, errors);
    }
    fclose(errors);
    REQUIRE((policy == NULL) == (size > 0));
    /* No byte of a file reaches the terminal as it is. */
    for (size_t i = 0; i < size; i++)
        REQUIRE(mistakes[i] == '\n' || (mistakes[i] >= ' ' && mistakes[i] <= '~'));
    policy_free(policy);
    free(mistakes);
    free(text);
}
