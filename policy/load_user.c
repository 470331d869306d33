/* Reads `user` and `sandbox`: what the running proxy is confined to. */
#include "sections.h"

#include <pwd.h>
#include <string.h>

enum { ENTRY_SIZE_MAX = 16384 };

void load_user(struct loader *loader, const struct node *node)
{
    struct user_config *user = &loader->policy->startup->user;
    struct passwd entry;
    struct passwd *found = NULL;
    char strings[ENTRY_SIZE_MAX];

    if (node == NULL)
        return;
    const char *name = node_text(node);
    const struct policy *running = loader->source->previous;
    /* In the sandbox, a module that asks a directory service would fail. */
    if (name != NULL && running != NULL && running->startup->user.name != NULL &&
        strcmp(name, running->startup->user.name) == 0) {
        *user = running->startup->user;
        user->name = allocated(loader, strdup(name));
        return;
    }
    if (name != NULL)
        getpwnam_r(name, &entry, strings, sizeof strings, &found);
    if (found == NULL) {
        report_value(loader, node, name != NULL ? "there is no such account" : NULL,
                     "the name of an account, such as \"nobody\"");
        return;
    }
    *user = (struct user_config){allocated(loader, strdup(name)), entry.pw_uid, entry.pw_gid};
}

void load_sandbox(struct loader *loader, const struct node *node)
{
    loader->policy->startup->sandbox = true;
    read_bool(loader, node, &loader->policy->startup->sandbox);
}
