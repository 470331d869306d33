/* Keeps sorted tables of links and addresses, and reads them again after netlink reports a
 * change. */
#include "dnsweir/intercept/interfaces.h"

#include "dnsweir/net/channel.h"
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Per turn. One is enough to mark the view stale. */
enum { NOTICES_MAX = 64 };

struct interfaces {
    struct intercept_config config;
    int notices_fd;
    struct event noticed;
    bool stale;
    struct interface *links; /* by index */
    size_t link_count;
    union address *addresses; /* sorted */
    size_t address_count;
};

static void take_notices(evutil_socket_t fd, short what, void *context)
{
    struct interfaces *interfaces = context;
    char ignored;

    (void)what;
    for (int i = 0; i < NOTICES_MAX && (recv(fd, &ignored, 1, 0) >= 0 || errno == ENOBUFS); i++)
        interfaces->stale = true;
}

static int compare_links(const void *a, const void *b)
{
    unsigned first = ((const struct interface *)a)->index;
    unsigned second = ((const struct interface *)b)->index;
    return (first > second) - (first < second);
}

static int compare_addresses(const void *a, const void *b)
{
    const union address *first = a;
    const union address *second = b;

    if (first->any.sa_family != second->any.sa_family)
        return first->any.sa_family - second->any.sa_family;
    return memcmp(address_bytes(first), address_bytes(second), address_byte_count(first));
}

static bool load_links(struct interfaces *interfaces)
{
    const struct intercept_config *config = &interfaces->config;
    struct if_nameindex *all = if_nameindex();
    size_t count = 0;

    if (all == NULL)
        return false;
    while (all[count].if_index != 0)
        count++;
    struct interface *links = calloc(count + 1, sizeof *links);
    for (size_t i = 0; links != NULL && i < count; i++) {
        links[i].index = all[i].if_index;
        snprintf(links[i].name, sizeof links[i].name, "%s", all[i].if_name);
        links[i].is_intercepted =
            config->mode != INTERCEPT_OFF &&
            ((config->local && links[i].index == INTERFACE_LOOPBACK) ||
             interface_patterns_match(config->interfaces, config->interface_count, links[i].name));
    }
    if_freenameindex(all);
    if (links == NULL)
        return false;
    qsort(links, count, sizeof *links, compare_links);
    free(interfaces->links);
    interfaces->links = links;
    interfaces->link_count = count;
    return true;
}

static void add_address(union address *addresses, size_t *count, const struct sockaddr *address)
{
    if (address != NULL && address->sa_family == AF_INET)
        memcpy(&addresses[(*count)++], address, sizeof(struct sockaddr_in));
    else if (address != NULL && address->sa_family == AF_INET6)
        memcpy(&addresses[(*count)++], address, sizeof(struct sockaddr_in6));
}

static bool load_addresses(struct interfaces *interfaces)
{
    struct ifaddrs *all = NULL;
    size_t room = 1;
    size_t count = 0;

    if (getifaddrs(&all) != 0)
        return false;
    for (const struct ifaddrs *entry = all; entry != NULL; entry = entry->ifa_next)
        room += 2;
    union address *addresses = calloc(room, sizeof *addresses);
    for (const struct ifaddrs *entry = all; addresses && entry; entry = entry->ifa_next) {
        add_address(addresses, &count, entry->ifa_addr);
        if ((entry->ifa_flags & IFF_BROADCAST) != 0)
            add_address(addresses, &count, entry->ifa_broadaddr);
    }
    freeifaddrs(all);
    if (addresses == NULL)
        return false;
    qsort(addresses, count, sizeof *addresses, compare_addresses);
    free(interfaces->addresses);
    interfaces->addresses = addresses;
    interfaces->address_count = count;
    return true;
}

/* After a failure the old view serves until the next call. */
static void refresh(struct interfaces *interfaces)
{
    if (interfaces->stale)
        interfaces->stale = !load_links(interfaces) || !load_addresses(interfaces);
}

static const struct interface *search(struct interfaces *interfaces, unsigned index)
{
    refresh(interfaces);
    return bsearch(&(struct interface){.index = index}, interfaces->links, interfaces->link_count,
                   sizeof *interfaces->links, compare_links);
}

const struct interface *interfaces_find(struct interfaces *interfaces, unsigned index)
{
    static const struct interface gone = {0};
    const struct interface *found = search(interfaces, index);

    if (found == NULL) {
        /* A new interface's first query can come in the same turn as the notice of it. */
        take_notices(interfaces->notices_fd, 0, interfaces);
        found = search(interfaces, index);
    }
    return found != NULL ? found : &gone;
}

static bool is_unicast(const union address *address)
{
    if (address->any.sa_family == AF_INET6)
        return !IN6_IS_ADDR_MULTICAST(&address->v6.sin6_addr);
    uint32_t host = ntohl(address->v4.sin_addr.s_addr);
    return !IN_MULTICAST(host) && host != INADDR_BROADCAST;
}

bool interfaces_receive_for(struct interfaces *interfaces, const union address *address)
{
    refresh(interfaces);
    return !is_unicast(address) || address_is_loopback(address) || address_is_wildcard(address) ||
           bsearch(address, interfaces->addresses, interfaces->address_count, sizeof *address,
                   compare_addresses) != NULL;
}

struct interfaces *interfaces_new(struct loop *loop, const struct intercept_config *config)
{
    struct sockaddr_nl groups = {.nl_family = AF_NETLINK,
                                 .nl_groups =
                                     RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR};
    int fd = socket_open(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, 0);

    if (fd < 0)
        return NULL;
    struct interfaces *interfaces = calloc(1, sizeof *interfaces);
    if (interfaces == NULL) {
        socket_discard(fd);
        return NULL;
    }
    interfaces->config = *config;
    interfaces->notices_fd = fd;
    event_assign(&interfaces->noticed, loop->base, fd, EV_READ | EV_PERSIST, take_notices,
                 interfaces);
    if (bind(fd, (struct sockaddr *)&groups, sizeof groups) == 0 &&
        event_add(&interfaces->noticed, NULL) == 0 && load_links(interfaces) &&
        load_addresses(interfaces))
        return interfaces;
    int error = errno;
    interfaces_free(interfaces);
    errno = error;
    return NULL;
}

void interfaces_free(struct interfaces *interfaces)
{
    if (interfaces == NULL)
        return;
    event_del(&interfaces->noticed);
    close(interfaces->notices_fd);
    free(interfaces->links);
    free(interfaces->addresses);
    free(interfaces);
}
