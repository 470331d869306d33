/* Reads the section `dnssec`, and checks that its state file is safe to write. */
#include "sections.h"

#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { NEGATIVE_TTL_DEFAULT = 10800, NEGATIVE_TTL_MAX = 604800 };

static void read_zones(struct loader *loader, const struct node *list, struct zone_list *zones)
{
    if (items_count(list) > 0)
        zones->zones = allocated(loader, calloc(items_count(list), sizeof *zones->zones));
    for (const struct node *item = items_first(list); zones->zones && item;
         item = items_next(list, item))
        zones->count += read_name(loader, item, &zones->zones[zones->count]);
}

static void warn_if_idle(struct loader *loader, const struct node *node)
{
    if (node != NULL && node_member(node->parent, "validate") == NULL)
        warn(loader, node, "nothing is validated without \"validate\": true");
}

static void read_dns64_prefixes(struct loader *loader, const struct node *list)
{
    struct dnssec_config *config = &loader->policy->dnssec;

    warn_if_idle(loader, list);
    config->dns64_prefix_count = read_prefixes(loader, list, &config->dns64_prefixes);
    for (size_t i = 0; i < config->dns64_prefix_count; i++) {
        if (config->dns64_prefixes[i].family != AF_INET6) {
            report(loader, list,
                   "an IPv4 prefix; allowed: IPv6 prefixes such as \"2001:db8:64::/96\"");
            return;
        }
    }
}

static bool is_file(const char *path, const struct stat *file)
{
    struct stat status;
    return path != NULL && stat(path, &status) == 0 && status.st_dev == file->st_dev &&
           status.st_ino == file->st_ino;
}

static bool is_configuration(struct loader *loader, const struct node *anchors,
                             const struct stat *file)
{
    struct path path;

    for (const struct node *item = items_first(anchors); item; item = items_next(anchors, item)) {
        if (node_text(item) != NULL && read_path(loader, item, &path) && is_file(path.text, file))
            return true;
    }
    return is_file(loader->source->path, file);
}

/* A file that cannot be written is only logged: the network must not go down with the disk. */
static void read_state_file(struct loader *loader, const struct node *node,
                            const struct node *anchors)
{
    struct path path;
    struct stat status;

    warn_if_idle(loader, node);
    if (node == NULL || !read_path(loader, node, &path))
        return;
    if (stat(path.text, &status) == 0 && !S_ISREG(status.st_mode))
        report_value(loader, node, "it is no ordinary file",
                     "the path of a file, which need not exist yet");
    else if (stat(path.text, &status) == 0 && is_configuration(loader, anchors, &status))
        report_value(loader, node, "dnsweir would overwrite it", "a file of its own");
    loader->policy->dnssec.state_file = allocated(loader, strdup(path.text));
    if (stat(dirname(path.text), &status) != 0)
        warn(loader, node, "its folder is not there, so it cannot be written");
}

void load_dnssec(struct loader *loader, const struct node *node)
{
    struct dnssec_config *config = &loader->policy->dnssec;
    struct object object = object_open(loader, node);

    *config = (struct dnssec_config){.telemetry = true,
                                     .aggressive_nsec = true,
                                     .aggressive_nsec3 = true,
                                     .max_negative_ttl = NEGATIVE_TTL_DEFAULT};
    read_bool(loader, object_get(&object, "validate"), &config->validate);
    read_bool(loader, object_get(&object, "sha1"), &config->sha1);
    const struct node *anchors = object_get(&object, "trust_anchors");
    load_anchors(loader, anchors);
    warn_if_idle(loader, anchors);
    read_state_file(loader, object_get(&object, "state_file"), anchors);
    read_bool(loader, object_get(&object, "telemetry"), &config->telemetry);
    read_bool(loader, object_get(&object, "aggressive_nsec"), &config->aggressive_nsec);
    read_bool(loader, object_get(&object, "aggressive_nsec3"), &config->aggressive_nsec3);
    read_zones(loader, object_get(&object, "aggressive_except"), &config->aggressive_except);
    read_zones(loader, object_get(&object, "aggressive_ignores_cd"),
               &config->aggressive_ignores_cd);
    read_dns64_prefixes(loader, object_get(&object, "dns64_prefixes"));
    read_number(loader, object_get(&object, "max_negative_ttl"), 0, NEGATIVE_TTL_MAX,
                &config->max_negative_ttl);
    object_close(&object);
}

void free_dnssec(struct policy *policy)
{
    anchor_set_free(&policy->dnssec.anchors);
    free(policy->dnssec.state_file);
    free(policy->dnssec.dns64_prefixes);
    free(policy->dnssec.aggressive_except.zones);
    free(policy->dnssec.aggressive_ignores_cd.zones);
}
