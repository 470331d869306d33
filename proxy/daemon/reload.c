#include "dnsweir/daemon/reload.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/decision.h"

#include <errno.h>
#include <jansson.h>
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

    for (size_t i = 0; i < policy->list_count; i++) {
        const struct list_report *list = &policy->lists[i];
        LOG_EACH(LEVEL_INFO, "list_loaded", LOG_TEXT("list", list->path),
                 LOG_NUMBER("names", list->names), LOG_NUMBER("exceptions", list->exceptions),
                 LOG_NUMBER("skipped", list->skipped),
                 LOG_TEXT("skipped_lines", list_report_skipped_lines(list, lines)));
    }
    log_lines(LEVEL_WARNING, "policy_warning", policy->warnings);
}

bool open_log_target(const struct policy *policy)
{
    if (log_retarget(&policy->log, policy->user.name != NULL ? &policy->user : NULL))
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

static bool is_named_by_position(const struct policy *policy, size_t index)
{
    char numbered[sizeof "rule-18446744073709551615"];

    snprintf(numbered, sizeof numbered, "rule-%zu", index + 1);
    return strcmp(policy_rule_name(policy, index), numbered) == 0;
}

/* A rule keeps its count for as long as it keeps its name, unless that may have been another's. */
static void carry_rule_hits(const struct policy *next, const struct policy *old)
{
    json_t *hits = json_object();

    for (size_t i = 0; i < old->rule_count; i++) {
        if (next->rule_count != old->rule_count && is_named_by_position(old, i))
            continue;
        const char *name = policy_rule_name(old, i);
        json_int_t sum =
            json_integer_value(json_object_get(hits, name)) + (json_int_t)old->rule_hits[i];
        json_object_set_new(hits, name, json_integer(sum));
    }
    for (size_t i = 0; i < next->rule_count; i++) {
        next->rule_hits[i] +=
            (uint64_t)json_integer_value(json_object_get(hits, policy_rule_name(next, i)));
        json_object_del(hits, policy_rule_name(next, i));
    }
    json_decref(hits);
}

static bool hand_over(const struct policy *policy, struct worker *const *workers,
                      size_t worker_count)
{
    bool all_are_ready = true;

    for (size_t i = 0; i < worker_count; i++)
        all_are_ready &= worker_prepare_policy(workers[i], policy);
    for (size_t i = 0; i < worker_count; i++)
        worker_settle_policy(workers[i], all_are_ready);
    return all_are_ready;
}

struct policy *reload_policy(struct policy *running, const struct policy_source *source,
                             struct worker *const *workers, size_t worker_count,
                             struct reload_outcome *outcome)
{
    uint64_t start = clock_now();

    *outcome = (struct reload_outcome){0};
    struct policy *next = load(running, *source, &outcome->mistakes);
    bool is_adopted = false;
    if (next != NULL) {
        outcome->needs_restart = policy_keep_fixed_settings(next, running);
        is_adopted = hand_over(next, workers, worker_count);
        if (is_adopted)
            carry_rule_hits(next, running);
        policy_lend_fixed_settings(is_adopted ? running : next);
        policy_free(is_adopted ? running : next);
    }
    malloc_trim(0);
    outcome->is_adopted = is_adopted;
    if (!open_log_target(is_adopted ? next : running))
        outcome->log_error = errno;
    if (!is_adopted) {
        log_mistakes(outcome->mistakes);
        return running;
    }
    log_set_level(next->log.level);
    for (size_t i = 0; i < outcome->needs_restart.count; i++)
        LOG_EACH(LEVEL_WARNING, "restart_needed",
                 LOG_TEXT("setting", outcome->needs_restart.keys[i]));
    log_policy(next);
    LOG_EACH(LEVEL_INFO, "reloaded", LOG_NUMBER("rules", next->rule_count),
             LOG_NUMBER("duration_ms", (clock_now() - start) / MILLISECOND));
    return next;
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

struct policy *reload_resolv_conf(struct policy *running, struct worker *const *workers,
                                  size_t worker_count)
{
    char mistakes[LINE_SIZE] = "";
    FILE *errors = fmemopen(mistakes, sizeof mistakes - 1, "w");

    if (errors == NULL)
        return running;
    struct policy *twin = policy_follow_resolv_conf(running, errors);
    fclose(errors);
    log_lines(LEVEL_WARNING, "resolv_conf_unusable", mistakes);
    if (twin == NULL)
        return running;
    if (!hand_over(twin, workers, worker_count)) {
        policy_free_twin(twin);
        log_mistakes(NULL);
        return running;
    }
    policy_free_twin(running);
    log_default_servers(twin);
    return twin;
}
