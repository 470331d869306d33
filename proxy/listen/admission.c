/* Counts connections by address under a lock, and picks the worker that must close one. */
#include "dnsweir/listen/admission.h"

#include "dnsweir/policy/match/policy.h"
#include "dnsweir/util/loop.h"

#include <pthread.h>
#include <sodium.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { BUCKETS = 1024, RELAXED_PERCENT = 50, EXHAUSTED_PERCENT = 90 };

/* Connections beyond the limit, for which another worker has yet to close one. */
enum { OVERDRAFT_MAX = 64 };

struct offer {
    _Atomic uint64_t since;
    int wake_fd;
};

struct client {
    struct client *next;
    union address address;
    uint32_t connections;
};

struct admission {
    pthread_mutex_t lock;
    uint32_t max_connections;
    uint32_t max_per_client;
    atomic_uint_least32_t connections;
    uint8_t key[crypto_shorthash_KEYBYTES];
    size_t worker_count;
    struct offer offers[WORKERS_MAX];
    struct client *clients[BUCKETS];
};

struct admission *admission_new(uint32_t max_connections, uint32_t max_per_client)
{
    struct admission *admission = calloc(1, sizeof *admission);

    if (admission == NULL)
        return NULL;
    pthread_mutex_init(&admission->lock, NULL);
    admission->max_connections = max_connections;
    admission->max_per_client = max_per_client;
    crypto_shorthash_keygen(admission->key);
    return admission;
}

void admission_free(struct admission *admission)
{
    if (admission == NULL)
        return;
    for (size_t i = 0; i < admission->worker_count; i++)
        close(admission->offers[i].wake_fd);
    pthread_mutex_destroy(&admission->lock);
    free(admission);
}

int admission_add_worker(struct admission *admission, size_t *worker)
{
    int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);

    if (fd < 0)
        return -1;
    *worker = admission->worker_count++;
    admission->offers[*worker].since = NEVER;
    admission->offers[*worker].wake_fd = fd;
    return fd;
}

void admission_offer(struct admission *admission, size_t worker, uint64_t since)
{
    atomic_store_explicit(&admission->offers[worker].since, since, memory_order_relaxed);
}

static const struct offer *best_offer(const struct admission *admission)
{
    const struct offer *best = NULL;
    uint64_t earliest = NEVER;

    for (size_t i = 0; i < admission->worker_count; i++) {
        uint64_t since = admission->offers[i].since;
        if (since < earliest) {
            earliest = since;
            best = &admission->offers[i];
        }
    }
    return best;
}

bool admission_is_my_turn_to_close(struct admission *admission, size_t worker)
{
    if (admission->connections <= admission->max_connections)
        return false;
    const struct offer *best = best_offer(admission);
    if (best == &admission->offers[worker])
        return true;
    if (best != NULL)
        eventfd_write(best->wake_fd, 1);
    return false;
}

static bool has_room(const struct admission *admission)
{
    return admission->connections < admission->max_connections ||
           (admission->connections < admission->max_connections + OVERDRAFT_MAX &&
            best_offer(admission) != NULL);
}

/* Returns where the client is linked, or where it would be. */
static struct client **find(struct admission *admission, const union address *address)
{
    bool v6 = address->any.sa_family == AF_INET6;
    const void *bytes = v6 ? (const void *)&address->v6.sin6_addr : &address->v4.sin_addr;
    uint8_t hash[crypto_shorthash_BYTES];

    crypto_shorthash(hash, bytes, v6 ? sizeof(struct in6_addr) : sizeof(struct in_addr),
                     admission->key);
    struct client **link = &admission->clients[(hash[0] << 8 | hash[1]) % BUCKETS];
    while (*link != NULL && !address_same_host(&(*link)->address, address))
        link = &(*link)->next;
    return link;
}

static enum admission_result enter(struct admission *admission, const union address *address)
{
    struct client **link = find(admission, address);

    if (*link != NULL && (*link)->connections >= admission->max_per_client)
        return ADMISSION_CLIENT_FULL;
    if (!has_room(admission))
        return ADMISSION_FULL;
    if (*link == NULL) {
        *link = malloc(sizeof **link);
        if (*link == NULL)
            return ADMISSION_FULL;
        **link = (struct client){.address = *address};
    }
    (*link)->connections++;
    admission->connections++;
    return ADMITTED;
}

enum admission_result admission_enter(struct admission *admission, const union address *client)
{
    pthread_mutex_lock(&admission->lock);
    enum admission_result result = enter(admission, client);
    pthread_mutex_unlock(&admission->lock);
    return result;
}

void admission_leave(struct admission *admission, const union address *client)
{
    pthread_mutex_lock(&admission->lock);
    struct client **link = find(admission, client);
    struct client *entry = *link;
    if (entry != NULL && --entry->connections == 0) {
        *link = entry->next;
        free(entry);
    }
    admission->connections--;
    pthread_mutex_unlock(&admission->lock);
}

uint32_t admission_count(const struct admission *admission)
{
    return admission->connections;
}

uint32_t admission_scale_timeout(const struct admission *admission, uint32_t timeout_ms)
{
    uint64_t used = 100 * (uint64_t)admission->connections;
    uint64_t relaxed = RELAXED_PERCENT * (uint64_t)admission->max_connections;
    uint64_t exhausted = EXHAUSTED_PERCENT * (uint64_t)admission->max_connections;

    if (used <= relaxed)
        return timeout_ms;
    if (used >= exhausted)
        return 0;
    return (uint32_t)(timeout_ms * (exhausted - used) / (exhausted - relaxed));
}
