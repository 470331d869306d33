/* `dnsweir firewall`: turns the policy into a plan, and prints, applies or removes its rules. */
#include "commands.h"

#include "dnsweir/daemon/privileges.h"
#include "dnsweir/daemon/sizing.h"
#include "dnsweir/firewall/firewall.h"
#include "dnsweir/util/tool.h"

#include <stdlib.h>
#include <string.h>

static const char usage[] =
    "Usage: dnsweir firewall print|apply|remove|sync|stopped [-c FILE]\n\n"
    "  print    show the rules for the policy's `intercept` section\n"
    "  apply    install them, in place of any earlier ones\n"
    "  remove   take them out again; this works whatever state the policy is in\n"
    "  sync     apply, or remove if the policy intercepts nothing\n"
    "  stopped  remove, unless $SERVICE_RESULT tells of a failure and `on_failure` is `block`\n";

static bool intercepts(const struct policy *policy)
{
    return policy->startup->intercept.mode != INTERCEPT_OFF;
}

static struct firewall_plan plan_for(const struct policy *policy)
{
    return (struct firewall_plan){&policy->startup->intercept, sizing_for(policy).workers};
}

static bool print_or_apply(const struct policy_arguments *arguments, bool print)
{
    struct policy *policy = policy_load(&arguments->source, stderr);
    bool done = false;

    if (policy != NULL && intercepts(policy)) {
        struct firewall_plan plan = plan_for(policy);
        done = print ? firewall_print(&plan, stdout) : firewall_apply(&plan);
    } else if (policy != NULL) {
        fprintf(stderr,
                "%s: nothing is intercepted; add \"intercept\": {\"interfaces\": [\"br-lan\"]}, "
                "with the name of your LAN's interface\n",
                arguments->label);
    }
    policy_free(policy);
    return done;
}

static bool print_rules(const struct policy_arguments *arguments)
{
    return print_or_apply(arguments, true);
}

static bool apply_rules(const struct policy_arguments *arguments)
{
    return print_or_apply(arguments, false);
}

static bool remove_rules(const struct policy_arguments *arguments)
{
    (void)arguments;
    return firewall_remove();
}

/* A service that may not change the firewall, as in a container, has left no rules in it. */
static bool remove_leftovers(void)
{
    return !privileges_can_change_firewall() || firewall_remove();
}

static bool sync_rules(const struct policy_arguments *arguments)
{
    struct policy *policy = policy_load(&arguments->source, stderr);

    if (policy == NULL)
        return false;
    struct firewall_plan plan = plan_for(policy);
    bool done = intercepts(policy) ? firewall_apply(&plan) : remove_leftovers();
    policy_free(policy);
    return done;
}

/* A policy with a mistake counts as blocking: rules made for `bypass` let queries by anyway. */
static bool blocks_on_failure(const struct policy_arguments *arguments)
{
    struct text mistakes; /* `check` reports them at the next start */
    struct policy *policy = policy_load(&arguments->source, text_begin(&mistakes));
    bool blocks = policy == NULL || (intercepts(policy) && !policy->startup->intercept.bypass);

    free(text_end(&mistakes));
    policy_free(policy);
    return blocks;
}

static bool settle_after_stop(const struct policy_arguments *arguments)
{
    const char *result = getenv("SERVICE_RESULT");

    if (result == NULL || strcmp(result, "success") == 0 || !blocks_on_failure(arguments))
        return remove_leftovers();
    printf("the proxy failed (%s), so any rules stay; `dnsweir firewall remove` lifts them\n",
           result);
    return true;
}

int command_firewall(int argc, char **argv)
{
    static const struct {
        const char *name;
        bool (*run)(const struct policy_arguments *arguments);
    } verbs[] = {
        {"print", print_rules}, {"apply", apply_rules},         {"remove", remove_rules},
        {"sync", sync_rules},   {"stopped", settle_after_stop},
    };
    bool has_verb = argc > 1 && argv[1][0] != '-';
    const char *verb = has_verb ? argv[1] : "";
    struct policy_arguments arguments;
    int status = read_policy_arguments(&arguments, argc - has_verb, argv + has_verb, usage);

    if (status != GO_ON)
        return status;
    for (size_t i = 0; i < sizeof verbs / sizeof *verbs; i++) {
        if (strcmp(verb, verbs[i].name) == 0)
            return verbs[i].run(&arguments) ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    return wrong_usage("firewall takes print, apply, remove, sync or stopped, not", verb);
}
