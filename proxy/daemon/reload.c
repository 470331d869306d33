/* Loads the next policy, has all workers adopt it or none, and logs the outcome. */
#include "dnsweir/daemon/reload.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/decision.h"

#include <errno.h>

#include <malloc.h>
#include <stdlib.h>

/* `dnsweir check` shows them all. */
enum { LINES_LOGGED_MAX = 20, LINE_SIZE = 1024 };

static void log_lines(enum log_level level, const char *event, const char *text)
{
    for (size_t count = 0; text != NULL && *text != '\0' && count < LINES_LOGGED_MAX; count++) {
        char line[LINE_SIZE];
        size_t size = strcspn(text, "\n");
        snprintf(line, sizeof line, "%.*s", (int)size, text);
        LOG_EACH(level, event, LOG_TEXT("message", line));
        text += size + (text[size] != '\0');
    }
}

void log_policy(const struct policy *policy)
{
    char lines[SKIPPED_LINES_TEXT_SIZE];

    for (size_t i = 0; i < policy->lists->count; i++) {
        const struct list_report *list = &policy->lists->reports[i];
        LOG_EACH(LEVEL_INFO, "list_loaded", LOG_TEXT("list", list->path),
                 LOG_NUMBER("names", list->names), LOG_NUMBER("exceptions", list->exceptions),
                 LOG_NUMBER("skipped", list->skipped),
                 LOG_TEXT("skipped_lines", list_report_skipped_lines(list, lines)));
    }
    log_lines(LEVEL_WARNING, "policy_warning", policy->warnings);
}

bool open_log_target(const struct policy *policy)
{
    const struct user_config *user = &policy->startup->user;
    const struct log_owner owner = {user->uid, user->gid};

    if (log_retarget(&policy->log, user->name != NULL ? &owner : NULL))
        return true;
    LOG_EACH(LEVEL_ERROR, "log_open_failed", LOG_TEXT("file", policy->log.file),
             LOG_TEXT("error", strerror(errno)),
             LOG_TEXT("remedy", "let the proxy's account write that file, or create it; at the "
                                "start, no link of that account's may lead to it"));
    return false;
}

static void log_failure(const char *reason)
{
    LOG_EACH(LEVEL_ERROR, "reload_failed", LOG_TEXT("reason", reason),
             LOG_TEXT("remedy", "the old policy stays in force; mend that, and reload again"));
}

static struct policy *load(const struct policy *running, struct policy_source source,
                           char **mistakes)
{
    size_t size = 0;
    FILE *errors = open_memstream(mistakes, &size);

    if (errors == NULL)
        return NULL;
    source.previous = running;
    struct policy *policy = policy_load(&source, errors);
    fclose(errors);
    return policy;
}

static void log_mistakes(const char *mistakes)
{
    char first[LINE_SIZE] = "out of memory or descriptors";

    log_lines(LEVEL_ERROR, "policy_mistake", mistakes);
    if (mistakes != NULL && *mistakes != '\0')
        snprintf(first, sizeof first, "%.*s", (int)strcspn(mistakes, "\n"), mistakes);
    log_failure(first);
}

/* Puts `next` in force, and frees the policy that is not in force afterwards. False, with the old
 * one kept, without memory or descriptors. */
static bool replace_policy(struct service *service, struct policy *next)
{
    struct rule_hits *hits = rule_hits_new(next);
    bool is_ready = hits != NULL;

    for (size_t i = 0; hits != NULL && i < service->worker_count; i++)
        is_ready &= worker_prepare_policy(service->workers[i], next, hits);
    for (size_t i = 0; hits != NULL && i < service->worker_count; i++)
        worker_settle_policy(service->workers[i], is_ready);
    if (!is_ready) {
        rule_hits_free(hits);
        policy_free(next);
        return false;
    }
    rule_hits_carry(hits, next, service->shared.rule_hits, service->policy);
    rule_hits_free(service->shared.rule_hits);
    policy_free(service->policy);
    service->shared.rule_hits = hits;
    service->policy = next;
    return true;
}

static void log_success(const struct policy *policy, const struct setting_list *needs_restart,
                        uint64_t start)
{
    log_set_level(policy->log.level);
    for (size_t i = 0; i < needs_restart->count; i++)
        LOG_EACH(LEVEL_WARNING, "restart_needed", LOG_TEXT("setting", needs_restart->keys[i]));
    log_policy(policy);
    LOG_EACH(LEVEL_INFO, "reloaded", LOG_NUMBER("rules", policy->rule_count),
             LOG_NUMBER("duration_ms", (clock_now() - start) / MILLISECOND));
}

struct reload_outcome service_reload(struct service *service)
{
    uint64_t start = clock_now();
    struct reload_outcome outcome = {0};
    struct policy *next = load(service->policy, *service->source, &outcome.mistakes);

    if (next != NULL) {
        outcome.needs_restart = policy_keep_startup(next, service->policy);
        outcome.is_adopted = replace_policy(service, next);
    }
    malloc_trim(0);
    if (!open_log_target(service->policy))
        outcome.log_error = errno;
    if (outcome.is_adopted)
        log_success(service->policy, &outcome.needs_restart, start);
    else
        log_mistakes(outcome.mistakes);
    service->is_stale = !outcome.is_adopted;
    service->reloads_failed += !outcome.is_adopted;
    service_configure_shared_state(service);
    return outcome;
}

static void log_default_servers(const struct policy *policy)
{
    const struct group_config *group = &policy->groups[GROUP_DEFAULT];
    char list[LINE_SIZE] = "";

    for (size_t i = 0, size = 0; i < group->server_count && size < sizeof list; i++)
        size += (size_t)snprintf(list + size, sizeof list - size, "%s%s", i > 0 ? " " : "",
                                 group->servers[i].url);
    LOG_EACH(LEVEL_INFO, "resolv_conf_changed", LOG_TEXT("upstreams", list));
}

void service_follow_resolv_conf(struct service *service)
{
    char mistakes[LINE_SIZE] = "";
    FILE *errors = fmemopen(mistakes, sizeof mistakes - 1, "w");

    if (errors == NULL)
        return;
    struct policy *next = policy_reread_resolv_conf(service->policy, errors);
    fclose(errors);
    log_lines(LEVEL_WARNING, "resolv_conf_unusable", mistakes);
    if (next == NULL)
        return;
    if (replace_policy(service, next))
        log_default_servers(service->policy);
    else
        log_mistakes(NULL);
}
