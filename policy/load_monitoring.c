/* Reads `control` and `metrics`: where the running proxy is asked about itself. */
#include "sections.h"
#include "url.h"

#include <string.h>

void load_control(struct loader *loader, const struct node *node)
{
    struct sockaddr_un *control = &loader->policy->startup->control;
    struct path path;

    if (node == NULL || !read_path(loader, node, &path))
        return;
    if (strlen(path.text) >= sizeof control->sun_path) {
        report_value(loader, node, "the path is too long for a socket", "at most 107 bytes in all");
        return;
    }
    control->sun_family = AF_UNIX;
    memcpy(control->sun_path, path.text, strlen(path.text));
}

void load_metrics(struct loader *loader, const struct node *node)
{
    static const char allowed[] = "ADDR:PORT, such as \"127.0.0.1:9153\"";
    const struct policy *policy = loader->policy;
    struct url url;

    if (!read_url(loader, node, 0, allowed, &url))
        return;
    if (url.has_scheme || url.has_host)
        report_value(loader, node, NULL, allowed);
    else if (startup_config_listens_on(policy->startup, &url.address, SOCK_STREAM) ||
             (policy->startup->intercept.mode != INTERCEPT_OFF &&
              policy->startup->intercept.port == address_port(&url.address)))
        report_value(loader, node, "DNS is served on that port", allowed);
    else
        loader->policy->startup->metrics = url.address;
}
