/* Chooses a backend that works, and orders the steps so that no query is stranded on the way. */
#include "parts.h"

#include "dnsweir/daemon/privileges.h"
#include "dnsweir/intercept/conntrack.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

enum { LOCK_TRIES = 1000, LOCK_PAUSE_US = 10000 };

const int *firewall_families(void)
{
    static const int both[] = {AF_INET, AF_INET6, AF_UNSPEC};
    static const int only_v4[] = {AF_INET, AF_UNSPEC};
    int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd >= 0)
        close(fd);
    return fd < 0 && errno == EAFNOSUPPORT ? only_v4 : both;
}

bool firewall_print(const struct firewall_plan *plan, FILE *out)
{
    enum firewall_backend backend = plan->config->backend;

    if (backend == BACKEND_AUTO)
        backend = !tool_exists("iptables-restore") && tool_exists("nft") ? BACKEND_NFTABLES
                                                                         : BACKEND_IPTABLES;
    if (plan->config->mode == INTERCEPT_TPROXY)
        routing_print(backend == BACKEND_NFTABLES ? "# also run: " : "", out);
    if (backend == BACKEND_NFTABLES)
        nftables_print(plan, out);
    else
        iptables_print(plan, out);
    if (fflush(out) == 0)
        return true;
    perror("dnsweir: cannot write the rules");
    return false;
}

/* Holds a lock on the network namespace until the process ends. Anyone can take that lock, so
 * after ten seconds it is ignored. */
static bool begin_changes(void)
{
    if (!privileges_can_change_firewall()) {
        fputs("dnsweir: changing the firewall needs CAP_NET_ADMIN; run this as root\n", stderr);
        return false;
    }
    int fd = open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
    for (int i = 0; i < LOCK_TRIES && flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
         i++)
        usleep(LOCK_PAUSE_US);
    return true;
}

static bool try_backend(const struct firewall_plan *plan, enum firewall_backend backend,
                        FILE *errors)
{
    if (plan->config->backend != BACKEND_AUTO && plan->config->backend != backend)
        return false;
    fprintf(errors, "with %s:\n", backend_to_text(backend));
    return backend == BACKEND_IPTABLES ? iptables_apply(plan, errors)
                                       : nftables_apply(plan, errors);
}

/* Returns the backend whose rules are now in force, or BACKEND_AUTO. */
static enum firewall_backend install(const struct firewall_plan *plan, FILE *errors)
{
    bool adds_routing = plan->config->mode == INTERCEPT_TPROXY && !routing_is_present();

    if (plan->config->mode != INTERCEPT_TPROXY || routing_add(plan->config, errors)) {
        if (try_backend(plan, BACKEND_IPTABLES, errors))
            return BACKEND_IPTABLES;
        if (try_backend(plan, BACKEND_NFTABLES, errors))
            return BACKEND_NFTABLES;
    }
    if (adds_routing)
        routing_remove();
    return BACKEND_AUTO;
}

bool firewall_apply(const struct firewall_plan *plan)
{
    enum intercept_mode mode = plan->config->mode;
    struct text text;

    if (!begin_changes())
        return false;
    enum firewall_backend backend = install(plan, text_begin(&text));
    char *complaints = text_end(&text);
    if (backend == BACKEND_AUTO) {
        fprintf(stderr,
                "dnsweir: cannot set up the mode %s; the firewall is unchanged\n%s"
                "Mend that, by installing the tool or loading the kernel module if one is missing, "
                "or choose another mode.\n",
                intercept_mode_to_text(mode), complaints);
    }
    free(complaints);
    if (backend == BACKEND_AUTO)
        return false;

    if (!ruleset_open_chains(backend, stderr))
        fprintf(stderr,
                "dnsweir: a chain with the policy drop could not be opened; make it accept "
                "`meta mark & %#x != 0`\n",
                MARK_DIVERTED);
    bool tidy = backend == BACKEND_IPTABLES ? nftables_remove(stderr) : iptables_remove(stderr);
    if (mode != INTERCEPT_TPROXY)
        routing_remove();
    conntrack_forget_dns_flows(plan->config);
    printf("intercepting in the mode %s, with %s\n", intercept_mode_to_text(mode),
           backend_to_text(backend));
    return tidy;
}

bool firewall_remove(void)
{
    if (!begin_changes())
        return false;
    bool removed = nftables_remove(stderr);
    removed &= ruleset_open_chains(BACKEND_AUTO, stderr);
    removed &= iptables_remove(stderr);
    routing_remove();
    conntrack_forget_dns_flows(NULL);
    if (!removed)
        fputs("dnsweir: some rules could not be removed\n", stderr);
    return removed;
}
