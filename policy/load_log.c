/* Reads the section `log`, and checks its target. */
#include "sections.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>

enum { STATS_INTERVAL_MAX_MS = 86400 * 1000 };

static const char target_allowed[] = "stderr, syslog, or the path of a file, such as ./dnsweir.log";

static const char *check_log_file(struct path path)
{
    struct stat status;

    if (stat(path.text, &status) == 0)
        return S_ISDIR(status.st_mode) ? "it is a folder" : NULL;
    if (errno == ENOTDIR || (stat(dirname(path.text), &status) != 0 && errno == ENOENT))
        return "its folder does not exist";
    return NULL;
}

/* A word without a slash or a dot is more likely a typo than a file. */
static void read_target(struct loader *loader, const struct node *node, struct log_config *log)
{
    const char *text = node != NULL ? node_text(node) : "stderr";
    struct choices words = {.typed = text};
    struct path path;

    if (text != NULL && (strcasecmp(text, "stderr") == 0 || strcasecmp(text, "syslog") == 0)) {
        log->target = strcasecmp(text, "stderr") == 0 ? LOG_TO_STDERR : LOG_TO_SYSLOG;
    } else if (text == NULL || strpbrk(text, "/.") == NULL) {
        choices_add(&words, "stderr", NULL);
        choices_add(&words, "syslog", NULL);
        report_value(loader, node, choices_hint(&words, NULL), target_allowed);
    } else if (read_path(loader, node, &path)) {
        const char *wrong = check_log_file(path);
        if (wrong != NULL)
            report_value(loader, node, wrong, target_allowed);
        log->target = LOG_TO_FILE;
        log->file = allocated(loader, strdup(path.text));
    }
}

enum log_queries read_log_queries(struct loader *loader, const struct node *node,
                                  enum log_queries fallback)
{
    static const char *const words[] = {[LOG_QUERIES_NONE] = "none",
                                        [LOG_QUERIES_POLICY] = "policy",
                                        [LOG_QUERIES_ALL] = "all",
                                        NULL};
    return read_word(loader, node, words, fallback);
}

void load_log(struct loader *loader, const struct node *node)
{
    static const char *const formats[] = {
        [LOG_FORMAT_TEXT] = "text", [LOG_FORMAT_JSON] = "json", NULL};
    static const char *const levels[] = {[LEVEL_ERROR] = "error",
                                         [LEVEL_WARNING] = "warning",
                                         [LEVEL_INFO] = "info",
                                         [LEVEL_DEBUG] = "debug",
                                         NULL};
    struct log_config *log = &loader->policy->log;
    struct object object = object_open(loader, node);

    loader->policy->startup->log_format =
        read_word(loader, object_get(&object, "format"), formats, LOG_FORMAT_TEXT);
    log->level = read_word(loader, object_get(&object, "level"), levels, LEVEL_INFO);
    log->queries = read_log_queries(loader, object_get(&object, "queries"), LOG_QUERIES_POLICY);
    log->stats_interval_ms = 300 * 1000;
    read_duration_or_zero(loader, object_get(&object, "stats_interval"), STATS_INTERVAL_MAX_MS,
                          &log->stats_interval_ms);
    read_target(loader, object_get(&object, "target"), log);
    object_close(&object);
}
