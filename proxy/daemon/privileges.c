/* Works out which capabilities each mode keeps, and changes the user with libcap-ng. */
#include "dnsweir/daemon/privileges.h"
#include "start_failure.h"

#include "dnsweir/log/log.h"

#include <cap-ng.h>
#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

static bool has(unsigned capability)
{
    return capng_get_caps_process() == 0 && capng_have_capability(CAPNG_EFFECTIVE, capability) == 1;
}

const char *privileges_missing(const struct intercept_config *config)
{
    if (config->mode == INTERCEPT_OFF)
        return NULL;
    if (!has(CAP_NET_ADMIN))
        return "CAP_NET_ADMIN";
    return config->mode != INTERCEPT_REDIRECT && !has(CAP_NET_RAW) ? "CAP_NET_RAW" : NULL;
}

bool privileges_can_change_firewall(void)
{
    return has(CAP_NET_ADMIN);
}

/* For each verdict, each question to conntrack, and each socket that gets a mark. */
static bool keeps_net_admin(const struct intercept_config *config)
{
    return config->mode == INTERCEPT_REDIRECT || config->mode == INTERCEPT_NFQUEUE ||
           (config->mode == INTERCEPT_TPROXY && config->bypass) ||
           intercept_socket_mark(config) != 0;
}

/* Without `user`, a reload must still read the files that the start could. */
static void choose_capabilities(const struct policy *policy)
{
    const unsigned wanted[] = {CAP_NET_ADMIN, CAP_DAC_OVERRIDE, CAP_DAC_READ_SEARCH};
    bool kept[sizeof wanted / sizeof *wanted];

    for (size_t i = 0; i < sizeof wanted / sizeof *wanted; i++)
        kept[i] = has(wanted[i]) &&
                  (wanted[i] == CAP_NET_ADMIN ? keeps_net_admin(&policy->startup->intercept)
                                              : policy->startup->user.name == NULL);
    capng_clear(CAPNG_SELECT_ALL);
    for (size_t i = 0; i < sizeof wanted / sizeof *wanted; i++) {
        if (kept[i])
            capng_update(CAPNG_ADD, CAPNG_EFFECTIVE | CAPNG_PERMITTED, wanted[i]);
    }
}

static bool become(const struct user_config *user)
{
    if (capng_change_id((int)user->uid, (int)user->gid,
                        CAPNG_INIT_SUPP_GRP | CAPNG_CLEAR_BOUNDING) == 0)
        return true;
    LOG(LEVEL_ERROR, "user_failed", LOG_TEXT("user", user->name),
        LOG_TEXT("error", strerror(errno)),
        LOG_TEXT("remedy", errno == EINVAL
                               ? "map that account into this user namespace, or leave `user` out"
                               : "start as root or as that user, or grant CAP_SETUID, CAP_SETGID "
                                 "and CAP_SETPCAP"));
    return false;
}

bool privileges_drop(const struct policy *policy)
{
    const struct user_config *user = &policy->startup->user;
    bool changes_user = user->name != NULL && (getuid() != user->uid || geteuid() != user->uid);
    capng_select_t sets = has(CAP_SETPCAP) ? CAPNG_SELECT_BOTH : CAPNG_SELECT_CAPS;

    choose_capabilities(policy);
    if (changes_user && !become(user))
        return false;
    if ((changes_user || capng_apply(sets) == 0) && prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0)
        return true;
    return start_failed(errno);
}
